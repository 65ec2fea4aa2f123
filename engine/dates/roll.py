"""The hour at which the FX market moves on to its next trade date."""

from calendar import FRIDAY
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from engine.dates.us_close import NEW_YORK


@dataclass(frozen=True)
class Roll:
    """A day of the market starts `offset_hours` after its midnight in `zone`."""

    zone: str
    offset_hours: int

    def day(self, moment: datetime) -> date:
        """The market's day at this instant, which may be a Saturday or a Sunday."""
        return (moment.astimezone(ZoneInfo(self.zone)) - timedelta(hours=self.offset_hours)).date()

    def trade_date(self, moment: datetime) -> date:
        """Friday lasts until Monday starts."""
        day = self.day(moment)
        return day - timedelta(days=max(day.weekday() - FRIDAY, 0))


_FIVE_IN_NEW_YORK = Roll(NEW_YORK, -7)
_SEVEN_IN_AUCKLAND = Roll("Pacific/Auckland", 7)


def roll_of(currencies: tuple[str, ...]) -> Roll:
    return _SEVEN_IN_AUCKLAND if set(currencies) == {"NZD", "USD"} else _FIVE_IN_NEW_YORK


def usual_cut(day: date) -> datetime:
    return datetime.combine(day, time(10), ZoneInfo(NEW_YORK))
