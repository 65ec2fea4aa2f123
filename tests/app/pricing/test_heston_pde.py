"""Heston on the two-dimensional mesh."""

import numpy as np
import pytest
from pytest import approx

from tests.boards import sloping, with_dividends
from tests.marked import cases, flat_rates, instrument
from tests.models import USUAL
from tests.moving import moment
from tests.support import BLACK, HESTON, barrier, digital, european, market, sample, touch, vanilla

WILD = HESTON | {"v0": 0.06, "vol_of_vol": 0.7}
STILL = HESTON | {"vol_of_vol": 0}
"""The same as `BLACK`."""
PDE = {"type": "pde"}


def watched(expiry, spot=100):
    dates = [moment(0.1 * count) for count in (1, 2, 3, 4)]
    note = {"type": "reverse_convertible", "strike": spot, "barrier": 0.85 * spot, "coupon": 0.06}
    return [
        barrier("down_and_out", 0.88 * spot, spot, expiry, rebate=0.03 * spot),
        barrier("up_and_in", 1.1 * spot, spot, expiry, "put", rebate=0.01 * spot),
        barrier("up_and_out", 1.2 * spot, spot, expiry, monitoring=dates),
        barrier("down_and_out", 0.85 * spot, spot, expiry, "put", monitoring=52),
        barrier("down_and_out", 0.9 * spot, spot, expiry, window=[dates[0], dates[2]]),
        touch("one_touch", expiry, lower=0.93 * spot, pays_at="hit", window=[0, dates[1]]),
        touch("one_touch", expiry, upper=1.12 * spot, pays="asset", window=[dates[1], expiry]),
        touch("no_touch", expiry, lower=0.85 * spot, upper=1.15 * spot),
        note | {"expiry": expiry, "monitoring": "continuous"},
    ]


@pytest.mark.parametrize("case", cases("heston_barrier", "heston_american"), ids=lambda case: case["id"])
def test_reference(api, case):
    inputs = case["inputs"]
    answer = api.snapshot(flat_rates(inputs)).ask(
        "prices", instruments=[instrument(inputs["contract"])], model=inputs["model"]
    )
    (result,) = answer["results"]
    assert (result["price"], result["method"]) == (approx(case["value"], abs=case["tolerance"]), "pde")
    assert not answer["warnings"]


@pytest.mark.parametrize("board", [sloping(), with_dividends()], ids=["sloping", "dividends"])
def test_europeans_have_their_fourier_prices_and_greeks(api, board):
    snapshot, expiry = api.snapshot(board.request()), moment(0.5)
    book = [
        vanilla(108, expiry),
        digital(92, expiry, "put"),
        digital(105, expiry, pays="asset"),
    ]
    capped = [european("min(S, 110)^2", expiry)]
    assert snapshot.prices(capped, model=WILD, method=PDE) == approx(snapshot.prices(capped, model=WILD), rel=1e-5)
    exact, on_pde_grid = (snapshot.results(book, model=WILD, greeks=True, method=method) for method in (None, PDE))
    for theirs, ours in zip(exact, on_pde_grid, strict=True):
        assert ours["price"] == approx(theirs["price"], rel=1e-4)
        assert ours["vol"] == approx(theirs["vol"], abs=1e-5)
        assert ours["greeks"] == approx(theirs["greeks"], rel=0.01, abs=2e-4 * theirs["price"])


@pytest.mark.parametrize("board", [with_dividends(), pytest.param(sloping(), marks=pytest.mark.slow)])
def test_paths_agree(api, board):
    snapshot, book = api.snapshot(board.request()), watched(moment(0.5))
    simulated = snapshot.simulate(book, model=WILD, paths=50_000)["results"]
    assert snapshot.prices(book, model=WILD) == [
        approx(each["price"], abs=3.5 * each["standard_error"]) for each in simulated
    ]


@pytest.mark.parametrize(
    "request_",
    [
        with_dividends().request(),
        sloping().request() | {"dates": {"calendar": "fx"}, "underlying": "EURUSD", "as_of": "2026-03-05"},
        market(100, 0.06, as_of=moment(0), asset_type="future", asset_yield_curve=None),
    ],
    ids=["dividends", "settlement lags", "future"],
)
def test_with_no_vol_of_vol_it_is_black(api, request_):
    snapshot, expiry = api.snapshot(request_), moment(0.5)
    book = [
        *watched(expiry),
        vanilla(108, expiry, "put", exercise="american"),
        vanilla(90, expiry, exercise="american"),
        vanilla(110, expiry, "put", exercise="bermudan", exercise_dates=[moment(0.1), moment(0.3)]),
    ]
    assert snapshot.prices(book, model=STILL) == approx(snapshot.prices(book, model=BLACK), rel=2e-4)


def test_parities_and_early_exercise(api):
    snapshot = api.snapshot(market(100, 0.06))
    dates = [0.25, 0.5, 0.75]
    book = [
        *(barrier(kind, 85, 105, 1, "put") for kind in ("down_and_in", "down_and_out")),
        vanilla(105, 1, "put"),
        vanilla(105, 1, "put", exercise="bermudan", exercise_dates=dates),
        vanilla(105, 1, "put", exercise="american"),
        *(vanilla(105, 1, exercise=style) for style in ("european", "american")),
    ]
    knock_in, knock_out, put, bermudan, american, call, american_call = snapshot.prices(book, model=WILD)
    assert knock_in + knock_out == approx(put, abs=1e-10)
    assert put + 0.3 < bermudan < american - 0.1
    assert american_call == approx(call, abs=2e-4)
    (deep,) = snapshot.results([vanilla(160, 1, "put", exercise="american")], model=WILD, greeks=True)
    assert (deep["price"], deep["greeks"]["delta"], deep["greeks"]["gamma"]) == approx((60, -1, 0))


def test_given_sizes_converge_to_the_default(api):
    snapshot, book = api.snapshot(market(100, 0.03)), [touch("no_touch", 1, lower=80, upper=120)]
    (settled,) = snapshot.prices(book, model=WILD)
    coarse, fine = (
        snapshot.prices(book, model=WILD, method=PDE | {"space_nodes": 3 * n, "variance_nodes": n, "time_steps": n})[0]
        for n in (16, 64)
    )
    assert 0 < abs(fine - settled) < abs(coarse - settled) / 10


def test_vegas_follow_a_recalibration(api):
    snapshot = api.snapshot(sample("fx-delta-grid"))
    model, spot = snapshot.calibrate("heston")["model"], snapshot.answer["spot"]
    book = [*(barrier(kind, 1.1 * spot, spot, 0.5) for kind in ("up_and_in", "up_and_out")), vanilla(spot, 0.5)]
    results = snapshot.ask("vegas", instruments=book, model=model, by="expiry")["results"]
    knock_in, knock_out, whole = (np.array(each["vegas"]) for each in results)
    assert knock_in + knock_out == approx(whole, abs=1e-6)
    assert knock_out.sum() < 0 < whole.sum()


@pytest.mark.parametrize(
    ("model", "method", "words"),
    [
        (USUAL["bates"], PDE, "/v1/simulations"),
        (HESTON, PDE | {"scheme": "implicit"}, "one scheme"),
        (BLACK, PDE | {"variance_nodes": 20}, "only heston and slv"),
        (HESTON, PDE | {"space_nodes": 20_000, "variance_nodes": 1_000}, "more than the limit"),
    ],
)
def test_refusals(fx, model, method, words):
    assert words in fx.results([barrier("up_and_out", 2, 1.5, 1)], model=model, method=method)[0]["error"]["detail"]


def test_only_models_without_jumps_list_the_mesh(api):
    listed = {each["type"]: each["methods"] for each in api.get("/v1/models").json()["models"]}
    assert {name for name, methods in listed.items() if "pde" in methods} == {"black", "local_vol", "heston", "slv"}


def test_a_variance_that_the_mesh_cannot_follow_is_reported(fx):
    model = HESTON | {"v0": 1e-5, "theta": 1e-5, "vol_of_vol": 2}
    answer = fx.ask(
        "prices", instruments=[touch("one_touch", 1, upper=2)], model=model, method=PDE | {"time_steps": 20}
    )
    assert "coarse_grid" in [each["code"] for each in answer["warnings"]]
