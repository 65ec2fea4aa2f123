"""The calibration job, which has one part."""

from collections.abc import Callable

from app.api.calibrations.requests import CalibrationIn
from app.api.calibrations.responses import calibration_json, slv_json
from app.jobs.work import Parts, Work
from app.schemas.common import Json
from engine.calibration.calibrate import Progress, calibrate, starting_points
from engine.calibration.objectives import Target
from engine.calibration.slv import Exotic, SlvProblem
from engine.calibration.space import Space
from engine.errors import Invalid, at
from engine.market import Market
from engine.models.catalogue import MODELS
from engine.models.slv import Slv


class CalibrationWork(Work[CalibrationIn]):
    """A job that fits one model to a snapshot's quotes."""

    name = "calibration"
    schema = CalibrationIn

    def prepare(self) -> None:
        request, loaded = self.request, self.snapshot(self.request.snapshot)
        self.pin(snapshot=loaded.id)
        self.target = Target(request.filter.quotes(loaded.market), request.objective, request.weights)
        bounds = {name: (low, high) for name, (low, high) in request.bounds.items()}
        if request.model == Slv.name:
            settings = request.fixed, bounds, request.initial, request.feller
            self.slv = SlvProblem(loaded.market, self.target, self._exotics(loaded.market), *settings)
            return
        if request.exotics:
            raise Invalid(f"only slv has a mixing to fit to these; {request.model} is fitted to vanillas", "exotics")
        self.space = Space(MODELS[request.model], request.fixed, bounds, request.feller)
        starting_points(self.target, self.space, 8, request.initial)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        request = self.request
        if request.model == Slv.name:
            return slv_json(request.snapshot, self.slv, self.slv.solve(request.search, progress))
        fit = calibrate(self.target, self.space, request.search, request.initial, progress)
        return calibration_json(request.snapshot, self.target, fit)

    def _exotics(self, market: Market) -> list[Exotic]:
        exotics = []
        for index, quoted in enumerate(self.request.exotics):
            with at("exotics", index, "instrument"):
                exotics.append(Exotic(quoted.instrument.to_engine(market), quoted.price))
        return exotics
