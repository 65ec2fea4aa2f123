import math

import pytest
import QuantLib as ql
from pytest import approx
from scipy.stats import norm

from tests.support import BLACK, HESTON, digital, european, market, shared_snapshot, vanilla

SPOT, RATE, YIELD, VOL = 100, 0.04, 0.015, 0.2


@pytest.fixture
def flat(api):
    return api.snapshot(market(SPOT, RATE, YIELD, VOL))


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("kind", ["vanilla", "cash", "asset"])
def test_prices_and_greeks_match_quantlib(flat, right, kind):
    side, time, strike = ql.Option.Call if right == "call" else ql.Option.Put, 0.8, 107
    payoff, instrument = {
        "vanilla": (ql.PlainVanillaPayoff(side, strike), vanilla(strike, time, right)),
        "cash": (ql.CashOrNothingPayoff(side, strike, 1), digital(strike, time, right)),
        "asset": (ql.AssetOrNothingPayoff(side, strike), digital(strike, time, right, pays="asset")),
    }[kind]
    peer = ql.BlackCalculator(payoff, SPOT * math.exp((RATE - YIELD) * time), VOL * time**0.5, math.exp(-RATE * time))
    expected = {
        "delta": peer.delta(SPOT),
        "gamma": peer.gamma(SPOT),
        "vega": peer.vega(time),
        "theta": peer.theta(SPOT, time),
        "rho": peer.rho(time),
        "rho_foreign": peer.dividendRho(time),
    }
    for options in ({}, {"model": BLACK, "method": {"type": "lewis"}}, {"method": {"type": "quadrature"}}):
        (found,) = flat.results([instrument | {"notional": -3}], greeks=True, **options)
        assert found["price"] == approx(-3 * peer.value(), rel=1e-12)
        assert {name: found["greeks"][name] / -3 for name in expected} == approx(expected, rel=2e-5)


def test_a_digital_is_the_limit_of_call_spreads(fx):
    low, high = fx.prices([vanilla(1.6 - 1e-5, 0.8), vanilla(1.6 + 1e-5, 0.8)])
    (found,) = fx.results([digital(1.6, 0.8)])
    assert found["price"] == approx((low - high) / 2e-5, abs=1e-9)
    assert found["black_price"] == approx(
        fx.prices([digital(1.6, 0.8)], model={"type": "black", "sigma": found["vol"]})[0]
    )
    assert found["skew_adjustment"] == approx(found["price"] - found["black_price"])


def test_the_published_digital(api):
    request = shared_snapshot("polimi-2008")
    (found,) = api.snapshot(request).results([digital(request["spot"], "2009-02-19", notional=500_000)])
    assert found["black_price"] == approx(225_274.34, abs=0.01)
    assert found["price"] == approx(300_921, rel=0.002)


def test_payoffs_with_closed_forms(api):
    def above(level):
        return norm.cdf(math.log(100 / level) / 0.2 - 0.1)

    cases = {
        "S^-3": 100**-3 * math.exp(6 * 0.04),
        "(S/100)^40": math.exp(780 * 0.04),
        "log(S/100)^2": 0.04 + 0.02**2,
        "abs(S - 130) < 0.001": above(129.999) - above(130.001),
        "S > 400": above(400),
        "exp(S) * (S < 0)": 0,
        "exp(-((S - 101)/0.001)^2)": 0.001 * math.pi**0.5 * norm.pdf(math.log(1.01) / 0.2 + 0.1) / 20.2,
    }
    assert api.snapshot(market(vol=0.2)).prices([european(text, 1) for text in cases]) == approx(
        list(cases.values()), rel=2e-8, abs=0
    )


@pytest.mark.parametrize(
    "payoff",
    [
        "exp(S)",
        "exp(S/1e4)",
        "exp(1/S)",
        "S^S",
        "1/(S - 100)",
        "1/(S - 1e6)^2",
        "1/abs(S - 90)",
        "log(S - 100)",
        "1/0",
        "S^1000",
    ],
)
def test_a_divergent_or_undefined_payoff_is_an_error_in_its_row(flat, payoff):
    bad, good = flat.results([european(payoff, 1), vanilla(100, 1)])
    assert "diverges" in bad["error"]["detail"] or "undefined" in bad["error"]["detail"]
    assert good["price"] > 0


def test_a_power_beyond_the_models_moments_diverges(flat):
    model = HESTON | {"kappa": 0.3, "vol_of_vol": 0.9, "rho": 0.5}
    assert "moments" in flat.results([european("S^2.5", 2)], model=model)[0]["error"]["detail"]


def test_a_syntax_error_names_the_character(flat):
    problem = flat.refused("prices", instruments=[european("max(S - 1, 0", 1)])
    assert problem["errors"] == [
        {"loc": ["instruments", 0, "payoff"], "detail": "at character 13: expected ')', found the end"}
    ]


def test_rows_fail_alone(fx):
    results = fx.results([vanilla(1.5, 3), vanilla(1.5, 1), vanilla({"delta": 1.5}, 1), vanilla(1.5, "2001-01-01")])
    assert [each.get("error", {}).get("code") for each in results] == [
        "out_of_range",
        None,
        "unreachable_delta",
        "out_of_range",
    ]


def test_heston_is_right_at_short_times_and_far_out(api):
    assert api.snapshot(market(rate=0.05)).prices([vanilla(100, 0.02), vanilla(100, 1)], model=HESTON) == approx(
        [1.17751562, 10.36186902], abs=5e-9
    )
    quiet = {"type": "heston", "v0": 0.007, "kappa": 0.8, "theta": 0.007, "vol_of_vol": 0.1, "rho": -0.2}
    assert 0 <= api.snapshot(market()).prices([vanilla(200, "1D")], model=quiet)[0] <= 1e-12


def test_heston_without_vol_of_vol_is_black(flat):
    book = [vanilla(120, 2), digital(80, 0.1, "put")]
    for kappa in (0, 2):
        assert flat.prices(book, model=HESTON | {"vol_of_vol": 0, "kappa": kappa}) == approx(
            flat.prices(book), rel=1e-9
        )


def test_without_quotes_only_models_price(api):
    assert api.snapshot(market()).results([vanilla(100, 1)])[0]["error"]["code"] == "unsupported"


def test_black_columns_round_trip(api):
    columns = {
        "forwards": 100,
        "strikes": [50, 100, 300],
        "times": [1, 0.01, 2],
        "rights": ["put", "put", "call"],
        "discount_factors": 0.9,
    }
    prices = api.ok("/v1/black/prices", columns | {"vols": 0.3})["prices"]
    assert prices[2] == approx(ql.blackFormula(ql.Option.Call, 300, 100, 0.3 * 2**0.5, 0.9), rel=1e-13)
    assert api.ok("/v1/black/implied-vols", columns | {"prices": prices})["vols"] == approx([0.3] * 3, abs=1e-14)
    assert api.refused("/v1/black/prices", columns | {"vols": [0.1, 0.2]})["errors"][0]["loc"] == ["vols"]


def test_a_rate_typed_in_percent(api):
    def solve(rate, prices):
        growth = math.exp(rate * 0.139726)
        row = {
            "forwards": 3576.1 * growth,
            "strikes": 3575,
            "times": 0.139726,
            "rights": "put",
            "discount_factors": 1 / growth,
        }
        return api.ok("/v1/black/implied-vols", row | {"prices": prices})

    wrong, right = solve(-0.618873, 107.35), solve(-0.00618873, [107.35, 4000])
    assert wrong["vols"] == [None]
    assert "321.80" in wrong["errors"][0]["detail"]
    assert "-0.618873" in wrong["warnings"][0]["detail"]
    assert right["vols"] == [approx(0.19941665, abs=5e-9), None]
    assert (right["errors"][0]["index"], right["errors"][0]["code"], right["warnings"]) == (
        1,
        "above_ceiling",
        [],
    )
