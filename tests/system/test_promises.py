"""What a release stored still opens, and what it offered is still offered."""

import base64
import gzip
import json

import pytest

from app.store.connection import connect
from tests.stored.record import recorded
from tests.support import ROOT, Process, Server

SCHEMAS = "#/components/schemas/"
STORED = ROOT / "tests/stored"
LOWER, UPPER = ("minimum", "exclusiveMinimum", "minItems", "minLength"), ("maximum", "maxItems", "maxLength")
CORRECTED = {2: {"4": -46.9965}}
"""By format and position: a stored price that was wrong. This American put ignored the term structure of vol, which
`test_exercise_term_structure` holds against QuantLib."""
PROSE = ("description", "summary", "title", "example", "examples", "info", "tags")


def read(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def restore(store, server):
    redis = connect(server.store_url)
    for command in store["commands"]:
        redis.execute_command(base64.b64decode(command[0]).decode(), *map(base64.b64decode, command[1:]))


@pytest.mark.slow
def test_jobs_that_format_1_left_running_and_queued_finish(tmp_path):
    store = read(STORED / "unfinished-1.json.gz")
    with Server(tmp_path, workers=0) as server:
        restore(store, server)
        assert [server.api.get(f"/v1/jobs/{job}").json()["status"] for job in store["jobs"]] == ["running", "queued"]
        assert server.api.get("/ready").json()["code"] == "not_ready"
        with Process(tmp_path, "worker", "--workers", 2, "--redis-url", server.store_url):
            for job, (route, request) in store["jobs"].items():
                finished = server.api.get(f"/v1/jobs/{job}", params={"wait": 120}).json()
                assert finished["result"] == server.api.job(route, **request)


def store_format(store):
    rows = ([base64.b64decode(each) for each in row] for row in store["commands"])
    return max(int(row[row.index(b"format") + 1]) for row in rows if b"format" in row)


def assert_opens_whole(store, folder):
    risks = [each["result"] for each in store["answers"].values() if each.get("type") == "book_risk"]
    with Server(folder, workers=min(len(risks), 1)) as server:
        api = server.api
        restore(store, server)
        for risk in risks:  # on a kept tick whose base is gone; methods may have been refined since
            name = store["answers"][f"/v1/books/{risk['book']}"]["name"]
            again = api.job(f"books/latest:{name}/risk")
            assert (again["book"], again["snapshots"], again["unpriced"]) == (risk["book"], risk["snapshots"], [])
            now, then = ({each["id"]: each["price"] for each in result["positions"]} for result in (again, risk))
            assert now == pytest.approx(then | CORRECTED.get(store_format(store), {}), rel=1e-3)
        for route, answer in store["answers"].items():
            assert answer.items() <= api.get(route).json().items()
            if route.endswith("/input"):
                assert api.get(route.removesuffix("/input")).status_code == 200
                assert api.ok("/v1/snapshots", answer)["id"] in route
            if route.startswith("/v1/books"):
                resent = api.post(f"{route}/trades", json={"positions": answer["positions"]})
                assert (resent.status_code, resent.json()["id"]) == (200, answer["id"])
            if route.startswith("/v1/books") and answer["name"] == "stored":
                assert api.ok("/v1/books", {name: answer[name] for name in ("name", "positions")})["id"] in route
                hedge = {"underlying": "BOOK", "instrument": {"type": "asset"}}
                traded = api.ok(f"{route}/trades", {"positions": [hedge]})
                total = api.job(f"books/{traded['id']}/risk", currency="USD", fx_rates={"EURUSD": 1.1})["total"]
                assert (total["positions"], total["unpriced"]) == (answer["position_count"] + 1, 0)
        panel = api.post("/v1/panels", content=(ROOT / "app/samples/history.csv").read_bytes())
        assert (panel.status_code, f"/v1/panels/{panel.json()['id']}" in store["answers"]) == (200, True)
        assert api.ok("/v1/factor-models/latest/forecasts", {})["vols"]


@pytest.mark.parametrize("path", sorted(STORED.glob("format-*")), ids=lambda path: path.name)
def test_a_stored_format_opens_whole(path, tmp_path):
    assert_opens_whole(read(path), tmp_path)


@pytest.mark.slow
def test_what_would_be_recorded_now_opens_whole(tmp_path):
    with Server(tmp_path / "recording") as server:
        store = recorded(server)
    assert_opens_whole(store, tmp_path / "opening")


def breaks(old, new, where="", documents=None):
    """Whatever has gone, changed, been narrowed, or become required of a request."""
    documents = documents or (old, new)
    if old != new and all(isinstance(each, str) and each.startswith(SCHEMAS) for each in (old, new)):
        named = zip(documents, (old, new), strict=True)  # a field may take another schema, if that takes as much
        old, new = (each["components"]["schemas"][name.removeprefix(SCHEMAS)] for each, name in named)
    if isinstance(old, list) and isinstance(new, list):
        return [f"{where}: {each}" for each in old if all(breaks(each, other, where, documents) for other in new)]
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [where]
    if "In/" in where and "anyOf" in new and "anyOf" not in old:  # a request may take more forms than it did
        return min((breaks(old, form, where, documents) for form in new["anyOf"]), key=len)
    named, found = where.endswith("/properties"), []
    if not named and new.get("required") is not None and "Out" not in where and old.get("required") != new["required"]:
        found += [f"{where}: required"] * (
            new["required"] is True or not set(new["required"] or ()) <= set(old.get("required") or ())
        )
    for name, value in old.items():
        if not named and name in LOWER + UPPER:
            found += [f"{where}/{name}"] * ((new.get(name, value) - value) * (1 if name in LOWER else -1) > 0)
        elif named or not (name in PROSE or (name == "required" and "Out" not in where)):
            found += breaks(value, new[name], f"{where}/{name}", documents) if name in new else [f"{where}/{name}"]
    return found


def test_the_api_keeps_what_it_has_offered(api):
    for path in STORED.glob("openapi*"):
        assert breaks(read(path), api.get("/openapi.json").json()) == []
    baseline = read(STORED / "openapi.json.gz")
    narrowed = read(STORED / "openapi.json.gz")
    prices = narrowed["components"]["schemas"]["PricesIn"]
    del prices["properties"]["greeks"]
    prices["required"].append("model")
    prices["properties"]["instruments"]["maxItems"] = 1
    assert len(breaks(baseline, narrowed)) == 3
    swapped = read(STORED / "openapi.json.gz")
    swapped["components"]["schemas"]["DeltaGrid"]["properties"]["convention"]["$ref"] = f"{SCHEMAS}WingIn"
    assert breaks(baseline, swapped)
