"""10,000 vanillas, 200 Americans and 50 barriers: from a tick to streamed totals, and over a ladder of 11 by 5.

The peer is a loop over QuantLib options that are built before the clock starts, and that is handed each vol. It has
closed forms, the fixed-point engine, and finite differences on our local vol as a table. Its time is scaled from a few
cells. Its barriers are on the first of its doubling grids that is as exact as ours, or else on the last, and the
ratio is then a lower bound.
"""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from typing import Any

import httpx
import numpy as np
import QuantLib as ql

from benchmarks import peers
from benchmarks.load import skewd
from benchmarks.timing import Row, built, race, span
from engine.instruments.contracts import Barrier, Monitoring
from engine.market import Market
from engine.pricing.dispatch import price_all
from engine.pricing.methods import Pde
from engine.scenarios.shift import MarketShift
from engine.trades.trade import SIGNS

TODAY, DAYS = date(2026, 1, 5), (30, 61, 91, 182, 273, 365)
MARKET = {
    "underlying": "BOOK",
    "as_of": TODAY.isoformat(),
    "spot": 100,
    "discount_curve": {"type": "flat", "rate": 0.04},
    "asset_yield_curve": {"type": "flat", "rate": 0.015},
    "quotes": {
        "type": "strike_grid",
        "expiries": [0.25, 1.1],
        "strikes": [60, 80, 90, 100, 110, 120, 150],
        "vols": [[0.33, 0.265, 0.235, 0.21, 0.195, 0.19, 0.2], [0.3, 0.255, 0.237, 0.222, 0.21, 0.203, 0.2]],
    },
    "surface": {"method": "spline"},
}
LADDER = {"spot_shifts": np.linspace(-0.1, 0.1, 11).round(2).tolist(), "vol_shifts": [-0.04, -0.02, 0, 0.02, 0.04]}
_PEER_CELLS = (MarketShift(vol=-0.02, spot_return=-0.04), MarketShift(vol=0.04, spot_return=0.06))
_PEER_GRIDS = (25, 50, 100, 200, 400, 800)  # steps, with twice as many nodes
_CHECKED_BARRIERS = 6


def instruments(vanillas: int = 10_000, americans: int = 200, barriers: int = 50) -> list[dict[str, Any]]:
    random = np.random.default_rng(1)

    def option(**terms: Any) -> dict[str, Any]:
        expiry, right = TODAY + timedelta(int(random.choice(DAYS))), str(random.choice(["call", "put"]))
        usual = {"type": "vanilla", "right": right, "strike": random.uniform(80, 120), "expiry": expiry.isoformat()}
        return usual | {"notional": random.uniform(-100, 100)} | terms

    def knock_out() -> dict[str, Any]:
        up = {"kind": "up_and_out", "right": "call", "barrier": random.uniform(115, 135)}
        down = {"kind": "down_and_out", "right": "put", "barrier": random.uniform(70, 88)}
        terms = up if random.random() < 0.5 else down
        return option(type="barrier", monitoring="continuous", strike=random.uniform(95, 105), **terms)

    plain = [option() for _ in range(vanillas)] + [option(exercise="american") for _ in range(americans)]
    return plain + [knock_out() for _ in range(barriers)]


def posted(api: httpx.Client, book: list[dict[str, Any]]) -> str:
    """The book's path."""
    api.post("/v1/snapshots", json=MARKET).raise_for_status()
    positions = [{"underlying": "BOOK", "instrument": each} for each in book]
    return api.post("/v1/books", json={"name": "benchmark", "positions": positions}).headers["location"]


@contextmanager
def following(api: httpx.Client, book: str, greeks: bool = True) -> Iterator[Iterator[dict[str, Any]]]:
    with api.stream("GET", f"{book}/events", params={"greeks": greeks}) as response:
        yield (json.loads(line[6:]) for line in response.iter_lines() if line.startswith("data: "))


def _tick_to_totals(api: httpx.Client, book: str, greeks: bool) -> float:
    times = []
    with following(api, book, greeks) as events:
        next(events)
        for _ in range(3):
            began = time.perf_counter()
            tick = api.post("/v1/snapshots/latest:BOOK/ticks", json={"spot": 100 + began % 1}).json()
            event = next(events)
            times.append(time.perf_counter() - began)
            assert (event["snapshots"], event["unpriced"]) == ({"BOOK": tick["id"]}, [])
    return float(np.median(times))


def _by_prices(api: httpx.Client, book: list[dict[str, Any]], greeks: bool) -> float:
    """What there is without a stored book: a tick, and then every contract sent again."""
    request = {"instruments": book} | ({"greeks": True, "smile_dynamic": "sticky_strike"} if greeks else {})
    content, began = json.dumps(request), time.perf_counter()
    api.post("/v1/snapshots/latest:BOOK/ticks", json={"spot": 100 + began % 1})
    sum(each["price"] for each in api.post("/v1/snapshots/latest:BOOK/prices", content=content).json()["results"])
    return time.perf_counter() - began


def _ladder(api: httpx.Client, book: list[dict[str, Any]]) -> Callable[[], Any]:
    path = posted(api, book)
    return lambda: api.post(f"{path}/scenarios?wait=600", json=LADDER).json()["result"]


class _Peer:
    """One cell of the ladder."""

    def __init__(self, market: Market, book: list[dict[str, Any]]) -> None:
        self.market, self.barriers = market, [each for each in book if each["type"] == "barrier"]
        self.local = peers.local_vol_process(market, 400)
        self.vol, (rates, yields, spot) = ql.SimpleQuote(0.2), peers.handles(market)
        flat = ql.BlackConstantVol(peers.TODAY, ql.NullCalendar(), ql.QuoteHandle(self.vol), peers.DAYS)
        process = ql.BlackScholesMertonProcess(spot, yields, rates, ql.BlackVolTermStructureHandle(flat))
        self.early = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())
        self.europeans = [self._european(each) for each in book if each.keys().isdisjoint(("exercise", "barrier"))]
        self.americans = [self._american(each) for each in book if "exercise" in each]

    def value(self, steps: int) -> float:
        total = sum(size * ql.blackFormula(*terms) for size, terms in self.europeans)
        for size, vol, option in self.americans:
            self.vol.setValue(vol)
            total += size * option.NPV()
        return total + sum(each["notional"] * self.barrier(each, steps) for each in self.barriers)

    def barrier(self, terms: dict[str, Any], steps: int) -> float:
        kind = ql.Barrier.UpOut if terms["kind"] == "up_and_out" else ql.Barrier.DownOut
        exercise = ql.EuropeanExercise(peers.day(_years(terms)))
        option = ql.BarrierOption(kind, terms["barrier"], 0.0, _payoff(terms), exercise)
        scheme = ql.FdmSchemeDesc.Douglas()
        option.setPricingEngine(ql.FdBlackScholesBarrierEngine(self.local, steps, 2 * steps, 0, scheme, True))
        return option.NPV()

    def _vol(self, terms: dict[str, Any]) -> float:
        forward = self.market.forward(self.market.expiry(_years(terms)))
        return self.market.surface.vol(float(np.log(terms["strike"] / forward.price)), forward.time)

    def _european(self, terms: dict[str, Any]) -> tuple[float, tuple[Any, ...]]:
        forward = self.market.forward(self.market.expiry(_years(terms)))
        deviation, sign = self._vol(terms) * forward.time**0.5, int(SIGNS[terms["right"]])
        return terms["notional"], (sign, terms["strike"], forward.price, deviation, forward.discount)

    def _american(self, terms: dict[str, Any]) -> tuple[float, float, Any]:
        option = ql.VanillaOption(_payoff(terms), ql.AmericanExercise(peers.TODAY, peers.day(_years(terms))))
        option.setPricingEngine(self.early)
        return terms["notional"], self._vol(terms), option


def _years(terms: dict[str, Any]) -> float:
    return (date.fromisoformat(terms["expiry"]) - TODAY).days / 365


def _payoff(terms: dict[str, Any]) -> Any:
    return ql.PlainVanillaPayoff(int(SIGNS[terms["right"]]), terms["strike"])


def _barrier_errors(peer: _Peer) -> tuple[float, Callable[[int], float]]:
    """Ours and the peer's, against our own mesh made far finer. Nothing else in the book has an error to speak of."""
    some, contracts = peer.barriers[:_CHECKED_BARRIERS], []
    for terms in some:
        level = {"upper" if terms["kind"] == "up_and_out" else "lower": terms["barrier"]}
        option = {"sign": SIGNS[terms["right"]], "strike": terms["strike"]}
        contracts.append(Barrier(expiry=peer.market.expiry(_years(terms)), monitoring=Monitoring(), **option, **level))
    ours, exact = (
        np.array([each.price for each in price_all(peer.market, contracts, None, method)])
        for method in (None, Pde(space_nodes=4000, time_steps=1000))
    )
    return np.abs(ours - exact).max(), lambda steps: np.abs([peer.barrier(x, steps) for x in some] - exact).max()


def _against_the_peer(book: list[dict[str, Any]], seconds: float, result: Any) -> Row:
    cells = [_Peer(cell.apply(built(MARKET)), book) for cell in _PEER_CELLS]
    error, peer_error = _barrier_errors(cells[0])
    steps = next((each for each in _PEER_GRIDS if peer_error(each) <= error), _PEER_GRIDS[-1])
    began = time.perf_counter()
    values = [each.value(steps) for each in cells]
    peer = (time.perf_counter() - began) / len(cells) * np.size(result["profits"]["BOOK"])
    profits = np.array(result["profits"]["BOOK"][0])
    places = [(LADDER["vol_shifts"].index(x.vol), LADDER["spot_shifts"].index(x.spot_return)) for x in _PEER_CELLS]
    gap = max(abs(profits[at] + result["prices"]["BOOK"] - value) for at, value in zip(places, values, strict=True))
    check = f"barriers' error {error:.0e}, peer {peer_error(steps):.0e} on {steps} x {2 * steps}; "
    check += f"the cells agree to {gap / np.abs(profits).max():.0e} of the largest profit"
    return Row("That book over 11 x 5 scenarios", span(seconds), f"QuantLib {span(peer)}", peer / seconds, 10, check)


def rows() -> Iterator[Row]:
    book = instruments()
    with skewd(2) as server:
        with skewd(1) as single:
            (two, together), (one, alone) = race(_ladder(server.api, book), _ladder(single.api, book))
        cases = (
            ("10,000 vanillas, 200 Americans and 50 barriers: tick to streamed totals", book, True),
            ("The same without greeks", book, False),
            ("The vanillas alone, with greeks", instruments(americans=0, barriers=0), True),
        )
        for work, held, greeks in cases:
            ours = _tick_to_totals(server.api, posted(server.api, held), greeks)
            resent = min(_by_prices(server.api, held, greeks) for _ in range(2))
            yield Row(work, span(ours), f"by `prices` {span(resent)}", resent / ours, 1, "on two workers")
    yield _against_the_peer(book, one, alone)
    check = f"results {'identical' if alone == together else 'DIFFER'}"
    yield Row("That ladder on two workers", span(two), f"on one {span(one)}", one / two, 1.6, check)
