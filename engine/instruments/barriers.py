"""Contracts with barriers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from engine import limits
from engine.dates.timeline import Expiry
from engine.errors import Invalid, Limit
from engine.instruments.base import Contract, Quanto
from engine.instruments.terminal import Vanilla
from engine.numerics.arrays import Floats


class Leg(NamedTuple):
    """Cash plus a quantity of one vanilla, paid at delivery."""

    cash: float = 0.0
    quantity: float = 0.0
    sign: float = 1.0
    strike: float = 0.0

    def pays(self, spots: Floats) -> Floats:
        """The leg's payoff at these final prices."""
        return self.cash + self.quantity * np.maximum(self.sign * (spots - self.strike), 0.0)

    def option(self, expiry: Expiry, quanto: Quanto | None = None) -> Vanilla:
        """The leg's vanilla, for a unit notional."""
        return Vanilla(expiry=expiry, quanto=quanto, sign=self.sign, strike=self.strike)


class Outcomes(NamedTuple):
    """What a contract with barriers pays if none is hit, if one is, and at the moment of the hit."""

    untouched: Leg = Leg()
    touched: Leg = Leg()
    at_hit: float = 0.0

    @property
    def never_negative(self) -> bool:
        """Whether no outcome has negative cash or a short option."""
        return min(*self.untouched[:2], *self.touched[:2], self.at_hit) >= 0


@dataclass(frozen=True)
class Monitoring:
    """When a barrier is monitored: continuously if `times` is None. `today` says whether today's spot counts."""

    times: tuple[float, ...] | None = None
    today: bool = True
    from_today: bool = False
    """Whether the times are counted from today, whichever day that is, with only the last a fixed date."""
    window: tuple[float, float] | None = None
    """The times in years between which continuous monitoring applies. The first is 0 once it has opened."""

    @classmethod
    def every(cls, per_year: float, expiry: float) -> "Monitoring":
        """Monitoring today, each 1/per_year of a year after it, and at expiry."""
        count = math.ceil(per_year * expiry - 1e-9)
        if count > limits.OBSERVATIONS:
            raise Limit(f"{count} observations are more than the limit of {limits.OBSERVATIONS}")
        return cls((*(i / per_year for i in range(1, count)), expiry), from_today=True)

    @classmethod
    def on(cls, times: list[float], expiry: float) -> "Monitoring":
        """Monitoring at these times in years. A time of 0 means that today's spot counts."""
        dates = schedule(times, expiry)
        return cls(tuple(time for time in dates if time > 0), today=dates[0] == 0)

    @property
    def dates(self) -> tuple[float, ...]:
        """The times after today at which the barrier is observed, or its window opens or closes."""
        return tuple(time for time in self.window if time) if self.window else self.times or ()

    @property
    def quiet_time(self) -> float:
        """The years that can pass before the schedule loses one of its dates."""
        if not self.times:
            return min(self.dates, default=math.inf)
        return self.times[-1] - self.times[-2] if self.from_today and len(self.times) > 1 else self.times[0]

    def aged(self, years: float) -> "Monitoring":
        """The schedule as it stands `years` later."""
        if self.window:
            return replace(self, window=(self.window[0] and self.window[0] - years, self.window[1] - years))
        if not self.times:
            return self
        kept = self.times[:-1] if self.from_today else ()
        return replace(self, times=kept + tuple(time - years for time in self.times[len(kept) :]))


def schedule(times: list[float], expiry: float) -> tuple[float, ...]:
    """Observation times, checked to rise and to end by expiry."""
    for index, time in enumerate(times):
        if time > expiry + 1e-12:
            raise Invalid(f"{time:.6g} years is after the expiry, {expiry:.6g}", index)
        if index and time <= times[index - 1]:
            raise Invalid("the times must rise", index)
    return tuple(min(time, expiry) for time in times)


@dataclass(frozen=True, kw_only=True)
class BarrierContract(Contract, ABC):
    """A contract that changes once the spot is seen at or beyond `lower` or `upper`."""

    monitoring: Monitoring
    lower: float = 0.0
    upper: float = math.inf
    rebate_share: float = 1.0
    """The share of the payment at the hit that is still to be paid."""
    is_missed: bool = False
    """Whether monitoring has ended with no hit. It then counts as hit, but pays the untouched outcome."""

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise Invalid(f"the lower barrier, {self.lower:g}, must be below the upper, {self.upper:g}", "lower")

    @property
    @abstractmethod
    def agreed_outcomes(self) -> Outcomes:
        """The outcomes under the contract's terms, whatever has happened since."""

    @property
    def outcomes(self) -> Outcomes:
        """The outcomes still to be paid, allowing for `is_missed` and `rebate_share`."""
        agreed = self.agreed_outcomes
        if self.is_missed:
            return Outcomes(agreed.untouched, agreed.untouched)
        return agreed if self.rebate_share == 1 else agreed._replace(at_hit=self.rebate_share * agreed.at_hit)

    @property
    def needs_final_price(self) -> bool:
        return bool(self.outcomes.touched.quantity)

    def final_payoff(self, price: float) -> float:
        leg = self.outcomes.touched if self.is_hit(price) else self.outcomes.untouched
        return leg.pays(np.array([price])).item()

    @property
    @abstractmethod
    def state_if_hit(self) -> str:
        """The life-cycle state after a hit, such as `knocked_out`."""

    @property
    def quiet_time(self) -> float:
        return min(self.expiry.time, self.monitoring.quiet_time)

    def aged(self, years: float) -> Self:
        return replace(super().aged(years), monitoring=self.monitoring.aged(years))

    def hit(self) -> Self:
        """The contract once a barrier has been hit, wherever the spot goes next."""
        return replace(self, monitoring=replace(self.monitoring, today=True), lower=1e300, upper=math.inf)

    def missed(self) -> Self:
        """The contract once its monitoring has ended with no hit."""
        return replace(self.hit(), is_missed=True)

    def is_hit(self, spot: float) -> bool:
        return self.monitoring.today and not self.lower < spot < self.upper

    def state(self, spot: float) -> str:
        if self.past and self.past.state != "alive":
            return self.past.state
        return self.state_if_hit if self.is_hit(spot) else "alive"

    def parts(self, spot: float) -> list[Contract]:
        """Once a barrier has been hit: the option that is left, the cash due at delivery, and the cash due now."""
        if not self.is_hit(spot):
            return [self]
        _, left, at_hit = self.outcomes
        cash = Touch(expiry=self.expiry, quanto=self.quanto, monitoring=Monitoring(), one_touch=True).hit()
        parts: list[Contract] = [
            replace(left.option(self.expiry, self.quanto), notional=self.notional * left.quantity),
            replace(cash, notional=self.notional * left.cash),
            replace(cash, notional=self.notional * at_hit, pays_at_hit=True),
        ]
        return [part for part in parts if part.notional]


@dataclass(frozen=True, kw_only=True)
class Barrier(BarrierContract):
    """A knock-out or knock-in call or put.

    A knock-out's rebate is paid at the hit or at delivery; a knock-in's at delivery, if never hit.
    """

    sign: float
    strike: float
    knock_in: bool = False
    rebate: float = 0.0
    rebate_at_hit: bool = True

    @property
    def agreed_outcomes(self) -> Outcomes:
        option = Leg(0.0, 1.0, self.sign, self.strike)
        if self.knock_in:
            return Outcomes(Leg(self.rebate), option)
        return Outcomes(option, at_hit=self.rebate) if self.rebate_at_hit else Outcomes(option, Leg(self.rebate))

    @property
    def state_if_hit(self) -> str:
        return "knocked_in" if self.knock_in else "knocked_out"


@dataclass(frozen=True, kw_only=True)
class Touch(BarrierContract):
    """Pays 1 if a barrier is hit (`one_touch`) or if none is."""

    one_touch: bool
    pays_at_hit: bool = False
    pays_asset: bool = False
    """Whether it pays the asset in place of 1. At the hit of its one barrier, the asset is worth `level`."""
    level: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "level", self.level or self.lower or self.upper)

    @property
    def agreed_outcomes(self) -> Outcomes:
        payment = Leg(quantity=1.0) if self.pays_asset else Leg(1.0)
        if not self.one_touch:
            return Outcomes(payment)
        if self.pays_at_hit:
            return Outcomes(at_hit=self.level if self.pays_asset else 1.0)
        return Outcomes(touched=payment)

    @property
    def state_if_hit(self) -> str:
        return "touched"


@dataclass(frozen=True, kw_only=True)
class ReverseConvertible(BarrierContract):
    """Pays its coupon, a yearly rate, and 1. If `lower` was hit and the price ends below the strike,
    1/strike shares are delivered in place of the 1."""

    strike: float
    coupon: float
    coupon_years: float | None = None
    """The years over which the coupon accrues; by default, those left to expiry."""

    @property
    def agreed_outcomes(self) -> Outcomes:
        cash = 1 + self.coupon * (self.expiry.time if self.coupon_years is None else self.coupon_years)
        return Outcomes(Leg(cash), Leg(cash, -1 / self.strike, -1.0, self.strike))

    @property
    def state_if_hit(self) -> str:
        return "knocked_in"
