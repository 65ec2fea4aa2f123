"""Currency codes and pairs, and the rate from one currency to another."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from engine.errors import EngineError

DOLLAR = "USD"
COINS = frozenset({"BTC", "ETH", "SOL", "XRP", "XAU", "XAG", "XPT", "XPD"})
"""Coins and metals: assets that may be an underlying under their own code, and also a reporting currency."""
_MONEY = """
AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP GHS HKD HUF IDR ILS INR ISK JOD JPY KES KRW KWD
KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD UYU VND ZAR
USDC USDT
"""
_CODES = COINS.union(_MONEY.split())
_SEPARATOR = re.compile(r"[ /_.-]")


class MissingRate(EngineError):
    """No exchange rate is known for a currency that has to be converted."""

    code = "missing_rate"


class Pair(NamedTuple):
    """A currency pair. Its rate is the price of one unit of `base` in `quote`."""

    base: str
    quote: str

    @classmethod
    def named(cls, name: str) -> "Pair | None":
        """The pair that a name such as EURUSD or EUR/USD stands for. None unless both halves are known codes."""
        letters = without_separators(name)
        for length in (3, 4):
            base, quote = letters[:length], letters[length:]
            if base != quote and base in _CODES and quote in _CODES:
                return cls(base, quote)
        return None

    @property
    def name(self) -> str:
        """The pair's usual name, such as EURUSD."""
        return self.base + self.quote


def is_currency(code: str) -> bool:
    """Whether a text is the code of a known currency, coin or metal."""
    return code in _CODES


def without_separators(name: str) -> str:
    """A pair's name in capitals, with nothing between its two codes."""
    return _SEPARATOR.sub("", name.upper())


def stated_currency(underlying: str, currency: str | None) -> str | None:
    """The currency of an underlying's prices: the one given, or else a pair's second. None if there is neither."""
    pair = Pair.named(underlying)
    return currency or (pair.quote if pair else None)


def base_currency(underlying: str) -> str | None:
    """The currency that an underlying is one unit of: a pair's first, or a coin. None for any other asset."""
    if pair := Pair.named(underlying):
        return pair.base
    return underlying.upper() if underlying.upper() in COINS else None


class FxRate(NamedTuple):
    """The price of one unit of a currency in another."""

    value: float
    powers: Mapping[str, int] = {}
    """The underlyings whose spots make up the rate: +1 for a factor, and -1 for a divisor."""

    def inverse(self) -> "FxRate":
        """The rate the other way round."""
        return FxRate(1 / self.value, {name: -power for name, power in self.powers.items()})

    def shifted(self, spot_returns: Mapping[str, float]) -> float:
        """The rate once these underlyings have had these simple returns."""
        value = self.value
        for name, power in self.powers.items():
            value *= (1 + spot_returns.get(name, 0.0)) ** power
        return value


RateSource = Callable[[Pair], FxRate | None]
"""Gives the rate of a pair if it has it that way round, and otherwise None."""


def find_rate(pair: Pair, sources: Sequence[RateSource]) -> FxRate:
    """A pair's rate from the first source that has it either way round, or else through the dollar."""
    if rate := _either_way(pair, sources):
        return rate
    first, second = (_either_way(leg, sources) for leg in (Pair(pair.base, DOLLAR), Pair(DOLLAR, pair.quote)))
    if first and second:
        return FxRate(first.value * second.value, {**first.powers, **second.powers})
    detail = f"there is no rate for {pair.name}; post a snapshot of the pair, or give its rate here"
    raise MissingRate(detail, "fx_rates", pair=pair.name)


def _either_way(pair: Pair, sources: Sequence[RateSource]) -> FxRate | None:
    if pair.base == pair.quote:
        return FxRate(1.0)
    for source in sources:
        if rate := source(pair):
            return rate
        if rate := source(Pair(pair.quote, pair.base)):
            return rate.inverse()
    return None
