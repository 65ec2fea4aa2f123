"""Strikes from delta on a smile, where the vol depends on the strike being sought.

One ladder of strikes brackets every delta of an expiry, and Newton's method then closes all the brackets together.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from engine.black.delta import Convention, Delta, log_forward_delta, unreachable
from engine.curves.carry import Forward
from engine.errors import EngineError, UnreachableDelta
from engine.numerics.arrays import Floats, Ints
from engine.numerics.elementary import exp, log, twice_atanh
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import LOG_ROOT_TWO_PI, mills, positive_mills
from engine.numerics.roots import root_beyond
from engine.surfaces.surface import Surface

_FURTHEST = 200.0  # in k
_LADDER = np.sinh(np.linspace(-1, 1, 257) * np.arcsinh(400.0))  # in total vols
_LAST_STEP = 1e-8  # of the total vol: Newton's method leaves its square, which is rounding
_NARROWEST = 1e-15  # of the total vol and k together, for a bracket
_MOST_STEPS = 100  # enough for bisection alone
_SMALL_TAIL = 0.25  # below it, ln(1 - tail) is within the reach of `twice_atanh`
_LOW, _HIGH, _TRIED, _TARGET, _SIGN = range(5)  # the rows of a table of brackets
_CALLS, _PUTS = range(2)  # the rows of a ladder


class SolvedStrikes(NamedTuple):
    """The strikes of several deltas, and the error of each that has none, by row."""

    strikes: Floats
    """NaN where there is an error."""
    errors: dict[int, EngineError]


def strike_on_smile(delta: Delta, surface: Surface, spot: float, forward: Forward, convention: Convention) -> float:
    """The strike whose delta, at its own vol, is the one asked for."""
    if delta == "atm":
        convention = convention.at(forward.time)
        return spot if convention.atm == "spot" else forward.price * math.exp(_atm(surface, forward.time, convention))
    strikes, errors = strikes_on_smile(np.array([delta], float), surface, forward, convention)
    if errors:
        raise errors[0]
    return float(strikes[0])


def strikes_on_smile(deltas: Floats, surface: Surface, forward: Forward, convention: Convention) -> SolvedStrikes:
    """The strike of each delta at its own vol. An unreachable delta's error is returned, not raised."""
    convention, time = convention.at(forward.time), forward.time
    scale = convention.scale(forward.asset_discount)
    k = np.full(deltas.size, np.nan)
    if time:
        ladder = _Ladder(surface, time, convention.adjusted)
        rows, roots = ladder.solve(deltas / scale)
        k[rows] = roots
    errors: dict[int, EngineError] = {}
    for row in np.isnan(k).nonzero()[0].tolist():
        delta = deltas.item(row)
        if time == 0 or delta == 0:
            errors[row] = UnreachableDelta(f"no strike has a delta of {delta:g} at a time of {time:g}")
        elif not convention.adjusted and abs(delta) >= scale:
            errors[row] = unreachable(delta, convention, scale)
        else:
            errors[row] = unreachable(delta, convention, scale * ladder.highest(_CALLS if delta > 0 else _PUTS))
    return SolvedStrikes(forward.price * np.exp(k), errors)


class _Ladder:
    """The logarithm of the size of the forward delta at rising strikes, for calls and for puts."""

    def __init__(self, surface: Surface, time: float, adjusted: bool) -> None:
        self.surface, self.time, self.adjusted = surface, time, adjusted
        rungs = _rungs(_LADDER, surface.deviation(time))
        self.k = np.array([rungs, rungs])
        self.log_deltas = _log_deltas(rungs, surface.vols(rungs, time), time, adjusted)

    def highest(self, side: int) -> float:
        return math.exp(self.log_deltas[side].max())

    def solve(self, deltas: Floats) -> tuple[Ints, Floats]:
        """Which of these forward deltas have a strike, and the k of each."""
        if self.adjusted and deltas.max() >= self.highest(_CALLS):
            self._climb()
        rows, brackets = _brackets(self.k, self.log_deltas, deltas, self.adjusted)
        roots = self._roots(brackets)
        if rows.size < 2 or (rows[1:] > rows[:-1]).all():
            return rows, roots
        # Only a smile with arbitrage gives a delta several strikes: prefer a quote, then the nearest.
        is_quoted = (np.abs(np.subtract.outer(roots, self.surface.knots(self.time))) < 1e-9).any(axis=1)
        order = np.lexsort((np.abs(roots), ~is_quoted, rows))
        best = order[np.unique(rows[order], return_index=True)[1]]
        return rows[best], roots[best]

    def _climb(self) -> None:
        """Move the highest rung to the peak of a premium-adjusted call's delta, which may lie between two."""

        def depth(k: float) -> float:
            return -log_forward_delta(k, self.surface.vol(k, self.time) * math.sqrt(self.time), 1.0, True)

        k, log_deltas = self.k[_CALLS], self.log_deltas[_CALLS]
        top = int(np.clip(np.argmax(log_deltas), 1, k.size - 2))
        peak = minimize_scalar(depth, bounds=(k[top - 1], k[top + 1]), options={"xatol": 1e-12})
        k[top], log_deltas[top] = peak.x, -peak.fun

    def _roots(self, brackets: Floats) -> Floats:
        unsettled, tried = np.arange(brackets.shape[1]), brackets[_TRIED]
        for _ in range(_MOST_STEPS):
            if not unsettled.size:
                break
            smile = self.surface.section(tried[unsettled], self.time)
            unsettled = _step(brackets, unsettled, smile, self.time, self.adjusted)
        return tried


@kernel("f8[::1](f8[::1], f8)")
def _rungs(ladder: Floats, deviation: float) -> Floats:
    k = ladder * deviation
    return np.concatenate((np.array([-_FURTHEST]), k[np.abs(k) < _FURTHEST], np.array([_FURTHEST])))


@kernel("f8[:, ::1](f8[::1], f8[:], f8, b1)")
def _log_deltas(k: Floats, vols: Floats, time: float, adjusted: bool) -> Floats:
    """Rows of `log_forward_delta` for calls and puts. Both come from one normal tail, in loops that vectorise."""
    out, d, log_lesser = np.empty((2, k.size)), np.empty(k.size), np.empty(k.size)
    for i in range(k.size):
        total_vol = vols[i] * math.sqrt(time)
        d[i] = (-0.5 if adjusted else 0.5) * total_vol - k[i] / total_vol
    for i in range(k.size):
        log_lesser[i] = log(positive_mills(abs(d[i]))) - 0.5 * d[i] * d[i] - LOG_ROOT_TWO_PI
    calls, puts = out[_CALLS], out[_PUTS]
    for i in range(k.size):
        lesser, log_factor = exp(log_lesser[i]), k[i] if adjusted else 0.0
        log_greater = twice_atanh(lesser / (lesser - 2)) if lesser < _SMALL_TAIL else log(1 - lesser)
        calls[i] = log_factor + (log_greater if d[i] > 0 else log_lesser[i])
        puts[i] = log_factor + (log_lesser[i] if d[i] > 0 else log_greater)
    return out


@inline
def _crosses(log_deltas: Floats, rung: int, target: float, sign: float) -> bool:
    """Whether the delta falls through the target after this rung, going out of the money."""
    return (sign * (log_deltas[rung] - target) > 0) & (sign * (log_deltas[rung + 1] - target) <= 0)


@inline
def _crossings(log_deltas: Floats, target: float, sign: float) -> tuple[int, int]:
    """The number of crossings, and a rung at or before the first. With no early exit, the loop vectorises."""
    count, rung_total = 0, 0
    for rung in range(log_deltas.size - 1):
        crosses = _crosses(log_deltas, rung, target, sign)
        count += crosses
        rung_total += rung if crosses else 0
    return count, rung_total if count == 1 else 0


@inline
def _interpolated(k: Floats, log_deltas: Floats, rung: int, target: float) -> float:
    """A first guess within the gap after this rung. A parabola through three rungs saves a step over a line."""
    third = rung - 1 if rung else rung + 2
    first_slope = (k[rung + 1] - k[rung]) / (log_deltas[rung + 1] - log_deltas[rung])
    second_slope = (k[third] - k[rung + 1]) / (log_deltas[third] - log_deltas[rung + 1])
    curvature = (second_slope - first_slope) / (log_deltas[third] - log_deltas[rung])
    guess = k[rung] + (target - log_deltas[rung]) * (first_slope + (target - log_deltas[rung + 1]) * curvature)
    return guess if k[rung] <= guess <= k[rung + 1] else 0.5 * (k[rung] + k[rung + 1])


@kernel("Tuple((i8[::1], f8[:, ::1]))(f8[:, ::1], f8[:, ::1], f8[::1], b1)")
def _brackets(k: Floats, log_deltas: Floats, deltas: Floats, adjusted: bool) -> tuple[Ints, Floats]:
    """Every gap between rungs that holds a delta's strike: the row of that delta, and a table of the brackets."""
    targets, signs = np.log(np.abs(deltas)), np.sign(deltas)
    sides = np.where(deltas > 0, _CALLS, _PUTS)
    counts, firsts = np.zeros(deltas.size, np.int64), np.zeros(deltas.size, np.int64)
    for row in range(deltas.size):
        if deltas[row] != 0 and (adjusted or targets[row] < 0):
            counts[row], firsts[row] = _crossings(log_deltas[sides[row]], targets[row], signs[row])
    rows = np.repeat(np.arange(deltas.size), counts)
    brackets, rung = np.empty((5, rows.size)), 0
    for i in range(rows.size):
        row = rows[i]
        sign, target, rungs, ladder = signs[row], targets[row], k[sides[row]], log_deltas[sides[row]]
        rung = rung + 1 if i and rows[i - 1] == row else firsts[row]
        while not _crosses(ladder, rung, target, sign):
            rung += 1
        low, high = rungs[rung], rungs[rung + 1]
        brackets[_LOW, i], brackets[_HIGH, i], brackets[_TARGET, i], brackets[_SIGN, i] = low, high, target, sign
        brackets[_TRIED, i] = _interpolated(rungs, ladder, rung, target)
    return rows, brackets


@kernel("i8[::1](f8[:, ::1], i8[::1], f8[:, :], f8, b1)")
def _step(brackets: Floats, unsettled: Ints, smile: Floats, time: float, adjusted: bool) -> Ints:
    """Take a Newton step, or bisect if that would leave the bracket. Returns the brackets not yet converged."""
    left, count, drift = np.empty_like(unsettled), 0, -0.5 if adjusted else 0.5
    for i, row in enumerate(unsettled):
        k, sign, s = brackets[_TRIED, row], brackets[_SIGN, row], math.sqrt(time * smile[0, i])
        excess = log_forward_delta(k, s, sign, adjusted) - brackets[_TARGET, row]
        brackets[_LOW if sign * excess > 0 else _HIGH, row] = k
        d_by_k = (k / s**2 + drift) * time * smile[1, i] / (2 * s) - 1 / s
        step = -excess / (adjusted + sign * d_by_k / mills(sign * (k / s - drift * s)))
        low, high, is_settled = brackets[_LOW, row], brackets[_HIGH, row], abs(step) <= _LAST_STEP * s
        if not (is_settled or low < k + step < high):
            step, is_settled = 0.5 * (low + high) - k, high - low <= _NARROWEST * (s + abs(k))
        brackets[_TRIED, row] = k + step
        if not is_settled:
            left[count] = row
            count += 1
    return left[:count]


def _atm(surface: Surface, time: float, convention: Convention) -> float:
    """The at-the-money k.

    With total variance w, the delta-neutral straddle has k = w(k)/2, or -w(k)/2 premium-adjusted.
    """
    if convention.atm == "forward" or time == 0:
        return 0.0
    half = (-0.5 if convention.adjusted else 0.5) * time
    step = half * surface.vol(0.0, time) ** 2
    k = root_beyond(lambda k: k - half * surface.vol(k, time) ** 2, 0.0, 1.25 * step, _FURTHEST)
    if k is None:
        raise UnreachableDelta("no straddle on this smile is delta neutral")
    return k
