"""Reads what a symbol or a description names: an option, a future, or neither."""

import calendar
import re
from datetime import date, timedelta
from typing import NamedTuple

from app.ingest.chains.symbols import Series, Symbol, read_symbol
from app.ingest.known.brokers import BOND_NAMES, FUTURE_CODE, OPTION_NAMES, OptionName
from app.ingest.known.futures import MULTIPLIERS
from app.ingest.known.underlyings import OTHER_INDICES
from app.ingest.tables.moments import MONTHS

_LONGEST = 160
_OPTIONS = [(re.compile(rf"(?:{each.pattern})(?: .*)?"), each) for each in OPTION_NAMES]
_MONTH = "|".join(MONTHS).upper()
_LISTED_FUTURE = re.compile(rf"/?(?P<code>{FUTURE_CODE})(?::\w+)?")
_DESCRIBED_FUTURE = re.compile(rf"\((?:PREV\. )?(/{FUTURE_CODE})\)$")
_IN_BRACKETS = re.compile(r"\[(?P<symbol>[A-Z0-9 ]{16,22}) (?P<multiplier>[1-9][0-9]{0,5})\]")
_CUSIP = re.compile(r"[0-9]{3}[0-9A-Z]{5}[0-9]")
_BOND = re.compile(BOND_NAMES, re.IGNORECASE)
_DATED_FUTURES = (
    re.compile(
        rf"(?P<root>[A-Z][A-Z0-9]{{0,7}}) (?P<month>{_MONTH})(?P<day>[0-9]{{2}})'(?P<year>[0-9]{{2}})(?: @\w+)?"
    ),
    re.compile(rf"(?P<root>[A-Z&-]{{2,12}})(?P<year>[0-9]{{2}})(?P<month>{_MONTH})(?P<monthly_in_india>)FUT"),
)
_COIN_FUTURE = re.compile(
    rf"(?P<root>[A-Z]{{2,6}})(?P<linear>_USD[CT])?-(?:PERPETUAL|(?P<day>[0-9]{{1,2}})(?P<month>{_MONTH})(?P<year>[0-9]{{2}}))"
)
_LIKE_AN_OPTION = re.compile(r"(?=.*[0-9])(?:.*\b(?:CALL|PUT)S?\b.*|.*[0-9] ?[CP]E?(?: ?[0-9.]+)?|[CP] \w+ .*[0-9])")
_TICKER = re.compile(r"[$^./]?[A-Z0-9][A-Z0-9&]{0,11}(?:[./ -][A-Z]{1,3})?")
_TUESDAYS_IN_INDIA_FROM = date(2025, 9, 1)


class OptionNamed(NamedTuple):
    """An option, as its name gives it. A root of "" is left to another column or a heading."""

    symbol: Symbol
    multiplier: float | None = None
    is_on_a_future: bool = False
    has_no_day: bool = False
    """Whether the name gives only a month, so that the day is the exchange's usual one."""
    is_weekly: bool = False
    """Whether the name marks a series other than the monthly one."""


class FutureNamed(NamedTuple):
    """A future. One that is named by its own code, such as ESM6, is its own underlying, and has no `day`."""

    root: str
    day: date | None = None
    multiplier: float | None = None
    is_on_a_coin: bool = False
    is_inverse: bool = False


def option_named(text: str) -> OptionNamed | None:
    """The option that a symbol, or a broker's name in words, stands for. None if it is neither."""
    if symbol := read_symbol(text):
        return OptionNamed(symbol)
    text = " ".join(text[:_LONGEST].upper().split())
    if (inner := _IN_BRACKETS.search(text)) and (symbol := read_symbol(inner["symbol"])):
        return OptionNamed(symbol, float(inner["multiplier"]))
    for pattern, form in _OPTIONS:
        if match := pattern.fullmatch(text):
            try:
                return _option(match.groupdict(), form)
            except ValueError:  # no such day
                return None
    return None


def _option(parts: dict[str, str | None], form: OptionName) -> OptionNamed:
    root, sign = parts.get("root") or "", 1 if (parts["right"] or "")[0] == "C" else -1
    series = Series(root, _day(parts), sign, "other" if root in OTHER_INDICES else form.venue)
    multiplier = float(parts.get("multiplier") or 0) or (multiplier_of(root) if form.is_on_a_future else None)
    symbol = Symbol(series, float((parts["strike"] or "").replace(",", "")))
    is_weekly = bool(parts.get("series") and not parts.get("morning"))
    return OptionNamed(symbol, multiplier, form.is_on_a_future, not parts.get("day"), is_weekly)


def _day(parts: dict[str, str | None]) -> date:
    """The expiry that the parts of a name give."""
    written, year = parts["month"] or "", 2000 + int(parts["year"] or "")
    if written.isdigit():
        month = int(written)
    else:
        month = 10 + "OND".index(written) if len(written) == 1 else 1 + MONTHS.index(written.lower())
    if day := parts.get("day"):
        return date(year, month, int(day))
    if "monthly_in_india" in parts:
        last = date(year, month, calendar.monthrange(year, month)[1])
        weekday = calendar.TUESDAY if last >= _TUESDAYS_IN_INDIA_FROM else calendar.THURSDAY
        return last - timedelta(days=(last.weekday() - weekday) % 7)
    first = date(year, month, 1)
    return first + timedelta(days=(calendar.FRIDAY - first.weekday()) % 7, weeks=int(parts.get("week") or 3) - 1)


def future_named(text: str, is_said_to_be_one: bool = False) -> FutureNamed | None:
    """The future that a name stands for. A bare code such as ESM6 counts only if its row says that it is a future."""
    text = " ".join(text[:_LONGEST].upper().split())
    try:
        if match := _COIN_FUTURE.fullmatch(text):
            day = _day(match.groupdict()) if match["day"] else None
            return FutureNamed(match["root"], day, 1.0, is_on_a_coin=True, is_inverse=not match["linear"])
        for pattern in _DATED_FUTURES:
            if match := pattern.fullmatch(text):
                is_in_units = "monthly_in_india" in match.groupdict()
                return FutureNamed(match["root"], _day(match.groupdict()), 1.0 if is_in_units else None)
    except ValueError:  # no such day
        return None
    if inner := _DESCRIBED_FUTURE.search(text):
        text = inner[1]
    if (is_said_to_be_one or text.startswith("/")) and (match := _LISTED_FUTURE.fullmatch(text)):
        return FutureNamed(match["code"], multiplier=multiplier_of(match["code"]))
    return None


def multiplier_of(code: str) -> float | None:
    """The multiplier of a future, from a code such as MESM6 or from its root. None if it is not known."""
    code = code.upper().lstrip("./")
    return MULTIPLIERS.get(code.rstrip("0123456789")[:-1] if re.fullmatch(FUTURE_CODE, code) else code)


def looks_like_an_option(text: str) -> bool:
    """Whether a name that could not be read seems to be an option's."""
    return bool(_LIKE_AN_OPTION.fullmatch(text[:_LONGEST].upper()))


def is_a_bond(labels: list[str]) -> bool:
    """Whether a row's symbol is a CUSIP, and its description that of a bond."""
    return any(map(_CUSIP.fullmatch, labels)) and any(_BOND.fullmatch(label[:_LONGEST]) for label in labels)


def is_ticker(text: str) -> bool:
    """Whether a text could be an underlying's ticker, and not a company's name or a heading."""
    return bool(_TICKER.fullmatch(text[:_LONGEST])) and not text.isdigit()
