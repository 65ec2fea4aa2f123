"""Implied vols of American prices: the inverse of `american_value`. They are vols of the pure price.

Where a PDE grid is needed, a search on one coarse grid comes close. `american_value` itself finishes the search where
the coarse grid's error could matter.
"""

import math

import numpy as np

from engine.black.american import batches
from engine.black.american.schemes import Accuracy
from engine.black.formula import forward_price, log_moneyness
from engine.black.implied import deviation
from engine.numerics.arrays import Bools, Floats, vector
from engine.numerics.exercise import ASSET, CASH, DEPTH, FLOOR, PREMIUM
from engine.numerics.jit import kernel
from engine.pacing import checkpoint
from engine.quotes.american.clock import ExerciseClock, SteadyRates
from engine.quotes.american.value import american_value, under_black

_ACCURATE_ERROR = 1e-6  # of the strike: the most that the integral equation's `accurate` scheme misses by
_ROUGH = 1  # the refinement of the coarse PDE grid
_ROUGH_ERROR = 0.2  # a bound on that grid's error, as a share of any premium large enough to matter
_WIDEST = 20.0  # the largest total vol
_SETTLED = 3e-5  # share of the total vol; the last secant step is taken unseen, and ends far closer
_MOST_TRIES = 30
_JUST_ABOVE = 1 + 1e-9


@kernel("f8(f8[:, ::1], f8, f8, f8)")
def _at_once(stages: Floats, forward: float, strike: float, sign: float) -> float:
    return sign * (stages[-1, ASSET] * forward + stages[-1, FLOOR] - stages[-1, CASH] * strike)


@kernel("f8(f8[:, ::1], i8, f8, f8, f8, f8, f8)")
def _rough_price(
    stages: Floats, refinement: int, forward: float, time: float, strike: float, sign: float, vol: float
) -> float:
    reading = under_black(stages, forward, strike, sign, vol, time, refinement)
    pure_strike = strike - stages[0, FLOOR] / stages[0, CASH]
    european = stages[0, CASH] * forward_price(forward, pure_strike, vol * math.sqrt(time), sign)
    continuation = european if reading[DEPTH] > 1 else european + pure_strike * max(reading[PREMIUM], 0.0)
    return max(_at_once(stages, forward, strike, sign), continuation)


@kernel("f8(f8, f8, f8, f8, f8, f8)")
def _european_vol(forward: float, discount: float, time: float, strike: float, sign: float, price: float) -> float:
    """The European implied vol of a price, clamped so that the total vol lies between 0 and `_WIDEST`."""
    time_value = (price / discount - max(sign * (forward - strike), 0.0)) / forward
    total_vol = deviation(log_moneyness(strike, forward), time_value) if time_value > 0 and strike > 0 else 0.0
    return (total_vol if total_vol < _WIDEST else _WIDEST) / math.sqrt(time)


@kernel("f8[::1](f8[:, ::1], i8, f8, f8, f8[::1], f8[::1], f8[::1])")
def rough_vols(
    stages: Floats,
    refinement: int,
    forward: float,
    time: float,
    strikes: Floats,
    signs: Floats,
    prices: Floats,
) -> Floats:
    """Implied vols on one coarse PDE grid.

    NaN where a price is no more than the best exercise at no vol would give, or more than any vol would.

    The forward is that of the pure price.

    A bracketed secant on the European vol of the price, which moves almost one for one with the vol sought.
    """
    out, discount = np.full(prices.size, math.nan), stages[0, CASH]
    for i in range(prices.size):
        strike, sign, price = strikes[i], signs[i], prices[i]
        european = forward, discount, time, strike - stages[0, FLOOR] / discount, sign
        target, at_once = _european_vol(*european, price), _at_once(stages, forward, strike, sign)
        if not (0 < target < _WIDEST / math.sqrt(time) and price > at_once * _JUST_ABOVE):
            continue
        low, high, vol, before, missed_before = 0.0, target, target, 0.0, 0.0
        for attempt in range(_MOST_TRIES):
            trial_price = _rough_price(stages, refinement, forward, time, strike, sign, vol)
            missed = _european_vol(*european, trial_price) - target
            low, high = (low, vol) if missed > 0 else (vol, high)
            step = missed * (vol - before) / (missed - missed_before) if attempt else missed
            if abs(step) < _SETTLED * vol or high - low < _SETTLED * high:
                out[i] = vol - step if low <= vol - step <= high else vol
                break
            before, missed_before = vol, missed
            vol = vol - step if low < vol - step < high else 0.5 * (low + high)
            if vol < 1e-3 * target:
                break
    return out


def american_vols(clock: ExerciseClock, strikes: Floats, signs: Floats, prices: Floats, precisions: Floats) -> Floats:
    """Rows of bid, mid and ask vols, from such rows of prices. Each mid is met to its precision."""
    if clock.steady is None:
        return grid_vols(clock, strikes, signs, prices, precisions)
    vols = np.empty(prices.shape)
    is_exact = precisions < _ACCURATE_ERROR * strikes
    by_accuracy: dict[Accuracy, Bools] = {"high": is_exact, "accurate": ~is_exact}
    for accuracy, rows in by_accuracy.items():
        vols[:, rows] = _steady_vols(clock, clock.steady, strikes[rows], signs[rows], prices[:, rows], accuracy)
    if (left := np.flatnonzero(np.isinf(vols).any(axis=0))).size:
        vols[:, left] = grid_vols(clock, strikes[left], signs[left], prices[:, left], precisions[left])
    return vols


def _steady_vols(
    clock: ExerciseClock, rates: SteadyRates, strikes: Floats, signs: Floats, prices: Floats, accuracy: Accuracy
) -> Floats:
    """Implied vols by the integral equation. Infinite where a price may have a vol that it did not find."""
    ones = np.ones(strikes.size)
    terms = batches.Options(clock.delivered * ones, strikes, signs, rates.rate * ones, rates.asset_yield * ones)
    least, vols = rates.discount * batches.least_prices(*terms), np.full(prices.shape, np.nan)
    for side, quoted in enumerate(prices):
        if side and np.array_equal(quoted, prices[0], equal_nan=True):
            vols[side] = vols[0]
        elif (rows := np.flatnonzero(quoted > least * _JUST_ABOVE)).size:
            total_vols = batches.deviations(terms.take(rows), quoted[rows] / rates.discount, accuracy)
            vols[side, rows] = np.nan_to_num(total_vols, nan=np.inf) / math.sqrt(clock.expiry.time)
    return vols


def grid_vols(clock: ExerciseClock, strikes: Floats, signs: Floats, prices: Floats, precisions: Floats) -> Floats:
    """Rows of bid, mid and ask vols by PDE grid.

    The bid and the ask are corrected by the coarse grid's error at the mid.
    """
    forward, time = clock.forward, clock.expiry.time
    market = clock.refined(_ROUGH).stages, _ROUGH, clock.grown, time
    bids, mids, asks = prices
    strikes, signs = vector(strikes), vector(signs)
    vols = rough_vols(*market, strikes, signs, vector(mids))
    misses = np.zeros(strikes.size)
    for i in np.flatnonzero(vols > 0).tolist():
        strike, sign, price = float(strikes[i]), float(signs[i]), float(mids[i])
        premium = price - forward.discount * forward_price(
            clock.grown, strike - forward.floor, vols[i] * math.sqrt(time), sign
        )
        if _ROUGH_ERROR * premium > precisions[i]:
            vols[i] = _finished(clock, strike, sign, price, float(vols[i]), float(precisions[i]))
            misses[i] = price - _rough_price(*market, strike, sign, vols[i])
    if np.array_equal(bids, asks, equal_nan=True):
        return np.array([vols, vols, vols])
    lows, highs = (rough_vols(*market, strikes, signs, side - misses) for side in (bids, asks))
    at_once = clock.refined(_ROUGH).stages[-1, CASH] * signs * (clock.delivered - strikes)
    lows = np.where(bids > at_once * _JUST_ABOVE, np.minimum(lows, vols), np.nan)
    return np.array([lows, vols, np.where(highs < vols, vols, highs)])


def _finished(clock: ExerciseClock, strike: float, sign: float, price: float, vol: float, precision: float) -> float:
    """Refine a rough vol by the secant method of `rough_vols`, on `american_value`."""
    checkpoint()
    terms = clock.grown, clock.forward.discount, clock.expiry.time, strike - clock.forward.floor, sign
    target = _european_vol(*terms, price)
    low, high, before, missed_before = 0.0, target, 0.0, 0.0
    for attempt in range(_MOST_TRIES):
        trial_price = american_value(clock, strike, sign, vol).price
        if abs(trial_price - price) <= precision or high - low < 1e-9 * high:
            break
        missed = _european_vol(*terms, trial_price) - target
        low, high = (low, vol) if missed > 0 else (vol, high)
        step = missed * (vol - before) / (missed - missed_before) if attempt and missed != missed_before else missed
        before, missed_before = vol, missed
        vol = vol - step if low < vol - step < high else 0.5 * (low + high)
    return vol
