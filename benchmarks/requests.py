"""One vanilla on a warm snapshot, over HTTP from 16 connections, against an empty FastAPI route."""

from collections.abc import Iterator

from app import samples
from benchmarks.load import hammer, post, running, skewd
from benchmarks.timing import Row

ONE_OPTION = {"instruments": [{"type": "vanilla", "right": "call", "strike": 1.55, "expiry": 0.5}]}


def _rate(port: int, request: bytes) -> float:
    answers = hammer(port, [[request]] * 16, 1.5)
    assert all(status == 200 for _, status, _ in answers)
    return len(answers) / 1.5


def rows() -> Iterator[Row]:
    with skewd(0) as ours, running("uvicorn", "benchmarks.empty_api:app", "--no-access-log") as empty:
        snapshot = ours.api.post("/v1/snapshots", json=samples.load("fx-delta-grid")).json()["id"]
        by_id, by_name = (post(f"/v1/snapshots/{each}/prices", ONE_OPTION) for each in (snapshot, "latest:FXDEMO"))
        turns = (ours.port, by_id), (ours.port, by_name), (empty.port, post("/empty", {}))
        *rates, peer = map(max, zip(*([_rate(*turn) for turn in turns] for _ in range(4)), strict=True))
    for how, rate in zip(("id", "`latest:`"), rates, strict=True):
        work = f"Warm price requests a second, by {how}"
        yield Row(work, f"{rate:,.0f}", f"empty FastAPI POST {peer:,.0f}", rate / peer, 0.55, "every answer a 200")
