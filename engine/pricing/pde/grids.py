"""PDE grids that keep their shape when refined, so that errors shrink smoothly and can be extrapolated."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Bools, Floats
from engine.numerics.jit import inline, kernel
from engine.surfaces.distribution import SmileDistribution
from engine.surfaces.surface import FlatSurface, Surface

FEWEST_STEPS = 8
"""The fewest steps between two dates, at a refinement of 1."""
_NEAR_TODAY = 0.2  # a period starts near today if its start is under this share of its end
_FEW_PERIODS = 3  # as a window has
_MOST_SEARCHES = 100
_RANK_MET = 1e-7  # the step that follows leaves about its square
_RUNGS = np.geomspace(3.0, 300.0, 40)


def reach(surface: Surface, time: float) -> tuple[float, float]:
    """The k beyond which the price is all but sure not to go, weighted by itself on the upside."""
    distribution = SmileDistribution(surface, time)
    k = np.minimum(distribution.scale * _RUNGS, 60.0)
    if isinstance(surface, FlatSurface):
        far = 5.5 * distribution.scale + 0.5 * distribution.scale**2
        return -far, far
    below, above = distribution.time_values(np.append(-k, k)).reshape(2, -1)
    low, high = (
        k[np.append(side[:-1] < 1e-8 * distribution.scale, True).argmax()] for side in (below * np.exp(k), above)
    )
    return -float(low), float(high)


def nodes(
    low: float, high: float, pinned: Sequence[float], foci: Sequence[tuple[float, float]], count: int, refine: int
) -> Floats:
    """About count x refine cells from low to high, with a node on each pinned point.

    Each focus (place, width) adds 1/hypot(width, distance) to the density of nodes.
    """
    edges = np.array(sorted({low, high, *(point for point in pinned if low < point < high)}))
    edges = edges[np.append(True, edges[1:] - edges[:-1] > 1e-9 * (high - low))]
    edges[-1] = high
    return _nodes(edges, np.array(foci, float), count, refine)


@inline
def _rank(x: float, foci: Floats) -> tuple[float, float]:
    """The integral of the density of nodes, and that density."""
    rank = density = 0.0
    for place, width in foci:
        z = (x - place) / width
        root = math.sqrt(z * z + 1)
        rank += math.copysign(math.log(abs(z) + root), z)
        density += 1 / (width * root)
    return rank, density


@inline
def _at_rank(wanted: float, low: float, high: float, foci: Floats) -> float:
    """The x whose `_rank` is `wanted`, by Newton's method from `low`, kept within a bracket."""
    x = low
    for _ in range(_MOST_SEARCHES):
        rank, density = _rank(x, foci)
        low, high = (x, high) if rank < wanted else (low, x)
        step = (wanted - rank) / density
        if abs(wanted - rank) < _RANK_MET:
            return x + step
        x = x + step if low < x + step < high else 0.5 * (low + high)
    return x


@kernel("f8[::1](f8[::1], f8[:, ::1], i8, i8)")
def _nodes(edges: Floats, foci: Floats, count: int, refine: int) -> Floats:
    ranks, cells = np.empty(edges.size), np.empty(edges.size - 1, np.int64)
    for n in range(edges.size):
        ranks[n] = _rank(edges[n], foci)[0]
    for n in range(cells.size):
        cells[n] = refine * max(round(count * (ranks[n + 1] - ranks[n]) / (ranks[-1] - ranks[0])), 1)
    x, i = np.full(cells.sum() + 1, edges[0]), 0
    for n in range(cells.size):
        for cell in range(1, cells[n]):
            wanted = ranks[n] + (ranks[n + 1] - ranks[n]) * cell / cells[n]
            x[i + cell] = _at_rank(wanted, x[i + cell - 1], edges[n + 1], foci)
        i += cells[n]
        x[i] = edges[n + 1]
    return x


class Clock(NamedTuple):
    """Times in the order of solving. `damped` marks the two steps after a kink or a jump. Those are short,
    and stop only the fastest ringing, so a longer one a little later is marked too."""

    times: Floats
    damped: Bools


def backward_clock(expiry: float, dates: Sequence[float], jumps: Floats, count: int, refine: int, even: bool) -> Clock:
    """Time steps from expiry back to zero, through every date and every jump in the vol.

    Steps are short just before a date, where the value is rough, and just after time zero, where the
    local vol is; unless they must be `even`.
    """
    ends = np.array(sorted({expiry, *(date for date in dates if 1e-9 * expiry < date < expiry * (1 - 1e-9))}))
    inside = jumps[(jumps > 0) & (jumps < expiry)]
    inside = inside[np.abs(inside - ends[ends.searchsorted(inside - 1e-9)]) > 1e-9]
    times = _rising_times(np.sort(np.concatenate([[0.0], ends, inside])), ends, count, refine, even)[::-1].copy()
    rough = ends[ends.searchsorted(times[:-1])] == times[:-1]
    damped = rough | np.append(False, rough[:-1])
    firsts, afters = np.flatnonzero(rough), np.append(np.flatnonzero(rough)[1:], rough.size)
    ends_near_today = times[afters] < _NEAR_TODAY * times[firsts]  # too little time is left to smooth any ringing
    damped[(firsts + (afters - firsts) // 5)[ends_near_today]] = True
    return Clock(times, damped)


@inline
def _phase(back: float, wave: float) -> float:
    """The share of the wave at which a cosine has gone this share of the way. No wave is a straight line."""
    back = min(max(back, 0.0), 1.0)
    return math.acos(1 - back * (1 - math.cos(wave))) / wave if wave else back


@kernel("f8[::1](f8[::1], f8[::1], i8, i8, b1)")
def _rising_times(edges: Floats, ends: Floats, count: int, refine: int, even: bool) -> Floats:
    """Times through every edge.

    Half a wave of a cosine spaces a period that starts near today, and a quarter any other.
    """
    times = []
    for n in range(edges.size - 1):
        period = np.searchsorted(ends, edges[n + 1])
        start = ends[period - 1] if period else 0.0
        waves = 1.0 if start < _NEAR_TODAY * ends[period] else 0.5
        length, wave = ends[period] - start, 0.0 if even else math.pi * waves
        early, late = _phase(1 - (edges[n] - start) / length, wave), _phase(1 - (edges[n + 1] - start) / length, wave)
        share = length / ends[-1]
        wanted = count * (share if even else max(math.sqrt(share) * waves, FEWEST_STEPS / count))
        if ends.size <= _FEW_PERIODS and not even:  # one of so few may decide the price, however short it is
            wanted = count * waves
        steps = refine * max(math.ceil(wanted * (early - late) - 1e-9), 1)
        times.append(edges[n])
        for step in range(1, steps):
            phase = early + step / steps * (late - early)
            back = phase if even else (1 - math.cos(wave * phase)) / (1 - math.cos(wave))
            times.append(start + length * (1 - back))
    times.append(ends[-1])
    return np.array(times)


def forward_clock(expiries: Floats, jumps: Floats, count: int, even: bool) -> Clock:
    """Time steps from zero through every expiry, with about `count` on the way to each.

    They are evenly spaced in the square root of time, or in time itself if `even`.
    """
    power = 1.0 if even else 0.5
    inside = jumps[(jumps < expiries[-1]) & (np.abs(jumps[:, None] - expiries).min(axis=1, initial=1.0) > 1e-9)]
    edges = np.union1d(np.r_[0.0, expiries], inside)
    goals = expiries[np.searchsorted(expiries, edges[1:])]
    marks = np.r_[0, np.cumsum(np.maximum(np.ceil(count * np.diff(edges**power) / goals**power - 1e-9), 1))].astype(int)
    times = np.interp(np.arange(marks[-1] + 1), marks, edges**power) ** (1 / power)
    times[marks] = edges
    return Clock(times, np.isin(np.arange(marks[-1]), (0, 1, np.searchsorted(times, expiries[0]) // 5)))


def stretched(times: Floats, thetas: Floats, dates: Floats, moved: Floats, jumps: Floats) -> tuple[Floats, Floats]:
    """Steps that met `dates`, made to meet those dates once `moved`, and cut at `jumps`.

    The value then changes smoothly with the move, as it would not if the steps were counted anew.
    """
    if times[0] > times[-1]:
        times, thetas = stretched(times[::-1], thetas[::-1], dates, moved, jumps)
        return times[::-1].copy(), thetas[::-1].copy()
    times = np.interp(times, np.append(0.0, dates), np.append(0.0, moved))
    jumps = jumps[(jumps > 0) & (jumps < times[-1])]
    after = np.searchsorted(times, jumps)
    apart = np.minimum(times[after] - jumps, jumps - times[after - 1]) > 1e-12 * times[-1]
    cut = np.union1d(times, jumps[apart])
    return cut, thetas[np.searchsorted(times, cut[:-1], side="right") - 1]
