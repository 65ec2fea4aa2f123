"""The Monte Carlo job. Each part is a batch of paths, and the parts are merged in the order of their paths."""

from collections.abc import Callable

import numpy as np

from app.api.simulations.requests import SimulationIn
from app.api.simulations.responses import results_json
from app.jobs.work import Parts, Work
from app.schemas.common import Json, warnings_json
from app.schemas.sampling import (
    joint_contracts,
    merged,
    seed_or_fresh,
    simulated_contracts,
    stats_json,
)
from engine.calibration.calibrate import Progress
from engine.errors import Notice
from engine.pricing.montecarlo.budget import PathBudget
from engine.pricing.montecarlo.joint import JointSimulation, about
from engine.pricing.montecarlo.planning import default_model, require_means
from engine.pricing.montecarlo.running_stats import RunningStats
from engine.pricing.montecarlo.simulation import Simulation
from engine.risk.extrapolation import extrapolation_warnings
from engine.risk.monte_carlo_greeks import greek_stencil, joint_stencil


class SimulationWork(Work[SimulationIn]):
    """A job that prices instruments by Monte Carlo, on one snapshot or on several correlated assets."""

    name = "simulation"
    schema = SimulationIn

    def prepare(self) -> None:
        request, seed = self.request, seed_or_fresh(self.request.seed)
        request.require_underlyings()
        self.pin(seed=seed)
        self.model = request.model.to_engine() if request.model else None
        self.simulation = self._on_assets(request.assets, seed) if request.assets else self._on_one_snapshot(seed)
        self.budget = PathBudget.of(self.simulation, request.paths, request.target_error)

    def _on_one_snapshot(self, seed: int) -> Simulation:
        request = self.request
        assert request.snapshot
        loaded = self.snapshot(request.snapshot)
        self.pin(snapshot=loaded.id)
        self.first, self.market = loaded.id, loaded.market
        self.contracts = simulated_contracts(request.instruments, self.market)
        if not self.accepted:
            require_means(self.market, self.model, self.contracts)
        model = self.model or default_model(self.market)
        simulation = Simulation(self.market, model, self.contracts, request.sampling(seed))
        if request.greeks:
            simulation.differentiate(greek_stencil(simulation, request.smile_dynamic))
        return simulation

    def _on_assets(self, assets: dict[str, str], seed: int) -> JointSimulation:
        request, loaded = self.request, {name: self.snapshot(reference) for name, reference in assets.items()}
        self.pin(assets={name: each.id for name, each in loaded.items()})
        first = next(iter(loaded.values()))
        self.first, self.market = first.id, first.market
        markets = {name: each.market for name, each in loaded.items()}
        self.contracts = joint_contracts(request.instruments, markets)
        simulation = JointSimulation(markets, request.correlation or 0.0, self.contracts, request.sampling(seed))
        if request.greeks:
            simulation.differentiate(joint_stencil(simulation, request.smile_dynamic))
        return simulation

    def wanted(self, done: Parts) -> int:
        if not done or not self.request.target_error:
            return self.budget.first_parts
        return self.budget.parts_after(_paths(done), _worst_error(self._results(merged(done.values()))))

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        first, paths = self.budget.span(part)
        return stats_json(self.simulation.run(first, paths, lambda: progress(0.0)), paths)

    def preview(self, done: Callable[[], Parts]) -> Json | None:
        parts = done()
        stats = merged(parts.values())
        return {"results": self._results(stats), "paths": _paths(parts)} if stats.count > 1 else None

    def conclude(self, done: Parts) -> Json:
        request, stats = self.request, merged(done.values())
        results = self._results(stats)
        answer = {
            "snapshot": self.first,
            "results": results,
            "paths": _paths(done),
            "steps": self.simulation.steps,
        }
        if request.assets:
            answer["assets"] = request.assets
        if request.sample_paths:
            answer |= self._plotted(request.sample_paths)
        return answer | {"seed": request.seed, "warnings": warnings_json(self._notices(stats, results))}

    def _plotted(self, count: int) -> Json:
        if isinstance(self.simulation, Simulation):
            times, paths = self.simulation.plotted(count)
            return {"sample_times": times, "sample_paths": np.ascontiguousarray(paths)}
        times, by_asset = self.simulation.plotted(count)
        contiguous = {name: np.ascontiguousarray(each) for name, each in by_asset.items()}
        return {"sample_times": times, "sample_paths_by_asset": contiguous}

    def _results(self, stats: RunningStats) -> list[Json]:
        return results_json(self.request, self.market, self.contracts, self.simulation, stats)

    def _notices(self, stats: RunningStats, results: list[Json]) -> list[Notice]:
        notices, target = self.simulation.notices, self.request.target_error
        if target and _worst_error(results) > target:
            notices.append(Notice("target_not_met", "the paths ran out before the standard error fell to target_error"))
        live = [each for each in results if each["time"] and each.get("state", "alive") == "alive"]
        if not all(each["standard_error"] for each in live):
            detail = "every path paid the same for an instrument, so its error of zero leaves out rarer outcomes"
            notices.append(Notice("no_variation", detail))
        prices = {row: stats.estimate(row).value for row in range(len(self.contracts))}
        contracts = dict(enumerate(self.contracts))
        if isinstance(self.simulation, Simulation):
            return notices + extrapolation_warnings(self.market, self.model, contracts, prices)
        for name, generator in zip(self.simulation.names, self.simulation.generators, strict=True):
            notices += [about(name, each) for each in extrapolation_warnings(generator.market, None, contracts, prices)]
        return notices


def _paths(done: Parts) -> int:
    return sum(part["paths"] for part in done.values())


def _worst_error(results: list[Json]) -> float:
    return max(each["standard_error"] for each in results)
