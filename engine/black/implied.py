"""Implied vol, by Householder's third-order step on the logarithm of the price.

Below half its ceiling the log price is concave in the total vol, and above it the log of the
distance to the ceiling is. Each step stays inside a bracket that the iteration maintains.
Columns of prices go first to `implied_lanes`, which leaves only its unconverged rows to that iteration.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from engine.black.formula import log_moneyness, price_over_vega
from engine.black.implied_lanes import DOUBTFUL, guess_points, lane_vols
from engine.numerics.arrays import Floats, columns
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import LOG_ROOT_TWO_PI, ROOT_TWO_PI, mills, positive_mills


@inline
def _first_guess(x: float, log_share: float, high: bool) -> float:
    """Solve share = n(d) ratio for d = x/s - s/2, with a rough ratio, and then that for s.

    The constants only save iterations: the answer does not depend on them.
    """
    if high:
        d = math.sqrt(max(-2 * log_share - 1.3 - 0.5 * math.log(1 - log_share), 0.0))
        return math.sqrt(d * d + 2 * x) + d
    d = math.sqrt(max(-2 * log_share - 1.386, 1e-6))
    s = max(2 * x / (math.sqrt(d * d + 2 * x) + d), ROOT_TWO_PI * math.exp(log_share))
    h = x / s
    square = 2 * (math.log(s / ((2 * h * h + 1.2 * h + 1.6) * (1 + 0.3 * s) + 0.9)) - log_share)
    if square <= 0.3:
        return s + 0.6 * x if x < s else 1.4 * s
    return max(2 * x / (math.sqrt(square + 2 * x) + math.sqrt(square)), s)


@kernel("f8(f8, f8)")
def deviation_from_log_share(x: float, log_share: float) -> float:
    """The total vol at x = |k| whose time value is exp(log_share) of its ceiling min(1, K/F)."""
    if not log_share < 0:
        return math.nan
    if log_share == -math.inf:
        return 0.0
    high = log_share > -0.6931471805599453
    target = math.log(-math.expm1(log_share)) if high else log_share
    s, floor, ceiling = max(_first_guess(x, target, high), 1e-300), 0.0, math.inf
    for _ in range(100):
        inverse = 1 / s
        h, t = x * inverse, 0.5 * s
        ratio = -(mills(t - h) + positive_mills(h + t)) if high else price_over_vega(h, t)
        newton = (target + 0.5 * (h - t) ** 2 + LOG_ROOT_TWO_PI - math.log(abs(ratio))) * ratio
        slope, curvature = 1 / ratio, (h * h - t * t) * inverse
        second = curvature - slope
        third = second * (second - slope) - 3 * (h * inverse) ** 2 - 0.25
        if h > 1e3:  # the differences above are rounding by now; these are their limits
            second, third = -3 * inverse, 12 * inverse * inverse
        step = newton * (1 + 0.5 * second * newton) / (1 + newton * (second + third * newton / 6))
        if abs(newton) < 1e-4 * s:
            return s + step
        floor, ceiling = (s, ceiling) if newton > 0 else (floor, s)
        if floor < s + step < ceiling:
            s += step
        else:
            s = 2 * s if ceiling == math.inf else 0.5 * (floor + ceiling)
    return s


@kernel("f8(f8, f8)")
def deviation(k: float, time_value: float) -> float:
    """The total vol that gives this time value at log-moneyness k; NaN where none does."""
    return deviation_from_log_share(abs(k), math.log(time_value) - min(k, 0.0))


@kernel("f8[::1](f8[::1], f8[::1])")
def _deviations_from_logs(k: Floats, log_values: Floats) -> Floats:
    out = np.empty(k.size)
    for i in range(out.size):
        out[i] = deviation_from_log_share(abs(k[i]), log_values[i] - min(k[i], 0.0))
    return out


@kernel("void(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def _settle(forwards: Floats, strikes: Floats, times: Floats, signs: Floats, prices: Floats, vols: Floats) -> None:
    """Solve, by the full iteration, the rows of `vols` that are marked DOUBTFUL."""
    for i in range(vols.size):
        if vols[i] == DOUBTFUL:
            forward, strike = forwards[i], strikes[i]
            share = (prices[i] - max(signs[i] * (forward - strike), 0.0)) / min(forward, strike)
            total_vol = deviation_from_log_share(abs(log_moneyness(strike, forward)), math.log(share))
            vols[i] = total_vol / math.sqrt(times[i]) if times[i] > 0 else math.nan


@cache
def guesses() -> NDArray[np.float32]:
    """The table that `implied_lanes` starts from. It takes about 25 ms, so it is made on first use."""
    return deviations_from_logs(*guess_points()).astype(np.float32)


def deviations_from_logs(k: ArrayLike, log_values: ArrayLike) -> Floats:
    """Total vols from the logarithms of time values, which may lie below the range of a float."""
    return _deviations_from_logs(*columns(k, log_values))


def deviations(k: ArrayLike, time_values: ArrayLike) -> Floats:
    """The total vols that give these time values, on columns; NaN where none does."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return deviations_from_logs(k, np.log(time_values))


def implied_vols(
    forwards: ArrayLike, strikes: ArrayLike, times: ArrayLike, signs: ArrayLike, forward_prices: ArrayLike
) -> Floats:
    """Vols of undiscounted prices, on columns; NaN where a price is outside its bounds."""
    forwards, strikes, times, signs, prices = columns(forwards, strikes, times, signs, forward_prices)
    vols = np.empty(prices.size)
    if lane_vols(forwards, strikes, times, signs, prices, guesses(), vols):
        _settle(forwards, strikes, times, signs, prices, vols)
    return vols
