"""`python -m tests.stored.record` writes this format's store, with its answers, and its OpenAPI baseline.

A released format's file is never written again: a new format gets a new file.
"""

import base64
import gzip
import json
import tempfile
from pathlib import Path

from app.store.connection import FORMAT, connect
from tests.accounts import cash, dealt, future, on_day, shares
from tests.books import QUANTO, Book, day, mixed, on, skewed
from tests.support import HESTON, ROOT, Server, Snapshot, imported, market, sample, vanilla

FOLDER = Path(__file__).parent


def _contents(redis):
    """Commands that make each lasting key, so that the file does not depend on Redis's own format."""
    for key in sorted(redis.keys("skewd:*")):
        kind = redis.type(key)
        if key.startswith((b"skewd:market:", b"skewd:steps", b"skewd:probe", b"skewd:traded:")):
            continue
        if kind == b"hash":
            yield [b"HSET", key, *(each for pair in redis.hgetall(key).items() for each in pair)]
        elif kind == b"zset":
            scored = redis.zrange(key, 0, -1, withscores=True)
            yield [b"ZADD", key, *(each for member, score in scored for each in (b"%r" % score, member))]
        elif kind == b"set":
            yield [b"SADD", key, *sorted(redis.smembers(key))]
        elif kind == b"string":
            yield [b"SET", key, redis.get(key)]


def _kept_ticks(api, base):
    """One of the spot, and one of quotes on the next day."""
    quotes = {"type": "strike_grid", "expiries": [day(180)], "strikes": [100], "vols": [[0.222]]}
    requoted = {"as_of": day(1), "history": {"dates": [day(0)], "closes": [100.5]}, "quotes": quotes}
    return [Snapshot(api, api.ok(f"{base.path}/ticks", each | {"keep": True})) for each in ({"spot": 101}, requoted)]


def _traded_account(api):
    """The paths of a snapshot that follows another, and of an account whose first book has been deleted."""
    first = api.snapshot(on_day("HELD", 0, 100, dividends=[{"ex_date": day(1), "cash": 1}]))
    call = vanilla(95, day(60), exercise="american", settlement="physical", notional=-100)
    positions = [
        dealt("HELD", shares(100), day(0), 99, tags={"desk": "a"}),
        dealt("HELD", call, day(0), 7),
        cash(5, "USD"),
    ]
    root = api.ok("/v1/books", {"name": "traded", "currency": "USD", "positions": positions})
    exercise = {"type": "exercise", "position": 1, "time": day(0), "notional": 40}
    for request in ({"positions": [dealt("HELD", future(3), day(0), 101)]}, {"events": [exercise]}, {"cancel": [2]}):
        newest = api.ok("/v1/books/latest:traded/trades", request)
    api.delete(f"/v1/books/{root['id']}")
    later = api.snapshot(on_day("HELD", 2, 51, 0.5, follows=first.id, splits=[{"ex_date": day(2), "ratio": 2}]))
    api.job("books/latest:traded/risk")
    return [f"{later.path}/input", f"/v1/books/{newest['id']}"]


def recorded(server):
    """Fill an empty store with one of everything. Gives its contents, and the answers that they must still give."""
    api, files = server.api, ROOT / "app/samples"
    snapshots = [api.snapshot(each) for each in (sample("fx-delta-grid"), sample("fx-broker"), market(vol=0.2))]
    snapshots.append(imported(api, {"chain.csv": (files / "small-chain.csv").read_bytes()}))
    panel = api.post("/v1/panels", content=(files / "history.csv").read_bytes()).json()["id"]
    snapshots[0].calibrate("heston")
    snapshots[0].simulate([vanilla(1.5, 1)], model=HESTON)
    api.job("factor-models", panel=panel, factors=2, bandwidths=[0.12, 0.15], grid=[6, 6])
    base = api.snapshot(skewed("BOOK"))
    book = Book(api, mixed("BOOK") + on("BOOK", [vanilla(100, "1M", quanto=QUANTO)], currency="EUR"), "stored")
    ticks = _kept_ticks(api, base)
    api.delete(base.path)
    book.risk()
    paths = [f"{each.path}/input" for each in (*snapshots, *ticks)] + [f"/v1/panels/{panel}", book.path]
    paths += _traded_account(api)
    paths += [f"/v1/jobs/{each['id']}" for each in api.get("/v1/jobs").json()["items"]]
    commands = [[base64.b64encode(each).decode() for each in row] for row in _contents(connect(server.store_url))]
    return {"commands": commands, "answers": {path: api.get(path).json() for path in paths}}


def main():
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        store, document = recorded(server), server.api.get("/openapi.json").json()
    for name, content in ((f"format-{FORMAT}", store), (f"openapi-{FORMAT}", document)):
        (FOLDER / f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(content).encode(), mtime=0))


if __name__ == "__main__":
    main()
