"""An instrument with its tenors, deltas and counts made dates and strikes, so that it is the same trade every day."""

from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

from app.api.books import limits
from app.schemas.instruments.barriers import MonitoredIn, ReverseConvertibleIn
from app.schemas.instruments.fixings import AsianIn, CliquetIn, LookbackIn, VarianceSwapIn
from app.schemas.instruments.options import InstrumentBase, resolve_strike
from app.schemas.instruments.scripts import Scripted
from engine.dates.frequencies import Frequency
from engine.dates.tenors import Tenor
from engine.dates.timeline import When
from engine.errors import Invalid, Limit, at
from engine.market import Market
from engine.trades.schedules import has_passed, resolve_date
from engine.trades.script_dates import open_days_for

Instrument = TypeVar("Instrument", bound=InstrumentBase)
_YEAR_SECONDS = 365 * 86_400
_TIMES = ("expiry", "start")
_SCHEDULES = (
    *("exercise_dates", "monitoring", "window", "fixings", "periods", "funding_dates"),
    *("dates", "call_dates", "knock_in_dates"),
)


class Pinner:
    """For the instruments of one underlying. Its market is fetched only if one of them needs it."""

    def __init__(self, fetch: Callable[[], Market]) -> None:
        self._fetch = fetch
        self._spelt_dates = 0
        self._strikes: dict[tuple[object, ...], float] = {}

    @cached_property
    def market(self) -> Market:
        return self._fetch()

    def pinned(self, instrument: Instrument) -> Instrument:
        given, terms = instrument.__dict__, dict[str, Any]()
        for name in _TIMES:
            if isinstance(given.get(name), float | Tenor):
                with at(name):
                    terms[name] = self._day(given[name])
        expiry, is_script = terms.get("expiry", given["expiry"]), isinstance(instrument, Scripted)
        for name in _SCHEDULES:
            if isinstance(given.get(name), list) or (is_script and isinstance(given.get(name), int | str)):
                with at(name):
                    terms[name] = self._days(given[name], expiry, only_monitors=name == "knock_in_dates")
        if "events" in given:
            terms["events"] = [self._event(index, event, expiry) for index, event in enumerate(given["events"])]
        if isinstance(given.get("strike"), str | dict):
            terms["strike"] = self._strike(given["strike"], expiry)
        if "start" in given and given["start"] is None and self._runs_from_today(instrument):
            with at("start"):
                terms["start"] = self._start(instrument, expiry)
            if isinstance(instrument, MonitoredIn) and not isinstance(instrument.monitoring, list):
                terms["unseen_days"] = (
                    given["unseen_days"] if "unseen_days" in instrument.model_fields_set else "no_hit"
                )
        return instrument.model_copy(update=terms) if terms else instrument

    def _day(self, when: When) -> date:
        """The nearest on which the market is open. Only a time within today stays a timestamp."""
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
        self, times: list[When] | int | Frequency, expiry: date | None, only_monitors: bool = False
    ) -> list[date]:
        """A script has no start, so its counts and frequencies are spelt out."""
        if not isinstance(times, list):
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
        """A frequency's dates are known only once a market gives its calendar."""
        self._spelt_dates += dates
        if self._spelt_dates > limits.SCRIPT_DATES:
            raise Limit(f"the scripts' frequencies come to more than the limit of {limits.SCRIPT_DATES} dates")

    def _spread(self, count: int, expiry: date) -> list[date]:
        """Evenly in time, or over the open days where that would put two on one."""
        end, timeline = self.market.expiry(expiry), self.market.carry.timeline
        days = [self._day(end.time * index / count) for index in range(1, count)]
        bare = [timeline.today, *map(timeline.day, days), end.expiry_date]
        if count == 1 or all(earlier < later for earlier, later in pairwise(bare)):
            return [*days, expiry]
        between = (timeline.today + timedelta(days=each) for each in range(1, (end.expiry_date - timeline.today).days))
        open_days = list(filter(timeline.settlement.trading.is_open, between))
        if count > (most := len(open_days) + 1):
            raise Invalid(f"{count} dates are more than the {most} open days up to expiry; a book keeps whole days")
        return [*(open_days[round(most * index / count) - 1] for index in range(1, count)), expiry]

    def _event(self, index: int, event: dict[str, Any], expiry: date | None) -> dict[str, Any]:
        terms = {}
        if "dates" in event:
            with at("events", index, "dates"):
                terms["dates"] = self._days(event["dates"], expiry)
        if "paid" in event:
            with at("events", index, "paid"):
                terms["paid"] = list(map(self._payment_day, event["paid"]))
        return event | terms

    def _payment_day(self, when: When) -> date:
        return self.market.expiry(when).delivery_date if isinstance(when, Tenor) else self._day(when)

    def _strike(self, strike: Any, expiry: date) -> float:
        key = (str(expiry), *(strike.values() if isinstance(strike, dict) else ()))
        if key not in self._strikes:
            with at("strike"):
                market = self.market
            with at("expiry"):
                resolved = resolve_date(expiry, market)
            self._strikes[key] = float(resolve_strike(strike, market, resolved))
        return self._strikes[key]

    def _runs_from_today(self, instrument: InstrumentBase) -> bool:
        """Of one that has no `start`."""
        if isinstance(instrument, CliquetIn | ReverseConvertibleIn):
            return True
        if isinstance(instrument, MonitoredIn):
            return not (isinstance(instrument.monitoring, list) or getattr(instrument, "window", None))
        if not isinstance(instrument, AsianIn | LookbackIn | VarianceSwapIn):
            return False
        if isinstance(instrument, VarianceSwapIn) and isinstance(instrument.fixings, list):
            with at("fixings"):
                return len(instrument.fixings) == 1 or resolve_date(instrument.fixings[0], self.market).time > 0
        return not isinstance(instrument.fixings, list)

    def _start(self, instrument: InstrumentBase, expiry: date) -> date:
        """Today. Where that has a cut, or has had ticks, a continuous watch opens at `as_of` itself."""
        if has_passed(expiry, self.market):
            raise Invalid("is needed, since the contract has expired")
        timeline, terms = self.market.carry.timeline, instrument.__dict__
        is_watch = "continuous" in (terms.get("monitoring"), terms.get("fixings"))
        is_within_a_day = timeline.time_to(timeline.today) or self.market.history.prints
        if is_watch and not isinstance(instrument, VarianceSwapIn) and is_within_a_day:
            return timeline.as_of
        return timeline.today
