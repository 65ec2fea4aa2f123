"""Bucketed vegas that take too long for a request: one part."""

from collections.abc import Callable

from app.jobs.factors import fitted
from app.jobs.work import Parts, Work
from app.schemas.common import Json
from app.schemas.factors import model_of
from app.schemas.vegas import VegasJobIn
from engine.calibration.calibrate import Progress


class VegasWork(Work[VegasJobIn]):
    name = "vegas"
    schema = VegasJobIn

    def prepare(self) -> None:
        loaded, self.factors = self.snapshot(self.request.snapshot), None
        self.market = loaded.built.market
        self.pin(snapshot=loaded.id)
        if self.request.factor_model:
            model_id, result = fitted(self.stores, self.request.factor_model)
            self.factors = model_of(result)
            self.pin(factor_model=model_id)
        self.request.book(self.market, self.factors)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        return {"snapshot": self.request.snapshot, **self.request.answer(self.market, self.factors, progress)}
