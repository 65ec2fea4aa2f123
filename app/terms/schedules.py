"""A contract's dates, of which some may have passed."""

import math
from datetime import date, timedelta
from typing import Annotated, NamedTuple

import numpy as np

from app.terms.common import Time, between
from engine import limits
from engine.dates.timeline import Expiry, When
from engine.errors import Invalid, Limit, at
from engine.instruments.watched import schedule
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.quotes.history import Fixing, History

Schedule = Annotated[list[Time], between(1, limits.OBSERVATIONS)]


class Observed(NamedTuple):
    fixed: tuple[Fixing, ...]
    """The dates that have passed, with their closes."""
    to_come: tuple[float, ...]
    """The others. Today is 0, and fixes on the spot."""
    unseen: tuple[date, ...] = ()
    """Those of a count that have passed, and that the history lacks."""

    def whole(self, history: History) -> "Observed":
        """Refused if it lacks any."""
        for day in self.unseen:
            history.fixing(day)
        return self


def has_passed(when: When, market: Market) -> bool:
    return isinstance(when, date) and market.carry.timeline.time_to(when) < 0


def resolve_date(when: When, market: Market) -> Expiry:
    """One that has passed has a negative time."""
    if isinstance(when, date) and has_passed(when, market):
        return market.carry.timeline.passed(when)
    return market.expiry(when)


def resolve_dates(times: Schedule, market: Market, expiry: Expiry | None = None) -> list[Expiry]:
    """Checked to rise, and to end by any expiry."""
    dates = []
    for index, when in enumerate(times):
        with at(index):
            dates.append(resolve_date(when, market))
    schedule([each.time for each in dates], expiry.time if expiry else math.inf)
    return dates


def observed(times: Schedule, market: Market, expiry: Expiry, within: tuple[Expiry, Expiry] | None = None) -> Observed:
    """Of those `within` two dates, if they are given."""
    fixed, to_come = [], []
    for index, each in enumerate(resolve_dates(times, market, expiry)):
        if within and not within[0].time - 1e-12 <= each.time <= within[1].time + 1e-12:
            continue
        if each.time >= 0:
            to_come.append(min(each.time, expiry.time))
        else:
            with at(index):
                fixed.append(market.history.fixing(each.expiry_date))
    if not (fixed or to_come):
        raise Invalid("none of these times is within the watch")
    return Observed(tuple(fixed), tuple(to_come))


def evenly(count: int, start: When, end: Expiry, market: Market) -> Observed:
    """So many times after the start, the last at the end."""
    period = (end.time - resolve_date(start, market).time) / count
    years = period * np.arange(1.0, count, dtype=np.float64)
    return _counted(years, start, end, market, distinct=False).whole(market.history)


def every(per_year: float, start: When, end: Expiry, market: Market) -> Observed:
    """The start, each 1/per_year of a year after it, and the end."""
    count = math.ceil(per_year * (end.time - resolve_date(start, market).time) - 1e-9)
    if count > limits.OBSERVATIONS:
        raise Limit(f"{count} observations are more than the limit of {limits.OBSERVATIONS}")
    return _counted(np.arange(count) / per_year, start, end, market, distinct=True)


def _counted(years: Floats, start: When, end: Expiry, market: Market, distinct: bool) -> Observed:
    """From a start that is a date, each time falls on the nearest day, so that it is the same on every later day. A
    day on which the market was shut takes the close before it."""
    first = resolve_date(start, market)
    if not isinstance(start, date):
        return Observed((), (*(first.time + years).tolist(), end.time))
    offsets = np.floor(365 * years + 0.5).astype(int).tolist()
    days = sorted({first.expiry_date + timedelta(days=offset) for offset in offsets} - {end.expiry_date})
    if not distinct and (len(days) < len(offsets) or 0 in offsets):
        raise Invalid(f"{len(offsets) + 1} fixings are more than the days from the start to expiry")
    dates = [*(resolve_date(day, market) for day in days), end]
    closes = {each.expiry_date: market.history.latest(each.expiry_date) for each in dates if each.time < 0}
    unseen = tuple(day for day, close in closes.items() if close is None)
    return Observed(tuple(filter(None, closes.values())), tuple(each.time for each in dates[len(closes) :]), unseen)
