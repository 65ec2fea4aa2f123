"""One grid in the price and the variance's level, solved from expiry back to today.

Differences are taken in S, so a forward is priced exactly. Values are discounted to today throughout.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine import limits
from engine.errors import Limit
from engine.models import slv_variance
from engine.models.slv_variance import Levels
from engine.numerics import craig_sneyd as scheme
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import inline, kernel
from engine.pacing import checkpoint
from engine.pricing.adi.setting import StochasticSetting
from engine.pricing.pde.dividends import Jump

LENGTH, SCALE, PULL, NOISE, GROWTH, WATCH, AT_HIT, EXERCISE, PER_SPOT, CASH, _COLUMNS = range(11)
"""Columns of a step table. After a monitored step a barrier pays AT_HIT; exercise pays PER_SPOT S + CASH."""
NEVER, AT_END, THROUGHOUT = range(3)
"""When in a step barriers are monitored, or exercise is allowed."""

_CELLS_AT_ONCE = 20_000_000  # between checkpoints


def step_table(setting: StochasticSetting, times: Floats) -> Floats:
    """A table of the steps between these falling times, with no drift, no barrier and no exercise."""
    table = np.zeros((times.size - 1, _COLUMNS))
    table[:, LENGTH] = lengths = times[:-1] - times[1:]
    steps = slv_variance.Steps.of(setting.variance, times[1:], lengths)
    table[:, SCALE], table[:, PULL], table[:, NOISE] = setting.scales(steps), steps.pulls, steps.noises
    return table


def read(values: Floats, near: slice, weights: Floats) -> Floats:
    """The price, the delta and the gamma. A constant has neither greek at all."""
    greeks = weights @ (values[near] - values[near.start])
    greeks[0] += values[near.start]
    return greeks


class March(NamedTuple):
    """One PDE grid in the price and the variance's level y, ready to be solved by Craig and Sneyd's ADI scheme."""

    spots: Floats
    levels: Levels
    rho: float
    variances: Floats
    """The price's variance at y = 1, as [slab, node]."""
    slabs: Ints
    steps: Floats
    at_expiry: Floats
    alive: Floats
    """The share of each cell that lies between the barriers."""
    dividends: Mapping[int, Jump]
    """Each dividend's jump, keyed by the step that follows it."""

    @property
    def cells(self) -> int:
        """The size of the problem: nodes times steps."""
        return self.spots.size * self.levels.nodes.size * len(self.steps)

    def today(self) -> Floats:
        """The value at each spot, where y is 1."""
        self._require_affordable()
        levels, count = self.levels.nodes, len(self.steps)
        values, pushes = np.zeros((2, levels.size + 2, self.spots.size + 2))
        inner = values[1:-1, 1:-1]
        inner[:] = self.at_expiry
        pauses = range(0, count, max(_CELLS_AT_ONCE // values.size, 1))
        for start, end in pairwise(sorted({*pauses, *self.dividends, count})):
            checkpoint()
            if jump := self.dividends.get(start):
                inner[:] = (inner[:, jump.nodes] * jump.weights).sum(axis=2) + jump.paid
            slabs, steps = self.slabs[start:end], self.steps[start:end]
            _march(values, pushes, self.spots, levels, self.rho, self.variances, slabs, steps, self.alive)
        return inner[self.levels.start]

    def _require_affordable(self) -> None:
        nodes = self.spots.size * self.levels.nodes.size
        if nodes > limits.PLANE_NODES or self.cells > limits.PDE_CELLS:
            raise Limit(
                f"a grid of {self.spots.size} by {self.levels.nodes.size} nodes and {len(self.steps)} steps is more "
                f"than the limit of {limits.PLANE_NODES} nodes or {limits.PDE_CELLS} cells",
                "method",
            )


@inline
def _monitor(values: Floats, alive: Floats, at_hit: float) -> None:
    for j in range(1, len(values) - 1):
        line = values[j, 1:]
        for i in range(alive.size):
            line[i] = alive[i] * line[i] + (1 - alive[i]) * at_hit


@inline
def _fix_hit_nodes(values: Floats, alive: Floats, at_hit: float, in_spot: Floats, change: Floats) -> None:
    """Take the nodes on and beyond a barrier out of the equation, and move them to what the hit pays."""
    for i in range(alive.size):
        if alive[i] < 1:
            in_spot[:, :, i + 1] = 0.0
            for j in range(1, len(values) - 1):
                change[j, i + 1] = at_hit - values[j, i + 1]


@inline
def _exercise(values: Floats, pushes: Floats, spots: Floats, step: Floats) -> None:
    """Apply early exercise, in place.

    Exercise throughout a step uses Ikonen and Toivanen's splitting: the rate at which exercise had to push a value up
    in one step is a source in the next.
    """
    per_spot, cash = step[PER_SPOT], step[CASH]
    length = step[LENGTH] if step[EXERCISE] == THROUGHOUT else 0.0
    per_year = 1 / length if length else 0.0
    for j in range(1, len(values) - 1):
        line, push = values[j, 1:], pushes[j, 1:]
        for i in range(spots.size):
            continuation, pays = line[i] - length * push[i], per_spot * spots[i] + cash
            line[i] = pays if pays > max(continuation, 0.0) else continuation
            push[i] = (line[i] - continuation) * per_year


@kernel("void(f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8, f8[:, ::1], i8[::1], f8[:, ::1], f8[::1])", finite=True)
def _march(
    values: Floats,
    pushes: Floats,
    spots: Floats,
    levels: Floats,
    rho: float,
    variances: Floats,
    slabs: Ints,
    steps: Floats,
    alive: Floats,
) -> None:
    height, width = values.shape
    by_spot, by_level = scheme.stencils(spots, True), scheme.stencils(levels, False)
    in_spot, in_level = np.zeros((3, 3, width)), np.zeros((2, 3, height))
    factors, line, uppers = np.zeros((3, width, levels.size)), np.zeros(width), np.zeros(height)
    change, guess, scaled = np.zeros((height, width)), np.zeros((height, width)), np.empty(spots.size)
    for n in range(len(steps)):
        step, length = steps[n], steps[n, LENGTH]
        if length > 0:
            for i in range(spots.size):
                scaled[i] = step[SCALE] * variances[slabs[n], i]
            scheme.set_spot_bands(by_spot, scaled, length, step[GROWTH], in_spot)
            scheme.set_level_bands(by_level, levels, length, step[PULL], step[NOISE], rho, in_level)
            scheme.set_scaled(pushes, length, change)
            scheme.add_applied(values, in_spot, in_level, levels, 1.0, 1.0, line, change)
            if step[WATCH] == THROUGHOUT:
                _fix_hit_nodes(values, alive, step[AT_HIT], in_spot, change)
            scheme.factorise(in_spot, levels, factors)
            scheme.set_scaled(change, 1.0, guess)
            scheme.solve_in_spot(factors, guess)
            scheme.solve_in_level(in_level, uppers, guess)
            scheme.add_applied(guess, in_spot, in_level, levels, scheme.MIXED_WEIGHT, scheme.PLAIN_WEIGHT, line, change)
            scheme.solve_in_spot(factors, change)
            scheme.solve_in_level(in_level, uppers, change)
            scheme.add(change, values)
        if step[WATCH] == AT_END:
            _monitor(values, alive, step[AT_HIT])
        if step[EXERCISE] != NEVER:
            _exercise(values, pushes, spots, step)
