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
        priced, nothing = post(f"/v1/snapshots/{snapshot}/prices", ONE_OPTION), post("/empty", {})
        rate, peer = map(
            max, zip(*((_rate(ours.port, priced), _rate(empty.port, nothing)) for _ in range(3)), strict=True)
        )
    yield Row(
        "Warm price requests a second",
        f"{rate:,.0f}",
        f"empty FastAPI POST {peer:,.0f}",
        rate / peer,
        0.6,
        "every answer a 200",
    )
