"""A snapshot's date rules."""

import re
from datetime import date, datetime, time
from itertools import pairwise
from typing import Annotated, Literal, get_args
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from app import limits
from app.schemas.common import Input, Moment, between
from engine.dates.calendars import Calendar
from engine.dates.clock import DayWeights, Event
from engine.dates.closures import NAMES
from engine.dates.settlement import Settlement
from engine.dates.timeline import Timeline

_CUT = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9]) ([A-Za-z][A-Za-z0-9_+/-]{0,60})")
_PLAIN_CALENDARS = ("none", "weekends", "fx")
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_WEEK = get_args(Weekday)
_HEAVIEST_DAY = 1000.0  # a move of thirty ordinary days
Weight = Annotated[float, Field(ge=0, le=_HEAVIEST_DAY)]


class EventIn(Input):
    """A date with its own variance weight, such as an earnings release."""

    date: Moment
    """The first date whose options include the event."""
    weight: Weight
    """The variance weight, in place of that day's usual one."""

    @field_validator("date")
    @classmethod
    def _whole_day(cls, day: Moment) -> Moment:
        if isinstance(day, datetime):
            raise ValueError("an event is on a date, not at a timestamp")
        return day


class DayWeightsIn(Input):
    """How much variance each day carries, against 1 for an ordinary day."""

    weekend: Weight = 1.0
    holiday: Weight = 1.0
    events: Annotated[list[EventIn], between(0, limits.PILLARS)] = []

    @field_validator("events")
    @classmethod
    def _one_a_day(cls, events: list[EventIn]) -> list[EventIn]:
        events = sorted(events, key=lambda event: event.date)
        for earlier, later in pairwise(events):
            if earlier.date == later.date:
                raise ValueError(f"two events fall on {later.date}; give that day one weight")
        return events

    def to_engine(self) -> DayWeights | None:
        """The engine's day weights, or None if these are the defaults."""
        weights = DayWeights(
            self.weekend, self.holiday, tuple(Event(event.date, event.weight) for event in self.events)
        )
        return None if weights == DayWeights() else weights


class DatesIn(Input):
    """A snapshot's calendar, settlement lag, expiry time and day weights."""

    calendar: str = Field("none", max_length=20, examples=["fx", "TARGET"])
    """`none` (every day is open), `weekends`, `fx` (from the pair in `underlying`), a currency, or an exchange."""
    settlement_days: int | None = Field(None, ge=0, le=30)
    """Business days from expiry to delivery. Default: 0, or the pair's own under `fx`."""
    expiry_time: str | None = Field(None, examples=["16:00 America/New_York"])
    """The time and zone at which options expire on a date, where `as_of` is a timestamp."""
    extra_holidays: Annotated[list[Moment], between(0, limits.PILLARS)] = []
    weekend: Annotated[list[Weekday], between(0, len(_WEEK))] | None = Field(None, examples=[["fri", "sat"]])
    """The weekend days, in place of the calendar's own. Under `fx`, the dollar keeps Saturday and Sunday."""
    day_weights: DayWeightsIn = DayWeightsIn()
    """Weights that share out the variance between quoted expiries. Rates keep calendar time."""

    @field_validator("calendar")
    @classmethod
    def _known_calendar(cls, name: str) -> str:
        if name.lower() not in _PLAIN_CALENDARS and name.upper() not in NAMES:
            raise ValueError(f"there is no calendar {name!r}; known: {', '.join((*_PLAIN_CALENDARS, *NAMES))}")
        return name.lower() if name.lower() in _PLAIN_CALENDARS else name.upper()

    @field_validator("expiry_time")
    @classmethod
    def _known_cut(cls, text: str | None) -> str | None:
        if text is None:
            return None
        if not (match := _CUT.fullmatch(text)):
            raise ValueError('give a time and a zone, such as "16:00 America/New_York"')
        try:
            ZoneInfo(match[3])
        except (KeyError, ValueError, OSError):
            raise ValueError(f"there is no time zone {match[3]!r}") from None
        return f"{match[1]:0>2}:{match[2]} {match[3]}"

    @field_validator("extra_holidays")
    @classmethod
    def _whole_days(cls, days: list[date]) -> list[date]:
        if any(isinstance(day, datetime) for day in days):
            raise ValueError("holidays are dates, not timestamps")
        return sorted(set(days))

    @field_validator("weekend")
    @classmethod
    def _in_order(cls, days: list[Weekday] | None) -> list[Weekday] | None:
        return None if days is None else sorted(set(days), key=_WEEK.index)

    def to_engine(self, underlying: str, as_of: date) -> Timeline:
        """The engine's timeline from `as_of` under these rules."""
        settlement = self._settlement(underlying)
        if self.expiry_time is None:
            return Timeline(as_of, settlement)
        clock, zone = self.expiry_time.split()
        return Timeline(as_of, settlement, time.fromisoformat(clock), zone)

    def _settlement(self, underlying: str) -> Settlement:
        extra = tuple(self.extra_holidays)
        weekend = None if self.weekend is None else tuple(map(_WEEK.index, self.weekend))
        if self.calendar == "fx":
            return Settlement.for_pair(underlying, self.settlement_days, extra, weekend)
        if self.calendar == "none":
            calendar = Calendar(weekend=weekend or (), extra=extra)
        else:
            names = () if self.calendar == "weekends" else (self.calendar,)
            calendar = Calendar.of(names, weekend, extra)
        return Settlement.on(calendar, self.settlement_days or 0)
