"""Our markets as QuantLib objects."""

from typing import Any

import numpy as np
import QuantLib as ql

from engine.market import Market

TODAY = ql.Date(5, 1, 2026)
DAYS = ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def day(time: float) -> Any:
    return TODAY + round(365 * time)


def handles(market: Market) -> tuple[Any, Any, Any]:
    """Discount curve, yield curve and spot."""
    curves = []
    for curve in (market.carry.discount_curve, market.carry.yield_curve):
        rates = np.divide(curve.integrals, curve.times).tolist()
        if len(rates) == 1:
            peer = ql.FlatForward(TODAY, rates[0], DAYS)
        else:
            peer = ql.ZeroCurve([TODAY, *map(day, curve.times)], [rates[0], *rates], DAYS)
        peer.enableExtrapolation()
        curves.append(ql.YieldTermStructureHandle(peer))
    return curves[0], curves[1], ql.QuoteHandle(ql.SimpleQuote(market.spot))


def option(sign: float, strike: float, time: float) -> Any:
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike)
    return ql.VanillaOption(payoff, ql.EuropeanExercise(day(time)))
