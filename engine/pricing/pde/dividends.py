"""Dividends on a PDE grid that is fixed in the price: each node takes the value at the price it drops to."""

from typing import NamedTuple

import numpy as np

from engine.curves.carry import Carry
from engine.dates.timeline import Expiry
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import kernel
from engine.numerics.stencil import reading_weights


class Drop(NamedTuple):
    """A dividend: at `time`, in years, the price S becomes kept S - cash."""

    time: float
    kept: float
    cash: float

    def after(self, spots: Floats) -> Floats:
        """The prices that `spots` drop to, floored at zero."""
        return np.maximum(self.kept * spots - self.cash, 0.0)

    def before(self, level: float) -> float:
        """The price that drops to this level."""
        return (level + self.cash) / self.kept


def drops_up_to(carry: Carry, expiry: Expiry) -> list[Drop]:
    """The drop at each ex-date up to this expiry."""
    if not carry.dividends:
        return []
    times = carry.dividends.times_up_to(expiry.time)
    growth = carry.path(times, expiry)[0]
    cash = np.exp(growth) * (carry.cash_to_come(times, just_before=True) - carry.cash_to_come(times))
    kept = np.exp(np.diff(carry.dividends.log_kept[: times.size + 1]))
    return list(map(Drop, times.tolist(), kept.tolist(), cash.tolist()))


class Jump(NamedTuple):
    """The values before a drop, as weights on four of those after it, plus what is `paid` if it hits a barrier."""

    nodes: Ints
    weights: Floats
    paid: Floats

    @classmethod
    def of(cls, drop: Drop, spots: Floats, alive: Floats, at_hit: float) -> "Jump":
        """The jump for a drop on these nodes. `alive` is the share of each cell that survives it."""
        nodes, weights = _readers(spots, drop.after(spots))
        return cls(nodes, weights * alive[:, None], (1 - alive) * at_hit)

    def apply(self, values: Floats) -> None:
        """Turn the values after the drop into those before it, in place."""
        values[:] = (values[self.nodes] * self.weights).sum(axis=1) + self.paid

    def transpose(self, weights: Floats) -> None:
        """Apply the transpose of the jump's linear part in place, for the adjoint."""
        weights[:] = np.bincount(self.nodes.ravel(), (weights[:, None] * self.weights).ravel(), weights.size)


@kernel("Tuple((i8[:, ::1], f8[:, ::1]))(f8[::1], f8[::1])")
def _readers(spots: Floats, places: Floats) -> tuple[Ints, Floats]:
    nodes, weights = np.empty((places.size, 4), np.int64), np.empty((places.size, 4))
    for i in range(places.size):
        first, stencil = reading_weights(spots, places[i])
        for j in range(4):
            nodes[i, j], weights[i, j] = first + j, stencil[j]
    return nodes, weights
