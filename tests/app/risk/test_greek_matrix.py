"""Every greek of every contract, by its default method, against moving the snapshot and posting it again.

A greek must agree within 1%, or within a floor that is a small share of its natural size (`greek_scales`). A short
move magnifies the noise in prices and a long one bends, so the reference is the range between two: those of 2% and of
6.5% of a deviation.
"""

import math

import numpy as np
import pytest
from pytest import approx

from tests.boards import BOARDS, sloping, with_dividends
from tests.marked import SLV
from tests.moving import Board, greek_scales, moment, reposted_greeks
from tests.support import BLACK, HESTON, barrier, digital, european, touch, vanilla

FLOOR = 0.003
FITTED_FLOOR = 0.02  # a fit is not a smooth function of its quotes, and joins its expiries in its own way
VG = {"type": "vg", "sigma": 0.22, "theta": -0.2, "nu": 0.1}


def slow_if_real(*names):
    return [name if name in ("sloping", "dividends") else pytest.param(name, marks=pytest.mark.slow) for name in names]


def europeans(board, time):
    """Instruments by name, each with the amount by which its value moves over a deviation."""
    deviation, expiry = board.deviation(time), moment(time)
    move, low = deviation * board.spot, board.level(time, -0.6)
    return {
        "call": (vanilla(board.level(time, 0.4), expiry), move),
        "cash digital": (digital(low, expiry, "put"), 1),
        "asset digital": (digital(board.level(time, 0.6), expiry, pays="asset"), board.spot),
        "call spread": (european(f"min(max(S - {low}, 0), {move})", expiry), move),
    }


def exotics(board, time):
    expiry, move = moment(time), board.deviation(time) * board.spot
    dates = [moment(time * count / 6) for count in range(1, 7)]

    def at(deviations):
        return board.level(time, deviations)

    note = {"type": "reverse_convertible", "strike": at(0), "barrier": at(-1), "coupon": 0.06}
    return {
        "american put": (vanilla(at(0.3), expiry, "put", exercise="american"), move),
        "american call": (vanilla(at(-0.6), expiry, exercise="american"), move),
        "bermudan": (vanilla(at(0.4), expiry, "put", exercise="bermudan", exercise_dates=dates), move),
        "knock-out": (barrier("down_and_out", at(-1.2), at(0.1), expiry, "put"), move),
        "knock-in": (barrier("up_and_in", at(0.9), at(0), expiry), move),
        "near, with a rebate": (barrier("down_and_out", at(-0.1), at(0), expiry, rebate=0.1 * move), move),
        "on dates": (barrier("up_and_out", at(1.2), at(-0.2), expiry, monitoring=dates), move),
        "counted": (barrier("down_and_out", at(-1), at(0.2), expiry, "put", monitoring=4.6 / time), move),
        "knocked in": (barrier("down_and_in", at(0.2), at(0.1), expiry, "put"), move),
        "knocked out": (barrier("down_and_out", at(0.2), at(0), expiry, rebate=move, rebate_at="expiry"), move),
        "one-touch": (touch("one_touch", expiry, lower=at(-0.8), pays_at="hit"), 1),
        "double no-touch": (touch("no_touch", expiry, lower=at(-1.1), upper=at(1)), 1),
        "reverse convertible": (note | {"expiry": expiry, "monitoring": "continuous"}, board.deviation(time)),
    }


def assert_agrees(api, board, book, floor=FLOOR, names=None, dynamics=None, **request):
    time = board.expiry
    instruments, sizes = zip(*book.values(), strict=True)
    expected, wider = (
        reposted_greeks(api, board, time, lambda moved: moved.prices(instruments, **request), share)
        for share in (0.02, 0.065)
    )
    scales, snapshot, found = greek_scales(board, time, sizes), api.snapshot(board.request()), []
    for dynamic in dynamics or expected:
        results = snapshot.results(instruments, greeks=True, smile_dynamic=dynamic, **request)
        assert {result["smile_dynamic"] for result in results} == {dynamic}
        for greek in names or expected[dynamic]:
            for row, (name, result) in enumerate(zip(book, results, strict=True)):
                ours, values = result["greeks"][greek], [each[dynamic][greek][row] for each in (expected, wider)]
                if ours != approx(np.clip(ours, *sorted(values)), rel=0.01, abs=floor * scales[greek][row]):
                    found.append(f"{name}, {dynamic}: {greek} is {ours:.6g}, not {values}")
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", slow_if_real(*BOARDS))
def test_on_the_surface(api, name):
    board = BOARDS[name](api)
    assert_agrees(api, board, europeans(board, board.expiry) | exotics(board, board.expiry))


@pytest.mark.parametrize("name", slow_if_real("sloping", "dax"))
def test_first_derivatives_on_a_fitted_surface(api, name):
    board, names = BOARDS[name](api).fitted(), ("delta", "smile_delta", "vega", "theta", "rho", "rho_foreign")
    book = europeans(board, board.expiry) | exotics(board, board.expiry)
    assert_agrees(api, board, book, FITTED_FLOOR, names)


@pytest.mark.parametrize("name", slow_if_real("sloping", "dividends", "spy"))
def test_under_local_vol(api, name):
    board = BOARDS[name](api)
    americans = {name: each for name, each in exotics(board, board.expiry).items() if each[0]["type"] == "vanilla"}
    assert_agrees(api, board, europeans(board, board.expiry) | americans, model={"type": "local_vol"})


def test_by_the_backward_equation_alone(api):
    board = sloping()
    assert_agrees(api, board, europeans(board, board.expiry), method={"type": "pde"})


@pytest.mark.slow
@pytest.mark.parametrize("model", [BLACK, HESTON, VG], ids=lambda model: model["type"])
@pytest.mark.parametrize("board", [sloping(), sloping(True), with_dividends()], ids=["sloping", "flat", "dividends"])
def test_under_a_model_its_parameters_are_held(api, model, board):
    names = ("delta", "gamma", "theta", "rho", "rho_foreign")
    book = europeans(board, board.expiry) | (exotics(board, board.expiry) if model is BLACK else {})
    assert_agrees(api, board, book, names=names, dynamics=["sticky_moneyness"], model=model)


def some(book, *names):
    return {name: book[name] for name in names}


@pytest.mark.parametrize(
    ("name", "contracts"),
    [
        ("sloping", ("knock-out", "one-touch")),
        pytest.param("sloping", ("american put", "bermudan", "knock-in", "counted"), marks=pytest.mark.slow),
        pytest.param("dividends", ("american call", "near, with a rebate", "double no-touch"), marks=pytest.mark.slow),
    ],
)
def test_on_the_mesh_under_heston(api, name, contracts):
    board, names = BOARDS[name](api), ("delta", "gamma", "theta", "rho", "rho_foreign")
    book = some(exotics(board, board.expiry), *contracts)
    assert_agrees(api, board, book, names=names, dynamics=["sticky_moneyness"], model=HESTON)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "contracts"),
    [
        ("sloping", ("call", "cash digital", "american put", "knock-in", "one-touch", "double no-touch")),
        ("dividends", ("asset digital", "near, with a rebate")),
        ("eurjpy", ("knock-out", "one-touch")),
    ],
)
def test_under_stochastic_local_vol(api, name, contracts):
    board = BOARDS[name](api)
    book = europeans(board, board.expiry) | exotics(board, board.expiry)
    assert_agrees(api, board, some(book, *contracts), model=SLV)


@pytest.mark.slow
def test_first_derivatives_on_dates_under_stochastic_local_vol(api):
    """Each snapshot has its own mesh, which moves this price by 1e-5 of itself: too much for a reposted volga."""
    board, names = sloping(), ("delta", "smile_delta", "vega", "theta", "rho", "rho_foreign")
    book = some(exotics(board, board.expiry), "on dates")
    assert_agrees(api, board, book, names=names, dynamics=["sticky_strike"], model=SLV)


@pytest.mark.parametrize(
    "board", [sloping(True), pytest.param(with_dividends(), marks=pytest.mark.slow)], ids=["flat", "dividends"]
)
def test_by_vanna_volga(api, board):
    book = some(exotics(board, board.expiry), "knock-in", "knocked in", "one-touch")
    assert_agrees(api, board, book, method={"type": "vanna_volga"})


@pytest.mark.parametrize("tree", ["crr", "barle_cakici"])
def test_a_tree_has_the_same_theta(api, tree):
    board = sloping()
    snapshot, call = api.snapshot(board.request()), [europeans(board, board.expiry)["call"][0]]
    (exact,), (on_tree,) = (
        snapshot.prices(call, "greeks", greeks=True, method=method) for method in (None, {"type": "tree", "tree": tree})
    )
    assert on_tree["theta"] == approx(exact["theta"], rel=0.01)


@pytest.mark.parametrize("dynamic", ["sticky_strike", "sticky_moneyness", "sticky_local_vol"])
@pytest.mark.parametrize("name", ["sloping", "dividends", "eurjpy"])
def test_knock_in_plus_knock_out_is_the_vanilla(api, name, dynamic):
    board = BOARDS[name](api)
    time, strike, level = board.expiry, board.level(board.expiry, 0.1), board.level(board.expiry, -0.7)
    book = [barrier(kind, level, strike, moment(time), "put") for kind in ("down_and_in", "down_and_out")]
    answer = api.snapshot(board.request()).ask(
        "prices", instruments=[*book, vanilla(strike, moment(time), "put")], greeks=True, smile_dynamic=dynamic
    )
    knock_in, knock_out, whole = (each["greeks"] for each in answer["results"])
    scales = greek_scales(board, time, board.deviation(time) * board.spot)
    for greek, value in whole.items():
        assert knock_in[greek] + knock_out[greek] == approx(value, abs=2e-4 * scales.get(greek, 1)), greek
    assert "mixed_dynamics" not in [each["code"] for each in answer["warnings"]]


def displaced(api, spot):
    """The market of one local vol, 0.16 (S + 60)/S, at any spot. The forward is the spot, so it has a closed form."""
    times, rates = (0.05, 0.1, 0.2, 0.35, 0.5), (0.05,) * 5
    quotes = []
    for time in times:
        strikes = (100 * np.exp(0.26 * math.sqrt(time) * np.linspace(-5, 5, 21))).tolist()
        rights = ["put" if strike < spot else "call" for strike in strikes]
        terms = {"times": time, "rights": rights}
        shifted = {"forwards": spot + 60, "strikes": [strike + 60 for strike in strikes], "vols": 0.16}
        prices = api.ok("/v1/black/prices", terms | shifted)["prices"]
        vols = api.ok("/v1/black/implied-vols", terms | {"forwards": spot, "strikes": strikes, "prices": prices})
        quotes += [(time, strike, vol) for strike, vol in zip(strikes, vols["vols"], strict=True)]
    return Board(spot, times, rates, rates, tuple(quotes), expiry=0.5)


@pytest.mark.parametrize("model", [None, pytest.param(SLV, marks=pytest.mark.slow)], ids=["surface", "slv"])
def test_sticky_local_vol_is_the_market_of_the_same_local_vol_at_another_spot(api, model):
    board, step = displaced(api, 100.0), 0.4
    book = europeans(board, 0.5) | exotics(board, 0.5)
    instruments, sizes = zip(*(some(book, "call", "knock-in", "one-touch") if model else book).values(), strict=True)
    low, middle, high = (
        np.array(api.snapshot(displaced(api, 100 + side * step).request()).prices(instruments, model=model))
        for side in (-1, 0, 1)
    )
    less, same, more = (
        api.snapshot(board.request(vol=shift)).prices(
            instruments, "greeks", greeks=True, smile_dynamic="sticky_local_vol", model=model
        )
        for shift in (-0.004, 0, 0.004)
    )
    vannas = [(up["delta"] - down["delta"]) / 0.008 for up, down in zip(more, less, strict=True)]
    expected = {"delta": (high - low) / (2 * step), "gamma": (high - 2 * middle + low) / step**2, "vanna": vannas}
    for greek, values in expected.items():
        for row, (value, scale) in enumerate(zip(values, greek_scales(board, 0.5, sizes)[greek], strict=True)):
            assert same[row][greek] == approx(value, rel=0.01, abs=FLOOR * scale), (greek, instruments[row])


def test_rows_that_hold_different_things_fixed_say_so(api):
    board = sloping()
    snapshot, book = api.snapshot(board.request()), exotics(board, board.expiry)
    rows = [book[name][0] for name in ("american put", "knocked in", "knock-out")]
    answer = snapshot.ask("prices", instruments=rows, greeks=True)
    assert [each["smile_dynamic"] for each in answer["results"]] == ["sticky_strike"] * 2 + ["sticky_local_vol"]
    assert "mixed_dynamics" in [each["code"] for each in answer["warnings"]]
    assert "mixed_dynamics" not in str(snapshot.ask("prices", instruments=rows[:2], greeks=True)["warnings"])


@pytest.mark.parametrize("fields", [{"model": HESTON, "greeks": True}, {"greeks": False}])
def test_a_dynamic_that_can_have_no_effect_is_refused(fx, fields):
    problem = fx.refused("prices", instruments=[vanilla(1.5, 1)], smile_dynamic="sticky_strike", **fields)
    assert problem["errors"][0]["loc"][-1] == "smile_dynamic"


def test_rho_moves_the_forward_over_delivery_time(api):
    """From Thursday to a Thursday, the spot date is four days off and so is delivery; from Monday, two and four."""

    def market(rate):
        vols = [[0.13, 0.105, 0.1, 0.11], [0.125, 0.108, 0.104, 0.112]]
        return {
            "underlying": "EURUSD",
            "as_of": "2026-03-02",
            "spot": 1.1,
            "dates": {"calendar": "fx"},
            "discount_curve": {"type": "zero_rates", "times": [0.02, 1], "rates": [rate + 0.01, rate]},
            "asset_yield_curve": {"type": "flat", "rate": 0.02},
            "quotes": {"type": "strike_grid", "expiries": ["2026-03-12", "2026-04-01"], "vols": vols}
            | {"strikes": [1.04, 1.08, 1.11, 1.15]},
            "surface": {"method": "spline"},
        }

    book = [digital(1.09, "2026-04-01"), barrier("down_and_out", 1.05, 1.1, "2026-04-01", "put")]
    low, high = (np.array(api.snapshot(market(0.04 + side * 1e-3)).prices(book)) for side in (-1, 1))
    rhos = [each["rho"] for each in api.snapshot(market(0.04)).prices(book, "greeks", greeks=True)]
    assert rhos == approx((high - low) / 2e-3, rel=2e-3)
