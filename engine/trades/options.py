"""Trades that pay a function of one price: vanillas, digitals, payoff expressions and forwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from engine.dates.timeline import Expiry, When
from engine.errors import Invalid, at
from engine.instruments.base import Contract, Quanto
from engine.instruments.expression import Expression
from engine.instruments.strip import AMERICAN, ASSET_DIGITAL, CASH_DIGITAL, VANILLA
from engine.instruments.terminal import Digital, European, Outright, Vanilla
from engine.market import Market
from engine.trades.schedules import resolve_dates
from engine.trades.strikes import Strike, resolve_strike
from engine.trades.trade import SIGNS, ExpiringTrade, Right, UsualMethod

STRIP_KINDS = {"european": VANILLA, "american": AMERICAN, "cash": CASH_DIGITAL, "asset": ASSET_DIGITAL}
"""The strip kind of a vanilla, keyed by its `exercise`, and of a digital, keyed by what it `pays`."""


@dataclass(frozen=True, kw_only=True)
class OptionTrade(ExpiringTrade):
    """A call or a put."""

    usual_method: ClassVar[UsualMethod] = "pde"
    right: Right
    strike: Strike
    quanto: Quanto | None = None

    def option_terms(self, market: Market, expiry: Expiry) -> dict[str, Any]:
        """The fields that the contract of every call or put has."""
        return {
            "expiry": expiry,
            "notional": self.notional,
            "quanto": self.quanto,
            "sign": SIGNS[self.right],
            "strike": resolve_strike(self.strike, market, expiry),
        }


@dataclass(frozen=True, kw_only=True)
class VanillaTrade(OptionTrade):
    """A European, American or Bermudan option."""

    exercise: Literal["european", "american", "bermudan"] = "european"
    exercise_dates: Sequence[When] | None = None

    @property
    def strip_kind(self) -> int | None:
        return None if self.exercise_dates or self.quanto else STRIP_KINDS.get(self.exercise)

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        if (self.exercise == "bermudan") != bool(self.exercise_dates):
            raise Invalid('are needed for exercise "bermudan", and for no other', "exercise_dates")
        to_come = None
        if self.exercise_dates:
            with at("exercise_dates"):
                dates = resolve_dates(self.exercise_dates, market, expiry)
            to_come = tuple(min(each.time, expiry.time) for each in dates if each.time >= 0)
        is_early = self.exercise != "european"
        return Vanilla(**self.option_terms(market, expiry), american=is_early, exercise_dates=to_come)


@dataclass(frozen=True, kw_only=True)
class DigitalTrade(OptionTrade):
    """Pays 1, or the asset, if it ends in the money."""

    pays: Literal["cash", "asset"] = "cash"

    @property
    def strip_kind(self) -> int | None:
        return None if self.quanto else STRIP_KINDS[self.pays]

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        return Digital(**self.option_terms(market, expiry), pays_asset=self.pays == "asset")


@dataclass(frozen=True, kw_only=True)
class EuropeanTrade(ExpiringTrade):
    """Pays an expression in the final price S. `breakpoints` are further prices at which to cut its integral."""

    usual_method: ClassVar[UsualMethod] = "pde"
    payoff: str
    breakpoints: Sequence[float] = ()

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        payoff = Expression.parse(self.payoff)
        return European(expiry=expiry, notional=self.notional, payoff=payoff, breakpoints=tuple(self.breakpoints))


@dataclass(frozen=True, kw_only=True)
class ForwardTrade(ExpiringTrade):
    """Pays the price at expiry less the strike."""

    usual_method: ClassVar[UsualMethod] = "formula"
    strike: Strike

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        return Outright(expiry=expiry, notional=self.notional, strike=resolve_strike(self.strike, market, expiry))
