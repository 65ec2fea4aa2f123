"""Parses option symbols, and applies their exchanges' expiry times and trading hours."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.ingest.known.symbol_formats import SYMBOL_FORMATS, Venue
from app.ingest.known.underlyings import MORNING_ROOTS, OTHER_INDICES
from app.ingest.tables.columns import Coded
from app.ingest.tables.moments import MONTHS, NEW_YORK
from engine.dates.calendars import Calendar
from engine.dates.us_close import us_closing_time
from engine.numerics.arrays import Floats

_FORMATS = [(re.compile(each.pattern), each) for each in SYMBOL_FORMATS]
_OPEN = time(9, 30)
_CRYPTO_EXPIRY = time(8)
_OCC_DIGITS = 8
_LONGEST = 80


class Series(NamedTuple):
    """Everything in an option symbol except the strike. `sign` is 1 for a call and -1 for a put."""

    root: str
    day: date
    sign: int
    venue: Venue


class Symbol(NamedTuple):
    """A parsed option symbol."""

    series: Series
    strike: float


class Symbols(NamedTuple):
    """A column of parsed symbols, with None and NaN where a cell is not a symbol."""

    series: Coded[Series | None]
    strikes: Floats


def read_symbol(text: str) -> Symbol | None:
    """Parse an option symbol in any known format; None if the text is not one."""
    text = text[:_LONGEST].upper()
    for pattern, form in _FORMATS:
        if match := pattern.fullmatch(text):
            try:
                series = _series(match.groupdict(), form.venue)
            except ValueError:
                return None
            return Symbol(series, float(match["strike"].replace("D", ".")) / form.strike_divisor)
    return None


def _series(parts: dict[str, str], venue: Venue) -> Series:
    if "letter" in parts:
        is_put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
    else:
        is_put = parts["right"] == "P"
        month = int(parts["month"]) - 1 if parts["month"].isdigit() else MONTHS.index(parts["month"].lower())
    root = parts["root"]
    if root in MORNING_ROOTS:
        root += parts.get("weekly", "")
    day = date(2000 + int(parts["year"]), month + 1, int(parts["day"]))
    return Series(root, day, -1 if is_put else 1, "other" if root in OTHER_INDICES else venue)


def read_symbols(chunks: Iterable[list[str]]) -> Symbols:
    """Parse a column of symbols, given as chunks of cells."""
    series, strikes = list[Coded[Series | None]](), list[Floats]()
    for cells in chunks:
        read = _all_occ(cells) or _one_by_one(cells)
        series.append(read.series)
        strikes.append(read.strikes)
    return Symbols(Coded.joined(series), np.concatenate(strikes))


def _all_occ(cells: list[str]) -> Symbols | None:
    """Fast path for OCC symbols: a few series, followed by eight digits of strike. None if any cell differs."""
    digits = [cell[-_OCC_DIGITS:] for cell in cells]
    joined = "".join(digits)
    if not (joined.isascii() and joined.isdecimal() and len(joined) == _OCC_DIGITS * len(cells)):
        return None
    series = Coded.of([cell[:-_OCC_DIGITS] for cell in cells]).map(_occ_series)
    return None if None in series.values else Symbols(series, _eight_digits(joined) / 1000)


def _eight_digits(joined: str) -> Floats:
    digits = np.frombuffer(joined.encode(), np.uint8).reshape(-1, _OCC_DIGITS) - ord("0")
    return (digits * 10.0 ** np.arange(_OCC_DIGITS)[::-1]).sum(axis=1)


@lru_cache(maxsize=4096)
def _occ_series(start: str) -> Series | None:
    symbol = read_symbol(start + "0" * _OCC_DIGITS)
    return symbol.series if symbol else None


def _one_by_one(cells: list[str]) -> Symbols:
    symbols = list(map(read_symbol, cells))
    series = Coded.of([symbol.series if symbol else None for symbol in symbols])
    return Symbols(series, np.array([symbol.strike if symbol else np.nan for symbol in symbols]))


def expiry_moment(series: Series) -> date:
    """When a series expires: a datetime for US and crypto venues, else a date.

    US options dated on a Saturday or a holiday last trade on the business day before.
    """
    if series.venue == "crypto":
        return datetime.combine(series.day, _CRYPTO_EXPIRY, UTC)
    if series.venue == "other":
        return series.day
    last_day = Calendar(("NYSE",)).preceding(series.day)
    return datetime.combine(last_day, _OPEN if series.root in MORNING_ROOTS else us_closing_time(last_day), NEW_YORK)


def last_us_quote_time(seen: date) -> datetime:
    """When US quotes seen at this time were last live. A download made out of hours shows the previous close."""
    exchange = Calendar(("NYSE",))
    if isinstance(seen, datetime):
        local = seen.astimezone(NEW_YORK)
        if exchange.is_open(local.date()) and _OPEN <= local.time() <= us_closing_time(local.date()):
            return local
        seen = local.date()
        if local.time() < _OPEN:
            seen -= timedelta(days=1)
    last_day = exchange.preceding(seen)
    return datetime.combine(last_day, us_closing_time(last_day), NEW_YORK)
