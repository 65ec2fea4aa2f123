import json

from tests.support import BLACK, HESTON, barrier, eventually, market, vanilla


def simulation(api, paths, **fields):
    book = [barrier("up_and_out", 130, 100, 1, monitoring=250)]
    return {
        "snapshot": api.snapshot(market()).id,
        "model": HESTON,
        "instruments": book,
        "paths": paths,
        "seed": 1,
    } | fields


def test_a_job_is_accepted_followed_and_listed(api):
    response = api.post("/v1/simulations", json=simulation(api, 300_000))
    assert (response.status_code, response.json()["result"]) == (202, None)
    with api.stream("GET", response.headers["location"] + "/events") as stream:
        events = [json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: ")]
    progress = [event["progress"] for event in events]
    assert progress == sorted(progress)
    assert any(0 < share < 1 for share in progress)
    assert events[-1] == api.get(response.headers["location"]).json()
    assert (events[-1]["status"], events[-1]["progress"], events[-1]["compute_seconds"] > 0) == (
        "succeeded",
        1,
        True,
    )
    assert api.get("/v1/jobs").json()["items"][0]["id"] == events[-1]["id"]


def test_wait_answers_202_if_time_runs_out_and_cancel_is_final(api):
    response = api.post("/v1/simulations", json=simulation(api, 200_000_000), params={"wait": 0.2})
    path = response.headers["location"]
    assert response.status_code == 202
    eventually(lambda: api.get(path).json()["progress"] > 0)
    assert api.post(f"{path}/cancel").json()["status"] == "cancelled"
    done = api.ok("/v1/simulations", simulation(api, 1000), wait=30)
    assert api.post(f"/v1/jobs/{done['id']}/cancel").json() == done
    assert api.get(path).json()["status"] == "cancelled"


def test_an_idempotency_key_makes_a_retry_safe(api):
    request, headers = simulation(api, 1000, seed=None), {"Idempotency-Key": "once"}
    first, again = (api.post("/v1/simulations", json=request, headers=headers).json()["id"] for _ in range(2))
    assert first == again != api.ok("/v1/simulations", request)["id"]
    assert api.post("/v1/simulations", json=request | {"paths": 2000}, headers=headers).status_code == 422


def test_what_can_be_refused_up_front_is(api):
    request = simulation(api, 1000)
    assert api.refused("/v1/simulations", request | {"snapshot": "0" * 64}, 404)["code"] == "not_found"
    assert api.refused("/v1/simulations", request | {"model": HESTON | {"rho": 2}})["errors"][0]["loc"] == [
        "model",
        "rho",
    ]
    assert api.refused("/v1/simulations", request | {"paths": 10**12})["code"] == "limit"
    assert api.refused("/v1/simulations", request, wiat=3)["errors"][0]["loc"] == ["wiat"]
    assert (
        api.refused("/v1/calibrations", {"snapshot": request["snapshot"], "model": "heston"})["code"] == "unsupported"
    )
    assert api.get("/v1/jobs/nonsense").status_code == 404


def test_an_accepted_job_outlives_its_snapshot(api):
    blocker = api.ok("/v1/simulations", simulation(api, 200_000_000))
    snapshot = api.snapshot(market(underlying="DOOMED"))
    job = api.ok("/v1/simulations", {"snapshot": snapshot.id, "model": BLACK, "instruments": [vanilla(100, 1)]})
    assert api.delete(snapshot.path).status_code == 204
    assert api.get(f"/v1/jobs/{job['id']}", params={"wait": 60}).json()["status"] == "succeeded"
    api.post(f"/v1/jobs/{blocker['id']}/cancel")


def test_a_retry_gets_its_job_after_the_snapshot_has_gone(api):
    snapshot, headers = api.snapshot(market(underlying="GONE")), {"Idempotency-Key": "gone"}
    request = {"snapshot": snapshot.id, "model": BLACK, "instruments": [vanilla(100, 1)]}
    first = api.post("/v1/simulations?wait=60", json=request, headers=headers).json()
    api.delete(snapshot.path)
    assert api.post("/v1/simulations", json=request, headers=headers).json() == first


def test_a_job_can_be_deleted_whether_it_has_ended_or_not(api):
    for paths, wait in ((1000, 30), (200_000_000, 0.3)):
        job = api.ok("/v1/simulations", simulation(api, paths), wait=wait)["id"]
        assert [api.delete(f"/v1/jobs/{job}").status_code for _ in range(2)] == [204, 404]
        assert job not in [each["id"] for each in api.get("/v1/jobs").json()["items"]]


def test_a_browser_that_reconnects_after_the_last_event_is_told_to_stop(api):
    path = f"/v1/jobs/{api.ok('/v1/simulations', simulation(api, 1000))['id']}/events"
    last_id = api.get(path).text.rpartition("id: ")[2].strip()
    assert api.get(path, headers={"Last-Event-ID": last_id}).status_code == 204
