"""Derivatives of Black's undiscounted price."""

import math
from typing import NamedTuple

from engine.black.formula import log_moneyness
from engine.numerics.normal import cdf, pdf


class BlackGreeks(NamedTuple):
    """By the forward (delta, gamma), by the vol (vega, volga), and by both (vanna)."""

    delta: float
    gamma: float
    vega: float
    vanna: float
    volga: float


def black_greeks(forward: float, strike: float, time: float, vol: float, sign: float) -> BlackGreeks:
    root_time = math.sqrt(time)
    deviation = vol * root_time
    if deviation < 1e-100 or strike == 0:
        exercised = 0.5 if strike == forward else float(sign * (forward - strike) > 0)
        return BlackGreeks(sign * exercised, 0.0, 0.0, 0.0, 0.0)
    d1 = -log_moneyness(strike, forward) / deviation + 0.5 * deviation
    d2, density = d1 - deviation, pdf(d1)
    vega = forward * density * root_time
    gamma = density / (forward * deviation)
    return BlackGreeks(sign * cdf(sign * d1), gamma, vega, -density * d2 / vol, vega * d1 * d2 / vol)
