"""Forwards and rates from put-call parity: call - put = discount (forward - strike)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from engine.black.formula import forward_prices
from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.timeline import Expiry
from engine.numerics.arrays import Floats, vector
from engine.numerics.jit import inline, kernel
from engine.quotes.american.clock import ExerciseClock
from engine.quotes.american.vols import rough_vols

_RATE_DRIFT = 0.005  # how much the zero rate is expected to change over a factor e in time
_RATE_UNCERTAINTY = 0.05  # how far it may be from the forward's own growth rate
_AMERICAN_PAIRS = 12
_STARTING_PAIRS = 7  # nearest the money; their medians are the first line
_REWEIGHTINGS = 6
_LEAST_DISCOUNT, _MOST_DISCOUNT = 0.05, 2.0


class Line(NamedTuple):
    """One expiry's parity regression: forward and discount factor, their standard errors, and a robust misfit."""

    forward: float
    discount: float
    forward_error: float
    discount_error: float
    misfit: float


@dataclass(frozen=True, eq=False)
class Pairs:
    """The strikes of one expiry at which both rights are quoted. `noise` is the half spread of call less put."""

    expiry: Expiry
    strikes: Floats
    calls: Floats
    puts: Floats
    noise: Floats

    def take(self, rows: np.ndarray) -> "Pairs":
        """The pairs at the selected rows."""
        return Pairs(self.expiry, self.strikes[rows], self.calls[rows], self.puts[rows], self.noise[rows])

    @cached_property
    def straddle(self) -> float:
        """The at-the-money straddle, or the cheapest quoted: the scale of the distribution."""
        return median(np.sort(self.calls + self.puts)[:3].tolist())

    def line(self, discount: float | None = None) -> Line:
        """Fit the parity line by least squares, weighted by spread and nearness to the money.

        It is reweighted to mute stale quotes. The discount factor is fitted too if it is not given and there are three
        pairs or more.
        """
        free = discount is None and self.strikes.size > 2
        strikes, gaps = vector(self.strikes), self.calls - self.puts
        forward, slope = _through_the_medians(strikes, gaps, discount or 1.0, free)
        return Line(*_reweighted(strikes, gaps, vector(self.noise), self.straddle, forward, slope, free))

    def american_line(self, carry: Carry, refinement: int = 2) -> Line:
        """The parity line of the American pairs nearest the money, with early exercise taken out.

        Each is repriced as a European at its implied vol, on the forward that the line itself gives.
        """
        near = self.take(np.argsort(np.abs(self.calls - self.puts))[:_AMERICAN_PAIRS])
        clock = ExerciseClock(replace(carry, yield_curve=Curve.flat(0.0), extrapolate=True), self.expiry)
        steps = clock.refined(refinement)
        time, discount = self.expiry.time, clock.forward.discount
        line = near.line(discount)
        ones = np.ones(near.strikes.size)
        floor = clock.forward.floor

        def as_europeans(forward: float, signs: Floats, prices: Floats) -> Floats:
            pure, strikes = max(forward - floor, 1e-6 * forward), np.maximum(near.strikes - floor, 0.0)
            stages = steps.stages if carry.is_future else steps.with_growth(math.log(pure / clock.grown)).stages
            vols = rough_vols(stages, refinement, pure, time, near.strikes, signs, prices)
            values = discount * forward_prices(pure, strikes, np.nan_to_num(vols) * math.sqrt(time), signs)
            return np.where(vols > 0, values, np.nan)

        guess, before, missed_before = line.forward, 0.0, 0.0
        attempts = 5 if guess > 0 else 0
        for attempt in range(attempts):
            calls, puts = as_europeans(guess, ones, near.calls), as_europeans(guess, -ones, near.puts)
            known = np.flatnonzero(np.isfinite(calls + puts))
            if not known.size:
                break
            line = replace(near, calls=calls, puts=puts).take(known).line(discount)
            line = line._replace(misfit=line.misfit + 3.0 * (ones.size - known.size))
            missed = line.forward - guess
            if abs(missed) < 2e-6 * guess or not line.forward > 0:
                break
            gain = (before - guess) / (missed - missed_before) if attempt and missed != missed_before else 1.0
            before, missed_before = guess, missed
            guess = max(guess + min(max(gain, 0.5), 3.0) * missed, 0.5 * guess)
        return line


@inline
def _median(values: Floats) -> float:
    ordered = np.sort(values)
    return 0.5 * (ordered[values.size // 2] + ordered[(values.size - 1) // 2])


@kernel("UniTuple(f8, 2)(f8[::1], f8[::1], f8, b1)")
def _through_the_medians(strikes: Floats, gaps: Floats, slope: float, free: bool) -> tuple[float, float]:
    """A first forward and slope, from the pairs nearest the money."""
    nearest = np.argsort(np.abs(gaps))[:_STARTING_PAIRS]
    if free:
        slopes = [(gaps[i] - gaps[j]) / (strikes[j] - strikes[i]) for i in nearest for j in nearest if i < j]
        slope = min(max(_median(np.array(slopes)), _LEAST_DISCOUNT), _MOST_DISCOUNT)
    return _median(np.array([strikes[i] + gaps[i] / slope for i in nearest])), slope


@kernel("UniTuple(f8, 5)(f8[::1], f8[::1], f8[::1], f8, f8, f8, b1)")
def _reweighted(
    strikes: Floats, gaps: Floats, half_spreads: Floats, straddle: float, forward: float, slope: float, free: bool
) -> tuple[float, float, float, float, float]:
    """The fields of a `Line`, from a first guess at it. The slope is fitted only if it is `free`."""
    size, least_scale = strikes.size, 1e-6 if strikes.size >= 8 else 0.3
    misses, weights, noise = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        noise[i] = half_spreads[i] * math.sqrt(1 + ((strikes[i] - forward) / (3 * straddle)) ** 2)
    weight_sum = leverage = misfit = 0.0
    for _ in range(_REWEIGHTINGS):
        for i in range(size):
            misses[i] = abs(gaps[i] - slope * (forward - strikes[i])) / noise[i]
        scale = max(1.5 * np.sort(misses)[size // 2], least_scale)
        weight_sum = centre = level = leverage = rise = 0.0
        for i in range(size):
            weights[i] = weight = 1 / (noise[i] * scale) ** 2 / (1 + (misses[i] / (2.4 * scale)) ** 2)
            weight_sum, centre, level = weight_sum + weight, centre + weight * strikes[i], level + weight * gaps[i]
        centre, level = centre / weight_sum, level / weight_sum
        for i in range(size):
            leverage += weights[i] * (strikes[i] - centre) ** 2
            rise += weights[i] * (strikes[i] - centre) * (gaps[i] - level)
        if free:
            slope = min(max(-rise / leverage, _LEAST_DISCOUNT), _MOST_DISCOUNT)
        forward = centre + level / slope
    for i in range(size):
        misfit += math.log1p(((gaps[i] - slope * (forward - strikes[i])) / noise[i]) ** 2)
    return forward, slope, weight_sum**-0.5 / slope, leverage**-0.5 if free else math.inf, misfit


def pooled_rates(expiries: Sequence[Pairs], spot: float) -> tuple[Floats, float]:
    """The zero rate that parity implies at each expiry, and the standard error of the last.

    One expiry's slope is noisy, so the rates are smoothed as a random walk in log time, each
    weighted by its precision.
    """
    lines = [pairs.line() for pairs in expiries]
    times = np.array([max(pairs.expiry.delivery, 1e-6) for pairs in expiries])
    forwards, discounts, _, errors, _ = np.array(lines).T
    rates, precisions = -np.log(discounts) / times, (discounts * times / (2 * errors + 1e-9)) ** 2
    steps = np.diff(np.eye(times.size), axis=0)
    system = steps.T @ (steps / (_RATE_DRIFT**2 * (np.abs(np.diff(np.log(times))) + 1e-3))[:, None])
    growth = math.log(max(forwards[-1], 1e-3 * spot) / spot) / max(times[-1], 0.25)
    system[-1, -1] += _RATE_UNCERTAINTY**-2
    weights = precisions
    for _ in range(4):
        pull = weights * rates
        pull[-1] += growth * _RATE_UNCERTAINTY**-2
        covariance = np.linalg.inv(system + np.diag(weights))
        smooth = covariance @ pull
        weights = precisions / (1 + precisions * (rates - smooth) ** 2 / 9)
    return smooth, math.sqrt(covariance[-1, -1])


def american_rate(expiries: Sequence[Pairs], carry: Carry) -> float:
    """The one rate at which parity holds best once early exercise is taken out, judged on the later expiries."""
    later = expiries[len(expiries) // 2 :]
    judges = [later[int(i)] for i in np.unique(np.linspace(0, len(later) - 1, 5).round())]

    def misfit(rate: float) -> float:
        flat = replace(carry, discount_curve=Curve.flat(rate))
        return sum(pairs.american_line(flat, refinement=1).misfit for pairs in judges)

    ladder = np.array([-0.01, 0.005, 0.02, 0.035, 0.05, 0.075, 0.11, 0.2])
    best = int(np.argmin([misfit(rate) for rate in ladder]))
    bracket = ladder[max(best - 1, 0)], ladder[min(best + 1, ladder.size - 1)]
    return float(minimize_scalar(misfit, bounds=bracket, options={"xatol": 1e-4}).x)
