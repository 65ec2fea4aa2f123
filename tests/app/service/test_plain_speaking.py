"""Cases in which a number could be wrong without a word."""

import math

import pytest

from tests.scripts import autocallable
from tests.support import barrier, imported, market, vanilla

DAY = {"as_of": "2024-01-02"}


def codes(answer):
    return [each["code"] for each in answer["warnings"]]


def test_a_unit_that_could_be_either_is_a_warning(api):
    table = b"Expiry,Strike,Type,IV\n1Y,7.75,P,1.4\n1Y,7.8,C,1.2\n1Y,7.85,C,1.3\n"
    answer = imported(api, {"peg.csv": table}, underlying="PEG", spot=7.8, rate=0, **DAY).answer
    assert any("vol_unit" in each["detail"] for each in answer["warnings"])


def test_forward_points_and_rates_by_currency_are_read(api):
    points = b"Tenor,Fwd Points,ATM,25RR,25BF\n1M,-70,9,-1,0.2\n1Y,-720,9.5,-0.6,0.3\n"
    answer = imported(api, {"a.csv": points}, underlying="USDJPY", spot=142, rate=0, **DAY).answer
    assert answer["forwards"] == pytest.approx([141.3, 134.8])
    rates = b"Tenor,ATM,25RR,25BF,USD rate,EUR rate\n1Y,9.5,-0.6,0.3,5,3\n"
    answer = imported(api, {"b.csv": rates}, underlying="EURUSD", spot=1.1, **DAY).answer
    assert answer["forwards"] == pytest.approx([1.1 * math.exp(0.02)], rel=2e-4)


def test_rates_above_a_matrix_are_read(api):
    matrix = b"Spot,4000\nRate,5%\nDiv yield,0.02\n\nExpiry,3600,4000,4400\n1.0,22,20,19\n"
    assert imported(api, {"m.csv": matrix}, underlying="M", **DAY).answer["forwards"] == pytest.approx(
        [4000 * math.exp(0.03)]
    )


def test_an_american_option_is_worth_its_european_on_a_surface_with_arbitrage(api):
    quotes = {"type": "strike_grid", "expiries": [0.5, 1], "strikes": [80, 100, 120], "vols": [[0.3] * 3, [0.2] * 3]}
    snapshot = api.snapshot(market(rate=0.03, quotes=quotes, surface={"method": "spline", "on_arbitrage": "report"}))
    european, as_quoted = snapshot.prices([vanilla(100, 1), vanilla(100, 1, exercise="american")])
    answer = snapshot.ask("prices", instruments=[vanilla(100, 1, exercise="american")], model={"type": "local_vol"})
    assert [as_quoted, answer["results"][0]["price"]] == pytest.approx([european] * 2, rel=1e-4)
    assert "local_vol_corrected" in codes(answer)


def test_a_tree_too_coarse_for_its_carry_says_so(api):
    snapshot = api.snapshot(market(rate=0.08, vol=0.01))
    assert "coarse_tree" in codes(snapshot.ask("prices", instruments=[vanilla(117.35, 2)], method={"type": "tree"}))


@pytest.mark.parametrize(
    ("instrument", "advice"),
    [
        (vanilla(100, 1, quanto={"rate": 3, "vol": 0.1, "correlation": 0}), "3% is 0.03"),
        (vanilla(100, 1, quanto={"rate": 0.03, "vol": 10, "correlation": 0}), "10% is 0.1"),
        ({"type": "variance_swap", "strike": 20, "expiry": 1, "fixings": 12}, "20% is 0.2"),
        (autocallable([0.5, 1.0], knock_in_level=60), "60% is 0.6"),
        (barrier("up_and_out", 120, 100, 1, monitoring="hourly"), "252"),
        (barrier("up_and_out", 120, 100, 1, start="2025-06-02"), "unseen_days"),
    ],
)
def test_a_likely_slip_in_a_contract_is_told_what_was_meant(api, instrument, advice):
    snapshot = api.snapshot(market(vol=0.2))
    assert advice in api.post(f"{snapshot.path}/prices", json={"instruments": [instrument]}).text


def test_a_bare_name_and_an_unknown_product_are_explained(api):
    assert "latest:desk" in api.get("/v1/books/desk").json()["detail"]
    blotter = b"Underlying,Product,Strike,Expiry,Quantity\nDEMO,Straddle,100,2026-12-18,1\n"
    assert "Straddle" in api.post("/v1/books/import", content=blotter).json()["detail"]
