"""How long ticks last, what they take, and what they outlive."""

import math
import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pytest

from app.store import invalidation
from app.store.connection import connect
from tests.support import Server, Snapshot, alive, barrier, eventually, market, vanilla
from tests.ticking import chain, some, tick

BOOK = [vanilla(95, "2026-03-20", "put"), barrier("up_and_out", 120, 100, "2026-06-19")]
SECONDS = 3


@pytest.mark.slow
def test_kept_ticks_outlive_their_bases_a_kill_and_the_cache(tmp_path):
    environment = {"SKEWD_TICK_RETENTION_HOURS": str(SECONDS / 3600)}
    with Server(tmp_path, workers=0, environment=environment) as server:
        api, redis = server.api, connect(server.store_url)
        base = api.snapshot(market(rate=0.04, asset_yield=0.01, quotes=chain()))
        first = tick(base, spot=100.2, quotes=some(chain(100.2), range(0, 100, 3)))
        second = tick(first, quotes=some(chain(100.2, level=0.0005), range(1, 100, 3)))
        kept = tick(second, spot=99.7, keep=True)
        passing = Snapshot(api, api.ok(f"{kept.path}/ticks", {"spot": 99}, latest=False))
        prices, report = kept.prices(BOOK), api.get(kept.path).json()
        assert api.delete(base.path).status_code == 204
        eventually(lambda: api.get("/v1/snapshots").json()["total"] == 1)
        assert api.get("/v1/underlyings").json()["items"][0]["snapshot"] == kept.id
        eventually(lambda: api.get(passing.path).status_code == 404)
        redis.delete(*redis.keys("skewd:market:*"))
        family = server.descendants()
        server.stop(signal.SIGKILL)
    eventually(lambda: not any(map(alive, family)), 10)
    with Server(tmp_path, workers=0, environment=environment) as server:
        api, redis = server.api, connect(server.store_url)
        assert Snapshot(api, report).prices(BOOK) == prices
        assert api.get("/v1/snapshots/latest:TEST").json() == report
        assert api.delete(kept.path).status_code == 204
        eventually(lambda: not redis.keys("skewd:source:*"))
        assert api.get("/v1/underlyings").json()["items"] == []
        assert redis.keys("skewd:snapshot*") + redis.keys("skewd:expiring") == []


@pytest.mark.slow
def test_a_tick_outlives_a_base_that_expires(tmp_path):
    with Server(tmp_path, workers=0, environment={"SKEWD_SNAPSHOT_RETENTION_DAYS": str(1 / 86_400)}) as server:
        api, request = server.api, market(vol=0.2)
        base = api.snapshot(request)
        moved = tick(base, spot=101)
        eventually(lambda: api.get(base.path).status_code == 404)
        assert api.get(f"{moved.path}/input").json() == request | {"ticks": [{"spot": 101}]}


def test_a_spot_tick_takes_little_store(server):
    redis, base = connect(server.store_url), server.api.snapshot(market(rate=0.04, quotes=chain(), underlying="SMALL"))
    before = set(redis.keys())
    tick(base, spot=100.01)
    assert 0 < sum(redis.memory_usage(key) for key in set(redis.keys()) - before) < 1500


def test_feeds_that_race_on_one_underlying_lose_nothing(api):
    api.snapshot(market(vol=0.2, underlying="RACED", as_of="2026-02-01"))
    days = [f"2026-01-{day:02}" for day in range(1, 25)]

    def add(day):
        return api.ok("/v1/snapshots/latest:RACED/ticks", {"history": {"dates": [day], "closes": [100]}})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, days))
    assert api.get("/v1/snapshots/latest:RACED/input").json()["ticks"][0]["history"]["dates"] == days


def test_a_tick_is_heard_in_a_process_of_another_server(server):
    base, redis = server.api.snapshot(market(vol=0.2, underlying="HEARD")), connect(server.store_url)
    with redis.pubsub(ignore_subscribe_messages=True) as subscription:
        subscription.subscribe(invalidation.channel(redis))
        subscription.get_message(timeout=5)
        watch, moved = invalidation.Watch(["HEARD"]), tick(base, spot=101)
        assert not watch.has_changed()
        published = (each["data"].decode() for each in subscription.listen())
        invalidation.record(next(each for each in published if "HEARD" in each))
    assert (watch.has_changed(), watch.has_changed()) == (True, False)
    assert invalidation.Slot("latest:HEARD").notice().snapshot_id == moved.id


@pytest.mark.parametrize("changes", [{}, {"quotes": {"type": "flat", "vol": 0.21}}], ids=["spot", "quotes"])
def test_a_history_that_a_tick_sent_is_stored_once(server, changes):
    api, redis, name = server.api, connect(server.store_url), f"PAST{len(changes)}"
    days = [(date(2026, 1, 4) - timedelta(back)).isoformat() for back in range(2500, 0, -1)]
    history = {"dates": days, "closes": [100 + math.sin(each) for each in range(2500)]}
    moved = tick(api.snapshot(market(vol=0.2, underlying=name)), history=history)
    before = set(redis.keys())
    for step in range(1, 11):
        moved = tick(moved, spot=100 + step / 10, **changes)
    added = [key for key in set(redis.keys()) - before if not key.startswith(b"skewd:market:")]
    assert sum(map(redis.memory_usage, added)) < 10 * 1500
    whole = api.get(f"{moved.path}/input").json()
    assert whole["ticks"][0]["history"] == history
    assert api.snapshot(whole).id == moved.id


@pytest.mark.slow
def test_a_page_of_underlyings_does_not_ask_the_store_about_each(tmp_path):
    with Server(tmp_path, workers=0) as server:
        redis = connect(server.store_url)
        for number in range(30):
            server.api.snapshot(market(underlying=f"NAME {number:02}"))
        server.api.get("/v1/underlyings")
        before = redis.info("stats")["total_reads_processed"]
        page = server.api.get("/v1/underlyings?limit=10").json()
        assert redis.info("stats")["total_reads_processed"] - before < 30
        assert (page["total"], page["items"][9]["underlying"]) == (30, "NAME 09")
