"""Calibration to 104 DAX vols. Both sides start from the same point, and QuantLib uses the fewest
integration nodes with which it finds the optimum."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks import peers
from benchmarks.timing import Row, built, race, shared, span
from engine.calibration.calibrate import Search, calibrate
from engine.calibration.objectives import Target
from engine.calibration.space import Space
from engine.market import Market
from engine.models.bates import Bates
from engine.models.heston import Heston
from engine.models.model import FourierModel


def dax() -> Market:
    return built(json.loads(shared("snapshots/dax-2002-whole-weeks.json").read_text()))


def _theirs(market: Market, model: Any, engine: Any) -> Callable[[], float]:
    rates, yields, _ = peers.handles(market)
    helpers, quotes, start = [], market.quotes, ql.Array(list(model.params()))
    for time, strike, vol in zip(quotes.times, quotes.strikes, quotes.vols, strict=True):
        terms = ql.Period(round(365 * time), ql.Days), ql.NullCalendar(), market.spot, strike
        error = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(ql.HestonModelHelper(*terms, ql.QuoteHandle(ql.SimpleQuote(vol)), rates, yields, error))
        helpers[-1].setPricingEngine(engine)

    def fit() -> float:
        model.setParams(start)
        model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
        return sum((100 * helper.calibrationError()) ** 2 for helper in helpers)

    return fit


def _row(
    work: str, market: Market, start: FourierModel, search: Search, theirs: Callable[[], float], target: float
) -> Row:
    quotes, initial = market.quotes.used(), start.parameters if search == "local" else None
    (seconds, fit), (peer, squares) = race(
        lambda: calibrate(Target(quotes), Space(type(start)), search, initial), theirs
    )
    check = f"sum of squares {np.sum((100 * (fit.model_vols - quotes.vols)) ** 2):.2f}, peer {squares:.2f}"
    return Row(work, span(seconds), f"QuantLib {span(peer)}", peer / seconds, target, check)


def rows() -> Iterator[Row]:
    market, start = dax(), Heston(0.1, 1.0, 0.1, 0.5, -0.5)
    model = ql.HestonModel(ql.HestonProcess(*peers.handles(market), *start.parameters.values()))
    theirs = _theirs(market, model, ql.AnalyticHestonEngine(model, 24))
    yield _row("Heston fit, one start", market, start, "local", theirs, 25)
    yield _row("Heston fit, default multi-start", market, start, "multistart", theirs, 1)
    jumpy = Bates(0.0433, 1.0, 0.0433, 1.0, 0.0, 1.1098, -0.1285, 0.1702)
    model = ql.BatesModel(ql.BatesProcess(*peers.handles(market), *jumpy.parameters.values()))
    theirs = _theirs(market, model, ql.BatesEngine(model, 32))
    yield _row("Bates fit, one start", market, jumpy, "local", theirs, 50)
    yield _row("Bates fit, default multi-start", market, jumpy, "multistart", theirs, 1)
