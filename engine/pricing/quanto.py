"""A contract that pays in a third currency, as one on a market of that currency.

The payment currency discounts, and the forward to each date loses correlation x conversion vol x its own at-the-money
vol x time. The smile moves with the forward. That is exact under Black, and the market's usual rule on a smile.
"""

import math
from dataclasses import replace

import numpy as np

from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.curves.dividends import NO_DIVIDENDS
from engine.dates.timeline import Expiry
from engine.errors import Unsupported
from engine.instruments.base import Quanto
from engine.market import Market
from engine.models.black import Black
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Floats
from engine.pricing.european import INSTANT, law_of
from engine.surfaces.surface import FlatSurface

_PILLARS = 8  # even in time, beside the curves' own


def in_payment_currency(market: Market, model: Model | None, quanto: Quanto, expiry: Expiry) -> Market:
    """Good for contracts of this expiry."""
    carry, rates = market.carry, Curve.flat(quanto.rate)
    if carry.dividends.drop_by(expiry.time):
        raise Unsupported("a quanto needs the affine model of dividends", "quanto")
    start, time = carry.timeline.spot_time, max(expiry.time, INSTANT)
    span, plain = max(expiry.delivery - start, INSTANT), replace(carry, dividends=NO_DIVIDENDS)
    is_flat = isinstance(model, Black) if isinstance(model, FourierModel) else isinstance(market.surface, FlatSurface)
    shares = np.ones(1) if is_flat and plain.has_constant_rates else _pillars(plain, expiry, time)
    lost = [quanto.correlation * quanto.vol * _atm_vol(market, model, each) * each for each in (shares * time).tolist()]
    paid = quanto.rate * shares * span - plain.path(shares * expiry.time, expiry)[0] + lost
    before_spot = paid[0] * start / (shares[0] * span)
    times, integrals = (start + shares * span).tolist(), (before_spot + paid).tolist()
    # Past expiry only dividends are valued, and the mean yield serves.
    yields = Curve(tuple(times), tuple(integrals)) if shares.size == 1 else _continued(times, integrals)
    return replace(market, carry=Carry(carry.spot, carry.timeline, rates, yields, carry.extrapolate, carry.dividends))


def _pillars(carry: Carry, expiry: Expiry, time: float) -> Floats:
    shares = np.union1d(np.arange(1, _PILLARS + 1) / _PILLARS, carry.bends(expiry) / time)
    return shares[np.append(np.diff(shares) > 1e-6, True)]


def _continued(times: list[float], integrals: list[float]) -> Curve:
    return Curve((*times, 2 * times[-1]), (*integrals, 2 * integrals[-1]))


def _atm_vol(market: Market, model: Model | None, time: float) -> float:
    """Of the whole price."""
    vol = law_of(market, model, max(time, 1e6 * INSTANT)).vols(np.zeros(1)).item()
    return vol * market.carry.pure_share(time) if math.isfinite(vol) else 0.0
