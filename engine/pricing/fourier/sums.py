"""Digitals and greeks from the sum that gives the price.

Any derivative of a price is the same integral with one more factor w(z): 1 - z for a derivative by k, and the change
in the exponent for one by a parameter or by time. So each is one more row in the trapezoid sum. Strikes that it cannot
reach, or whose prices are tiny, go along their own contours as their prices do.
"""

from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Bools, Complexes, Floats
from engine.pricing.fourier.contour import Factors
from engine.pricing.fourier.distribution import SMALL, FourierDistribution
from engine.pricing.fourier.trapezoid import Strikes

_TOLERANCE = 1e-16  # tighter than a price's, since each power of z makes more of what is cut off
_FURTHEST = 5.0  # in k: a tail's rounding error grows like exp(-k/2), and one far strike shortens every step


class _Sums(NamedTuple):
    rows: Floats
    """One row of sums for each factor."""
    copies: float
    """What the trapezoid rule's copies add to a tail probability."""
    is_sound: Bools


class SummedDistribution(FourierDistribution):
    """A Fourier distribution suited to options, whose strikes are many and near the forward.

    Its tails are precise to 1e-13, and have relative precision where they are tiny.
    """

    def tails(self, k: Floats) -> tuple[Floats, Floats]:
        sums = self._sums(k, _by_log_strike)
        above = np.clip(-sums.rows[0] * np.exp(-k) - sums.copies, 0.0, 1.0)
        below, unsound = 1 - above, ~sums.is_sound
        if unsound.any():
            below[unsound], above[unsound] = super().tails(k[unsound])
        return below, above

    def responses(self, k: Floats, factors: Factors) -> Floats:
        """The time value's integral with each factor. They must vanish at z = 0 and 1, so as to leave no residue."""
        sums = self._sums(k, factors)
        unsound = ~sums.is_sound
        if unsound.any():
            sums.rows[:, unsound] = self.contours.invert("price", k[unsound], factors)[1:]
        return sums.rows

    def _sums(self, k: Floats, factors: Factors) -> _Sums:
        is_near = np.abs(k) <= _FURTHEST
        strikes = Strikes(np.where(is_near, k, 0.0), np.full(k.size, self.time))
        values, copies = strikes.weighted(self.model, np.array([_TOLERANCE]), factors)
        return _Sums(values[1:], float(copies[0]), is_near & (values[0] >= SMALL))


def _by_log_strike(z: Complexes, t: Floats) -> Complexes:
    return (1 - z)[None]
