"""Small requests that are easy to answer wrongly, each with an independent value."""

import json
from functools import reduce
from operator import getitem

import pytest
from pytest import approx

from tests.support import imported, reference, shared


def snapshot_of(api, case):
    if "snapshot" in case:
        return api.snapshot(case["snapshot"])
    path = shared(case["file"])
    if path.suffix != ".json":
        return imported(api, {path.name: path.read_bytes()})
    return api.snapshot(json.loads(path.read_text()) | ({"surface": case["surface"]} if "surface" in case else {}))


@pytest.mark.parametrize("case", reference("cases")["cases"], ids=lambda case: case["id"])
def test_a_case_gives_its_right_value(api, case):
    snapshot = snapshot_of(api, case)
    answer = snapshot.answer
    if case["body"] is not None:
        body = json.loads(json.dumps(case["body"]).replace("{id}", snapshot.id))
        answer = api.ok(case["route"].replace("{id}", snapshot.id), body)
    right = case["right"] if isinstance(case["right"], str) else approx(case["right"], abs=case["tolerance"], rel=0)
    assert reduce(getitem, case["field"], answer) == right


def last_answer(api, steps):
    ids = {}
    for step in steps:
        text = json.dumps(step)
        for name, known in ids.items():
            text = text.replace(f"{{{name}}}", known)
        route, body = (json.loads(text)[name] for name in ("route", "body"))
        response = api.post(route, **{"content" if isinstance(body, str) else "json": body})
        assert response.is_success, response.text
        answer = response.json()
        ids[step.get("as", "last")] = answer.get("id", "")
    return answer


@pytest.mark.parametrize("case", reference("sequences")["cases"], ids=lambda case: case["id"])
def test_a_sequence_of_requests_gives_its_right_value(api, case):
    answer = last_answer(api, case["steps"])
    if "warns" in case:
        assert case["warns"] in [each["code"] for each in (answer.get("result") or answer)["warnings"]]
        return
    right = case["right"] if isinstance(case["right"], str) else approx(case["right"], abs=case["tolerance"], rel=0)
    assert reduce(getitem, case["field"], answer) == right
