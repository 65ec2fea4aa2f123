"""Requests generated from the OpenAPI document, valid or not."""

import os

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.support import ROOT, sample

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.fixture(scope="module")
def document(server):
    server.api.snapshot(sample("fx-delta-grid"))
    server.api.post("/v1/panels", content=(ROOT / "app/samples/history.csv").read_bytes())
    server.api.job("factor-models", panel="latest", bandwidths=[0.08, 0.15])
    return schemathesis.openapi.from_url(f"{server.url}/openapi.json")


def test_no_fault_and_no_answer_outside_its_schema(document, api):
    for operation in document.get_all_operations():
        cases = st.one_of(operation.ok().as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode)

        @given(cases)
        @settings(max_examples=int(os.environ.get("GENERATED_REQUESTS", 6)), phases=[Phase.generate])
        def check(case):
            send(case, api)

        check()


def send(case, api):
    """Most generated ids name nothing, so real ones take their place."""
    if "id" in (case.path_parameters or {}) and case.method.upper() != "DELETE" and "events" not in case.path:
        case.path_parameters["id"] = "latest:FXDEMO" if "snapshots" in case.path else "latest"
    if isinstance(case.body, dict) and "snapshot" in case.body:
        case.body["snapshot"] = "latest:FXDEMO"
    if isinstance(case.query, dict) and "wait" in case.query:
        case.query["wait"] = 5
    if case.path == "/v1/books/{id}/events":  # which would never end
        case.query = (case.query if isinstance(case.query, dict) else {}) | {"limit": 1}
    response = case.call_and_validate(checks=CHECKS, timeout=150)
    if response.status_code == 202:
        api.post(f"/v1/jobs/{response.json()['id']}/cancel")
