"""The arbitrage-free surface of quotes that show no smile: a vol for each time, and none of a lattice's error."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.optimize import isotonic_regression

from engine.numerics.arrays import Floats
from engine.quotes.table import Quotes
from engine.surfaces.surface import Surface, Variance

_SAME = 1e-8  # vols this close, as a share, differ only by the rounding of an implied vol
_LEAST_FORWARD_VOL = 0.05  # of the lowest vol quoted: what is left where total variance would fall
_NEAR = 0.5  # in total vols: quotes this close to the forward speak for it


@dataclass(frozen=True, eq=False)
class SmilelessSurface(Surface):
    """A vol term structure. Total variance is linear between expiries, and the last forward variance continues."""

    method: ClassVar[str] = "arbitrage_free"
    times: tuple[float, ...]
    total_variances: tuple[float, ...]

    @cached_property
    def expiries(self) -> Floats:
        return np.array(self.times)

    def variance(self, k: Floats, time: float) -> Variance:
        times, totals = self.times, self.total_variances
        end = min(bisect_left(times, time), len(times) - 1)
        if end == 0:
            level = forward = totals[0] / times[0]
        else:
            forward = (totals[end] - totals[end - 1]) / (times[end] - times[end - 1])
            level = (totals[end - 1] + forward * (time - times[end - 1])) / time
        zero = np.zeros(k.shape)
        return Variance(zero + level, zero, zero, zero + forward)

    def is_proven_arbitrage_free(self, start: float, end: float, points: Callable[[], Floats]) -> bool:
        return True


def is_level(vols: Floats) -> bool:
    """Whether the vols are all equal, to within the rounding of an implied vol."""
    return bool(np.ptp(vols) <= _SAME * vols.max())


def smileless_surface(quotes: Quotes) -> SmilelessSurface | None:
    """The term structure of quotes that are in use and sorted; None if they show a smile.

    Where total variance falls, the nearest that rises is taken, unless quotes far from the money leave room for a
    smile to explain the fall.
    """
    smiles = quotes.by_expiry()
    if not all(is_level(quotes.vols[rows]) for rows in smiles):
        return None
    firsts, lasts = [rows[0] for rows in smiles], [rows[-1] for rows in smiles]
    times, vols = quotes.times[firsts], quotes.vols[firsts]
    total_variances = vols**2 * times
    if not (np.diff(total_variances) > 0).all():
        distances = np.maximum(quotes.k[firsts], -quotes.k[lasts])
        if (distances > _NEAR * np.sqrt(total_variances)).any():
            return None
        least = (_LEAST_FORWARD_VOL * vols.min()) ** 2 * times
        total_variances = least + isotonic_regression(total_variances - least, weights=1 / (total_variances * times)).x
    return SmilelessSurface(tuple(times.tolist()), tuple(total_variances.tolist()))
