"""The theta scheme for dV = (v S^2 V''/2 + growth S V') dt on an uneven grid in S.

Differences are taken in S, so a forward is priced exactly. Values are discounted to today
throughout, so there is no rate term. The end nodes keep what they are given.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engine import limits
from engine.errors import Invalid, Limit
from engine.numerics.arrays import Bools, Floats, Ints, vector
from engine.numerics.jit import inline, kernel
from engine.pricing.pde.dividends import Jump
from engine.pricing.pde.grids import Clock
from engine.pricing.pde.variances import Variances
from engine.quotes.american.clock import Scheme

NOTHING = np.empty(0)
EQUATION = "f8[::1], f8[:, ::1], f8[::1]"
"""The fields of an `Equation`, in a kernel's signature."""
_NO_TRAIL = np.empty((0, 0))


def require_affordable(nodes: int, steps: int) -> None:
    """Refuse a grid whose nodes times steps exceed the limit."""
    if nodes * steps > limits.PDE_CELLS:
        raise Limit(
            f"a PDE grid of {nodes} nodes by {steps} steps is more than the limit of {limits.PDE_CELLS} cells", "method"
        )


def smoothed(clock: Clock, scheme: Scheme) -> tuple[Floats, Floats]:
    """The times, and each step's implicit weight. Crank-Nicolson takes a damped step as two implicit halves
    (Rannacher), which stops it ringing."""
    if scheme != "crank_nicolson":
        return clock.times, np.full(clock.damped.size, float(scheme == "implicit"))
    parts = 1 + clock.damped
    times = np.append(clock.times[:-1].repeat(parts), clock.times[-1])
    times[(parts.cumsum() - 1)[clock.damped]] = 0.5 * (clock.times[:-1] + clock.times[1:])[clock.damped]
    return times, vector(0.5 * parts).repeat(parts)


def explicit_steps(spots: Floats, variances: Variances, horizon: float, growth_rate: float) -> int:
    """The fewest even steps with which the explicit scheme keeps every weight positive."""
    left, right = np.diff(spots)[:-1] / spots[1:-1], np.diff(spots)[1:] / spots[1:-1]
    rates = variances.values.max(axis=0)[1:-1] / (left * right) + abs(growth_rate) / np.minimum(left, right)
    return int(horizon * rates.max()) + 1


def require_stable(steps: int, needed: int) -> None:
    """Refuse fewer steps than the explicit scheme needs to be stable."""
    if steps < needed:
        raise Invalid(
            f"the explicit scheme is unstable on this grid with fewer than {needed} steps",
            "method",
            "time_steps",
        )


class Steps(NamedTuple):
    """The time steps as columns, in the order of solving."""

    slabs: Ints
    """Which row of the variances each step diffuses with."""
    lengths: Floats
    thetas: Floats
    growths: Floats
    at_hit: Floats
    """The value, discounted to today, of what a hit pays after each step."""
    observed: Bools
    """Whether the value becomes alive x value + (1 - alive) x at_hit after each step."""
    walled: Bools
    """Whether the nodes that are not alive are fixed at at_hit throughout each step."""

    @classmethod
    def diffusing(cls, slabs: Ints, lengths: Floats, thetas: Floats) -> "Steps":
        """Steps with no drift and no barrier."""
        zeros = np.zeros(slabs.size)
        return cls(slabs, lengths, thetas, zeros, zeros, zeros > 0, zeros > 0)

    def between(self, start: int, end: int) -> "Steps":
        """The steps from `start` up to, but not including, `end`."""
        columns: list[Any] = [column[start:end] for column in self]
        return Steps(*columns)


class Equation(NamedTuple):
    """The scheme on one grid."""

    spots: Floats
    variances: Floats
    """Local variances, as [slab, node]."""
    alive: Floats = NOTHING

    def march(self, values: Floats, steps: Steps, trail: Floats = _NO_TRAIL) -> None:
        """Take the steps in place. If `trail` has rows, each receives the derivative of that step's equations in the
        variance at each node."""
        slabs, lengths, thetas, growths, at_hit, observed, walled = steps
        _march(
            values,
            self.spots,
            self.variances,
            self.alive,
            slabs,
            lengths,
            thetas,
            growths,
            at_hit,
            observed,
            walled,
            trail,
        )

    def march_across(self, values: Floats, steps: Steps, dividends: Mapping[int, Jump]) -> None:
        """Take the steps in place, applying each dividend's jump before the step that it is keyed by."""
        for start, end in pairwise([0, *sorted(dividends), steps.lengths.size]):
            if start:
                dividends[start].apply(values)
            self.march(values, steps.between(start, end) if dividends else steps)


@inline
def cell_shapes(spots: Floats) -> Floats:
    """Rows: the cells below and above each node over its spot, and the weights of those neighbours in S^2 V''/2."""
    shapes = np.zeros((4, spots.size))
    for i in range(1, spots.size - 1):
        left, right = 1 - spots[i - 1] / spots[i], spots[i + 1] / spots[i] - 1
        shapes[0, i], shapes[1, i] = left, right
        shapes[2, i], shapes[3, i] = 1 / (left * (left + right)), 1 / (right * (left + right))
    return shapes


@inline
def set_weights(shapes: Floats, variance: Floats, length: float, growth: float, down: Floats, up: Floats) -> None:
    """Set the weights of each node's neighbours over one step, in `down` and `up`.

    Where drift outruns diffusion, just enough diffusion is added to keep them positive.
    """
    left, right, curvature_down, curvature_up = shapes[0], shapes[1], shapes[2], shapes[3]
    for i in range(down.size):
        spread, least = variance[i] * length, max(growth * right[i], -growth * left[i])
        spread = spread if spread > least else least
        down[i], up[i] = (spread - growth * right[i]) * curvature_down[i], (spread + growth * left[i]) * curvature_up[i]


@inline
def _solve(theta: float, down: Floats, up: Floats, known: Floats, work: Floats, out: Floats) -> None:
    """V + theta (down (V - V[-1]) + up (V - V[+1])) = known, given the end values in `out`.

    Elimination waits on a division at each node, so it runs from both ends at once and meets in the middle.
    """
    last = out.size - 1
    low_ratio, low_value, high_ratio, high_value = 0.0, out[0], 0.0, out[last]
    middle = last // 2
    for j in range(last - 1, middle, -1):
        pivot = 1 / (1 + theta * (down[j] + up[j]) - theta * up[j] * high_ratio)
        work[j] = high_ratio = theta * down[j] * pivot
        out[j] = high_value = (known[j] + theta * up[j] * high_value) * pivot
        i = last - j
        if i < middle:
            pivot = 1 / (1 + theta * (down[i] + up[i]) - theta * down[i] * low_ratio)
            work[i] = low_ratio = theta * up[i] * pivot
            out[i] = low_value = (known[i] + theta * down[i] * low_value) * pivot
    if middle == 0:
        return
    lower, upper = theta * down[middle], theta * up[middle]
    diagonal = 1 + lower * (1 - low_ratio) + upper * (1 - high_ratio)
    out[middle] = low_value = high_value = (known[middle] + lower * low_value + upper * high_value) / diagonal
    for j in range(middle + 1, last):
        out[j] = high_value = out[j] + work[j] * high_value
        i = 2 * middle - j
        if i > 0:
            out[i] = low_value = out[i] + work[i] * low_value


@inline
def _add_curvatures(values: Floats, shapes: Floats, weight: float, out: Floats) -> None:
    curvature_down, curvature_up = shapes[2], shapes[3]
    for i in range(1, values.size - 1):
        out[i] += weight * (
            curvature_down[i] * (values[i - 1] - values[i]) + curvature_up[i] * (values[i + 1] - values[i])
        )


@kernel(f"void(f8[::1], {EQUATION}, i8[::1], f8[::1], f8[::1], f8[::1], f8[::1], b1[::1], b1[::1], f8[:, ::1])")
def _march(
    values: Floats,
    spots: Floats,
    variances: Floats,
    alive: Floats,
    slabs: Ints,
    lengths: Floats,
    thetas: Floats,
    growths: Floats,
    at_hit: Floats,
    observed: Bools,
    walled: Bools,
    trail: Floats,
) -> None:
    n, shapes = values.size, cell_shapes(spots)
    down, up, known, work = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    has_dead_nodes = not alive[1:-1].all()
    for step in range(lengths.size):
        variance, theta, length, growth = variances[slabs[step]], thetas[step], lengths[step], growths[step]
        set_weights(shapes, variance, length, growth, down, up)
        for i in range(n - 2):
            change = down[i + 1] * (values[i] - values[i + 1]) + up[i + 1] * (values[i + 2] - values[i + 1])
            known[i + 1] = values[i + 1] + (1 - theta) * change
        if walled[step] and has_dead_nodes:
            for i in range(n):
                down[i], up[i] = alive[i] * down[i], alive[i] * up[i]
                known[i] = known[i] if alive[i] else at_hit[step]
        if trail.shape[0]:
            trail[step] = 0.0
            _add_curvatures(values, shapes, (1 - theta) * length, trail[step])
        for end in (0, n - 1):
            if observed[step] and alive[end] == 0:
                values[end] = at_hit[step]
        _solve(theta, down, up, known, work, values)
        if trail.shape[0]:
            _add_curvatures(values, shapes, theta * length, trail[step])
            for i in range(n):
                trail[step, i] *= variance[i] * length > max(growth * shapes[1, i], -growth * shapes[0, i])
                trail[step, i] *= alive[i] if walled[step] else 1.0
        if observed[step]:
            paid = at_hit[step]
            for i in range(n):
                values[i] = alive[i] * values[i] + (1 - alive[i]) * paid
