"""Scan a shifted surface for arbitrage, which can appear when vols stay fixed by strike while the forward moves.

The fitted smiles are sampled once. A tick changes only where each sample lies and how long it has to run, so its
densities follow by arithmetic.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from engine.black.formula import time_value
from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel
from engine.numerics.normal import ROOT_TWO_PI
from engine.scenarios.move_since_fit import SOONEST
from engine.scenarios.shifted_surface import ShiftedAboveFloor, ShiftedSurface
from engine.surfaces.arbitrage import Kind, Violation, on_one_underlying
from engine.surfaces.surface import Surface

_SPREAD = np.sinh(np.linspace(-1, 1, 241) * np.arcsinh(40.0))  # in total vols, densest at the money
_WIDTHS = np.gradient(_SPREAD)
_FEW_EXPIRIES = 12  # up to this many are far enough apart to be sampled half way between too
_NOISE = 1e-9


class _Samples(NamedTuple):
    """A surface sampled at log-moneyness `k` for each of `times`. Arrays are indexed [time, point]."""

    times: Floats
    k: Floats
    sections: Floats
    """The implied variance and its first two derivatives in k, stacked on a leading axis."""
    earlier: Floats
    """The sections of the previous time, read at this time's `k`."""

    @classmethod
    def of(cls, surface: Surface) -> "_Samples":
        times = surface.quoted_expiries
        if times.size <= _FEW_EXPIRIES:
            times = np.union1d(times, 0.5 * (times[1:] + times[:-1]))
        k = np.outer([min(surface.deviation(time), 1.25) for time in times.tolist()], _SPREAD)
        sections, earlier = (
            np.stack([surface.section(row, time) for row, time in zip(k, read_at.tolist(), strict=True)], axis=1)
            for read_at in (times, np.r_[times[0], times[:-1]])
        )
        return cls(times, k, sections, earlier)


_SAMPLED = WeakKeyDictionary[Surface, _Samples]()


def scan_held(surface: ShiftedSurface) -> list[Violation]:
    """The butterfly and calendar arbitrage in the surface of a tick that has no shift in vol.

    There is at most one violation of each kind at each time, and it carries the whole size.
    """
    since_fit = surface.since_fit
    if isinstance(surface, ShiftedAboveFloor):  # its smiles change shape, so they are read again
        samples = _Samples.of(surface)
        offsets, now = np.zeros(samples.times.size), samples.times
    else:
        if (fitted := _SAMPLED.get(surface.base)) is None:
            fitted = _SAMPLED[surface.base] = _Samples.of(surface.base)
        now = since_fit.aged(fitted.times)
        live = slice(int(np.searchsorted(now, SOONEST)), None)
        samples = _Samples(fitted.times[live], fitted.k[live], fitted.sections[:, live], fitted.earlier[:, live])
        if surface.day_weights:
            scales = surface.base.vol_ratios(since_fit.elapsed, samples.times)[:, None] ** 2
            earlier_scales = np.roll(scales, 1, axis=0)
            samples = samples._replace(sections=scales * samples.sections, earlier=earlier_scales * samples.earlier)
        offsets = since_fit.restrikings(samples.times).log_shifts
        now = now[live]
    k = samples.k - offsets[:, None]
    violations: list[Violation] = []
    masses = _negative_masses(samples.sections, k, now, samples.k[:, -1] / _SPREAD[-1], _WIDTHS)
    falls = _falls(samples.sections[0], samples.earlier, k, now, offsets)
    kinds: list[tuple[Kind, Floats, Floats]] = [
        ("butterfly", masses, masses.sum(axis=1)),
        ("calendar", falls, falls.max(axis=1)),
    ]
    for kind, by_point, sizes in kinds:
        for row in np.flatnonzero(sizes > _NOISE).tolist():
            then = samples.times.item(row)
            if isinstance(surface, ShiftedAboveFloor):  # its samples are on the new timeline
                then += since_fit.elapsed
            strike = since_fit.restriking(then).after.strike_at(k.item(row, by_point[row].argmax()))
            violations.append(Violation(kind, now.item(row), strike, sizes.item(row)))
    return on_one_underlying(violations, surface, since_fit.carry)


@kernel("f8[:, ::1](f8[:, :, :], f8[:, ::1], f8[:], f8[::1], f8[::1])")
def _negative_masses(sections: Floats, k: Floats, times: Floats, total_vols: Floats, widths: Floats) -> Floats:
    """The negative probability mass at each sample, as a positive number. Zero where the density is not negative."""
    masses = np.zeros(k.shape)
    for row, time in enumerate(times):
        for point in range(k.shape[1]):
            level, slope, curvature = sections[0, row, point], sections[1, row, point], sections[2, row, point]
            lean = 2 * level - k[row, point] * slope
            scaled = lean * lean + level * time * (2 * level * curvature - slope * slope * (1 + 0.25 * level * time))
            if scaled < 0:
                ratio, total_vol = scaled / (2 * level) ** 2, math.sqrt(level * time)
                d2 = -k[row, point] / total_vol - 0.5 * total_vol
                density = ratio * math.exp(-0.5 * d2 * d2) / (ROOT_TWO_PI * total_vol)
                masses[row, point] = -density * widths[point] * total_vols[row]
    return masses


@kernel("f8[:, ::1](f8[:, :], f8[:, :, :], f8[:, ::1], f8[:], f8[:])")
def _falls(levels: Floats, earlier: Floats, k: Floats, times: Floats, offsets: Floats) -> Floats:
    """The fall in time value at each sample since the previous time, whose smile has slid by a different offset."""
    falls = np.zeros(k.shape)
    for row in range(1, times.size):
        gap = offsets[row - 1] - offsets[row]
        for point in range(k.shape[1]):
            level, slope, curvature = earlier[0, row, point], earlier[1, row, point], earlier[2, row, point]
            before, after = (
                (level + gap * (slope + 0.5 * gap * curvature)) * times[row - 1],
                levels[row, point] * times[row],
            )
            if before > after:
                at = k[row, point]
                falls[row, point] = time_value(at, math.sqrt(before)) - time_value(at, math.sqrt(after))
    return falls
