"""The same contracts under several calibrated models, on one grid and one set of random numbers."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from engine.instruments.base import Contract
from engine.market import Market
from engine.models.model import Model
from engine.pricing.montecarlo.noise import Scratch
from engine.pricing.montecarlo.planning import shared_grid
from engine.pricing.montecarlo.running_stats import Estimate, RunningStats
from engine.pricing.montecarlo.simulation import Sampling, Simulation


class Spread(NamedTuple):
    """The highest model price less the lowest. Its standard error is that of their difference, path by path."""

    spread: float
    relative: float | None
    standard_error: float
    low: float
    high: float


class Comparison:
    """Simulates contracts under several models. Its statistics have an output per contract and a column per model."""

    def __init__(
        self, market: Market, models: Sequence[Model], contracts: Sequence[Contract], sampling: Sampling
    ) -> None:
        grid = shared_grid(market, models, contracts, sampling.steps_per_year)
        self.models, self.steps = models, grid.size - 1
        self.simulations = {
            model: Simulation(market, model, contracts, sampling, grid) for model in dict.fromkeys(models)
        }

    def run(self, first_path: int, paths: int, tick: Callable[[], None] = lambda: None) -> RunningStats:
        """The statistics of `paths` paths from `first_path` on, under every model."""
        scratch, end, lanes = Scratch(), first_path + paths, self.simulations[self.models[0]].lanes

        def block(start: int) -> RunningStats:
            samples = {
                model: simulation.samples(start, min(lanes, end - start), scratch, tick)
                for model, simulation in self.simulations.items()
            }
            return RunningStats.of(np.concatenate([samples[model] for model in self.models], axis=1))

        return reduce(add, map(block, range(first_path, end, lanes)))


def price(stats: RunningStats, contract: int, model: int) -> Estimate:
    """The price of a unit notional of one contract under one model, both given by index."""
    one_model = RunningStats(stats.count, stats.means[:, model, None], stats.products[:, model, model, None, None])
    return one_model.estimate(contract)


def spread(stats: RunningStats, contract: int, models: Sequence[int], notional: float) -> Spread:
    """The spread of one contract's prices over these models, for its whole notional."""
    means, products = notional * stats.means[contract], notional**2 * stats.products[contract]
    low, high = min(models, key=means.__getitem__), max(models, key=means.__getitem__)
    squares = max(products[low, low] + products[high, high] - 2 * products[low, high], 0.0)
    gap, middle = float(means[high] - means[low]), abs(float(means[list(models)].mean()))
    error = math.sqrt(squares / (stats.count - 1) / stats.count)
    return Spread(gap, gap / middle if middle else None, error, float(means[low]), float(means[high]))
