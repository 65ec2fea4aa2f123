"""The Monte Carlo part of a `Revaluer`: contracts valued again on the same random numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from engine import limits
from engine.errors import Limit
from engine.instruments.base import Contract
from engine.instruments.scripts.contract import Script
from engine.market import Market
from engine.models.local_vol import LocalVol
from engine.numerics.arrays import Floats
from engine.pacing import checkpoint
from engine.pricing.montecarlo.noise import Scratch
from engine.pricing.montecarlo.running_stats import RunningStats
from engine.pricing.montecarlo.simulation import Sampling, Simulation
from engine.risk import bump_sizes
from engine.risk.script_smoothing import bump_time, smoothed
from engine.scenarios.shift import NO_SHIFT, MarketShift
from engine.scenarios.shifted_market import TickDynamic

_PATHS = 20_000
_SMOOTHING = 0.5  # of a script's usual smoothing width, since nothing here corrects for its bias
_LEAST_TOTAL_VOL = 1e-4  # for the spot's step, so that it is not lost in rounding


@dataclass(frozen=True)
class Paths:
    """The path count and seed that the caller gave. The default seed is fixed, so that a risk run can be repeated."""

    count: int | None = None
    seed: int | None = None


DEFAULT_PATHS = Paths()


class Estimates(NamedTuple):
    """Values or slopes of each contract's whole notional, with their standard errors."""

    values: Floats
    errors: Floats
    total_error: float
    """The standard error of their sum, which is not the sum of the errors, since the contracts share their paths."""


class MonteCarloRevaluer:
    """Values contracts on bumped markets under the surface's local vol, with common random numbers."""

    def __init__(self, market: Market, contracts: Sequence[Contract], paths: Paths) -> None:
        self.market, self.contracts = market, list(contracts)
        self.expiries = [each.expiry for each in contracts]
        self.horizon = max(each.time for each in self.expiries)
        self.vol = market.surface_to(self.horizon).vol(0.0, self.horizon)
        self._smoothed = [
            smoothed(each, self.vol, _SMOOTHING) if isinstance(each, Script) else each for each in contracts
        ]
        self.seed = paths.seed or 0
        self._sampling = Sampling(self.seed, antithetic=True)
        base = Simulation(market, LocalVol(), contracts, self._sampling)
        assert base.generator
        self.paths, self._grid, self.notices = base.whole(paths.count or _PATHS), base.generator.grid, base.notices
        if self.paths * base.cost > limits.PATH_STEPS:
            raise Limit(f"{self.paths} paths of {base.steps} steps are more than {limits.PATH_STEPS} steps", "paths")
        self._lanes, self._notionals = base.lanes, np.array([each.notional for each in contracts])
        self.prices = self._estimates(partial(base.samples, tick=checkpoint))

    def values(self, shift: MarketShift) -> Estimates:
        """The prices after a bump, on the base's random numbers."""
        if shift == NO_SHIFT:
            return self.prices
        bumped = Simulation(
            shift.bump(self.market, self.expiries), LocalVol(), self.contracts, self._sampling, self._grid
        )
        return self._estimates(partial(bumped.samples, tick=checkpoint))

    def deltas(self, dynamic: TickDynamic) -> Estimates:
        """The deltas of the whole notionals under this smile dynamic."""
        total_vol = self.vol * math.sqrt(min(map(bump_time, self.contracts)))
        step = bump_sizes.MONTE_CARLO_SURFACE_SPOT * self.market.spot * min(max(total_vol, _LEAST_TOTAL_VOL), 1.0)
        return self.slopes(MarketShift(spot=step, dynamic=dynamic), MarketShift(spot=-step, dynamic=dynamic), step)

    def slopes(self, up: MarketShift, down: MarketShift, step: float) -> Estimates:
        """Central differences over bumps of `step` each way. They are taken path by path, so their errors are small."""
        higher, lower = (
            Simulation(shift.bump(self.market, self.expiries), LocalVol(), self._smoothed, self._sampling, self._grid)
            for shift in (up, down)
        )

        def differences(first: int, lanes: int, scratch: Scratch) -> Floats:
            above, below = (each.samples(first, lanes, scratch, checkpoint) for each in (higher, lower))
            return (above - below) / (2 * step)

        return self._estimates(differences)

    def _estimates(self, samples: Callable[[int, int, Scratch], Floats]) -> Estimates:
        scratch = Scratch()

        def stats(first: int) -> RunningStats:
            block = samples(first, min(self._lanes, self.paths - first), scratch) * self._notionals[:, None, None]
            return RunningStats.of(np.concatenate([block, block.sum(axis=0, keepdims=True)]))

        all_blocks = reduce(add, map(stats, range(0, self.paths, self._lanes)))
        *by_contract, book = (all_blocks.estimate(output) for output in range(len(self.contracts) + 1))
        return Estimates(
            np.array([one.value for one in by_contract]),
            np.array([one.standard_error for one in by_contract]),
            book.standard_error,
        )
