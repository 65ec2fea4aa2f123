"""The time steps of an option with early exercise, with what exercise pays at each."""

import math
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from engine.curves.carry import Carry
from engine.dates.timeline import Expiry
from engine.numerics.arrays import Floats, Ints
from engine.numerics.exercise import ASSET, CASH, COLUMNS, DROP, EXPLICIT, FLOOR, IMPLICIT, LEAST_SIGN, MOMENTUM

Scheme = Literal["crank_nicolson", "implicit", "explicit"]

STEPS = 8
"""At a refinement of 1, before the pillars are added."""
_FIRST_STAGE = 2 - math.sqrt(2)  # the share of a step at which both stages of TR-BDF2 have the same matrix
_EITHER, _CALLS, _NEITHER = -1.0, 1.0, 2.0  # as the least sign that may be exercised
_STEADY = 1e-12  # how far the integral of a rate may stray from a straight line
_ROUNDING = 1e-14
_FLAT = 1e-8  # in a share of total variance
_SLOWEST_PACE = 1e-9  # a stage of no length at all would be taken for an instant
_NO_TIMES = np.empty(0)


class Steps(NamedTuple):
    """The time steps of the PDE, from expiry back to today. Times are in years."""

    times: Floats
    stages: Floats
    """Rows for `exercise.struck`: one or two for each step, and one for each date that has its own."""
    shares: Floats
    """The time of each row of `stages`, over the expiry."""
    owners: Ints
    """The index of the step that each stage but the first belongs to."""

    def with_growth(self, extra: float) -> "Steps":
        """The steps for a pure forward exp(extra) times as high, reached by a constant change in the yield."""
        stages = self.stages.copy()
        stages[:, ASSET] *= np.exp(extra * (self.shares - 1))
        return self._replace(stages=stages)

    def with_term_structure(self, term: "VarianceTerm") -> "Steps":
        """The steps, each lengthened or shortened so that at one vol it has the variance that `term` gives it."""
        shares = np.interp(self.times, np.append(0.0, term.times), np.append(0.0, term.shares))
        paces = np.maximum(np.diff(shares) / np.diff(self.times) * term.times[-1], _SLOWEST_PACE)
        stages = self.stages.copy()
        stages[1:, [IMPLICIT, EXPLICIT]] *= paces[self.owners, None]
        return self._replace(stages=stages)


class VarianceTerm(NamedTuple):
    """The share of an option's total variance that has accrued by each of some rising times, the last its expiry."""

    times: Floats
    shares: Floats

    @property
    def is_flat(self) -> bool:
        """Whether one vol holds throughout."""
        return bool(np.abs(self.shares - self.times / self.times[-1]).max() < _FLAT)


class SteadyRates(NamedTuple):
    """A constant rate and yield, each times the years to expiry, and the discount factor on exercise now."""

    rate: float
    asset_yield: float
    discount: float


class ExerciseClock:
    """Builds and caches one expiry's time steps at each refinement.

    They meet the ex-dates, the curves' pillars and `jumps`.

    With `dates`, exercise is on those and at expiry alone.
    """

    def __init__(
        self, carry: Carry, expiry: Expiry, jumps: Floats = _NO_TIMES, dates: tuple[float, ...] | None = None
    ) -> None:
        self.carry, self.expiry, self.forward = carry, expiry, carry.forward(expiry)
        self._delivering, self._jumps, self._dates = carry.exercised_into(expiry), jumps, dates
        self._ex_dates = carry.dividends.times_up_to(expiry.time) if carry.dividends else _NO_TIMES
        self._steps: dict[int, Steps] = {}
        self.grown = self._delivering.forward(expiry).price
        """The pure forward. In the spot model of dividends, it is what no cash has yet been taken from."""
        self.delivered = self._delivering.spot if carry.is_future else carry.spot
        """The price of what exercise delivers now."""
        self.is_open_now = dates is None or 0.0 in dates

    @cached_property
    def mean_rates(self) -> SteadyRates:
        """The constant rate and yield that reproduce this expiry's discount factor and forward."""
        now = self.carry.discount_curve.discount(self.carry.timeline.spot_time)
        rate = math.log(now / self.forward.discount)
        paid = rate - math.log(self.forward.price / self.delivered)
        return SteadyRates(rate * (abs(rate) > _ROUNDING), paid * (abs(paid) > _ROUNDING), now)

    @cached_property
    def steady(self) -> SteadyRates | None:
        """`mean_rates` if an American option depends on nothing more; None with dividends, dates or uneven rates."""
        if self._dates is not None or self._ex_dates.size or self.forward.floor:
            return None
        if not self._delivering.has_constant_rates:
            shares = np.r_[0.0, 0.5, self._delivering.bends(self.expiry) / self.expiry.time, 1.0]
            growth, discounts = self._delivering.path(shares * self.expiry.time, self.expiry)
            interest = np.log(discounts[0] / discounts)
            if max(np.abs(integral - shares * integral[-1]).max() for integral in (growth, interest)) > _STEADY:
                return None
        return self.mean_rates

    def refined(self, refinement: int) -> Steps:
        """The default steps, each divided into `refinement` parts. The result is cached."""
        if refinement not in self._steps:
            self._steps[refinement] = self.steps(STEPS, refinement)
        return self._steps[refinement]

    def steps(self, count: int, refinement: int = 1, scheme: Scheme = "crank_nicolson") -> Steps:
        """Build `count` steps, split further at dates and pillars, each divided into `refinement` parts.

        Crank-Nicolson would ring at the boundary, so each of its steps ends with a backward stage (TR-BDF2).
        """
        ends = self._ends(count, refinement, scheme == "explicit")
        lengths = -np.diff(ends) * self.expiry.time
        stages_per_step = 2 if scheme == "crank_nicolson" else 1
        stages = np.zeros((stages_per_step * lengths.size + 1, COLUMNS))
        if scheme == "crank_nicolson":
            shares = np.insert(ends, np.arange(1, ends.size), ends[:-1] + _FIRST_STAGE * np.diff(ends))
            stages[1:, IMPLICIT] = np.repeat(0.5 * _FIRST_STAGE * lengths, 2)
            stages[1::2, EXPLICIT] = stages[1::2, IMPLICIT]
            stages[2::2, MOMENTUM] = (1 - _FIRST_STAGE) ** 2 / (_FIRST_STAGE * (2 - _FIRST_STAGE))
        else:
            shares = ends
            stages[1:, EXPLICIT if scheme == "explicit" else IMPLICIT] = lengths
        stages[:, LEAST_SIGN] = _EITHER if self._dates is None else _NEITHER
        self._set_payments(stages, shares * self.expiry.time, just_before=False)
        owners = np.arange(lengths.size).repeat(stages_per_step)
        steps = Steps(ends * self.expiry.time, stages, shares, owners)
        return self._with_instants(steps, stages_per_step) if self._ex_dates.size or self._dates else steps

    @cached_property
    def _inner_dates(self) -> Floats:
        dates = np.array(self._dates or (), float)
        return dates[(dates > 0) & (dates < self.expiry.time * (1 - 1e-12))]

    @cached_property
    def _stops(self) -> tuple[Floats, Floats]:
        """The times that a step must end on exactly, and all the times to stop at, as shares of the time to expiry."""
        exact = np.union1d(self._ex_dates, self._inner_dates) / self.expiry.time
        shares = np.r_[np.r_[self._jumps, self._delivering.bends(self.expiry)] / self.expiry.time, exact]
        return exact, shares[(shares > 0) & (shares < 1)]

    def _ends(self, count: int, refinement: int, is_even: bool) -> Floats:
        """The ends of the steps, as falling shares of the time to expiry.

        Unless `is_even`, they are even in the angle of a cosine: dense near expiry, where the boundary moves fastest,
        and near today.
        """
        exact, stops = self._stops
        phases = np.union1d(np.linspace(0, 1, count + 1), stops if is_even else np.arccos(1 - 2 * stops) / math.pi)
        phases = phases[np.r_[True, np.diff(phases) > 1e-7]]
        phases[-1] = 1.0
        phases = np.interp(np.arange((phases.size - 1) * refinement + 1) / refinement, np.arange(phases.size), phases)
        ends = phases if is_even else np.sin(0.5 * math.pi * phases) ** 2
        ends[np.maximum(_nearest(ends, exact), 1)] = exact
        ends[-1] = 1.0
        return ends[::-1]

    def _set_payments(self, stages: Floats, times: Floats, just_before: bool) -> None:
        growth, discounts = self._delivering.path(times, self.expiry, just_before)
        stages[:, ASSET] = discounts * np.exp(growth) * (self._delivering.spot / self.grown)
        stages[:, CASH], stages[:, FLOOR] = discounts, discounts * self.carry.floors(times, growth, just_before)

    def _with_instants(self, steps: Steps, each_step: int) -> Steps:
        """Stages that take no time: exercise on a Bermudan date, and then the moment before a dividend, when a call
        may be worth exercising."""
        dates, ex_dates = self._inner_dates, self._ex_dates
        on_dates, before_dividends = np.zeros((dates.size, COLUMNS)), np.zeros((ex_dates.size, COLUMNS))
        self._set_payments(on_dates, dates, just_before=False)
        self._set_payments(before_dividends, ex_dates, just_before=True)
        on_dates[:, LEAST_SIGN] = _EITHER
        before_dividends[:, LEAST_SIGN] = _CALLS if self._dates is None else _NEITHER
        if self.carry.dividends.model == "spot":
            values_with_cash = self.carry.cash_to_come(ex_dates, just_before=True) - self.carry.cash_to_come(ex_dates)
            before_dividends[:, DROP] = values_with_cash * (self.grown / self.carry.spot)
        times = np.r_[dates, ex_dates]
        after = each_step * (steps.times.size - 1 - np.maximum(_nearest(steps.times[::-1], times), 1))
        return Steps(
            steps.times,
            np.insert(steps.stages, after + 1, np.vstack([on_dates, before_dividends]), axis=0),
            np.insert(steps.shares, after + 1, times / self.expiry.time),
            np.insert(steps.owners, after, steps.owners[after]),
        )


def _nearest(rising: Floats, values: Floats) -> Ints:
    return np.searchsorted(0.5 * (rising[1:] + rising[:-1]), values)
