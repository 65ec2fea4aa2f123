"""The model risk job: one part for each calibration, then batches of Monte Carlo paths under all the fits at once."""

import math
from collections.abc import Callable

from app.api.model_risk.requests import ModelRiskIn
from app.jobs.work import Parts, Work
from app.schemas.common import Json, warnings_json
from app.schemas.fits import summary_json
from app.schemas.sampling import (
    estimate_json,
    merged,
    seed_or_fresh,
    simulated_contracts,
    stats_json,
)
from engine.calibration.calibrate import Calibration, Progress, calibrate
from engine.calibration.objectives import Target
from engine.calibration.slv import SlvProblem
from engine.calibration.space import Space
from engine.errors import Invalid, Notice, Unsupported
from engine.instruments.fixings import BasketCertificate
from engine.models.catalogue import KINDS, MODELS
from engine.models.heston import Heston
from engine.models.local_vol import LocalVol
from engine.models.model import Model
from engine.models.slv import Slv
from engine.pricing.montecarlo.budget import part_size
from engine.pricing.montecarlo.simulation import Sampling, Simulation
from engine.risk.model_risk import Comparison, price, spread

_LANES = 4096  # a multiple of every simulation's block


class ModelRiskWork(Work[ModelRiskIn]):
    """A job that fits each model under each objective, and compares their prices on common random numbers."""

    name = "model_risk"
    schema = ModelRiskIn

    def prepare(self) -> None:
        request, loaded = self.request, self.snapshot(self.request.snapshot)
        seed, self.market = seed_or_fresh(request.seed), loaded.market
        self.pin(snapshot=loaded.id, seed=seed)
        for field in ("models", "objectives"):
            if len(set(getattr(request, field))) < len(getattr(request, field)):
                raise Invalid("one appears twice", field)
        if request.mixing is not None and Slv.name not in request.models:
            raise Invalid("is for slv, which is not among the models", "mixing")
        self.contracts = simulated_contracts(request.instruments, self.market)
        if any(isinstance(each, BasketCertificate) for each in self.contracts):
            raise Unsupported("a basket certificate has its own model, so it has no model risk here", "instruments")
        quotes = request.filter.quotes(self.market)
        self.targets = {objective: Target(quotes, objective, request.weights) for objective in request.objectives}
        self.cases = [(model, objective) for model in request.models for objective in request.objectives]
        self.sampling = Sampling(seed, request.steps_per_year, antithetic=True)
        # Only its size matters: the fitted models are not known yet.
        stand_in = LocalVol() if {LocalVol.name, Slv.name} & {*request.models} else Heston(0.04, 1.0, 0.04, 0.5, 0.0)
        trial = Simulation(self.market, stand_in, self.contracts, self.sampling)
        self.paths = trial.whole(request.paths)
        self.size = part_size(self.paths, trial.cost * len(self.cases), _LANES)
        self._comparison: Comparison | None = None

    def wanted(self, done: Parts) -> int:
        return self.expected() if done else len(self.cases)

    def expected(self) -> int:
        return len(self.cases) + math.ceil(self.paths / self.size)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        if part >= len(self.cases):
            first = (part - len(self.cases)) * self.size
            paths = min(self.size, self.paths - first)
            return stats_json(self._compare(done).run(first, paths, lambda: progress(0.0)), paths)
        name, objective = self.cases[part]
        if name == LocalVol.name:
            return {}
        fit = self._fit(name, self.targets[objective], progress)
        case = {"model": name, "objective": objective}
        notices = [
            Notice(each.code, f"{name}, {objective}: {each.detail}", {**each.data, **case}) for each in fit.notices
        ]
        return {"fit": summary_json(self.targets[objective], fit), "warnings": warnings_json(notices)}

    def _fit(self, name: str, target: Target, progress: Progress) -> Calibration:
        mixing, feller = self.request.mixing, self.request.feller
        if name == Slv.name:
            fixed = {} if mixing is None else {"mixing": mixing}
            return SlvProblem(self.market, target, fixed=fixed, feller=feller).solve(progress=progress)
        space = Space(MODELS[name], feller=feller and "vol_of_vol" in MODELS[name].ranges)
        return calibrate(target, space, progress=progress)

    def _compare(self, done: Callable[[], Parts]) -> Comparison:
        if self._comparison is None:
            parts = done()
            models: list[Model] = [
                KINDS[name](*list(parts[case]["fit"]["model"].values())[1:]) if parts[case] else LocalVol()
                for case, (name, _) in enumerate(self.cases)
            ]
            self._comparison = Comparison(self.market, models, self.contracts, self.sampling)
        return self._comparison

    def conclude(self, done: Parts) -> Json:
        request, comparison = self.request, self._compare(lambda: done)
        stats = merged(part for number, part in done.items() if number >= len(self.cases))
        columns = {
            model: {objective: self.cases.index((model, objective)) for objective in request.objectives}
            for model in request.models
        }
        prices, calibration_risk, model_risk = [], [], []
        for row, notional in enumerate(each.notional for each in self.contracts):
            prices.append(
                {
                    model: {key: estimate_json(price(stats, row, case).times(notional)) for key, case in cases.items()}
                    for model, cases in columns.items()
                }
            )
            calibration_risk.append(
                {
                    model: spread(stats, row, list(cases.values()), notional)._asdict()
                    for model, cases in columns.items()
                }
            )
            model_risk.append(
                {
                    key: spread(stats, row, [cases[key] for cases in columns.values()], notional)._asdict()
                    for key in request.objectives
                }
            )
        warnings = [each for case in range(len(self.cases)) for each in done[case].get("warnings", ())]
        return {
            "snapshot": request.snapshot,
            "calibrations": {
                model: {key: done[case]["fit"] for key, case in cases.items()}
                for model, cases in columns.items()
                if model != LocalVol.name
            },
            "prices": prices,
            "calibration_risk": calibration_risk,
            "model_risk": model_risk,
            "paths": self.paths,
            "steps": comparison.steps,
            "seed": request.seed,
            "warnings": warnings
            + warnings_json([each for run in comparison.simulations.values() for each in run.notices]),
        }
