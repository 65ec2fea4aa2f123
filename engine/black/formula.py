"""Black's formula, in a form that keeps its relative precision far from the money.

Throughout the engine k = ln(K/F), `deviation` is the total vol, vol * sqrt(time), and a sign is +1 for a call and -1
for a put. A time value is the out-of-the-money price divided by discount factor and forward.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from engine.black.lanes import LANES, NARROW, WORK_ROWS, is_ordinary, narrow_price_over_vega, price_lanes
from engine.numerics.arrays import Floats, columns
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import LOG_ROOT_TWO_PI, cdf, mills, positive_mills

FURTHEST = 690.0  # k is clipped to within this, so that strike zero is a strike like any other


@inline
def price_over_vega(h: float, t: float) -> float:
    """Time value over its vega: mills(h - t) - mills(h + t), for total vol s, h = |k|/s and t = s/2.

    Where the two nearly cancel, a Taylor series in t or an asymptotic one in h takes over.
    """
    if h - t > 100.0:
        a, b = 1 / (h - t), 1 / (h + t)
        p, q = a * b, a * a + b * b
        return 2 * t * p * (1 - (q + p) + 3 * (q * q - p * p + p * q) - 15 * (q + p) * (q * q - 2 * p * p))
    if t < NARROW:
        return narrow_price_over_vega(h, t, positive_mills(h))
    return mills(h - t) - positive_mills(h + t)


@kernel("f8(f8, f8)")
def log_time_value(k: float, deviation: float) -> float:
    """The logarithm of `time_value`, which stays finite where the value itself would underflow."""
    if deviation <= 1e-150:
        return -math.inf
    h, t = abs(k) / deviation, 0.5 * deviation
    log_vega = min(k, 0.0) - 0.5 * (h - t) ** 2 - LOG_ROOT_TWO_PI
    if t - h > 1.0:
        return min(k, 0.0) + math.log(cdf(t - h) - math.exp(log_vega - min(k, 0.0)) * mills(h + t))
    return log_vega + math.log(price_over_vega(h, t))


@kernel("f8(f8, f8)")
def time_value(k: float, deviation: float) -> float:
    """The undiscounted out-of-the-money price over the forward, at log-moneyness k and total vol `deviation`."""
    if deviation <= 1e-150:
        return 0.0
    h, t = abs(k) / deviation, 0.5 * deviation
    vega = math.exp(-0.5 * (h - t) ** 2 - LOG_ROOT_TWO_PI)
    share = cdf(t - h) - vega * mills(h + t) if t - h > 1.0 else vega * price_over_vega(h, t)
    return share * math.exp(min(k, 0.0))


@kernel("f8(f8, f8)")
def log_moneyness(strike: float, forward: float) -> float:
    """k = ln(K/F), at full relative precision near the money, and clipped to within `FURTHEST`."""
    if 0.5 * forward < strike < 2 * forward:
        return math.log1p((strike - forward) / forward)
    return max(-FURTHEST, min(FURTHEST, math.log(strike / forward)))


@kernel("f8(f8, f8, f8, f8)")
def forward_price(forward: float, strike: float, deviation: float, sign: float) -> float:
    """Black's undiscounted price, F N(d1) - K N(d2) for a call, computed as intrinsic value plus time value."""
    extra = forward * time_value(log_moneyness(strike, forward), deviation) if strike > 0 else 0.0
    return max(sign * (forward - strike), 0.0) + extra


@kernel("f8[::1](f8[::1], f8[::1], f8[::1], f8[::1])")
def _forward_prices(forwards: Floats, strikes: Floats, deviations: Floats, signs: Floats) -> Floats:
    out, work = np.empty(forwards.size), np.empty((WORK_ROWS, LANES))
    for start in range(0, out.size, LANES):
        lanes = slice(start, start + LANES)
        forward, strike, total_vol, sign = forwards[lanes], strikes[lanes], deviations[lanes], signs[lanes]
        prices, k = out[lanes], work[0]
        unusual = price_lanes(forward, strike, total_vol, sign, work, prices)
        for j in range(prices.size if unusual else 0):
            if not is_ordinary(forward[j], strike[j], k[j], total_vol[j]):
                prices[j] = forward_price(forward[j], strike[j], total_vol[j], sign[j])
    return out


@kernel("f8[::1](f8[::1], f8[::1], b1)")
def _time_values(k: Floats, deviations: Floats, logarithm: bool) -> Floats:
    out = np.empty(k.size)
    for i in range(out.size):
        out[i] = log_time_value(k[i], deviations[i]) if logarithm else time_value(k[i], deviations[i])
    return out


def forward_prices(forwards: ArrayLike, strikes: ArrayLike, deviations: ArrayLike, signs: ArrayLike) -> Floats:
    """Black's undiscounted prices, on columns. `deviations` are total vols."""
    return _forward_prices(*columns(forwards, strikes, deviations, signs))


def time_values(k: ArrayLike, deviations: ArrayLike) -> Floats:
    """Undiscounted out-of-the-money prices over the forward, on columns of log-moneyness and total vol."""
    k, deviations = columns(k, deviations)
    return _time_values(k, deviations, False)


def log_time_values(k: ArrayLike, deviations: ArrayLike) -> Floats:
    """The logarithms of `time_values`. They are read off the prices, which is quicker, unless one would underflow."""
    k, deviations = columns(k, deviations)
    prices = forward_prices(1.0, np.exp(np.minimum(k, FURTHEST)), deviations, np.where(k < 0, -1.0, 1.0))
    return np.log(prices) if prices.min(initial=1.0) > 1e-250 else _time_values(k, deviations, True)


def log_moneynesses(strikes: ArrayLike, forwards: ArrayLike) -> Floats:
    """k = ln(K/F) on arrays, clipped to within `FURTHEST`."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.clip(np.log(np.divide(strikes, forwards)), -FURTHEST, FURTHEST)
