"""How far a market has moved since its surface was fitted."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from engine import limits
from engine.curves.carry import Carry, Forward
from engine.dates.timeline import Expiry
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.numerics.memo import Memo
from engine.scenarios.ageing import to_the_microsecond
from engine.surfaces.floored import Restriking

SOONEST = 1e-9
"""The shortest time to expiry, in years. An expiry nearer than this has passed."""
_STEP = 1e-6  # years, for a slope in time
_FORWARDS = WeakKeyDictionary[Market, Memo]()  # a cache of each origin's forwards, which all its ticks need


class Restrikings(NamedTuple):
    """Columns by expiry: the terms of the forward after a move, the `log_shift`, and the `strike_scale`."""

    forwards: Floats
    discounts: Floats
    shares: Floats
    log_shifts: Floats
    scales: Floats


@dataclass(frozen=True, eq=False)
class MoveSinceFit:
    """The whole move of a market from `origin`, on which its surface was fitted, in two legs.

    Over the first leg, time and the curves move, the spot goes to `strike_spot`, and each strike and expiry date keeps
    its vol. Over the second, the spot goes the rest of the way, and each moneyness keeps its vol. So any run of ticks,
    under any mix of dynamics, is one such move.

    A time called `then` is in years on the origin's timeline.
    """

    origin: Market
    carry: Carry
    strike_spot: float
    elapsed: float = 0.0
    vol_shift: float = 0.0

    @cached_property
    def moves_only_the_spot(self) -> bool:
        """Whether no time has passed, and the carry differs from the origin's in nothing but the spot."""
        return replace(self.carry, spot=self.origin.spot) == self.origin.carry and not self.elapsed

    @cached_property
    def log_shift(self) -> float:
        """How far the spot alone slides the smile, in log-moneyness."""
        before = self.origin.carry
        floor = self.carry.spot - self.carry.pure_spot
        return math.log(max(self.strike_spot - floor, 1e-9 * self.strike_spot) / before.pure_spot)

    @property
    def outlasts_the_quotes(self) -> bool:
        """Whether the origin's last quoted expiry has passed."""
        quotes = self.origin.quotes
        return quotes is not None and self.aged(quotes.ranges[0, -1:]).item() < SOONEST

    def aged(self, then: Floats) -> Floats:
        """Convert times on the origin's timeline to the years that remain after the move."""
        return to_the_microsecond(then - self.elapsed) if self.elapsed else then

    def restriking(self, then: float) -> Restriking:
        """One expiry's forward before and after the move, and the slide of its smile in log-moneyness. Cached."""
        return self._cache.get(then, lambda: self._restriking(self._before(then), self._expiry(then)))

    def restrikings(self, then: Floats) -> Restrikings:
        """The restriking and the strike scale of several expiries, as columns."""
        if self.moves_only_the_spot and not self.carry.dividends:
            return self._at_another_spot(then)
        rows = []
        for time in then.tolist():
            _, after, log_shift = self.restriking(time)
            rows.append((after.price, after.discount, after.share, log_shift, self.strike_scale(time)))
        return Restrikings(*np.reshape(rows, (-1, len(Restrikings._fields))).T)

    def _at_another_spot(self, then: Floats) -> Restrikings:
        """`restrikings` when only the spot moves: each forward is the spot times a growth that such ticks share."""

        def at_a_spot_of_one() -> Floats:
            carry = replace(_unbounded(self.carry), spot=1.0)
            forwards = (carry.forward(self.origin.expiry(time)) for time in then.tolist())
            return np.reshape([(forward.price, forward.discount) for forward in forwards], (-1, 2)).T

        growths, discounts = self._origin_cache.get(then.tobytes(), at_a_spot_of_one)
        ones = np.ones(then.size)
        log_shift = math.log(self.strike_spot / self.origin.spot)
        scale = self.carry.spot / self.strike_spot
        return Restrikings(self.carry.spot * growths, discounts, ones, log_shift * ones, scale * ones)

    def offset(self, then: float) -> tuple[float, float]:
        """The `log_shift` of one expiry, and its slope in time."""
        if self.moves_only_the_spot:
            return self.log_shift, 0.0
        return self.restriking(then).log_shift, self._cache.get(("drift", then), partial(self._drift, then))

    def strike_scale(self, then: float) -> float:
        """The factor by which the second leg multiplies an expiry's strikes."""
        if self.strike_spot == self.carry.spot:
            return 1.0
        before, after, log_shift = self.restriking(then)
        return after.price / before.price * math.exp(-log_shift)

    def _drift(self, then: float) -> float:
        before = _unbounded(self.origin.carry).forward(self.origin.expiry(then).aged(_STEP))
        sooner = self._restriking(before, self._expiry(then).aged(_STEP))
        return (self.restriking(then).log_shift - sooner.log_shift) / _STEP

    def _before(self, then: float) -> Forward:
        origin = self.origin
        return self._origin_cache.get(then, lambda: _unbounded(origin.carry).forward(origin.expiry(then)))

    @cached_property
    def _origin_cache(self) -> Memo:
        return _FORWARDS.get(self.origin) or _FORWARDS.setdefault(self.origin, Memo(2 * limits.EXPIRIES))

    def _expiry(self, then: float) -> Expiry:
        if self.carry.timeline is self.origin.carry.timeline:
            return self.origin.expiry(then)
        return self.carry.timeline.expiry(max(self.aged(np.array(then)).item(), 0.0))

    def _restriking(self, before: Forward, expiry: Expiry) -> Restriking:
        between_legs, at_end = self._carries
        after = at_end.forward(expiry)
        after_first_leg = after if between_legs is at_end else between_legs.forward(expiry)
        return Restriking(before, after, math.log(after_first_leg.price / before.price))

    @cached_property
    def _carries(self) -> tuple[Carry, Carry]:
        at_end = _unbounded(self.carry)
        between_legs = at_end if self.strike_spot == at_end.spot else replace(at_end, spot=self.strike_spot)
        return between_legs, at_end

    @cached_property
    def _cache(self) -> Memo:
        return Memo(4 * limits.EXPIRIES)


def _unbounded(carry: Carry) -> Carry:
    """The carry with extrapolation on. A surface answers at any time, even past the curves' reach."""
    return replace(carry, extrapolate=True)
