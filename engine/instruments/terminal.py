"""Contracts that pay a function of one price."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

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
        """The prices at which the payoff bends or jumps, sought most finely within `scale` of `centre` in logs."""


class SpotRisk(NamedTuple):
    """The first two derivatives of a present value in one spot."""

    delta: float
    gamma: float


@dataclass(frozen=True, kw_only=True)
class Settled(Terminal):
    """A contract that has ended. Its time is 0, and its delivery is when anything that it still owes is paid."""

    is_linear: ClassVar[bool] = True
    owed: float = 0.0
    spot_risks: tuple[SpotRisk, ...] = ()
    """If it has ended today, on the spot and not on an earlier close: how its value follows each asset's spot."""

    def pays(self, spots: Floats) -> Floats:
        return np.full(spots.shape, self.owed)

    def kinks(self, centre: float, scale: float) -> Floats:
        return np.empty(0)


@dataclass(frozen=True, kw_only=True)
class Outright(Terminal):
    """A forward."""

    is_linear: ClassVar[bool] = True
    strike: float

    def pays(self, spots: Floats) -> Floats:
        return spots - self.strike

    def kinks(self, centre: float, scale: float) -> Floats:
        return np.empty(0)


Linear = Outright | Settled
"""The contracts that are `is_linear`."""


@dataclass(frozen=True, kw_only=True)
class StrikeOption(Terminal, ABC):
    sign: float
    strike: float

    def kinks(self, centre: float, scale: float) -> Floats:
        return np.array([self.strike] if self.strike > 0 else [])


@dataclass(frozen=True, kw_only=True)
class Vanilla(StrikeOption):
    american: bool = False
    """Whether it may be exercised early."""
    exercise_dates: tuple[float, ...] | None = None
    """If so, only at these times and at expiry: a Bermudan."""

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
    """The call pays above the strike, the put at or below it."""

    pays_asset: bool = False

    def pays(self, spots: Floats) -> Floats:
        return np.where((spots > self.strike) == (self.sign > 0), spots if self.pays_asset else 1.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class European(Terminal):
    payoff: Expression
    breakpoints: tuple[float, ...] = ()

    def pays(self, spots: Floats) -> Floats:
        return self.payoff(spots)

    def kinks(self, centre: float, scale: float) -> Floats:
        return np.union1d(self.payoff.breakpoints(centre, scale), self.breakpoints)
