"""Ticks against posting the whole market again, both over HTTP: on the SPX chain, and on consecutive days of BTC."""

import csv
import gzip
import itertools
import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection
from typing import Any, NamedTuple

import httpx
import numpy as np
import orjson

from benchmarks.load import Running, skewd
from benchmarks.timing import Row, shared, span
from engine.black.formula import forward_prices

Json = dict[str, Any]
SPOT_TICKS, QUOTE_TICKS, DAYS = 200, 30, 30
PRICE_STEP = 0.05


class Answered(NamedTuple):
    seconds: float
    answer: Json


def posted(api: httpx.Client, path: str, body: Json) -> Answered:
    """By the standard library's client, as httpx would add a quarter to a spot tick."""
    content, connection = orjson.dumps(body), HTTPConnection(api.base_url.host, api.base_url.port)
    with closing(connection):
        connection.connect()
        began = time.perf_counter()
        connection.request("POST", path, content)
        response = connection.getresponse()
        answer, seconds = response.read(), time.perf_counter() - began
    assert response.status < 300, answer
    return Answered(seconds, orjson.loads(answer))


class Feed:
    """The SPX chain as its spot moves. Each price follows at its own vol, and three in ten are then a step off."""

    def __init__(self, api: httpx.Client) -> None:
        chain = shared("markets/chains/cboe_spx_2022-06-10.csv").read_bytes()
        self.path = api.post("/v1/snapshots/import", content=chain).headers["location"]
        self.request, quotes = api.get(f"{self.path}/input").json(), api.get(f"{self.path}/quotes").json()
        self.spot = self.request["spot"]
        times, self._strikes, self._forwards, vols = (
            np.array(quotes[name], float) for name in ("times", "strikes", "forwards", "fitted_vols")
        )
        self._deviations = np.nan_to_num(vols, nan=0.2) * np.sqrt(times.clip(0))
        self._signs = np.where(np.array(quotes["rights"]) == "call", 1.0, -1.0)
        live = np.unique(times[times > 0])
        factors = api.post(f"{self.path}/forwards", json={"expiries": live.tolist()}).json()["discount_factors"]
        self._discounts = np.interp(times, live, factors)

    def at(self, move: float, seed: int) -> tuple[Json, Json]:
        """The whole request, and the tick that says the same."""
        draws, sent = np.random.default_rng(seed), self.request["quotes"]
        before, after = (
            forward_prices(self._forwards * (1 + each), self._strikes, self._deviations, self._signs)
            for each in (0.0, move)
        )
        is_changed = draws.random(before.size) < 0.3
        steps = PRICE_STEP * draws.choice([-1, 1], before.size) * (before > 3)
        whole = dict(sent)
        for side in ("bids", "asks"):
            prices = np.array(sent[side], float)
            followed = (prices + np.nan_to_num(self._discounts * (after - before))).round(2)
            requoted = (PRICE_STEP * np.round((followed + steps) / PRICE_STEP)).round(2)
            whole[side] = np.where(prices > 0, np.where(is_changed, requoted, followed).clip(0), 0.0).tolist()
        changed = {
            name: list(itertools.compress(each, is_changed)) if isinstance(each, list) else each
            for name, each in whole.items()
        }
        spot = self.spot * (1 + move)
        return self.request | {"spot": spot, "quotes": whole}, {"spot": spot, "quotes": changed}


def _spx_rows(server: Running) -> Iterator[Row]:
    api, feed = server.api, Feed(server.api)
    moves = [feed.at(0.001 * (-1) ** seed, seed) for seed in range(QUOTE_TICKS)]
    colds, warms = zip(
        *((posted(api, "/v1/snapshots", whole), posted(api, f"{feed.path}/ticks", tick)) for whole, tick in moves),
        strict=True,
    )
    cold, warm = (min(each.seconds for each in runs) for runs in (colds, warms))
    shares = [[each.answer["fit"]["inside_spread"] for each in runs] for runs in (warms, colds)]
    check = f"{np.mean(shares[0]):.2%} inside against {np.mean(shares[1]):.2%}; {_warm_count(warms)}"
    yield Row("SPX tick of three quotes in ten", span(warm), f"cold {span(cold)}", cold / warm, 5, check)
    gap = 100 * float(np.subtract(shares[1], shares[0]).max())
    yield Row("The same: points fewer inside, at worst", f"{gap:.2f}", "cold 0", gap, 0.2, "", True)

    posted(api, f"{feed.path}/ticks", {"spot": feed.spot + 0.005})
    before = _lasting_bytes(server)
    spots = [feed.spot + step / 100 for step in range(1, SPOT_TICKS + 1)]
    ticks = [posted(api, "/v1/snapshots/latest:SPX/ticks", {"spot": spot}) for spot in spots]
    size, seconds = (_lasting_bytes(server) - before) / SPOT_TICKS, [each.seconds for each in ticks]
    check = f"median {span(statistics.median(seconds))}"
    yield Row("SPX spot tick", span(min(seconds)), f"cold {span(cold)}", cold / min(seconds), 50, check)
    yield Row("The same: kB of store", f"{size:.0f} bytes", "1 kB", size / 1000, 2, "with its three listings", True)


def _lasting_bytes(server: Running) -> int:
    keys = [key for key in server.store.keys("skewd:*") if not key.startswith(b"skewd:market:")]
    return sum(server.store.memory_usage(key, samples=0) or 0 for key in keys)


def _btc_days() -> Iterator[Json]:
    with gzip.open(shared("markets/btc_2026q1.csv.gz"), "rt") as lines:
        for day, group in itertools.groupby(csv.DictReader(lines), lambda row: row["date"]):
            times, moneyness, vols, spots = np.array([list(row.values())[1:] for row in group], float).T
            quotes = {"expiries": times.tolist(), "strikes": (moneyness * spots).tolist(), "vols": vols.tolist()}
            yield {"as_of": day, "spot": spots.item(0), "quotes": {"type": "chain"} | quotes}


def _btc_row(api: httpx.Client) -> Row:
    """Every quote changes from day to day, and they are mids, so the fits are compared by their errors."""
    terms = {"discount_curve": {"type": "flat", "rate": 0.0}}
    first, *days = itertools.islice(_btc_days(), DAYS + 1)
    posted(api, "/v1/snapshots", first | terms | {"underlying": "BTC"})
    colds = [posted(api, "/v1/snapshots", day | terms | {"underlying": "COLD"}) for day in days]
    ticks = [posted(api, "/v1/snapshots/latest:BTC/ticks", day | {"replace_quotes": True}) for day in days]
    cold, warm = (statistics.mean(each.seconds for each in runs) for runs in (colds, ticks))
    ours, theirs = (100 * np.mean([each.answer["fit"]["rms_vol_error"] for each in runs]) for runs in (ticks, colds))
    check = f"rms {ours:.3f} vol points against {theirs:.3f}; {_warm_count(ticks)}"
    return Row("BTC, a whole new day as a tick", span(warm), f"cold {span(cold)}", cold / warm, 5, check)


def _warm_count(ticks: list[Answered] | tuple[Answered, ...]) -> str:
    return f"{sum(each.answer['refit'] == 'warm' for each in ticks)} of {len(ticks)} warm"


def rows() -> Iterator[Row]:
    with skewd(0) as server:
        yield from _spx_rows(server)
        yield _btc_row(server.api)
