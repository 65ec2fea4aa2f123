"""Curves, dividends and history at a later `as_of`."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from engine import limits
from engine.black.delta import Convention
from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.curves.dividends import Dividends
from engine.dates.tenors import Tenor
from engine.dates.timeline import Timeline
from engine.errors import Invalid, Limit, at
from engine.numerics.arrays import Floats
from engine.quotes.history import History

_YEAR = 365 * 86_400
_AHEAD = timedelta(days=3)  # a date that no cut or roll has yet reached


class Elapsed(NamedTuple):
    """The years by which a quoted expiry, and a payment, have come nearer."""

    vol_time: float
    rate_time: float

    @classmethod
    def between(cls, old: Timeline, new: Timeline, on_dates: bool) -> "Elapsed":
        """The time that passes from one timeline to a later one.

        Where there is no cut, expiries `on_dates` come nearer by whole days, and others by the clock.
        """
        are_timestamps = isinstance(old.as_of, datetime) and isinstance(new.as_of, datetime)
        goes_back = old.time_to(new.as_of) < 0 if are_timestamps else new.today < old.today
        if goes_back:
            raise Invalid(f"is before that of the base, {old.as_of.isoformat()}; time only advances", "as_of")
        with at("as_of"):
            day = new.expiry(0.0).expiry_date + _AHEAD
            old.expiry(day)
        vol_time = old.time_to(new.as_of) if are_timestamps and not on_dates else old.time_to(day) - new.time_to(day)
        rate_time = old.pillar(day) - new.pillar(day) if new.settlement.fx else vol_time
        return cls(*to_the_microsecond(np.array([vol_time, rate_time])).tolist())


def to_the_microsecond(years: Floats) -> Floats:
    """Round years to whole microseconds, so that a difference of two times matches a timeline's to the last bit."""
    return np.round(years * _YEAR * 1e6) / 1e6 / _YEAR


def later_carry(carry: Carry, as_of: date, on_dates: bool) -> tuple[Carry, float]:
    """The carry at a later `as_of`, with the zero rate to each date fixed, and the years of vol time that pass."""
    old = carry.timeline
    if as_of.isoformat() == old.as_of.isoformat():
        return carry, 0.0
    new = replace(old, as_of=as_of)
    elapsed = Elapsed.between(old, new, on_dates)
    moved = carry.moved(0.0, 0.0, 0.0, elapsed.rate_time)
    dividends = _still_to_come(carry.dividends, old, new, elapsed.rate_time)
    return replace(moved, timeline=new, dividends=dividends), elapsed.vol_time


def with_curves(carry: Carry, discount_curve: Curve | None, yield_curve: Curve | None) -> Carry:
    """The carry with each given curve in place of its own, and any other fixed. A future's yield curve is its basis."""
    if discount_curve and carry.is_margined:
        raise Invalid("has no effect on margined options, which are not discounted", "discount_curve")
    rates = discount_curve or carry.discount_curve
    if carry.is_future:
        return replace(carry, discount_curve=rates, yield_curve=rates, basis=yield_curve or carry.basis)
    basis_is_rate = carry.basis_is_rate and not (discount_curve or yield_curve)
    return replace(
        carry, discount_curve=rates, yield_curve=yield_curve or carry.yield_curve, basis_is_rate=basis_is_rate
    )


def later_convention(convention: Convention | None, old: Timeline, new: Timeline) -> Convention | None:
    """The delta convention on a later timeline.

    A switch to forward deltas after a whole number of months stays that many months away, however many days they have.
    """
    if convention is None or convention.forward_after is None or old.as_of == new.as_of:
        return convention
    tenor = Tenor(months=round(12 * convention.forward_after))
    if tenor.months and old.expiry(tenor).time == convention.forward_after:
        return replace(convention, forward_after=new.expiry(tenor).time)
    return convention


def joined(history: History, added: History) -> History:
    """Merge two histories. A day, an official price or a dividend that both have is taken from `added`."""
    days, rows = np.unique(np.r_[added.days, history.days], return_index=True)
    if days.size > limits.HISTORY_DAYS:
        raise Limit(f"a history holds at most {limits.HISTORY_DAYS} days", "history")
    columns = (np.r_[getattr(added, name), getattr(history, name)][rows] for name in ("closes", "lows", "highs"))
    closes, lows, highs = columns
    official = {each.instant or each.day: each for each in (*history.official_prices, *added.official_prices)}
    dividends = {each.ex_date: each for each in (*history.dividends, *added.dividends)}
    return replace(
        history,
        days=days,
        closes=closes,
        lows=lows,
        highs=highs,
        has_ranges=history.has_ranges or added.has_ranges,
        official_prices=tuple(official.values()),
        dividends=tuple(dividends[day] for day in sorted(dividends)),
    )


def _still_to_come(dividends: Dividends, old: Timeline, new: Timeline, rate_time: float) -> Dividends:
    """The dividends that have not gone ex, on the new timeline.

    If one `as_of` is a date and the other a timestamp, an ex-date starts at another time, so it is found again from its
    day.
    """
    if isinstance(old.as_of, datetime) == isinstance(new.as_of, datetime):
        passed = old.time_to(new.as_of)
        left = dividends.aged(passed).schedule
        times = to_the_microsecond(np.array([dividend.time for dividend in left])).tolist()
        aged = [
            replace(dividend, time=time, delivery=max(dividend.delivery + passed - rate_time, 0.0))
            for dividend, time in zip(left, times, strict=True)
        ]
        return replace(dividends, schedule=tuple(aged))
    schedule = []
    for dividend in dividends.schedule:
        if not new.has_gone_ex(day := old.expiry(dividend.time).expiry_date):
            ex = new.ex_date(day)
            schedule.append(replace(dividend, time=ex.time, delivery=ex.delivery))
    return replace(dividends, schedule=tuple(schedule))
