"""104 Heston prices to 1e-8 of the forward, grid sizing included, against QuantLib's fastest engine to that."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks import peers
from benchmarks.fits import dax
from benchmarks.timing import Row, best, race, span
from engine.models.heston import Heston
from engine.pricing.fourier.trapezoid import Strikes


def rows() -> Iterator[Row]:
    market, heston = dax(), Heston(0.1957, 15.66, 0.0746, 3.362, -0.5115)
    quotes = market.quotes.used()
    model = ql.HestonModel(ql.HestonProcess(*peers.handles(market), *heston.parameters.values()))

    def pricer(engine: Any) -> Any:
        options = list(map(peers.option, quotes.signs, quotes.strikes, quotes.times))
        for option in options:
            option.setPricingEngine(engine)

        def prices() -> list[float]:
            model.setParams(model.params())
            return [option.NPV() for option in options]

        return prices

    def ours() -> np.ndarray:
        strikes = Strikes(np.log(quotes.strikes / quotes.forwards), quotes.times)
        return strikes.values(heston, np.full(strikes.times.size, 1e-8))[0] * quotes.discounts * quotes.forwards

    def error(prices: Any) -> float:
        return float(np.abs((prices - exact) / quotes.forwards).max())

    exact = np.array(pricer(ql.AnalyticHestonEngine(model, 1e-13, 100_000))())
    engines = [ql.AnalyticHestonEngine(model, order) for order in (32, 40, 48, 64, 96)]
    engines += [ql.ExponentialFittingHestonEngine(model), ql.COSHestonEngine(model, 16, 400)]
    fastest = min((each for each in map(pricer, engines) if error(each()) < 1e-8), key=lambda each: best(each, 0.2)[0])
    (seconds, found), (peer, theirs) = race(ours, fastest)
    check = f"worst error {error(found):.0e}, peer {error(theirs):.0e}"
    yield Row("Heston, 8 x 13 prices", span(seconds), f"QuantLib {span(peer)}", peer / seconds, 5, check)
