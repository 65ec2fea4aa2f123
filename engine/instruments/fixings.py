"""Contracts that depend on the price at several dates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from engine.curves.carry import Carry
from engine.errors import Invalid
from engine.instruments.base import Contract
from engine.instruments.correlation import Correlation
from engine.numerics.arrays import Floats

_MONITORING_TIMES = 400  # for continuous monitoring; the error left after its correction is about 1/1000 of a total vol


def monitoring_times(start: float, end: float) -> tuple[float, ...]:
    """The times in years at which Monte Carlo paths stand in for continuous monitoring."""
    if end < 0:
        return ()
    return tuple(np.linspace(start, end, _MONITORING_TIMES + 1).tolist()) if end > start else (end,)


@dataclass(frozen=True, kw_only=True)
class FixingContract(Contract):
    """A contract whose payoff depends on the price at its fixing times."""

    needs_simulation: ClassVar[bool] = True
    can_run: ClassVar[bool] = False
    """Whether it can be valued as a running trade, with `having_fixed` and a `final_payoff`."""
    fixings: tuple[float, ...]
    """The times in years of the fixings still to come."""
    evenly: bool = False
    """Whether the fixings are spaced evenly from today to expiry, whichever day today is."""

    @property
    def dates(self) -> tuple[float, ...]:
        """The times in years at which the contract reads the price."""
        return self.fixings

    @property
    def quiet_time(self) -> float:
        return self.expiry.time if self.evenly else min([self.expiry.time, *(time for time in self.dates if time)])

    def aged(self, years: float) -> Self:
        if self.evenly:
            fixings = tuple(time * (1 - years / self.expiry.time) for time in self.fixings)
        else:
            fixings = tuple(time - years if time else 0.0 for time in self.fixings)
        return replace(super().aged(years), fixings=fixings)


@dataclass(frozen=True, kw_only=True)
class Periodic(FixingContract, ABC):
    """A contract on the returns from one fixing to the next."""

    can_run: ClassVar[bool] = True
    start: float = 0.0
    """The start, in years from today, of the first period that is not over."""
    last: float | None = None
    """The price at the start of that period, if it started before today."""
    accrued: float = 0.0
    """The sum of what `counted` gave for the periods that are over."""

    @property
    def dates(self) -> tuple[float, ...]:
        return (self.start, *self.fixings) if self.start else self.fixings

    @property
    def needs_final_price(self) -> bool:
        return False

    def aged(self, years: float) -> Self:
        return replace(super().aged(years), start=self.start and self.start - years)

    @abstractmethod
    def counted(self, log_returns: Floats) -> Floats:
        """What each period's log return adds to the running sum."""

    @abstractmethod
    def paid_on(self, sums: Floats) -> Floats:
        """The payoff of a unit notional, given the sum over all periods."""

    def having_fixed(self, prices: Sequence[float]) -> Self:
        """The contract with the returns through these past fixing prices accrued."""
        if not prices:
            return self
        log_returns = np.diff(np.log([self.last, *prices] if self.last else prices))
        return replace(self, last=prices[-1], accrued=self.accrued + float(self.counted(log_returns).sum()))

    def final_payoff(self, price: float) -> float:
        done = self.having_fixed([price] if self.fixings else [])
        return self.paid_on(np.array([done.accrued])).item()


@dataclass(frozen=True, kw_only=True)
class Cliquet(Periodic):
    """Pays the sum of the simple returns. Each is clipped to the local limits, and the sum to the global ones."""

    local_floor: float = -math.inf
    local_cap: float = math.inf
    global_floor: float = -math.inf
    global_cap: float = math.inf

    def __post_init__(self) -> None:
        for scope in ("local", "global"):
            if getattr(self, f"{scope}_floor") > getattr(self, f"{scope}_cap"):
                raise Invalid(f"is above {scope}_cap", f"{scope}_floor")

    def counted(self, log_returns: Floats) -> Floats:
        return np.clip(np.expm1(np.minimum(log_returns, 300.0)), self.local_floor, self.local_cap)

    def paid_on(self, sums: Floats) -> Floats:
        return np.clip(sums, self.global_floor, self.global_cap)


@dataclass(frozen=True, kw_only=True)
class VarianceSwap(Periodic):
    """Pays the sum of the squared log returns divided by `years`, less the strike squared."""

    strike: float
    continuous: bool = False
    term: float | None = None
    """The years from its start to its last fixing, if the start is a date of its own and not today."""

    @property
    def years(self) -> float:
        """The term in years that annualises the realised variance."""
        return self.term or self.fixings[-1]

    def counted(self, log_returns: Floats) -> Floats:
        return log_returns**2

    def paid_on(self, sums: Floats) -> Floats:
        return sums / self.years - self.strike**2


@dataclass(frozen=True, kw_only=True)
class ForwardStart(FixingContract):
    """An option struck at `moneyness` times its one fixing. One that `pays_return` is divided by that fixing."""

    can_run: ClassVar[bool] = True
    sign: float
    moneyness: float
    pays_return: bool = False

    def pays(self, struck_at: Floats, spots: Floats) -> Floats:
        """The payoff of a unit notional, given the fixing and the final price."""
        gains = np.maximum(self.sign * (spots - self.moneyness * struck_at), 0.0)
        return gains / struck_at if self.pays_return else gains

    def final_payoff(self, price: float) -> float:
        return self.pays(np.array([price]), np.array([price])).item()


@dataclass(frozen=True, kw_only=True)
class OnFixings(FixingContract):
    """An option on a level of the fixings, such as their average.

    With no strike, it is an option on the final price, struck at that level.
    """

    can_run: ClassVar[bool] = True
    sign: float
    strike: float | None

    @property
    def needs_final_price(self) -> bool:
        return self.strike is None

    def pays(self, levels: Floats, spots: Floats) -> Floats:
        """The payoff of a unit notional, given the level of the fixings and the final price."""
        return np.maximum(self.sign * (spots - levels if self.strike is None else levels - self.strike), 0.0)


@dataclass(frozen=True, kw_only=True)
class Asian(OnFixings):
    """An option on the arithmetic or geometric average of the fixings. The `fixed_` fields sum up the past ones."""

    geometric: bool = False
    fixed_count: int = 0
    fixed_sum: float = 0.0
    fixed_log_sum: float = 0.0

    @property
    def count(self) -> int:
        """The number of fixings, past and to come."""
        return self.fixed_count + len(self.fixings)

    def having_fixed(self, prices: Sequence[float]) -> Self:
        """The contract with these past fixing prices added to its sums."""
        return replace(
            self,
            fixed_count=self.fixed_count + len(prices),
            fixed_sum=self.fixed_sum + math.fsum(prices),
            fixed_log_sum=self.fixed_log_sum + math.fsum(map(math.log, prices)),
        )

    def final_payoff(self, price: float) -> float:
        done = self.having_fixed([price] * len(self.fixings))
        average = math.exp(done.fixed_log_sum / self.count) if self.geometric else done.fixed_sum / self.count
        return self.pays(np.array([average]), np.array([price])).item()


@dataclass(frozen=True, kw_only=True)
class Lookback(OnFixings):
    """An option on the highest or lowest fixing, whichever is best for its holder."""

    continuous: bool = False
    extreme: float | None = None
    """The extreme of the fixings before today."""

    @property
    def side(self) -> float:
        """1 if it is on the highest fixing, and -1 if on the lowest."""
        return -self.sign if self.strike is None else self.sign

    def having_fixed(self, prices: Sequence[float]) -> Self:
        """The contract with these past fixing prices counted in its extreme."""
        known = [*prices, self.extreme] if self.extreme else prices
        return replace(self, extreme=(max if self.side > 0 else min)(known, default=None))

    def final_payoff(self, price: float) -> float:
        extreme = self.having_fixed([price] if self.fixings else []).extreme
        return self.pays(np.array([extreme or price]), np.array([price])).item()


@dataclass(frozen=True, kw_only=True)
class BasketCertificate(FixingContract):
    """The swap behind a protected certificate on lognormal assets.

    Its holder receives `upfront` now and participation x max(basket - protection, 0) at expiry, the
    basket being the weighted mean of each asset's ratio from one fixing to the next. The holder
    pays the floating rate plus `spread` on `accruals` at `payments`, and 1 - protection at expiry.
    """

    vols: tuple[float, ...]
    yields: tuple[float, ...]
    weights: tuple[float, ...]
    correlation: tuple[tuple[float, ...], ...]
    protection: float
    spread: float
    upfront: float
    payments: tuple[float, ...]
    accruals: tuple[float, ...]
    participation: float | None = None

    def __post_init__(self) -> None:
        if abs(sum(self.weights) - 1) > 1e-9:
            raise Invalid(f"the weights sum to {sum(self.weights):.9g}, not 1", "assets")
        Correlation.of(self.correlation, len(self.vols))

    def mixing(self) -> Floats:
        """A matrix A such that A A' is the correlation, with the largest principal component first."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.correlation)
        eigenvectors *= np.sign(eigenvectors[np.abs(eigenvectors).argmax(axis=0), np.arange(eigenvalues.size)])
        return (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0.0)))[:, ::-1]

    def funding_leg(self, carry: Carry) -> float:
        """The present value of what the holder pays.

        On one curve the floating payments are worth the fall in the discount factor.
        """
        curve, final = carry.discount_curve, carry.forward(self.expiry).discount
        annuity = sum(
            accrual * curve.discount(time) for accrual, time in zip(self.accruals, self.payments, strict=True)
        )
        return curve.discount(carry.timeline.spot_time) - final + self.spread * annuity + (1 - self.protection) * final
