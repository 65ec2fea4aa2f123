"""Barriers and touches by the vanna-volga method."""

import pytest
from pytest import approx

from tests.boards import sloping, with_dividends
from tests.marked import cases, instrument, with_pivots
from tests.moving import moment
from tests.support import HESTON, barrier, digital, market, touch, vanilla

METHOD = {"type": "vanna_volga"}


@pytest.mark.parametrize("case", cases("vanna_volga_barrier"), ids=lambda case: case["id"])
def test_reference(api, case):
    inputs = case["inputs"]
    (result,) = api.snapshot(with_pivots(inputs)).results([instrument(inputs["contract"])], method=METHOD)
    assert (result["price"], result["method"]) == (approx(case["value"], abs=case["tolerance"]), "vanna_volga")


def test_without_a_smile_it_is_black(api):
    snapshot = api.snapshot(with_dividends().request() | {"quotes": {"type": "flat", "vol": 0.2}, "surface": {}})
    book = [
        barrier("down_and_in", 90, 100, 0.5, rebate=1),
        barrier("up_and_out", 120, 100, 0.5, monitoring=12, rebate=2),
        touch("one_touch", 0.5, upper=110, pays="asset", window=[0.1, 0.3]),
    ]
    assert snapshot.prices(book, method=METHOD) == approx(snapshot.prices(book), rel=1e-4)


@pytest.mark.parametrize("board", [sloping(True), sloping(), with_dividends()], ids=["flat", "sloping", "dividends"])
def test_a_far_barrier_leaves_a_pivot_at_its_price_on_the_surface(api, board):
    strike = {"delta": -0.25, "convention": {"delta": "spot"}}
    book = [barrier("up_and_out", 1000, strike, moment(0.5), "put"), vanilla(strike, moment(0.5), "put")]
    knock_out, plain = api.snapshot(board.request()).prices(book, method=METHOD)
    assert knock_out == approx(plain, rel=1e-5)


def test_parities(api):
    snapshot, expiry = api.snapshot(sloping(True).request()), moment(0.5)
    book = [barrier(kind, 85, 100, expiry, "put") for kind in ("down_and_in", "down_and_out")]
    book += [touch(kind, expiry, upper=120) for kind in ("one_touch", "no_touch")]
    knock_in, knock_out, one_touch, no_touch = snapshot.prices(book, method=METHOD)
    assert [knock_in + knock_out, one_touch + no_touch] == approx(
        snapshot.prices([vanilla(100, expiry, "put"), digital(0, expiry)])
    )


def test_a_price_past_its_bounds_is_held_to_them(api):
    steep = {
        "type": "strike_grid",
        "expiries": [1],
        "strikes": [75, 88, 100, 109, 120],
        "vols": [[0.3, 0.22, 0.16, 0.125, 0.115]],
    }
    snapshot = api.snapshot(market(quotes=steep, surface={"method": "spline", "on_arbitrage": "report"}))
    answer = snapshot.ask("prices", instruments=[touch("one_touch", 1, upper=130)], method=METHOD)
    (floor,) = snapshot.prices([digital(130, 1)])
    assert answer["results"][0]["price"] == approx(floor) and floor > 0
    assert "vanna_volga_bounded" in [each["code"] for each in answer["warnings"]]
    assert "vanna_volga_bounded" not in str(
        snapshot.ask("prices", instruments=[touch("one_touch", 1, upper=108)], method=METHOD)
    )


def test_refusals(fx):
    book = [touch("one_touch", 1, upper=1.8)]
    assert "these can: pde" in fx.results(book, method=METHOD, model=HESTON)[0]["error"]["detail"]
    (result,) = fx.results(book, method=METHOD, greeks=True, smile_dynamic="sticky_local_vol")
    assert "no local vol" in result["error"]["detail"]


def test_a_window_takes_the_vol_and_the_smile_of_its_own_dates(api):
    wings = [{"delta": 0.25, "risk_reversals": [-0.02, 0.01], "strangles": [0.004, 0.002]}]
    quotes = {"type": "fx_broker", "expiries": [0.1, 1], "atm": [0.16, 0.1], "wings": wings, "strangle_type": "smile"}
    snapshot = api.snapshot(market(1.3, quotes=quotes | {"convention": {"delta": "spot"}}))
    touches = [touch("no_touch", 1, upper=1.36, window=[0, 0.1]), touch("no_touch", 0.1, upper=1.36)]
    in_a_window, alone = snapshot.prices(touches, method={"type": "vanna_volga"})
    assert in_a_window == approx(alone, abs=1e-4)
    late = [
        barrier("down_and_out", 1.2, 1.28, 1, window=[0.1, 1]),
        barrier("down_and_out", 0.2, 1.28, 1, window=[0.1, 0.5]),
    ]
    assert snapshot.prices(late, method={"type": "vanna_volga"}) == approx(snapshot.prices(late), rel=0.03)
