"""Vegas by broker quote, against bumping each quote and posting the snapshot again."""

import copy
import math

import numpy as np
import pytest
from pytest import approx

from tests.support import HESTON, barrier, market, sample, shared_snapshot, touch, vanilla

METHODS = ["spline", "svi", "arbitrage_free"]
BUMP = 2e-5
BOOK = [vanilla(1.15, 0.4), barrier("up_and_out", 1.22, 1.1, 0.4), touch("one_touch", 0.4, lower=1.02)]
QUOTES = {
    "type": "fx_broker",
    "expiries": ["3M", "6M", "1Y"],
    "atm": [0.09, 0.1, 0.105],
    "wings": [
        {"delta": 0.25, "risk_reversals": [-0.012, -0.016, -0.018], "strangles": [0.003, 0.0035, 0.004]},
        {"delta": 0.1, "risk_reversals": [-0.022, -0.03, -0.034], "strangles": [0.0098, 0.0118, 0.0135]},
    ],
    "strangle_type": "market",
    "convention": {"delta": "spot_pa"},
}
GRID = {
    "type": "delta_grid",
    "expiries": [0.5, "2026-06-02"],
    "deltas": [-0.1, -0.25, 0.5, 0.25, 0.1],
    "vols": [[0.127, 0.1115, 0.1, 0.0955, 0.097], [0.111, 0.099, 0.09, 0.087, 0.089]],
    "convention": {"delta": "forward"},
}


def fx(quotes, method="spline"):
    return sample("fx-broker") | {"quotes": quotes, "surface": {"method": method}}


def bumped(request, label, size):
    request = copy.deepcopy(request)
    quotes, (expiry, name) = request["quotes"], label.split()
    row = [str(each) for each in quotes["expiries"]].index(expiry)
    delta = None if name == "atm" else int(name[2:]) / 100
    if quotes["type"] == "delta_grid":
        for column, each in enumerate(quotes["deltas"]):
            if delta in (None, abs(each)):
                quotes["vols"][row][column] += size * (math.copysign(0.5, each) if name[:2] == "rr" else 1)
    elif name == "atm":
        quotes["atm"][row] += size
    else:
        (wing,) = (each for each in quotes["wings"] if each["delta"] == delta)
        wing["risk_reversals" if name[:2] == "rr" else "strangles"][row] += size
    return request


def assert_as_reposted(api, request, book):
    """Within 1%, or a thousandth of the contract's largest."""
    answer = api.snapshot(request).ask("vegas", instruments=book, by="broker")
    moves = [
        np.subtract(*(api.snapshot(bumped(request, label, size)).prices(book) for size in (BUMP, -BUMP))) / (2 * BUMP)
        for label in answer["labels"]
    ]
    for result, expected in zip(answer["results"], np.transpose(moves), strict=True):
        assert result["vegas"] == approx(expected, rel=0.01, abs=1e-3 * np.abs(expected).max())
    assert answer["warnings"] == []
    return answer


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("strangle_type", ["market", "smile"])
def test_broker_quotes(api, method, strangle_type):
    answer = assert_as_reposted(api, fx(QUOTES | {"strangle_type": strangle_type}, method), BOOK)
    assert answer["labels"][4:10] == ["3M bf10", "6M atm", "6M rr25", "6M bf25", "6M rr10", "6M bf10"]


@pytest.mark.parametrize("method", METHODS)
def test_a_delta_grid_whose_expiries_are_out_of_order(api, method):
    answer = assert_as_reposted(api, fx(GRID, method), BOOK)
    assert answer["labels"][::5] == ["2026-06-02 atm", "0.5 atm"]


@pytest.mark.parametrize("method", ["spline", "arbitrage_free"])
def test_a_level_smile_still_has_vega_in_its_wings(api, method):
    wings = [{"delta": 0.25, "risk_reversals": [0] * 3, "strangles": [0] * 3}]
    assert_as_reposted(api, fx(QUOTES | {"wings": wings}, method), BOOK)


@pytest.mark.parametrize("method", METHODS)
def test_at_the_money_alone(api, method):
    assert assert_as_reposted(api, fx(QUOTES | {"wings": []}, method), BOOK)["labels"] == ["3M atm", "6M atm", "1Y atm"]


def test_eurjpy(api):
    book = [vanilla(85, 0.4, "put"), barrier("up_and_out", 103, 90, 0.4), touch("one_touch", 0.4, lower=80)]
    assert_as_reposted(api, shared_snapshot("eurjpy-broker"), book)


def test_svi_says_when_it_cannot_follow_a_bump(api):
    wings = [{"delta": 0.25, "risk_reversals": [0] * 3, "strangles": [0] * 3}]
    answer = api.snapshot(fx(QUOTES | {"wings": wings}, "svi")).ask("vegas", instruments=BOOK[:1], by="broker")
    assert [each["code"] for each in answer["warnings"]] == ["quotes_missed"]


@pytest.mark.parametrize("method", METHODS)
def test_black_takes_the_move_of_the_surface(api, method):
    """At the strike's own vol, Black and the surface are one."""
    snapshot = api.snapshot(fx(QUOTES, method))
    black = {"type": "black", "sigma": snapshot.prices(BOOK[:1], "vol")[0]}
    on_surface, under_black = (
        snapshot.ask("vegas", instruments=BOOK[:1], by="broker", model=model)["vegas"] for model in (None, black)
    )
    assert under_black == approx(on_surface, rel=1e-4, abs=1e-8)


def test_a_model_is_refitted_as_a_job(api):
    heston = HESTON | {"v0": 0.008, "theta": 0.014, "vol_of_vol": 0.3, "rho": -0.35}
    start = {name: value for name, value in heston.items() if name != "type"}
    request, option = fx(GRID | {"expiries": [0.25, 0.5, 1], "vols": [[0.1] * 5] * 3}), [vanilla(1.03, 0.7, "put")]
    for _ in range(6):  # until the grid is the model's own
        snapshot = api.snapshot(request)
        quotes = snapshot.quotes()
        nodes = [vanilla(strike, time) for strike, time in zip(quotes["strikes"], quotes["times"], strict=True)]
        request["quotes"]["vols"] = np.reshape(snapshot.prices(nodes, "vol", model=heston), (3, 5)).tolist()

    def refitted(label, size):
        moved = api.snapshot(bumped(request, label, size))
        return moved.prices(option, model=moved.calibrate("heston", search="local", initial=start)["model"])[0]

    answer = api.job("vegas", snapshot=api.snapshot(request).id, instruments=option, by="broker", model=heston)
    for label in ("0.5 atm", "1 rr25"):
        expected = (refitted(label, 2e-4) - refitted(label, -2e-4)) / 4e-4
        assert answer["vegas"][answer["labels"].index(label)] == approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (market(1.1, vol=0.1), "fx_broker or delta_grid"),
        (market(1.1, quotes={"type": "strike_grid", "expiries": [1], "strikes": [1], "vols": [[0.1]]}), "fx_broker"),
        (fx(GRID | {"deltas": [-0.1, -0.25, 0.5, 0.25, 0.15]}), "a put and a call"),
        (fx(GRID | {"deltas": [-0.25, 0.25], "vols": [[0.1, 0.1]] * 2}), "one centre"),
        (fx(GRID | {"vols": [GRID["vols"][0], [0.2] * 5]}, "arbitrage_free"), "smooths"),
    ],
)
def test_other_quotes_are_refused(api, request_, words):
    problem = api.snapshot(request_).refused("vegas", instruments=BOOK[:1], by="broker")
    assert (problem["code"], problem["errors"][0]["loc"]) == ("unsupported", ["by"])
    assert words in problem["detail"]


def test_vega_holds_strikes_and_the_atm_vegas_move_a_delta_grid_as_posting_it_again_does(api):
    request, knock_out = sample("fx-delta-grid"), barrier("up_and_out", 1.9, 1.5, "1Y")
    snapshot, listed = api.snapshot(request), api.snapshot(request).quotes()

    def reposted(quotes_with):
        up, down = (
            api.snapshot(request | {"quotes": quotes_with(bump)}).prices([knock_out])[0] for bump in (1e-4, -1e-4)
        )
        return (up - down) / 2e-4

    by_delta = reposted(lambda bump: request["quotes"] | {"vols": np.add(request["quotes"]["vols"], bump).tolist()})
    chain = {"type": "chain", "expiries": listed["times"], "strikes": listed["strikes"]}
    request["surface"] = {"method": "spline"}
    by_strike = reposted(lambda bump: chain | {"vols": np.add(listed["vols"], bump).tolist()})
    buckets = snapshot.ask("vegas", by="broker", instruments=[knock_out])
    at_the_money = [vega for label, vega in zip(buckets["labels"], buckets["vegas"], strict=True) if "atm" in label]
    assert sum(at_the_money) == approx(by_delta, rel=1e-3)
    assert snapshot.prices([knock_out], "greeks", greeks=True)[0]["vega"] == approx(by_strike, rel=1e-3)
    assert by_strike != approx(by_delta, rel=0.01)
