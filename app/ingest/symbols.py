"""Option symbols, and what their exchanges' rules say about time and exercise."""

import re
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from app.ingest.moments import NEW_YORK
from engine.dates.calendars import Calendar

Venue = Literal["us", "deribit"]

_OCC = re.compile(r"(?:O:|\.)?([A-Z][A-Z0-9.]{0,5}?) *([0-9]{2})([0-9]{2})([0-9]{2})([CP])")
_OLD_CBOE = re.compile(
    r".{0,40}\(([A-Z]{1,6}[0-9]?)([0-9]{2})([0-9]{2})([A-X])([0-9]{1,7}(?:\.[0-9]+)?)(?:-[A-Z0-9])?\)"
)
_DERIBIT = re.compile(r"([A-Z]{2,6}(?:_[A-Z]{3,4})?)-([0-9]{1,2}[A-Z]{3}[0-9]{2})-([0-9]{1,9}(?:[D.][0-9]+)?)-([CP])")
_MORNING_ROOTS = ("SPX", "NDX", "RUT", "DJX", "VIX")
_INDEX_OF_ROOT = {
    "SPXW": "SPX",
    "SPXPM": "SPX",
    "SPXQ": "SPX",
    "NDXP": "NDX",
    "RUTW": "RUT",
    "RUTQ": "RUT",
    "VIXW": "VIX",
}
EUROPEAN_INDICES = (*_MORNING_ROOTS, "XSP", "XEO", "XND", "MRUT")
_OPEN, _CLOSE = time(9, 30), time(16, 0)


class Symbol(NamedTuple):
    root: str
    day: date
    strike: float
    right: Literal["call", "put"]
    venue: Venue


@lru_cache(maxsize=4096)
def _occ_series(text: str) -> tuple[str, date, Literal["call", "put"]] | None:
    """An OCC symbol without its eight digits of strike."""
    match = _OCC.fullmatch(text)
    if match is None:
        return None
    return match[1], date(2000 + int(match[2]), int(match[3]), int(match[4])), "call" if match[5] == "C" else "put"


def read_symbol(text: str) -> Symbol | None:
    text = text[:80].upper()
    try:
        if text[-8:].isdecimal() and (series := _occ_series(text[:-8])):
            return Symbol(series[0], series[1], int(text[-8:]) / 1000, series[2], "us")
        if text[-2:-1] == "-" and text[-10:-2].isdecimal():  # the exchange's letter follows
            return read_symbol(text[:-2])
        if match := _OLD_CBOE.fullmatch(text):  # one letter gives month and right: A to L calls, M to X puts
            is_put, month = divmod(ord(match[4]) - ord("A"), 12)
            day = date(2000 + int(match[2]), month + 1, int(match[3]))
            return Symbol(match[1], day, float(match[5]), "put" if is_put else "call", "us")
        if match := _DERIBIT.fullmatch(text):
            day, strike = datetime.strptime(match[2], "%d%b%y").date(), float(match[3].replace("D", "."))
            return Symbol(match[1], day, strike, "call" if match[4] == "C" else "put", "deribit")
    except ValueError:
        pass
    return None


@lru_cache(maxsize=4096)
def underlying_of(root: str) -> str:
    """Weeklies and minis (a final 7) share their underlying. Other final digits mark another deliverable."""
    return _INDEX_OF_ROOT.get(root, re.sub(r"(?<=[A-Z])7$", "", root.lstrip("^$.")))


def settles_in_the_morning(root: str) -> bool:
    return root in _MORNING_ROOTS or root == "VIXW"


@lru_cache(maxsize=4096)
def expiry_moment(root: str, day: date, venue: Venue) -> datetime:
    """US options dated on a Saturday or a holiday last trade on the business day before."""
    if venue == "deribit":
        return datetime.combine(day, time(8), UTC)
    return datetime.combine(
        Calendar(("NYSE",)).preceding(day), _OPEN if settles_in_the_morning(root) else _CLOSE, NEW_YORK
    )


def last_us_quote_time(seen: date) -> datetime:
    """When quotes were last live: a download made out of hours shows those of the close before it."""
    exchange = Calendar(("NYSE",))
    if isinstance(seen, datetime):
        local = seen.astimezone(NEW_YORK)
        if exchange.is_open(local.date()) and _OPEN <= local.time() <= _CLOSE:
            return local
        seen = local.date() - timedelta(days=local.time() < _OPEN)
    return datetime.combine(exchange.preceding(seen), _CLOSE, NEW_YORK)
