"""Everything a process keeps in Redis, behind one connection pool."""

from app.settings import Settings
from app.store.books import Books
from app.store.connection import connect
from app.store.factor_models import FactorModels
from app.store.jobs import Jobs
from app.store.markets import Markets
from app.store.panels import Panels
from app.store.room import with_room
from app.store.snapshots import Snapshots
from app.store.steps import Steps
from app.store.ticks import Ticks
from app.store.trades import Trades


class Stores:
    """One process's access to every kind of stored object."""

    def __init__(self, settings: Settings, most_markets: int) -> None:
        self.redis = connect(settings.store_url)
        self.snapshots = Snapshots(self.redis, settings.snapshot_retention_days)
        self.markets = Markets(self.snapshots, most_markets)
        self.ticks = Ticks(self.markets, settings)
        self.panels = Panels(self.redis, settings.snapshot_retention_days)
        self.books = Books(self.redis)
        self.trades = Trades(self.books)
        self.jobs = Jobs(self.redis, settings)
        self.steps = Steps(self.jobs)
        self.factor_models = FactorModels(self.jobs)

    def try_a_write(self) -> None:
        """Write a probe key, raising whatever a real write would."""
        with_room(self.redis, lambda: self.redis.set("skewd:probe", 1, px=1000))
