"""The job for bucketed vegas that take too long for a request. It has one part."""

from collections.abc import Callable

from app.api.risk.requests import VegasJobIn
from app.api.risk.responses import vegas_json
from app.jobs.work import Parts, Work
from app.schemas.common import Json
from app.schemas.instruments.catalogue import contracts_of
from engine.calibration.calibrate import Progress
from engine.risk.vega.buckets import bucketed_vegas, require_bucketable


class VegasWork(Work[VegasJobIn]):
    """A job that computes the bucketed vegas of a list of instruments."""

    name = "vegas"
    schema = VegasJobIn

    def prepare(self) -> None:
        request, loaded = self.request, self.snapshot(self.request.snapshot)
        self.pin(snapshot=loaded.id)
        fitted = self.factor_model(request.factor_model)
        self.market, self.factors = loaded.market, fitted.model if fitted else None
        self.model = request.model.to_engine() if request.model else None
        self.contracts = contracts_of(request.instruments, self.market)
        require_bucketable(self.market, self.contracts, self.model, request.by, self.factors, request.simulated_paths())

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        by, paths = self.request.by, self.request.simulated_paths()
        buckets = bucketed_vegas(self.market, self.contracts, self.model, by, self.factors, progress, paths)
        return {"snapshot": self.request.snapshot} | vegas_json(by, buckets)
