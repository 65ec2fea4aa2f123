"""A trade's dates on one market: those that have fixed, with their closes, and those still to come."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from engine import limits
from engine.dates.calendars import Calendar
from engine.dates.frequencies import Frequency, days_between
from engine.dates.timeline import Expiry, When
from engine.errors import Invalid, Limit, Notice, at
from engine.instruments.barriers import schedule
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.quotes.history import Fixing

_FEWEST_TRADING_DAYS = 240  # in a year, on any exchange: so many observations a year mean every close
_MOST_DAYS = 366
_ABOUT_DAILY = 0.1  # a count within this share of the number of open days means every close
_FRIDAY = 4
_JUST_PASSED = -1e-12  # years


class SplitSchedule(NamedTuple):
    """A schedule, split at `as_of`."""

    fixed: tuple[Fixing, ...]
    """The dates that have passed, with their closes."""
    to_come: tuple[float, ...]
    """The years to each remaining date. Today is 0, and fixes on the spot."""
    unseen: tuple[date, ...] = ()
    """The dates that have passed and whose close the history lacks."""
    notices: tuple[Notice, ...] = ()
    rolls: bool = False
    """Whether the dates are counted from today, whichever day that is."""

    def require_closes(self) -> "SplitSchedule":
        """Return this schedule, or raise `Invalid` if the history lacks one of its closes."""
        if self.unseen:
            day = self.unseen[0]
            raise Invalid(f"{day} has passed, and the snapshot's history has no close for it")
        return self


def has_passed(when: When, market: Market) -> bool:
    """Whether `when` is a date or a timestamp before `as_of`, or is now and already has its official price."""
    if not isinstance(when, date):
        return False
    timeline, history = market.carry.timeline, market.history
    years = timeline.time_to(when)
    if years == 0 and history.official_prices:
        return history.official_at(timeline.passed(when)) is not None
    return years < 0


def resolve_date(when: When, market: Market) -> Expiry:
    """Place a time on the market's timeline. A date that has passed has a negative `time`."""
    if isinstance(when, date) and has_passed(when, market):
        passed = market.carry.timeline.passed(when)
        return passed if passed.time < 0 else replace(passed, time=_JUST_PASSED)
    return market.expiry(when)


def resolve_dates(times: Sequence[When], market: Market, expiry: Expiry | None = None) -> list[Expiry]:
    """Resolve listed times, and check that they increase and end by `expiry`."""
    dates = []
    for index, when in enumerate(times):
        with at(index):
            dates.append(resolve_date(when, market))
    schedule([resolved.time for resolved in dates], expiry.time if expiry else math.inf)
    return dates


def listed_dates(
    times: Sequence[When], market: Market, expiry: Expiry, within: tuple[Expiry, Expiry] | None = None
) -> SplitSchedule:
    """A schedule of listed times, or of those that lie `within` two dates."""
    fixed, to_come = [], []
    for index, resolved in enumerate(resolve_dates(times, market, expiry)):
        if within and not within[0].time - 1e-12 <= resolved.time <= within[1].time + 1e-12:
            continue
        if resolved.time >= 0:
            to_come.append(min(resolved.time, expiry.time))
        else:
            with at(index):
                fixed.append(market.history.fixing_at(resolved))
    if not (fixed or to_come):
        raise Invalid("none of these times is within the monitoring period")
    return SplitSchedule(tuple(fixed), tuple(to_come))


def fixing_dates(fixings: int | Frequency, start: When | None, end: Expiry, market: Market) -> SplitSchedule:
    """Fixings after `start` (by default today) and up to `end`, at a frequency or evenly spaced by count."""
    first = resolve_date(0.0 if start is None else start, market)
    if isinstance(fixings, str):
        return _split([*_inner_dates(first, end, fixings, market), end], market).require_closes()
    if is_one_a_day(fixings, first, end, market):
        return fixing_dates("daily", start, end, market)
    years = (end.time - first.time) / fixings * np.arange(1.0, fixings, dtype=np.float64)
    if not isinstance(start, date):
        return SplitSchedule((), (*(first.time + years).tolist(), end.time), rolls=start is None)
    days = _nearest_days(first, years)
    if len({first.expiry_date, *days, end.expiry_date}) <= fixings and days:
        raise Invalid(f"{fixings} fixings are more than the days from the start to expiry")
    open_days = list(map(_calendar(market).preceding, days))
    if len({first.expiry_date, *open_days}) > len(days):  # otherwise two would share a day
        days = open_days
    return _counted(days, end, market).require_closes()


def monitoring_dates(per_year: float | Frequency, start: When | None, end: Expiry, market: Market) -> SplitSchedule:
    """A barrier's observations: `start` (by default now), those at a frequency or so many a year, and `end`."""
    first = resolve_date(0.0 if start is None else start, market)
    if isinstance(per_year, str):
        return _split(_monitored_days(first, end, per_year, market), market)
    is_daily = per_year >= _FEWEST_TRADING_DAYS and (per_year <= _MOST_DAYS or isinstance(start, date))
    if is_daily and _calendar(market).closes_regularly:
        return monitoring_dates("daily", start, end, market)
    count = math.ceil(per_year * (end.time - first.time) - 1e-9)
    if count > limits.OBSERVATIONS:
        raise Limit(f"{count} observations are more than the limit of {limits.OBSERVATIONS}")
    years = np.arange(count) / per_year
    if not isinstance(start, date):
        return SplitSchedule((), (*(first.time + years).tolist(), end.time), rolls=start is None)
    days = {max(_calendar(market).preceding(day), first.expiry_date) for day in _nearest_days(first, years)}
    if is_daily:
        days |= _closes_of_a_weekday_market(first, end, market)
    return _counted(sorted(days - {end.expiry_date}), end, market, distinct=True)


def is_one_a_day(count: int, first: Expiry, end: Expiry, market: Market) -> bool:
    """Whether the market has a calendar, and `count` is about the number of its open days after `first` up to `end`."""
    calendar = _calendar(market)
    calendar_days = (end.expiry_date - first.expiry_date).days
    if not calendar.closes_regularly or count < 0.4 * calendar_days - 4:  # far too few, so spare the look-up
        return False
    open_days = len(days_between(calendar, first.expiry_date, end.expiry_date, "daily")) + 1
    return abs(count - open_days) <= _ABOUT_DAILY * open_days


def _calendar(market: Market) -> Calendar:
    return market.carry.timeline.settlement.trading


def _inner_dates(first: Expiry, end: Expiry, frequency: Frequency, market: Market) -> list[Expiry]:
    days = days_between(_calendar(market), first.expiry_date, end.expiry_date, frequency)
    dates = (resolve_date(day, market) for day in days)
    return [resolved for resolved in dates if first.time < resolved.time < end.time]


def _monitored_days(first: Expiry, end: Expiry, frequency: Frequency, market: Market) -> list[Expiry]:
    """The start, its own day's close if that is later, the schedule's days, and the end."""
    is_open = _calendar(market).is_open(first.expiry_date)
    dates = [first] if is_open or first.time == 0 else []
    first_close = resolve_date(first.expiry_date, market)
    if is_open and frequency == "daily" and 0 <= first.time < first_close.time:
        dates.append(first_close)
    dates += _inner_dates(first, end, frequency, market)
    return [*(resolved for resolved in dates if resolved.time < end.time), end]


def _nearest_days(first: Expiry, years: Floats) -> list[date]:
    """Round times in years after a dated start to whole days, so that they are the same on every later day."""
    offsets = np.floor(365 * years + 0.5).astype(int).tolist()
    return [first.expiry_date + timedelta(days=offset) for offset in offsets]


def _closes_of_a_weekday_market(first: Expiry, end: Expiry, market: Market) -> set[date]:
    """The past open days of a market with no calendar, read from its history. Empty if the history has weekends."""
    days = [fixing.date for fixing in market.history.between(first.expiry_date, end.expiry_date).fixings()]
    real = market.history.before_scenario
    today = (real.timeline if real else market.carry.timeline).today
    if any(day.weekday() > _FRIDAY for day in days if day < today):
        return set()
    return {day for day in days if day <= today and has_passed(day, market)}


def _split(dates: Sequence[Expiry], market: Market) -> SplitSchedule:
    """Split dates at `as_of`. Each date that has passed needs a close of that very day, or else is unseen."""
    fixed, unseen = [], []
    for resolved in (resolved for resolved in dates if resolved.time < 0):
        close = market.history.latest_at(resolved)
        if close and close.date == resolved.expiry_date:
            fixed.append(close)
        else:
            unseen.append(resolved.expiry_date)
    return SplitSchedule(tuple(fixed), tuple(resolved.time for resolved in dates if resolved.time >= 0), tuple(unseen))


def _counted(days: Sequence[date], end: Expiry, market: Market, distinct: bool = False) -> SplitSchedule:
    """Split a counted schedule at `as_of`. A day on which the market was shut reads the close before it.

    With no calendar, a weekday that has no close may have been a holiday. It is read as one, with a warning.
    """
    dates = [*(resolve_date(day, market) for day in days), end]
    calendar = _calendar(market)
    fixed, unseen, stale = list[Fixing](), list[date](), list[date]()
    for resolved in (resolved for resolved in dates if resolved.time < 0):
        day = resolved.expiry_date
        close = market.history.latest_at(resolved)
        if close is None or (calendar.closes_regularly and close.date < calendar.preceding(day)):
            unseen.append(calendar.preceding(day))
            continue
        if not calendar.closes_regularly and close.date < Calendar.of((), extra=calendar.extra).preceding(day):
            stale.append(day)
        if not (distinct and close in fixed[-1:]):
            fixed.append(close)
    to_come = tuple(resolved.time for resolved in dates if resolved.time >= 0)
    return SplitSchedule(tuple(fixed), to_come, tuple(unseen), tuple(map(_stale_close, stale[:1])))


def _stale_close(day: date) -> Notice:
    detail = (
        f"the history has no close for {day}, so the one before it was read, as if for a holiday; "
        "add the close, or set dates.calendar"
    )
    return Notice("stale_close", detail)
