"""Black's formula on columns, over HTTP."""

import math

import QuantLib as ql
from pytest import approx

from app import limits

COLUMNS = {
    "forwards": 100,
    "strikes": [60, 100, 130, 130],
    "times": [2, 0.01, 0.7, 0.7],
    "rights": ["put", "put", "call", "put"],
    "discount_factors": [0.9, 0.9995, 1.01, 0.97],
    "vols": [0.45, 0.2, 0.3, 0.3],
}


def test_greeks_match_quantlib(api):
    answer = api.ok("/v1/black/prices", COLUMNS | {"greeks": True})
    assert answer["prices"] == approx(api.ok("/v1/black/prices", COLUMNS)["prices"], rel=1e-15)
    for row, (strike, time, right, discount, vol) in enumerate(zip(*list(COLUMNS.values())[1:], strict=True)):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
        peer = ql.BlackCalculator(payoff, 100, vol * math.sqrt(time), discount)
        expected = {
            "delta": peer.deltaForward(),
            "gamma": peer.gammaForward(),
            "vega": peer.vega(time),
            "theta": peer.theta(100, time),
            "rho": peer.rho(time) + peer.dividendRho(time),  # the forward is held when both rates rise
        }
        assert {name: answer["greeks"][name][row] for name in expected} == approx(expected, rel=1e-11)


def test_with_no_time_vol_or_strike_an_option_is_its_payoff(api):
    edges = {"strikes": [90, 90, 0, 110], "times": [0, 1, 1, 0], "vols": [0.2, 0, 0.2, 0.2]}
    answer = api.ok("/v1/black/prices", edges | {"forwards": 100, "rights": "call", "greeks": True})
    assert (answer["prices"], answer["greeks"]["delta"]) == ([10, 10, 100, 0], [1, 1, 1, 0])
    assert all(answer["greeks"][name] == [0] * 4 for name in ("gamma", "vega", "vanna", "volga", "theta"))


def test_a_greek_that_overflows_fails_its_row(api):
    answer = api.ok("/v1/black/prices", COLUMNS | {"times": [1e-320, 1, 1, 1], "strikes": 200, "greeks": True})
    assert [(each["index"], each["code"]) for each in answer["errors"]] == [(0, "out_of_range")]
    for column in [answer["prices"], *answer["greeks"].values()]:
        assert [value is None for value in column] == [True, False, False, False]


def test_only_the_first_errors_are_explained(api):
    prices = [12, 5, 200] * limits.ROW_ERRORS
    terms = {"forwards": 100, "strikes": 90, "times": 1, "rights": "call"}
    answer = api.ok("/v1/black/implied-vols", terms | {"prices": prices})
    assert len(answer["errors"]) == limits.ROW_ERRORS
    assert [(each["index"], each["code"]) for each in answer["errors"][:2]] == [
        (1, "below_intrinsic"),
        (2, "above_ceiling"),
    ]
    assert answer["error_count"] == answer["vols"].count(None) == 2 * limits.ROW_ERRORS
