import math

import numpy as np
import pytest
import QuantLib as ql

from tests import quantlib
from tests.models import USUAL
from tests.support import (
    BLACK,
    HESTON,
    ROOT,
    barrier,
    digital,
    european,
    imported,
    market,
    reference,
    sample,
    shared_snapshot,
    touch,
    vanilla,
)

EXOTICS = reference("figures")["heston_exotics"]
WILD = {"type": "heston", "vol_of_vol": EXOTICS["inputs"]["sigma"]} | {
    name: EXOTICS["inputs"][name] for name in ("v0", "kappa", "theta", "rho")
}


def assert_agree(results, expected, slack=0.0):
    for result, value in zip(results, expected, strict=True):
        assert abs(result["price"] - value) <= 4 * result["standard_error"] + slack, (result, value)


@pytest.mark.parametrize("model", [BLACK, HESTON, WILD, HESTON | {"rho": 0.6, "vol_of_vol": 0}])
def test_simulated_europeans_match_their_exact_prices(api, model):
    snapshot = api.snapshot(market(rate=0.03, asset_yield=0.01))
    book = [
        vanilla(0, 1),
        vanilla(110, 1),
        vanilla(90, 0.3, "put", notional=-2),
        digital(100, 0.5),
        vanilla(90, 0),
    ]
    assert_agree(
        snapshot.simulate(book, model=model, paths=200_000)["results"],
        snapshot.prices(book, model=model),
        1e-11,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("monitoring", "suffix", "slack"), [(250, "250_dates", 0.005), ("continuous", "continuous", 0.01)]
)
def test_heston_barriers_match_the_reference(api, monitoring, suffix, slack):
    book = [
        barrier("up_and_out", 120, 90, 1, "call", monitoring),
        barrier("down_and_out", 80, 110, 1, "put", monitoring),
    ]
    results = api.snapshot(market(rate=0.035)).simulate(book, model=WILD, paths=600_000)["results"]
    assert_agree(
        results,
        [EXOTICS["value"][f"{name}_{suffix}"]["value"] for name in ("up_and_out_call", "down_and_out_put")],
        slack,
    )


def test_a_breached_barrier_is_a_state(api):
    book = [barrier("down_and_out", 0.5, 0.2, 1), barrier("down_and_in", 0.5, 0.2, 1), vanilla(0.2, 1)]
    out, knocked_in, _ = api.snapshot(market(0.2)).simulate(book, model=BLACK)["results"]
    assert (out["price"], out["state"], knocked_in["state"]) == (0, "knocked_out", "knocked_in")
    assert_agree([knocked_in], [0.2 * math.erf(0.1 / 2**0.5)], 1e-12)


def test_a_seed_repeats_and_no_seed_is_fresh(api):
    snapshot, book = api.snapshot(market()), [vanilla(100, 1)]
    first, second = (snapshot.simulate(book, seed=None, model=HESTON, paths=5000) for _ in range(2))
    assert first["results"] != second["results"]
    assert snapshot.simulate(book, seed=first["seed"], model=HESTON, paths=5000) == first


@pytest.mark.parametrize(
    "model",
    [*USUAL.values(), USUAL["nts"] | {"alpha": 0}, USUAL["nts"] | {"kappa": 0.002}, USUAL["cgmy"] | {"Y": 0.1}],
    ids=lambda each: each["type"],
)
@pytest.mark.parametrize("steps_per_year", [None, 50])
def test_every_model_matches_its_fourier_prices(api, model, steps_per_year):
    snapshot, book = (
        api.snapshot(market(rate=0.03, asset_yield=0.01)),
        [vanilla(0, 1), vanilla(115, 1), vanilla(80, 1, "put"), digital(99, 0.2)],
    )
    found = snapshot.simulate(book, model=model, paths=200_000, steps_per_year=steps_per_year, control_variates=False)
    assert_agree(found["results"], snapshot.prices(book, model=model))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fx-delta-grid", "equity-chain.csv"])
def test_local_vol_paths_match_the_backward_equation(api, name):
    snapshot = (
        api.snapshot(sample(name))
        if name.startswith("fx")
        else imported(api, {name: (ROOT / "app/samples" / name).read_bytes()})
    )
    spot = snapshot.answer["spot"]
    book = [
        vanilla(0, 1),
        vanilla(spot, 0.05),
        vanilla(0.8 * spot, 1, "put"),
        vanilla(1.15 * spot, 1),
        barrier("down_and_out", 0.85 * spot, spot, 1, "put"),
        barrier("up_and_in", 1.1 * spot, spot, 0.5, monitoring=12, rebate=0.01 * spot),
        touch("one_touch", 1, lower=0.8 * spot, upper=1.2 * spot, pays_at="hit"),
    ]
    assert_agree(snapshot.simulate(book, paths=400_000, control_variates=False)["results"], snapshot.prices(book))


def test_the_bridge_is_exact_under_black_in_one_step(api):
    snapshot = api.snapshot(market(100, 0.04, 0.01, 0.25))
    note = {
        "type": "reverse_convertible",
        "expiry": 1,
        "strike": 100,
        "barrier": 80,
        "coupon": 0.07,
        "monitoring": "continuous",
    }
    book = [
        barrier("up_and_out", 130, 95, 1),
        barrier("down_and_in", 90, 100, 1, "put", rebate=2),
        touch("no_touch", 1, upper=110),
        note,
    ]
    found = snapshot.simulate(book, paths=1_000_000)
    assert found["steps"] == 1
    assert_agree(found["results"], snapshot.prices(book))
    book = [barrier("up_and_out", 110, 95, 1, rebate=50), touch("no_touch", 1, lower=80, upper=120)]
    assert_agree(snapshot.simulate(book, paths=400_000)["results"], snapshot.prices(book))


def test_asians_and_lookbacks(api):
    snapshot, process = api.snapshot(market(100, 0.04, 0.01, 0.25)), quantlib.process(0.04, 0.01, 0.25)
    dates, exercise = [quantlib.TODAY + 73 * each for each in range(1, 6)], ql.EuropeanExercise(quantlib.TODAY + 365)
    exact = [
        quantlib.value(
            ql.DiscreteAveragingAsianOption(kind, start, 0, dates, quantlib.payoff("call", 102), exercise), engine
        )
        for kind, start, engine in (
            (ql.Average.Arithmetic, 0.0, ql.ChoiAsianEngine(process)),
            (ql.Average.Geometric, 1.0, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process)),
        )
    ]
    book = [vanilla(102, 1, type="asian", fixings=5, average=each) for each in ("arithmetic", "geometric")]
    found = snapshot.simulate(book, paths=200_000)["results"]
    assert found[0]["standard_error"] < 1e-3
    assert_agree(found, exact)
    # Spitzer's recursion for E exp(max) over 20 even fixings and today's spot.
    times = np.arange(1, 21) / 20
    gains = 1 + np.array(snapshot.prices([vanilla(100, each) for each in times], "forward_price")) / 100
    highs = [1.0]
    for count in range(1, 21):
        highs.append(gains[:count] @ highs[::-1] / count)
    fixings, discount = [0, *times.tolist()], math.exp(-0.04)
    book = [vanilla(90, 1, type="lookback", fixings=fixings), vanilla(None, 1, "put", type="lookback", fixings=fixings)]
    assert_agree(
        snapshot.simulate(book, paths=400_000)["results"],
        [discount * (100 * highs[-1] - each) for each in (90, 100 * math.exp(0.03))],
    )


CLIQUET = {
    "type": "cliquet",
    "expiry": 1,
    "periods": 3,
    "local_floor": -0.08,
    "local_cap": 0.08,
    "global_floor": 0,
    "global_cap": None,
}


def test_the_cliquet_at_the_default_step(api):
    results = api.snapshot(market(rate=0.035)).simulate([CLIQUET], model=WILD, paths=1_000_000)["results"]
    assert_agree(results, [EXOTICS["value"]["cliquet"]["value"]], 5e-5)


def certificate(**fields):
    assets = [{"vol": 0.161, "dividend_yield": 0.025}, {"vol": 0.2, "dividend_yield": 0.027}]
    terms = {"assets": assets, "correlation": 0.4, "protection": 0.95, "spread": 0.01, "upfront": 0.02}
    return (
        {
            "type": "basket_certificate",
            "expiry": "2012-02-20",
            "fixings": reference("figures")["certificate"]["inputs"]["monitoring_dates"],
        }
        | terms
        | fields
    )


@pytest.mark.parametrize("options", [{"antithetic": False, "control_variates": False}, {}, {"sobol": True}])
def test_the_certificates_participation(api, options):
    snapshot = api.snapshot(shared_snapshot("polimi-2008") | {"dates": {"calendar": "TARGET"}})
    (found,) = snapshot.simulate([certificate()], paths=2_000_000, **options)["results"]
    assert found["funding_leg"] == pytest.approx(0.2242681837, abs=1e-9)
    assert abs(found["participation"] - 3.350122831) < 4 * found["participation_standard_error"]
    if len(options) == 2:
        assert np.diff(found["participation_interval"]) / 2 == pytest.approx(0.001915237 * 5**0.5, rel=0.01)


def test_a_certificate_on_one_asset_and_one_period_is_a_call(api):
    terms = {
        "assets": [{"vol": 0.3}] * 2,
        "correlation": [[1, 1], [1, 1]],
        "expiry": 1,
        "fixings": 1,
        "spread": 0,
        "participation": 2,
    }
    snapshot, discount = api.snapshot(market(1, 0.05, vol=0.3)), math.exp(-0.05)
    found = snapshot.simulate([certificate(**terms)], sample_paths=2)
    assert_agree(found["results"], [0.02 + 2 * snapshot.prices([vanilla(0.95, 1)])[0] - (1 - 0.95 * discount)])
    wrong = {
        "snapshot": snapshot.id,
        "instruments": [certificate(**terms | {"assets": [{"vol": 0.3}] * 3, "correlation": -0.9})],
    }
    assert api.refused("/v1/simulations", wrong)["errors"][0]["loc"] == ["instruments", 0, "correlation"]


@pytest.mark.parametrize("model", [BLACK, HESTON, USUAL["kou"], {"type": "local_vol"}], ids=lambda each: each["type"])
def test_greeks_on_common_random_numbers(fx, model):
    book = [vanilla(1.55, 0.5, notional=-2), vanilla(1.3, 1, "put")]
    exact = fx.results(book, model=model, greeks=True, method={"type": "pde"} if model["type"] == "local_vol" else None)
    for found, truth in zip(fx.simulate(book, model=model, greeks=True, paths=60_000)["results"], exact, strict=True):
        for name, value in found["greeks"].items():
            assert abs(value - truth["greeks"][name]) < 4 * found["greek_errors"][name] + 2e-3 * abs(value), name
        assert found["greek_errors"]["delta"] < 0.005


def test_a_target_error_is_met_without_waste(api):
    snapshot, book = api.snapshot(market(vol=0.2)), [vanilla(100, 1), digital(100, 1)]
    assert 0.002 < snapshot.simulate(book, target_error=0.0025)["results"][0]["standard_error"] <= 0.0025
    assert snapshot.simulate(book, target_error=1e-4, paths=50_000)["warnings"][0]["code"] == "target_not_met"
    job = api.ok("/v1/simulations", {"snapshot": snapshot.id, "instruments": book, "target_error": 1e-9}, wait=30)
    assert (job["status"], job["error"]["code"]) == ("failed", "limit")


def test_sample_paths_do_not_change_the_price(api):
    snapshot, book = api.snapshot(market(vol=0.2)), [vanilla(100, 2)]
    found = snapshot.simulate(book, sample_paths=5)
    assert (np.shape(found["sample_paths"]), found["sample_times"][-1], found["sample_paths"][3][0]) == (
        (5, 251),
        2,
        100,
    )
    assert np.diff(np.log(found["sample_paths"])).std() == pytest.approx(0.2 * 0.008**0.5, rel=0.1)
    assert found["results"] == snapshot.simulate(book)["results"]


def test_what_cannot_be_simulated_is_refused(api):
    request = {"snapshot": api.snapshot(market(vol=0.2)).id}
    for instrument in (vanilla(100, 1, exercise="american"), european("exp(S)", 1), CLIQUET | {"local_floor": 1}):
        assert api.refused("/v1/simulations", request | {"instruments": [instrument]})["errors"][0]["loc"][:2] == [
            "instruments",
            0,
        ]


def assert_a_study(result, models, objectives):
    for prices, by_model, by_objective in zip(
        result["prices"], result["calibration_risk"], result["model_risk"], strict=True
    ):
        table = np.array([[prices[model][objective]["price"] for objective in objectives] for model in models])
        assert [by_model[model]["spread"] for model in models] == pytest.approx(np.ptp(table, axis=1))
        assert [by_objective[objective]["spread"] for objective in objectives] == pytest.approx(np.ptp(table, axis=0))
        # Shared random numbers must do no worse than independent runs.
        errors = sorted(each["standard_error"] for each in prices["heston"].values())
        assert by_model["heston"]["standard_error"] < math.hypot(*errors[-2:])


def test_model_risk(api, fx):
    models, objectives, book = ["heston", "merton", "local_vol"], ["vol", "price"], [vanilla(1.6, 0.5), CLIQUET]
    result = api.job(
        "model-risk", snapshot=fx.id, models=models, objectives=objectives, instruments=book, paths=40_000, seed=3
    )
    assert_a_study(result, models, objectives)
    fit = result["calibrations"]["merton"]["price"]["model"]
    assert fit == fx.calibrate("merton", objective="price")["model"]
    assert_agree(
        [result["prices"][0][model]["price"] for model in models[1:]],
        fx.prices(book[:1], model=fit) + fx.prices(book[:1]),
    )


def test_the_slides_study_on_the_dax(api):
    snapshot, book = (
        api.snapshot(
            shared_snapshot("dax-2002")
            | {"surface": {"method": "spline", "on_arbitrage": "report", "extrapolate": True}}
        ),
        [],
    )
    for time in (1, 2, 3):
        for kind, right, side in (("up_and_out", "call", 1), ("down_and_out", "put", -1)):
            book.append(
                barrier(kind, 4468.17 * (1 + 0.2 * side * time), 4468.17 * (1 - 0.1 * side * time), time, right, 250)
            )
        book.append(CLIQUET | {"expiry": time})
    result = api.job(
        "model-risk", snapshot=snapshot.id, models=["heston", "bates"], instruments=book, paths=10_000, seed=1
    )
    assert_a_study(result, ["heston", "bates"], ["price", "relative_price", "vol", "relative_vol"])
