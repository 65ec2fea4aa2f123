"""Options on futures: with the premium paid up front or margined, and on a curve of several futures."""

import numpy as np
import pytest
from pytest import approx

from tests.equity import cases, option_of, snapshot_of
from tests.support import barrier, market, vanilla

DATES = ["2026-02-18", "2026-03-18", "2026-06-17"]
FUTURES = [16.0, 18.5, 21.0]


def curve_of_futures(rate=0.0, as_of="2026-01-05", scale=1.0, **fields):
    """A steep contango, with sloping rates and a skew."""
    grid = {"type": "strike_grid", "expiries": DATES, "strikes": [10, 14, 18, 24, 36]}
    return {
        "underlying": "VIX",
        "as_of": as_of,
        "spot": 13.0 * scale,
        "asset_type": "future",
        "discount_curve": {"type": "zero_rates", "times": DATES, "rates": [rate + each for each in (0.06, 0.05, 0.04)]},
        "asset_yield_curve": {"type": "forwards", "times": DATES, "forwards": [scale * each for each in FUTURES]},
        "quotes": grid | {"vols": [[level + 0.04 * rung for rung in range(5)] for level in (0.7, 0.62, 0.55)]},
        "surface": {"method": "spline"},
    } | fields


@cases("futures")
def test_reference_prices(api, case):
    (price,) = api.snapshot(snapshot_of(case["inputs"])).prices([option_of(case["inputs"])])
    assert price == approx(case["value"], abs=case["tolerance"])


@pytest.mark.parametrize("margined", [False, True])
def test_rho_and_theta_hold_each_future(api, margined):
    book = [vanilla(20, DATES[2]), vanilla(26, DATES[2], "put", exercise="american"), vanilla(17, DATES[0])]
    book += [barrier("down_and_out", 11, 18, DATES[1]), vanilla(200, DATES[1], "put", exercise="american")]

    def prices(**moves):
        return np.array(api.snapshot(curve_of_futures(margined=margined, **moves)).prices(book))

    snapshot = api.snapshot(curve_of_futures(margined=margined))
    found = snapshot.prices(book, "greeks", greeks=True, smile_dynamic="sticky_strike")
    expected = {
        "delta": (prices(scale=1.002) - prices(scale=0.998)) / (0.004 * 13),
        "rho": (prices(rate=1e-3) - prices(rate=-1e-3)) / 2e-3,
        "theta": (prices(as_of="2026-01-06") - prices(as_of="2026-01-04")) * 365 / 2,
        "rho_foreign": np.zeros(len(book)),
    }
    for name, values in expected.items():
        assert [each[name] for each in found] == approx(values, rel=0.01, abs=1e-6), name
    assert snapshot.answer["warnings"] == []


def test_an_american_is_exercised_into_its_own_future(api):
    snapshot, put = api.snapshot(curve_of_futures()), vanilla(30, DATES[2], "put", exercise="american")
    (result,) = snapshot.results([put])
    alone = curve_of_futures(spot=21.0, asset_yield_curve=None, quotes={"type": "flat", "vol": result["vol"]})
    assert api.snapshot(alone).prices([put]) == approx([result["price"]], abs=1e-9)
    assert snapshot.prices([put], method={"type": "tree"}) == approx([result["price"]], rel=1e-3)


@pytest.mark.parametrize(("exercise", "rates"), [("european", False), ("american", True)])
def test_a_chain_implies_its_futures_and_their_contango_is_no_rate(api, exercise, rates):
    options = [(day, strike, right) for day in DATES for strike in range(12, 28) for right in ("call", "put")]
    prices = api.snapshot(curve_of_futures()).prices(
        [vanilla(k, day, right, exercise=exercise) for day, k, right in options]
    )
    quotes = dict(zip(("expiries", "strikes", "rights"), zip(*options, strict=True), strict=True))
    request = curve_of_futures(
        asset_yield_curve=None, surface={}, quotes=quotes | {"type": "chain", "prices": prices, "exercise": exercise}
    )
    answer = api.snapshot(request if rates else request | {"discount_curve": None}).answer
    assert (answer["forwards"], answer["warnings"]) == (approx(FUTURES, abs=1e-3), [])


@pytest.mark.parametrize(
    ("fields", "field"), [({"margined": True}, "margined"), ({"asset_type": "future"}, "asset_yield_curve")]
)
def test_refusals_name_the_field(api, fields, field):
    assert api.refused("/v1/snapshots", market(asset_yield=0.02, **fields))["errors"][0]["loc"][-1] == field
