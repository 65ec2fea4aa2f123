"""The targets of the fit: each quote's band, and the loss of missing it.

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
    """The fit's target for each quote. `highs` are total vols; the other columns are described in `fit._Interval`."""

    k: Floats
    highs: Floats
    readers: Ints
    weights: Floats
    quotes: Floats

    @classmethod
    def of(cls, bands: Bands, lattice: Lattice) -> "Aims":
        """Convert bands of vol to bands of log price, and locate each quote on the lattice."""
        k, roots = bands.k, np.sqrt(bands.times)
        lows, highs = bands.lows * roots, bands.highs * roots
        low, high = (log_time_values(k, total_vols) for total_vols in (lows, highs))
        first, weights, offsets = lattice.readers(k)
        quotes = np.column_stack([offsets + 1e-250, 0.5 * (low + high), 0.5 * (high - low), 1 + (k / highs) ** 2])
        return cls(k, highs, first, weights, quotes)

    def of_rows(self, rows: slice) -> "Aims":
        """The targets of a slice of the quotes."""
        return Aims._make(column[rows] for column in self)


@kernel("UniTuple(f8, 2)(f8[::1])")
def unrest(misses: Floats) -> tuple[float, float]:
    """The count of one expiry's quotes near or past the edge of their bands, and their mean miss.

    This is a row of `EarlierFit.settled`. An outlier counts for no more than a quote at the edge.
    """
    near_edge = miss_sum = 0.0
    for miss in misses:
        near_edge, miss_sum = near_edge + (abs(miss) > _NEAR_EDGE), miss_sum + min(max(miss, -1.0), 1.0)
    return near_edge, miss_sum / misses.size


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
    loss_sum, width = 0.0, rows.shape[1] - 1
    for q in range(readers.size):
        offset, centre, half, elasticity, node = quotes[q, 0], quotes[q, 1], quotes[q, 2], quotes[q, 3], readers[q]
        a, b = weights[q, 0] * values[node], weights[q, 1] * values[node + 1]
        c, d = weights[q, 2] * values[node + 2], weights[q, 3] * values[node + 3]
        price, half = a + b + c + d + offset, max(half, easing * elasticity)
        miss = (math.log(price) - centre) / half
        excess = max(abs(miss) - _EDGE, 0.0)
        soft, pull = 1 + (excess / _GIVE) ** 2, 1 / math.sqrt(1 + miss * miss)
        loss_sum += 2 * (1 / pull - 1) + (wall * _GIVE**2 * math.log(soft) if excess else 0.0)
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
    return loss_sum


@kernel("f8[::1](f8[::1], i8[::1], f8[:, ::1], f8[:, ::1])")
def quote_misses(values: Floats, readers: Ints, weights: Floats, quotes: Floats) -> Floats:
    """The distance of each quote's log price from the middle of its band, in half widths."""
    out = np.empty(readers.size)
    for q in range(readers.size):
        price = quotes[q, 0]
        for j in range(4):
            price += weights[q, j] * values[readers[q] + j]
        out[q] = (math.log(price) - quotes[q, 1]) / quotes[q, 2]
    return out
