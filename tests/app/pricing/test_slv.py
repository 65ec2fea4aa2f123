"""Stochastic-local vol: its prices, its paths and its calibration."""

import numpy as np
import pytest
from pytest import approx

from tests.boards import chain, sloping, with_dividends
from tests.marked import SLV, cases, instrument, with_surface
from tests.moving import moment
from tests.support import barrier, market, sample, shared_snapshot, touch, vanilla

LOCAL_VOL = {"type": "local_vol"}


@pytest.fixture(scope="module")
def broker(api):
    return api.snapshot(sample("fx-broker"))


def codes(answer):
    return [each["code"] for each in answer["warnings"]]


def exotics(spot, expiry, width):
    return [
        touch("one_touch", expiry, lower=spot * (1 - width)),
        touch("one_touch", expiry, upper=spot * (1 + 0.7 * width), pays_at="hit"),
        touch("no_touch", expiry, lower=spot * (1 - width), upper=spot * (1 + width)),
        barrier("up_and_out", spot * (1 + 1.3 * width), spot, expiry),
        barrier("down_and_in", spot * (1 - width), spot, expiry, monitoring=24),
    ]


def worst_miss(snapshot, model):
    """Of the quotes, in vol points, each priced on its own mesh."""
    quotes = snapshot.quotes()
    book = [vanilla(*row) for row in zip(quotes["strikes"], quotes["times"], quotes["rights"], strict=True)]
    return 100 * np.abs(np.subtract(snapshot.prices(book, "vol", model=model), quotes["vols"])).max()


@pytest.mark.parametrize("case", cases("slv"), ids=lambda case: case["id"])
def test_reference(api, case):
    inputs = case["inputs"]
    snapshot = api.snapshot(with_surface(api, inputs))
    assert snapshot.prices([instrument(inputs["contract"])], model=inputs["model"]) == [
        approx(case["value"], abs=case["tolerance"])
    ]


def test_the_sample_quotes_come_back(broker):
    assert worst_miss(broker, broker.calibrate("slv")["model"]) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("name", "tolerance"), [("eurusd-broker", 0.01), ("eurjpy-broker", 0.05)])
def test_broker_quotes_come_back_at_every_mixing(api, name, tolerance):
    snapshot = api.snapshot(shared_snapshot(name))
    model = snapshot.calibrate("slv")["model"]
    for mixing in (0, 0.3, 0.6, 1):
        assert worst_miss(snapshot, model | {"mixing": mixing}) < tolerance


@pytest.mark.parametrize("board", [sloping(), with_dividends()], ids=["sloping", "dividends"])
def test_no_mixing_is_local_vol(api, board):
    snapshot, expiry = api.snapshot(board.request()), moment(0.5)
    book = [*exotics(100, expiry, 0.2), vanilla(110, expiry), vanilla(105, expiry, "put", exercise="american")]
    local = snapshot.prices(book, model=LOCAL_VOL)
    assert snapshot.prices(book, model=SLV | {"mixing": 0}) == approx(local, rel=2e-4, abs=1e-4)
    assert snapshot.prices(book[2:3], model=SLV)[0] > local[2] + 0.005


def assert_paths_agree(snapshot, book, model, paths):
    simulated = snapshot.simulate(book, model=model, paths=paths)["results"]
    assert snapshot.prices(book, model=model) == [
        approx(each["price"], abs=3 * each["standard_error"]) for each in simulated
    ]


def test_paths_agree(api):
    book = [*exotics(100, moment(0.5), 0.2), vanilla(115, moment(0.5)), vanilla(85, moment(0.25), "put")]
    assert_paths_agree(api.snapshot(with_dividends().request()), book, SLV, 50_000)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eurusd-broker", "eurjpy-broker"])
@pytest.mark.parametrize("mixing", [0.6, 1])
def test_paths_agree_on_real_markets(api, name, mixing):
    snapshot = api.snapshot(shared_snapshot(name))
    model, spot = snapshot.calibrate("slv", fixed={"mixing": mixing})["model"], snapshot.answer["spot"]
    assert_paths_agree(snapshot, [*exotics(spot, 1, 0.15), vanilla(0.8 * spot, 1, "put")], model, 60_000)


def test_it_follows_a_weighted_clock(api):
    weights = {"weekend": 0, "events": [{"date": "2026-03-19", "weight": 6}]}
    snapshot = api.snapshot(sample("fx-broker") | {"dates": {"calendar": "fx", "day_weights": weights}})
    book = [vanilla(strike, expiry) for strike in (1.09, 1.11) for expiry in ("2026-03-18", "2026-03-20", "6M")]
    answer = snapshot.ask("prices", instruments=book, model=snapshot.calibrate("slv")["model"])
    assert [each["vol"] for each in answer["results"]] == approx(snapshot.prices(book, "vol"), abs=1e-4)
    assert not answer["warnings"]


def test_scripts_run_on_the_same_paths(broker):
    """With a target out of reach, a TARF is a strip of calls less puts, which the surface prices."""
    dates, model = ["1M", "3M", "6M"], broker.calibrate("slv")["model"]
    terms = {"side": "buy", "strike": 1.09, "target": 100, "leverage": 2, "last_payment": "full"}
    (tarf,) = broker.simulate([{"type": "tarf", "expiry": "6M", "fixings": dates} | terms], model=model, paths=50_000)[
        "results"
    ]
    calls, puts = (sum(broker.prices([vanilla(1.09, each, right) for each in dates])) for right in ("call", "put"))
    assert tarf["price"] == approx(calls - 2 * puts, abs=3 * tarf["standard_error"])


def test_simulated_greeks_hold_the_local_vol_as_the_mesh_does(api):
    snapshot, book = api.snapshot(sloping().request()), [vanilla(100, moment(0.25))]
    (simulated,) = snapshot.simulate(book, model=SLV | {"mixing": 1}, paths=10_000, greeks=True)["results"]
    (on_pde_grid,), (local,) = (
        snapshot.prices(book, "greeks", model=model, greeks=True, smile_dynamic="sticky_local_vol")
        for model in (SLV | {"mixing": 1}, LOCAL_VOL)
    )
    for name, greek in simulated["greeks"].items():
        assert on_pde_grid[name] == approx(local[name], rel=0.01), name
        assert on_pde_grid[name] == approx(greek, abs=4 * simulated["greek_errors"][name]), name


def test_greeks_by_parameter_and_vegas(api):
    board, book = sloping(), [touch("no_touch", moment(0.5), lower=80, upper=120)]
    snapshot = api.snapshot(board.request())
    (greeks,) = snapshot.prices(book, "greeks", model=SLV, greeks=True)
    less, more = (snapshot.prices(book, model=SLV | {"mixing": each})[0] for each in (0.55, 0.65))
    assert greeks["d_mixing"] == approx((more - less) / 0.1, rel=0.01)
    by_expiry = snapshot.ask("vegas", instruments=book, model=SLV, by="expiry")["vegas"]
    lower, higher = (api.snapshot(board.request(vol=each)).prices(book, model=SLV)[0] for each in (-0.004, 0.004))
    assert sum(by_expiry) == approx((higher - lower) / 0.008, rel=0.01)
    assert by_expiry[-1] == 0


@pytest.mark.parametrize("mixing", [0.35, 0.8])
def test_touches_give_their_mixing_back(broker, mixing):
    plain, spot = broker.calibrate("slv"), broker.answer["spot"]
    assert (plain["model"]["mixing"], codes(plain)[-1]) == (1, "mixing_assumed")
    book = [each | {"notional": 1e6} for each in exotics(spot, "6M", 0.06)[:3]]
    prices = broker.prices(book, model=plain["model"] | {"mixing": mixing})
    fit = broker.calibrate(
        "slv", exotics=[{"instrument": each, "price": price} for each, price in zip(book, prices, strict=True)]
    )
    assert fit["model"] == plain["model"] | {"mixing": approx(mixing, abs=1e-3)}
    assert fit["exotics"] == {"market_prices": prices, "model_prices": approx(prices, abs=100)}
    assert fit["errors"]["vol"] < 1e-4 < fit["heston_errors"]["vol"]
    assert not {"mixing_assumed", "poor_fit"} & set(codes(fit))


def test_a_quote_that_no_mixing_reaches_is_reported(broker):
    quoted = {"instrument": exotics(broker.answer["spot"], "6M", 0.06)[2], "price": 0.95}
    fit = broker.calibrate("slv", exotics=[quoted], bounds={"mixing": [0.2, 0.7]})
    assert (fit["model"]["mixing"], fit["active_bounds"][-1]) == (0.7, "mixing")
    assert "poor_fit" in codes(fit)


@pytest.mark.parametrize(
    ("fields", "loc"),
    [
        ({"model": "heston", "exotics": [{"instrument": touch("one_touch", 1, upper=9), "price": 0.1}]}, ["exotics"]),
        ({"exotics": [{"instrument": vanilla(1, 1), "price": 0.1}]}, ["exotics", 0, "instrument"]),
        ({"exotics": [{"instrument": touch("one_touch", 1, lower=9), "price": 1}]}, ["exotics", 0, "instrument"]),
        ({"fixed": {"mixing": 1.5}}, ["fixed", "mixing"]),
        ({"bounds": {"mixing": [0.8, 0.2]}}, ["bounds", "mixing"]),
        ({"initial": {"mixing": 0.5}}, ["initial", "mixing"]),
    ],
)
def test_bad_calibrations(api, broker, fields, loc):
    assert api.refused("/v1/calibrations", {"snapshot": broker.id, "model": "slv"} | fields)["errors"][0]["loc"] == loc


def test_it_needs_a_surface_and_sound_parameters(api, broker):
    assert "no surface" in api.snapshot(market()).results([vanilla(100, 1)], model=SLV)[0]["error"]["detail"]
    assert broker.refused("prices", instruments=[vanilla(1, 1)], model=SLV | {"mixing": 60})["errors"][0]["loc"] == [
        "model",
        "mixing",
    ]
    dropping = api.snapshot(market(vol=0.2, dividends=[{"ex_date": 0.5, "cash": 2}], dividend_model="spot"))
    assert "affine" in dropping.results([vanilla(100, 1)], model=SLV)[0]["error"]["detail"]


def test_a_surface_that_it_cannot_reprice_is_reported(api):
    falling = {"type": "strike_grid", "expiries": [0.5, 1], "strikes": [90, 100, 110], "vols": [[0.3] * 3, [0.19] * 3]}
    snapshot = api.snapshot(market(quotes=falling, surface={"method": "spline", "on_arbitrage": "report"}))
    book = [vanilla(100, 1)]
    for answer in (
        snapshot.ask("prices", instruments=book, model=SLV),
        snapshot.simulate(book, model=SLV, paths=2_000),
    ):
        (warning,) = (each for each in answer["warnings"] if each["code"] == "leverage_misfit")
        assert "+2.2 vol points" in warning["detail"]  # the variance cannot fall, so the vol stays at 0.3 sqrt(1/2)


@pytest.mark.slow
def test_the_spx_surface_comes_back(api):
    snapshot = chain(api, "cboe_spx_2022-06-10.csv")
    fit = snapshot.calibrate("slv", fixed={"mixing": 0.6}, filter={"min_expiry": "1M", "max_expiry": "18M"})
    assert fit["errors"]["vol"] < fit["heston_errors"]["vol"] / 3
    book = [
        vanilla({"delta": delta, "convention": {"delta": "forward"}}, expiry)
        for expiry in ("1M", "6M", "1Y")
        for delta in (-0.1, -0.25, 0.5, 0.25, 0.1)
    ]
    assert snapshot.prices(book, "vol", model=fit["model"]) == approx(snapshot.prices(book, "vol"), abs=1e-3)


def test_it_joins_a_study_of_model_risk(api, broker):
    book = exotics(broker.answer["spot"], "6M", 0.06)[2:3]
    study = {"snapshot": broker.id, "instruments": book, "objectives": ["vol"], "paths": 20_000, "seed": 1}
    found = api.job("model-risk", **study, models=["local_vol", "slv"], mixing=0.7)
    model, price = found["calibrations"]["slv"]["vol"]["model"], found["prices"][0]["slv"]["vol"]
    assert model["mixing"] == 0.7
    assert broker.prices(book, model=model) == [approx(price["price"], abs=3 * price["standard_error"])]
    assert api.refused("/v1/model-risk", study | {"models": ["heston"], "mixing": 0.7})["errors"][0]["loc"] == [
        "mixing"
    ]
