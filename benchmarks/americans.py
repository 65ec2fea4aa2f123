"""A batch of Americans against QuantLib's fixed-point engine, whose options are built before the clock starts.

Errors are against that engine on a far finer scheme.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks import peers
from benchmarks.timing import Row, race, span
from engine.numerics.arrays import Floats
from engine.pricing.analytic.americans import Americans, american_prices

COUNT = 1024


def _sample() -> tuple[Americans, Floats]:
    """Strike 100, a week to three years, vols of 10% to 60%, and a spot within two deviations."""
    random = np.random.default_rng(1)
    times = np.exp(random.uniform(math.log(7), math.log(1095), COUNT)).round() / 365
    vols = random.uniform(0.1, 0.6, COUNT)
    spots = 100 * np.exp(random.uniform(-2, 2, COUNT) * vols * np.sqrt(times))
    rates, yields = random.uniform(0.001, 0.1, COUNT), random.uniform(0, 0.1, COUNT) * (random.random(COUNT) < 0.8)
    return Americans(spots, np.full(COUNT, 100.0), times, random.choice([-1.0, 1.0], COUNT), rates, yields), vols


def _peer(options: Americans, vols: Floats, scheme: Any) -> Callable[[], Floats]:
    built, count = [], ql.Actual365Fixed()
    for spot, strike, time, sign, rate, paid, vol in np.array([*options, vols]).T.tolist():
        curves = [ql.YieldTermStructureHandle(ql.FlatForward(peers.TODAY, each, count)) for each in (paid, rate)]
        flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(peers.TODAY, ql.NullCalendar(), vol, count))
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, flat)
        exercise = ql.AmericanExercise(peers.TODAY, peers.day(time))
        built.append(ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), strike), exercise))
        built[-1].setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
    return lambda: np.array([each.recalculate() or each.NPV() for each in built])


def rows() -> Iterator[Row]:
    options, vols = _sample()
    exact = _peer(options, vols, ql.QdFpLegendreScheme(49, 12, 24, 101))()
    schemes = {"fast": ql.QdFpAmericanEngine.fastScheme(), "accurate": ql.QdFpAmericanEngine.accurateScheme()}
    for name, scheme in schemes.items():
        ours, theirs = race(lambda name=name: american_prices(options, vols, name).prices, _peer(options, vols, scheme))
        errors = [np.abs(prices - exact) for _, prices in (ours, theirs)]
        mine, peer = (f"rms {np.sqrt(np.mean(each**2)):.1e}, worst {each.max():.0e}" for each in errors)
        work, check = f"{COUNT:,} Americans, {name}", f"error {mine}; peer {peer}"
        yield Row(work, span(ours[0]), f"QuantLib {span(theirs[0])}", theirs[0] / ours[0], 8, check)
