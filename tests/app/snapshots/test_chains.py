import math

import numpy as np
import pytest
from pytest import approx

from engine.black.formula import forward_prices
from tests.quantlib import american_price
from tests.support import market, shared_snapshot, vanilla

TIMES, STRIKES = (0.1, 0.5, 1.0, 2.0), np.arange(70.0, 141.0, 2.5)
WITHIN_SPREAD = 5e-4  # half a spread of 0.01 over a typical vega of 20


def true_vol(strike, time):
    k = np.log(strike / 100)
    return 0.2 - 0.1 * k + 0.15 * k * k + 0.01 * time


def listed(rate=0.03, asset_yield=0.01, rights=("call", "put"), half=0.01, times=TIMES):
    time, strike, right = (
        np.array(each) for each in zip(*((t, k, r) for t in times for k in STRIKES for r in rights), strict=True)
    )
    forward = 100 * np.exp((rate - asset_yield) * time)
    price = np.exp(-rate * time) * forward_prices(
        forward, strike, true_vol(strike, time) * time**0.5, np.where(right == "call", 1, -1)
    )
    sides = (
        {"bids": np.maximum(price - half, 0).tolist(), "asks": (price + half).tolist()}
        if half
        else {"prices": price.tolist()}
    )
    return {"type": "chain", "expiries": time.tolist(), "strikes": strike.tolist(), "rights": right.tolist()} | sides


def bare(quotes, **fields):
    return {"underlying": "CHAIN", "as_of": "2026-01-05", "spot": 100, "quotes": quotes} | fields


def assert_vols(snapshot, tolerance, times=TIMES):
    for time in times:
        found = snapshot.ask("vols", expiry=time, strikes=[92, 100, 108])["vols"]
        assert found == approx(true_vol(np.array([92, 100, 108]), time), abs=tolerance)


@pytest.mark.parametrize(
    "given", [(), ("discount_curve",), ("asset_yield_curve",), ("discount_curve", "asset_yield_curve")]
)
@pytest.mark.parametrize("half", [0, 0.01])
def test_parity_implies_the_curves_that_are_left_out(api, given, half):
    curves = market(rate=0.03, asset_yield=0.01)
    snapshot = api.snapshot(bare(listed(half=half), **{name: curves[name] for name in given}))
    found = snapshot.ask("forwards", expiries=TIMES)
    assert found["forwards"] == approx(100 * np.exp(0.02 * np.array(TIMES)), rel=1e-9)
    assert found["discount_factors"] == approx(np.exp(-0.03 * np.array(TIMES)), rel=1e-8)
    assert (snapshot.answer["warnings"], snapshot.answer["fit"]["inside_spread"]) == ([], 1 if half else None)
    assert_vols(snapshot, WITHIN_SPREAD if half else 1e-4)


def test_curves_that_contradict_parity_draw_a_warning(api):
    warnings = api.snapshot(market(rate=0.03, quotes=listed())).answer["warnings"]
    assert warnings[0]["code"] == "curves_contradict_quotes"


def test_stale_quotes_do_not_move_the_forward_and_bad_rows_are_listed(api):
    quotes = listed()
    for row, bid, ask in ((0, 20.0, 20.1), (20, 9.0, 9.1), (81, 3.0, 2.0), (83, None, 5.0), (140, 30.0, 30.1)):
        quotes["bids"][row], quotes["asks"][row] = bid, ask
    quotes["expiries"][-1] = "2025-12-19"
    snapshot = api.snapshot(bare(quotes))
    assert snapshot.answer["forwards"] == approx(100 * np.exp(0.02 * np.array(TIMES)), rel=1e-7)
    dropped = snapshot.quotes()["dropped"]
    assert [
        word in dropped[row] for row, word in ((0, "intrinsic"), (81, "crossed"), (83, "no bid"), (-1, "expired"))
    ] == [True] * 4
    assert (len(dropped), sum(map(bool, dropped))) == (
        snapshot.answer["fit"]["quotes"],
        snapshot.answer["fit"]["dropped"],
    )


def test_calls_only_need_a_rate(api):
    quotes = listed(rights=["call"], half=0)
    assert api.refused("/v1/snapshots", bare(quotes))["errors"][0]["loc"] == ["discount_curve"]
    assert_vols(api.snapshot(market(rate=0.03, asset_yield=0.01, quotes=quotes)), 1e-4)


def test_swapped_rights_are_refused(api):
    quotes = listed()
    assert "swapped" in api.refused("/v1/snapshots", bare(quotes | {"rights": quotes["rights"][::-1]}))["detail"]


def test_premiums_in_coin(api):
    quotes = listed(0, -0.05)
    for side in ("bids", "asks"):
        quotes[side] = (quotes[side] / (100 * np.exp(0.05 * np.array(quotes["expiries"])))).tolist()
    snapshot = api.snapshot(bare(quotes | {"premium": "asset"}))
    assert snapshot.answer["forwards"] == approx(100 * np.exp(0.05 * np.array(TIMES)), rel=1e-9)
    assert_vols(snapshot, WITHIN_SPREAD)


def test_morning_and_afternoon_expiries_hours_away(api):
    moments = {"2026-01-16T09:30:00-05:00": 0.5, "2026-01-16T16:00:00-05:00": 7.0}
    rows = [(moment, 100 + step * hours**0.5 / 10) for moment, hours in moments.items() for step in range(-4, 5)]
    quotes = {
        "type": "chain",
        "expiries": [row[0] for row in rows],
        "strikes": [row[1] for row in rows],
        "vols": [0.3] * 9 + [0.2] * 9,
    }
    snapshot = api.snapshot(market(as_of="2026-01-16T09:00:00-05:00", quotes=quotes))
    assert snapshot.answer["times"] == approx([0.5 / 8760, 7 / 8760])
    assert snapshot.answer["fit"]["max_vol_error"] < 2e-4


@pytest.mark.parametrize(
    ("rate", "asset_yield", "rate_given"), [(0.05, 0.01, True), (0.05, 0.01, False), (0.01, 0.04, True)]
)
def test_early_exercise_is_taken_out(api, rate, asset_yield, rate_given):
    days = (73, 365, 730)
    quotes = listed(times=[each / 365 for each in days])
    for row, (time, strike, right) in enumerate(
        zip(quotes["expiries"], quotes["strikes"], quotes["rights"], strict=True)
    ):
        price = american_price((rate, asset_yield, float(true_vol(strike, time))), right, strike, round(365 * time))
        quotes["bids"][row], quotes["asks"][row] = max(price - 0.02, 0), price + 0.02
    curve = {"discount_curve": {"type": "flat", "rate": rate}} if rate_given else {}
    snapshot = api.snapshot(bare(quotes | {"exercise": "american"}, **curve))
    assert snapshot.answer["forwards"][-1] == approx(100 * math.exp(2 * (rate - asset_yield)), rel=5e-4)
    assert_vols(snapshot, 6e-4, [each / 365 for each in days])


def test_the_spx_2002_calls(api):
    request = shared_snapshot("spx-2002")
    snapshot, quotes = api.snapshot(request), request["quotes"]
    assert (snapshot.answer["fit"]["dropped"], snapshot.answer["arbitrage"]["free"]) == (0, True)
    found = snapshot.prices([vanilla(*row) for row in zip(quotes["strikes"], quotes["expiries"], strict=True)])
    assert np.std(np.subtract(found, quotes["prices"])) < 0.2  # a third of the best parametric model's error


@pytest.mark.parametrize(
    ("change", "loc"),
    [
        ({"asks": None}, "bids"),
        ({"rights": None}, "rights"),
        ({"strikes": [100]}, "strikes"),
        ({"prices": [1.0]}, "bids"),
    ],
)
def test_bad_chains_name_their_column(api, change, loc):
    assert api.refused("/v1/snapshots", bare(listed() | change))["errors"][0]["loc"] == ["quotes", loc]
