"""Adding one trade to a book of 100,000 positions, against adding it to a book of 100."""

import time
from collections.abc import Iterator
from statistics import median

import httpx

from benchmarks.book_risk import TODAY, instruments, posted
from benchmarks.load import skewd
from benchmarks.timing import Row, span

_TRADES = 50
_TRADE = {"underlying": "BOOK", "instrument": {"type": "asset"}, "trade": {"time": TODAY.isoformat(), "price": 100}}


def _seconds_of_each_trade(api: httpx.Client, size: int) -> list[float]:
    posted(api, instruments(vanillas=size, americans=0, barriers=0))
    seconds = []
    for _ in range(_TRADES):
        began = time.perf_counter()
        api.post("/v1/books/latest:benchmark/trades", json={"positions": [_TRADE]}).raise_for_status()
        seconds.append(time.perf_counter() - began)
    return seconds


def rows() -> Iterator[Row]:
    with skewd(1) as server:
        small, large = (_seconds_of_each_trade(server.api, size) for size in (100, 100_000))
    ours, peer = median(large), median(small)
    check = f"the first trade takes {span(large[0])}"
    yield Row("A trade on a book of 100,000", span(ours), f"of 100: {span(peer)}", ours / peer, 2, check, at_most=True)
