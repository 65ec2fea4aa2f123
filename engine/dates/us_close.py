"""The time of day at which US exchanges close, which is earlier on a half day."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from engine.dates.closures import us_half_days

NEW_YORK = "America/New_York"
CLOSE = time(16)
_ON_A_HALF_DAY = {CLOSE: time(13), time(16, 15): time(13, 15)}  # shares; and options on indices and some funds


def us_closing_time(day: date, usual: time = CLOSE) -> time:
    """New York time on `day` of a close that is usually at `usual`. A time that is no close stays as it is."""
    is_early = usual in _ON_A_HALF_DAY and day in us_half_days(day.year)
    return _ON_A_HALF_DAY[usual] if is_early else usual


def is_a_us_close(instant: datetime) -> bool:
    """Whether US shares, or options on indices, close at this instant."""
    local = instant.astimezone(ZoneInfo(NEW_YORK))
    return any(local.time() == us_closing_time(local.date(), usual) for usual in _ON_A_HALF_DAY)
