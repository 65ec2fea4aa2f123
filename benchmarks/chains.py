"""The 9,835-row SPX file from bytes to surface, against QuantLib's Andreasen-Huge on 15 strikes an expiry."""

from collections.abc import Callable, Iterator

import numpy as np
import QuantLib as ql

from app.ingest.options import Options
from app.ingest.snapshots import snapshot_request
from app.schemas.market.snapshots import SnapshotIn
from app.store import codec
from app.store.connection import dumps
from benchmarks import peers
from benchmarks.timing import Row, cost, flat_market, race, shared, span
from engine.black.formula import forward_prices
from engine.building import Built
from engine.market import Market


def _andreasen_huge(market: Market) -> Callable[[], object]:
    """QuantLib counts whole days, so of two expiries on one day it gets the later."""
    quotes, chosen = market.quotes.used(), ql.CalibrationSet()
    by_day = {int(np.ceil(365 * quotes.times[rows[0]] - 1e-9)): rows for rows in quotes.by_expiry()}
    dates = [peers.TODAY, *(peers.TODAY + days for days in by_day)]
    discounts = [1.0, *(quotes.discounts[rows[0]] for rows in by_day.values())]
    yields = [1.0, *(quotes.discounts[rows[0]] * quotes.forwards[rows[0]] / market.spot for rows in by_day.values())]
    curves = [ql.YieldTermStructureHandle(ql.DiscountCurve(dates, each, peers.DAYS)) for each in (discounts, yields)]
    for days, rows in by_day.items():
        for row in rows[np.unique(np.linspace(0, rows.size - 1, 15).round().astype(int))]:
            chosen.push_back(
                (peers.option(quotes.signs[row], quotes.strikes[row], days / 365), ql.SimpleQuote(quotes.vols[row]))
            )
    kind, spot = ql.AndreasenHugeVolatilityInterpl, ql.QuoteHandle(ql.SimpleQuote(market.spot))
    return lambda: kind(chosen, spot, *curves, kind.Linear, kind.Call, 500).calibrationError()


def _synthetic(expiries: int, strikes: int) -> Callable[[], object]:
    times = np.repeat(np.geomspace(0.03, 3, expiries), strikes)
    z = np.tile(np.linspace(-4, 2.5, strikes), expiries)
    levels, deviations = 100 * np.exp(0.2 * z * np.sqrt(times)), 0.2 * np.sqrt(times) * (1 - 0.08 * z + 0.008 * z * z)
    prices = forward_prices(100.0, levels, deviations, np.where(z < 0, -1.0, 1.0))
    columns = {
        "expiries": times,
        "strikes": levels,
        "rights": np.where(z < 0, "put", "call"),
        "bids": 0.99 * prices,
        "asks": 1.01 * prices,
    }
    quotes = {"type": "chain"} | {name: column.tolist() for name, column in columns.items()}
    return lambda: flat_market(0.0, quotes=quotes)


def spx_snapshot() -> SnapshotIn:
    data = shared("markets/chains/cboe_spx_2022-06-10.csv").read_bytes()
    return SnapshotIn.model_validate_json(dumps(snapshot_request([("spx.csv", data)], Options())[0]))


def rows() -> Iterator[Row]:
    small = cost(_synthetic(20, 200))
    for what, size in (("strikes", (20, 2000)), ("expiries", (200, 200))):
        large = cost(_synthetic(*size))
        memory = f"memory {large.memory / small.memory:.1f} times"
        yield Row(
            f"40,000 quotes, by more {what}",
            span(large.seconds),
            f"4,000 quotes {span(small.seconds)}",
            large.seconds / small.seconds,
            10,
            memory,
            True,
        )

    def ours() -> Built:
        snapshot = spx_snapshot()
        built = snapshot.build()
        snapshot.identify(), dumps(snapshot.document()), codec.encode(built)
        return built

    (seconds, built), (peer, _) = race(ours, _andreasen_huge(ours().market))
    check = f"{built.fit.inside_spread:.1%} of {built.fit.quotes - built.fit.dropped:,} quotes inside"
    yield Row("SPX file to surface", span(seconds), f"QuantLib, thinned {span(peer)}", peer / seconds, 3, check)
