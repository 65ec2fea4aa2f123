"""A surface shifted by a multiple of a shape. Shapes have continuous slopes, so that local vol stays well defined."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from engine.dates.clock import Clock
from engine.numerics.arrays import Floats
from engine.surfaces.surface import Surface, Variance
from engine.surfaces.table import VarianceTable

Shape = Callable[[Floats, float], Floats]
"""Maps k and a time to four rows: the value, its first two derivatives in k, and its derivative in time."""


@dataclass(frozen=True, eq=False)
class ShapedSurface(Surface):
    """vol = base exp(size shape) if `proportional`, or else base + size shape."""

    method: ClassVar[str] = "shaped"
    base: Surface
    shape: Shape
    size: float
    proportional: bool

    @property
    def expiries(self) -> Floats:
        return self.base.expiries

    @property
    def quoted_expiries(self) -> Floats:
        return self.base.quoted_expiries

    @property
    def day_weights(self) -> Clock | None:
        return self.base.day_weights

    def even_times(self, horizon: float, steps: int) -> Floats:
        return self.base.even_times(horizon, steps)

    def knots(self, time: float) -> Floats:
        return self.base.knots(time)

    def table(self, horizon: float) -> VarianceTable:
        table = self.base.table(horizon)
        times, before = table.times, table.at_nodes(table.times)
        moves = self.size * values_of(self.shape, table.k, times)
        if self.proportional:
            return table.plus(times, before * np.expm1(2 * moves))
        moves *= np.sqrt(times)[:, None]
        return table.plus(times, moves * (2 * np.sqrt(before) + moves))

    def variance(self, k: Floats, time: float) -> Variance:
        v, slope, curvature, forward = self.base.variance(k, time)
        b, b1, b2, bt = self.size * self.shape(k, time)
        if self.proportional:
            scale = np.exp(2 * b)
            shifted_curvature = curvature + 4 * b1 * slope + (2 * b2 + 4 * b1 * b1) * v
            return Variance(
                scale * v,
                scale * (slope + 2 * b1 * v),
                scale * shifted_curvature,
                scale * (forward + 2 * time * bt * v),
            )
        vol = np.sqrt(v)
        first = slope / (2 * vol)
        second, ageing = (curvature - 2 * first * first) / (2 * vol) + b2, (forward - v) / (2 * vol) + time * bt
        vol, first = vol + b, first + b1
        return Variance(vol * vol, 2 * vol * first, 2 * (first * first + vol * second), vol * (vol + 2 * ageing))


def values_of(shape: Shape, k: Floats, times: Floats) -> Floats:
    """A shape's values as [time, k]. The shapes that a backtest reads every day are read at all times at once."""
    if isinstance(shape, GridShape):
        return shape.values(k, times)
    if shape in (level, skew):
        return np.broadcast_to(shape(k, 0.0)[0], (times.size, k.size))
    return np.array([shape(k, time)[0] for time in times.tolist()])


def level(k: Floats, time: float) -> Floats:
    """The shape of a parallel shift: 1 everywhere."""
    rows = np.zeros((4, k.size))
    rows[0] = 1.0
    return rows


def skew(k: Floats, time: float) -> Floats:
    """The shape of a skew shift: tanh k, which is k near the money."""
    value = np.tanh(k)
    return np.array([value, 1 - value**2, -2 * value * (1 - value**2), 0 * k])


def _levelling_off(curve: PPoly, x: Floats) -> Floats:
    """The value and two derivatives of a curve with flat ends, kept constant beyond them."""
    inside = np.clip(x, curve.x[0], curve.x[-1])
    return np.array([curve(inside), curve(inside, 1), curve(inside, 2) * (inside == x)])


def level_beyond(k: Floats, values: Floats) -> Callable[[Floats], Floats]:
    """A curve through these values, as `ExpiryShape` takes one."""
    return partial(_levelling_off, CubicSpline(k, values, bc_type="clamped"))


class GridShape:
    """A cubic spline through values on nodes of K/F and time."""

    def __init__(self, moneyness: Floats, times: Floats, values: Floats) -> None:
        self.moneyness = moneyness
        self.pieces = CubicSpline(times, CubicSpline(moneyness, values, bc_type="clamped").c, axis=2, bc_type="clamped")

    def values(self, k: Floats, times: Floats) -> Floats:
        """The shape's values as [time, k]."""
        smiles = PPoly.construct_fast(self.pieces(times.clip(self.pieces.x[0], self.pieces.x[-1])), self.moneyness)
        return smiles(np.exp(np.minimum(k, 50)).clip(self.moneyness[0], self.moneyness[-1])).T

    def __call__(self, k: Floats, time: float) -> Floats:
        time, m = min(max(time, self.pieces.x[0]), self.pieces.x[-1]), np.exp(np.minimum(k, 50))
        now, change = (PPoly.construct_fast(self.pieces(time, order), self.moneyness) for order in (0, 1))
        value, first, second = _levelling_off(now, m)
        ageing = change(np.clip(m, self.moneyness[0], self.moneyness[-1]))
        return np.array([value, m * first, m * (first + m * second), ageing])


class ExpiryShape:
    """A move of one expiry's smile that fades linearly towards the expiries on each side. Without a curve it is 1."""

    def __init__(self, times: Floats, index: int, curve: Callable[[Floats], Floats] | None = None) -> None:
        """`curve` gives three rows: its value and two derivatives."""
        self.times, self.index, self.curve = times, index, curve
        self._peak = (np.arange(times.size) == index).astype(float)

    def shares(self, times: Floats) -> Floats:
        """How much of the move is felt at each time."""
        return np.interp(times, self.times, self._peak)

    def __call__(self, k: Floats, time: float) -> Floats:
        after, peak = int(np.searchsorted(self.times, time)), self._peak
        within = 0 < after < self.times.size
        fading = (peak[after] - peak[after - 1]) / (self.times[after] - self.times[after - 1]) if within else 0.0
        smile = level(k, time)[:3] if self.curve is None else self.curve(k)
        return np.vstack([self.shares(np.array([time])) * smile, fading * smile[0]])
