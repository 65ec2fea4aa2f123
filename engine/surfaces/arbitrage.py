"""Static arbitrage: among the quotes themselves, and by a dense scan of a built surface."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from engine.black.formula import time_values
from engine.curves.carry import Carry
from engine.numerics.arrays import Floats
from engine.quotes.table import Quotes
from engine.surfaces.law import SmileLaw
from engine.surfaces.surface import Surface

Kind = Literal["call_spread", "butterfly", "calendar"]
_NOISE = 1e-11
_SPREAD = np.sinh(np.linspace(-1, 1, 601) * np.arcsinh(40.0))  # in deviations, densest at the money
_BETWEEN = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class Violation:
    """The worst point of one stretch of arbitrage.

    `size` is a probability for a call spread and a butterfly (the negative mass), and for a calendar
    spread the fall in the undiscounted price at fixed moneyness, over the forward.
    """

    kind: Kind
    time: float
    strike: float
    size: float

    def __str__(self) -> str:
        return f"{self.kind} at {self.time:.6g} years, strike {self.strike:.6g} (size {self.size:.2g})"


def among_quotes(quotes: Quotes, surface: Surface) -> list[Violation]:
    """Call prices must fall, by less than the strike rises, and be convex, from strike zero on.

    At each quote that lies within the previous expiry's quotes, the price over the forward must
    not be below that expiry's at the same moneyness.
    """
    found, earlier, all_k = [], None, quotes.k
    for rows in quotes.by_expiry():
        rows = rows[np.r_[True, np.diff(all_k[rows]) > 1e-12]]
        time, k, strikes = float(quotes.times[rows[0]]), all_k[rows], quotes.strikes[rows]
        values = time_values(k, quotes.vols[rows] * np.sqrt(time))
        moneyness = np.r_[0.0, np.exp(k)]
        slopes = (np.diff(np.r_[0.0, values]) - np.diff(np.minimum(moneyness, 1.0))) / np.diff(moneyness)
        sizes: dict[Kind, Floats] = {
            "call_spread": np.maximum(slopes, -1 - slopes),
            "butterfly": np.r_[-np.diff(slopes), 0.0],
        }
        if earlier is not None:
            then, low, high = earlier
            fall = time_values(k, surface.vols(k, then) * np.sqrt(then)) - values
            sizes["calendar"] = np.where((k >= low - 1e-12) & (k <= high + 1e-12), fall, 0.0)
        for kind, size in sizes.items():
            found += [Violation(kind, time, strikes[i], size[i]) for i in np.flatnonzero(size > _NOISE)]
        earlier = time, k[0], k[-1]
    return found + [each for each in _falling_at_the_money(quotes, surface) if not _has_calendar(found, each)]


def _falling_at_the_money(quotes: Quotes, surface: Surface) -> list[Violation]:
    """Calendar arbitrage at the forward, which expiries quoted at disjoint strikes can hold too."""
    firsts = [rows[0] for rows in quotes.by_expiry()]
    values = time_values(0.0, [surface.deviation(float(quotes.times[row])) for row in firsts])
    return [
        Violation("calendar", quotes.times[row], quotes.forwards[row], fall)
        for row, fall in zip(firsts[1:], -np.diff(values), strict=True)
        if fall > _NOISE
    ]


def _has_calendar(found: list[Violation], at: Violation) -> bool:
    return any(each.kind == "calendar" and each.time == at.time for each in found)


def scan(surface: Surface, carry: Carry) -> list[Violation]:
    """Look for negative density and falling total variance, out to 40 deviations and between expiries."""
    found: list[Violation] = []
    for start, end in pairwise([0.0, *surface.expiries.tolist()]):
        knots = np.unique(surface.knots(0.5 * (start + end)))
        k = np.clip(_SPREAD * surface.deviation(end), -50, 50)
        if 1 < knots.size < k.size:  # a spline's trouble sits at and between its knots, however close
            k = np.r_[k, np.interp(np.arange(0, knots.size - 0.99, 0.25), np.arange(knots.size), knots)]
        k = np.unique(k)
        stretches = _negative_density(surface, k, end)
        if start > 0:
            if not stretches:
                between = (_negative_density(surface, k, start + s * (end - start)) for s in _BETWEEN)
                stretches = max(between, key=lambda each: sum(stretch[3] for stretch in each))
            stretches += _falling_variance(surface, k, start, end)
        for kind, time, where, size in stretches:
            forward = carry.forward(carry.timeline.expiry(time)).price
            found.append(Violation(kind, time, forward * float(np.exp(where)), size))
    return found


_Stretch = tuple[Kind, float, float, float]


def _negative_density(surface: Surface, k: Floats, time: float) -> list[_Stretch]:
    negative = surface.variance(k, time).density_ratio(k, time) < 0
    if not negative.any():
        return []
    density = SmileLaw(surface, time).density(k)
    mass = -density * np.gradient(k)
    return [
        ("butterfly", time, k[run[np.argmin(density[run])]], float(mass[run].sum()))
        for run in _runs(negative)
        if mass[run].sum() > _NOISE
    ]


def _falling_variance(surface: Surface, k: Floats, start: float, end: float) -> list[_Stretch]:
    falling = surface.variance(k, end).forward < 0
    if not falling.any():
        return []
    fall = SmileLaw(surface, start).time_values(k) - SmileLaw(surface, end).time_values(k)
    worst = [run[np.argmax(fall[run])] for run in _runs(falling)]
    return [("calendar", end, k[i], float(fall[i])) for i in worst if fall[i] > _NOISE]


def _runs(flags: np.ndarray) -> list[np.ndarray]:
    rows = np.flatnonzero(flags)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
