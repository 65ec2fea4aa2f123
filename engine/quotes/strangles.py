"""Kernels for strangles: nodes, misses, and the smile strangles of a spline. In units of the forward."""

import math

import numpy as np

from engine.black.delta import solve_log_strike
from engine.black.formula import forward_price, time_value
from engine.numerics import spline
from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel
from engine.numerics.normal import ROOT_TWO_PI

_SOLVED = 1e-15
_NEAR = 1e-6  # from a smaller miss on, the slopes are kept


@kernel("f8[:, ::1](f8[::1], f8[::1], f8[::1], f8, f8, f8, b1)")
def nodes(
    deltas: Floats,
    risk_reversals: Floats,
    strangles: Floats,
    atm: float,
    centre: float,
    root_time: float,
    adjusted: bool,
) -> Floats:
    """Rows of K/F and of vol: each wing's put and call, then the centre. NaN where a strike does not exist."""
    out = np.empty((2, 2 * deltas.size + 1))
    out[0, -1], out[1, -1] = centre, atm
    for i in range(2 * deltas.size):
        wing, sign = i // 2, 2.0 * (i % 2) - 1
        out[1, i] = vol = atm + strangles[wing] + 0.5 * sign * risk_reversals[wing]
        k = solve_log_strike(sign * deltas[wing], vol * root_time, adjusted) if vol > 1e-6 else math.nan
        out[0, i] = math.exp(k) if abs(k) < 200 else math.nan
    return out


@kernel("f8[:, ::1](f8, f8, f8, b1)")
def single_vol_pair(delta: float, vol: float, root_time: float, adjusted: bool) -> Floats:
    """Rows of K/F and of vol for the put and the call of one market strangle."""
    zero = np.zeros(1)
    return nodes(np.full(1, delta), zero, zero, vol, 1.0, root_time, adjusted)[:, :2].copy()


@kernel("f8[::1](f8[:, ::1], f8[:, ::1], f8)")
def misses(smile: Floats, market: Floats, root_time: float) -> Floats:
    """The relative error in the premium of each wing's `market` pair, when priced on the spline through `smile`."""
    count = smile.shape[1]
    x, y, out = np.empty(count), np.empty(count), np.empty(count // 2)
    for i in range(count):
        rank = 0
        for j in range(count):
            rank += smile[0, j] < smile[0, i] or (smile[0, j] == smile[0, i] and j < i)
        x[rank], y[rank] = smile[0, i], smile[1, i]
        if math.isnan(smile[0, i]):
            out[:] = math.nan
            return out
    table = spline.fit(x, y)
    for wing in range(out.size):
        on_smile = own = 0.0
        for i in range(2 * wing, 2 * wing + 2):
            strike, sign = market[0, i], 2.0 * (i % 2) - 1
            on_smile += forward_price(1.0, strike, spline.value(table, strike) * root_time, sign)
            own += forward_price(1.0, strike, market[1, i] * root_time, sign)
        out[wing] = on_smile / own - 1
    return out


@kernel("f8(f8[::1])")
def _length(values: Floats) -> float:
    sum_of_squares = 0.0
    for value in values:
        sum_of_squares += value * value
    return math.sqrt(sum_of_squares)


@kernel("b1(f8[::1], f8[::1], f8[::1], f8[:, ::1], f8, b1)")
def solve(
    deltas: Floats, risk_reversals: Floats, strangles: Floats, market: Floats, root_time: float, adjusted: bool
) -> bool:
    """Move `strangles` to the solution by Newton's method, halving steps that do not help. False if there is none."""
    n, centre, atm = deltas.size, market[0, -1], market[1, -1]
    miss = misses(nodes(deltas, risk_reversals, strangles, atm, centre, root_time, adjusted), market, root_time)
    slopes, system, trial = np.empty((n, n)), np.empty((n, n + 1)), np.empty(n)
    for step in range(50):
        if not _length(miss) > _SOLVED:
            break
        for j in range(n if step == 0 or _length(miss) > _NEAR else 0):
            strangles[j] += 1e-8
            moved = misses(
                nodes(deltas, risk_reversals, strangles, atm, centre, root_time, adjusted), market, root_time
            )
            strangles[j] -= 1e-8
            for i in range(n):
                slopes[i, j] = (moved[i] - miss[i]) / 1e-8
        for i in range(n):
            for j in range(n + 1):
                system[i, j] = slopes[i, j] if j < n else -miss[i]
        for j in range(n):  # Gauss-Jordan; each wing leans mostly on its own strangle, so no pivoting
            for i in range(n):
                factor = system[i, j] / system[j, j] * (i != j)
                for column in range(n + 1):
                    system[i, column] -= factor * system[j, column]
        for halving in range(20 if _length(miss) > 1e-13 else 1):
            for i in range(n):
                trial[i] = strangles[i] + 0.5**halving * system[i, n] / system[i, i]
            moved = misses(nodes(deltas, risk_reversals, trial, atm, centre, root_time, adjusted), market, root_time)
            if _length(moved) < _length(miss):
                break
        else:
            break
        miss = moved
        for i in range(n):
            strangles[i] = trial[i]
    return _length(miss) < 1e-11


@kernel("f8[::1](f8[::1], f8[:, ::1], f8)")
def vol_misses(vols: Floats, market: Floats, root_time: float) -> Floats:
    """Each wing's premium error in vol: the premium of the `market` pair at `vols` less its own, over its vega."""
    out = np.empty(vols.size // 2)
    for wing in range(out.size):
        excess = vega = 0.0
        for i in range(2 * wing, 2 * wing + 2):
            k, total_vol = math.log(market[0, i]), market[1, i] * root_time
            excess += time_value(k, vols[i] * root_time) - time_value(k, total_vol)
            vega += root_time * math.exp(-0.5 * (0.5 * total_vol - k / total_vol) ** 2) / ROOT_TWO_PI
        out[wing] = excess / vega
    return out


@kernel("f8[::1](f8[:, ::1], f8[::1])")
def spline_vols(table: Floats, k: Floats) -> Floats:
    """The vol at each log-moneyness k, from a `numerics.spline` table of vol in K/F."""
    out = np.empty(k.size)
    for i in range(k.size):
        out[i] = spline.value(table, math.exp(k[i]))
    return out


def spline_through(smile: Floats) -> Floats:
    """The `numerics.spline` table of some nodes."""
    order = smile[0].argsort()
    return spline.fit(smile[0, order], smile[1, order])
