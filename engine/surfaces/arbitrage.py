"""Static arbitrage: among the quotes themselves, and by a dense scan of a built surface."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from engine.black.formula import time_values
from engine.curves.carry import Carry
from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel
from engine.quotes.table import Quotes
from engine.surfaces.distribution import SmileDistribution
from engine.surfaces.surface import Surface

Kind = Literal["call_spread", "butterfly", "calendar"]
_NOISE = 1e-11
_SPREAD = np.sinh(np.linspace(-1, 1, 601) * np.arcsinh(40.0))  # in total vols, densest at the money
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
    """Find static arbitrage among the quotes.

    Call prices must fall, by less than the strike rises, and be convex, from strike zero on.

    At each quote that lies within the previous expiry's quotes, the price over the forward must
    not be below that expiry's at the same moneyness.
    """
    quotes = quotes.without_repeats()
    times, k, vols = quotes.times, quotes.pure.k, quotes.pure.vols
    first = np.concatenate([[True], times[1:] > times[:-1]])

    def rise(column: Floats) -> Floats:
        """The change from the strike before, or from zero at the first strike of an expiry."""
        rises = column.copy()
        rises[1:] -= column[:-1] * ~first[1:]
        return rises

    values, moneyness = time_values(k, vols * np.sqrt(times)), np.exp(k)
    slopes = (rise(values) - rise(np.minimum(moneyness, 1.0))) / rise(moneyness)
    earlier_total_vols = np.zeros(k.size)
    starts = [*np.flatnonzero(first).tolist(), k.size]
    for before, start, end in zip(starts, starts[1:], starts[2:], strict=False):
        then, here = float(times[before]), k[start:end]
        covered = (here >= k[before] - 1e-12) & (here <= k[start - 1] + 1e-12)
        earlier_total_vols[start:end] = surface.vols(here, then) * covered * then**0.5
    sizes: dict[Kind, Floats] = {
        "call_spread": np.maximum(slopes, -1 - slopes),
        "butterfly": np.append(np.where(first[1:], 0.0, -np.diff(slopes)), 0.0),
        "calendar": time_values(k, earlier_total_vols) - values,
    }
    violations = [
        Violation(kind, times[row], quotes.strikes[row], size[row])
        for kind, size in sizes.items()
        for row in np.flatnonzero(size > _NOISE)
    ]
    # Expiries quoted at disjoint strikes can still contradict each other at the forward.
    falls = -np.diff(time_values(0.0, [surface.deviation(time) for time in times[first].tolist()]))
    named = {violation.time for violation in violations if violation.kind == "calendar"}
    return violations + [
        Violation("calendar", times[row], quotes.forwards[row], fall)
        for row, fall in zip(starts[1:], falls, strict=False)
        if fall > _NOISE and times[row] not in named
    ]


def on_one_underlying(violations: list[Violation], surface: Surface, carry: Carry) -> list[Violation]:
    """The violations, less any calendar spreads between different futures of a strip, which are no arbitrage."""
    expiries = surface.quoted_expiries

    def binds(violation: Violation) -> bool:
        later = min(int(expiries.searchsorted(violation.time - 1e-9)), expiries.size - 1)
        return carry.is_same_future(expiries.item(max(later - 1, 0)), expiries.item(later))

    return [
        violation for violation in violations if violation.kind != "calendar" or carry.basis is None or binds(violation)
    ]


def _scan_points(surface: Surface, start: float, end: float) -> Floats:
    """The k at which to look between two expiries: a fixed spread, and more between the surface's own knots."""
    k, knots = _SPREAD * min(surface.deviation(end), 1.25), surface.knots(0.5 * (start + end))
    return _with_quarters(k, np.sort(knots)) if 1 < knots.size < k.size else k


def scan(surface: Surface, carry: Carry) -> list[Violation]:
    """Look for negative density and falling total variance, out to 40 total vols and between expiries."""
    violations: list[Violation] = []
    for start, end in pairwise([0.0, *surface.expiries.tolist()]):
        points = partial(_scan_points, surface, start, end)
        if surface.is_proven_arbitrage_free(start, end, points):
            continue
        k = np.unique(points())
        stretches = _negative_density(surface, k, end)
        if start > 0:
            if not stretches:
                between = (_negative_density(surface, k, start + s * (end - start)) for s in _BETWEEN)
                stretches = max(between, key=lambda each: sum(stretch[3] for stretch in each))
            stretches += _falling_variance(surface, k, start, end)
        for kind, time, where, size in stretches:
            forward = carry.forward(carry.timeline.expiry(time))
            violations.append(Violation(kind, time, forward.strike_at(where), size))
    return on_one_underlying(violations, surface, carry)


@kernel("f8[::1](f8[::1], f8[::1])")
def _with_quarters(k: Floats, knots: Floats) -> Floats:
    """The points k, the knots, and the quarter points between knots, since a spline's arbitrage sits there."""
    out = np.full(k.size + 4 * knots.size - 3, knots[-1])
    for i in range(k.size):
        out[i] = k[i]
    for i in range(4 * knots.size - 4):
        before, after = knots[i // 4], knots[i // 4 + 1]
        out[k.size + i] = before + 0.25 * (i % 4) * (after - before)
    return out


_Stretch = tuple[Kind, float, float, float]


def _negative_density(surface: Surface, k: Floats, time: float) -> list[_Stretch]:
    negative = surface.variance(k, time).density_ratio(k, time) < 0
    if not negative.any():
        return []
    density = SmileDistribution(surface, time).density(k)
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
    fall = SmileDistribution(surface, start).time_values(k) - SmileDistribution(surface, end).time_values(k)
    worst = [run[np.argmax(fall[run])] for run in _runs(falling)]
    return [("calendar", end, k[i], float(fall[i])) for i in worst if fall[i] > _NOISE]


def _runs(flags: np.ndarray) -> list[np.ndarray]:
    rows = np.flatnonzero(flags)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
