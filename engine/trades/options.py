"""Trades that pay a function of one price: vanillas, digitals, payoff expressions and forwards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

from engine.dates.timeline import Expiry, When
from engine.errors import Invalid, at
from engine.instruments.base import Contract, Quanto
from engine.instruments.expression import Expression, with_names_scaled
from engine.instruments.strip import AMERICAN, ASSET_DIGITAL, CASH_DIGITAL, VANILLA
from engine.instruments.terminal import Digital, European, ModelFree, Outright, Vanilla
from engine.market import Market
from engine.quotes.corporate_actions import shares_since
from engine.trades.exercise import SAME_SIZE, Exercise, delivered, settled_in_cash
from engine.trades.schedules import resolve_dates
from engine.trades.strikes import Strike, resolve_strike
from engine.trades.trade import SIGNS, ExpiringTrade, Right, UsualMethod

STRIP_KINDS = {"european": VANILLA, "american": AMERICAN, "cash": CASH_DIGITAL, "asset": ASSET_DIGITAL}
"""The strip kind of a vanilla, keyed by its `exercise`, and of a digital, keyed by what it `pays`."""


@dataclass(frozen=True, kw_only=True)
class OptionTrade(ExpiringTrade):
    """A call or a put."""

    usual_method: ClassVar[UsualMethod] = "pde"
    price_terms: ClassVar[tuple[str, ...]] = ("strike",)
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
    settlement: Literal["cash", "physical"] = "cash"
    """If `physical`, exercise delivers the asset against the strike."""

    def __post_init__(self) -> None:
        if self.quanto and self.settlement == "physical":
            raise Invalid("a quanto is settled in cash", "settlement")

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

    def expired(self, contract: Contract, market: Market) -> Contract:
        if self.settlement == "physical":
            assert isinstance(contract, Vanilla)
            final = market.history.fixing_at(contract.expiry)
            if contract.final_payoff(final.price) > 0:
                shares = contract.sign * contract.notional
                return delivered(shares, contract.strike, contract.expiry.moment, market, (final,))
        return super().expired(contract, market)

    def exercised(self, exercises: Sequence[Exercise], market: Market) -> tuple[Self, list[ModelFree]]:
        """The trade that is left after these exercises, which are in order of time, and what each has left behind."""
        today, timeline = self.in_todays_shares(market), market.carry.timeline
        if not isinstance(today.strike, float | int):
            raise Invalid("an option that has been exercised needs the number that it was struck at", "strike")
        sign, size = SIGNS[self.right], abs(today.notional)
        left, proceeds = size, list[ModelFree]()
        for time, given in exercises:
            amount = left if given is None else abs(given) * shares_since(timeline.day(time), market.history.splits)
            if amount > left + SAME_SIZE * size:
                raise Invalid(f"the exercise on {timeline.day(time)} is of more than the {left:g} left", "exercises")
            left = left - amount if left - amount > SAME_SIZE * size else 0.0
            notional = math.copysign(amount, today.notional)
            if self.settlement == "physical":
                proceeds.append(delivered(sign * notional, today.strike, time, market))
            else:
                with at("exercises"):
                    proceeds.append(settled_in_cash(notional, sign, today.strike, time, market))
        return replace(self, notional=self.notional * (left / size) if size else 0.0), proceeds


@dataclass(frozen=True, kw_only=True)
class DigitalTrade(OptionTrade):
    """Pays 1, or the asset, if it ends in the money."""

    pays: Literal["cash", "asset"] = "cash"

    @property
    def is_sized_in_shares(self) -> bool:
        return self.pays == "asset"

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

    def after_split(self, ratio: float) -> Self:
        payoff = with_names_scaled(self.payoff, ("S", "s"), ratio)
        return replace(self, payoff=payoff, breakpoints=[price / ratio for price in self.breakpoints])

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        payoff = Expression.parse(self.payoff)
        return European(expiry=expiry, notional=self.notional, payoff=payoff, breakpoints=tuple(self.breakpoints))


@dataclass(frozen=True, kw_only=True)
class ForwardTrade(ExpiringTrade):
    """Pays the price at expiry less the strike."""

    usual_method: ClassVar[UsualMethod] = "formula"
    price_terms: ClassVar[tuple[str, ...]] = ("strike",)
    strike: Strike

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        return Outright(expiry=expiry, notional=self.notional, strike=resolve_strike(self.strike, market, expiry))
