"""Books of 10,000 options on 40 expiries, a fifth of them digitals, from JSON to JSON.

QuantLib gets each book as Python values, and its loop writes nothing.
"""

import json
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from app import samples
from app.api.prices.column_requests import PriceColumnsIn
from app.api.prices.column_responses import price_columns_json
from app.api.prices.requests import PricesIn
from app.api.prices.responses import prices_json
from app.ingest.options import Options
from app.ingest.snapshots import snapshot_request
from app.store.connection import dumps
from benchmarks import peers
from benchmarks.timing import Row, built, cost, flat_market, race, shared, span
from engine.market import Market

SIZE = 10_000
HESTON = {"v0": 0.06, "kappa": 2.0, "theta": 0.06, "vol_of_vol": 0.9, "rho": -0.7}


class Option(NamedTuple):
    is_digital: bool
    sign: int
    days: int
    strike: float
    delta: float


def _book(market: Market, size: int) -> list[Option]:
    draw = np.random.default_rng(1)
    days, signs = draw.choice(np.geomspace(7, 730, 40).round().astype(int), size), draw.choice([1, -1], size)
    strikes = market.spot * np.exp(0.2 * np.sqrt(days / 365) * draw.uniform(-2, 1.5, size))
    deltas = signs * draw.uniform(0.05, 0.5, size)
    columns = np.arange(size) % 5 == 0, signs, days, strikes.round(2), deltas.round(4)
    return list(map(Option, *(column.tolist() for column in columns)))


def _terms(market: Market, option: Option) -> dict[str, str]:
    return {
        "type": "digital" if option.is_digital else "vanilla",
        "right": "call" if option.sign > 0 else "put",
        "expiry": str(market.carry.timeline.today + timedelta(option.days)),
    }


def _by_rows(market: Market, book: list[Option], by_delta: bool = False, **fields: Any) -> Callable[[], bytes]:
    rows = [_terms(market, each) | {"strike": {"delta": each.delta} if by_delta else each.strike} for each in book]
    body = dumps({"instruments": rows} | fields)
    return lambda: dumps(prices_json(market, PricesIn.model_validate_json(body)))


def _by_columns(market: Market, book: list[Option], write: Callable[[Any], Any] = dumps) -> Callable[[], Any]:
    types, rights, expiries = zip(*(_terms(market, each).values() for each in book), strict=True)
    strikes = [each.strike for each in book]
    body = dumps({"types": types, "rights": rights, "expiries": expiries, "strikes": strikes, "greeks": True})
    return lambda: write(price_columns_json(market, PriceColumnsIn.model_validate_json(body)))


def _column(answer: bytes, name: str) -> np.ndarray:
    return np.array([row[name] for row in json.loads(answer)["results"]])


def _peer_option(option: Option, engine: Any, as_digital: bool) -> Any:
    terms = option.sign, option.strike
    payoff = ql.CashOrNothingPayoff(*terms, 1.0) if as_digital else ql.PlainVanillaPayoff(*terms)
    instrument = ql.VanillaOption(payoff, ql.EuropeanExercise(peers.TODAY + option.days))
    instrument.setPricingEngine(engine)
    return instrument


def _peer_process(market: Market, book: list[Option]) -> Any:
    """Our discount factors and forwards at the book's expiries, and our vols there on 200 strikes."""
    days = sorted({each.days for each in book})
    forwards = [market.forward(market.expiry(market.carry.timeline.today + timedelta(each))) for each in days]
    dates = [peers.TODAY + each for each in days]
    rates, yields = (
        ql.YieldTermStructureHandle(ql.DiscountCurve([peers.TODAY, *dates], [1.0, *factors], peers.DAYS))
        for factors in ([f.discount for f in forwards], [f.discount * f.price / market.spot for f in forwards])
    )
    strikes = market.spot * np.geomspace(0.55, 1.55, 200)
    vols = [
        market.surface.vols(np.log(strikes / forward.price), forward.time) * np.sqrt(365 * forward.time / count)
        for forward, count in zip(forwards, days, strict=True)
    ]
    table = ql.Matrix(np.transpose(vols).tolist())
    surface = ql.BlackVarianceSurface(peers.TODAY, ql.NullCalendar(), dates, strikes.tolist(), table, peers.DAYS)
    spot = ql.QuoteHandle(ql.SimpleQuote(market.spot))
    return ql.GeneralizedBlackScholesProcess(spot, yields, rates, ql.BlackVolTermStructureHandle(surface))


def _spx() -> Iterator[Row]:
    data = shared("markets/chains/cboe_spx_2022-06-10.csv").read_bytes()
    market = built(json.loads(dumps(snapshot_request([("spx.csv", data)], Options())[0])))
    book = _book(market, SIZE)
    engine, is_vanilla = ql.AnalyticEuropeanEngine(_peer_process(market, book)), [not o.is_digital for o in book]

    def theirs() -> list[tuple[float, ...]]:
        options = (_peer_option(each, engine, each.is_digital) for each in book)
        return [(o.NPV(), o.delta(), o.gamma(), o.vega(), o.theta(), o.rho(), o.dividendRho()) for o in options]

    (ours, rows), (peer, values) = race(_by_rows(market, book, greeks=True), theirs)
    gap = np.abs(_column(rows, "price") - np.array(values)[:, 0])[is_vanilla].max() / market.spot
    check = f"vanillas within {gap:.0e} of the spot of the peer's"
    yield Row("10,000 SPX options with greeks", span(ours), f"QuantLib {span(peer)}", peer / ours, 0.8, check)
    (ours, columns), (peer, _) = race(_by_columns(market, book), theirs)
    check = f"prices within {np.abs(_column(rows, 'price') - json.loads(columns)['prices']).max():.0e} of the rows'"
    yield Row("The same by `price-columns`", span(ours), f"QuantLib {span(peer)}", peer / ours, 4, check)
    yield _growth(market, book, _book(market, 10 * SIZE))


def _growth(market: Market, book: list[Option], larger: list[Option]) -> Row:
    """The JSON counts by its length, since its writer reserves a power of two and touches only what it needs."""
    (small, short), (large, long) = race(_by_columns(market, book), _by_columns(market, larger))
    less, more = (cost(_by_columns(market, each, write=len)).memory for each in (book, larger))
    time, memory = large / small, (more + len(long)) / (less + len(short))
    check = f"time {time:.1f} times, memory {memory:.1f} times"
    return Row("Ten times that book", span(large), f"10,000 options {span(small)}", max(time, memory), 10, check, True)


def _fx() -> Row:
    market = built(samples.load("fx-broker"))
    book, smiles = _book(market, SIZE), {}
    kinds = {"spot": ql.DeltaVolQuote.Spot, "forward": ql.DeltaVolQuote.Fwd}
    for days in {each.days for each in book}:
        forward = market.forward(market.expiry(market.carry.timeline.today + timedelta(days)))
        k = np.linspace(-4, 4, 200) * market.surface.deviation(forward.time)
        deviations = market.surface.vols(k, forward.time) * np.sqrt(forward.time)
        smile = ql.CubicNaturalSpline((forward.price * np.exp(k)).tolist(), deviations.tolist())
        discounts = forward.asset_discount * market.spot / forward.price, forward.asset_discount
        smiles[days] = smile, forward.price, (kinds[market.convention.at(forward.time).delta], market.spot, *discounts)

    def strike(option: Option) -> float:
        """QuantLib solves at one vol, so it is asked again at the vol of its answer."""
        smile, found, terms = smiles[option.days]
        before = 0.0
        while abs(found - before) > 1e-10:
            before, found = (
                found,
                ql.BlackDeltaCalculator(option.sign, *terms, smile(found)).strikeFromDelta(option.delta),
            )
        return found

    (ours, rows), (peer, strikes) = race(_by_rows(market, book, by_delta=True), lambda: list(map(strike, book)))
    check = f"strikes within {np.abs(_column(rows, 'strike') - strikes).max():.0e} of the peer's"
    return Row("10,000 FX options by delta", span(ours), f"QuantLib, strikes alone {span(peer)}", peer / ours, 3, check)


def _heston() -> Row:
    market = flat_market(0.03)
    book = _book(market, SIZE)
    engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*peers.handles(market), *HESTON.values())), 64)
    (ours, rows), (peer, prices) = race(
        _by_rows(market, book, greeks=True, model={"type": "heston"} | HESTON),
        lambda: [_peer_option(each, engine, as_digital=False).NPV() for each in book],
    )
    gap = np.abs(_column(rows, "price") - prices)[[not each.is_digital for each in book]].max() / market.spot
    check = f"vanillas within {gap:.0e} of the spot of the peer's"
    return Row("A Heston book with greeks", span(ours), f"QuantLib, prices alone {span(peer)}", peer / ours, 1, check)


def rows() -> Iterator[Row]:
    yield _fx()
    yield _heston()
    yield from _spx()
