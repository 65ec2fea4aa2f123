import re

from tests.support import sample


def operations(document):
    return [
        (method, path, operation)
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    ]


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
        if "wait" in query:
            assert response.json()["status"] == "succeeded", (path, response.text)


def test_the_docs_page_needs_no_other_host(api):
    assets = re.findall(r'(?:src|href)="([^"]+)"', api.get("/docs").text)
    assert assets
    assert all(asset.startswith("/") and api.get(asset).status_code == 200 for asset in assets)


def test_unknown_routes_and_methods_are_problems(api):
    assert api.get("/v1/nothing").json()["code"] == "not_found"
    assert api.put("/v1/snapshots").json()["code"] == "method_not_allowed"
