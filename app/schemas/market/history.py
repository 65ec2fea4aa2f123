"""A snapshot's history: past prices, official prices and dividends."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from app.schemas.common import Input, Json, Moment, Price, between
from engine import limits
from engine.dates.timeline import Timeline
from engine.errors import Invalid, at, require_length
from engine.quotes.corporate_actions import PaidDividend, Split
from engine.quotes.history import History, OfficialPrice
from engine.quotes.prints import Print

_DAYS = between(0, limits.HISTORY_DAYS)
PRINTS = between(0, 4 * limits.HISTORY_DAYS)


class OfficialPriceIn(Input):
    """An official price, such as a morning settlement or an FX cut."""

    time: Moment
    """The instant that the price is for. A date stands for that day's `dates.expiry_time`."""
    price: Price


class PaidDividendIn(Input):
    """A dividend that has gone ex."""

    ex_date: Moment
    cash: Annotated[float, Field(ge=0, le=1e15)]


class PrintIn(Input):
    """A price that a tick printed."""

    time: Moment
    price: Price
    period: Annotated[int, Field(ge=0, le=10**9)]
    """A counter that rises at each new day and expiry time. Only a period's lowest and highest prints are kept."""

    @classmethod
    def of(cls, printed: Print) -> Self:
        """The request form of the engine's print."""
        return cls(time=printed.time, price=printed.price, period=printed.period)

    def to_engine(self, timeline: Timeline) -> Print:
        """The engine's print, on this timeline's days."""
        return Print(self.time, self.price, timeline.day(self.time), self.period)


class SplitIn(Input):
    """A share split."""

    ex_date: Moment
    """The first day on which the new shares trade."""
    ratio: Annotated[float, Field(ge=1e-6, le=1e6)]
    """The new shares for each old one: 4 for four-for-one, and 0.1 for one-for-ten."""


def resolve_splits(given: Sequence[SplitIn], timeline: Timeline) -> tuple[tuple[Split, ...], tuple[Split, ...]]:
    """The splits that have gone ex, and those still to come, each in date order."""
    by_day: dict[date, Split] = {}
    for index, each in enumerate(given):
        day = timeline.day(each.ex_date)
        if day in by_day:
            raise Invalid("repeats a day", index, "ex_date")
        by_day[day] = Split(day, each.ratio)
    splits = [by_day[day] for day in sorted(by_day) if by_day[day].ratio != 1]
    gone = tuple(split for split in splits if timeline.has_reached(split.ex_date))
    return gone, tuple(splits[len(gone) :])


class HistoryIn(Input):
    """The past, as it printed: no price is adjusted for a split. Rows are one a day, in any order, up to `as_of`."""

    dates: Annotated[list[Moment], _DAYS] | None = None
    closes: Annotated[list[Price], _DAYS] | None = None
    """The closing prices, which contracts fix on."""
    highs: Annotated[list[Price], _DAYS] | None = None
    lows: Annotated[list[Price], _DAYS] | None = None
    """The daily lows. With `highs`, they are what continuous monitoring has seen. Default: the closes."""
    fixings: Annotated[list[OfficialPriceIn], _DAYS] = []
    """Official prices. A contract that expires or fixes at one's instant reads it, and not the day's close."""
    dividends: Annotated[list[PaidDividendIn], between(0, limits.DIVIDENDS)] = []
    """The dividends that have gone ex, which shares in a book have been paid."""
    prints: Annotated[list[PrintIn], PRINTS] = []
    """Prices from within days that have no row, in order of time. `follows` carries them over from ticks."""

    @classmethod
    def of(cls, history: History) -> Self:
        """The request form of a history whose prices are as they printed. It has only the fields that it needs."""
        fields: Json = {}
        if history.days.size:
            fields = {"dates": list(map(date.fromordinal, history.days.tolist())), "closes": history.closes.tolist()}
        if history.days.size and history.has_ranges:
            fields |= {"highs": history.highs.tolist(), "lows": history.lows.tolist()}
        lists: Json = {
            "fixings": [OfficialPriceIn(time=each.time, price=each.price) for each in history.official_prices],
            "dividends": [PaidDividendIn(ex_date=each.ex_date, cash=each.cash) for each in history.dividends],
            "prints": list(map(PrintIn.of, history.prints)),
        }
        return cls(**fields, **{name: items for name, items in lists.items() if items})

    @property
    def is_empty(self) -> bool:
        """Whether it says nothing."""
        return not (self.dates or self.closes or self.fixings or self.dividends or self.prints)

    def to_engine(self, timeline: Timeline) -> History:
        """The engine's history, checked and sorted by date, and not yet adjusted for any split."""
        rows = self._rows(timeline)
        if not (self.fixings or self.dividends or self.prints):
            return rows
        with at("fixings"):
            official = self._official_prices(timeline)
        with at("dividends"):
            dividends = self._dividends(timeline)
        with at("prints"):
            prints = self._prints(timeline)
        return replace(rows, official_prices=official, dividends=dividends, prints=prints)

    def _rows(self, timeline: Timeline) -> History:
        dates, given_closes = self.dates or [], self.closes or []
        columns = {"closes": given_closes, "lows": self.lows, "highs": self.highs}
        for name, column in columns.items():
            if column is not None:
                require_length(column, len(dates), "dates", name)
        closes, lows, highs = (np.array(given_closes if each is None else each, float) for each in columns.values())
        days = np.array([timeline.day(moment).toordinal() for moment in dates], np.int64)
        order = np.argsort(days, kind="stable")
        faults = {
            ("dates", f"is after as_of, {timeline.today}"): np.flatnonzero(days > timeline.today.toordinal()),
            ("dates", "repeats a day"): order[1:][np.diff(days[order]) == 0],
            ("lows", "is above that day's close"): np.flatnonzero(lows > closes),
            ("highs", "is below that day's close"): np.flatnonzero(highs < closes),
        }
        for (field, fault), rows in faults.items():
            if rows.size:
                raise Invalid(fault, field, rows.item(0))
        has_ranges = self.highs is not None or self.lows is not None
        return History(days[order], closes[order], lows[order], highs[order], has_ranges)

    def _official_prices(self, timeline: Timeline) -> tuple[OfficialPrice, ...]:
        by_time: dict[date, OfficialPrice] = {}
        for index, given in enumerate(self.fixings):
            day = timeline.day(given.time)
            if timeline.time_to(given.time) > 0:
                raise Invalid(f"is after as_of, {timeline.as_of.isoformat()}", index, "time")
            cut = timeline.cut_on(day)
            instant = given.time if isinstance(given.time, datetime) else cut
            if (instant or day) in by_time:
                raise Invalid("repeats a time", index, "time")
            by_time[instant or day] = OfficialPrice(given.time, given.price, day, instant, instant == cut)
        return tuple(by_time.values())

    def _dividends(self, timeline: Timeline) -> tuple[PaidDividend, ...]:
        cash_by_day: dict[date, float] = defaultdict(float)
        for index, given in enumerate(self.dividends):
            if not timeline.has_reached(given.ex_date):
                raise Invalid("has not gone ex; list it in the snapshot's own dividends", index, "ex_date")
            cash_by_day[timeline.day(given.ex_date)] += given.cash
        return tuple(PaidDividend(day, cash_by_day[day]) for day in sorted(cash_by_day))

    def _prints(self, timeline: Timeline) -> tuple[Print, ...]:
        prints = tuple(each.to_engine(timeline) for each in self.prints)
        for index, (earlier, later) in enumerate(pairwise(prints), 1):
            if later.day < earlier.day or later.period < earlier.period:
                raise Invalid("is out of order", index)
        if prints and not timeline.has_reached(prints[-1].time):
            raise Invalid(f"is after as_of, {timeline.as_of.isoformat()}", len(prints) - 1, "time")
        return prints
