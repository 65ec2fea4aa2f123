import re

from app.catalogue import ROUTERS
from tests.support import HESTON, ROOT, barrier, digital, sample, upload, vanilla

ROUTES = {(*route.methods, route.path_format): route for each in ROUTERS for route in each.routes}


def operations(document):
    return [
        (method, path, operation)
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    ]


def assert_as_declared(method, path, response):
    """With no field missing, of another type, or undeclared."""
    if model := ROUTES[method.upper(), path].response_model:
        model.model_validate_json(response.content, strict=True)


def test_every_example_succeeds_as_it_is(api):
    api.snapshot(sample("fx-delta-grid"))
    listed = operations(api.get("/openapi.json").json())
    for method, path, operation in sorted(
        listed, key=lambda each: (each[0] == "delete", each[0] == "get", "{id}" in each[1])
    ):
        given = {each["name"]: each for each in operation.get("parameters", ()) if "example" in each}
        query = {name: each["example"] for name, each in given.items() if each["in"] == "query"}
        media, content = next(iter(operation.get("requestBody", {}).get("content", {None: {"example": None}}).items()))
        body = {"json": content["example"]} if media == "application/json" else {"content": content["example"]}
        response = api.request(method, path.format(id=given.get("id", {}).get("example")), params=query, **body)
        assert response.is_success, (method, path, response.text)
        assert_as_declared(method, path, response)
        if "wait" in query:
            assert response.json()["status"] == "succeeded", (path, response.text)


def test_richer_answers_fit_their_declared_models_too(api):
    chain = upload(api, {"chain.csv": (ROOT / "app/samples/equity-chain.csv").read_bytes()}, method="svi")
    assert_as_declared("post", "/v1/snapshots/import", chain)
    broker = api.post("/v1/snapshots", json=sample("fx-broker"))
    assert_as_declared("post", "/v1/snapshots", broker)
    snapshot, knock_out = broker.json()["id"], barrier("down_and_out", 1.05, 1.1, "6M")
    mixed = [knock_out, digital(1.1, "3M"), vanilla(1.1, 50), vanilla(1.2, "1Y", "put", exercise="american")]
    asian = vanilla(1.1, "6M", type="asian", fixings=4)
    for path, body in (
        ("/v1/snapshots/{id}/prices", {"instruments": mixed, "greeks": True}),
        ("/v1/snapshots/{id}/prices", {"instruments": mixed, "model": HESTON, "method": {"type": "carr_madan"}}),
        ("/v1/snapshots/{id}/vegas", {"instruments": [knock_out], "by": "broker"}),
        ("/v1/snapshots/{id}/hedges", {"instruments": [knock_out], "strategy": "static"}),
        ("/v1/snapshots/{id}/forwards", {"expiries": ["1M"]}),
        ("/v1/black/implied-vols", {"forwards": 100, "strikes": 90, "times": 1, "rights": "call", "prices": [1, 12]}),
    ):
        assert_as_declared("post", path, api.post(path.format(id=snapshot), json=body))
    request = {
        "snapshot": snapshot,
        "instruments": [knock_out, asian],
        "greeks": True,
        "paths": 2000,
        "sample_paths": 2,
    }
    assert_as_declared("post", "/v1/simulations", api.post("/v1/simulations?wait=60", json=request))


def test_the_docs_page_needs_no_other_host(api):
    assets = re.findall(r'(?:src|href)="([^"]+)"', api.get("/docs").text)
    assert assets
    assert all(asset.startswith("/") and api.get(asset).status_code == 200 for asset in assets)


def test_unknown_routes_and_methods_are_problems(api):
    assert api.get("/v1/nothing").json()["code"] == "not_found"
    assert api.put("/v1/snapshots").json()["code"] == "method_not_allowed"


def test_a_405_allows_every_method_of_the_path_and_head_follows_get(api):
    assert api.put("/v1/snapshots").headers["allow"] == "GET, HEAD, POST"
    assert api.put("/v1/jobs/latest").headers["allow"] == "DELETE, GET, HEAD"
    assert [(each.status_code, each.content) for each in map(api.head, ("/health", "/ready"))] == [(200, b"")] * 2


def test_fields_are_described(api):
    schemas = api.get("/openapi.json").json()["components"]["schemas"]
    assert "the local vol" in schemas["SimulationIn"]["properties"]["smile_dynamic"]["description"]
