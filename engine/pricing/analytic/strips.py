"""The prices of a strip of European options, from one reading of a smile or of any other distribution.

A cash digital is a tail probability. An asset digital is the strike times that, plus or minus the vanilla.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.black.formula import forward_price, log_moneyness, log_moneynesses
from engine.curves.carry import Forward
from engine.instruments.strip import ASSET_DIGITAL, CASH_DIGITAL, Strip
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import kernel
from engine.numerics.normal import cdf, pdf
from engine.pricing.valuation import Valuation
from engine.surfaces.distribution import UNDERFLOW, Distribution
from engine.surfaces.surface import Surface


class StripPrices(NamedTuple):
    """Present values of a unit notional."""

    prices: Floats
    vols: Floats
    """The implied vol at each strike; NaN where the price is too small to tell."""
    black_prices: Floats
    """A digital's price at the vol of its strike, with no skew. A vanilla's is its price."""
    smile: Floats | None = None
    """If the prices were read off a surface, its `section` at the strikes, which the greeks need again."""

    def valuations(self, strip: Strip) -> list[Valuation]:
        """One `Valuation` for each option of the strip."""
        columns = strip.kinds, self.prices, self.vols, self.black_prices
        return [
            Valuation(price, vol=vol if vol > 0 else None, parts=split(price, black) if kind >= CASH_DIGITAL else {})
            for kind, price, vol, black in zip(*(column.tolist() for column in columns), strict=True)
        ]


def split(price: float, black_price: float) -> dict[str, float]:
    """The parts of a digital's price."""
    return {"black_price": black_price, "skew_adjustment": price - black_price}


def on_smile(surface: Surface, forward: Forward, strip: Strip) -> StripPrices:
    """Price the strip by Black's formula on the surface's smile. Digitals include the skew."""
    smile = surface.section(moneynesses(strip.strikes, forward.price), forward.time)
    values = _on_smile(strip.kinds, strip.signs, strip.strikes, smile, forward.price, forward.time, forward.discount)
    return StripPrices(values[0], values[1], values[2], smile)


def under_distribution(distribution: Distribution, forward: Forward, strip: Strip) -> StripPrices:
    """Price the strip from a distribution's time values and tail probabilities."""
    strikes, signs, digitals = strip.strikes, strip.signs, np.flatnonzero(strip.is_digital)
    k = log_moneynesses(strikes, forward.price)
    time_values = distribution.time_values(k)
    values = forward.price * np.where(strikes > 0, time_values, 0.0) + np.maximum(signs * (forward.price - strikes), 0)
    if digitals.size:
        probability = probabilities(distribution, k[digitals], strip.take(digitals))
        in_asset = strikes[digitals] * probability + signs[digitals] * values[digitals]
        values[digitals] = np.where(strip.kinds[digitals] == ASSET_DIGITAL, in_asset, probability)
    return with_vols(forward.discount * values, distribution.vols(k, time_values), forward, strip)


def probabilities(distribution: Distribution, k: Floats, strip: Strip) -> Floats:
    """The probability that each option ends in the money."""
    below, above = distribution.tails(k)
    is_call = strip.signs > 0
    return np.where(strip.strikes > 0, np.where(is_call, above, below), is_call)


def with_vols(prices: Floats, vols: Floats, forward: Forward, strip: Strip) -> StripPrices:
    """Complete known prices with their vols and each digital's Black price."""
    vols = np.where(vols > 0, vols, np.nan)
    total_vols = vols * math.sqrt(forward.time)
    black = _black_prices(strip.kinds, strip.signs, strip.strikes, total_vols, prices, forward.price, forward.discount)
    return StripPrices(prices, vols, black)


@kernel("f8[::1](f8[::1], f8)")
def moneynesses(strikes: Floats, forward: float) -> Floats:
    """Log-moneyness k = ln(K/F) of each strike."""
    k = np.empty(strikes.size)
    for i in range(k.size):
        k[i] = log_moneyness(strikes[i], forward)
    return k


@kernel("f8(i8, f8, f8, f8, f8)")
def _black_digital(kind: int, sign: float, strike: float, total_vol: float, forward: float) -> float:
    unit, drift = (forward, 0.5) if kind == ASSET_DIGITAL else (1.0, -0.5)
    if strike == 0:
        return unit if sign > 0 else 0.0
    return unit * cdf(sign * (drift * total_vol - log_moneyness(strike, forward) / total_vol))


@kernel("f8[::1](i8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8, f8)")
def _black_prices(
    kinds: Ints, signs: Floats, strikes: Floats, total_vols: Floats, prices: Floats, forward: float, discount: float
) -> Floats:
    out = prices.copy()
    for i in range(out.size):
        if kinds[i] >= CASH_DIGITAL and total_vols[i] > 0:
            out[i] = discount * _black_digital(kinds[i], signs[i], strikes[i], total_vols[i], forward)
    return out


@kernel("f8[:, ::1](i8[::1], f8[::1], f8[::1], f8[:, :], f8, f8, f8)")
def _on_smile(
    kinds: Ints, signs: Floats, strikes: Floats, smile: Floats, forward: float, time: float, discount: float
) -> Floats:
    """Rows: price, vol and Black price. The skew takes n(d2) ds/dk from the probability of ending above the strike."""
    out, root_time = np.empty((3, kinds.size)), math.sqrt(time)
    for i in range(kinds.size):
        sign, strike, vol = signs[i], strikes[i], math.sqrt(smile[0, i])
        total_vol = vol * root_time
        if kinds[i] < CASH_DIGITAL:
            value = black = forward_price(forward, strike, total_vol, sign)
        else:
            value = black = _black_digital(kinds[i], sign, strike, total_vol, forward)
            if strike > 0:
                d2 = -log_moneyness(strike, forward) / total_vol - 0.5 * total_vol
                skew = pdf(d2) * root_time * smile[1, i] / (2 * vol)
                value -= sign * skew * (strike if kinds[i] == ASSET_DIGITAL else 1.0)
            if abs(value) < UNDERFLOW:
                value = 0.0
        out[0, i], out[1, i], out[2, i] = discount * value, vol, discount * black
    return out
