"""Several assets in one simulation."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

from app.api.simulations.responses import SimulationOut
from skewd import Client
from tests.boards import sloping, with_dividends
from tests.equity import cases, snapshot_of
from tests.moving import moment
from tests.scripts import assert_within_errors, at_expiry, autocallable, script, tarf
from tests.support import Server, market, vanilla

FIRST, SECOND = market(100, 0.04, 0.01, 0.25), market(95, 0.04, 0.03, 0.35)


def simulate(api, snapshots, instruments, correlation, **fields):
    assets = {name: api.snapshot(each).id for name, each in zip("ABC", snapshots, strict=False)}
    return api.job("simulations", assets=assets, correlation=correlation, instruments=instruments, seed=1, **fields)


def exchange(a=100, b=95, vol_a=0.25, vol_b=0.35, yield_a=0.01, yield_b=0.03, correlation=0.5, time=1):
    """Margrabe's formula."""
    deviation = math.sqrt((vol_a**2 + vol_b**2 - 2 * correlation * vol_a * vol_b) * time)
    first, second = a * math.exp(-yield_a * time), b * math.exp(-yield_b * time)
    d = math.log(first / second) / deviation + deviation / 2
    return first * ndtr(d) - second * ndtr(d - deviation)


@cases("two_assets")
def test_references(api, case):
    inputs = case["inputs"]
    sign, price = (
        {"call": 1, "put": -1}[inputs["right"]],
        {"worst_of": "min(A, B)", "spread": "A - B"}[inputs["payoff"]],
    )
    book = [at_expiry(f"max({sign} * ({price} - {inputs['strike']}), 0)", inputs["expiry"])]
    answer = simulate(api, map(snapshot_of, inputs["assets"]), book, inputs["correlation"], sobol=True)
    assert_within_errors(answer["results"], [case["value"]], 3, case["tolerance"])
    assert answer["results"][0]["standard_error"] < 0.01


def test_each_assets_vanillas_come_back_from_its_own_surface(api):
    lagged = market(50, 0.3, 0.02, 0.3, as_of=moment(0), dates={"calendar": "weekends", "settlement_days": 2})
    snapshots, expiry = [sloping().request(), with_dividends().request(vol=0.1, spot=7), lagged], moment(0.25)
    book, expected, discounts = [], [], []
    for name, request in zip("ABC", snapshots, strict=True):
        snapshot, spot = api.snapshot(request), request["spot"]
        book += [at_expiry(f"max({0.85 * spot} - {name}, 0)", expiry), at_expiry(f"max({name} - {spot}, 0)", expiry)]
        expected += snapshot.prices([vanilla(0.85 * spot, expiry, "put"), vanilla(spot, expiry)], "forward_price")
        discounts += snapshot.ask("forwards", expiries=[expiry])["discount_factors"]
    correlation = [[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]]
    results = simulate(api, snapshots, book, correlation, paths=200_000)["results"]
    assert_within_errors(results, discounts[0] * np.array(expected))


@pytest.mark.parametrize("correlation", [0.5, 1.0])
def test_greeks_by_asset_are_those_of_the_exchange_option(api, correlation):
    at = {"a": 100, "b": 95, "vol_a": 0.25, "vol_b": 0.35, "yield_a": 0.01, "yield_b": 0.03}
    at |= {"correlation": correlation, "time": 1}

    def moved(name, step):
        return 2 * exchange(**at | {name: at[name] + step})

    def slope(name):
        return (moved(name, 1e-5) - moved(name, -1e-5)) / 2e-5

    book = [at_expiry("max(A - B, 0)", 1, notional=2)]
    answer = simulate(api, [FIRST, SECOND], book, correlation, greeks=True, sobol=True)
    (result,) = SimulationOut.model_validate(answer, strict=True).model_dump()["results"]
    greeks, errors = result["greeks"], result["greek_errors"]
    for name, expected in {"theta": -slope("time"), "rho": 0, "correlation": slope("correlation")}.items():
        assert greeks[name] == approx(expected, abs=4 * errors[name] + 1e-9), name
        assert errors[name] < 0.02 * abs(expected) + 1e-6
    for asset, own in zip("AB", "ab", strict=True):
        gamma = (moved(own, 0.01) - 2 * moved(own, 0) + moved(own, -0.01)) / 1e-4
        exact = {"delta": slope(own), "gamma": gamma, "vega": slope(f"vol_{own}"), "rho_foreign": slope(f"yield_{own}")}
        for name, expected in exact.items():
            assert greeks[name][asset] == approx(expected, abs=4 * errors[name][asset]), (name, asset)
            assert errors[name][asset] < 0.1 * abs(expected)


@pytest.mark.slow
def test_under_local_vol_an_assets_greeks_are_its_own(api):
    snapshots, expiry = [sloping().request(vol=0.05), sloping().request()], moment(0.25)
    request = {"greeks": True, "smile_dynamic": "sticky_strike"}
    (result,) = simulate(api, snapshots, [at_expiry("max(B - 104, 0)", expiry)], 0.6, paths=20_000, **request)[
        "results"
    ]
    (expected,) = api.snapshot(snapshots[1]).prices([vanilla(104, expiry)], "greeks", **request)
    greeks, errors = result["greeks"], result["greek_errors"]
    for name in ("delta", "gamma", "vega", "rho_foreign"):
        assert greeks[name] == {"A": 0, "B": approx(expected[name], abs=4 * errors[name]["B"])}
    for name in ("theta", "rho", "correlation"):
        assert greeks[name] == approx(expected.get(name, 0), abs=4 * errors[name])


def test_a_worst_of_note_reads_each_assets_history(api):
    days = ["2026-01-05", "2026-01-06", "2026-01-07", "2026-01-08", "2026-01-09"]
    closes = [[35.5, 28.4, 40, 36, 37], [20, 21, 11, 20, 25]]  # 28.4 is 0.8 of 35.5, though not in floats
    note = autocallable([*days[1:4], "2026-06-01"], initial={"B": 20, "A": 35.5})
    for day, state, paid in [(2, "knocked_in", [0.02]), (3, "called", [0.02]), (4, "called", [0.02, 1.04])]:
        snapshots = [
            market(own[day], vol=0.3, as_of=days[day], history={"dates": days[:day], "closes": own[:day]})
            for own in closes
        ]
        (result,) = simulate(api, snapshots, [note], 0.3, paths=100, greeks=True, sample_paths=1)["results"]
        assert (result["state"], [each["amount"] for each in result["paid"]]) == (state, approx(paid))
        assert [each["price"] for each in result["fixed_by_asset"]["B"]] == closes[1][1:day]
        assert state != "called" or result["price"] == approx(1.06 - sum(paid))
    assets = {"A": api.snapshot(snapshots[0]).id, "B": api.snapshot(market(20, vol=0.3, as_of=days[4])).id}
    problem = api.refused("/v1/simulations", {"assets": assets, "correlation": 0, "instruments": [note]})
    assert f"dates[0]: for B, {days[1]} has passed" in problem["detail"]


@pytest.mark.slow
def test_one_seed_gives_the_same_bits_on_any_number_of_workers(api, tmp_path):
    book = [autocallable(200, expiry=2, initial=[100, 95])]
    with Server(tmp_path, workers=1) as alone:
        answers = [simulate(each, [FIRST, SECOND], book, 0.4, paths=50_000) for each in (api, alone.api)]
    assert answers[0] == answers[1]


def test_the_client_expands_and_simulates_and_the_paths_move_together(server):
    with Client(server.url) as client:
        assets, note = {"X": client.snapshot(FIRST), "Y": client.snapshot(SECOND).id}, autocallable([0.5, 1])
        book = [note, *client.expand([note], assets=list(assets))]
        answer = client.simulate(assets, book, correlation=-0.7, paths=1000, sample_paths=40, seed=1)
    assert answer["results"][0]["price"] == answer["results"][1]["price"]
    assert (answer["snapshot"], answer["assets"]["Y"]) == (assets["X"].id, assets["Y"])
    first, second = (np.array(answer["sample_paths_by_asset"][name]) for name in "XY")
    assert (first.shape, first[0, 0], second[0, 0]) == ((40, len(answer["sample_times"])), 100, 95)
    returns = [np.diff(np.log(each)).ravel() for each in (first, second)]
    assert np.corrcoef(returns)[0, 1] == approx(-0.7, abs=0.02)


def test_refusals(api):
    first, bare, stale = (api.snapshot(each).id for each in (FIRST, market(), SECOND | {"as_of": "2026-01-02"}))
    good = {"assets": {"A": first, "B": first}, "correlation": 0.5, "instruments": [at_expiry("A - B", 1)]}
    for change, said in [
        ({"snapshot": first}, "snapshot: give either"),
        ({"assets": None, "correlation": None}, "snapshot: give either"),
        ({"correlation": None}, "correlation: is needed"),
        ({"correlation": [[1, 0.5], [0.4, 1]]}, "correlation: must be symmetric"),
        ({"correlation": [[1]]}, "2 by 2"),
        ({"assets": dict.fromkeys("ABC", first), "correlation": -0.9}, "positive semi-definite"),
        ({"assets": {"A": first, "B.N": first}}, "assets.B.N: a name is"),
        ({"assets": {"A": first, "B": bare}}, "assets.B: this snapshot has no quotes"),
        ({"assets": {"A": first, "B": stale}}, "B is of 2026-01-02"),
        ({"model": {"type": "black", "sigma": 0.2}}, "model"),
        ({"instruments": [vanilla(100, 1)]}, "instruments[0].type"),
        ({"instruments": [tarf([1], strike=1, target=1)]}, "instruments[0].type"),
        ({"instruments": [script({"dates": [1], "do": [{"pay": "S"}]})]}, "expected a finite number, A, B,"),
        ({"instruments": good["instruments"] * 251, "greeks": True}, "greeks: with greeks"),
    ]:
        assert said in api.refused("/v1/simulations", good | change)["detail"]
