"""A start loads only the kernels that the event loop calls, and leaves none to be compiled in a request."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

from app.runtime import loading
from app.store import codec
from app.terms.snapshots import SnapshotIn
from engine.numerics import cache, jit
from tests.support import ROOT, sample, vanilla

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


@pytest.mark.parametrize(
    ("misses", "wanted"), [({}, {"engine.curves.curve"}), ({"f8": 1}, {"engine.curves.curve", "rare"})]
)
def test_a_cache_from_another_processor_is_filled_again_at_the_start(monkeypatch, tmp_path, misses, wanted):
    loaded = set()

    def of_module(module):
        dispatcher = SimpleNamespace(stats=SimpleNamespace(cache_misses=misses))
        return SimpleNamespace(__module__=module, load=lambda: loaded.add(module) or dispatcher)

    monkeypatch.setattr(jit, "KERNELS", [of_module("engine.curves.curve"), of_module("rare")])
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(loading, "tune", lambda: None)
    cache.mark_complete()
    with loading.loading():
        pass
    assert loaded == wanted
    assert cache.is_complete()
