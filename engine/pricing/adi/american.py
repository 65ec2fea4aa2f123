"""American and Bermudan vanillas under a stochastic variance.

The PDE grid is in the pure forward, where rates and dividends move only what exercise pays.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.instruments.terminal import Vanilla
from engine.numerics import exercise
from engine.numerics.arrays import Floats
from engine.numerics.stencil import polynomial_weights
from engine.pricing.adi.march import (
    AT_END,
    CASH,
    EXERCISE,
    LENGTH,
    NEVER,
    PER_SPOT,
    THROUGHOUT,
    March,
    read,
    step_table,
)
from engine.pricing.adi.refining import Reading, Settled, Size, settle
from engine.pricing.adi.setting import StochasticSetting
from engine.pricing.methods import Pde
from engine.pricing.pde import grids
from engine.pricing.pde.scheme import NOTHING
from engine.quotes.american.clock import ExerciseClock

_FOCUS = 0.5  # total vols: the width of the clusters of nodes at the forward and at the strike
_STENCIL = 6  # nodes through which the value is read
_SCALE = 0.4  # of the spot times the total vol: about what an option at the money is worth


class Early(NamedTuple):
    """What the right to exercise early adds to an option."""

    premium: Settled
    """The option's price less its European twin's on the same grid, with the option's own delta and gamma."""
    exercise_value: float
    """What exercise would pay now, if it is allowed."""
    is_exercised: bool


def early_exercise(contract: Vanilla, setting: StochasticSetting, method: Pde) -> Early:
    """Solve for the early-exercise premium, and for whether the option is best exercised now."""
    problem = _Problem(contract, setting, method)
    premium = settle(problem.on_pde_grid, method, is_rough=True)
    return Early(premium, problem.exercise_value, problem.is_exercised)


def _reader(spots: Floats, here: float) -> tuple[slice, Floats]:
    first = max(min(int(spots.searchsorted(here)) - _STENCIL // 2, spots.size - _STENCIL), 0)
    near = slice(first, first + _STENCIL)
    return near, polynomial_weights(spots[near], here)


class _Problem:
    def __init__(self, contract: Vanilla, setting: StochasticSetting, method: Pde) -> None:
        self.contract, self.setting, self.anchor = contract, setting, setting.anchor(method)
        carry = setting.market.carry
        self.clock = ExerciseClock(carry, contract.expiry, setting.surface.expiries, contract.exercise_dates)
        anchored = self.anchor.market.forward(contract.expiry.aged(-method.elapsed))
        self.centre = anchored.price - anchored.floor
        self.exercise_value, self.is_exercised, self._finest = 0.0, False, 0

    def on_pde_grid(self, size: Size) -> Reading:
        """Solve on a grid of this size. The finest grid so far also decides whether the option is exercised now."""
        setting, here, x = self.setting, self.clock.grown, self._nodes(size)
        spots, clock = self.centre * np.exp(x), self.clock.steps(size.steps, size.refinement, "implicit")
        local = setting.local_variance.on(np.log(spots / here), clock.times, np.zeros(clock.times.size))
        per_spot, cash = self._payments(clock.stages)
        steps = step_table(setting, clock.times)[clock.owners]
        steps[:, LENGTH] = clock.stages[1:, exercise.IMPLICIT]
        steps[:, PER_SPOT] = per_spot[1:]
        steps[:, CASH] = cash[1:]
        european = March(
            spots=spots,
            levels=setting.levels(size.levels, size.refinement),
            rho=setting.variance.rho,
            variances=setting.levered(local),
            slabs=local.slabs[clock.owners],
            steps=steps.copy(),
            at_expiry=np.maximum(per_spot[0] * spots + cash[0], 0.0),
            alive=NOTHING,
            dividends={},
        )
        is_open = self.contract.sign >= clock.stages[1:, exercise.LEAST_SIGN]
        steps[:, EXERCISE] = np.where(is_open, np.where(steps[:, LENGTH] > 0, THROUGHOUT, AT_END), NEVER)
        values = european._replace(steps=steps).today()
        if self.clock.is_open_now and size.refinement > self._finest:
            self._finest = size.refinement
            self._note_exercise(spots, values, per_spot.item(-1), cash.item(-1))
        reader = _reader(spots, here)
        greeks = read(values, *reader) * (here / setting.market.carry.pure_spot) ** np.arange(3)
        scale = max(greeks[0], _SCALE * abs(per_spot[0]) * here * min(setting.deviation, 1.0))
        greeks[0] -= read(european.today(), *reader)[0]
        return Reading(greeks, scale, 2 * european.cells)

    def _nodes(self, size: Size) -> Floats:
        (low, high), width = self.anchor.reach, _FOCUS * self.anchor.deviation
        strike = self.contract.strike - self.clock.forward.floor
        kinks = [math.log(strike / self.centre)] if strike > 0 else []
        foci = [(place, width) for place in (0.0, *kinks) if low < place < high]
        return grids.nodes(low, high, kinks, foci, size.spots, size.refinement)

    def _payments(self, stages: Floats) -> tuple[Floats, Floats]:
        """What exercise pays at each stage: so much for each unit of the pure forward, and cash."""
        sign, strike = self.contract.sign, self.contract.strike
        return sign * stages[:, exercise.ASSET], sign * (stages[:, exercise.FLOOR] - strike * stages[:, exercise.CASH])

    def _note_exercise(self, spots: Floats, values: Floats, per_spot: float, cash: float) -> None:
        above = int(spots.searchsorted(self.clock.grown))
        around = slice(above - 1, above + 1)
        self.exercise_value = max(per_spot * self.clock.grown + cash, 0.0)
        pays = per_spot * spots[around] + cash
        self.is_exercised = bool(self.exercise_value and np.all(values[around] <= pays * (1 + 1e-12)))
