"""Parses dates, times and tenors as people type them."""

import re
import warnings
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from dateutil import parser

from engine.dates.tenors import Tenor

Order = Literal["dmy", "mdy"]

NEW_YORK = ZoneInfo("America/New_York")
_ZONES: dict[str, tzinfo] = {
    **dict.fromkeys(("ET", "EST", "EDT"), NEW_YORK),
    **dict.fromkeys(("CT", "CST", "CDT"), ZoneInfo("America/Chicago")),
    **dict.fromkeys(("CET", "CEST"), ZoneInfo("Europe/Berlin")),
    **dict.fromkeys(("UTC", "GMT", "Z"), UTC),
    **dict.fromkeys(("PT", "PST", "PDT"), ZoneInfo("America/Los_Angeles")),
    "HKT": ZoneInfo("Asia/Hong_Kong"),
    "BST": ZoneInfo("Europe/London"),
    "IST": ZoneInfo("Asia/Kolkata"),
    "JST": ZoneInfo("Asia/Tokyo"),
}
_ISO = re.compile(
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?:Z|[+-][0-9:]{5})?)?"
)
_NUMERIC = re.compile(r"([0-9]{1,2})([/._-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]{{0,6}}\.?"
_MONTH_AND_YEAR = re.compile(rf"({_MONTH})[ '/-]{{0,2}}(?:20)?([0-9]{{2}})", re.IGNORECASE)
_TENOR_WORDS = re.compile(r"([0-9]+) ?(?:([DWMY])(?:AYS?|EEKS?|KS?|O|OS|ONTHS?|THS?|EARS?|RS?)?)")
_SERIES_MARK = re.compile(r" ?\((?:[WMQ]|WEEKLY|MONTHLY)\)$")
_FRIDAY = 4
_DAY = rf"""(?<![0-9])(?:
    (?:19|20)[0-9]{{2}}(?P<mark>[/._-]?)[01][0-9](?P=mark)[0-3][0-9]
  | [0-9]{{1,2}}[/._-][0-9]{{1,2}}[/._-](?:19|20)[0-9]{{2}}
  | [0-9]{{1,2}}(?P<short>[/_])[0-9]{{1,2}}(?P=short)[0-9]{{2}}
  | [0-9]{{1,2}}[ -]?{_MONTH}[ ,-]{{0,2}}(?:[0-9]{{4}}|[0-9]{{2}})
  | {_MONTH}[ -][0-9]{{1,2}}(?:st|nd|rd|th)?,?[ -]{{1,2}}(?:[0-9]{{4}}|'[0-9]{{2}})
)(?![0-9])"""
_CLOCK = rf"""(?:
    (?:T|[ ,@]{{1,4}}|[ ]at[ ]) [0-9]{{1,2}}:[0-9]{{2}} (?::[0-9.]{{2,9}})? (?:[ ]?[ap]m)?
    (?:[ ]?(?:{"|".join(_ZONES)})\b|[+-][0-9:]{{4,5}})?
)?"""
_IN_TEXT = re.compile(_DAY + _CLOCK, re.IGNORECASE | re.VERBOSE)


class AmbiguousDate(ValueError):
    """Raised when a date's day and month could be either way round."""


def evident_order(cells: Iterable[str]) -> Order | None:
    """The day-month order of the first date that can be read only one way. Dots mean that the day is first."""
    for text in cells:
        if match := _NUMERIC.match(text):
            if int(match[3]) > 12:
                return "mdy"
            if int(match[1]) > 12 or match[2] == ".":
                return "dmy"
    return None


def moment(text: str, order: Order | None) -> date:
    """Parse a date, or a datetime if a time other than a bare midnight is given. Raises ValueError for other text."""
    text = text[:80].strip("'=\"").upper().replace("@", " ").replace("_", "-")
    text = _SERIES_MARK.sub("", text)
    text = text[:8] if re.fullmatch(r"[0-9]{8}\.0+", text) else text
    if re.fullmatch(r"[0-9]{5}(\.[0-9]+)?", text):  # a spreadsheet's serial number
        when = datetime(1899, 12, 30) + timedelta(seconds=round(float(text) * 86_400))
    elif re.fullmatch(r"[0-9]{10}(?:[0-9]{3}){0,3}|[0-9]{10}\.[0-9]+", text):  # Unix seconds, or parts of them
        when = datetime.fromtimestamp(int(text[:10]), UTC)
        when = when.replace(tzinfo=None) if when.time() == time() else when
    elif _ISO.fullmatch(text):
        when = datetime.fromisoformat(text)
    else:
        when = _parsed(_in_iso_order(text, order))
    if not 1950 <= when.year <= 2200:
        raise ValueError(text)
    return when.date() if when.time() == time() and when.utcoffset() in (None, timedelta(0)) else when


def _in_iso_order(text: str, order: Order | None) -> str:
    match = _NUMERIC.match(text)
    if match is None:
        return text
    first, second, year = int(match[1]), int(match[3]), int(match[4])
    if order is None and first != second:
        raise AmbiguousDate(text)
    day, month = (first, second) if order == "dmy" else (second, first)
    if year <= 99:
        year += 1900 if year > 79 else 2000
    return date(year, month, day).isoformat() + text[match.end() :]


def _parsed(text: str) -> datetime:
    """Parse free-form text against two different defaults, to be sure that year, month and day were all given."""
    day_first = bool(re.match(rf"[0-9]{{1,2}}[ -]?{_MONTH}", text, re.IGNORECASE))
    text = re.sub(rf"^([0-9]{{1,2}})({_MONTH})([0-9])", r"\1-\2-\3", text, flags=re.IGNORECASE)

    def zone(name: str | None, offset: int | None) -> tzinfo | int | None:
        if offset is None and name and name not in _ZONES:
            raise ValueError(name)
        return _ZONES[name] if offset is None and name else offset

    try:
        with warnings.catch_warnings(action="ignore"):
            one, other = (
                parser.parse(text, default=default, dayfirst=day_first, tzinfos=zone)
                for default in (datetime(2001, 1, 1), datetime(2002, 3, 9))
            )
        if one != other or re.fullmatch(r"[0-9]{6}", text):
            raise ValueError(text)
    except (ArithmeticError, TypeError) as error:
        raise ValueError(text) from error
    return one


def dates_in(text: str) -> list[str]:
    """The substrings that look like dates, with any time of day, in a text such as a title or a file's name."""
    return [match[0] for match in _IN_TEXT.finditer(text[:500])]


def day_of(when: date) -> date:
    """The calendar date of a date or a datetime."""
    return when.date() if isinstance(when, datetime) else when


def in_zone(when: date, zone: tzinfo) -> date:
    """Give a naive datetime this time zone. Anything else is returned unchanged."""
    return when.replace(tzinfo=zone) if isinstance(when, datetime) and when.tzinfo is None else when


def tenor(text: str) -> Tenor | None:
    """Parse a tenor such as "3M" or "3 months"; None if the text is not one."""
    match = _TENOR_WORDS.fullmatch(text[:20].upper())
    return Tenor.parse(match[1] + match[2] if match else text[:20])


def third_friday(text: str) -> date | None:
    """The third Friday, the usual expiry, of a month written like Mar-24; None for other text."""
    match = _MONTH_AND_YEAR.fullmatch(text[:20])
    if match is None:
        return None
    earliest = date(2000 + int(match[2]), MONTHS.index(match[1][:3].lower()) + 1, 15)
    return earliest + timedelta(days=(_FRIDAY - earliest.weekday()) % 7)


def may_lack_year(text: str) -> bool:
    """Whether a text such as "Apr 17" could be a day with no year."""
    return bool(re.fullmatch(rf"{_MONTH} (?:[0-2]?[0-9]|3[01])", text[:20], re.IGNORECASE))


def years_to(when: date | Tenor | float, as_of: date) -> float:
    """Approximate years (ACT/365) from `as_of` to `when`: close enough to sort expiries and to check vols."""
    if isinstance(when, Tenor):
        when = when.after(day_of(as_of))
    if isinstance(when, datetime) and isinstance(as_of, datetime):
        return (in_zone(when, UTC) - in_zone(as_of, UTC)).total_seconds() / (365 * 86_400)
    return (day_of(when) - day_of(as_of)).days / 365 if isinstance(when, date) else when


def is_numeric(text: str) -> bool:
    """Whether a text starts with an all-numeric date such as 3/4/26."""
    return bool(_NUMERIC.match(text))
