"""A snapshot's date rules."""

import re
from datetime import date, datetime, time
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from app import limits
from app.schemas.common import Input, Moment, between
from engine.dates.calendars import NAMES, Calendar
from engine.dates.settlement import Settlement
from engine.dates.timeline import Timeline
from engine.errors import at

_CUT = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9]) ([A-Za-z][A-Za-z0-9_+/-]{0,60})")
_PLAIN_CALENDARS = ("none", "weekends", "fx")


class DatesIn(Input):
    calendar: str = Field("none", max_length=20, examples=["fx", "TARGET"])
    """`none` (every day is open), `weekends`, `fx` (from the pair in `underlying`), a currency, or an exchange."""
    settlement_days: int | None = Field(None, ge=0, le=30)
    """Business days from expiry to delivery. Default: 0, or the pair's own under `fx`."""
    expiry_time: str | None = Field(None, examples=["16:00 America/New_York"])
    """When a date expires, where `as_of` is a timestamp."""
    extra_holidays: Annotated[list[Moment], between(0, limits.PILLARS)] = []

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

    def to_engine(self, underlying: str, as_of: date) -> Timeline:
        extra = tuple(self.extra_holidays)
        if self.calendar == "fx":
            with at("underlying"):
                settlement = Settlement.for_pair(underlying, self.settlement_days, extra)
        else:
            names = () if self.calendar in _PLAIN_CALENDARS else (self.calendar,)
            settlement = Settlement.on(Calendar(names, self.calendar != "none", extra), self.settlement_days or 0)
        if self.expiry_time is None:
            return Timeline(as_of, settlement)
        clock, zone = self.expiry_time.split()
        return Timeline(as_of, settlement, time.fromisoformat(clock), zone)
