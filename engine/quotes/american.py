"""What the right to exercise early adds to a quoted option, under Black with a constant rate and yield."""

import math

import numpy as np

from engine.black.formula import forward_price, log_moneyness
from engine.black.implied import deviation
from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel

_STEPS = 120


@kernel("f8(f8, f8, f8, f8, f8, f8)", finite=True)
def _premium(spot: float, forward: float, discount: float, strike: float, s: float, sign: float) -> float:
    """The American less the European value on one binomial tree, whose errors then mostly cancel.

    The tree drifts with the forward, and its last step is Black's formula.
    """
    move, growth, factor = s / math.sqrt(_STEPS), (forward / spot) ** (1 / _STEPS), discount ** (1 / _STEPS)
    up = factor / (1 + math.exp(move))
    down, back = factor - up, math.exp(move) / growth
    spots, european, american = np.empty(_STEPS), np.empty(_STEPS), np.empty(_STEPS)
    for i in range(_STEPS):
        node = forward * math.exp((2 * i - _STEPS + 1) * move)
        near = abs(node - strike) < 5 * move * strike
        european[i] = factor * (forward_price(node, strike, move, sign) if near else max(sign * (node - strike), 0.0))
        spots[i] = node / growth
        american[i] = max(european[i], sign * (spots[i] - strike))
    next_european, next_american = np.empty(_STEPS), np.empty(_STEPS)
    for count in range(_STEPS - 1, 0, -1):
        for i in range(count):
            spots[i] *= back
            next_european[i] = down * european[i] + up * european[i + 1]
            next_american[i] = max(down * american[i] + up * american[i + 1], sign * (spots[i] - strike))
        european, next_european, american, next_american = next_european, european, next_american, american
    return american[0] - european[0]


@kernel("f8[::1](f8, f8, f8, f8[::1], f8[::1], f8[::1])")
def early_exercise_premiums(
    spot: float, forward: float, discount: float, strikes: Floats, signs: Floats, prices: Floats
) -> Floats:
    """For each American price, the premium at the vol that the rest of the price implies.

    NaN where the price is no more than exercising now would give, so that it implies no vol.
    """
    out = np.zeros(prices.size)
    for i in range(prices.size):
        strike, sign, price = strikes[i], signs[i], prices[i]
        if not price > max(sign * (spot - strike), 0.0) * (1 + 1e-9):
            out[i] = math.nan
            continue
        if sign * (forward * discount - spot) >= 0 and sign * (1 - discount) >= 0:
            continue  # waiting costs nothing, so it is never exercised early
        k, room = log_moneyness(strike, forward), price - discount * max(sign * (forward - strike), 0.0)
        guess = before = missed_before = 0.0
        for attempt in range(12):
            s = deviation(k, (room - guess) / (discount * forward))
            if not 0 < s < 20:
                out[i] = math.nan
                break
            out[i] = _premium(spot, forward, discount, strike, s, sign)
            missed = out[i] - guess
            if abs(missed) < 2e-5 * room or missed == missed_before:
                break
            step = missed * (before - guess) / (missed - missed_before) if attempt else missed
            before, missed_before, guess = guess, missed, min(max(guess + step, 0.0), 0.1 * guess + 0.9 * room)
    return out
