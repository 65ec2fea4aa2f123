"""The days on which each currency's banks, and each exchange, are closed."""

from calendar import FRIDAY, SATURDAY, SUNDAY, THURSDAY
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import holidays

from engine.errors import OutOfRange

DAY = timedelta(days=1)
Weekend = tuple[int, ...]
"""Days of the week, from 0 for Monday."""
SATURDAY_AND_SUNDAY: Weekend = (SATURDAY, SUNDAY)
_LAST_YEAR_OF_ANNIVERSARIES = 2025  # the New Zealand Financial Markets Association counts them as business days after


class _Era(NamedTuple):
    since: date
    weekend: Weekend


_EMIRATI_WEEKENDS = (
    _Era(date.min, (THURSDAY, FRIDAY)),
    _Era(date(2006, 9, 1), (FRIDAY, SATURDAY)),
    _Era(date(2022, 1, 1), SATURDAY_AND_SUNDAY),
)
_SAUDI_WEEKENDS = (
    _Era(date.min, (THURSDAY, FRIDAY)),
    _Era(date(2013, 6, 28), (FRIDAY, SATURDAY)),
)


@dataclass(frozen=True)
class _Source:
    """Where the `holidays` package keeps a calendar, and the bank holidays it lacks or adds."""

    code: str
    subdivision: str | None = None
    categories: tuple[str, ...] = ("public",)
    also_closed: tuple[tuple[int, int], ...] = ()
    not_closed: str = ""
    bridge: str = ""
    """A holiday after which banks close for one more day."""
    also: Callable[[int], list[date]] | None = None
    """A year's further holidays, where they fall on no fixed date."""
    weekends: tuple[_Era, ...] = (_Era(date.min, SATURDAY_AND_SUNDAY),)


def _israeli_bank_holidays(year: int) -> list[date]:
    """Days that are not public holidays, and are not banking business days either."""
    days = holidays.country_holidays("IL", years=year, language="en_US", categories=("public", "optional"))
    eve_of_yom_kippur = [day - DAY for day in days.get_named("Yom Kippur")]
    return [*days.get_named("Purim"), *days.get_named("Tisha B'Av"), *eve_of_yom_kippur]


def _new_zealand_anniversaries(year: int) -> list[date]:
    """The anniversary days of Wellington and Auckland."""
    if year > _LAST_YEAR_OF_ANNIVERSARIES:
        return []
    return [day for region in ("WGN", "AUK") for day in holidays.country_holidays("NZ", region, years=year)]


_LONDON = _Source("GB", "ENG")
_CURRENCIES = {
    "USD": _Source("XFED"),
    "EUR": _Source("XECB"),
    "GBP": _LONDON,
    "JPY": _Source("JP", categories=("public", "bank")),
    "CHF": _Source("CH", "ZH", ("public", "de_facto"), also_closed=((1, 2),)),
    "CAD": _Source("CA", "ON", ("public", "government", "optional"), not_closed="Easter Monday"),
    "AUD": _Source("AU", "NSW", ("public", "bank")),
    "NZD": _Source("NZ", also=_new_zealand_anniversaries),
    "SEK": _Source("SE", categories=("public", "de_facto")),
    "NOK": _Source("NO", also_closed=((12, 24),)),
    "DKK": _Source("DK", None, ("public", "optional"), not_closed="Workers' Day", bridge="Ascension Day"),
    "AED": _Source("AE", weekends=_EMIRATI_WEEKENDS),
    "ARS": _Source("AR", categories=("public", "bank")),
    "BRL": _Source(
        "BR", None, ("public", "optional"), not_closed="Ash Wednesday|Public Servant's Day|Christmas Eve|New Year's Eve"
    ),
    "CLP": _Source("CL", categories=("public", "bank")),
    "CNH": _Source("HK", categories=("public", "optional")),
    "CNY": _Source("CN"),
    "COP": _Source("CO"),
    "CZK": _Source("CZ"),
    "HKD": _Source("HK", categories=("public", "optional")),
    "HUF": _Source("HU"),
    "IDR": _Source("ID", categories=("public", "government")),
    "ILS": _Source("IL", also=_israeli_bank_holidays),
    "INR": _Source("IN", "MH"),
    "KRW": _Source("KR", categories=("public", "bank")),
    "MXN": _Source("XMEX"),
    "MYR": _Source("MY", "14"),
    "PEN": _Source("PE"),
    "PHP": _Source("PH"),
    "PLN": _Source("PL"),
    "RON": _Source("RO"),
    "RUB": _Source("RU"),
    "SAR": _Source("SA", weekends=_SAUDI_WEEKENDS),
    "SGD": _Source("SG"),
    "THB": _Source("XBKK"),
    "TRY": _Source("TR"),
    "TWD": _Source("TW"),
    "ZAR": _Source("ZA"),
    "XAU": _LONDON,
    "XAG": _LONDON,
}  # fmt: skip
_SOURCES = _CURRENCIES | {
    "TARGET": _CURRENCIES["EUR"],
    "FED": _CURRENCIES["USD"],
    "NYSE": _Source("XNYS"),
    "CME": _Source("XCME"),
    "LSE": _Source("XLON"),
    "XETRA": _Source("XETR"),
    "JPX": _Source("XJPX"),
    "HKEX": _Source("XHKG"),
    "NSE": _Source("XNSE"),
}
CURRENCIES = tuple(_CURRENCIES)
NAMES = tuple(_SOURCES)


def weekend_of(name: str, day: date) -> Weekend:
    """The weekend that a calendar kept at the time of `day`."""
    return next(era.weekend for era in reversed(_SOURCES[name].weekends) if era.since <= day)


@lru_cache(maxsize=4096)
def holidays_of(name: str, year: int) -> frozenset[date]:
    """A named calendar's holidays in one year. Raises `OutOfRange` for a year that it does not cover."""
    source = _SOURCES[name]
    options: dict[str, Any] = {"subdiv": source.subdivision, "categories": source.categories}
    load = holidays.country_holidays if len(source.code) == 2 else holidays.financial_holidays
    listed = load(source.code, years=year, language="en_US", **options)
    if not listed.start_year <= year <= listed.end_year:
        raise OutOfRange(f"the {name} calendar covers {listed.start_year} to {listed.end_year}, not {year}")
    still_open = source.not_closed.split("|")
    closed = {day for day in listed if any(holiday not in still_open for holiday in listed.get_list(day))}
    closed |= {day + DAY for day in listed if source.bridge in listed.get_list(day)}
    if source.also:
        closed.update(source.also(year))
    return frozenset(closed | {date(year, month, day) for month, day in source.also_closed})


@lru_cache(maxsize=256)
def us_half_days(year: int) -> frozenset[date]:
    """The days on which the New York Stock Exchange closes at 13:00."""
    return frozenset(holidays.financial_holidays("XNYS", years=year, categories=("half_day",)))
