"""The days of a daily, weekly or monthly schedule on a business-day calendar."""

from datetime import date, timedelta
from functools import lru_cache
from itertools import count, takewhile
from typing import Literal

from engine.dates.calendars import Calendar
from engine.dates.tenors import Tenor

Frequency = Literal["daily", "weekly", "monthly"]
_SHORTEST_LAST_MONTH = timedelta(days=7)  # a shorter stub is a rolled expiry date, and not one more period


def days_between(calendar: Calendar, start: date, end: date, frequency: Frequency) -> tuple[date, ...]:
    """The schedule's open days after `start` and before `end`, in order.

    Weeks and months are counted from `start`. A closed day rolls to the next open day, or for months to the one
    before if the next is in another month (modified following).
    """
    if frequency == "daily":
        return open_days(calendar, start + timedelta(days=1), end - timedelta(days=1))
    if frequency == "weekly":
        unadjusted = (start + timedelta(weeks=weeks) for weeks in count(1))
        roll, latest = calendar.following, end
    else:
        unadjusted = (Tenor(months=months).after(start) for months in count(1))
        roll, latest = calendar.modified_following, end - _SHORTEST_LAST_MONTH
    rolled = {roll(day) for day in takewhile(lambda day: day < latest, unadjusted)}
    return tuple(sorted(day for day in rolled if start < day < end))


@lru_cache(maxsize=256)
def open_days(calendar: Calendar, first: date, last: date) -> tuple[date, ...]:
    """Every day from `first` to `last`, both included, on which the calendar is open."""
    days = map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
    return tuple(filter(calendar.is_open, days))
