"""American options on columns, without a snapshot."""

import numpy as np
import pytest
from pytest import approx

from tests import quantlib
from tests.equity import cases, option_of, snapshot_of
from tests.support import market, vanilla

PRICES, VOLS = "/v1/american/prices", "/v1/american/implied-vols"


def columns_of(inputs):
    names = {
        "spots": "spot",
        "strikes": "strike",
        "times": "expiry",
        "rights": "right",
        "rates": "rate",
        "yields": "yield",
    }
    return {column: inputs[name] for column, name in names.items()}


def sample(count, lowest_rate):
    """From a day to ten years, and from 3% to 150% vol."""
    random = np.random.default_rng(5)
    days, vols = np.exp(random.uniform(0, 8.2, count)).round(), np.exp(random.uniform(-3.5, 0.4, count))
    strikes = 100 * np.exp(random.uniform(-2, 2, count) * np.minimum(vols * np.sqrt(days / 365), 0.7))
    rates, yields = random.uniform(lowest_rate, 0.1, (2, count)).tolist()
    terms = {
        "spots": 100,
        "strikes": strikes.tolist(),
        "times": (days / 365).tolist(),
        "rates": rates,
        "yields": yields,
    }
    return terms | {"rights": random.choice(["call", "put"], count).tolist()}, vols


@cases("american", "american_two_boundaries")
def test_reference_prices(api, case):
    inputs, expected = case["inputs"], approx([case["value"]], abs=case["tolerance"])
    assert api.ok(PRICES, columns_of(inputs) | {"vols": inputs["vol"]})["prices"] == expected
    assert api.snapshot(snapshot_of(inputs)).prices([option_of(inputs)]) == expected
    vols = api.ok(VOLS, columns_of(inputs) | {"prices": case["value"]})["vols"]
    assert vols == approx([inputs["vol"]], abs=1e-4)


@cases("american_vol")
def test_reference_vols(api, case):
    if "dividends" not in case["inputs"]:
        vols = api.ok(VOLS, columns_of(case["inputs"]) | {"prices": case["inputs"]["price"]})["vols"]
        assert vols == approx([case["value"]], abs=case["tolerance"])


def test_each_accuracy_keeps_its_stated_error(api):
    terms, vols = sample(60, 0.0)
    rows = zip(*map(terms.get, ("rates", "yields", "rights", "strikes", "times")), vols.tolist(), strict=True)
    exact = [quantlib.american_price((r, q, vol), right, k, round(365 * time)) for r, q, right, k, time, vol in rows]
    for accuracy, error in (("fast", 5e-5), ("accurate", 1e-6), ("high", 1e-7)):
        prices = api.ok(PRICES, terms | {"vols": vols.tolist(), "accuracy": accuracy})["prices"]
        assert np.max(np.abs(np.subtract(prices, exact)) / np.maximum(terms["strikes"], 100)) < error, accuracy


def test_a_price_gives_back_its_vol(api):
    terms, vols = sample(400, -0.04)
    answer = api.ok(PRICES, terms | {"vols": vols.tolist(), "greeks": True})
    back = api.ok(VOLS, terms | {"prices": answer["prices"]})
    feels_vol = np.array(answer["greeks"]["vega"]) > 0.01
    assert feels_vol.sum() > 300
    assert np.array(back["vols"], float)[feels_vol] == approx(vols[feels_vol], abs=2e-5)
    assert {each["code"] for each in back["errors"]} == {"no_time_value"}


@pytest.mark.parametrize(
    ("rate", "asset_yield", "vol", "right"),
    [(0.06, 0.01, 0.3, "put"), (0.01, 0.08, 0.2, "call"), (-0.01, -0.04, 0.1, "put"), (0.1, 0.0, 0.004, "put")],
)
def test_greeks_are_those_of_the_mesh(api, rate, asset_yield, vol, right):
    """A local vol is priced on the mesh. The last case is too stiff for the integral equation, and goes there too."""
    strikes = (100 * np.exp(vol * np.linspace(-1.5, 2.5, 9))).tolist()
    book = [vanilla(strike, 1.5, right, exercise="american") for strike in strikes]
    theirs = api.snapshot(market(100, rate, asset_yield, vol)).results(book, greeks=True, model={"type": "local_vol"})
    terms = {"spots": 100, "strikes": strikes, "times": 1.5, "rights": right, "rates": rate, "yields": asset_yield}
    ours = api.ok(PRICES, terms | {"vols": vol, "greeks": True})
    assert ours["prices"] == approx([each["price"] for each in theirs], abs=3e-4)
    for name, column in ours["greeks"].items() if vol > 0.01 else ():
        expected = np.array([each["greeks"][name] for each in theirs])
        assert column == approx(expected, abs=0.01 * np.abs(expected).max()), name


def test_the_edges_have_answers(api):
    terms = {"spots": 100, "rates": 0.05, "yields": 0.02, "rights": ["put", "put", "call", "call", "put"]}
    terms |= {"strikes": [110, 0, 0, 90, 1e6], "times": [0, 1, 1, 1, 1]}
    answer = api.ok(PRICES, terms | {"vols": [0.2, 0.2, 0.2, 0, 0.2], "greeks": True})
    assert answer["prices"] == approx([10, 0, 100, 100 * np.exp(-0.02) - 90 * np.exp(-0.05), 1e6 - 100], abs=1e-9)
    assert answer["greeks"]["delta"] == approx([-1, 0, 1, np.exp(-0.02), -1], abs=1e-9)
    errors = api.ok(VOLS, terms | {"prices": [10, 0, 100, 11, 2e6]})["errors"]
    assert [each["code"] for each in errors] == ["no_time_value"] * 3 + ["below_intrinsic", "above_ceiling"]
    assert api.refused(PRICES, terms | {"vols": [0.2, 0.3]})["errors"][0]["loc"][-1] == "vols"


def test_price_columns_take_americans(api):
    snapshot = api.snapshot(market(100, 0.05, 0.01, 0.3))
    answer = snapshot.ask("price-columns", expiries=1, rights="put", strikes=[90, 120], exercises="american")
    assert answer["prices"] == approx(
        [quantlib.american_price((0.05, 0.01, 0.3), "put", k, 365) for k in (90, 120)], abs=1e-5
    )


@pytest.mark.parametrize("vol", [0.001, 0.01, 0.04])
def test_high_accuracy_holds_where_rates_are_large_beside_the_vol(api, vol):
    """Exercise comes long before expiry, so the perpetual put's formula gives the value."""
    power = min(np.roots([vol**2 / 2, 0.02 - 0.3 - vol**2 / 2, -0.02]))
    boundary = 100 * power / (power - 1)
    terms = {"spots": 80, "strikes": [100], "times": 20, "rights": "put", "rates": 0.02, "yields": 0.3, "vols": vol}
    answer = api.ok("/v1/american/prices", terms | {"accuracy": "high", "greeks": True})
    value = (100 - boundary) * (80 / boundary) ** power
    assert answer["prices"] == approx([value], abs=1e-5)
    assert answer["greeks"]["delta"] == approx([power * value / 80], abs=1e-6)


def test_a_row_that_goes_to_the_grid_meets_its_accuracy_or_warns(api):
    terms = {"spots": 100, "strikes": [100], "times": 8, "rights": "put", "rates": 0.05, "yields": 0.3, "vols": 0.03}
    answer = api.ok("/v1/american/prices", terms | {"accuracy": "high"})
    is_met = answer["prices"] == approx([quantlib.american_price((0.05, 0.3, 0.03), "put", 100, 2920)], abs=3e-5)
    assert is_met or "coarse_grid" in [each["code"] for each in answer["warnings"]]
