"""Prices a contract that pays in a third currency as a plain contract on a market in that currency.

The payment currency discounts, and the forward to each date loses correlation x conversion vol x its own at-the-money
vol x time. The smile moves with the forward. That is exact under Black, and the market's usual rule on a smile.
"""

import math
from dataclasses import replace

import numpy as np

from engine.curves.curve import Curve
from engine.dates.timeline import Expiry
from engine.errors import Unsupported
from engine.instruments.base import Quanto
from engine.market import Market
from engine.models.black import Black
from engine.models.model import FourierModel, Model
from engine.pricing.analytic.european import INSTANT, terminal_distribution
from engine.surfaces.surface import FlatSurface

_PILLARS = 8  # even in time


def in_payment_currency(market: Market, model: Model | None, quanto: Quanto, expiry: Expiry) -> Market:
    """The market on which a plain contract of this expiry is worth what the quanto is."""
    carry = market.carry
    if carry.dividends.drop_by(expiry.time):
        raise Unsupported("a quanto needs the affine model of dividends", "quanto")
    drift = _drift(market, model, quanto, expiry) if quanto.correlation * quanto.vol else None
    rates = Curve.flat(quanto.rate)
    paying = replace(carry, discount_curve=rates, funding_curve=carry.discount_curve, quanto_drift=drift)
    return replace(market, carry=paying)


def _drift(market: Market, model: Model | None, quanto: Quanto, expiry: Expiry) -> Curve:
    """What the forward loses, as a yield. It stops at expiry, so that later dividends keep their value."""
    carry = market.carry
    start, time = carry.timeline.spot_time, max(expiry.time, INSTANT)
    span, covariance = max(expiry.delivery - start, INSTANT), quanto.correlation * quanto.vol
    is_flat = isinstance(model, Black) if isinstance(model, FourierModel) else isinstance(market.surface, FlatSurface)
    if is_flat and not carry.dividends:
        return Curve.flat(covariance * _atm_vol(market, model, time) * time / span)
    shares = np.arange(1, _PILLARS + 1) / _PILLARS
    lost = np.array([covariance * _atm_vol(market, model, each) * each for each in (shares * time).tolist()])
    before_spot = lost[0] * start / (shares[0] * span)
    times, integrals = (start + shares * span).tolist(), (before_spot + lost).tolist()
    return Curve((*times, times[-1] + 1.0), (*integrals, integrals[-1]))


def _atm_vol(market: Market, model: Model | None, time: float) -> float:
    """At-the-money vol of the whole price, dividend floor included."""
    vol = terminal_distribution(market, model, max(time, 1e6 * INSTANT)).vols(np.zeros(1)).item()
    return vol * market.carry.pure_share(time) if math.isfinite(vol) else 0.0
