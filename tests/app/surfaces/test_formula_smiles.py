"""SABR and vanna-volga as surface methods."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from tests.app.risk.test_broker_vegas import BOOK, QUOTES, assert_as_reposted, fx
from tests.app.risk.test_greek_matrix import FITTED_FLOOR, assert_agrees, europeans, exotics
from tests.boards import chain
from tests.moving import Board
from tests.support import ROOT, imported, market, reference, sample, shared_snapshot, vanilla

METHODS = ["sabr", "vanna_volga"]
ONE_WING = QUOTES | {"wings": QUOTES["wings"][:1]}


def cases(group):
    found = [each for each in reference("fx_exotics")["cases"] if each["group"] == group]
    return pytest.mark.parametrize("case", found, ids=lambda case: case["id"])


def codes(answer):
    return [each["code"] for each in answer["warnings"]]


def rates(inputs):
    return market(*(inputs["market"][name] for name in ("spot", "rate_domestic", "rate_foreign")))


def grid(time, strikes, vols):
    return {"type": "strike_grid", "expiries": [time], "strikes": list(strikes), "vols": [list(vols)]}


def broker(time, atm, wings, strangle_type="smile"):
    wings = [{"delta": delta, "risk_reversals": [rr], "strangles": [bf]} for delta, rr, bf in wings]
    terms = {"strangle_type": strangle_type, "convention": {"delta": "spot"}}
    return {"type": "fx_broker", "expiries": [time], "atm": [atm], "wings": wings} | terms


def hagan(strikes, forward, time, model):
    return [ql.sabrVolatility(each, forward, time, *map(model.get, ("alpha", "beta", "nu", "rho"))) for each in strikes]


def sabr_market(forward, time, model, deviations=(-1.3, -0.6, 0, 0.6, 1.3)):
    (atm,) = hagan([forward], forward, time, model)
    strikes = (forward * np.exp(atm * math.sqrt(time) * np.array(deviations))).tolist()
    quotes = grid(time, strikes, hagan(strikes, forward, time, model))
    return market(forward, quotes=quotes, surface={"method": "sabr", "beta": model["beta"]})


@cases("vanna_volga_smile")
@pytest.mark.parametrize("form", ["strikes", "deltas", "broker"])
def test_the_vanna_volga_smile_of_the_reference(api, case, form):
    model = case["inputs"]["model"]
    time, (put, atm, call) = model["expiry"], model["vols"]
    quotes = {
        "strikes": grid(time, model["strikes"], model["vols"]),
        "deltas": {"type": "delta_grid", "expiries": [time], "deltas": [-0.25, "atm", 0.25], "vols": [model["vols"]]}
        | {"convention": {"delta": "spot"}},
        "broker": broker(time, atm, [(0.25, call - put, 0.5 * (call + put) - atm)]),
    }[form]
    snapshot = api.snapshot(rates(case["inputs"]) | {"quotes": quotes, "surface": {"method": "vanna_volga"}})
    vols = snapshot.ask("vols", expiry=time, strikes=[case["inputs"]["contract"]["strike"]])["vols"]
    assert vols == approx([case["value"]], abs=case["tolerance"])
    assert snapshot.answer["parameters"][0]["strikes"] == approx(model["strikes"])
    assert (snapshot.answer["method"], snapshot.answer["warnings"]) == ("vanna_volga", [])


@cases("sabr_vol")
def test_sabr_is_found_again_from_its_own_vols(api, case):
    model, contract = case["inputs"]["model"], case["inputs"]["contract"]
    snapshot = api.snapshot(sabr_market(contract["forward"], contract["expiry"], model))
    vols = snapshot.ask("vols", expiry=contract["expiry"], strikes=[contract["strike"]])["vols"]
    assert vols == approx([case["value"]], abs=case["tolerance"])
    (found,) = snapshot.answer["parameters"]
    assert all(found[name] == approx(model[name], abs=1e-8) for name in ("alpha", "beta", "nu", "rho"))


@cases("sabr_fit")
@pytest.mark.parametrize("form", ["strikes", "broker"])
def test_the_sabr_fit_of_the_reference(api, case, form):
    given = case["inputs"]["contract"]
    wings = [(0.25, given["rr25"], given["bf25"]), (0.1, given["rr10"], given["bf10"])]
    quotes = broker(given["expiry"], given["atm"], wings)
    if form == "strikes":
        quotes = grid(given["expiry"], given["strikes"], given["vols"])
    answer = api.snapshot(rates(case["inputs"]) | {"quotes": quotes, "surface": {"method": "sabr"}}).answer
    assert [answer["parameters"][0][name] for name in ("alpha", "nu", "rho")] == approx(
        case["value"], abs=case["tolerance"]
    )
    assert answer["fit"]["rms_vol_error"] == approx(given["rms_vol_error"], rel=1e-6)
    assert ("quotes_missed" in codes(answer)) == (form == "broker")


@pytest.mark.parametrize("surface", [{"method": "sabr"}, {"method": "sabr", "beta": 0.3}, {"method": "vanna_volga"}])
def test_market_strangles_are_priced_by_the_method_in_use(api, surface):
    snapshot = api.snapshot(fx(ONE_WING) | {"surface": surface})
    assert "quotes_missed" not in codes(snapshot.answer)
    for row, expiry in enumerate(QUOTES["expiries"]):
        wing, atm = QUOTES["wings"][0], QUOTES["atm"][row]
        put, centre, call = snapshot.ask("strikes", expiry=expiry, deltas=[-0.25, "atm", 0.25])["vols"]
        assert [centre, call - put] == approx([atm, wing["risk_reversals"][row]], abs=1e-9)
        single = atm + wing["strangles"][row]
        low, high = snapshot.ask("strikes", expiry=expiry, deltas=[-0.25, 0.25], vol=single)["strikes"]
        pair = [vanilla(low, expiry, "put"), vanilla(high, expiry)]
        quoted = snapshot.prices(pair, model={"type": "black", "sigma": single})
        assert sum(snapshot.prices(pair)) == approx(sum(quoted), rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_second_wing_that_is_missed_is_named(api, method):
    assert "quotes_missed" in codes(api.snapshot(fx(QUOTES, method)).answer)


BROKEN_WINGS = {
    "long sabr": sabr_market(100, 10.0, {"alpha": 2.0, "beta": 0.5, "nu": 0.35, "rho": -0.3}, (-0.6, -0.3, 0, 0.5, 1)),
    "steep vanna-volga": market(quotes=broker(1.0, 0.16, [(0.25, -0.06, 0.003)]), surface={"method": "vanna_volga"}),
}


@pytest.mark.parametrize("name", BROKEN_WINGS)
def test_where_a_formula_fails_a_sound_tail_takes_over(api, name):
    snapshot = api.snapshot(BROKEN_WINGS[name])
    (time,), (forward,) = snapshot.answer["times"], snapshot.answer["forwards"]
    assert "wing_bent" in codes(snapshot.answer)
    assert snapshot.answer["arbitrage"]["free"]
    density = snapshot.ask("density", expiry=time, strikes=np.geomspace(0.02, 3000, 400).tolist())
    assert min(density["pdf"]) >= 0
    assert [density["mass"], density["mean"]] == approx([1, forward], rel=1e-5)
    book = [vanilla(strike, time, "put" if strike < 100 else "call") for strike in (20, 70, 100, 115, 140)]
    assert snapshot.prices(book, model={"type": "local_vol"}) == approx(snapshot.prices(book), abs=2e-3)


@pytest.mark.parametrize("request_", [*BROKEN_WINGS.values(), *(fx(ONE_WING, method) for method in METHODS)])
def test_the_density_is_the_second_difference_of_prices(api, request_):
    snapshot = api.snapshot(request_)
    time, forward = snapshot.answer["times"][-1], snapshot.answer["forwards"][-1]
    strikes = forward * np.array([0.1, 0.5, 0.7, 0.85, 0.99, 1.0, 1.004, 1.1, 1.25, 1.6])
    low, middle, high = (
        np.array(
            snapshot.prices(
                [vanilla(each * (1 + step), time, "put" if each < forward else "call") for each in strikes],
                "forward_price",
            )
        )
        for step in (-1e-4, 0, 1e-4)
    )
    density = snapshot.ask("density", expiry=time, strikes=strikes.tolist())["pdf"]
    assert density == approx((low - 2 * middle + high) / (1e-4 * strikes) ** 2, rel=1e-4, abs=1e-12)


def test_a_price_that_turns_negative_far_out_leaves_every_strike_a_vol(api):
    quotes = broker(0.11674972, 0.15470977, [(0.25, 0.02472734, -0.00082574)], "market")
    snapshot = api.snapshot(market(quotes=quotes, surface={"method": "vanna_volga"}))
    assert min(snapshot.ask("vols", expiry=0.1, strikes=np.geomspace(1, 1e4, 200).tolist())["vols"]) > 0


def test_arbitrage_among_the_quotes_is_reported(api):
    model = {"alpha": 0.3, "beta": 1.0, "nu": 1.2, "rho": -0.3}
    answer = api.snapshot(sabr_market(100, 10.0, model, (-2, -1, 0, 1, 2))).answer
    assert "butterfly" in [each["kind"] for each in answer["arbitrage"]["violations"]]


@pytest.mark.parametrize("surface", [{"method": "sabr", "beta": 0.5}, {"method": "vanna_volga"}])
@pytest.mark.parametrize(
    "quotes", [grid(0.1, [100], [0.1]), broker(0.1, 0.1, []), broker(0.1, 0.1, [(0.25, 0, 0)], "market")]
)
def test_quotes_with_no_smile_give_none(api, surface, quotes):
    snapshot = api.snapshot(market(quotes=quotes, surface=surface))
    assert snapshot.ask("vols", expiry=0.05, strikes=[1, 90, 100, 5000])["vols"] == approx([0.1] * 4, abs=1e-14)


@pytest.mark.parametrize("surface", [{"beta": 0.5}, {"method": "svi", "beta": 0}, {"method": "sabr", "beta": 1.1}])
def test_beta_is_for_sabr_and_between_0_and_1(api, surface):
    problem = api.refused("/v1/snapshots", sample("fx-broker") | {"surface": surface})
    assert problem["errors"][0]["loc"][-2:] == ["surface", "beta"]


def test_the_default_beta_changes_no_id(api):
    plain, spelt = (
        api.snapshot(fx(ONE_WING) | {"surface": {"method": "sabr"} | each}).id for each in ({}, {"beta": 1})
    )
    assert plain == spelt


@pytest.mark.parametrize("query", [{"method": "sabr", "beta": 0.0}, {"method": "vanna_volga"}])
def test_a_chain_is_fitted_near_the_money(api, query):
    files = {"chain.csv": (ROOT / "app/samples/equity-chain.csv").read_bytes()}
    fitted, free = imported(api, files, **query), imported(api, files)
    assert fitted.answer["parameters"][0].get("beta") == query.get("beta")
    asked = {"expiry": "6M", "strikes": [0.92, 1, 1.05], "strike_type": "forward_moneyness"}
    assert fitted.ask("vols", **asked)["vols"] == approx(free.ask("vols", **asked)["vols"], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_broker_vegas_are_those_of_posting_again(api, method):
    assert_as_reposted(api, fx(ONE_WING, method), BOOK)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_matrix_of_greeks(api, method):
    board = replace(Board.of(api.snapshot(fx(ONE_WING, method)), 0.5, [0.25, 0.5, 0.9], (-0.7, 0, 0.7)), method=method)
    names = ("delta", "smile_delta", "vega", "theta", "rho", "rho_foreign")
    book = europeans(board, 0.5) | exotics(board, 0.5)
    if method == "vanna_volga":  # these rest on strikes beyond the pivots, whose vols a new fit does not hold
        del book["knock-out"], book["counted"]
    assert_agrees(api, board, book, FITTED_FLOOR, names)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["eurusd-broker", "eurjpy-broker", "spx"])
def test_local_vol_reprices_real_markets_or_says_so(api, method, name):
    if name == "spx":
        snapshot = chain(api, "cboe_spx_2022-06-10.csv", method=method)
    else:
        snapshot = api.snapshot(shared_snapshot(name) | {"surface": {"method": method}})
    book = [vanilla(snapshot.answer["spot"] * each, 0.4) for each in (0.93, 1, 1.05)]
    answer = snapshot.ask("prices", instruments=book, model={"type": "local_vol"})
    vols = [each["vol"] for each in answer["results"]]
    assert "local_vol_clipped" in codes(answer) or vols == approx(snapshot.prices(book, "vol"), abs=2e-4)
