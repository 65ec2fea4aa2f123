import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, special, stats

from tests.models import USUAL
from tests.support import HESTON, digital, european, market, reference, vanilla

FOURIER = reference("fourier")
GH = {"type": "gh", "alpha": 3.8288, "beta": -3.8286, "delta": 0.2375, "lambda": -1.7555}
NTS = {"type": "nts", "alpha": 0.5, "sigma": 0.2, "kappa": 1, "eta": 3}


@pytest.fixture
def unit(api):
    return api.snapshot(market(1))


@pytest.mark.parametrize("case", FOURIER["cases"], ids=lambda case: f"{case['model']['type']}-{case['T']:.3g}")
def test_reference_cases(unit, case):
    strikes, time, model = np.exp(case["k"]).tolist(), case["T"], case["model"]
    assert_allclose(
        unit.prices([vanilla(each, time) for each in strikes], model=model), case["call"], rtol=0, atol=1e-11
    )
    assert_allclose(
        unit.prices([digital(each, time) for each in strikes], model=model), case["digital"], rtol=0, atol=1e-10
    )
    density = unit.ask("density", expiry=time, strikes=strikes, model=model)
    assert np.multiply(density["pdf"], strikes) == approx(case["density"], rel=1e-10, abs=1e-10)
    assert (density["mass"], density["mean"]) == approx((1, 1), abs=1e-10)


@pytest.fixture
def lewis_grid(api):
    grid = FOURIER["lewis_grid"]
    rate = -math.log(grid["discount"])
    snapshot, book = (
        api.snapshot(market(grid["F0"], rate, rate)),
        [vanilla(grid["F0"] * math.exp(-x), 1) for x in grid["x"]],
    )
    return lambda alpha=0.5, **options: snapshot.ask(
        "prices", instruments=book, model=NTS | {"alpha": alpha}, **options
    )


def prices(answer):
    return np.array([each["price"] for each in answer["results"]])


def test_the_lewis_grid(lewis_grid):
    half, two_thirds = prices(lewis_grid()), prices(lewis_grid(2 / 3))
    assert_allclose(
        [half, two_thirds], [FOURIER["lewis_grid"][name] for name in ("alpha_1_2", "alpha_2_3")], rtol=0, atol=1e-8
    )
    assert np.abs(half - two_thirds).mean() == approx(2.70203, abs=5e-6)


@pytest.mark.parametrize(("power", "error"), [(12, 38.8), (15, 0.005)])
def test_the_papers_fft_grids_have_the_papers_errors_and_say_so(lewis_grid, power, error):
    answer = lewis_grid(method={"type": "lewis_fft", "points": 2**power, "dx": 0.0025, "interpolation": "linear"})
    misses = prices(answer) - FOURIER["lewis_grid"]["alpha_1_2"]
    assert np.abs(misses).max() == approx(error, rel=0.1)
    assert [each["grid_error"] for each in answer["results"]] == approx(misses, abs=1e-8)
    assert answer["warnings"][0]["code"] == "coarse_grid"


@pytest.mark.parametrize(
    "method", [{"type": "lewis_fft"}, {"type": "carr_madan"}, {"type": "lewis", "nodes": 4000}, {"type": "quadrature"}]
)
@pytest.mark.parametrize("name", USUAL)
def test_every_method_agrees_under_every_model(unit, name, method):
    book = [vanilla(0.8, 0.7, "put"), vanilla(1.2, 0.7), digital(1.03, 0.7), digital(0.9, 0.7, "put", pays="asset")]
    assert unit.prices(book, model=USUAL[name], method=method) == approx(unit.prices(book, model=USUAL[name]), abs=1e-8)


def test_damping_is_checked_against_the_moments(unit):
    def attempt(model, time, damping):
        return unit.results([vanilla(1, time)], model=model, method={"type": "carr_madan", "damping": damping})[0]

    assert "6.657" in attempt(GH, 1, 7)["error"]["detail"]
    explosive = HESTON | {"kappa": 0.3, "vol_of_vol": 0.9, "rho": 0.5}
    assert ("error" in attempt(explosive, 1.39, 1.5), "error" in attempt(explosive, 1.41, 1.5)) == (False, True)


@pytest.mark.parametrize(
    ("name", "model"), [("start", GH), ("calibrated", GH | {"beta": -3.8287, "delta": 0.37105, "lambda": -2.04555})]
)
def test_the_corrected_gh_tables(api, name, model):
    tables = FOURIER["gh_tables"]
    book = [vanilla(strike, months / 12) for strike in tables["strikes"] for months in tables["months"]]
    snapshot = api.snapshot(market(tables["S0"], tables["r"], tables["q"]))
    assert_allclose(
        snapshot.prices(book, model=model), np.ravel(tables[f"correct_{name}_set_T_months_over_12"]), rtol=0, atol=1e-8
    )
    density = snapshot.ask("density", expiry=1, model=model)
    assert min(density["pdf"]) > 0
    assert np.trapezoid(np.multiply(density["pdf"], density["strikes"]), np.log(density["strikes"])) + density["cdf"][
        0
    ] == approx(1, abs=1e-4)


@pytest.mark.parametrize("order", [-7.3, -0.5, 0, 4.6])
def test_gh_at_one_year_is_scipys_distribution(unit, order):
    law = stats.genhyperbolic(order, 12 * 0.4, -5 * 0.4, scale=0.4)
    shift, k = math.log(law.expect(np.exp, lb=-12, ub=8, epsabs=1e-13)), np.linspace(-1, 0.6, 9)
    found = unit.ask("density", expiry=1, strikes=np.exp(k).tolist(), model=USUAL["gh"] | {"lambda": order})
    assert found["pdf"] * np.exp(k) == approx(law.pdf(k + shift), rel=1e-8)


def test_log_stable_is_scipys_distribution(unit):
    k, shift = np.array([-1.5, -0.3, 0.1, 0.3]), 0.13**1.7 / math.cos(0.85 * math.pi)
    found = unit.ask("density", expiry=1, strikes=np.exp(k).tolist(), model=USUAL["log_stable"])
    assert found["pdf"] * np.exp(k) == approx(stats.levy_stable.pdf(k, 1.7, -1, shift, 0.13), rel=1e-6)


@pytest.mark.parametrize("model", [USUAL["kou"], *(USUAL["cgmy"] | {"Y": y} for y in (0, 0.3, 1, 1.5))])
def test_kou_and_cgmy_have_the_moments_of_their_levy_measures(unit, model):
    def excess(x):
        if model["type"] == "kou":
            density = 2 * (0.3 * 20 * math.exp(-20 * x) if x > 0 else 0.7 * 9 * math.exp(9 * x))
        else:
            density = 0.3 * math.exp(-12 * x if x > 0 else 5 * x) / abs(x) ** (1 + model["Y"])
        return special.expm1(x) ** 2 * density

    exponent = model.get("sigma", 0) ** 2 + sum(
        integrate.quad(excess, *ends, epsabs=1e-13)[0] for ends in ((-9, 0), (0, 9))
    )
    assert unit.prices([european("S^2", 0.5)], model=model) == approx([math.exp(0.5 * exponent)], rel=1e-9)


def test_limits_between_models(unit):
    book = [vanilla(strike, time) for strike in (0.8, 1.1) for time in (0.02, 3)]
    vg = unit.prices(book, model={"type": "vg", "sigma": 0.2, "theta": -0.14, "nu": 1})
    assert unit.prices(book, model=NTS | {"alpha": 0}) == approx(vg, abs=1e-12)
    assert unit.prices(book, model=NTS | {"alpha": 1e-9}) == approx(vg, abs=1e-9)
    black = unit.prices(book, model={"type": "black", "sigma": 0.2 * 2**0.5})
    assert unit.prices(book, model={"type": "log_stable", "alpha": 2, "sigma": 0.2}) == approx(black, abs=1e-12)


@pytest.mark.parametrize("name", USUAL)
def test_greeks_agree_with_bump_and_reprice(api, name):
    def price(spot=0.0, rate=0.0, time=0.0, **changes):
        return api.snapshot(market(100 + spot, 0.03 + rate)).prices(
            [vanilla(108, 0.5 + time)], model=USUAL[name] | changes
        )[0]

    greeks = api.snapshot(market(100, 0.03)).results([vanilla(108, 0.5)], model=USUAL[name], greeks=True)[0]["greeks"]
    expected = {
        "delta": (price(0.01) - price(-0.01)) / 0.02,
        "gamma": (price(0.01) - 2 * price() + price(-0.01)) / 1e-4,
        "rho": (price(rate=1e-4) - price(rate=-1e-4)) / 2e-4,
        "theta": (price(time=-1e-4) - price(time=1e-4)) / 2e-4,
    }
    parameter, value = list(USUAL[name].items())[-1]
    slope = (price(**{parameter: value + 1e-4}) - price(**{parameter: value - 1e-4})) / 2e-4
    expected["vega" if name == "black" else f"d_{parameter}"] = slope
    assert {key: greeks[key] for key in expected} == approx(expected, rel=1e-4)
    assert 15 < greeks["vega"] < 35


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("vg", {"theta": 4}, "1 - theta nu"),
        ("nig", {"beta": -12}, "alpha > |beta|"),
        ("gh", {"beta": 11.5}, "alpha > |beta + 1|"),
        ("nts", {"eta": -40}, "eta > -(1 - alpha)"),
        ("nts", {"alpha": 1}, "alpha < 1"),
        ("log_stable", {"alpha": 0.9}, "1 < alpha"),
        ("kou", {"eta1": 1}, "eta1 > 1"),
        ("cgmy", {"M": 0.5}, "M > 1"),
        ("bates", {"jump_vol": -1}, "jump_vol"),
    ],
)
def test_a_broken_condition_is_named(unit, name, change, words):
    assert words in unit.refused("prices", instruments=[vanilla(1, 1)], model=USUAL[name] | change)["detail"]


def test_the_list_of_models(api):
    listed = {each["type"]: each for each in api.get("/v1/models").json()["models"]}
    for name, model in USUAL.items():
        assert listed[name]["parameters"] == list(listed[name]["bounds"]) == list(model)[1:]
        assert "carr_madan" in listed[name]["methods"]
