"""The highs and lows that continuous monitoring has seen, from a history's rows and from ticks."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from engine.dates.calendars import Calendar
from engine.dates.frequencies import open_days
from engine.dates.timeline import Expiry, Timeline
from engine.errors import Invalid, Notice
from engine.market import Market
from engine.numerics.arrays import Floats, Ints
from engine.quotes.history import LONGEST_CLOSURE, Fixing, History
from engine.quotes.prints import Print

_CLOSES_ONLY = Notice(
    "closes_only", "continuous monitoring used closes alone, and may have missed a hit; give highs and lows"
)


class Period(NamedTuple):
    """The time over which a price is monitored."""

    first: Expiry
    last: Expiry
    opens_with_its_day: bool = True
    """Whether a first date with no time of day means the start of that day, and not its cut."""

    def years_to_opening(self, timeline: Timeline) -> float:
        """The years until monitoring opens. Zero if it is open or over."""
        first = self.first
        if first.time <= 0 or first.timestamp or not self.opens_with_its_day:
            return max(first.time, 0.0)
        if first.expiry_date <= timeline.day(timeline.as_of):
            return 0.0
        return timeline.ex_date(first.expiry_date).time if timeline.instant(first.expiry_date) else first.time

    def instants(self, timeline: Timeline) -> tuple[datetime | None, datetime | None]:
        """The instants at which monitoring opens and closes. None stands for the whole of the first or the last day."""
        is_whole_day = self.opens_with_its_day and not self.first.timestamp
        return None if is_whole_day else timeline.instant(self.first.moment), timeline.instant(self.last.moment)


@dataclass(frozen=True, eq=False)
class PriceRanges:
    """Lows and highs in order of time. A day may have several."""

    days: Ints
    """The day of each low and high, as `date.toordinal` gives it."""
    lows: Floats
    highs: Floats
    notices: tuple[Notice, ...] = ()
    outside: tuple[Print, ...] = ()
    """Ticks from just outside the period, which may hide less extreme ones from inside it."""

    @classmethod
    def of_closes(cls, fixed: tuple[Fixing, ...]) -> "PriceRanges":
        """The ranges of discrete monitoring, in which each close is both the low and the high."""
        closes = np.array([fixing.price for fixing in fixed], float)
        return cls(np.array([fixing.date.toordinal() for fixing in fixed], np.int64), closes, closes)

    def first_hit(self, lower: float, upper: float) -> Fixing | None:
        """The first price at or beyond either level."""
        hits = np.flatnonzero((self.lows <= lower) | (self.highs >= upper))
        if not hits.size:
            return None
        row = hits.item(0)
        prices = self.lows if self.lows[row] <= lower else self.highs
        return Fixing(date.fromordinal(self.days.item(row)), prices.item(row))

    def extreme(self, side: float) -> tuple[Fixing, ...]:
        """The highest (`side` 1) or the lowest price, as a tuple of one fixing. Empty if there are no prices."""
        prices = self.highs if side > 0 else self.lows
        rows = np.argsort(-side * prices, kind="stable")[:1].tolist()
        return tuple(Fixing(date.fromordinal(self.days.item(row)), prices.item(row)) for row in rows)

    def warnings(self, lower: float, upper: float) -> tuple[Notice, ...]:
        """The warnings for a contract that no price in the period has taken to `lower` or `upper`."""
        beyond = [tick for tick in self.outside if not lower < tick.price < upper]
        if beyond:
            tick = beyond[0]
            detail = (
                f"the tick of {tick.price:.6g} at {tick.time.isoformat()} is outside the monitoring period, and does "
                "not count. Only a day's extremes are kept, so a lesser one inside the period may have been missed"
            )
            return (*self.notices, Notice("partial_day", detail))
        return self.notices


def ranges_over(period: Period, market: Market, must_reach_back: bool = True) -> PriceRanges:
    """The lows and highs so far of a period that has opened.

    A history that does not reach back to the period's start is an error if `must_reach_back`, and otherwise a warning.
    """
    history, timeline = market.history.known_at(period.last), market.carry.timeline
    first, last = period.first.expiry_date, period.last.expiry_date
    opens, closes = period.instants(timeline)
    opens_now = opens is not None and period.first.time == 0  # today's row is then of the time before it
    rows = history.between(first + timedelta(days=1) if opens_now else first, last)
    of_those_days = [tick for tick in history.prints if first <= tick.day <= last]
    prints = [tick for tick in of_those_days if tick.is_within(opens, closes)]
    notices = gap_warnings(period, rows, of_those_days, timeline, must_reach_back)
    followed = {tick.day.toordinal() for tick in of_those_days if isinstance(tick.time, datetime)}
    known_by_one_price = {tick.day.toordinal() for tick in prints}.union(rows.days.tolist()) - followed
    if not rows.has_ranges and min(known_by_one_price, default=np.inf) < timeline.today.toordinal():
        notices = (_CLOSES_ONLY, *notices)
    days = np.array([*rows.days.tolist(), *(tick.day.toordinal() for tick in prints)], np.int64)
    prices = [tick.price for tick in prints]
    order = days.argsort(kind="stable")
    lows, highs = np.append(rows.lows, prices), np.append(rows.highs, prices)
    return PriceRanges(days[order], lows[order], highs[order], notices, _masking(period, of_those_days, prints))


def gap_warnings(
    period: Period, rows: History, prints: list[Print], timeline: Timeline, must_reach_back: bool
) -> tuple[Notice, ...]:
    """Warn of the first monitored day before today that has neither a history row nor a tick.

    Without a calendar, only a gap longer than any market closure counts. A gap at the start is an error if
    `must_reach_back`.
    """
    first, calendar = period.first.expiry_date, timeline.settlement.trading
    end = min(period.last.expiry_date + timedelta(days=1), timeline.today)
    if end <= first:
        return ()
    days = np.union1d(rows.days, np.array([tick.day.toordinal() for tick in prints], np.int64))
    edges = np.r_[first.toordinal() - 1, days, end.toordinal()]
    is_gap = np.diff(edges) > LONGEST_CLOSURE
    first_weekday = Calendar.of(()).following(first)
    is_gap[0] |= not rows.days.size and first_weekday < end and edges[1] > first_weekday.toordinal()
    if is_gap[0] and must_reach_back:
        raise Invalid(f"{first} has passed, and the snapshot's history has no close for it")
    missing = [date.fromordinal(edges.item(row) + 1) for row in np.flatnonzero(is_gap)[:1].tolist()]
    if calendar.closes_regularly and not missing:
        seen = set(days.tolist())
        missing = [day for day in open_days(calendar, first, end - timedelta(days=1)) if day.toordinal() not in seen]
    return tuple(map(history_gap, missing[:1]))


def history_gap(day: date) -> Notice:
    """The warning for monitored days that the history lacks."""
    return Notice(
        "history_gap", f"the history lacks monitored days, from {day}; they are taken to have changed nothing"
    )


def _masking(period: Period, of_those_days: list[Print], inside: list[Print]) -> tuple[Print, ...]:
    """The prints outside the period that belong to a stretch of the day in which it opened or closed."""
    counted = set(inside)
    periods = {tick.period for tick in inside}
    outside = [tick for tick in of_those_days if tick not in counted]
    before_opening = [tick for tick in outside if tick.is_within(None, period.first.timestamp)]
    if period.first.timestamp and before_opening:
        periods.add(before_opening[-1].period)
    return tuple(tick for tick in outside if tick.period in periods)
