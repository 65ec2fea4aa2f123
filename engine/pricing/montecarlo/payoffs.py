"""Payoffs that accumulate as paths run, so that no path is ever stored."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from engine.errors import EngineError, Invalid
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.instruments.terminal import Terminal, Vanilla
from engine.models.model import FourierModel
from engine.numerics.arrays import Floats, Ints
from engine.numerics.elementary import exp
from engine.numerics.jit import kernel
from engine.pricing.dispatch import price
from engine.pricing.montecarlo.grid import positions
from engine.pricing.montecarlo.path_generator import PathGenerator
from engine.pricing.quanto import in_payment_currency

Kind = TypeVar("Kind", bound=Contract)


class Payoff(ABC, Generic[Kind]):
    """One contract on one grid. Paths are x = ln(S/F), each less any floor, with the lanes along the last axis."""

    needs_variances = False

    def __init__(self, contract: Kind, generator: PathGenerator) -> None:
        self.contract, self.generator = contract, generator
        self.spot = generator.market.spot
        model = generator.model
        self.last = int(positions(generator.grid, [contract.expiry.time])[0])
        carry, times = generator.market.carry, generator.grid[: self.last + 1]
        if contract.quanto:
            carry = in_payment_currency(generator.market, model, contract.quanto, contract.expiry).carry
        growth, self.discounts = carry.path(times, contract.expiry)
        self.growth = growth + math.log(carry.pure_spot / self.spot)
        self.floors = carry.floors(times, growth) / self.spot
        """The price over the spot is exp(x + growth) + floor."""
        self.highest_moment = model.moments(contract.expiry.time)[1] if isinstance(model, FourierModel) else math.inf
        self.has_variance = self.highest_moment > 2
        self.has_known_mean = self.highest_moment > 4 and not generator.drops
        """Whether the price can serve as a control."""
        self.prepare()

    def prepare(self) -> None:
        """Work out what every block will need."""

    @staticmethod
    def dates(contract: Kind) -> tuple[float, ...]:
        """The times that the grid must hold, besides the expiry."""
        return ()

    def start(self, lanes: int) -> Floats:
        """The initial state of a block of `lanes` paths."""
        return np.empty(0)

    def observe(self, state: Floats, first: int, x: Floats, variances: Floats) -> None:
        """Update the state from x[1:]. x[0] is the path at grid point `first`, and has been seen already."""

    @abstractmethod
    def settle(self, state: Floats, x: Floats) -> Floats:
        """Present values of a unit notional, given x at expiry."""

    def controls(self, state: Floats, x: Floats) -> list[Floats]:
        """Quantities that move with the payoff and whose mean is zero."""
        return [np.expm1(np.minimum(x, 300.0))] if self.has_known_mean else []

    def spots(self, point: int, x: Floats) -> Floats:
        """The prices at one grid point, from x."""
        return self.spot * (np.exp(np.minimum(x + self.growth[point], 300.0)) + self.floors[point])

    def logs(self, points: Ints, x: Floats) -> Floats:
        """ln(S/spot), from x as [point, lane]."""
        logs = np.minimum(x + self.growth[points, None], 300.0)
        return np.log(np.exp(logs) + self.floors[points, None]) if self.floors[points].any() else logs


class TerminalPayoff(Payoff[Terminal]):
    """A payoff that depends only on the price at expiry."""

    def settle(self, state: Floats, x: Floats) -> Floats:
        spots = self.spots(self.last, x)
        values = self.contract.pays(spots)
        if not np.all(np.abs(values) < 1e100):
            raise Invalid(f"the payoff is undefined or infinite at S = {spots[~(np.abs(values) < 1e100)][0]:.6g}")
        return self.discounts[-1] * values


class BarrierPayoff(Payoff[BarrierContract]):
    """A barrier contract's payoff.

    Its state is the probability that each path has hit nothing, and the present value of a unit paid at the hit. Under
    continuous monitoring that probability comes from the Brownian bridge over each step.
    """

    def prepare(self) -> None:
        contract, grid = self.contract, self.generator.grid
        times = contract.monitoring.times
        self.needs_variances = times is None
        monitored = np.full(self.last + 1, times is None)
        monitored[positions(grid, times or ())] = True
        if window := contract.monitoring.window:
            opens, closes = positions(grid, window).tolist()
            monitored[:opens] = monitored[closes + 1 :] = False
        levels = [
            np.log(np.clip(level / self.spot - self.floors, least, 1e100))
            for level, least in ((contract.lower, 1e-100), (contract.upper, 1e-50))
        ]
        self.lower, self.upper = (
            np.where(monitored, level - self.growth, side * 1e100) for level, side in zip(levels, (-1, 1), strict=True)
        )
        self.slopes = np.array(
            [self.generator.stepper.variance_slopes(side[1:]) for side in (self.lower, self.upper)]
        ).T.copy()
        midway = np.sqrt(self.discounts * np.r_[self.discounts[0], self.discounts[:-1]])
        self.hit_discounts = midway if times is None else self.discounts

    @staticmethod
    def dates(contract: BarrierContract) -> tuple[float, ...]:
        return contract.monitoring.dates

    def start(self, lanes: int) -> Floats:
        breached = float(self.contract.is_hit(self.generator.spot))
        return np.repeat([[1 - breached], [breached * self.discounts[0]]], lanes, axis=1)

    def observe(self, state: Floats, first: int, x: Floats, variances: Floats) -> None:
        lower, upper, discounts = self.lower[first:], self.upper[first:], self.hit_discounts[first:]
        if self.needs_variances:
            _bridge(x, variances, self.slopes[first:], lower, upper, discounts, state[0], state[1])
        else:
            _look(x, lower, upper, discounts, state[0], state[1])

    def settle(self, state: Floats, x: Floats) -> Floats:
        outcomes, spots, alive = self.contract.outcomes, self.spots(self.last, x), state[0]
        at_delivery = alive * outcomes.untouched.pays(spots) + (1 - alive) * outcomes.touched.pays(spots)
        return self.discounts[-1] * at_delivery + outcomes.at_hit * state[1]

    def controls(self, state: Floats, x: Floats) -> list[Floats]:
        controls = super().controls(state, x)
        if self._put:
            put, exact = self._put
            controls.append(self.discounts[-1] * put.pays(self.spots(self.last, x)) - exact)
        return controls

    @cached_property
    def _put(self) -> tuple[Vanilla, float] | None:
        """The put at the contract's strike, which is bounded, with its exact price if there is one."""
        generator, strike = self.generator, getattr(self.contract, "strike", 0.0)
        if not strike or generator.notices:
            return None
        put = Vanilla(expiry=self.contract.expiry, quanto=self.contract.quanto, sign=-1.0, strike=strike)
        (exact,) = price(
            generator.market, [put], generator.model if isinstance(generator.model, FourierModel) else None
        )
        return None if isinstance(exact, EngineError) else (put, exact.price)


@kernel("void(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])", finite=True)
def _look(x: Floats, lower: Floats, upper: Floats, discounts: Floats, alive: Floats, paid: Floats) -> None:
    """Knock out the paths that are on or beyond a barrier at each monitored grid point."""
    for i in range(1, x.shape[0]):
        low, high, discount, row = lower[i], upper[i], discounts[i], x[i]
        if low > -1e100:
            for j in range(row.size):
                lost = alive[j] * ((row[j] <= low) | (row[j] >= high))
                alive[j] -= lost
                paid[j] += discount * lost


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])", finite=True)
def _bridge(
    x: Floats,
    variances: Floats,
    slopes: Floats,
    lower: Floats,
    upper: Floats,
    discounts: Floats,
    alive: Floats,
    paid: Floats,
) -> None:
    """Knock out each path by the probability that it hit a barrier within each step.

    A Brownian bridge of variance v between distances a and b from a barrier stays clear with probability 1 -
    exp(-2ab/v). Where the variance moves with the price, v is taken half way to the barrier.
    """
    for i in range(1, x.shape[0]):
        before, after, v, discount = x[i - 1], x[i], variances[i - 1], discounts[i]
        for side, start, end in ((1.0, lower[i - 1], lower[i]), (-1.0, upper[i - 1], upper[i])):
            if abs(end) < 200:
                slope = slopes[i - 1, int(side < 0)]
                for j in range(after.size):
                    a, b = min(max(side * (before[j] - start), 0.0), 1e3), max(side * (after[j] - end), 0.0)
                    on_the_way = max(v[j] - 0.25 * side * slope * (a + b), 0.0) + 1e-200
                    lost = alive[j] * exp(max(-2 * a * b / on_the_way, -50.0))
                    alive[j] = max(alive[j] - lost, 0.0)
                    paid[j] += discount * lost
