"""Values and implied total vols of many American options. r and q are totals over each option's life.

A row that is too stiff for a scheme, or whose boundary does not settle, goes to the next finer one. After the finest
it is NaN, and is left for a PDE grid to price.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.black.american.put import UPPER, held, is_never_exercised, region, workspace
from engine.black.american.schemes import RULES, SCHEMES, Accuracy, rules
from engine.black.formula import log_moneyness
from engine.black.implied import deviation
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import inline, kernel
from engine.pacing import checkpoint

VALUE, DELTA, GAMMA, EXERCISED = range(4)
WIDEST = 20.0
"""The greatest total vol that is sought."""
_SIX_COLUMNS = ", ".join(["f8[::1]"] * 6)
_MOST_TRIES = 60
_WARM = 0.1  # the share by which a total vol may differ from the last for its boundary to start from the last's
_BLOCK = 4096  # rows between checkpoints
_SMOOTH = 1e-5  # a tolerance at which one more sweep changes nothing that a difference would feel


class Options(NamedTuple):
    """American options as columns. A sign is +1 for a call and -1 for a put; r and q are rate and yield times years."""

    spots: Floats
    strikes: Floats
    signs: Floats
    r: Floats
    q: Floats

    def take(self, rows: Ints) -> "Options":
        """The options in these rows."""
        return Options(*(column[rows] for column in self))


def readings(options: Options, s: Floats, accuracy: Accuracy, smooth: bool) -> Floats:
    """Rows of value, delta, gamma and whether to exercise now, at total vols `s`, as `put.held` gives them.

    If `smooth`, they are converged tightly enough for finite differences.
    """
    return _by_schemes(_readings, (*options, s), accuracy, _SMOOTH if smooth else 1.0)


def deviations(options: Options, prices: Floats, accuracy: Accuracy) -> Floats:
    """The implied total vols of prices that lie above their `least_prices`."""
    return _by_schemes(_deviations, (*options, prices), accuracy, 1.0)[0]


def _by_schemes(solve: Callable[..., Floats], columns: tuple[Floats, ...], accuracy: Accuracy, most: float) -> Floats:
    blocks, schemes = [], list(SCHEMES.values())[list(SCHEMES).index(accuracy) :]
    for start in range(0, max(columns[0].size, 1), _BLOCK):
        checkpoint()
        block = [column[start : start + _BLOCK] for column in columns]
        results = solve(*rules(schemes[0]), min(schemes[0].tolerance, most), schemes[0].reach, *block)
        for scheme in schemes[1:]:
            if (rows := np.flatnonzero(np.isnan(results[0]))).size:
                unsolved = (column[rows] for column in block)
                results[:, rows] = solve(*rules(scheme), min(scheme.tolerance, most), scheme.reach, *unsolved)
        blocks.append(results)
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


@inline
def _as_put(spot: float, strike: float, sign: float, r: float, q: float) -> tuple[float, float, float, float]:
    """The size, the spot, r and q of the same unit put. A call is a put on the strike, paid for in the asset."""
    return (spot, strike / spot, q, r) if sign > 0 else (strike, spot / strike, r, q)


@inline
def _stiffness(r: float, q: float, s: float) -> float:
    """How early in its life the boundary has done most of its moving, which is what the nodes must resolve."""
    return 0.0 if is_never_exercised(r, q) else max(abs(r), abs(q)) / s + 0.5 * s


@inline
def _is_ordinary(spot: float, s: float) -> bool:
    return 1e-100 < spot < 1e100 and s > 1e-8


@kernel("f8(f8, f8, f8)")
def _least_put(spot: float, r: float, q: float) -> float:
    """A unit put's value at zero vol.

    It is the best of exercise now, at expiry, and when the yield that it costs overtakes the interest.
    """
    best = max(0.0, 1 - spot, math.exp(-r) - spot * math.exp(-q))
    time = math.log(q * spot / r) / (q - r) if r * q > 0 else 0.0
    if 0 < time < 1:
        best = max(best, math.exp(-r * time) - spot * math.exp(-q * time))
    return best


@kernel("f8[::1](f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def least_prices(spots: Floats, strikes: Floats, signs: Floats, r: Floats, q: Floats) -> Floats:
    """Each option's value at zero vol, which is the least that it can be worth."""
    out = np.zeros(spots.size)
    for i in range(out.size):
        size, spot, rate, paid = _as_put(spots[i], strikes[i], signs[i], r[i], q[i])
        if size:
            out[i] = size * _least_put(spot, rate, paid)
    return out


@kernel(f"f8[:, ::1]({RULES}, f8, f8, {_SIX_COLUMNS})")
def _readings(
    rule: Floats,
    premium_rule: Floats,
    tolerance: float,
    reach: float,
    spots: Floats,
    strikes: Floats,
    signs: Floats,
    rates: Floats,
    yields: Floats,
    s: Floats,
) -> Floats:
    """The rows of `readings` under one scheme. Neighbours that differ only in spot and strike share a boundary."""
    out, horizon, solved = np.full((4, spots.size), math.nan), math.nan, (math.nan, math.nan, math.nan)
    depths, work, system = workspace(rule, premium_rule)
    for i in range(spots.size):
        size, spot, r, q = _as_put(spots[i], strikes[i], signs[i], rates[i], yields[i])
        if not (_is_ordinary(spot, s[i]) and _stiffness(r, q, s[i]) <= reach):
            continue
        if (r, q, s[i]) != solved:
            horizon, solved = region(rule, tolerance, r, q, s[i], False, depths, work, system), (r, q, s[i])
        if horizon >= 0:
            value, slope, curvature, is_exercised = held(premium_rule, spot, r, q, s[i], horizon, depths, work)
            if signs[i] > 0:
                slope, curvature = value - spot * slope, curvature * spot * spot
            out[VALUE, i], out[DELTA, i], out[GAMMA, i], out[EXERCISED, i] = (
                size * value,
                slope,
                curvature / size,
                is_exercised,
            )
    return out


@inline
def _european_deviation(spot: float, r: float, q: float, price: float) -> float:
    forward = spot * math.exp(r - q)
    time_value = (price * math.exp(r) - max(1 - forward, 0.0)) / forward
    total_vol = deviation(log_moneyness(1.0, forward), time_value) if time_value > 0 else 0.0
    return total_vol if total_vol < WIDEST else WIDEST


@kernel(f"f8[:, ::1]({RULES}, f8, f8, {_SIX_COLUMNS})")
def _deviations(
    rule: Floats,
    premium_rule: Floats,
    tolerance: float,
    reach: float,
    spots: Floats,
    strikes: Floats,
    signs: Floats,
    rates: Floats,
    yields: Floats,
    prices: Floats,
) -> Floats:
    """Implied total vols under one scheme.

    The square root of a price's excess over its least value is nearly linear in the total vol. A bracketed secant on it
    starts from the European total vol, which is never too low.
    """
    out = np.full((1, spots.size), math.nan)
    depths, work, system = workspace(rule, premium_rule)
    for i in range(spots.size):
        size, spot, r, q = _as_put(spots[i], strikes[i], signs[i], rates[i], yields[i])
        least = _least_put(spot, r, q)
        target, high = math.sqrt(prices[i] / size - least), _european_deviation(spot, r, q, prices[i] / size)
        if not (target > 0 and _is_ordinary(spot, high)):
            continue
        implied = high if is_never_exercised(r, q) else math.nan
        low, s, solved = 0.0, min(high, 2.0), 0.0
        before = missed_before = math.nan
        for _ in range(_MOST_TRIES * math.isnan(implied)):
            is_warm = abs(s - solved) < _WARM * s
            depths[UPPER] *= s / solved if is_warm else 1.0
            horizon, solved = region(rule, tolerance, r, q, s, is_warm, depths, work, system), s
            if not horizon >= 0:
                break
            value, _, gamma, is_exercised = held(premium_rule, spot, r, q, s, horizon, depths, work)
            root = 0.0 if is_exercised else math.sqrt(max(value - least, 0.0))
            missed = root - target
            low, high = (low, s) if missed > 0 else (s, high)
            step = missed * (s - before) / (missed - missed_before)
            if math.isnan(before):
                step = 2 * root * missed / (gamma * spot**2 * s)  # by a European's vega
            if root > 0:
                before, missed_before = s, missed
            if (root > 0 and abs(step) < 1e-4 * tolerance * s) or high - low < 1e-10 * high:
                implied = s - step if root > 0 and low <= s - step <= high else s
                break
            is_inside = root > 0 and max(low, 0.3 * s) < s - step < min(high, 3 * s)
            s = s - step if is_inside else min(0.5 * (low + high), 2 * s)
        if implied < WIDEST * (1 - 1e-9) and _stiffness(r, q, implied) <= reach:
            out[0, i] = implied
    return out
