"""Everything a process keeps in Redis, behind one connection pool."""

from app.settings import Settings
from app.store.connection import connect
from app.store.jobs import Jobs
from app.store.markets import Markets
from app.store.panels import Panels
from app.store.snapshots import Snapshots


class Stores:
    def __init__(self, settings: Settings) -> None:
        self.redis = connect(settings.store_url)
        self.snapshots = Snapshots(self.redis, settings.snapshot_retention_days)
        self.markets = Markets(self.snapshots, settings.cached_markets)
        self.panels = Panels(self.redis, settings.snapshot_retention_days)
        self.jobs = Jobs(self.redis, settings)
