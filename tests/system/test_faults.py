"""One API, one worker and their store, each killed in turn."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import BLACK, HESTON, Process, Server, alive, barrier, eventually, market, sample, vanilla
from tests.system.outside_store import PASSWORD, OutsideStore

JOB = {
    "snapshot": "latest:FXDEMO",
    "model": HESTON,
    "instruments": [barrier("up_and_out", 2, 1.5, 1, monitoring=250)],
    "paths": 400_000,
    "seed": 5,
}
ENDLESS = JOB | {"paths": 100_000_000}


class Floor:
    def __init__(self, folder):
        self.folder, self.store = folder, OutsideStore(folder)
        self.environment = {"SKEWD_REDIS_URL": self.store.url}
        self.start_worker()
        self.start_api()
        self.fx = self.api.snapshot(sample("fx-delta-grid"))
        self.undisturbed = self.api.job("simulations", **JOB)

    def start_worker(self):
        self.worker = Process(self.folder, "worker", "--workers", 1, environment=self.environment)

    def start_api(self):
        self.server = Server(self.folder, workers=0, environment=self.environment)
        self.api = self.server.api

    def under_way(self, job=JOB):
        path = f"/v1/jobs/{self.api.ok('/v1/simulations', job)['id']}"
        eventually(lambda: self.api.get(path).json()["progress"] > 0, 60)
        assert self.api.get(path).json()["status"] == "running"
        return path

    def kill_job_process(self):
        os.kill(max(self.worker.descendants()), signal.SIGKILL)

    def kill_worker(self):
        family = self.worker.descendants()
        self.worker.stop(signal.SIGKILL)
        eventually(lambda: not any(map(alive, family)), 10)
        self.start_worker()

    def kill_api(self):
        self.server.stop(signal.SIGKILL)
        self.start_api()

    def kill_store(self):
        self.store.kill()
        time.sleep(0.5)
        self.store.start()


@pytest.fixture(scope="module")
def floor(tmp_path_factory):
    floor = Floor(tmp_path_factory.mktemp("floor"))
    yield floor
    floor.server.stop()
    floor.worker.stop()
    floor.store.kill()


@pytest.mark.parametrize("victim", ["job_process", "worker", "api", "store"])
def test_a_job_outlives_a_sigkill(floor, victim):
    path, ended = floor.under_way(), floor.server.metric("skewd_jobs_total")
    getattr(floor, f"kill_{victim}")()
    assert floor.api.get(path, params={"wait": 120}).json()["result"] == floor.undisturbed
    assert floor.server.metric("skewd_jobs_total") == ended + 1


def test_a_short_job_passes_a_long_one_and_a_cancel_frees_the_worker(floor):
    path = floor.under_way(ENDLESS)
    assert floor.api.job("simulations", snapshot=floor.fx.id, model=BLACK, instruments=[vanilla(1.5, 1)])["paths"]
    assert floor.server.metric("skewd_queue_depth") == 1
    assert floor.api.post(f"{path}/cancel").json()["status"] == "cancelled"
    eventually(lambda: not floor.store.redis.keys("skewd:job:*:leases"), 2)
    quick = floor.api.ok("/v1/simulations", JOB | {"paths": 1000}, wait=2)
    assert quick["status"] == "succeeded"


def test_while_the_store_is_away_warm_snapshots_price_and_the_rest_is_a_503(floor):
    warm = floor.api.snapshot(market(vol=0.2))
    price = warm.prices([vanilla(100, 1)])
    floor.store.kill()
    try:
        time.sleep(0.3)
        assert warm.prices([vanilla(100, 1)]) == price
        assert floor.api.refused("/v1/snapshots", market(vol=0.3), 503)["code"] == "store_unavailable"
        assert [floor.api.get(path).status_code for path in ("/health", "/ready", "/metrics")] == [200, 503, 200]
    finally:
        floor.store.start()
    assert floor.api.snapshot(market(vol=0.3)).id


def test_a_full_store_refuses_writes_and_still_reads(floor):
    floor.store.redis.config_set("maxmemory", 1)
    try:
        for path, body in (("/v1/snapshots", market(vol=0.31)), ("/v1/simulations", JOB)):
            assert floor.api.refused(path, body, 503)["code"] == "store_full"
        assert floor.api.get(floor.fx.path).status_code == 200
    finally:
        floor.store.redis.config_set("maxmemory", 0)


def test_sigterm_drains_and_a_damaged_cache_entry_is_rebuilt(floor):
    path = floor.under_way(ENDLESS)
    for key in floor.store.redis.keys("skewd:market:*"):
        floor.store.redis.setrange(key, 100, "damage")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(floor.api.get, path, params={"wait": 300})
        time.sleep(0.5)
        assert floor.server.stop() == 0
        assert waiting.result().json()["status"] == "running"
    floor.start_api()
    assert floor.api.get(floor.fx.path).json() == floor.fx.answer
    assert floor.server.metric("skewd_builds_total") == 1
    floor.api.post(f"{path}/cancel")


def test_the_password_is_in_no_log(floor):
    logs = [each.read_text() for each in floor.folder.glob("*.log")]
    assert any(logs)
    assert not any(PASSWORD in each for each in logs)
