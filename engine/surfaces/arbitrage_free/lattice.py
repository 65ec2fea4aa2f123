"""The strike grid, and time steps on it. Strikes are K/F, and prices are time values."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.numerics.arrays import Floats, Ints, vector
from engine.numerics.bspline import cubic_basis
from engine.numerics.jit import inline, kernel
from engine.numerics.singles import LANES, mix

STEPS = 96
"""An interval takes this many steps, times its length over its end. With few, the scheme invents a smile."""
_SPACING = 0.024  # of asinh(k/scale)
_TINY = 1e-280  # values are kept above this, where arithmetic is still fast


@dataclass(frozen=True, eq=False)
class Lattice:
    """Knots at k = scale sinh(u) for even u. A node is the mean of three neighbouring knots."""

    scale: float
    reach: float

    @classmethod
    def covering(cls, edges: tuple[float, float], deviations: Floats) -> "Lattice":
        """A lattice fine enough for the least at-the-money total vol, and reaching far past the greatest."""
        widest = 1.5 * float(deviations.max())
        reach = max(-edges[0], edges[1]) + 4 + 10 * widest + widest**2 / 2
        return cls(float(deviations.min()), min(reach, 100.0))

    def folding(self, edges: tuple[float, float]) -> Floats:
        """A factor for each node's position in the local vol spline: 1 between the edges, and falling to 0 past them.

        The wings so fold back to the at-the-money local vol, or mass would run off to zero.
        """
        k = np.log(self.nodes)
        return np.exp(-((k - np.clip(k, *edges)) ** 2))

    @cached_property
    def knots(self) -> Floats:
        """The B-spline knots in K/F, with each end repeated four times."""
        end = math.asinh(self.reach / self.scale)
        inner = np.exp(self.scale * np.sinh(np.linspace(-end, end, 2 * math.ceil(end / _SPACING) + 1)))
        return np.r_[[inner[0]] * 3, inner, [inner[-1]] * 3]

    @cached_property
    def nodes(self) -> Floats:
        """The nodes in K/F, one for each B-spline coefficient."""
        return (self.knots[1:-3] + self.knots[2:-2] + self.knots[3:-1]) / 3

    def start(self) -> Floats:
        """Rows of time value and of its second derivative at time zero: all the mass on two nodes, with mean 1."""
        x, state = self.nodes, np.zeros((2, self.nodes.size))
        i = int(np.searchsorted(x, 1.0))
        share = (x[i] - 1) / (x[i] - x[i - 1])
        state[1, i - 1], state[1, i] = 2 * share / (x[i] - x[i - 2]), 2 * (1 - share) / (x[i + 1] - x[i - 1])
        return state

    def readers(self, k: Floats) -> tuple[Ints, Floats, Floats]:
        """The first of the four nodes around each k, their weights, and the price where all time values are zero."""
        firsts, weights = cubic_basis(self.knots, np.exp(k))
        return firsts, weights, _payoffs(self.nodes, vector(k), firsts, weights)


@kernel("f8[::1](f8[::1], f8[::1], i8[::1], f8[:, ::1])")
def _payoffs(nodes: Floats, k: Floats, firsts: Ints, weights: Floats) -> Floats:
    out = np.zeros(k.size)
    for i in range(k.size):
        for j in range(4):
            out[i] += weights[i, j] * max((1.0 if k[i] < 0 else -1.0) * (nodes[firsts[i] + j] - 1), 0.0)
    return out


def quoted_edges(k: Floats) -> tuple[float, float]:
    """A range of k that holds every quote."""
    return min(float(k.min()), -1.0), max(float(k.max()), 1.0)


def step_count(start: float, end: float) -> int:
    """The number of implicit steps for the interval from `start` to `end`, in years."""
    return math.ceil(STEPS * (end - start) / end)


@kernel("f8[:, ::1](f8[::1], f8[::1], f8)")
def factorise(x: Floats, vols: Floats, step: float) -> Floats:
    """Factorise one implicit step, with absorbing ends. Rows: lower, inverse pivot, upper, and (vol x)^2/2."""
    out = np.zeros((4, x.size))
    lower, pivots, upper, diffusion = out[0], out[1], out[2], out[3]
    for i in range(x.size):
        diffusion[i], pivots[i] = 0.5 * (vols[i] * x[i]) ** 2, 1.0
        if 0 < i < x.size - 1:
            weight = 2 * step * diffusion[i] / (x[i + 1] - x[i - 1])
            left, right = weight / (x[i] - x[i - 1]), weight / (x[i + 1] - x[i])
            lower[i] = left * pivots[i - 1]
            pivots[i] = 1 / (1 + left + right - left * upper[i - 1])
            upper[i] = right * pivots[i]
    return out


@inline
def _solve(factors: Floats, b: Floats) -> None:
    """Solve the factorised system in place.

    Only positive terms are added, so far wings keep their relative precision.
    """
    lower, pivots, upper, carried = factors[0], factors[1], factors[2], 0.0
    for i in range(1, b.size - 1):
        b[i] = carried = (b[i] + _TINY) + lower[i] * carried
    carried = 0.0
    for i in range(b.size - 2, 0, -1):
        b[i] = carried = b[i] * pivots[i] + upper[i] * carried


@kernel("f8[:, ::1](f8[:, ::1], f8[:, ::1], f8, i8, f8[:, ::1])")
def advance(state: Floats, factors: Floats, step: float, count: int, trail: Floats) -> Floats:
    """Take `count` implicit steps. Gives rows of time value, its second derivative, and its time derivative at the end.

    If `trail` has rows, each receives the gain in time value over one step.
    """
    out = np.empty((3, state.shape[1]))
    value, gamma, theta, diffusion = out[0], out[1], out[2], factors[3]
    for i in range(value.size):
        value[i], theta[i] = state[0, i], diffusion[i] * state[1, i]
    for n in range(count):
        _solve(factors, theta)
        for i in range(value.size):
            value[i] += step * theta[i]
        if trail.shape[0]:
            for i in range(value.size):
                trail[n, i] = step * theta[i]
    for i in range(value.size):
        gamma[i] = theta[i] / diffusion[i]
    _solve(factors, theta)
    return out


@kernel("void(f4[:, ::1], i8, i8, i8, i8, f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], i8[::1], f8[:, ::1])", finite=True)
def advance_tangents(
    tangents: np.ndarray,
    low: int,
    high: int,
    first: int,
    width: int,
    factors: Floats,
    trail: Floats,
    before: Floats,
    after: Floats,
    starts: Ints,
    basis: Floats,
) -> None:
    """Carry d(value)/d(coefficients) over one interval, for nodes low to high and the first `width` columns.
    That width, like the whole row's, is in whole lanes.

    The interval's own coefficients start at column `first`; node i depends on four of them from
    starts[i]. Tangents are kept relative to the node's value (`before`, then `after` the interval), so
    that single precision holds them in the wings too.
    """
    lower, upper, pivots = np.empty(high, np.float32), np.empty(high, np.float32), np.empty(high, np.float32)
    for i in range(low, high):
        lower[i] = min(factors[0, i] * after[i - 1] / after[i], 1e6) if i > low else 0.0
        upper[i] = min(factors[2, i] * after[i + 1] / after[i], 1e6) if i < high - 1 else 0.0
        pivots[i], shrink, row = factors[1, i], np.float32(before[i] / after[i]), tangents[i]
        for c in range(width):
            row[c] *= shrink
    lift = np.float32(1e-20)  # keeps decaying entries clear of denormals
    flat, stride, doubled = tangents.reshape(-1), tangents.shape[1], 2 / after
    for n in range(trail.shape[0]):
        for i in range(low, high):
            source, own = trail[n, i] * doubled[i] + 1e-20, np.uint64(i * stride + first + starts[i])
            for c in range(4):
                flat[own + np.uint64(c)] += np.float32(source * basis[i, c])
        for i in range(low, high):
            weight = lower[i]
            for at in range(i * stride, i * stride + width, LANES):
                mix(flat, at, np.float32(1), at - stride, weight, lift)
        for i in range(high - 1, low - 1, -1):
            weight, pivot = upper[i], pivots[i]
            for at in range(i * stride, i * stride + width, LANES):
                mix(flat, at, pivot, at + stride, weight, np.float32(0))
