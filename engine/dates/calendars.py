"""Business-day calendars: bank holidays by currency, and exchange holidays by name."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import holidays

from engine.errors import Invalid, OutOfRange

DAY = timedelta(days=1)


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


_CURRENCIES = {
    "USD": _Source("XFED"),
    "EUR": _Source("XECB"),
    "GBP": _Source("GB", "ENG"),
    "JPY": _Source("JP", categories=("public", "bank")),
    "CHF": _Source("CH", "ZH", ("public", "de_facto"), also_closed=((1, 2),)),
    "CAD": _Source("CA", "ON", ("public", "government", "optional"), not_closed="Easter Monday"),
    "AUD": _Source("AU", "NSW", ("public", "bank")),
    "NZD": _Source("NZ", "WGN"),
    "SEK": _Source("SE", categories=("public", "de_facto")),
    "NOK": _Source("NO", also_closed=((12, 24),)),
    "DKK": _Source("DK", None, ("public", "optional"), not_closed="Workers' Day", bridge="Ascension Day"),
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
    "ILS": _Source("IL"),
    "INR": _Source("IN", "MH"),
    "KRW": _Source("KR", categories=("public", "bank")),
    "MXN": _Source("XMEX"),
    "MYR": _Source("MY", "14"),
    "PEN": _Source("PE"),
    "PHP": _Source("PH"),
    "PLN": _Source("PL"),
    "RON": _Source("RO"),
    "RUB": _Source("RU"),
    "SGD": _Source("SG"),
    "THB": _Source("XBKK"),
    "TRY": _Source("TR"),
    "TWD": _Source("TW"),
    "ZAR": _Source("ZA"),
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


@lru_cache(maxsize=4096)
def _holidays(name: str, year: int) -> frozenset[date]:
    source = _SOURCES[name]
    options: dict[str, Any] = {"subdiv": source.subdivision, "categories": source.categories}
    load = holidays.country_holidays if len(source.code) == 2 else holidays.financial_holidays
    found = load(source.code, years=year, language="en_US", **options)
    if not found.start_year <= year <= found.end_year:
        raise OutOfRange(f"the {name} calendar covers {found.start_year} to {found.end_year}, not {year}")
    still_open = source.not_closed.split("|")
    closed = {day for day in found if any(each not in still_open for each in found.get_list(day))}
    closed |= {day + DAY for day in found if source.bridge in found.get_list(day)}
    return frozenset(closed | {date(year, month, day) for month, day in source.also_closed})


@dataclass(frozen=True)
class Calendar:
    """Closed on the holidays of every one of `names`, on `extra` days and, if `weekends`, on those."""

    names: tuple[str, ...] = ()
    weekends: bool = True
    extra: tuple[date, ...] = ()

    def __post_init__(self) -> None:
        for name in self.names:
            if name not in _SOURCES:
                raise Invalid(f"there is no calendar for {name!r}; known: {', '.join(NAMES)}")

    def is_open(self, day: date) -> bool:
        if (self.weekends and day.weekday() >= 5) or day in self.extra:
            return False
        return not any(day in _holidays(name, day.year) for name in self.names)

    def following(self, day: date) -> date:
        while not self.is_open(day):
            day += DAY
        return day

    def preceding(self, day: date) -> date:
        while not self.is_open(day):
            day -= DAY
        return day

    def modified_following(self, day: date) -> date:
        later = self.following(day)
        return later if later.month == day.month else self.preceding(day)

    def advance(self, day: date, business_days: int) -> date:
        for _ in range(business_days):
            day = self.following(day + DAY)
        return day

    def month_end(self, day: date) -> date:
        """The last business day of the month that `day` is in."""
        return self.preceding((day.replace(day=28) + 4 * DAY).replace(day=1) - DAY)
