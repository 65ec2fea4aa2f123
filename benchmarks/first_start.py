"""A start with no kernel compiled, against the processor time that compiling them all takes in one process."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from app import machine
from benchmarks.load import Running, get, hammer, processor_seconds, skewd
from benchmarks.timing import Row, span

ROOT = Path(__file__).parent.parent
_COMPILE_ALL = "import app.main; from engine.numerics.jit import KERNELS; [kernel.load() for kernel in KERNELS]"
_COUNT_MISSING = (
    "import app.main; from engine.numerics.jit import KERNELS; print(sum(not k.entry.is_compiled for k in KERNELS))"
)
_FIRST_PRICE = {"instruments": [{"type": "vanilla", "right": "call", "strike": {"delta": 0.25}, "expiry": "6M"}]}


def _python(program: str, source: Path, kernels: str) -> str:
    variables = {"SKEWD_KERNEL_DIR": kernels, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", program]
    return subprocess.run(
        command, cwd=source, env=os.environ | variables, capture_output=True, check=True
    ).stdout.decode()


def _compiling_seconds() -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as kernels:
        _python(_COMPILE_ALL, ROOT, kernels)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _missing_after_an_edit(kernels: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        for package in ("app", "engine"):
            shutil.copytree(ROOT / package, Path(folder) / package, ignore=shutil.ignore_patterns("__pycache__"))
        with (Path(folder) / "engine/market.py").open("a") as file:
            file.write("EDITED = True\n")
        return int(_python(_COUNT_MISSING, Path(folder), kernels))


def _openapi_row(server: Running) -> Row:
    size, medians = len(server.api.get("/openapi.json").content), []
    for path in ("/openapi.json", "/static/desk.css"):
        seconds = sorted(answer[2] for answer in hammer(server.port, [[get(path)]], 2))
        medians.append(seconds[len(seconds) // 2])
    ours, peer = medians
    return Row(
        "`/openapi.json` again", span(ours), f"a static file {span(peer)}", ours / peer, 1.5, f"{size // 1000} kB", True
    )


def rows() -> Iterator[Row]:
    whole = _compiling_seconds()
    peer, began = f"compiling all {span(whole)}", time.perf_counter()
    with tempfile.TemporaryDirectory() as kernels, skewd(2, SKEWD_KERNEL_DIR=kernels) as server:
        snapshot = json.loads((ROOT / "app/samples/fx-delta-grid.json").read_text())
        server.api.post("/v1/snapshots", json=snapshot).raise_for_status()
        server.api.post("/v1/snapshots/latest:FXDEMO/prices", json=_FIRST_PRICE).raise_for_status()
        waited, used = time.perf_counter() - began, processor_seconds(server.pid)
        yield Row("First price, in processor time", span(used), peer, used / whole, 0.25, f"after {span(waited)}", True)
        while (progress := server.api.get("/ready").json()["kernels"])["compiled"] < progress["total"]:
            time.sleep(0.25)
        waited = time.perf_counter() - began
        yield Row("Every kernel ready", span(waited), peer, waited / whole, 0.6, f"on {machine.cores()} cores", True)
        missing = _missing_after_an_edit(kernels)
        yield Row(
            "Kernels lost to an edit of a file with none",
            str(missing),
            f"all {progress['total']}",
            missing / progress["total"],
            0,
            "",
            True,
        )
        yield _openapi_row(server)
