"""Our default mesh against QuantLib's finite differences, on the first of its doubling grids that is as exact.

Where none up to 1,600 x 3,200 is, the peer's time is that of this last grid, and the ratio a lower bound.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks import peers
from benchmarks.timing import Row, flat_market, race, span
from engine.instruments.contracts import Barrier, Contract, Monitoring, Vanilla
from engine.market import Market
from engine.pricing.dispatch import price_all
from engine.pricing.methods import Pde


def _row(work: str, market: Market, contract: Contract, exact: float, option: Any, engine: Callable[[int], Any]) -> Row:
    def ours() -> float:
        return price_all(market, [contract])[0].price

    def theirs() -> float:
        option.setPricingEngine(engine(steps))
        return option.NPV()

    for steps in (25, 50, 100, 200, 400, 800, 1600):
        if abs(theirs() - exact) <= abs(ours() - exact):
            break
    (seconds, price), (peer, peer_price) = race(ours, theirs, 2)
    check = f"error {abs(price - exact):.0e}, peer {abs(peer_price - exact):.0e} on {steps} x {2 * steps}"
    return Row(work, span(seconds), f"QuantLib {span(peer)}", peer / seconds, 10, check)


def _process(market: Market, vol: float, *local: Any) -> Any:
    rates, yields, spot = peers.handles(market)
    black = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(peers.TODAY, ql.NullCalendar(), vol, peers.DAYS))
    return ql.GeneralizedBlackScholesProcess(spot, yields, rates, black, *local)


def rows() -> Iterator[Row]:
    market = flat_market(0.05, quotes={"type": "flat", "vol": 0.25})
    process, put = _process(market, 0.25), ql.PlainVanillaPayoff(ql.Option.Put, 105)
    option = ql.VanillaOption(put, ql.AmericanExercise(peers.TODAY, peers.day(1.0)))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    contract: Contract = Vanilla(expiry=market.expiry(1.0), sign=-1, strike=105, american=True)
    yield _row(
        "American put",
        market,
        contract,
        option.NPV(),
        option,
        lambda n: ql.FdBlackScholesVanillaEngine(process, n, 2 * n),
    )

    # QuantLib is handed our local vol as a fine table, its fastest form, so both solve the same problem.
    smile = {
        "type": "strike_grid",
        "expiries": [1],
        "strikes": [80, 90, 100, 110, 120],
        "vols": [[0.25, 0.223, 0.2, 0.185, 0.178]],
    }
    market = flat_market(0.03, quotes=smile, surface={"method": "spline"})
    times, strikes = np.linspace(1e-6, 1, 201), np.geomspace(15, 125, 1500)
    table = np.sqrt([market.surface.local_variance(np.log(strikes / (100 * math.exp(0.03 * t))), t) for t in times])
    local = ql.FixedLocalVolSurface(
        peers.TODAY, times.tolist(), strikes.tolist(), ql.Matrix(table.T.tolist()), peers.DAYS
    )
    local.enableExtrapolation()
    process, call = (
        _process(market, 0.2, ql.LocalVolTermStructureHandle(local)),
        ql.PlainVanillaPayoff(ql.Option.Call, 100),
    )
    option = ql.BarrierOption(ql.Barrier.UpOut, 125, 0.0, call, ql.EuropeanExercise(peers.day(1.0)))
    contract = Barrier(expiry=market.expiry(1.0), sign=1, strike=100, upper=125, monitoring=Monitoring())
    exact = price_all(market, [contract], None, Pde(space_nodes=10_000, time_steps=2000))[0].price
    scheme = ql.FdmSchemeDesc.Douglas()
    yield _row(
        "Local vol barrier",
        market,
        contract,
        exact,
        option,
        lambda n: ql.FdBlackScholesBarrierEngine(process, n, 2 * n, 0, scheme, True),
    )
