"""Ten tenors of 25 and 10 delta market strangles, from parsed request to scanned surface.

FinancePy pins an older numba, so it is timed in an environment of its own, straight afterwards.
"""

import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from app import samples
from app.schemas.market.snapshots import SnapshotIn
from benchmarks.timing import Row, Skipped, best, span


def rows() -> Iterator[Row]:
    uv = os.environ.get("UV") or shutil.which("uv")
    if not uv:
        raise Skipped("uv is needed to install FinancePy")
    quotes = samples.load("fx-broker")["quotes"] | {"convention": {"delta": "spot"}}
    quotes["expiries"] = ["1W", "2W", "3W", *quotes["expiries"][3:]]
    curves = {"discount_curve": {"type": "flat", "rate": 0.04}, "asset_yield_curve": {"type": "flat", "rate": 0.02}}
    request = json.dumps(samples.load("fx-broker") | curves | {"quotes": quotes})
    script = str(Path(__file__).with_name("financepy_surface.py"))
    command = [uv, "run", "--quiet", "--isolated", "--no-project", "--with", "financepy==1.1.2", "python", "-P", script]
    peer = float(subprocess.run(command, input=request, capture_output=True, text=True, check=True).stdout.split()[-1])
    seconds, built = best(SnapshotIn.model_validate_json(request).build)
    yield Row(
        "FX surface from market strangles",
        span(seconds),
        f"FinancePy {span(peer)}",
        peer / seconds,
        20,
        f"{len(built.violations)} violations in the scan",
    )
