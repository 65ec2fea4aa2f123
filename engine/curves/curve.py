"""A term structure of rates, stored as the integral of the short rate up to each pillar."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from engine.errors import Invalid
from engine.numerics.arrays import Floats, vector
from engine.numerics.jit import inline, kernel

Interpolation = Literal["flat_forward", "linear_zero"]
Compounding = Literal["continuous", "annual", "simple"]

GRACE = 30 / 365
"""How far a curve reaches past its last pillar, in years."""
_HIGHEST_RATE = 10.0
_INSTANT = 1e-15


@dataclass(frozen=True)
class Curve:
    """A curve of continuously compounded decimal rates, with pillars at `times` in years.

    The zero rate is constant before the first pillar. Past the last, `flat_forward` keeps its last forward rate and
    `linear_zero` its last zero rate.
    """

    times: tuple[float, ...]
    integrals: tuple[float, ...]
    """Minus the logarithm of the discount factor at each pillar."""
    interpolation: Interpolation = "flat_forward"
    reach: float = math.inf
    """The latest time that the curve covers, in years."""
    spread: float = 0.0
    """A parallel shift, added to every rate."""
    elapsed: float = 0.0
    """Years that have passed since `times` were measured, with the zero rate to each date fixed."""
    noisy: bool = False
    """Whether each pillar comes from one expiry's quotes, so that the rates between pillars are mostly noise."""

    @classmethod
    def flat(cls, rate: float) -> "Curve":
        """A curve with one continuously compounded rate at all times."""
        return cls((1.0,), (rate,), "linear_zero")

    @classmethod
    def through(
        cls, times: Sequence[float], integrals: Sequence[float], interpolation: Interpolation, slack: float = 1e-12
    ) -> "Curve":
        """A curve through pillars given in any order. An integral may exceed the highest rate's by `slack`."""
        pillars: dict[float, float] = {}
        for index, (time, integral) in enumerate(zip(times, integrals, strict=True)):
            if time in pillars:
                raise Invalid(f"two pillars fall on the same time, {time:.6g} years", "times", index)
            if time == 0 and abs(integral) > 1e-12:
                raise Invalid("the discount factor at time zero must be 1", "times", index)
            if abs(integral) > min(_HIGHEST_RATE * time + slack, 200):
                raise Invalid(f"the pillar at {time:.6g} years means a rate of {integral / time:.0%}", "times", index)
            pillars[time] = integral
        ordered = sorted(time for time in pillars if time > 0)
        if not ordered:
            raise Invalid("a curve needs a pillar after time zero", "times")
        return cls(tuple(ordered), tuple(pillars[t] for t in ordered), interpolation, ordered[-1] + GRACE)

    @classmethod
    def from_factors(
        cls, times: Sequence[float], factors: Sequence[float], interpolation: Interpolation = "flat_forward"
    ) -> "Curve":
        """A curve through discount factors at `times`, in years."""
        return cls.through(times, [-math.log(factor) for factor in factors], interpolation)

    @classmethod
    def from_zero_rates(
        cls,
        times: Sequence[float],
        rates: Sequence[float],
        compounding: Compounding = "continuous",
        interpolation: Interpolation = "linear_zero",
    ) -> "Curve":
        """A curve through decimal zero rates. A rate given at time zero is the limit of the zero rate there."""
        integrals = []
        pillars = [_INSTANT if time == 0 else time for time in times]
        for index, (time, rate) in enumerate(zip(pillars, rates, strict=True)):
            growth = rate * time if compounding == "simple" else rate
            if compounding == "continuous":
                integrals.append(rate * time)
            elif growth <= -1:
                raise Invalid(f"a {compounding} rate of {rate:g} has no discount factor", "rates", index)
            else:
                integrals.append(math.log1p(growth) * (time if compounding == "annual" else 1.0))
        return cls.through(pillars, integrals, interpolation)

    def integral(self, time: float) -> float:
        """The integral of the short rate up to `time` in years: minus the logarithm of the discount factor."""
        return _integral(self._pillars, self.interpolation == "flat_forward", self.spread, self.elapsed, time)

    def integrals_at(self, times: Floats) -> Floats:
        """The integral of the short rate up to each of `times`, in years."""
        flat_forward = self.interpolation == "flat_forward"
        return _integrals(self._pillars, flat_forward, self.spread, self.elapsed, vector(times))

    @cached_property
    def _pillars(self) -> Floats:
        return np.array([self.times, self.integrals], float)

    def zero_rate(self, time: float) -> float:
        """The continuously compounded zero rate to `time`, in years."""
        time = max(time, _INSTANT)
        return self.integral(time) / time

    def zero_slope(self, time: float) -> float:
        """The zero rate's derivative in time. At a pillar it is the mean of the slopes on the two sides."""
        return (self.zero_rate(time + 1e-6) - self.zero_rate(time - 1e-6)) / 2e-6

    def discount(self, time: float) -> float:
        """The discount factor from `time`, in years, to today."""
        return math.exp(-self.integral(time))

    def bumped(self, spread: float, years: float = 0.0) -> "Curve":
        """The curve `years` later, with every rate raised by `spread`."""
        return replace(self, spread=self.spread + spread, elapsed=self.elapsed + years, reach=self.reach - years)

    def held(self, years: float, start: float, spent: float = 0.0) -> "Curve":
        """The curve `years` later, keeping the integral from `start` to each pillar, less what is `spent` of it.

        Pillars that reach `start` are dropped.
        """
        if not years:
            return self
        base = self.integral(start) + spent
        later = {
            t - years: integral - base
            for t, integral in zip(self.times, self.integrals, strict=True)
            if t - years > start
        }
        if not later:
            return Curve.flat(0.0)
        first = min(later)
        integrals = tuple(integral + later[first] * start / (first - start) for integral in later.values())
        return Curve(tuple(later), integrals, reach=self.reach - years)

    def evened(self, start: float, end: float) -> "Curve":
        """A noisy curve with one rate between these two times, and the same at both. Other curves are unchanged."""
        if not self.noisy or end <= start:
            return self
        times = (start, end) if start > 0 else (end,)
        return Curve(times, tuple(map(self.integral, times)), reach=self.reach)


@inline
def _between_pillars(pillars: Floats, flat_forward: bool, spread: float, time: float) -> float:
    times, integrals = pillars[0], pillars[1]
    if time <= times[0] or times.size == 1:
        return (integrals[0] / times[0] + spread) * time
    i = min(np.searchsorted(times, time), times.size - 1)
    share = (time - times[i - 1]) / (times[i] - times[i - 1])
    if flat_forward:
        return integrals[i] + (share - 1) * (integrals[i] - integrals[i - 1]) + spread * time
    before, after = integrals[i - 1] / times[i - 1], integrals[i] / times[i]
    return (after + (min(share, 1.0) - 1) * (after - before) + spread) * time


@kernel("f8(f8[:, ::1], b1, f8, f8, f8)")
def _integral(pillars: Floats, flat_forward: bool, spread: float, elapsed: float, time: float) -> float:
    if not elapsed:
        return _between_pillars(pillars, flat_forward, spread, time)
    original = max(time + elapsed, _INSTANT)
    return _between_pillars(pillars, flat_forward, spread, original) / original * time


@kernel("f8[::1](f8[:, ::1], b1, f8, f8, f8[::1])")
def _integrals(pillars: Floats, flat_forward: bool, spread: float, elapsed: float, times: Floats) -> Floats:
    out = np.empty(times.size)
    for n in range(times.size):
        out[n] = _integral(pillars, flat_forward, spread, elapsed, times[n])
    return out
