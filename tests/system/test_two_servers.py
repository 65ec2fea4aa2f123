"""Two servers on one Redis. The second reaches it through a relay that delays answers and drops notices."""

import signal
import time
from types import SimpleNamespace

import pytest

from tests.books import Book, day, following, on
from tests.support import Server, eventually, market, vanilla
from tests.system.outside_store import OutsideStore

pytestmark = pytest.mark.slow
STALE_SECONDS = 12
PRICES = {"instruments": [vanilla(100, 1)]}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    store = OutsideStore(folder)
    far_settings = {"SKEWD_REDIS_URL": store.url, "SKEWD_STALE_SECONDS": str(STALE_SECONDS)}
    with (
        Server(folder / "near", environment={"SKEWD_REDIS_URL": store.urls["password"]}) as near,
        Server(folder / "far", workers=0, environment=far_settings) as far,
    ):
        store.delay = 0.01
        yield SimpleNamespace(store=store, near=near.api, far=far.api)
    store.kill()


def codes(answer):
    return [each["code"] for each in answer["warnings"]]


def assert_far_follows(site, name, ticks, pause=0.0):
    site.near.snapshot(market(vol=0.2, underlying=name))
    for step in range(1, ticks + 1):
        moved = site.near.ok(f"/v1/snapshots/latest:{name}/ticks", {"spot": 100 + step})
        answer = site.far.ok(f"/v1/snapshots/latest:{name}/prices", PRICES)
        assert answer["snapshot"] == moved["id"] or codes(answer) == ["stale_market"]
        time.sleep(pause)
    assert codes(answer) == []


def test_a_price_straight_after_a_tick_on_the_other_server_is_on_that_tick(site):
    assert_far_follows(site, "DELAYED", 40)


def test_a_subscription_that_dies_silently_makes_no_price_stale_and_is_made_again(site):
    def subscribers():
        return {client["id"] for client in site.store.redis.client_list("pubsub")}

    before, site.store.mutes_subscriptions = subscribers(), True
    try:
        assert_far_follows(site, "MUTED", 30, pause=0.4)
        eventually(lambda: subscribers() - before)
    finally:
        site.store.mutes_subscriptions = False


def test_with_the_store_frozen_prices_and_streams_warn_and_then_stop(site):
    snapshot = site.near.snapshot(market(vol=0.2, underlying="FROZEN"))
    book, path = Book(site.near, on("FROZEN", [vanilla(100, day(30))])), "/v1/snapshots/latest:FROZEN/prices"
    with following(site.far, book.path) as events:
        first = next(events)
        assert codes(site.far.ok(path, PRICES)) == codes(first) == []
        site.store.process.send_signal(signal.SIGSTOP)
        try:
            stale = site.far.ok(path, PRICES)
            assert (stale["snapshot"], codes(stale)) == (snapshot.id, ["stale_market"])
            warned = next(events)
            assert (warned["totals"], codes(warned)) == (first["totals"], ["stale_market"])
            assert next(events)["code"] == "store_unavailable"
            eventually(lambda: site.far.post(path, json=PRICES).status_code == 503)
            assert codes(site.far.ok(f"{snapshot.path}/prices", PRICES)) == []
        finally:
            site.store.process.send_signal(signal.SIGCONT)
        assert next(each for each in events if "totals" in each) == first
