"""No request takes the service down, or outlives its caller. This service has little memory for each."""

import gzip
import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from app.store.connection import connect
from tests.boards import chain
from tests.support import HESTON, Server, barrier, european, eventually, market, sample, upload, vanilla

CAPS = {"SKEWD_REQUEST_MEMORY_MIB": "400", "SKEWD_REQUEST_PROCESSES": "1", "SKEWD_STORE_MEMORY_MIB": "64"}
ENDLESS = {
    "instruments": [barrier("up_and_out", 1.8 + row / 1e4, 1.5, 1) for row in range(2000)],
    "method": {"type": "pde", "space_nodes": 10_000, "time_steps": 30_000},
}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("capped"), workers=0, environment=CAPS) as running:
        running.fx = running.api.snapshot(sample("fx-delta-grid"))
        yield running


@pytest.fixture(autouse=True)
def prices_straight_after(capped):
    api_process = capped.pids("api")
    yield
    assert capped.fx.prices([vanilla(1.5, 1), vanilla(1.5, 1, exercise="american")])
    assert capped.pids("api") == api_process


def test_a_small_gzip_of_a_huge_batch_costs_one_request(capped):
    body = gzip.compress(
        b'{"forwards":1,"times":1,"rights":"call","vols":0.2,"strikes":[' + b"1," * 60_000_000 + b"1]}", 1
    )
    with ThreadPoolExecutor() as threads:
        refused = threads.submit(
            capped.api.post, "/v1/black/prices", content=body, headers={"Content-Encoding": "gzip"}
        )
        while not refused.done():
            assert httpx.get(f"{capped.url}/health", timeout=2, trust_env=False).is_success
    assert (refused.result().status_code, refused.result().json()["code"]) == (422, "limit")
    assert refused.result().json()["errors"][0]["loc"] == ["strikes"]


def test_a_request_that_runs_out_of_memory_is_refused_and_not_asked_to_retry(capped):
    body = gzip.compress(b'{"strikes":[' + b"[1]," * 15_000_000 + b"[1]]}", 1)
    refused = capped.api.post("/v1/black/prices", content=body, headers={"Content-Encoding": "gzip"})
    assert (refused.status_code, "SKEWD_REQUEST_MEMORY_MIB" in refused.text) == (422, True)


def test_work_stops_when_its_caller_leaves(capped):
    before, content = len(capped.lines("process stopped")), json.dumps(ENDLESS).encode()
    head = f"POST {capped.fx.path}/prices HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}\r\n\r\n"
    for count in (1, 2, 3):
        with socket.create_connection(("127.0.0.1", capped.port)) as caller:
            caller.sendall(head.encode() + content)
            time.sleep(1)
        eventually(lambda count=count: len(capped.lines("process stopped")) == before + count, 5)


@pytest.mark.slow
def test_sigterm_finishes_during_an_endless_request(tmp_path):
    with Server(tmp_path, workers=0) as server, ThreadPoolExecutor() as threads:
        path = server.api.snapshot(sample("fx-delta-grid")).path
        endless = threads.submit(server.api.post, f"{path}/prices", json=ENDLESS)
        time.sleep(1)
        assert server.stop() == 0
        assert (endless.result().status_code, endless.result().json()["code"]) == (503, "not_ready")


def test_an_spx_snapshot_is_small_and_its_cache_is_brief(capped):
    snapshot, redis = chain(capped.api, "cboe_spx_2022-06-10.csv"), connect(capped.store_url)
    (cache,) = redis.keys(f"skewd:market:*:{snapshot.id}")
    stored = redis.memory_usage(f"skewd:snapshot:{snapshot.id}", samples=0)
    assert stored < 0.15e6
    assert stored + redis.memory_usage(cache) < 1e6
    assert 0 < redis.ttl(cache) <= 300


def test_a_cache_lasts_while_it_is_used_and_never_outlives_its_snapshot(capped):
    snapshot, redis = capped.api.snapshot(market(vol=0.27)), connect(capped.store_url)
    (cache,) = redis.keys(f"skewd:market:*:{snapshot.id}")
    redis.expire(cache, 60)
    eventually(lambda: snapshot.prices([vanilla(100, 1)]) and redis.ttl(cache) > 200, 5)
    redis.expire(f"skewd:snapshot:{snapshot.id}", 3)
    eventually(lambda: capped.api.get(snapshot.path).status_code == 404, 10)
    assert not redis.exists(cache)


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("snapshots", market(vol=0.28)),
        ("books", {"name": "room", "positions": [{"underlying": "FXDEMO", "instrument": vanilla(1.5, "2019-01-02")}]}),
        ("simulations", {"snapshot": "latest:FXDEMO", "instruments": [vanilla(1.5, 1)]}),
    ],
)
def test_a_full_store_gives_up_its_cache_before_it_refuses_a_write(capped, route, body):
    redis = connect(capped.store_url)
    assert redis.config_get("maxmemory") == {"maxmemory": str(64 * 2**20)}
    redis.config_set("maxmemory", 0)
    redis.mset({f"skewd:market:filler:{number}": bytes(2**20) for number in range(65)})
    redis.config_set("maxmemory", 64 * 2**20)
    assert capped.api.ok(f"/v1/{route}", body)["id"]
    assert not redis.keys("skewd:market:filler:*")


SIMULATION = {"snapshot": "latest:FXDEMO", "instruments": [vanilla(1.5, 1)]}


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("snapshots", market(underlying="x" * 101)),
        ("snapshots", market(vol=21)),
        ("snapshots", json.loads("[" * 300 + "]" * 300)),
        ("snapshots/latest:FXDEMO/forwards", {"expiries": [101]}),
        ("snapshots/latest:FXDEMO/forwards", {"expiries": ["2200-01-01"]}),
        ("snapshots/latest:FXDEMO/prices", {"instruments": [european("S" + "+1" * 1500, 1)]}),
        (
            "snapshots/latest:FXDEMO/prices",
            {"instruments": [vanilla(1, 1)], "method": {"type": "tree", "steps": 20_001}},
        ),
        ("snapshots/latest:FXDEMO/trees", {"type": "crr", "expiry": 1, "steps": 1001}),
        ("black/prices", {"forwards": 1, "strikes": 1, "times": 101, "rights": "call", "vols": 0.2}),
        ("simulations", SIMULATION | {"instruments": [vanilla(1, 1, type="asian", fixings=50_001)]}),
        ("simulations", SIMULATION | {"sample_paths": 201}),
        ("simulations", SIMULATION | {"model": HESTON, "steps_per_year": 2e5}),
        ("simulations?wait=601", SIMULATION),
        ("factor-models", {"panel": "latest", "factors": 9}),
        ("factor-models", {"panel": "latest", "grid": [102, 10]}),
        ("factor-models/latest/forecasts", {"days": 1001}),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_refusal_for_size_has_the_code_limit(capped, path, body):
    assert capped.api.post(f"/v1/{path}", json=body).json()["code"] == "limit"


def test_so_do_too_many_files_and_too_long_a_page(capped):
    assert upload(capped.api, {f"{number}.csv": b"x" for number in range(1001)}).json()["code"] == "limit"
    assert capped.api.get("/v1/jobs?limit=1001").json()["code"] == "limit"
