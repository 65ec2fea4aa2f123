"""The paper's market against the values of two independent routes."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import digital, european, market, reference, sample, vanilla

EXPECTED = reference("fx_surface")
TOLERANCE = EXPECTED["tolerance"]
PAYOFFS = {
    "x^2": "S^2",
    "log(x)": "log(S)",
    "sqrt(x)": "sqrt(S)",
    "1/x": "1/S",
    "1{1.4<x<1.6}": "(S > 1.4) * (S < 1.6)",
    "x*1{x>1.6}": "S * (S > 1.6)",
}


def close(found, expected, name):
    assert_allclose(found, expected, rtol=0, atol=TOLERANCE[name])


def test_rate_integrals(api):
    curves = sample("fx-delta-grid")
    times = [row["days"] / 365 for row in EXPECTED["rate_integrals"]]
    for side, name in (("domestic", "discount_curve"), ("foreign", "asset_yield_curve")):
        snapshot = api.snapshot(market(as_of=curves["as_of"], discount_curve=curves[name]))
        found = -np.log(snapshot.ask("forwards", expiries=times)["discount_factors"])
        close(found, [row[side] for row in EXPECTED["rate_integrals"]], "rate_integral")


def test_forwards(fx):
    found = fx.ask("forwards", expiries=[row["days"] / 365 for row in EXPECTED["forwards"]])
    close(found["forwards"], [row["G0"] for row in EXPECTED["forwards"]], "forward")


def test_strikes_and_smiles(fx):
    assert fx.answer["arbitrage"] == {"free": True, "violations": []}
    close(fx.quotes()["strikes"], np.ravel(EXPECTED["strike_matrix"]), "strike")
    for strikes, vols, smile in zip(
        EXPECTED["strike_matrix"], EXPECTED["inputs"]["vols"], EXPECTED["smiles"], strict=True
    ):
        solved = fx.ask("strikes", expiry=smile["days"] / 365, deltas=[-0.1, -0.25, 0.5, 0.25, 0.1])
        close(solved["strikes"], strikes, "strike")
        close(solved["vols"], vols, "vol")
        close(fx.ask("vols", expiry=smile["days"] / 365, strikes=smile["strikes"])["vols"], smile["vols"], "vol")


@pytest.mark.parametrize("expected", EXPECTED["slices"], ids=lambda each: each["days"])
def test_slices(fx, expected):
    time, strikes = expected["days"] / 365, expected["strikes"]
    close(fx.ask("vols", expiry=time, strikes=strikes)["vols"], expected["vol"], "vol")
    for right in ("call", "put"):
        close(
            fx.prices([vanilla(each, time, right) for each in strikes], "forward_price"),
            expected[right],
            right,
        )
    for method in ("analytic", "quadrature"):
        found = fx.prices([digital(each, time) for each in strikes], "forward_price", method={"type": method})
        close(found, expected["digital_call"], "digital_call")
    density = fx.ask("density", expiry=time, strikes=strikes)
    close(density["pdf"], expected["pdf"], "pdf")
    close(density["cdf"], expected["cdf"], "cdf")
    close([density["mass"], density["mean"]], [1, expected["G0"]], "payoff")
    found = fx.prices([european(text, time) for text in PAYOFFS.values()], "forward_price")
    close(found, [expected["payoffs"][name] for name in PAYOFFS], "payoff")


def test_a_dense_scan_reports_the_negative_density_that_the_quotes_hide(api):
    example, request = EXPECTED["negative_density_example"], sample("fx-delta-grid")
    request["quotes"] |= {"expiries": ["1Y"], "vols": [example["vols"]]}
    snapshot = api.snapshot(request)
    assert not snapshot.answer["arbitrage"]["free"]
    assert any(
        each["kind"] == "butterfly" and abs(each["strike"] - example["strike"]) < 0.1
        for each in snapshot.answer["arbitrage"]["violations"]
    )
    density = snapshot.ask("density", expiry="1Y", strikes=[example["strike"]])
    close(density["pdf"], [example["pdf"]], "pdf")
    assert density["warnings"][0]["code"] == "negative_density"


@pytest.mark.parametrize(("growth", "vol", "sound"), [(0.9, 0.15, True), (1.1, 0.135, False)])
def test_calendar_arbitrage_is_judged_at_fixed_moneyness(api, growth, vol, sound):
    quotes = {
        "type": "delta_grid",
        "expiries": [1, 2],
        "deltas": ["atm"],
        "vols": [[0.2], [vol]],
        "convention": {"delta": "forward", "atm": "forward"},
    }
    request = market(1.5, math.log(growth), quotes=quotes)
    if sound:
        assert api.snapshot(request).answer["arbitrage"]["free"]
    else:
        assert api.refused("/v1/snapshots", request)["code"] == "arbitrage"
        reported = api.snapshot(request | {"surface": {"on_arbitrage": "report"}}).answer["arbitrage"]
        assert reported["violations"][0]["kind"] == "calendar"


def test_time_zero_and_strike_zero(fx):
    assert fx.prices(
        [vanilla(1.4, 0), vanilla(1.4, 0, "put"), digital(1.4, 0), european("S^2", 0)], "forward_price"
    ) == pytest.approx([0.1123, 0, 1, 1.5123**2])
    forward = fx.ask("forwards", expiries=[1])["forwards"][0]
    book = [vanilla(0, 1), vanilla(0, 1, "put"), digital(0, 1), digital(0, 1, pays="asset")]
    assert fx.prices(book, "forward_price", greeks=True) == pytest.approx([forward, 0, 1, forward], abs=1e-15)
    assert all(0.19 < vol < 0.24 for vol in fx.ask("vols", expiry=0, strikes=[0, 1.5])["vols"])


def test_reach_in_time(api, fx):
    assert fx.refused("vols", expiry=731 / 365, strikes=[1.5])["code"] == "out_of_range"
    assert fx.ask("forwards", expiries=[758 / 365])["forwards"]
    assert fx.refused("forwards", expiries=[1, 761 / 365])["errors"][0]["loc"] == ["expiries", 1]
    further = api.snapshot(sample("fx-delta-grid") | {"surface": {"extrapolate": True}})
    last, later = (further.ask("vols", expiry=time, strikes=[1], strike_type="forward_moneyness") for time in (2, 5))
    assert (later["vols"], later["extrapolated"], last["extrapolated"]) == (last["vols"], [True], [False])


def test_far_tails_are_a_distribution(fx):
    for expiry in ("ON", "1W", 1, 2):
        density = fx.ask("density", expiry=expiry, strikes=(1.5 * np.geomspace(0.0002, 30, 3000)).tolist())
        assert min(density["pdf"]) >= 0
        assert 0 <= min(density["cdf"]) <= max(density["cdf"]) <= 1
        assert np.all(np.diff(density["cdf"]) >= 0)


def test_default_grids_are_fit_to_plot(fx):
    density = fx.ask("density", expiry="6M")
    assert np.trapezoid(density["pdf"], density["strikes"]) == pytest.approx(1, abs=1e-4)
    vols, variances = fx.ask("grid"), fx.ask("grid", quantity="total_variance")
    assert_allclose(np.square(vols["values"]).T * vols["times"], np.transpose(variances["values"]))
    assert vols["values"][-1] == fx.ask("vols", expiry=2, strikes=vols["strikes"])["vols"]
