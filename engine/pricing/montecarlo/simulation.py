"""A simulation: contracts that share their paths, run block by block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.instruments.contracts import Contract
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.grid import time_grid
from engine.pricing.montecarlo.noise import BlockNoise, Scratch
from engine.pricing.montecarlo.payoffs import payoff_type
from engine.pricing.montecarlo.tally import Tally

_STRETCH = 32  # steps taken between two returns to Python
_FEWEST_STEPS = 16


@dataclass(frozen=True)
class Sampling:
    seed: int = 0
    steps_per_year: float | None = None


class Simulation:
    """Paths come in blocks of `lanes`. A block's numbers depend on the seed and its own number alone."""

    def __init__(self, market: Market, model: Any, contracts: Sequence[Contract], sampling: Sampling) -> None:
        self.sampling = sampling
        dates = {date for each in contracts for date in (*payoff_type(each).dates(each), each.expiry.time)}
        default = model.steps_per_year()
        fewest = _FEWEST_STEPS if default and not sampling.steps_per_year else 1
        self.grid = time_grid(dates, sampling.steps_per_year or default, fewest)
        self.steps = self.grid.size - 1
        self.lanes = 1024 if self.steps > 16 else 8192
        stepper = model.stepper(self.grid)
        assert stepper
        self.stepper = stepper
        self.payoffs = [payoff_type(each)(each, market, self.grid, self.stepper) for each in contracts]

    def run(self, first_path: int, paths: int, tick: Callable[[], None] = lambda: None) -> Tally:
        """Tally these paths; the first must start a block. `tick` is called every few milliseconds."""
        total, scratch = None, Scratch()
        for start in range(first_path, first_path + paths, self.lanes):
            lanes = min(self.lanes, first_path + paths - start)
            noise = BlockNoise(self.sampling.seed, start // self.lanes, lanes, False, scratch)
            tally = Tally.of(self._block(noise, tick)[:, None])
            total = tally if total is None else total + tally
        assert total
        return total

    def _block(self, noise: BlockNoise, tick: Callable[[], None]) -> Floats:
        lanes, payoffs = noise.lanes, self.payoffs
        x = noise.scratch.array("paths", 0, _STRETCH + 1, lanes)
        variances = noise.scratch.array("variances", 0, _STRETCH * any(each.needs_variances for each in payoffs), lanes)
        x[0] = 0.0
        carried, states = self.stepper.start(lanes), [payoff.start(lanes) for payoff in payoffs]
        values = np.empty((len(payoffs), lanes))
        for first in range(0, max(self.steps, 1), _STRETCH):
            tick()
            steps = min(_STRETCH, self.steps - first)
            noise.move_to(first, steps)
            self.stepper.advance(carried, first, noise, x[: steps + 1], variances[:steps])
            for row, (payoff, state) in enumerate(zip(payoffs, states, strict=True)):
                left = payoff.last - first
                if left > 0 or first == 0:
                    payoff.observe(state, first, x[: min(left, steps) + 1], variances)
                    if left <= steps:
                        values[row] = payoff.settle(state, x[left])
            x[0] = x[steps]
        return values
