"""The spot, its two curves and its dividends: everything a forward or a discount factor needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from engine.black.formula import log_moneyness
from engine.curves.curve import Curve
from engine.curves.dividends import NO_DIVIDENDS, Dividends
from engine.dates.timeline import Expiry, Timeline
from engine.errors import Invalid, OutOfRange
from engine.numerics.arrays import Floats

_MOST_BENDS = 64  # pillars that a time grid meets; a curve with daily pillars has sharp kinks at only a few
_KEPT_FORWARDS = 512
_SAME_FUTURE = 2e-4  # relative: what put-call parity may leave between two readings of one future
_INSTANT = 1e-6  # years, for a slope in time


class Forward(NamedTuple):
    """The forward price and the discount factors of one expiry, `time` years away.

    `discount` runs from delivery to today, `asset_discount` from delivery to the spot date.
    """

    time: float
    price: float
    discount: float
    asset_discount: float
    floor: float = 0.0
    """The value at expiry of the cash dividends still to come, below which the price cannot fall."""

    @property
    def share(self) -> float:
        """The fraction of the forward that lies above the floor."""
        return 1 - self.floor / self.price

    def strike_at(self, k: float) -> float:
        """The strike at log-moneyness k: the inverse of `pure_moneyness`."""
        return self.floor + (self.price - self.floor) * math.exp(k)

    def pure_moneyness(self, strike: float) -> float:
        """A strike's log-moneyness on the surface: ln(K/F), with the floor subtracted from both K and F."""
        return log_moneyness(max(strike - self.floor, 0.0), self.price - self.floor)


class Ageing(NamedTuple):
    """The rates at which an expiry's discount factor rises, and its forward falls, as time passes."""

    rate: float
    drift: float


@dataclass(frozen=True)
class Carry:
    """An underlying's spot, curves and dividends, which give its forwards and discount factors."""

    spot: float
    timeline: Timeline
    discount_curve: Curve
    yield_curve: Curve
    extrapolate: bool = False
    """Whether a delivery past the curves' reach is allowed."""
    dividends: Dividends = NO_DIVIDENDS
    """Discrete dividends. If there are any, the yield curve is the borrow cost."""
    is_future: bool = False
    """Whether the underlying is a future. That costs nothing to hold, so its yield curve is its discount curve and
    moves with it.
    """
    is_margined: bool = False
    """Whether premiums are margined as futures are, so that they earn no interest and have no rate risk."""
    basis: Curve | None = None
    """A further yield, which sets a later future apart from the spot. Time passing leaves each future as it is."""
    basis_is_rate: bool = False
    """Whether forwards set the discount curve and not the yield curve, as for a coin that yields nothing."""
    funding_curve: Curve | None = None
    """A quanto's rates in the asset's own currency, at which it grows. `discount_curve` is then the payment's."""
    quanto_drift: Curve | None = None
    """A quanto's further yield, from the asset's covariance with the exchange rate."""

    @property
    def has_constant_rates(self) -> bool:
        """Whether every curve is flat and there are no discrete dividends."""
        return all(len(curve.times) == 1 for curve in self._curves) and not self.dividends

    @property
    def reach(self) -> float:
        """The latest delivery, in years, that every curve covers."""
        return min(curve.reach for curve in self._curves)

    def forward(self, expiry: Expiry) -> Forward:
        """An expiry's forward: S exp(integral of r - y from spot date to delivery), less dividends up to expiry."""
        key = expiry.time, expiry.delivery
        if (forward := self._forwards.get(key)) is None:
            forward = self._forward(expiry)
            if len(self._forwards) < _KEPT_FORWARDS:
                self._forwards[key] = forward
        return forward

    @cached_property
    def _forwards(self) -> dict[tuple[float, float], Forward]:
        return {}

    def _forward(self, expiry: Expiry) -> Forward:
        delivery, start = expiry.delivery, self.timeline.spot_time
        rates, yields = self.discount_curve, self.yield_curve
        if delivery > self.reach + 1e-12 and not self.extrapolate:
            name = "discount" if rates.reach == self.reach else "asset yield"
            raise OutOfRange(
                f"delivery at {delivery:.6g} years is past the {name} curve, which reaches {self.reach:.6g} "
                "(30 days past its last pillar); add a pillar or set surface.extrapolate"
            )
        rate, paid = rates.integral(delivery), yields.integral(delivery) - yields.integral(start)
        for curve in self._further_yields:
            paid += curve.integral(delivery) - curve.integral(start)
        if funding := self.funding_curve:
            paid += (rate - rates.integral(start)) - (funding.integral(delivery) - funding.integral(start))
        if abs(rate) + abs(paid) > 200:
            raise OutOfRange(f"the rates compound beyond any price by {delivery:.6g} years; rates are decimals")
        growth = rate - rates.integral(start) - paid
        if not self.dividends:
            return Forward(expiry.time, self.spot * math.exp(growth), math.exp(-rate), math.exp(-paid))
        paid_count = int(self.dividends.paid_by(expiry.time))
        kept, to_come = self.dividends.log_kept.item(paid_count), self._to_come.item(paid_count)
        unit = math.exp(growth + kept)
        price = unit * (self.spot - self._to_come.item(0) + to_come)
        return Forward(
            expiry.time, price, math.exp(-rate), math.exp(kept - paid), unit * to_come * self.dividends.has_floor
        )

    def require_a_forward(self) -> None:
        """Refuse dividends that are worth the whole spot."""
        self.share_left(0.0)

    def ageing(self, expiry: Expiry) -> Ageing:
        """How an expiry's discount factor and forward change as time passes, ignoring cash dividends.

        The zero rate to each date is fixed, and the spot date keeps its distance from today.
        """
        start = self.timeline.spot_time
        rates, yields = self.discount_curve, self.yield_curve
        rate = rates.zero_rate(expiry.delivery)
        lag = start * (rates.zero_slope(start) - yields.zero_slope(start)) if start else 0.0
        drift = rate - yields.zero_rate(expiry.delivery) + lag
        if self.basis:
            later, sooner = (self.basis.held(years, start) for years in (_INSTANT, -_INSTANT))
            rise = later.integral(expiry.delivery - _INSTANT) - sooner.integral(expiry.delivery + _INSTANT)
            drift += (rise - later.integral(start) + sooner.integral(start)) / (2 * _INSTANT)
        return Ageing(rate, drift)

    def rate_time(self, delivery: float) -> float:
        """The years over which a rise in rates discounts a payment."""
        return 0.0 if self.is_margined else delivery

    def growth_time(self, delivery: float) -> float:
        """The years over which a rise in either curve moves a forward."""
        return 0.0 if self.is_future else delivery - self.timeline.spot_time

    def moved(self, spot: float, rate: float, asset_yield: float, years: float) -> "Carry":
        """A copy with these shifts added to the spot and to each curve's rates, and `as_of` moved on by `years`."""
        rates = self.discount_curve.bumped(0.0 if self.is_margined else rate, years)
        return replace(
            self,
            spot=self.spot + spot,
            discount_curve=rates,
            yield_curve=rates if self.is_future else self.yield_curve.bumped(asset_yield, years),
            dividends=self.dividends.aged(years),
            basis=self.basis and self.basis.held(years, self.timeline.spot_time),
        )

    def path(self, times: Floats, expiry: Expiry, just_before: bool = False) -> tuple[Floats, Floats]:
        """The logarithm of the pure price's growth, and the discount factor, for fixings at `times` up to one expiry.
        Without cash dividends that growth is F/S. A fixing on an ex-date is ex dividend, unless `just_before` it.

        The settlement lag moves evenly from today's to the expiry's, so weekends put no steps in the drift.
        """
        self.forward(expiry)
        start = self.timeline.spot_time
        share = times / expiry.time if expiry.time > 0 else np.ones_like(times)
        deliveries = times + start + share * (expiry.delivery - expiry.time - start)
        growth, rates = self._growth(deliveries)
        if self.dividends:
            growth += self.dividends.log_kept[self.dividends.paid_by(times, just_before)]
        return growth, np.exp(-rates)

    @property
    def pure_spot(self) -> float:
        """The spot less its floor."""
        return self.spot - self._to_come.item(0) if self.dividends.has_floor else self.spot

    @property
    def pure(self) -> "Carry":
        """The carry of the pure price, which is the price less its floor."""
        return self._less_the_floor if self.dividends.has_cash else self  # cached, `self` would be a cycle

    @cached_property
    def _less_the_floor(self) -> "Carry":
        return replace(self, spot=self.pure_spot, dividends=self.dividends.without_cash())

    def cash_to_come(self, times: Floats, just_before: bool = False) -> Floats:
        """The value on the spot date of the cash dividends after each time. By then it has grown as `path` does."""
        return self._to_come[self.dividends.paid_by(times, just_before)]

    def cash_paid_by(self, times: Floats) -> Floats:
        """The value on the spot date of the cash dividends that have gone ex by each time."""
        return self._to_come[0] - self.cash_to_come(times)

    def floors(self, times: Floats, growth: Floats, just_before: bool = False) -> Floats:
        """The dividend floor at each time, given the log growth that `path` returns."""
        if not self.dividends.has_floor:
            return np.zeros(times.shape)
        return np.exp(growth) * self.cash_to_come(times, just_before)

    def pure_share(self, time: float) -> float:
        """The fraction of the forward to `time` that lies above the floor."""
        if not self.dividends.has_floor:
            return 1.0
        return self.pure_spot / (self.pure_spot + self._to_come.item(self.dividends.paid_by(time)))

    def share_left(self, time: float) -> float:
        """The forward to `time`, as a fraction of what it would be without the dividends up to then."""
        paid_count = int(self.dividends.paid_by(time))
        cash = self._to_come.item(0) - self._to_come.item(paid_count)
        return math.exp(self.dividends.log_kept.item(paid_count)) * (1 - cash / self.spot)

    @cached_property
    def _to_come(self) -> Floats:
        """The values of `cash_to_come` after 0, 1, 2... dividends have gone ex. The curves are extrapolated."""
        schedule = self.dividends.schedule
        growth = (
            self._growth(np.array([dividend.delivery for dividend in schedule], float))[0] + self.dividends.log_kept[1:]
        )
        cash_values = np.array([dividend.cash for dividend in schedule]) * np.exp(np.minimum(-growth, 200.0))
        if (too_much := np.flatnonzero(np.cumsum(cash_values) >= self.spot * (1 - 1e-9))).size:
            last = schedule[too_much[0]]
            raise Invalid(
                f"the dividends up to that of {last.cash:g} at {last.time:.6g} years are worth "
                f"{cash_values[: too_much[0] + 1].sum():.6g}, which leaves no forward from a spot of {self.spot:g}"
            )
        return np.append(np.cumsum(cash_values[::-1])[::-1], 0.0)

    @property
    def _curves(self) -> tuple[Curve, ...]:
        curves = self.discount_curve, self.yield_curve, self.funding_curve, *self._further_yields
        return tuple(curve for curve in curves if curve)

    @property
    def _further_yields(self) -> tuple[Curve, ...]:
        return tuple(curve for curve in (self.basis, self.quanto_drift) if curve)

    def _growth(self, deliveries: Floats) -> tuple[Floats, Floats]:
        """The integral of r - y from the spot date to each delivery, and that of r from today."""
        start, rates = self.timeline.spot_time, self.discount_curve.integrals_at(deliveries)
        if funding := self.funding_curve:
            growth = funding.integrals_at(deliveries) - funding.integral(start)
        else:
            growth = rates - self.discount_curve.integral(start)
        for curve in (self.yield_curve, *self._further_yields):
            growth -= curve.integrals_at(deliveries) - curve.integral(start)
        return growth, rates

    def bends(self, expiry: Expiry) -> Floats:
        """The times before an expiry at which `path` changes its slope most: the curves' pillars, less the lag."""
        start, curves = self.timeline.spot_time, self._curves
        pillars = np.array(sorted({time - each.elapsed for each in curves if each.times[1:] for time in each.times}))
        pillars = pillars[(pillars > start + 1e-9) & (pillars < expiry.delivery - 1e-9)]
        if pillars.size > _MOST_BENDS:
            edges = np.r_[start, pillars, expiry.delivery]
            rates = np.diff([curve.integrals_at(edges) for curve in curves]) / np.diff(edges)
            pillars = np.sort(pillars[np.argsort(np.abs(np.diff(rates)).sum(axis=0), kind="stable")[-_MOST_BENDS:]])
        return (pillars - start) * (expiry.time / (expiry.delivery - start)) if pillars.size else pillars

    def exercised_into(self, expiry: Expiry) -> "Carry":
        """The pure carry of what exercise delivers on the way to this expiry, with the same forward and discount there.

        It has no noise to exercise against. An option on a future delivers the future of its own expiry.
        """
        span = self.timeline.spot_time, expiry.delivery
        rates = self.discount_curve.evened(*span)
        if self.is_future:
            future = replace(self, quanto_drift=None) if self.quanto_drift else self
            curves: dict[str, Any] = {"discount_curve": rates, "yield_curve": rates, "funding_curve": None}
            return replace(self, spot=future.forward(expiry).price, basis=None, **curves)
        funding = self.funding_curve and self.funding_curve.evened(*span)
        return replace(
            self.pure, discount_curve=rates, yield_curve=self.yield_curve.evened(*span), funding_curve=funding
        )

    def is_same_future(self, time: float, other: float) -> bool:
        """Whether options of these two expiries are on one underlying. Only in a strip of futures may they not be."""
        if self.basis is None:
            return True
        first, second = (
            self.basis.integral(self.timeline.expiry(expiry_time).delivery) for expiry_time in (time, other)
        )
        return abs(first - second) < _SAME_FUTURE
