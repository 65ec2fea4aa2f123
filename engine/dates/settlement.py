"""Settlement rules: the spot date of a trade date, and the expiry and delivery dates of a tenor."""

import re
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

from engine.dates.calendars import Calendar
from engine.dates.closures import CURRENCIES, DAY, SATURDAY_AND_SUNDAY, Weekend
from engine.dates.roll import Roll, roll_of
from engine.dates.tenors import Tenor
from engine.errors import Invalid

_NEXT_DAY = {"USD", "CAD", "TRY", "RUB", "PHP"}  # pairs within this set settle on T+1
_NEED_CLEAR_US_DAY = {"ARS", "CLP", "MXN"}  # for these a US holiday on T+1 does delay the spot date
_SKIP_SUNDAY = {"SAR"}  # its banks open on Sunday, yet Thursday's spot date is Tuesday
_PAIR = re.compile(r"([A-Z]{3})[ /_.-]?([A-Z]{3})")


@dataclass(frozen=True)
class Settlement:
    """A market's settlement rules: payment follows a trade by `lag` business days on each of `counting` separately.

    The latest of those days is rolled forward until `payment` is open. `trading` holds the days on
    which an option quoted by tenor may expire.
    """

    lag: int
    payment: Calendar
    trading: Calendar
    counting: tuple[Calendar, ...]
    roll: Roll | None = None
    """When the trade date moves on, for a currency pair."""
    is_cross: bool = False
    """Whether this is a currency pair without the US dollar."""

    @classmethod
    def on(cls, calendar: Calendar, lag: int = 0) -> "Settlement":
        """Rules that use one calendar for trading, counting and payment."""
        return cls(lag, calendar, calendar, (calendar,))

    @classmethod
    def for_pair(
        cls, pair: str, lag: int | None = None, extra: tuple[date, ...] = (), weekend: Weekend | None = None
    ) -> "Settlement":
        """The FX market's rules. The dollar must be open on the spot date, crosses included.

        `weekend` replaces that of each currency but the dollar.
        """
        currencies = _currencies(pair)
        others = tuple(currency for currency in currencies if currency != "USD")
        if lag is None:
            lag = 1 if _NEXT_DAY.issuperset(currencies) else 2
        counting = []
        for currency in others:
            calendar = Calendar.of((currency,), weekend, extra)
            skips_sunday = currency in _SKIP_SUNDAY and weekend is None
            counting.append(_on_weekdays(calendar) if skips_sunday else calendar)
        if _NEED_CLEAR_US_DAY.intersection(others):
            counting.append(Calendar(("USD",), extra=extra))
        payment = _on_weekdays(Calendar.of((*others, "USD"), weekend, extra))
        trading = _on_weekdays(Calendar.of(others, weekend, extra))
        return cls(lag, payment, trading, tuple(counting), roll_of(currencies), "USD" not in currencies)

    @property
    def fx(self) -> bool:
        """Whether these are the rules of a currency pair."""
        return self.roll is not None

    @property
    def holidays(self) -> Calendar:
        """The underlying's own calendar. A cross settles only when the dollar does, but trades on US holidays."""
        return self.trading if self.is_cross else self.payment

    @property
    def has_calendar(self) -> bool:
        """Whether there is any day on which no payment can be made."""
        return self.payment.closes_regularly or bool(self.payment.extra)

    def spot_date(self, day: date) -> date:
        """The date on which a trade done on `day` settles."""
        return self.payment.following(max(calendar.advance(day, self.lag) for calendar in self.counting))

    def maturity(self, start: date, tenor: Tenor) -> date:
        """The end of a deposit: modified following, and month end to month end."""
        end = tenor.after(start)
        if not tenor.months:
            return self.payment.following(end)
        if self.payment.closes_regularly and start == self.payment.month_end(start):
            return self.payment.month_end(end)
        return self.payment.modified_following(end)

    def option_dates(self, today: date, tenor: Tenor) -> tuple[date, date]:
        """A tenor's expiry and delivery dates. In FX, months run from spot date to delivery, which sets the expiry."""
        return _option_dates(self, today, tenor)


def _currencies(pair: str) -> tuple[str, ...]:
    match = _PAIR.fullmatch(pair.strip().upper())
    if match is None or match[1] == match[2]:
        raise Invalid(f"the fx calendar needs a currency pair such as EURUSD as underlying, not {pair!r}", "underlying")
    for currency in match.groups():
        if currency not in CURRENCIES:
            raise Invalid(
                f"there is no calendar for {currency}; known: {', '.join(CURRENCIES)}. "
                "Use the calendar 'weekends' with extra_holidays, and weekend if it is not Saturday and Sunday",
                "underlying",
            )
    return match.groups()


def _on_weekdays(calendar: Calendar) -> Calendar:
    """The calendar closed on Saturday and Sunday too, when no dollars move and no options expire."""
    return replace(calendar, weekend=tuple(sorted({*calendar.weekend, *SATURDAY_AND_SUNDAY})))


def _overnight_expiry(trading: Calendar, today: date) -> date:
    """An FX overnight option expires on the next weekday, holiday or not, except 1 January."""
    day = today + DAY
    while trading.is_weekend(day) or (day.month, day.day) == (1, 1):
        day += DAY
    return day


@lru_cache(maxsize=4096)
def _option_dates(rules: Settlement, today: date, tenor: Tenor) -> tuple[date, date]:
    if rules.fx and tenor.days == 1:
        expiry = _overnight_expiry(rules.trading, today)
    elif not tenor.months:
        expiry = rules.trading.following(tenor.after(today))
    elif not rules.fx:
        expiry = rules.trading.modified_following(tenor.after(today))
    else:
        expiry = delivery = rules.maturity(rules.spot_date(today), tenor)
        while not rules.trading.is_open(expiry) or rules.spot_date(expiry) > delivery:
            expiry -= DAY
        return expiry, delivery
    return expiry, rules.spot_date(expiry)
