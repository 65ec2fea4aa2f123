"""The hour at which the FX market moves on to its next trade date."""

from calendar import FRIDAY
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from engine.dates.us_close import NEW_YORK


@dataclass(frozen=True)
class Roll:
    """When a market's day starts: `offset_hours` after midnight in `zone`."""

    zone: str
    offset_hours: int

    def day(self, moment: datetime) -> date:
        """The market's day at this instant, which may be a Saturday or a Sunday."""
        return (moment.astimezone(ZoneInfo(self.zone)) - timedelta(hours=self.offset_hours)).date()

    def trade_date(self, moment: datetime) -> date:
        """The trade date at this instant. Friday lasts until Monday starts."""
        day = self.day(moment)
        return day - timedelta(days=max(day.weekday() - FRIDAY, 0))


_FIVE_IN_NEW_YORK = Roll(NEW_YORK, -7)
_SEVEN_IN_AUCKLAND = Roll("Pacific/Auckland", 7)


def roll_of(currencies: tuple[str, ...]) -> Roll:
    """A currency pair's roll: 07:00 in Auckland for NZDUSD, and 17:00 in New York for the rest."""
    return _SEVEN_IN_AUCKLAND if set(currencies) == {"NZD", "USD"} else _FIVE_IN_NEW_YORK


def usual_cut(day: date) -> datetime:
    """The usual FX expiry time on `day`: 10:00 in New York."""
    return datetime.combine(day, time(10), ZoneInfo(NEW_YORK))
