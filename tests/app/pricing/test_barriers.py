import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from tests import quantlib
from tests.models import USUAL
from tests.support import BLACK, HESTON, barrier, market, touch, vanilla

PDE = {"type": "pde"}
MARKETS = [((0.05, 0.02, 0.25), 365), ((-0.005, 0.01, 0.08), 7), ((0.03, 0.0, 0.6), 1825), ((0.12, 0.01, 0.05), 730)]


def flat(api, rates):
    return api.snapshot(market(100, *rates))


@pytest.mark.parametrize(("rates", "days"), MARKETS)
@pytest.mark.parametrize("kind", quantlib.KINDS)
def test_barriers_match_the_closed_forms(api, rates, days, kind):
    snapshot, width, side = flat(api, rates), rates[2] * (days / 365) ** 0.5, 1 if kind.startswith("up") else -1
    for distance in (0.001, 0.3, 1.2, 3):
        level = 100 * math.exp(side * distance * width)
        terms = [
            (right, 100 * math.exp(z * width), rebate)
            for right in ("call", "put")
            for z, rebate in ((-0.7, 0), (0, 0.3), (0.9, 0))
        ]
        book = [barrier(kind, level, strike, f"{days}D", right, rebate=rebate) for right, strike, rebate in terms]
        exact = np.array(
            [quantlib.barrier_price(rates, kind, level, right, strike, days, rebate) for right, strike, rebate in terms]
        )
        sizes = np.array(snapshot.prices([vanilla(strike, f"{days}D", right) for right, strike, _ in terms])) + [
            each[2] for each in terms
        ]
        assert snapshot.prices(book, "method") == ["analytic"] * 6
        assert snapshot.prices(book) == approx(exact, abs=5e-9)  # QuantLib's own error under high carry is 1.2e-9
        assert np.all(np.abs(snapshot.prices(book, method=PDE) - exact) <= 1e-4 * sizes + 1e-9)


@pytest.mark.parametrize(("rates", "days"), MARKETS)
def test_touches_match_the_closed_forms(api, rates, days):
    snapshot, time, width = flat(api, rates), f"{days}D", rates[2] * (days / 365) ** 0.5
    low, high, near = (100 * math.exp(z * width) for z in (-1.1, 1.6, 0.002))
    book = [
        touch("one_touch", time, upper=high),
        touch("one_touch", time, upper=near),
        touch("one_touch", time, lower=low, pays_at="hit"),
        touch("no_touch", time, lower=low, upper=high),
    ]
    exact = [
        quantlib.one_touch_price(rates, high, days, True),
        quantlib.one_touch_price(rates, near, days, True),
        quantlib.one_touch_price(rates, low, days, False),
        quantlib.double_no_touch_price(rates, low, high, days),
    ]
    assert snapshot.prices(book) == approx(exact, abs=1e-9)
    book.append(touch("one_touch", time, lower=low, upper=high, pays_at="hit"))
    assert snapshot.prices(book, method=PDE) == approx(snapshot.prices(book), abs=1e-4)


@pytest.mark.parametrize("count", [1, 12, 250])
def test_discrete_monitoring_matches_repeated_convolution(api, count):
    """Gauss-Legendre on the live region, one date after another."""
    nodes, weights = np.polynomial.legendre.leggauss(900)
    x, step = np.r_[nodes * 0.5 - 0.5, (nodes + 1) / 2 * math.log(1.25)], 1 / count
    weights = np.r_[weights * 0.5, weights / 2 * math.log(1.25)]
    values = np.maximum(100 * np.exp(x) - 100, 0)
    kernel = norm.pdf(x - np.r_[x, 0.0][:, None], 0.02 * step, 0.2 * step**0.5) * weights
    for _ in range(count):
        values = kernel @ values[: x.size]
    snapshot = flat(api, (0.04, 0, 0.2))
    found = snapshot.prices(
        [
            barrier("up_and_out", 125, 100, 1, monitoring=each)
            for each in (count, [(i + 1) / count for i in range(count)])
        ]
    )
    assert found == approx([math.exp(-0.04) * values[-1]] * 2, abs=1e-4)


@pytest.mark.parametrize("monitoring", ["continuous", 52, [0.2, 0.6]])
def test_on_a_smile_in_plus_out_is_the_vanilla(fx, monitoring):
    out, knocked_in, plain = fx.results(
        [*(barrier(f"up_and_{way}", 1.9, 1.5, 1, monitoring=monitoring) for way in ("out", "in")), vanilla(1.5, 1)]
    )
    assert (out["method"], out["state"], 0 < out["price"] < plain["price"]) == ("pde", "alive", True)
    assert out["price"] + knocked_in["price"] == approx(plain["price"], rel=1e-12)


@pytest.mark.parametrize("model", [None, BLACK, HESTON])
def test_a_spot_past_the_barrier_is_a_state(api, model):
    book = [
        barrier("down_and_out", 0.5, 0.2, 1),
        barrier("down_and_in", 0.5, 0.2, 1),
        vanilla(0.2, 1),
        barrier("up_and_out", 0.2, 0.1, 1, rebate=3),
    ]
    out, knocked_in, plain, rebated = api.snapshot(market(0.2, 0.03, vol=0.2)).results(book, model=model, greeks=True)
    assert (out["price"], out["state"], out["greeks"]["delta"], rebated["price"]) == (0, "knocked_out", 0, 3)
    assert (knocked_in["price"], knocked_in["state"]) == (plain["price"], "knocked_in")
    assert knocked_in["greeks"] == approx(plain["greeks"], rel=1e-4, abs=1e-7)


def test_a_reverse_convertible_is_a_bond_less_knock_in_puts(api):
    note = {
        "type": "reverse_convertible",
        "expiry": 2,
        "strike": 105,
        "barrier": 80,
        "coupon": 0.075,
        "monitoring": "continuous",
        "notional": 5000,
    }
    rates = (0.03, 0.02, 0.3)
    exact = 5000 * (1.15 * math.exp(-0.06) - quantlib.barrier_price(rates, "down_and_in", 80, "put", 105, 730) / 105)
    assert [flat(api, rates).prices([note], method=method)[0] for method in (None, PDE)] == approx(
        [exact] * 2, rel=1e-6
    )


def test_greeks_from_the_mesh_match_those_of_the_closed_form(api):
    snapshot, book = (
        flat(api, (0.05, 0.02, 0.25)),
        [barrier("up_and_out", 140, 100, 1), barrier("down_and_in", 85, 100, 0.5, "put"), vanilla(110, 1)],
    )
    for mesh, exact in zip(
        snapshot.results(book, method=PDE, greeks=True), snapshot.results(book, greeks=True), strict=True
    ):
        assert mesh["greeks"] == approx(exact["greeks"], rel=2e-3, abs=1e-5)


@pytest.mark.parametrize(
    ("rates", "days"), [*MARKETS, ((0.06, 0.0, 0.2), 30), ((0.08, 0.0, 0.15), 3650), ((0.01, 0.07, 0.3), 365)]
)
def test_americans_match_quantlibs_high_precision_engine(api, rates, days):
    terms = [(right, strike) for right in ("put", "call") for strike in (80, 98, 100, 105, 115, 130, 200)]
    found = flat(api, rates).prices(
        [vanilla(strike, f"{days}D", right, exercise="american") for right, strike in terms]
    )
    errors = [
        abs(price - quantlib.american_price(rates, right, strike, days)) / strike
        for price, (right, strike) in zip(found, terms, strict=True)
    ]
    assert max(errors) < 1e-5


def test_term_structure_rates_reach_the_mesh(api):
    curve = {"type": "zero_rates", "times": [0.5, 1], "rates": [0.0, 0.08], "interpolation": "flat_forward"}
    snapshot, book = (
        api.snapshot(market(vol=0.2, discount_curve=curve)),
        [barrier("down_and_out", 92, 100, 1), vanilla(100, 1, "put", exercise="american")],
    )
    simulated = snapshot.simulate(book[:1], model=BLACK, paths=400_000, steps_per_year=2)["results"][0]
    assert snapshot.prices(book) == [
        approx(simulated["price"], abs=4 * simulated["standard_error"]),
        approx(snapshot.prices(book[1:], method={"type": "tree", "steps": 4000})[0], abs=3e-3),
    ]


def test_what_needs_a_job_says_so(fx):
    assert (
        "/v1/simulations" in fx.results([barrier("up_and_out", 2, 1.5, 1)], model=USUAL["bates"])[0]["error"]["detail"]
    )
