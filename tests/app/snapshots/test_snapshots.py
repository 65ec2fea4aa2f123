import hashlib
import json
import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx

from tests.support import market, sample


def smile(vols, expiries=(1,), strikes=(80, 90, 100, 110, 120), **fields):
    quotes = {
        "type": "strike_grid",
        "expiries": list(expiries),
        "strikes": list(strikes),
        "vols": vols,
    } | fields
    return market(quotes=quotes, surface={"method": "spline"})


def test_the_id_is_the_hash_of_the_canonical_input(api):
    canonical = '{"as_of":"2026-01-05","discount_curve":{"rate":0.03,"type":"flat"},"spot":100,"underlying":"ID"}'
    padded = json.loads(canonical) | {
        "spot": 100.0,
        "dates": {"calendar": "none", "settlement_days": 0},
        "asset_yield_curve": {"type": "flat", "rate": -0.0},
        "surface": {"extrapolate": False},
        "quotes": None,
    }
    first, second = (
        api.post("/v1/snapshots", content=canonical),
        api.post("/v1/snapshots", json=dict(reversed(padded.items()))),
    )
    assert (first.status_code, second.status_code) == (201, 200)
    assert first.json()["id"] == second.json()["id"] == hashlib.sha256(canonical.encode()).hexdigest()
    assert api.get(first.headers["location"]).json() == first.json()


def test_a_default_method_or_another_spelling_of_a_tenor_keeps_the_id(api, fx):
    assert api.snapshot(sample("fx-delta-grid") | {"surface": {"method": "spline"}}).id == fx.id
    assert len({api.snapshot(smile([[0.2] * 5], [tenor])).id for tenor in ("1y", "1Y", "12M")}) == 1


def test_listing_latest_input_and_deletion(api):
    name = "A/B <é> & co"
    requests = [market(spot, underlying=name) for spot in (1, 2, 3)]
    ids = [api.snapshot(each).id for each in requests]
    page = api.get("/v1/snapshots", params={"underlying": name, "limit": 2}).json()
    assert ([each["id"] for each in page["items"]], page["total"], page["next_offset"]) == (ids[:0:-1], 3, 2)
    api.snapshot(requests[0])
    assert api.get(f"/v1/snapshots/latest:{name}/input").json() == requests[0]
    assert api.ok(f"/v1/snapshots/latest:{name}/forwards", {"expiries": [1]})["snapshot"] == ids[0]
    assert api.delete(f"/v1/snapshots/{ids[0]}").status_code == 204
    assert api.refused(f"/v1/snapshots/{ids[0]}/forwards", {"expiries": [1]}, 404)["code"] == "not_found"
    assert api.get(f"/v1/snapshots/latest:{name}").json()["id"] == ids[2]


def test_identical_posts_at_once_build_once(server):
    before, request = server.metric("skewd_builds_total"), sample("fx-delta-grid") | {"underlying": "RUSH"}
    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(lambda _: server.api.post("/v1/snapshots", json=request).status_code, range(8)))
    assert sorted(statuses) == [200] * 7 + [201]
    assert server.metric("skewd_builds_total") == before + 1


def test_one_quote_is_a_flat_surface(api):
    snapshot = api.snapshot(smile([[0.1]], strikes=[100]))
    assert snapshot.ask("vols", expiry=0.5, strikes=[0, 1, 100, 1e6])["vols"] == approx([0.1] * 4, abs=1e-16)


def test_before_the_first_expiry_is_finite_and_flagged(api):
    found = api.snapshot(smile([[0.28, 0.24, 0.2, 0.18, 0.17]], ["3M"])).ask("vols", expiry="1D", strikes=[89])
    assert (found["extrapolated"], 0.24 < found["vols"][0] < 0.25) == ([True], True)


@pytest.mark.parametrize(("kind", "unit"), [("spot_moneyness", 100), ("forward_moneyness", 100 * math.exp(0.05))])
def test_strike_grids_in_moneyness_with_gaps(api, kind, unit):
    request = smile([[0.22, None, 0.19]], strikes=[0.9, 1, 1.1], strike_type=kind) | {
        "discount_curve": {"type": "flat", "rate": 0.05}
    }
    assert api.snapshot(request).ask("vols", expiry=1, strikes=[0.9 * unit, unit])["vols"] == approx([0.22, 0.205])


def test_a_butterfly_among_the_quotes_is_refused_by_name(api):
    problem = api.refused("/v1/snapshots", smile([[0.2, 0.2, 0.3, 0.2, 0.2]]))
    assert problem["code"] == "arbitrage"
    assert "butterfly at 1 years, strike 100" in problem["detail"]


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ({"type": "flat", "rate": -0.005}, 1.01005017),
        ({"type": "zero_rates", "times": [1, 3], "rates": [0.01, 0.03]}, math.exp(-0.04)),
        (
            {"type": "zero_rates", "times": [1, 3], "rates": [0.01, 0.03], "interpolation": "flat_forward"},
            math.exp(-0.05),
        ),
        ({"type": "zero_rates", "times": [2], "rates": [0.05], "compounding": "annual"}, 1.05**-2),
        ({"type": "zero_rates", "times": [0, 2], "rates": [0.04, 0.05], "compounding": "simple"}, 1 / 1.1),
        ({"type": "discount_factors", "times": [3, 0, 1], "factors": [0.81, 1, 1]}, 0.9),
    ],
)
def test_curves(api, curve, expected):
    found = api.snapshot(market(discount_curve=curve)).ask("forwards", expiries=[2])
    assert found["discount_factors"] == approx([expected], abs=5e-9)


def test_a_timestamp_runs_in_seconds_and_a_date_expires_at_the_cut(api):
    snapshot = api.snapshot(market(as_of="2026-03-06T10:00:00-05:00", dates={"expiry_time": "16:00 America/New_York"}))
    times = snapshot.ask("forwards", expiries=["2026-03-06", "2026-03-09", "2026-03-06T15:30:00Z"])["times"]
    assert [time * 365 * 24 for time in times] == approx([6, 77, 0.5])  # the clocks change on the 8th


@pytest.mark.parametrize(
    ("request_", "loc"),
    [
        (market(spot=-1), ["spot"]),
        (market(spot="100"), ["spot"]),
        (market(colour="red"), ["colour"]),
        (market(as_of="2026-02-30"), ["as_of"]),
        (market(as_of="2026-01-05T10:00:00"), ["as_of"]),
        (market(vol=20.8), ["quotes", "vol"]),
        (market(quotes={"type": "cube"}), ["quotes", "type"]),
        (market(dates={"calendar": "MARS"}), ["dates", "calendar"]),
        (market(dates={"expiry_time": "16:00 Nowhere/Land"}), ["dates", "expiry_time"]),
        (
            market(discount_curve={"type": "discount_factors", "times": [1, "1Y"], "factors": [0.9, 0.8]}),
            ["discount_curve", "times", 1],
        ),
        (
            market(discount_curve={"type": "zero_rates", "times": [1, 2], "rates": [0.1]}),
            ["discount_curve", "rates"],
        ),
        (smile([[0.2] * 4]), ["quotes", "vols", 0]),
        (smile([[0.2, -0.2, 0.2, 0.2, 0.2]]), ["quotes", "vols", 0, 1]),
        (smile([[0.2] * 5], ["2025-01-01"]), ["quotes", "expiries", 0]),
        (smile([[0.2] * 5], ["soon"]), ["quotes", "expiries", 0]),
    ],
)
def test_bad_input_names_its_field(api, request_, loc):
    assert api.refused("/v1/snapshots", request_)["errors"][0]["loc"] == loc


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"", 400),
        (b"{", 400),
        (b"\xff\xfe", 400),
        (b"[" * 5000, 400),
        (b"[]", 422),
        (b'{"spot": NaN}', 422),
        (b'{"spot": 1e999}', 422),
    ],
)
def test_unreadable_bodies(api, body, status):
    response = api.post("/v1/snapshots", content=body)
    assert (response.status_code, response.json()["status"]) == (status, status)


def test_a_rate_in_percent_draws_a_warning(api):
    assert api.snapshot(market(rate=3.5)).answer["warnings"][0]["code"] == "suspicious_rate"


def test_an_underlying_whose_name_ends_like_a_route_is_read_back(api):
    named = api.snapshot(market(underlying="A/input"))
    assert api.get("/v1/snapshots/latest:A/input").json()["id"] == named.id
    api.snapshot(market(underlying="A"))
    assert api.get("/v1/snapshots/latest:A/input").json()["underlying"] == "A"
    assert api.get("/v1/snapshots/latest:A%2Finput").json()["id"] == named.id
    assert api.get("/v1/snapshots/latest:A%2Finput/input").json() == market(underlying="A/input")
