"""Payoffs on a schedule of fixings."""

import math
from abc import abstractmethod
from typing import Generic, TypeVar

import numpy as np

from engine.black.formula import forward_price
from engine.instruments.fixings import Asian, FixingContract, ForwardStart, Lookback, Periodic, VarianceSwap
from engine.models.black import Black
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.grid import positions
from engine.pricing.montecarlo.payoffs import Payoff

Kind = TypeVar("Kind", bound=FixingContract)

_OVERSHOOT = 0.5825971579390107
"""-zeta(1/2)/sqrt(2 pi): how far a diffusion's extreme lies beyond that of its steps, in their total vols (Broadie,
Glasserman and Kou)."""


class FixingPayoff(Payoff[Kind], Generic[Kind]):
    """A payoff that reads the price only at its contract's fixing dates."""

    def prepare(self) -> None:
        self.points = positions(self.generator.grid, self.contract.dates)

    @staticmethod
    def dates(contract: Kind) -> tuple[float, ...]:
        return contract.dates

    def observe(self, state: Floats, first: int, x: Floats, variances: Floats) -> None:
        first_unseen = first + 1 if first > 0 else first
        start, end = np.searchsorted(self.points, [first_unseen, first + len(x)])
        if start < end:
            points = self.points[start:end]
            self.fix(state, self.logs(points, x[points - first]))

    @abstractmethod
    def fix(self, state: Floats, logs: Floats) -> None:
        """Take in ln(S/spot) at the next fixings, as [fixing, lane]."""


class PeriodicPayoff(FixingPayoff[Periodic]):
    """The payoff of a contract on the returns between fixings.

    State: the sum so far, and the last fixing, which is NaN until a later start has come.
    """

    def start(self, lanes: int) -> Floats:
        contract = self.contract
        last = math.nan if contract.start else math.log((contract.last or self.generator.spot) / self.spot)
        state = np.repeat([[contract.accrued], [last]], lanes, axis=1)
        if isinstance(contract, VarianceSwap) and contract.continuous and not contract.start:
            self.fix(state, np.full((1, lanes), math.log(self.generator.spot / self.spot)))
        return state

    def fix(self, state: Floats, logs: Floats) -> None:
        returns = np.diff(logs, axis=0) if np.isnan(state[1, 0]) else np.diff(logs, axis=0, prepend=state[1:])
        state[0] += self.contract.counted(returns).sum(axis=0)
        state[1] = logs[-1]

    def settle(self, state: Floats, x: Floats) -> Floats:
        return self.discounts[-1] * self.contract.paid_on(state[0])


class ForwardStartPayoff(FixingPayoff[ForwardStart]):
    """A forward start's payoff. Its state is the fixing."""

    def start(self, lanes: int) -> Floats:
        return np.zeros(lanes)

    def fix(self, state: Floats, logs: Floats) -> None:
        state[:] = logs[0]

    def settle(self, state: Floats, x: Floats) -> Floats:
        return self.discounts[-1] * self.contract.pays(self.spot * np.exp(state), self.spots(self.last, x))


class AsianPayoff(FixingPayoff[Asian]):
    """An Asian's payoff. Its state is what the fixings to come add to the means of S/spot and of its logarithm."""

    def start(self, lanes: int) -> Floats:
        return np.zeros((2, lanes))

    def fix(self, state: Floats, logs: Floats) -> None:
        state[0] += np.exp(logs).sum(axis=0) / self.contract.count
        state[1] += logs.sum(axis=0) / self.contract.count

    def settle(self, state: Floats, x: Floats) -> Floats:
        contract = self.contract
        if contract.geometric:
            fixed = (contract.fixed_log_sum - contract.fixed_count * math.log(self.spot)) / contract.count
            averages = self.spot * np.exp(fixed + state[1])
        else:
            averages = contract.fixed_sum / contract.count + self.spot * state[0]
        return self.discounts[-1] * contract.pays(averages, self.spots(self.last, x))

    def controls(self, state: Floats, x: Floats) -> list[Floats]:
        """Control variates: the average, whose mean is that of the forwards, and under Black also an option on the
        geometric average of the fixings to come.
        """
        model, contract, growth = self.generator.model, self.contract, self.growth[self.points]
        floors, count = self.floors[self.points], self.points.size
        if not (self.has_known_mean and count):
            return []
        controls = [state[0] - (np.exp(growth) + floors).sum() / contract.count]
        if contract.strike is None:
            return controls + super().controls(state, x)
        if isinstance(model, Black) and not (contract.geometric or floors.any()):
            times, strike = np.array(contract.fixings), (contract.count * contract.strike - contract.fixed_sum) / count
            variance = model.sigma**2 * float(times @ np.arange(2 * count - 1, 0, -2)) / count**2
            mean = self.spot * math.exp(growth.mean() - 0.5 * model.sigma**2 * times.mean() + 0.5 * variance)
            options = np.maximum(contract.sign * (self.spot * np.exp(state[1] * contract.count / count) - strike), 0.0)
            controls.append(options - forward_price(mean, strike, variance**0.5, contract.sign))
        return controls


class LookbackPayoff(FixingPayoff[Lookback]):
    """A lookback's payoff. Its state is the extreme so far, signed so that larger is more extreme."""

    def prepare(self) -> None:
        super().prepare()
        self.needs_variances = self.contract.continuous and self.points.size > 1

    def start(self, lanes: int) -> Floats:
        extreme = self.contract.extreme
        return np.full(lanes, self.contract.side * math.log(extreme / self.spot) if extreme else -np.inf)

    def observe(self, state: Floats, first: int, x: Floats, variances: Floats) -> None:
        if not self.needs_variances:
            return super().observe(state, first, x, variances)
        rows = np.arange(max(self.points[0] - first, 0), len(x))
        if rows.size and len(x) > 1:
            overshoots = _OVERSHOOT * np.sqrt(variances[np.minimum(rows, len(x) - 2)])
            self.fix(state, self.logs(first + rows, x[rows] + self.contract.side * overshoots))
        return None

    def fix(self, state: Floats, logs: Floats) -> None:
        np.maximum(state, (self.contract.side * logs).max(axis=0), out=state)

    def settle(self, state: Floats, x: Floats) -> Floats:
        extremes = self.spot * np.exp(self.contract.side * state)
        return self.discounts[-1] * self.contract.pays(extremes, self.spots(self.last, x))
