"""Closed-form greeks of vanillas and digitals on a smile.

A value depends on y = ln F, on its strike's total vol s and, for a digital, on the skew ds/dk there. Under sticky
strike, y moves alone. Under sticky moneyness, s and the skew slide along the smile as y moves.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.black.formula import log_moneyness
from engine.black.greeks import greeks_of_one
from engine.curves.carry import Forward
from engine.instruments.strip import CASH_DIGITAL, Strip
from engine.market import Market
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import pdf
from engine.pricing.analytic.strips import StripPrices, moneynesses
from engine.risk.analytic.greek_table import (
    BEND,
    BY_TIME,
    HELD_SLOPE,
    ROWS,
    SLOPE,
    SMILE_SLOPE,
    VANNA,
    VEGA,
    VOLGA,
    GreekTable,
    on_the_spot,
)
from engine.surfaces.surface import Surface

_TWIST_STEP = 1e-3  # in total vols: a surface gives two derivatives in k, and the third is a difference of the second
_NO_TWISTS = np.empty(0)


class _Partials(NamedTuple):
    """Partial derivatives of an undiscounted value in y, s and the skew. `bend` is the curvature F^2 d2V/dF2."""

    y: float
    bend: float
    s: float
    ys: float
    ss: float
    skew: float
    y_skew: float
    s_skew: float


def smile_greeks(
    market: Market, surface: Surface, forward: Forward, strip: Strip, priced: StripPrices, with_moneyness: bool
) -> GreekTable:
    """Greeks under sticky strike, or sticky moneyness if `with_moneyness`. A digital needs a time above zero."""
    assert priced.smile is not None
    twists = _twists(surface, forward, strip) if with_moneyness else _NO_TWISTS
    terms = strip.kinds, strip.signs, strip.strikes
    table = _sensitivities(*terms, priced.smile, twists, forward.price, forward.time, with_moneyness)
    if weights := surface.day_weights:
        table[BY_TIME] *= weights.pace(0.0) / weights.mean_pace(forward.time)
    greeks = on_the_spot(market, strip.expiry, priced.prices, table)
    if not forward.time:
        greeks.values[greeks.names.index("theta")] = 0.0
    return greeks


def _twists(surface: Surface, forward: Forward, strip: Strip) -> Floats:
    """The variance's third derivative in k, at each digital."""
    twists, digitals = np.zeros(strip.kinds.size), strip.is_digital
    if digitals.any():
        k = moneynesses(strip.strikes[digitals], forward.price)
        step = _TWIST_STEP * min(surface.deviation(forward.time), 1.0)
        higher, lower = surface.section(np.r_[k + step, k - step], forward.time)[2].reshape(2, -1)
        twists[digitals] = (higher - lower) / (2 * step)
    return twists


@inline
def _vanilla(forward: float, strike: float, s: float, sign: float) -> _Partials:
    delta, gamma, vega, vanna, volga = greeks_of_one(forward, strike, 1.0, s, sign)
    return _Partials(forward * delta, forward * (forward * gamma), vega, forward * vanna, volga, 0.0, 0.0, 0.0)


@inline
def _cash_digital(forward: float, strike: float, s: float, skew: float, sign: float) -> _Partials:
    """Partial derivatives of a cash digital's value, N(sign d2) - sign n(d2) skew."""
    d2 = -log_moneyness(strike, forward) / s - 0.5 * s
    d1, tilt = d2 + s, 1 + d2 * skew
    density = sign * pdf(d2) if strike > 0 else 0.0
    by_y = density * tilt / s
    return _Partials(
        by_y,
        density * (skew - d2 * tilt) / s**2 - by_y,
        -d1 * by_y,
        density * (tilt * (d1 * d2 - 1) - d1 * skew) / s**2,
        density * (tilt * (d1 + d2 - d1 * d1 * d2) + d1 * d1 * skew) / s**2,
        -density,
        density * d2 / s,
        -density * d1 * d2 / s,
    )


@inline
def _asset_digital(cash: _Partials, vanilla: _Partials, strike: float, sign: float) -> _Partials:
    return _Partials(
        strike * cash.y + sign * vanilla.y,
        strike * cash.bend + sign * vanilla.bend,
        strike * cash.s + sign * vanilla.s,
        strike * cash.ys + sign * vanilla.ys,
        strike * cash.ss + sign * vanilla.ss,
        strike * cash.skew,
        strike * cash.y_skew,
        strike * cash.s_skew,
    )


@inline
def _partials(kind: int, forward: float, strike: float, s: float, skew: float, sign: float) -> _Partials:
    if kind < CASH_DIGITAL:
        return _vanilla(forward, strike, s, sign)
    cash = _cash_digital(forward, strike, s, skew, sign)
    return cash if kind == CASH_DIGITAL else _asset_digital(cash, _vanilla(forward, strike, s, sign), strike, sign)


@kernel("f8[:, ::1](i8[::1], f8[::1], f8[::1], f8[:, :], f8[::1], f8, f8, b1)")
def _sensitivities(
    kinds: Ints,
    signs: Floats,
    strikes: Floats,
    smile: Floats,
    twists: Floats,
    forward: float,
    time: float,
    with_moneyness: bool,
) -> Floats:
    out, root_time = np.empty((ROWS, kinds.size)), math.sqrt(time)
    for i in range(kinds.size):
        vol = math.sqrt(smile[0, i])
        vol_slope = 0.5 * smile[1, i] / vol
        vol_curvature = (0.5 * smile[2, i] - vol_slope**2) / vol
        s, skew, curvature = root_time * vol, root_time * vol_slope, root_time * vol_curvature
        by = _partials(kinds[i], forward, strikes[i], s, skew, signs[i])
        slide = by.s * skew + by.skew * curvature
        out[SLOPE, i], out[BEND, i], out[VANNA, i] = by.y, by.bend, root_time * by.ys
        out[HELD_SLOPE, i], out[SMILE_SLOPE, i] = by.y, by.y - slide
        out[VEGA, i], out[VOLGA, i] = root_time * by.s, time * by.ss
        out[BY_TIME, i] = (by.s * s + by.skew * skew) / (2 * time) if time > 0 else 0.0
        if with_moneyness:
            twist = root_time * (0.5 * twists[i] - 3 * vol_slope * vol_curvature) / vol
            crossed = by.ys * skew + by.y_skew * curvature
            along = skew * (by.ss * skew + 2 * by.s_skew * curvature) + by.s * curvature + by.skew * twist
            out[SLOPE, i] -= slide
            out[BEND, i] += slide - 2 * crossed + along
            out[VANNA, i] -= root_time * (by.ss * skew + by.s_skew * curvature)
    return out
