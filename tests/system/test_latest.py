"""`latest:` never goes back unasked. Ticks here are kept for one second."""

import time

import pytest

from app.store.connection import connect
from tests.books import Book, day, on, skewed
from tests.support import BLACK, Process, Server, Snapshot, barrier, eventually, market, upload, vanilla

BRIEF_TICKS = {"SKEWD_TICK_RETENTION_HOURS": str(1 / 3600)}


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("brief"), environment=BRIEF_TICKS) as server:
        yield server


def latest(api, name):
    return api.get(f"/v1/snapshots/latest:{name}").json().get("id")


def feed(api, name, params=None, **tick):
    return Snapshot(api, api.ok(f"/v1/snapshots/latest:{name}/ticks", tick, **params or {}))


def is_stored(snapshot):
    return snapshot.api.get(f"{snapshot.path}/input").is_success


def wait_out_retention(api):
    base = api.snapshot(market(vol=0.2, underlying="CLOCK"))
    passing = Snapshot(api, api.ok(f"{base.path}/ticks", {"spot": 101}, latest=False))
    eventually(lambda: not is_stored(passing))


def test_a_week_on_a_feed_ends_as_the_last_market_posted_whole(brief):
    api = brief.api
    closes = {day(-3): 100.0}
    api.snapshot(skewed("WEEK", as_of=f"{day(0)}T14:30:00Z", history={"dates": [day(-3)], "closes": [100]}))
    positions = [
        vanilla(100, day(90), notional=100),
        vanilla(95, day(180), "put", exercise="american", notional=-40),
        vanilla(101, day(2), notional=30),
        barrier("up_and_out", 108, 100, day(90), notional=70),
        barrier("down_and_in", 90, 100, day(90), "put", monitoring="daily", notional=50),
        vanilla(100, day(30), type="asian", fixings=[day(each) for each in (1, 3, 4, 14, 30)], notional=20),
    ]
    book, rows, first_ticks, last_ticks = Book(api, on("WEEK", positions)), [], [], []
    days = {0: (101, 99, 100.5), 1: (102, 104, 103), 2: (105, 108.5, 104), 3: (103, 101, 102), 4: (100, 97, 98)}
    for offset, spots in (days | {7: (99, 100, 99.5)}).items():
        lift, history = 0.004 * offset, {"dates": list(closes)[-1:], "closes": list(closes.values())[-1:]}
        vols = {"quotes": skewed("WEEK", lift=lift)["quotes"], "history": history}
        first_ticks.append(feed(api, "WEEK", as_of=f"{day(offset)}T15:00:00Z", spot=spots[0], **vols))
        feed(api, "WEEK", as_of=f"{day(offset)}T17:00:00Z", spot=spots[1])
        closing_vols = {"quotes": vols["quotes"]} if offset == 7 else {}
        last_ticks.append(feed(api, "WEEK", as_of=f"{day(offset)}T20:00:00Z", spot=spots[2], **closing_vols))
        closes[day(offset)] = spots[2]
        rows.append((day(offset), spots[2], max(spots), min(spots)))
        if offset in (1, 2, 4):  # two quiet nights, and the weekend
            wait_out_retention(api)
            assert latest(api, "WEEK") == last_ticks[-1].id
    wait_out_retention(api)
    assert [any(map(is_stored, first_ticks)), all(map(is_stored, last_ticks))] == [False, True]
    on_the_feed = book.risk()

    history = dict(zip(("dates", "closes", "highs", "lows"), map(list, zip(*rows[:-1], strict=True)), strict=True))
    curve = {"type": "zero_rates", "times": [day(30), day(500)], "rates": [0.03, 0.04]}
    whole = skewed("WEEK", 99.5, lift=0.028, as_of=f"{day(7)}T20:00:00Z", history=history, discount_curve=curve)
    posted = api.ok("/v1/snapshots", whole, latest=False)
    expected = book.risk(snapshots={"WEEK": posted["id"]})
    states = [each["state"] for each in on_the_feed["positions"]]
    assert states == [each["state"] for each in expected["positions"]]
    assert (states[2], states[3]) == ("expired", "knocked_out")
    for ours, theirs in zip(on_the_feed["positions"], expected["positions"], strict=True):
        assert ours["price"] + ours["paid"] == pytest.approx(theirs["price"] + theirs["paid"], rel=1e-8, abs=1e-8)


def test_keeping_an_earlier_tick_does_not_rewind_the_feed(brief):
    api = brief.api
    api.snapshot(market(vol=0.2, underlying="KEEP"))
    earlier = feed(api, "KEEP", as_of="2026-01-06", spot=101)
    newest = feed(api, "KEEP", as_of="2026-01-07", spot=102)
    assert earlier.ask("ticks", keep=True)["id"] == earlier.id
    assert feed(api, "KEEP", spot=103).answer["base"] == newest.id


def test_latest_false_stores_and_lists_a_snapshot_and_leaves_latest_alone(api):
    request = market(vol=0.2, underlying="ASIDE")
    past = api.ok("/v1/snapshots", request | {"as_of": "2026-01-02"}, latest=False)["id"]
    assert latest(api, "ASIDE") is None
    today = api.snapshot(request)
    what_if = feed(api, "ASIDE", {"latest": False}, spot=90)
    restored = api.ok("/v1/snapshots", api.get(f"{what_if.path}/input").json(), latest=False)["id"]
    matrix = {"vols.csv": b"expiry,90,100,110\n2026-06-19,0.22,0.2,0.19\n"}
    imported = upload(api, matrix, underlying="ASIDE", as_of="2026-01-01", spot=100, rate=0, latest=False).json()["id"]
    api.ok("/v1/snapshots", request, latest=False)
    assert (latest(api, "ASIDE"), restored) == (today.id, what_if.id)
    listed = api.get("/v1/snapshots", params={"underlying": "ASIDE", "offset": 1}).json()["items"]
    assert [each["id"] for each in listed] == [what_if.id, today.id, past]
    assert api.get(f"/v1/snapshots/{imported}").is_success
    api.delete(today.path)
    assert latest(api, "ASIDE") is None


def test_deleting_the_newest_tick_keeps_the_one_that_takes_its_place(tmp_path):
    with Server(tmp_path, workers=0, environment={"SKEWD_TICK_RETENTION_HOURS": "1"}) as server:
        api, redis = server.api, connect(server.store_url)
        api.snapshot(market(vol=0.2))
        good, bad = feed(api, "TEST", spot=101), feed(api, "TEST", spot=1010)
        record = f"skewd:snapshot:{good.id}"
        assert redis.ttl(record) > 0
        api.delete(bad.path)
        assert (latest(api, "TEST"), redis.ttl(record)) == (good.id, -1)
        redis.hdel(record, "pinned")
        redis.expire(record, 3600)  # as format 2 left it
    with Server(tmp_path, workers=0) as upgraded:
        eventually(lambda: connect(upgraded.store_url).ttl(record) == -1)


@pytest.mark.slow
def test_a_snapshot_that_expires_is_not_replaced_by_an_older_tick(tmp_path):
    with Server(tmp_path, workers=0, environment={"SKEWD_SNAPSHOT_RETENTION_DAYS": str(3 / 86_400)}) as server:
        api = server.api
        api.snapshot(market(vol=0.2))
        older = feed(api, "TEST", spot=101)
        newer = api.snapshot(market(vol=0.3, as_of="2026-01-06"))
        eventually(lambda: not is_stored(newer))
        time.sleep(1.1)
        assert (is_stored(older), latest(api, "TEST")) == (True, None)


@pytest.mark.slow
def test_a_job_outlives_the_tick_that_it_names(tmp_path):
    with Server(tmp_path, workers=0, environment=BRIEF_TICKS) as server:
        api = server.api
        api.snapshot(market(vol=0.2))
        named = feed(api, "TEST", spot=101, quotes={"type": "flat", "vol": 0.25})
        book = Book(api, on("TEST", [vanilla(100, day(30))]))
        simulation = {"snapshot": named.id, "model": BLACK, "instruments": [vanilla(100, 1)], "paths": 1000}
        jobs = [api.ok("/v1/simulations", simulation), api.ok(f"{book.path}/risk", {})]
        feed(api, "TEST", spot=102, quotes={"type": "flat", "vol": 0.3})
        eventually(lambda: not is_stored(named))
        with Process(tmp_path, "worker", "--workers", 1, "--redis-url", server.store_url):
            ended = [api.get(f"/v1/jobs/{job['id']}", params={"wait": 120}).json() for job in jobs]
    assert [job["status"] for job in ended] == ["succeeded", "succeeded"]
    assert ended[1]["result"]["snapshots"] == {"TEST": named.id}
