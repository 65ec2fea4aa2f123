"""Chains with forwards but no pairs, withdrawn quotes, contract months, mixed sheets and missing parameters."""

import json
from datetime import date

import pytest
from pytest import approx

from tests.support import imported, shared, upload

CALLS_AND_PUTS = "strike,call,put\n90,11.7,1.1\n100,4.2,3.5\n110,1.0,10.2\n"
MARKET = {"as_of": "2026-03-02", "spot": 100}


def request(api, files, **query):
    return api.get(f"{imported(api, files, **query).path}/input").json()


def in_month(month):
    header, *rows = CALLS_AND_PUTS.split()
    return {"chain.csv": "\n".join([f"Contract Month,{header}", *(f"{month},{row}" for row in rows)]).encode()}


@pytest.mark.parametrize(
    "name", ["otm_with_forward.csv", "yahoo_before_the_open.csv", "jpx_contract_month.csv", "two_markets.xlsx"]
)
def test_a_case_gives_its_expiries_forwards_and_vols(api, name):
    case = json.loads(shared("cases/accounts/expected.json").read_text())[name]
    snapshot = imported(api, {name: shared(f"cases/accounts/{name}").read_bytes()}, **case["query"])
    answer = snapshot.answer
    assert (answer["underlying"], answer["as_of"][:10]) == (case["underlying"], case["as_of"])
    assert answer["spot"] == (case["spot"] if case["spot_in_file"] else approx(case["forwards"][0], rel=1e-3))
    days = [(date.fromisoformat(each) - date.fromisoformat(case["as_of"])).days for each in case["expiries"]]
    assert [365 * years for years in answer["times"]] == approx(days, abs=0.3)
    assert answer["forwards"] == approx(case["forwards"], rel=2e-4)
    at_forwards = zip(answer["times"], case["forwards"], strict=True)
    vols = [snapshot.ask("vols", expiry=years, strikes=[forward])["vols"][0] for years, forward in at_forwards]
    assert vols == approx(case["atm_vols"], rel=5e-3)


@pytest.mark.parametrize(
    ("month", "query", "expiry"),
    [
        ("202606", {"underlying": "NKY"}, "2026-06-12"),
        ("Jun-26", {"underlying": "NK225E"}, "2026-06-12"),
        ("2026-06", {"underlying": "KOSPI2"}, "2026-06-11"),
        ("06/2026", {"underlying": "SPY"}, "2026-06-18"),  # the third Friday is Juneteenth
        ("202606", {"underlying": "MINE", "expiry_day": "last_thursday"}, "2026-06-25"),
    ],
)
def test_a_contract_month_expires_on_its_venues_day(api, month, query, expiry):
    assert set(request(api, in_month(month), **MARKET, **query)["quotes"]["expiries"]) == {expiry}


@pytest.mark.parametrize(
    ("files", "query", "missing"),
    [
        (in_month("202606"), MARKET | {"underlying": "MINE"}, {"expiry_day"}),
        ({"a.csv": CALLS_AND_PUTS}, {}, {"underlying", "as_of", "expiry"}),
        (
            {"a.csv": "strike,price\n90,11.7\n100,4.2\n110,1"},
            {},
            {"underlying", "as_of", "expiry", "right", "spot", "rate"},
        ),
        ({"a.csv": "expiry,strike,iv\n05/06/2026,100,0.2"}, {}, {"underlying", "as_of", "date_order", "spot"}),
        ({"a.csv": "Tenor,ATM,25RR,25BF\n1M,7.4,-0.3,0.15"}, {}, {"underlying", "as_of", "spot", "rate"}),
    ],
)
def test_one_refusal_asks_for_all_that_is_missing(api, files, query, missing):
    assert set(upload(api, files, **query).json()["data"]["parameters"]) == missing


@pytest.mark.parametrize(("own", "other"), [("SPX", "NDX"), ("ACME", "ZORG")])
def test_the_underlying_picks_its_files_of_one_layout(api, own, other):
    names = [f"{own} expiry 2026-06-18.csv", f"{other} expiry 2026-07-17.csv", f"{own} expiry 2026-08-21.csv"]
    made = request(api, dict.fromkeys(names, CALLS_AND_PUTS), underlying=own, **MARKET)
    assert set(made["quotes"]["expiries"]) == {"2026-06-18", "2026-08-21"}


def test_a_mixed_workbook_needs_the_underlying(api):
    files = {"book.xlsx": shared("cases/accounts/two_markets.xlsx").read_bytes()}
    assert "underlying" in upload(api, files).json()["data"]["parameters"]
    assert request(api, files, underlying="EURUSD", as_of="2026-03-02", spot=1.1, rate=0.04)["underlying"] == "EURUSD"


def test_expiry_time_times_a_chains_expiries(api):
    query = {"underlying": "NKY", "spot": 100, "as_of": "2026-03-02T09:00:00+09:00", "expiry_time": "15:00 Asia/Tokyo"}
    assert imported(api, in_month("202606"), **query).answer["times"] == approx([102.25 / 365])
    assert upload(api, in_month("202606"), **query | {"expiry_time": "noon"}).status_code == 422
