"""Contracts that pay a function of one price."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from engine.curves.carry import Carry
from engine.errors import Invalid
from engine.instruments.base import Contract
from engine.instruments.expression import Expression
from engine.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Terminal(Contract, ABC):
    """A contract that pays a function of one price."""

    @abstractmethod
    def pays(self, spots: Floats) -> Floats:
        """The payoff of a unit notional."""

    def final_payoff(self, price: float) -> float:
        value = self.pays(np.array([price])).item()
        if not math.isfinite(value):
            raise Invalid(f"the payoff is undefined at S = {price:.6g}", "payoff")
        return value

    @abstractmethod
    def kinks(self, centre: float, scale: float) -> Floats:
        """The prices at which the payoff kinks or jumps, sought most finely within `scale` of `centre` in logs."""


class SpotRisk(NamedTuple):
    """The first two derivatives of a present value in one spot."""

    delta: float
    gamma: float


@dataclass(frozen=True, kw_only=True)
class ModelFree(Terminal):
    """A position with no payoff left to price: its time is 0, and its value follows from the spot and the curves."""

    is_linear: ClassVar[bool] = True
    owed: float = 0.0
    """What a unit notional is worth on delivery, on the market that it was resolved on."""
    spot_risks: tuple[SpotRisk, ...] = ()
    """The delta and gamma to each asset's spot, if it ended today on the spot and not on an earlier close."""

    def value_on(self, carry: Carry) -> float:
        """The present value of a unit notional on this carry, which may be a bumped one."""
        return self.owed * carry.discount_curve.discount(self.expiry.delivery)

    def pays(self, spots: Floats) -> Floats:
        return np.full(spots.shape, self.owed)

    def kinks(self, centre: float, scale: float) -> Floats:
        return np.empty(0)


@dataclass(frozen=True, kw_only=True)
class Settled(ModelFree):
    """A contract that has ended. Its delivery is when anything that it still owes is paid."""


@dataclass(frozen=True, kw_only=True)
class Outright(Terminal):
    """An outright forward, which pays the price less the strike."""

    is_linear: ClassVar[bool] = True
    strike: float

    def pays(self, spots: Floats) -> Floats:
        return spots - self.strike

    def kinks(self, centre: float, scale: float) -> Floats:
        return np.empty(0)


Linear = Outright | ModelFree
"""The contracts that are `is_linear`."""


@dataclass(frozen=True, kw_only=True)
class StrikeOption(Terminal, ABC):
    """A call (`sign` +1) or a put (`sign` -1) with one strike."""

    sign: float
    strike: float

    def kinks(self, centre: float, scale: float) -> Floats:
        return np.array([self.strike] if self.strike > 0 else [])


@dataclass(frozen=True, kw_only=True)
class Vanilla(StrikeOption):
    """A European, American or Bermudan call or put."""

    american: bool = False
    """Whether it may be exercised early."""
    exercise_dates: tuple[float, ...] | None = None
    """A Bermudan's exercise times in years, besides expiry. They count only if `american` is set."""

    @property
    def has_early_exercise(self) -> bool:
        return self.american

    @property
    def quiet_time(self) -> float:
        return min([self.expiry.time, *(time for time in self.exercise_dates or () if time)])

    def aged(self, years: float) -> Self:
        dates = self.exercise_dates and tuple(time - years if time else 0.0 for time in self.exercise_dates)
        return replace(self, expiry=self.expiry.aged(years), exercise_dates=dates)

    def pays(self, spots: Floats) -> Floats:
        return np.maximum(self.sign * (spots - self.strike), 0.0)


@dataclass(frozen=True, kw_only=True)
class Digital(StrikeOption):
    """Pays 1, or the asset if `pays_asset`: the call above the strike, the put at or below it."""

    pays_asset: bool = False

    def pays(self, spots: Floats) -> Floats:
        return np.where((spots > self.strike) == (self.sign > 0), spots if self.pays_asset else 1.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class European(Terminal):
    """Pays an expression in the final price S. `breakpoints` add to the kinks and jumps that are found in it."""

    payoff: Expression
    breakpoints: tuple[float, ...] = ()

    def pays(self, spots: Floats) -> Floats:
        return self.payoff(spots)

    def kinks(self, centre: float, scale: float) -> Floats:
        return np.union1d(self.payoff.breakpoints(centre, scale), self.breakpoints)
