"""Year fractions for accruals."""

from datetime import date
from typing import Literal

DayCount = Literal["ACT/360", "ACT/365", "30/360", "30E/360"]


def year_fraction(start: date, end: date, day_count: DayCount) -> float:
    """The accrual from `start` to `end`, in years, under a day count."""
    if day_count.startswith("ACT"):
        return (end - start).days / int(day_count[-3:])
    first = min(start.day, 30)
    last = min(end.day, 30) if day_count == "30E/360" or first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360
