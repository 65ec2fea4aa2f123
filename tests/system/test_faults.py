"""One API, one worker and their store, each killed in turn."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from tests.support import BLACK, HESTON, Process, Server, alive, barrier, eventually, market, sample, vanilla
from tests.system.outside_store import PASSWORD, OutsideStore

pytestmark = pytest.mark.slow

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
        os.kill(*self.worker.pids("job"), signal.SIGKILL)

    def kill_frozen_job_process(self):
        os.kill(*self.worker.pids("job"), signal.SIGSTOP)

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


@pytest.mark.parametrize("victim", ["job_process", "frozen_job_process", "worker", "api", "store"])
def test_a_job_outlives_a_sigkill(floor, victim):
    path, ended = floor.under_way(), floor.server.metric("skewd_jobs_total")
    getattr(floor, f"kill_{victim}")()
    assert floor.api.get(path, params={"wait": 120}).json()["result"] == floor.undisturbed
    assert floor.server.metric("skewd_jobs_total") == ended + 1


def test_a_step_whose_fetch_lost_its_answer_is_delivered_again(floor):
    floor.store.dropping = b"actor_name"
    assert floor.api.job("simulations", **JOB) == floor.undisturbed
    assert floor.store.dropped.is_set()


def test_hundreds_of_parts_outlive_repeated_kills_of_the_store(floor):
    job = JOB | {"model": BLACK, "instruments": [vanilla(1.5, 1)], "steps_per_year": 5000, "paths": 300 * 1024}
    path, kills = floor.under_way(job), 0
    while floor.api.get(path).json()["status"] == "running" and kills < 8:
        assert int(floor.store.redis.hget(f"skewd:job:{path[-32:]}", "wanted")) == 300
        floor.kill_store()
        kills += 1
        time.sleep(0.7)
    assert kills == 8
    assert floor.api.get(path, params={"wait": 280}).json()["result"] == floor.api.job("simulations", **job)


def test_a_part_that_keeps_killing_its_process_fails_the_job(floor):
    long_part = JOB | {"paths": 1024, "steps_per_year": 99_000, "greeks": True}
    path = f"/v1/jobs/{floor.api.ok('/v1/simulations', long_part)['id']}"
    steps = f"skewd:job:{path[-32:]}:steps"

    def is_under_way(pid, losses):
        """A process takes the part first, and only then counts the loss of the one before."""
        holder, lost = floor.store.redis.hmget(steps, "by:0", "lost:0")
        return (holder or b"").endswith(b":%d" % pid) and int(lost or 0) == losses

    for losses in range(4):
        (pid,) = eventually(lambda: floor.worker.pids("job"))
        eventually(partial(is_under_way, pid, losses))
        os.kill(pid, signal.SIGKILL)
        eventually(lambda pid=pid: not alive(pid))
    assert floor.api.get(path, params={"wait": 60}).json()["error"]["code"] == "worker_lost"


@pytest.mark.parametrize("form", ["query", "tls", "password", "socket"])
def test_more_workers_by_each_form_of_url_give_the_same_bits(floor, form):
    with Process(
        floor.folder, "worker", "--workers", 1, environment={"SKEWD_REDIS_URL": floor.store.urls[form]}
    ) as second:
        (pid,) = eventually(lambda: second.pids("job"), 120)
        path = floor.under_way()
        takers = lambda: floor.store.redis.hvals(f"skewd:job:{path[-32:]}:steps")  # noqa: E731
        eventually(lambda: any(each.endswith(b":%d" % pid) for each in takers()))
        assert floor.api.get(path, params={"wait": 120}).json()["result"] == floor.undisturbed


def test_it_is_not_ready_while_no_job_can_run(floor):
    assert floor.worker.stop() == 0
    eventually(lambda: floor.api.get("/ready").json().get("code") == "not_ready")
    floor.start_worker()
    eventually(floor.server.ready, 120)


def test_a_short_job_passes_a_long_one_and_a_cancel_frees_the_worker(floor):
    path = floor.under_way(ENDLESS)
    assert floor.api.job("simulations", snapshot=floor.fx.id, model=BLACK, instruments=[vanilla(1.5, 1)])["paths"]
    assert floor.server.metric("skewd_queue_depth") == 1
    assert floor.api.post(f"{path}/cancel").json()["status"] == "cancelled"
    eventually(lambda: not floor.store.redis.keys("skewd:job:*:steps"), 2)
    quick = floor.api.ok("/v1/simulations", JOB | {"paths": 1000}, wait=5)
    assert quick["status"] == "succeeded"


def test_while_the_store_is_away_warm_snapshots_price_and_the_rest_is_a_503(floor):
    warm = floor.api.snapshot(market(vol=0.2))
    books = [{"instruments": [each]} for each in (vanilla(100, 1), barrier("up_and_out", 130, 100, 1))]
    answers = [warm.ask("prices", **book) for book in books]
    floor.store.kill()
    try:
        time.sleep(1.1)
        for _ in range(3):
            assert [floor.api.ok(f"{warm.path}/prices", book) for book in books] == answers
            for book, answer in zip(books, answers, strict=True):
                stale = floor.api.ok("/v1/snapshots/latest:TEST/prices", book)
                assert (stale["results"], stale["warnings"][0]["code"]) == (answer["results"], "stale_market")
        assert floor.api.refused("/v1/snapshots", market(vol=0.3), 503)["code"] == "store_unavailable"
        assert [floor.api.get(path).status_code for path in ("/health", "/ready", "/metrics")] == [200, 503, 200]
    finally:
        floor.store.start()
    assert floor.api.snapshot(market(vol=0.3)).id


def test_a_frozen_store_does_not_hold_up_the_latest_snapshot(floor):
    floor.api.snapshot(market(vol=0.21))
    newest, book = floor.api.snapshot(market(vol=0.22)), {"instruments": [vanilla(100, 1)]}
    floor.store.process.send_signal(signal.SIGSTOP)
    try:
        for _ in range(4):  # waiting for the store would take its time-out of five seconds
            assert (
                floor.api.post("/v1/snapshots/latest:TEST/prices", json=book, timeout=4).json()["snapshot"] == newest.id
            )
            time.sleep(0.4)
    finally:
        floor.store.process.send_signal(signal.SIGCONT)


def test_a_full_store_refuses_writes_and_still_reads(floor):
    floor.store.redis.config_set("maxmemory", 1)
    try:
        for path, body in (("/v1/snapshots", market(vol=0.31)), ("/v1/simulations", JOB)):
            assert floor.api.refused(path, body, 503)["code"] == "store_full"
        assert floor.api.get(floor.fx.path).status_code == 200
        assert floor.api.get("/ready").json()["code"] == "store_full"
        assert "store_full" in floor.server.log.read_text()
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


def test_posting_a_job_leaves_no_heartbeat_to_be_taken_for_a_dead_worker(floor):
    floor.api.job("simulations", **JOB | {"paths": 1000})
    heartbeats = floor.store.redis.zrange("skewd:steps:__heartbeats__", 0, -1)
    assert [name for name in heartbeats if not name.startswith(b"job:")] == []
