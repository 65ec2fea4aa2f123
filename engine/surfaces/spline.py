"""Exact interpolation: a cubic spline of vol in strike with tanh wings, for each expiry."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.errors import Invalid, Notice
from engine.numerics import spline
from engine.numerics.arrays import Floats
from engine.numerics.elementary import exp
from engine.numerics.jit import inline, kernel
from engine.quotes.table import Quotes
from engine.surfaces.sliced import SlicedSurface


@inline
def _as_variance(m: float, vol: float, first: float, second: float) -> tuple[float, float, float]:
    """The variance and its derivatives in k, from a vol and its derivatives in m = K/F."""
    slope, curvature = m * first, m * first + m * m * second
    return vol * vol, 2 * vol * slope, 2 * (slope * slope + vol * curvature)


@kernel("f8[:, ::1](f8[:, ::1], f8[::1])")
def _smile(table: Floats, k: Floats) -> Floats:
    """Rows of variance and its two derivatives in k.

    Every point is first read off a wing, which takes less time than telling which points lie on one.
    """
    out, moneyness = np.empty((3, k.size)), np.empty(k.size)
    level, slope, curvature = out[0], out[1], out[2]
    left, right = spline.wings(table)
    for i in range(k.size):
        moneyness[i] = math.nan if math.isnan(k[i]) else exp(min(k[i], 300.0))
    for i in range(k.size):
        level[i], slope[i], curvature[i] = _as_variance(moneyness[i], *spline.on_wing(left, right, moneyness[i]))
    for i, m in enumerate(moneyness):
        if not (m <= left[0] or m >= right[0]):
            level[i], slope[i], curvature[i] = _as_variance(m, *spline.between_nodes(table, m))
    return out


@dataclass(frozen=True, eq=False)
class SplineSurface(SlicedSurface):
    """A surface whose smiles are cubic splines of vol in K/F through the quotes."""

    method: ClassVar[str] = "spline"
    tables: tuple[Floats, ...]
    """One `numerics.spline` table an expiry, of vol in K/F."""

    def smile(self, index: int, k: Floats) -> Floats:
        return _smile(self.tables[index], k)

    def vol(self, k: float, time: float) -> float:
        before, after, weight = self.blend(time)
        m = math.exp(k)
        later = spline.value(self.tables[after], m)
        if weight == 1.0:
            return later
        return math.sqrt(weight * later**2 + (1 - weight) * spline.value(self.tables[before], m) ** 2)

    def knots(self, time: float) -> Floats:
        before, after, weight = self.blend(time)
        tables = [self.tables[after]] if weight == 1.0 else [self.tables[before], self.tables[after]]
        return np.log(np.concatenate([table[:-1, 0] for table in tables]))


def fit_spline(quotes: Quotes) -> tuple[SplineSurface, list[Notice]]:
    """The surface through quotes that are in use and in order."""
    times, tables, notices = [], [], []
    quotes = quotes.without_repeats()
    for rows in quotes.by_expiry():
        time, strikes, vols = float(quotes.times[rows[0]]), quotes.strikes[rows], quotes.vols[rows]
        table = spline.fit(strikes / quotes.forwards[rows], vols)
        if not spline.minimum(table) > 0.01 * vols.min():
            raise Invalid(
                f"at {time:.6g} years the spline falls to a vol of zero between two quotes; "
                "check them, or use surface.method 'arbitrage_free'",
                time=time,
            )
        if min(table[-1, 0] / vols[0], table[-1, 2] / vols[-1]) <= spline.LOWEST_WING - 1 + 1e-12:
            detail = f"at {time:.6g} years a falling wing levels off early, to keep the vol above zero"
            notices.append(Notice("wing_bent", detail))
        times.append(time)
        tables.append(table)
    return SplineSurface(tuple(times), tuple(tables)), notices
