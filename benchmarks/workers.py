"""A million Heston paths of 750 steps as a job, on one worker and on two."""

from collections.abc import Iterator

import httpx

from app import samples
from benchmarks.load import proportional_megabytes, skewd
from benchmarks.timing import Row, race, span

HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.04, "vol_of_vol": 0.3, "rho": -0.7}
BARRIER = {
    "type": "barrier",
    "right": "call",
    "strike": 1.5,
    "expiry": 1,
    "barrier": 2,
    "kind": "up_and_out",
    "monitoring": 750,
}


def _job(api: httpx.Client, paths: int = 1_000_000) -> object:
    snapshot = api.post("/v1/snapshots", json=samples.load("fx-delta-grid")).json()["id"]
    request = {"snapshot": snapshot, "model": HESTON, "instruments": [BARRIER], "paths": paths, "seed": 1}
    return api.post("/v1/simulations?wait=600", json=request).json()["result"]


def rows() -> Iterator[Row]:
    with skewd(2) as pair:
        _job(pair.api, 50_000)
        memory = proportional_megabytes(pair.pid)
        with skewd(1) as single:
            (two, together), (one, alone) = race(lambda: _job(pair.api), lambda: _job(single.api))
    check = f"results {'identical' if alone == together else 'DIFFER'}; the whole service takes {memory:.0f} MB"
    yield Row("A job on two workers", span(two), f"on one {span(one)}", one / two, 1.8, check)
