"""Dates and times as they are typed."""

import re
import warnings
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from dateutil import parser

Order = Literal["dmy", "mdy"]

NEW_YORK = ZoneInfo("America/New_York")
_ZONES: dict[str, tzinfo] = {
    **dict.fromkeys(("ET", "EST", "EDT"), NEW_YORK),
    **dict.fromkeys(("CT", "CST", "CDT"), ZoneInfo("America/Chicago")),
    **dict.fromkeys(("CET", "CEST"), ZoneInfo("Europe/Berlin")),
    **dict.fromkeys(("UTC", "GMT", "Z"), UTC),
    "BST": ZoneInfo("Europe/London"),
    "IST": ZoneInfo("Asia/Kolkata"),
    "JST": ZoneInfo("Asia/Tokyo"),
}
_NUMERIC = re.compile(r"([0-9]{1,2})([/.-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = rf"""(?<![0-9])(?:
    (?:19|20)[0-9]{{2}}(?P<mark>[/._-]?)[01][0-9](?P=mark)[0-3][0-9]
  | [0-9]{{1,2}}[/.-][0-9]{{1,2}}[/.-][0-9]{{4}}
  | [0-9]{{1,2}}[ -]?{_MONTH}[ ,-]{{0,2}}(?:[0-9]{{4}}|[0-9]{{2}})
  | {_MONTH}[ ][0-9]{{1,2}},?[ ]{{1,2}}[0-9]{{4}}
)(?![0-9])"""
_CLOCK = rf"""(?:
    (?:T|[ ,@]{{1,4}}|[ ]at[ ]) [0-9]{{1,2}}:[0-9]{{2}} (?::[0-9.]{{2,9}})? (?:[ ]?[ap]m)?
    (?:[ ]?(?:{"|".join(_ZONES)})\b|[+-][0-9:]{{4,5}})?
)?"""
_IN_TEXT = re.compile(_DAY + _CLOCK, re.IGNORECASE | re.VERBOSE)


class AmbiguousDate(ValueError):
    """Day and month could be either way round."""


def evident_order(cells: Iterable[str]) -> Order | None:
    """The order of the first date that can be read only one way. Dots put the day first."""
    for text in cells:
        if match := _NUMERIC.match(text):
            if int(match[3]) > 12:
                return "mdy"
            if int(match[1]) > 12 or match[2] == ".":
                return "dmy"
    return None


def moment(text: str, order: Order | None) -> date:
    """A date, or a datetime if a time other than a bare midnight is given. A ValueError otherwise."""
    text = text[:80].strip("'=\"").upper().replace("@", " ").replace("_", "-")
    if re.fullmatch(r"[0-9]{5}(\.[0-9]+)?", text):  # a spreadsheet's serial number
        found = datetime(1899, 12, 30) + timedelta(seconds=round(float(text) * 86_400))
    elif re.fullmatch(r"[0-9]{10}|[0-9]{13}", text):  # Unix seconds or milliseconds
        found = datetime.fromtimestamp(int(text[:10]), UTC)
        found = found.replace(tzinfo=None) if found.time() == time() else found
    else:
        found = _parsed(_in_iso_order(text, order))
    if not 1950 <= found.year <= 2200:
        raise ValueError(text)
    return found.date() if found.time() == time() and found.utcoffset() in (None, timedelta(0)) else found


def _in_iso_order(text: str, order: Order | None) -> str:
    match = _NUMERIC.match(text)
    if match is None:
        return text
    first, second, year = int(match[1]), int(match[3]), int(match[4])
    if order is None and first != second:
        raise AmbiguousDate(text)
    day, month = (first, second) if order == "dmy" else (second, first)
    return (
        date(year if year > 99 else year + (1900 if year > 79 else 2000), month, day).isoformat() + text[match.end() :]
    )


def _parsed(text: str) -> datetime:
    """Parsed against two defaults, to be sure that year, month and day were all given."""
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
    """What looks like a date, with its time, in a title or a file's name."""
    return [match[0] for match in _IN_TEXT.finditer(text[:500])]


def day_of(when: date) -> date:
    return when.date() if isinstance(when, datetime) else when
