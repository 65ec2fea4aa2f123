"""Continuous barriers under Black with constant rates, by the method of images.

With y = ln(S/spot) of mean m and variance w, the density of paths that hit nothing is a sum over
images a of +-exp(m a/w) n(y; a + m, w): the start itself, its reflections in the barriers, theirs, and so on.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from engine.instruments.barriers import BarrierContract, Leg
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing.analytic.european import vanilla_on
from engine.pricing.valuation import Valuation
from engine.surfaces.surface import FlatSurface


def barrier_price(market: Market, surface: FlatSurface, contract: BarrierContract) -> Valuation:
    """Closed-form value of a unit notional of a continuously monitored barrier contract, at a flat vol."""
    untouched, touched, at_hit = contract.outcomes
    forward, spot = market.forward(contract.expiry), market.spot
    w = surface.sigma**2 * forward.time
    m = math.log(forward.price / spot) - 0.5 * w
    low = math.log(contract.lower / spot) if contract.lower else -math.inf
    high = math.log(contract.upper / spot)
    width = high - low
    count = int(min((6 * math.sqrt(w) + abs(m)) / width, 2000)) + 2 if width < math.inf else 0
    shifts = 2 * width * np.arange(-count, count + 1.0) if count else np.zeros(1)
    images = np.r_[shifts, shifts + 2 * (high if high < math.inf else low)]
    signs = np.repeat([1.0, -1.0], shifts.size)

    def moment(power: int, start: float, end: float) -> float:
        """E[exp(power y); start < y < end, no hit]."""
        if end <= start or width * width < 0.01 * w:
            return 0.0
        centres = images + m + power * w
        scales = m * images / w + power * (images + m + 0.5 * w)
        return float(signs @ _between((start - centres) / math.sqrt(w), (end - centres) / math.sqrt(w), scales))

    def alive(leg: Leg) -> float:
        k = math.log(leg.strike / spot) if leg.strike else -math.inf
        ends = (max(k, low), high) if leg.sign > 0 else (low, min(k, high))
        option = leg.sign * (spot * moment(1, *ends) - leg.strike * moment(0, *ends)) if leg.quantity else 0.0
        return leg.cash * moment(0, low, high) + leg.quantity * option

    sure = touched.quantity * vanilla_on(surface, forward, touched.option(contract.expiry)).price
    price = sure + forward.discount * (touched.cash + alive(untouched) - alive(touched))
    if at_hit:
        today = market.carry.discount_curve.discount(market.carry.timeline.spot_time)
        decay = math.log(today / forward.discount)
        levels = [level for level in (low, high) if abs(level) < math.inf]
        hits = (
            1.0 if width * width < 1e-5 * w else sum(_hit(m, w, decay, level, abs(level) + shifts) for level in levels)
        )
        price += at_hit * today * hits
    return Valuation(max(price, 0.0) if contract.outcomes.never_negative else price)


def _between(low: Floats, high: Floats, scales: Floats) -> Floats:
    """exp(scale) (N(high) - N(low)), from the tail that does not cancel."""
    flip = low > -high
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    return np.exp(np.minimum(scales + log_ndtr(high), 700)) - np.exp(np.minimum(scales + log_ndtr(low), 700))


def _hit(m: float, w: float, decay: float, level: float, distances: Floats) -> float:
    """E[exp(-decay t/T); this level is the first hit, at t]. The root is imaginary under very negative rates."""
    root, d, total = np.sqrt(complex(m * m + 2 * decay * w)), np.abs(distances), 0.0
    for side in (root, -root):
        total += float(
            (np.sign(distances) @ np.exp((m * level - side * d) / w + log_ndtr((side - d) / math.sqrt(w)))).real
        )
    return total
