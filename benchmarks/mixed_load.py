"""A minute of mixed requests from 64 connections, with jobs running, against the same requests on an idle service."""

from collections.abc import Iterator

import numpy as np

from app import samples
from benchmarks.load import family, hammer, post, skewd
from benchmarks.requests import ONE_OPTION
from benchmarks.timing import Row, span
from benchmarks.workers import BARRIER, HESTON

SPELLS, SECONDS = 4, 15


def _latency(answers: list[tuple[bytes, int, float]], request: bytes) -> str:
    middle, worst = np.quantile([seconds for sent, _, seconds in answers if sent == request], [0.5, 0.99])
    return f"p50 {span(middle)}, p99 {span(worst)}"


def rows() -> Iterator[Row]:
    with skewd(1) as server:
        snapshot = server.api.post("/v1/snapshots", json=samples.load("fx-delta-grid")).json()["id"]
        path = f"/v1/snapshots/{snapshot}"
        price = post(f"{path}/prices", ONE_OPTION)
        barrier = post(f"{path}/prices", {"instruments": [BARRIER | {"monitoring": "continuous"}]})
        others = [
            post(f"{path}/prices", ONE_OPTION | {"model": HESTON}),
            post(f"{path}/density", {"expiry": 0.5}),
            post(f"{path}/strikes", {"expiry": "1Y", "deltas": [-0.25, 0.25]}),
            post("/v1/snapshots", samples.load("fx-delta-grid")),
        ]
        job = {"snapshot": snapshot, "model": HESTON, "instruments": [BARRIER], "paths": 100_000}
        idle, loaded, memory = hammer(server.port, [[price, barrier]], 3), [], []
        scripts = [[price]] * 48 + [[*others, barrier]] * 15 + [[post("/v1/simulations?wait=60", job)]]
        for _ in range(SPELLS):
            loaded += hammer(server.port, scripts, SECONDS)
            memory.append(sum(megabytes for _, megabytes in family(server.pid)))
    errors = sum(status >= 300 for _, status, _ in loaded)
    ours, peer = (f"vanilla {_latency(each, price)}; barrier {_latency(each, barrier)}" for each in (loaded, idle))
    check = f"{errors} errors in {len(loaded):,} requests; from {memory[0]:.0f} to {memory[-1]:.0f} MB"
    yield Row("Mixed load (ratio: growth of memory)", ours, f"idle: {peer}", memory[-1] / memory[0], 1.05, check, True)
