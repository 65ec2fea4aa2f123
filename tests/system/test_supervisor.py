"""One `skewd serve`, each of whose processes is killed or frozen in turn."""

import os
import resource
import signal
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import httpx
import pytest

from tests.support import BLACK, Process, Server, alive, eventually, free_port, market, sample, vanilla
from tests.system.test_faults import JOB
from tests.system.test_heavy_requests import ENDLESS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("supervised")) as running:
        running.api.snapshot(sample("fx-delta-grid"))
        running.undisturbed = running.api.job("simulations", **JOB)
        yield running


def result_of(service, path):
    with suppress(httpx.TransportError):
        return service.api.get(path, params={"wait": 5}).json().get("result")


@pytest.mark.parametrize("role", ["api", "job", "store", "pool"])
def test_whichever_dies_is_logged_and_replaced_and_the_job_has_the_same_bits(service, role):
    path, victims = f"/v1/jobs/{service.api.ok('/v1/simulations', JOB)['id']}", service.pids(role)
    eventually(lambda: service.api.get(path).json()["progress"] > 0)
    for pid in victims:
        os.kill(pid, signal.SIGKILL)
    assert eventually(lambda: result_of(service, path), 120) == service.undisturbed
    deaths = [each for each in service.lines("process died") if each["pid"] in victims]
    assert [(each["role"], each["signal"]) for each in deaths] == [(role, "SIGKILL")] * len(victims)
    assert len(service.pids(role)) == len(victims)
    assert service.api.snapshot(market(vol=0.2)).prices([vanilla(100, 1, exercise="american")])


def test_frozen_processes_are_replaced(service):
    victims = service.pids("job") + service.pids("api") + service.pids("store")
    for pid in victims:
        os.kill(pid, signal.SIGSTOP)
    eventually(lambda: not any(map(alive, victims)))
    assert {each["pid"] for each in service.lines("process frozen")} == set(victims)
    eventually(service.ready)
    assert service.api.snapshot(market()).simulate([vanilla(100, 1)], model=BLACK)["paths"]


def test_a_request_whose_process_is_killed_may_be_sent_again(service):
    with ThreadPoolExecutor() as threads:
        answer = threads.submit(service.api.post, "/v1/snapshots/latest:FXDEMO/prices", json=ENDLESS)
        while not wait([answer], timeout=1).done:
            for pid in service.pids("pool"):
                os.kill(pid, signal.SIGKILL)
    assert (answer.result().status_code, answer.result().headers["Retry-After"]) == (503, "1")


def test_a_disk_that_takes_no_more_is_store_full_in_the_answer_the_log_and_ready(service):
    kept = service.api.snapshot(market(vol=0.23))
    resource.prlimit(*service.pids("store"), resource.RLIMIT_FSIZE, (4096, 4096))
    eventually(lambda: service.api.post("/v1/snapshots", json=market(vol=0.24)).json().get("code") == "store_full")
    assert service.api.get("/ready").json()["code"] == "store_full"
    assert service.lines("the store's disk is full")
    eventually(lambda: service.api.get(f"{kept.path}/input").is_success)
    eventually(service.ready)
    assert service.api.snapshot(market(vol=0.24)).id


def test_a_damaged_store_says_how_to_repair_it(tmp_path):
    with Server(tmp_path, workers=0) as first:
        kept = first.api.snapshot(market(vol=0.2))
        (journal,) = first.data.glob("store/appendonlydir/*.incr.aof")
    with journal.open("ab") as file:
        file.write(b"*3\r\ndamage\r\n" * 50)
    with Process(tmp_path, "serve", "--port", free_port(), "--data-dir", first.data) as refused:
        assert refused.process.wait(120) == 1
        assert "skewd repair" in refused.log.read_text()
    with Process(tmp_path, "repair", "--data-dir", first.data) as repair:
        assert repair.process.wait(60) == 0, repair.log.read_text()
    with Server(tmp_path, workers=0) as second:
        assert second.api.get(kept.path).json() == kept.answer
