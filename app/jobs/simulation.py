"""A simulation: a part is a run of paths, and the parts are merged in the order of their paths."""

import math
import secrets
from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np

from app.jobs.work import Parts, Work
from app.schemas.book import contracts_of, terms_json
from app.schemas.common import Json
from app.schemas.simulations import SimulationIn, estimate_json
from engine.calibration.calibrate import Progress
from engine.pricing.montecarlo.simulation import Sampling, Simulation
from engine.pricing.montecarlo.tally import Tally


class SimulationWork(Work[SimulationIn]):
    name = "simulation"
    schema = SimulationIn

    def prepare(self) -> None:
        request, loaded = self.request, self.snapshot(self.request.snapshot)
        seed = secrets.randbits(31) if request.seed is None else request.seed
        self.pin(snapshot=loaded.id, seed=seed)
        self.market = loaded.built.market
        self.contracts = contracts_of(request.instruments, self.market)
        sampling = Sampling(seed, request.steps_per_year)
        self.simulation = Simulation(self.market, request.model.to_engine(), self.contracts, sampling)
        self.chunk = self.simulation.lanes * max(
            1, 10_000_000 // (self.simulation.lanes * (self.simulation.steps + 10))
        )

    def wanted(self, done: Parts) -> int:
        return math.ceil(self.request.paths / self.chunk)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        first = part * self.chunk
        tally = self.simulation.run(first, min(self.chunk, self.request.paths - first), lambda: progress(0.0))
        return {"count": tally.count, "means": tally.means, "products": tally.products}

    def conclude(self, done: Parts) -> Json:
        tally = reduce(add, (Tally(p["count"], np.array(p["means"]), np.array(p["products"])) for p in done.values()))
        results = [
            estimate_json(tally.estimate(row).times(contract.notional)) | terms_json(contract, self.market)
            for row, contract in enumerate(self.contracts)
        ]
        return {
            "snapshot": self.request.snapshot,
            "results": results,
            "paths": tally.count,
            "steps": self.simulation.steps,
            "seed": self.request.seed,
            "warnings": [],
        }
