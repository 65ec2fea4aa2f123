"""Times as users write them, resolved to years from the valuation time."""

import math
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import TypeGuard
from zoneinfo import ZoneInfo

from engine import limits
from engine.dates.calendars import Calendar
from engine.dates.roll import Roll, usual_cut
from engine.dates.settlement import Settlement
from engine.dates.tenors import Tenor
from engine.dates.us_close import NEW_YORK, us_closing_time
from engine.errors import Invalid, Limit, OutOfRange

When = float | date | datetime | Tenor
_YEAR = 365 * 86_400


@dataclass(frozen=True, slots=True)
class Expiry:
    """A resolved expiry: `time` is vol time, to expiry, and `delivery` is rate time, to payment. In ACT/365 years."""

    time: float
    delivery: float
    expiry_date: date
    delivery_date: date
    tenor: Tenor | None = field(default=None, compare=False)
    timestamp: datetime | None = field(default=None, compare=False)
    """The instant, if it was given as one."""

    @property
    def moment(self) -> date:
        """The timestamp or else the date: what stays the same as `as_of` advances."""
        return self.timestamp or self.expiry_date

    def aged(self, years: float) -> "Expiry":
        """The same expiry, seen `years` later."""
        return replace(self, time=self.time - years, delivery=self.delivery - years)

    def __str__(self) -> str:
        return f"{f'{self.tenor}, ' if self.tenor else ''}{self.expiry_date} ({self.time:.6g} years)"


@dataclass(frozen=True)
class Timeline:
    """The valuation time and the rules that turn dates, timestamps and tenors into years.

    With a date as `as_of`, time runs in whole days. With a timestamp, a date means `cut` in `zone` on that day, or the
    time of day of `as_of` where there is no cut.

    For a currency pair at a timestamp, `today` is the trade date, which the roll moves. Vol time still
    runs from `as_of`, and rate time runs in whole days from the trade date.
    """

    as_of: date | datetime
    settlement: Settlement = field(default_factory=lambda: Settlement.on(Calendar()))
    cut: time | None = None
    zone: str | None = None

    @cached_property
    def today(self) -> date:
        """The trade date of `as_of`."""
        return self._trade_date(self.as_of)

    @cached_property
    def spot_date(self) -> date:
        """The date on which a trade done today settles."""
        return self.settlement.spot_date(self.today)

    @cached_property
    def spot_time(self) -> float:
        """The time from today to the spot date, in years."""
        return self.years(self.spot_date)

    def years(self, day: date) -> float:
        """The whole days from today to `day`, in ACT/365 years."""
        return (day - self.today).days / 365

    def expiry(self, when: When) -> Expiry:
        """Resolve years, a date, a timestamp or a tenor to an expiry. Refuses one that is past or too far away."""
        delivery = tenor = None
        if isinstance(when, Tenor):
            tenor, (when, delivery) = when, self.settlement.option_dates(self.today, when)
        years = self.time_to(when) if isinstance(when, date) else float(when)
        self._require_in_range(when, years)
        moment = when if isinstance(when, date) else self._after(years)
        day, timestamp = self.day(moment), _timestamp(when)
        if self._roll is None:
            delivery = delivery or self.settlement.spot_date(day)
            return Expiry(years, years + (delivery - day).days / 365, day, delivery, tenor, timestamp)
        # Exercise is a spot deal, and one struck after the roll has the new trade date.
        delivery = delivery or self.settlement.spot_date(max(self._trade_date(moment), self.today))
        return Expiry(years, self.years(delivery), day, delivery, tenor, timestamp)

    def passed(self, when: date) -> Expiry:
        """An expiry or a fixing before `as_of`. Its time is negative, and so is its delivery if that is over."""
        day = self.day(when)
        delivery = self.settlement.spot_date(day)
        return Expiry(self.time_to(when), self.years(delivery), day, delivery, timestamp=_timestamp(when))

    def has_gone_ex(self, when: When) -> bool:
        """Whether an ex-date has been reached. A price is ex dividend from the start of its ex-date."""
        return self.has_reached(when) if isinstance(when, date) else when == 0

    def has_reached(self, moment: date) -> bool:
        """Whether a timestamp has come, or a date has begun."""
        return moment <= self.today if _is_bare_date(moment) else self.time_to(moment) <= 0

    def ex_date(self, when: When) -> Expiry:
        """Resolve an ex-date. If `as_of` is a timestamp, a date or a tenor means the start of that day."""
        resolved = self.expiry(when)
        if isinstance(self.as_of, datetime) and (_is_bare_date(when) or isinstance(when, Tenor)):
            zone = ZoneInfo(self.zone) if self.zone else self.as_of.tzinfo
            return replace(resolved, time=max(self.time_to(datetime.combine(resolved.expiry_date, time(), zone)), 1e-9))
        return resolved

    def pillar(self, when: When) -> float:
        """The rate time of a curve's pillar; negative for a date that the trade date has left behind."""
        if self._roll and isinstance(when, Tenor):
            when, _ = self.settlement.option_dates(self.today, when)
        if self._roll and _is_bare_date(when):
            return self.years(self.curve_date(when))
        return self.expiry(when).time

    def curve_date(self, moment: date) -> date:
        """The day of a pillar or a payment. No cut applies, so the day of `as_of` has not passed."""
        day = self.day(moment)
        self._require_in_range(moment, 0.0 if self.rolled_onto(day) else self.years(day))
        return day

    def rolled_onto(self, when: When) -> bool:
        """Whether this is the trade date, or the day before it on which `as_of` still falls by the clock."""
        return self._roll is not None and _is_bare_date(when) and min(self._clock_day, self.today) <= when <= self.today

    def day(self, moment: date) -> date:
        """The day to which a date or a timestamp belongs."""
        if self._roll and isinstance(moment, datetime):
            return self._roll.day(_with_offset(moment))
        return self._local_day(moment)

    def time_to(self, moment: date) -> float:
        """The time from `as_of` to `moment` in years, negative if it has passed."""
        if not isinstance(self.as_of, datetime):
            return self.years(self.day(moment))
        if (instant := self.instant(moment)) is None:
            return self._time_without_cut(moment)
        return (instant.astimezone(UTC) - self.as_of.astimezone(UTC)).total_seconds() / _YEAR

    def instant(self, moment: date) -> datetime | None:
        """The timestamp that a date or a timestamp stands for. None where it stands for a whole day."""
        if not isinstance(self.as_of, datetime):
            return None
        if isinstance(moment, datetime):
            return moment
        return self.cut_on(moment)

    def cut_on(self, day: date) -> datetime | None:
        """The instant at which options expire on a day. None if the timeline has no cut."""
        if self.cut is None:
            return None
        is_us_exchange = self.zone == NEW_YORK and not self.settlement.fx
        cut = us_closing_time(day, self.cut) if is_us_exchange else self.cut
        return datetime.combine(day, cut, ZoneInfo(self.zone or "UTC"))

    @cached_property
    def _roll(self) -> Roll | None:
        """The FX roll, if one applies. A date as `as_of` is the trade date already."""
        return self.settlement.roll if isinstance(self.as_of, datetime) else None

    @cached_property
    def _clock_day(self) -> date:
        return self._local_day(self.as_of)

    def _time_without_cut(self, day: date) -> float:
        """Years to `day`, in whole days. A roll before midnight expires neither the day it ends nor the next."""
        current = self.day(self.as_of)
        if self._clock_day < day == current:
            return self.time_to(usual_cut(day))
        if self._clock_day <= day < current:
            return 0.0
        return (day - current).days / 365

    def _trade_date(self, moment: date) -> date:
        if self._roll and isinstance(moment, datetime):
            return self._roll.trade_date(_with_offset(moment))
        return self._local_day(moment)

    def _local_day(self, moment: date) -> date:
        if not isinstance(moment, datetime):
            return moment
        if self.zone:
            return _with_offset(moment).astimezone(ZoneInfo(self.zone)).date()
        return _with_offset(moment).date()

    def _after(self, years: float) -> date:
        if isinstance(self.as_of, datetime):
            return self.as_of + timedelta(seconds=round(years * _YEAR))
        return self.as_of + timedelta(days=math.floor(years * 365 + 0.5))

    def _require_in_range(self, when: float | date, years: float) -> None:
        if years < 0:
            raise OutOfRange(f"{_show(when)} is before as_of, {_show(self.as_of)}")
        if not years <= limits.YEARS + 0.1:
            raise Limit(f"{_show(when)} is more than the limit of {limits.YEARS:g} years after as_of")


def day_of(moment: date) -> date:
    """A date, or the date of a timestamp on its own clock. `Timeline.day` gives a market's day."""
    return moment.date() if isinstance(moment, datetime) else moment


def time_order(moment: date) -> float:
    """A key that sorts dates and timestamps together. A date stands for the start of its day in UTC."""
    if isinstance(moment, datetime):
        return moment.timestamp()
    return datetime.combine(moment, time(), UTC).timestamp()


def _is_bare_date(when: When) -> TypeGuard[date]:
    return isinstance(when, date) and not isinstance(when, datetime)


def _timestamp(when: When) -> datetime | None:
    return when if isinstance(when, datetime) else None


def _with_offset(moment: datetime) -> datetime:
    if moment.tzinfo is None:
        raise Invalid(f"the timestamp {_show(moment)} needs a UTC offset")
    return moment


def _show(when: float | date) -> str:
    return when.isoformat() if isinstance(when, date) else f"{when:g} years"
