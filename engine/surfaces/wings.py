"""Detects wings that are free of arbitrage but implausible: past the last quote, a hole in the density and a hump."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.errors import Notice
from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel
from engine.numerics.normal import ROOT_TWO_PI
from engine.quotes.table import Quotes
from engine.surfaces.surface import Surface

_OUTWARD = np.sinh(np.linspace(-0.5, 2.5, 36))  # total vols past the outer quote: from just inside it to six beyond
_BOTH_WAYS = np.r_[-_OUTWARD, _OUTWARD]
_HUMP = 1.5  # times the density in the hole. A spline on an ordinary smile has a shoulder, which stays well below
_LEAST_PROBABILITY = 0.005  # a hump that holds less moves no price worth a warning
_RUIN = -1.0  # a hump below this k is the probability of a collapse, which dear far puts do imply
_NAMED = 6


@dataclass(frozen=True)
class ImplausibleWing:
    """A wing of one expiry in which the density falls and then rises again."""

    time: float
    side: float
    """-1 for puts and +1 for calls."""
    edge: float
    """The k of the outer quote."""
    hole: float
    """The strike at which the density is lowest."""
    hump: float
    """The strike at which the density peaks beyond the hole."""

    def __str__(self) -> str:
        return f"at {self.time:.6g} years a hole at strike {self.hole:.5g} and a hump at {self.hump:.5g}"


def implausible_wings(surface: Surface, used: Quotes) -> tuple[ImplausibleWing, ...]:
    """Find the implausible wings past the outer quotes of each expiry. The quotes must be in use and sorted."""
    wings = []
    times, firsts, counts = np.unique(used.times, return_index=True, return_counts=True)
    edges = used.k[np.array([firsts, firsts + counts - 1]).T]
    total_vols = [surface.deviation(time) for time in times.tolist()]
    grids = edges.repeat(_OUTWARD.size, axis=1) + np.outer(total_vols, _BOTH_WAYS)
    for index, (time, k) in enumerate(zip(times.tolist(), grids, strict=True)):
        for side, (hole, hump) in enumerate(_holes_and_humps(k, surface.section(k, time), time).tolist()):
            if hump and k[hole] > _RUIN:
                strikes = (used.forwards[firsts[index]] * np.exp(k[[hole, hump]])).tolist()
                wings.append(ImplausibleWing(time, 2.0 * side - 1, float(edges[index, side]), *strikes))
    return tuple(wings)


def wing_notices(wings: Sequence[ImplausibleWing], method: str) -> list[Notice]:
    """One warning that names these wings, or none if there are none."""
    if not wings:
        return []
    named = "; ".join(map(str, wings[:_NAMED])) + ("; and more" if len(wings) > _NAMED else "")
    detail = (
        f"past the outer quote the density falls and rises again: {named}. The surface method makes this shape, and "
        f"digitals and barriers there may be far off. {remedy(method)}"
    )
    return [Notice("implausible_wing", detail)]


def remedy(method: str) -> str:
    """Advice for a user whose wings, under this surface method, cannot be trusted."""
    other = "svi" if method == "arbitrage_free" else "arbitrage_free"
    return f"Add quotes further out, or compare with surface.method '{other}'"


@kernel("i8[:, ::1](f8[::1], f8[:, ::1], f8)")
def _holes_and_humps(k: Floats, section: Floats, time: float) -> np.ndarray:
    """The indices of the hole and of the hump after it, or zeros, for each half of k. Each half runs outwards."""
    level, slope, curvature = section[0], section[1], section[2]
    density, out, count = np.empty(k.size), np.zeros((2, 2), np.int64), k.size // 2
    for i in range(k.size):  # as `SmileDistribution.density`, which costs too much for a build of milliseconds
        total_vol = math.sqrt(level[i] * time)
        drift = time * slope[i] ** 2 * (0.25 / level[i] + time / 16)
        ratio = (1 - k[i] * slope[i] / (2 * level[i])) ** 2 - drift + 0.5 * time * curvature[i]
        density[i] = ratio * math.exp(-0.5 * (k[i] / total_vol + 0.5 * total_vol) ** 2) / (ROOT_TWO_PI * total_vol)
    for side in range(2):
        hole, end = side * count, (side + 1) * count
        while hole + 1 < end and density[hole + 1] >= density[hole]:  # quotes may stop short of the mode
            hole += 1
        hump, probability = 0, 0.0
        for i in range(hole + 1, end):
            if not hump and density[i] < density[hole]:
                hole = i
            elif density[i] > max(_HUMP * density[hole], density[hump] if hump else 0.0):
                hump = i
            if hump:
                probability += density[i] * abs(k[i] - k[i - 1])
        if probability > _LEAST_PROBABILITY:
            out[side, 0], out[side, 1] = hole, hump
    return out
