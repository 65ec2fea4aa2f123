"""Our default mesh against QuantLib's finite differences, on the first of its doubling grids that is as exact.

Where none up to 1,600 x 3,200 is, the peer's time is that of this last grid, and the ratio a lower bound.
"""

from collections.abc import Callable, Iterator
from typing import Any

import QuantLib as ql

from benchmarks import peers
from benchmarks.timing import Row, flat_market, race, span
from engine.instruments.barriers import Barrier, Monitoring
from engine.instruments.base import Contract
from engine.instruments.terminal import Vanilla
from engine.market import Market
from engine.pricing.dispatch import price_all
from engine.pricing.methods import Pde


def _row(work: str, market: Market, contract: Contract, exact: float, option: Any, engine: Callable[[int], Any]) -> Row:
    def ours() -> float:
        return price_all(market, [contract])[0].price

    def theirs() -> float:
        option.setPricingEngine(engine(steps))
        return option.NPV()

    steps = 25
    while steps < 1600 and abs(theirs() - exact) > abs(ours() - exact):
        steps *= 2
    (seconds, price), (peer, peer_price) = race(ours, theirs, 2)
    check = f"error {abs(price - exact):.0e}, peer {abs(peer_price - exact):.0e} on {steps} x {2 * steps}"
    return Row(work, span(seconds), f"QuantLib {span(peer)}", peer / seconds, 10, check)


def rows() -> Iterator[Row]:
    market = flat_market(0.05, quotes={"type": "flat", "vol": 0.25}, dividends=[{"ex_date": 0.4, "cash": 2}])
    process, put = peers.black_process(flat_market(0.05), 0.25), ql.PlainVanillaPayoff(ql.Option.Put, 105)
    option = ql.VanillaOption(put, ql.AmericanExercise(peers.TODAY, peers.day(1.0)))
    contract: Contract = Vanilla(expiry=market.expiry(1.0), sign=-1, strike=105, american=True)
    exact = price_all(market, [contract], None, Pde(space_nodes=8000, time_steps=2000))[0].price
    escrowed = 0, ql.FdmSchemeDesc.Douglas(), False, -1e300, ql.FdBlackScholesVanillaEngine.Escrowed
    dividends = ql.DividendVector([peers.day(0.4)], [2.0])
    yield _row(
        "American put with a dividend",
        market,
        contract,
        exact,
        option,
        lambda n: ql.FdBlackScholesVanillaEngine(process, dividends, n, 2 * n, *escrowed),
    )

    market = peers.smiling_market()
    process, call = peers.local_vol_process(market, 125), ql.PlainVanillaPayoff(ql.Option.Call, 100)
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
