"""Derivatives of Black's price."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.black.formula import forward_price, log_moneyness
from engine.black.lanes import LANES, WORK_ROWS, is_ordinary, price_lanes
from engine.numerics.arrays import Floats, columns
from engine.numerics.elementary import log
from engine.numerics.jit import kernel
from engine.numerics.normal import cdf, pdf

LEAST_DEVIATION = 1e-100
"""The total vol below which an option is valued as its payoff."""
_COLUMNS = ("delta", "gamma", "vega", "vanna", "volga", "theta", "rho")


class BlackGreeks(NamedTuple):
    """Derivatives of the undiscounted price: in the forward (delta, gamma), the vol (vega, volga) and both (vanna)."""

    delta: float
    gamma: float
    vega: float
    vanna: float
    volga: float


def black_greeks(forward: float, strike: float, time: float, vol: float, sign: float) -> BlackGreeks:
    """The greeks of one option's undiscounted price, for `time` in years and a decimal vol."""
    return BlackGreeks(*greeks_of_one(forward, strike, time, vol, sign))


def prices_and_greeks(
    forwards: ArrayLike, strikes: ArrayLike, times: ArrayLike, vols: ArrayLike, signs: ArrayLike, discounts: ArrayLike
) -> tuple[Floats, dict[str, Floats]]:
    """Present values and greeks, on columns. Theta and rho keep the forward fixed, and theta the zero rate too."""
    forwards, strikes, times, vols, signs, discounts = columns(forwards, strikes, times, vols, signs, discounts)
    out = np.empty((1 + len(_COLUMNS), forwards.size))
    _prices_and_greeks(forwards, strikes, times, vols, signs, discounts, out)
    return out[0], dict(zip(_COLUMNS, out[1:], strict=True))


@kernel("UniTuple(f8, 5)(f8, f8, f8, f8, f8)")
def greeks_of_one(
    forward: float, strike: float, time: float, vol: float, sign: float
) -> tuple[float, float, float, float, float]:
    """The fields of `BlackGreeks`, for other kernels."""
    root_time = math.sqrt(time)
    total_vol = vol * root_time
    if total_vol < LEAST_DEVIATION or strike == 0:
        exercised = 0.5 if strike == forward else 1.0 if sign * (forward - strike) > 0 else 0.0
        return sign * exercised, 0.0, 0.0, 0.0, 0.0
    d1 = -log_moneyness(strike, forward) / total_vol + 0.5 * total_vol
    d2, density = d1 - total_vol, pdf(d1)
    vega = forward * density * root_time
    gamma = density / (forward * total_vol)
    return sign * cdf(sign * d1), gamma, vega, -density * d2 / vol, vega * d1 * d2 / vol


@kernel("void(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def _undiscounted_lanes(
    forwards: Floats, strikes: Floats, times: Floats, vols: Floats, signs: Floats, work: Floats, out: Floats
) -> None:
    """Rows of `out`: the price, then the fields of `BlackGreeks`."""
    count = forwards.size
    prices, delta, gamma, vega, vanna, volga = out[0][:count], out[1], out[2], out[3], out[4], out[5]
    k, density, near, far, total_vols, d1 = work[0], work[1], work[2], work[3], work[WORK_ROWS], work[WORK_ROWS + 1]
    for j in range(count):
        total_vols[j] = vols[j] * math.sqrt(times[j])
    unusual = price_lanes(forwards, strikes, total_vols, signs, work, prices)
    for j in range(count):
        d1[j] = 0.5 * total_vols[j] - k[j] / total_vols[j]
        moneyness = strikes[j] / forwards[j]
        density[j] *= moneyness if k[j] < 0 else 1.0  # n(d1) from here on
    for j in range(count):
        above, below = near[j], far[j]
        lesser_tail = density[j] * (below if k[j] < 0 else above)
        delta[j] = signs[j] * (1 - lesser_tail if signs[j] * d1[j] > 0 else lesser_tail)
    for j in range(count):
        gamma[j] = density[j] / (forwards[j] * total_vols[j])
        vega[j] = forwards[j] * density[j] * total_vols[j] / vols[j]
    for j in range(count):
        d2_over_vol = (d1[j] - total_vols[j]) / vols[j]
        vanna[j], volga[j] = -density[j] * d2_over_vol, vega[j] * d1[j] * d2_over_vol
    for j in range(count if unusual else 0):
        if not is_ordinary(forwards[j], strikes[j], k[j], total_vols[j]):
            prices[j] = forward_price(forwards[j], strikes[j], total_vols[j], signs[j])
            one = greeks_of_one(forwards[j], strikes[j], times[j], vols[j], signs[j])
            delta[j], gamma[j], vega[j], vanna[j], volga[j] = one


@kernel("void(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def _prices_and_greeks(
    forwards: Floats, strikes: Floats, times: Floats, vols: Floats, signs: Floats, discounts: Floats, out: Floats
) -> None:
    work, undiscounted = np.empty((WORK_ROWS + 2, LANES)), np.empty((6, LANES))
    for start in range(0, forwards.size, LANES):
        lanes = slice(start, start + LANES)
        time, vol, discount = times[lanes], vols[lanes], discounts[lanes]
        _undiscounted_lanes(forwards[lanes], strikes[lanes], time, vol, signs[lanes], work, undiscounted)
        for row in range(len(undiscounted)):
            source, target = undiscounted[row], out[row][lanes]
            for j in range(time.size):
                target[j] = discount[j] * source[j]
        price, vega, theta, rho = out[0][lanes], out[3][lanes], out[6][lanes], out[7][lanes]
        for j in range(time.size):
            decay = log(discount[j]) * price[j] + 0.5 * vega[j] * vol[j]
            theta[j] = 0.0 - decay / time[j] if time[j] > 0 else 0.0
        for j in range(time.size):
            rho[j] = 0.0 - time[j] * price[j]
