"""A barrier on the SPX chain: its greeks against single QuantLib solves, and its vegas against those greeks."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks import peers
from benchmarks.chains import spx_snapshot
from benchmarks.timing import Row, cost, race, span
from engine.curves.curve import Curve
from engine.instruments.contracts import Barrier, Monitoring
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing.dispatch import price_all
from engine.risk.greeks import greeks
from engine.risk.smile_dynamics import Dynamic
from engine.risk.vega.bucketed import Vegas
from engine.risk.vega.surface_bumps import BySmoothedQuotes
from engine.risk.vega.surface_risk import SurfaceRisk

_YEARS, _LEVEL = 91 / 365, 0.85
_SMALL_BOOK = 4
_PEER_GRID = 100, 100  # QuantLib's default steps and nodes


def _one_solve(market: Market, contract: Barrier) -> Callable[[], float]:
    """On the flat rates that give our forward, since QuantLib's curves count whole days."""
    carry, delivery = market.carry, contract.expiry.delivery
    rates, yields = (Curve.flat(curve.zero_rate(delivery)) for curve in (carry.discount_curve, carry.yield_curve))
    flat = replace(market, carry=replace(carry, discount_curve=rates, yield_curve=yields))
    process = peers.local_vol_process(flat, 2 * market.spot, contract.expiry.time, 0.8 * market.spot)
    call, exercise = ql.PlainVanillaPayoff(ql.Option.Call, contract.strike), ql.EuropeanExercise(peers.day(_YEARS))
    option = ql.BarrierOption(ql.Barrier.DownOut, contract.lower, 0.0, call, exercise)

    def solve() -> float:
        option.setPricingEngine(
            ql.FdBlackScholesBarrierEngine(process, *_PEER_GRID, 0, ql.FdmSchemeDesc.Douglas(), True)
        )
        return option.NPV()

    return solve


def _gap_to_bumping(market: Market, contract: Barrier, vegas: Floats) -> float:
    """Over the quotes of the expiry that holds the largest bucket."""
    quotes, book = market.quotes.used(), SurfaceRisk(market, [contract])
    times = np.unique(quotes.times)
    index = int(times.searchsorted(quotes.times[np.abs(vegas).argmax()]))
    rows = quotes.by_expiry()[index]
    bumped = BySmoothedQuotes(market.surface, times, index, quotes.k[rows]).bumped(book.bumped_slope)[:, 0]
    return float(np.abs(vegas[rows] - bumped).max() / np.abs(vegas).max())


def _with_greeks(market: Market, contracts: list[Barrier], dynamic: Dynamic | None = None) -> float:
    valuations = price_all(market, contracts)
    greeks(market, contracts, valuations, None, None, dynamic)
    return valuations[0].price


def _vegas(market: Market, contracts: list[Barrier]) -> Floats:
    return Vegas(SurfaceRisk(market, contracts)).by_quote().values


def _growth(market: Market, contract: Barrier) -> Row:
    """No two of the barriers share a solve."""

    def risk(count: int) -> None:
        book = [replace(contract, lower=level * market.spot) for level in np.linspace(0.8, 0.9, count).tolist()]
        _with_greeks(market, book), _vegas(market, book)

    small, large = cost(partial(risk, _SMALL_BOOK)), cost(partial(risk, 10 * _SMALL_BOOK))
    work, peer = f"{10 * _SMALL_BOOK} barriers with greeks and vegas", f"{_SMALL_BOOK} of them {span(small.seconds)}"
    check = f"memory {large.memory / small.memory:.1f} times"
    return Row(work, span(large.seconds), peer, large.seconds / small.seconds, 10, check, True)


def rows() -> Iterator[Row]:
    market = spx_snapshot().build().market
    terms = {"expiry": market.expiry(_YEARS), "monitoring": Monitoring(), "lower": _LEVEL * market.spot}
    contract = Barrier(**terms, sign=1.0, strike=market.spot)
    with_greeks = partial(_with_greeks, market, [contract])
    one_solve = _one_solve(market, contract)
    (by_strike, _), (unit, _) = race(partial(with_greeks, "sticky_strike"), one_solve)
    (seconds, price), (peer, peer_price) = race(with_greeks, one_solve)
    check = f"{by_strike / unit:.0f} under sticky strike; the peer's price is {abs(peer_price / price - 1):.1%} off"
    work, against = "SPX barrier with all greeks", f"one QuantLib solve {span(peer)}"
    yield Row(work, span(seconds), against, seconds / peer, 15, check, True)
    (seconds, vegas), (unit, _) = race(partial(_vegas, market, [contract]), with_greeks)
    check = f"{_gap_to_bumping(market, contract, vegas[:, 0]):.0e} of the largest from bumping"
    work = f"That barrier's {vegas.size:,} vegas"
    yield Row(work, span(seconds), f"its price with greeks {span(unit)}", seconds / unit, 4, check, True)
    yield _growth(market, contract)
