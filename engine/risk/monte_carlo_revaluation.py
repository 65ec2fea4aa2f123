"""Contracts that only a simulation prices, valued again on moved markets with the same random numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from engine import limits
from engine.errors import Invalid, Limit, Unsupported
from engine.instruments.base import Contract
from engine.instruments.fixings import Asian, Cliquet, ForwardStart, Lookback, VarianceSwap
from engine.instruments.scripts.contract import Script
from engine.market import Market, Move
from engine.models.black import Black
from engine.models.local_vol import LocalVol
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Bools, Floats
from engine.pacing import checkpoint
from engine.pricing.analytic.fixings import has_formula
from engine.pricing.montecarlo.noise import Scratch
from engine.pricing.montecarlo.running_stats import RunningStats
from engine.pricing.montecarlo.simulation import Sampling, Simulation
from engine.risk.script_smoothing import bump_time, smoothed
from engine.risk.vega.surface_bumps import ByRebuilding, ByShape, SurfaceBumps

_PATHS = 20_000
# A path reads its local vol from cells, so a narrow bump is noisy. These are biased by far less than that noise.
_SPOT_STEP = 0.03  # of a deviation
_VOL_STEP = 0.02  # of the forward vol
_SMOOTHING = 0.5  # of the usual breadth of a script's, since nothing here corrects for their bias
_LEAST_DEVIATION = 1e-4  # for the spot's step, so that it is not lost in rounding


@dataclass(frozen=True)
class Paths:
    """As the caller gave them. The default seed is fixed, so that a risk run can be repeated."""

    count: int | None = None
    seed: int | None = None


DEFAULT_PATHS = Paths()


def simulated_rows(market: Market, contracts: Sequence[Contract], model: Model | None, paths: Paths) -> Bools:
    """Which contracts are simulated. Settings that could have no effect on them are refused."""
    rows = np.array([_needs_paths(market, each) for each in contracts])
    if paths != DEFAULT_PATHS and not rows.any():
        field = "seed" if paths.count is None else "paths"
        raise Invalid("none of these instruments is simulated; leave this out", field)
    if rows.any() and isinstance(model, FourierModel) and not isinstance(model, Black):
        detail = f"simulated vegas are under black or local_vol; under {model.name}, ask /v1/simulations for greeks"
        raise Unsupported(detail, "model")
    return rows


def _needs_paths(market: Market, contract: Contract) -> bool:
    """A moved surface has a smile, on which only a variance swap keeps its formula."""
    if isinstance(contract, VarianceSwap):
        return not has_formula(market, None, contract)
    return isinstance(contract, Asian | Lookback | Cliquet | ForwardStart | Script)


class Estimates(NamedTuple):
    """Of the whole notionals."""

    values: Floats
    errors: Floats
    book_error: float


class MonteCarloRevaluer:
    """Under the local vol of the market's surface."""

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

    def along(self, shift: SurfaceBumps) -> Estimates:
        """For a shift of one bucket."""
        assert isinstance(shift, ByShape | ByRebuilding)
        is_relative = isinstance(shift, ByShape) and shift.proportional
        up, down, step = shift.bump(_VOL_STEP * (1.0 if is_relative else self.vol) / shift.span.steepness)
        return self._slopes(replace(self.market, surface=up), replace(self.market, surface=down), step)

    def deltas(self, sticky_strike: bool) -> Estimates:
        deviation = self.vol * math.sqrt(min(map(bump_time, self.contracts)))
        step = _SPOT_STEP * self.market.spot * min(max(deviation, _LEAST_DEVIATION), 1.0)
        up, down = (self.market.moved(Move(each, sticky_strike=sticky_strike), self.expiries) for each in (step, -step))
        return self._slopes(up, down, step)

    def _slopes(self, up: Market, down: Market, step: float) -> Estimates:
        higher, lower = (
            Simulation(each, LocalVol(), self._smoothed, self._sampling, self._grid) for each in (up, down)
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

        total = reduce(add, map(stats, range(0, self.paths, self._lanes)))
        *each, book = (total.estimate(output) for output in range(len(self.contracts) + 1))
        return Estimates(
            np.array([one.value for one in each]), np.array([one.standard_error for one in each]), book.standard_error
        )
