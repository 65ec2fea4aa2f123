"""A start loads only the kernels that the event loop calls, and compiles the missing ones while it serves."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import app.main  # noqa: F401  # which declares every kernel
from app.runtime.compiling import FIRST_KERNELS, progress_bar
from app.schemas.market.snapshots import SnapshotIn
from app.store import codec
from engine.numerics.jit import KERNELS
from tests.support import ROOT, Server, eventually, market, sample, vanilla

FIRST_PRICE = """
import re
from app.api.prices.routes import routes
from app.api.snapshots.responses import snapshot_json
from app.store.markets import Loaded
from app.schemas.market.quote_ticks import built_for_ticks
from app.schemas.market.snapshots import SnapshotIn
from engine.numerics.jit import KERNELS

file, body = re.search(r"-d @(\\S+).*?-d '(.*?)'", open("README.md").read(), re.DOTALL).groups()
built = built_for_ticks(SnapshotIn.model_validate_json(open(file).read()))
snapshot_json("first", built)
route = next(each for each in routes.routes if each.name == "prices")
route._called({"body": route._parsed(body.encode())}, Loaded("first", b"", built))
print(*(kernel.name for kernel in KERNELS if kernel.is_loaded))
"""
LIGHT_REQUESTS = """
import json, pathlib, sys
from app.runtime.loading import loading

with loading():
    from app.catalogue import ROUTERS
from app.store.markets import Loaded
from engine.numerics.jit import KERNELS

at_start = [each for each in KERNELS if each.is_loaded]
for path in pathlib.Path(sys.argv[1]).iterdir():
    fitted = Loaded("fitted", path.read_bytes())
    for snapshot in (fitted, Loaded("tick", b'{"spot": 1.1}', parent=fitted)):
        snapshot.read_in()
        for route in (each for router in ROUTERS for each in router.routes if each._may_be_light):
            example = route._body.model_config["json_schema_extra"]["examples"][0]
            body = route._parsed((sys.argv[2] if route.name == "prices" else json.dumps(example)).encode())
            if body.light:
                route._called({"body": body}, snapshot if "snapshot" in route._takes else None)
late = [each.__name__ for each in KERNELS if each.is_loaded and each not in at_start]
print(json.dumps({"share_at_start": len(at_start) / len(KERNELS), "late": late}))
"""


def test_no_light_request_waits_for_a_kernel(tmp_path):
    for method in ("spline", "svi", "sabr", "vanna_volga", "arbitrage_free"):
        request = sample("fx-broker") | {"surface": {"method": method, "on_arbitrage": "report"}}
        (tmp_path / method).write_bytes(codec.encode(SnapshotIn.model_validate_json(json.dumps(request)).build()))
    book = {"instruments": [vanilla(strike, "6M") for strike in (1.1, 1.2, 2, "atm", {"delta": 0.2})], "greeks": True}
    command = [sys.executable, "-c", LIGHT_REQUESTS, str(tmp_path), json.dumps(book)]
    found = json.loads(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)
    assert found["late"] == []
    assert found["share_at_start"] < 0.5


def test_the_kernels_of_the_readmes_first_price_are_compiled_first():
    loaded = subprocess.run([sys.executable, "-c", FIRST_PRICE], cwd=ROOT, capture_output=True, text=True, check=True)
    assert set(loaded.stdout.split()) <= set(FIRST_KERNELS) <= {kernel.name for kernel in KERNELS}


def test_the_progress_bar_fills():
    assert [progress_bar(count, 150).count("#") for count in (0, 75, 150)] == [0, 15, 30]


@contextmanager
def server_lacking(folder, *prefixes):
    """A server whose cache lacks the kernels of some modules. It allows a request and a job little time."""
    for kernel in KERNELS:
        if not kernel.name.startswith(prefixes):
            compiled = Path(kernel.entry.get_cache_path())
            shutil.copytree(compiled, folder / "kernels" / compiled.parent.name[-12:] / compiled.name)
    limits = {"SKEWD_REQUEST_SECONDS": "4", "SKEWD_JOB_SECONDS": "4"}
    with Server(folder, environment=limits | {"SKEWD_KERNEL_DIR": str(folder / "kernels")}) as server:
        yield server


@pytest.mark.slow
def test_a_request_and_a_job_wait_for_their_kernels_past_their_time_limits(api, tmp_path):
    book, snapshot = [vanilla(100, 1), vanilla(100, 1, "put", exercise="american")], market(rate=0.05, vol=0.2)
    job = {"snapshot": "latest:TEST", "instruments": book[:1], "seed": 1, "paths": 1000}
    lacking = ("engine.black.greeks", "engine.black.american", "engine.numerics.random")
    with server_lacking(tmp_path, *lacking) as server, ThreadPoolExecutor() as threads:
        compilers = server.pids("compile")
        for pid in compilers:
            os.kill(pid, signal.SIGSTOP)
        kernels = server.api.get("/ready").json()["kernels"]
        assert kernels["compiled"] < kernels["total"] == len(KERNELS)
        assert all(server.api.get(path).is_success for path in ("/", "/docs", "/openapi.json"))
        posted = server.api.snapshot(snapshot)
        assert posted.prices(book[:1]) == api.snapshot(snapshot).prices(book[:1])
        prices = threads.submit(posted.results, book, greeks=True)
        simulated = threads.submit(server.api.job, "simulations", **job)
        time.sleep(5)
        assert not (prices.done() or simulated.done())
        for pid in compilers:
            os.kill(pid, signal.SIGCONT)
        assert prices.result() == api.snapshot(snapshot).results(book, greeks=True)
        assert simulated.result() == api.job("simulations", **job)
        eventually(lambda: server.lines("kernels are ready"), 200)
        assert server.api.get("/ready").json()["kernels"]["compiled"] == len(KERNELS)


@pytest.mark.slow
def test_if_the_compilers_are_killed_a_request_compiles_its_own(tmp_path):
    with server_lacking(tmp_path, "engine.black.american", "engine.numerics.spline.minimum") as server:
        for pid in server.pids("compile"):
            os.kill(pid, signal.SIGKILL)
        eventually(lambda: server.lines("kernels are missing"))
        eventually(lambda: server.api.post("/v1/snapshots", json=sample("fx-delta-grid")).is_success, 60)
