"""What the fit aims at: each quote's band, and the loss of missing it.

The loss pulls weakly to the middle of each spread and rises as a wall near its edge, but the wall gives way, so that an
outlier cannot drag its neighbours out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.black.formula import log_time_values
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import kernel
from engine.surfaces.arbitrage_free.lattice import (
    Lattice,
)

_EDGE, WALL, _GIVE = 0.7, 30.0, 0.5  # in half spreads: where the wall starts, its stiffness, where it softens
_NEAR_EDGE = 0.95  # in half spreads


@dataclass(frozen=True, eq=False)
class Bands:
    """Quotes in order of time and strike, each with the vols between which it should price."""

    times: Floats
    k: Floats
    lows: Floats
    highs: Floats
    noise: float = 0.0
    """If not zero, the bands are standard errors of about this share of a vol, so the loss has no wall."""


class Aims(NamedTuple):
    """What the fit needs of each quote. `highs` are deviations, and the rest is as in the fit's intervals."""

    k: Floats
    highs: Floats
    readers: Ints
    weights: Floats
    quotes: Floats

    @classmethod
    def of(cls, bands: Bands, lattice: Lattice) -> "Aims":
        k, roots = bands.k, np.sqrt(bands.times)
        lows, highs = bands.lows * roots, bands.highs * roots
        low, high = (log_time_values(k, each) for each in (lows, highs))
        first, weights, offsets = lattice.readers(k)
        quotes = np.column_stack([offsets + 1e-250, 0.5 * (low + high), 0.5 * (high - low), 1 + (k / highs) ** 2])
        return cls(k, highs, first, weights, quotes)

    def of_rows(self, rows: slice) -> "Aims":
        return Aims._make(column[rows] for column in self)


@kernel("UniTuple(f8, 2)(f8[::1])")
def unrest(misses: Floats) -> tuple[float, float]:
    """Of one expiry, as `EarlierFit.settled` has it. An outlier counts for no more than a quote at the edge."""
    edgy = total = 0.0
    for miss in misses:
        edgy, total = edgy + (abs(miss) > _NEAR_EDGE), total + min(max(miss, -1.0), 1.0)
    return edgy, total / misses.size


@kernel("f8(f8[::1], i8[::1], f8[:, ::1], f8[:, ::1], f8, f8, f4[:, ::1], f8[:, ::1])")
def loss(
    values: Floats,
    readers: Ints,
    weights: Floats,
    quotes: Floats,
    easing: float,
    wall: float,
    tangents: np.ndarray,
    rows: Floats,
) -> float:
    """One expiry's loss. If `rows` has any, each is filled with a quote's weighted Jacobian and, last, its
    weighted miss, so that rows' rows holds the Gauss-Newton Hessian and half the gradient."""
    total, width = 0.0, rows.shape[1] - 1
    for q in range(readers.size):
        offset, centre, half, elasticity, node = quotes[q, 0], quotes[q, 1], quotes[q, 2], quotes[q, 3], readers[q]
        a, b = weights[q, 0] * values[node], weights[q, 1] * values[node + 1]
        c, d = weights[q, 2] * values[node + 2], weights[q, 3] * values[node + 3]
        price, half = a + b + c + d + offset, max(half, easing * elasticity)
        miss = (math.log(price) - centre) / half
        excess = max(abs(miss) - _EDGE, 0.0)
        soft, pull = 1 + (excess / _GIVE) ** 2, 1 / math.sqrt(1 + miss * miss)
        total += 2 * (1 / pull - 1) + (wall * _GIVE**2 * math.log(soft) if excess else 0.0)
        if rows.shape[0]:
            root, row = math.sqrt(pull + wall * (excess > 0) / soft), rows[q]
            scale, t0, t1, t2, t3 = (
                root / (price * half),
                tangents[node],
                tangents[node + 1],
                tangents[node + 2],
                tangents[node + 3],
            )
            for j in range(width):
                row[j] = scale * (a * t0[j] + b * t1[j] + c * t2[j] + d * t3[j])
            row[width] = (pull * miss + math.copysign(wall * excess / soft, miss)) / root
    return total


@kernel("f8[::1](f8[::1], i8[::1], f8[:, ::1], f8[:, ::1])")
def quote_misses(values: Floats, readers: Ints, weights: Floats, quotes: Floats) -> Floats:
    out = np.empty(readers.size)
    for q in range(readers.size):
        price = quotes[q, 0]
        for j in range(4):
            price += weights[q, j] * values[readers[q] + j]
        out[q] = (math.log(price) - quotes[q, 1]) / quotes[q, 2]
    return out
