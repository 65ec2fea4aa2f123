"""Trades in the asset itself, in futures and in cash."""

from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar

from engine.currencies import stated_currency
from engine.dates.timeline import When
from engine.errors import Invalid, at
from engine.instruments.base import Contract
from engine.instruments.delta_one import Asset, Cash, Future, today_on
from engine.instruments.past import Past, Payment
from engine.instruments.terminal import Settled
from engine.market import Market
from engine.trades.trade import Trade, UsualMethod, resolve_expiry


def dividends_since(time: date | None, market: Market) -> tuple[Payment, ...]:
    """The dividends of a share that was bought at `time`. With no time, all that the history has.

    A share that is bought on an ex-date is not paid that dividend.
    """
    day = market.carry.timeline.day(time) if time else date.min
    return tuple(Payment(each.ex_date, each.cash) for each in market.history.dividends if each.ex_date > day)


@dataclass(frozen=True, kw_only=True)
class AssetTrade(Trade):
    """Shares, coins or units of the foreign currency."""

    usual_method: ClassVar[UsualMethod] = "formula"

    def remaining(self, market: Market) -> Contract:
        paid = dividends_since(self.dealt, market)
        past = Past(paid=paid) if paid else None
        return Asset(expiry=today_on(market.carry), notional=self.notional, owed=market.spot, past=past)


@dataclass(frozen=True, kw_only=True)
class CashTrade(Trade):
    """An amount of cash. `currency` is by default the market's."""

    usual_method: ClassVar[UsualMethod] = "formula"
    currency: str | None = None

    @property
    def is_sized_in_shares(self) -> bool:
        return False

    def remaining(self, market: Market) -> Contract:
        own = stated_currency(market.underlying, market.currency)
        if self.currency and own and self.currency != own:
            raise Invalid(f"this snapshot's prices are in {own}; only a book converts currencies", "currency")
        return Cash(expiry=today_on(market.carry), notional=self.notional)


@dataclass(frozen=True, kw_only=True)
class FutureTrade(Trade):
    """A future that was entered at `strike`, or with no `expiry` a perpetual. At expiry it is settled in cash."""

    usual_method: ClassVar[UsualMethod] = "formula"
    price_terms: ClassVar[tuple[str, ...]] = ("strike",)
    strike: float
    expiry: When | None = None
    inverse: bool = False
    """Whether `notional` is in the quote currency, and the P&L is `notional (1/strike - 1/future)` of the asset."""

    def __post_init__(self) -> None:
        if self.inverse and not self.strike >= 1e-15:
            raise Invalid("must be above zero for an inverse future", "strike")

    @property
    def is_sized_in_shares(self) -> bool:
        return not self.inverse

    def remaining(self, market: Market) -> Contract:
        matures = None if self.expiry is None else resolve_expiry(self.expiry, market)
        now = today_on(market.carry)
        future = Future(expiry=now, notional=self.notional, strike=self.strike, matures=matures, inverse=self.inverse)
        with at("expiry"):
            if matures is None or matures.time >= 0:
                return replace(future, owed=future.value_on(market.carry))
            final = market.history.fixing_at(matures)
        paid = Payment(matures.expiry_date, future.final_payoff(final.price))
        return Settled(expiry=now, notional=self.notional, past=Past("expired", (final,), (paid,)))
