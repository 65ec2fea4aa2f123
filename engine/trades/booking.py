"""Booking a trade: its tenors, deltas and counts become dates and strikes, so that it is the same trade every day."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any

from engine import limits
from engine.dates.frequencies import Frequency
from engine.dates.tenors import Tenor
from engine.dates.timeline import When, day_of
from engine.errors import Invalid, Limit, at
from engine.instruments.scripts.text import Event
from engine.market import Market
from engine.trades.fixings import VarianceSwapTrade
from engine.trades.schedules import has_passed, resolve_date
from engine.trades.script_dates import open_days_for
from engine.trades.scripts import ScriptedTrade
from engine.trades.strikes import ByDelta, Strike, resolve_strike
from engine.trades.trade import Trade

_YEAR_SECONDS = 365 * 86_400
_TIMES = ("expiry", "start")
_SCHEDULES = (
    *("exercise_dates", "monitoring", "window", "fixings", "periods", "funding_dates"),
    *("dates", "call_dates", "knock_in_dates"),
)


class Booking:
    """Books the trades of one underlying. `fetch` gives its market, and is called only if a trade needs it."""

    def __init__(self, fetch: Callable[[], Market]) -> None:
        self._fetch = fetch
        self._spelt_dates = 0
        self._strikes: dict[tuple[str, Strike], float] = {}

    @cached_property
    def market(self) -> Market:
        """The market on which the trades are booked."""
        return self._fetch()

    def spelt_out(self, trade: Trade) -> dict[str, Any]:
        """The explicit dates and strikes that replace the trade's relative terms, by field name."""
        given, terms = vars(trade), dict[str, Any]()
        for name in _TIMES:
            if isinstance(given.get(name), float | Tenor):
                with at(name):
                    terms[name] = self._day(given[name])
        expiry: Any = terms.get("expiry", given.get("expiry"))
        is_script = isinstance(trade, ScriptedTrade)
        for name in _SCHEDULES:
            if isinstance(given.get(name), list | tuple) or (is_script and isinstance(given.get(name), int | str)):
                with at(name):
                    terms[name] = self._days(given[name], expiry, only_monitors=name == "knock_in_dates")
        if "events" in given:
            terms["events"] = [self._event(index, event, expiry) for index, event in enumerate(given["events"])]
        if isinstance(given.get("strike"), str | ByDelta):
            terms["strike"] = self._strike(given["strike"], expiry)
            terms["strike"] *= trade.split_ratio(self.market)  # an earlier trade's terms are in the shares of its day
        if "start" in given and given["start"] is None and trade.runs_from_today(lambda: self.market):
            with at("start"):
                terms["start"] = self._start(trade, expiry)
        return terms

    def _day(self, when: When) -> date:
        """The nearest day to `when` on which the market is open. Only a time within today stays a timestamp."""
        if isinstance(when, date):
            return when
        timeline, day = self.market.carry.timeline, self.market.expiry(when).expiry_date
        if isinstance(when, float) and isinstance(timeline.as_of, datetime) and day <= timeline.today:
            return timeline.as_of + timedelta(seconds=round(when * _YEAR_SECONDS)) if when else day
        if isinstance(when, Tenor) or day <= timeline.today:
            return day
        calendar = timeline.settlement.trading
        before, after = calendar.preceding(day), calendar.following(day)
        return before if before > timeline.today and day - before <= after - day else after

    def _days(
        self, times: Sequence[When] | int | Frequency, expiry: date | None, only_monitors: bool = False
    ) -> list[date]:
        """A schedule as a list of dates. A script has no start, so its counts and frequencies are written out too."""
        if isinstance(times, int | str):
            if open_days := open_days_for(times, expiry, self.market, only_monitors):
                self._count(len(open_days))
                return list(map(self._day, open_days))
            if expiry is None or has_passed(expiry, self.market) or isinstance(times, str):
                raise Invalid("a count runs from today to an expiry after it; give that, or list the dates")
            return self._spread(times, expiry)
        days = []
        for index, when in enumerate(times):
            with at(index):
                days.append(self._day(when))
        for index, (earlier, later) in enumerate(pairwise(days), 1):
            if earlier == later and times[index] != times[index - 1]:
                raise Invalid(f"falls on {later}, as the time before it does; a book keeps whole days", index)
        return days

    def _count(self, dates: int) -> None:
        """Count dates against the limit. A frequency's dates are known only once a market gives its calendar."""
        self._spelt_dates += dates
        if self._spelt_dates > limits.BOOKED_DATES:
            raise Limit(f"the scripts' frequencies come to more than the limit of {limits.BOOKED_DATES} dates")

    def _spread(self, count: int, expiry: date) -> list[date]:
        """`count` dates up to `expiry`, evenly spaced in time, or over the open days if two would share a day."""
        end, timeline = self.market.expiry(expiry), self.market.carry.timeline
        days = [self._day(end.time * index / count) for index in range(1, count)]
        whole_days = [timeline.today, *map(timeline.day, days), end.expiry_date]
        if count == 1 or all(earlier < later for earlier, later in pairwise(whole_days)):
            return [*days, expiry]
        between = (
            timeline.today + timedelta(days=offset) for offset in range(1, (end.expiry_date - timeline.today).days)
        )
        open_days = list(filter(timeline.settlement.trading.is_open, between))
        if count > (most := len(open_days) + 1):
            raise Invalid(f"{count} dates are more than the {most} open days up to expiry; a book keeps whole days")
        return [*(open_days[round(most * index / count) - 1] for index in range(1, count)), expiry]

    def _event(self, index: int, event: Event, expiry: date | None) -> Event:
        with at("events", index, "dates"):
            dates = None if event.dates is None else self._days(event.dates, expiry)
        with at("events", index, "paid"):
            paid = None if event.paid is None else list(map(self._payment_day, event.paid))
        return replace(event, dates=dates, paid=paid)

    def _payment_day(self, when: When) -> date:
        return self.market.expiry(when).delivery_date if isinstance(when, Tenor) else self._day(when)

    def _strike(self, strike: Strike, expiry: date) -> float:
        key = str(expiry), strike
        if key not in self._strikes:
            with at("strike"):
                market = self.market
            with at("expiry"):
                resolved = resolve_date(expiry, market)
            self._strikes[key] = float(resolve_strike(strike, market, resolved))
        return self._strikes[key]

    def _start(self, trade: Trade, expiry: date) -> date:
        """The start to record: the day of the deal, or else today.

        Continuous monitoring starts at the deal's own time, or at `as_of` itself on a day that has a cut or ticks.
        """
        terms = vars(trade)
        is_continuous = "continuous" in (terms.get("monitoring"), terms.get("fixings"))
        sees_every_price = is_continuous and not isinstance(trade, VarianceSwapTrade)
        if trade.dealt:
            return trade.dealt if sees_every_price else day_of(trade.dealt)
        if has_passed(expiry, self.market):
            raise Invalid("is needed, since the contract has expired")
        timeline = self.market.carry.timeline
        is_within_a_day = timeline.time_to(timeline.today) or self.market.history.prints
        return timeline.as_of if sees_every_price and is_within_a_day else timeline.today
