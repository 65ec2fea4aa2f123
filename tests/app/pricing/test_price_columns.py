"""Books in columns: the same answers as rows and as options priced alone, with errors that stay in their rows."""

import itertools
import json
import math

import numpy as np
import pytest
from pytest import approx

from app import limits
from app.api.prices.column_responses import PriceColumnsOut
from skewd import Client, SkewdError
from tests.boards import sloping
from tests.support import BLACK, HESTON, digital, market, reference, sample, vanilla

FIELDS = {"prices": "price", "strikes": "strike", "vols": "vol", "times": "time", "forwards": "forward"}
KINDS = [("vanilla", "cash"), ("digital", "cash"), ("digital", "asset")]


@pytest.fixture
def skewed(api):
    return api.snapshot(sloping().request())


def book(expiries, strikes):
    """Every kind and right at each expiry and strike, shuffled, with notionals of both signs."""
    draw = np.random.default_rng(0)
    terms = list(itertools.product(KINDS, ["call", "put"], expiries, strikes))
    return [
        vanilla(strike, expiry, right, type=kind, notional=draw.uniform(-3, 3))
        | ({"pays": pays} if kind == "digital" else {})
        for (kind, pays), right, expiry, strike in (terms[index] for index in draw.permutation(len(terms)))
    ]


def as_columns(rows):
    names = {"expiries": "expiry", "rights": "right", "types": "type", "notionals": "notional", "strikes": "strike"}
    return {column: [row[name] for row in rows] for column, name in names.items()} | {
        "pays": [row.get("pays", "cash") for row in rows],
        "exercises": [row.get("exercise", "european") for row in rows],
    }


def assert_same(columns, results, rel=0.0):
    assert columns["errors"] == []
    for column, name in FIELDS.items():
        expected = np.array([each[name] for each in results], float)
        np.testing.assert_allclose(np.array(columns[column], float), expected, rel, rel, err_msg=column)
    assert set(columns["greeks"]) == {name for each in results for name in each["greeks"]}
    for name, column in columns["greeks"].items():
        assert column == approx([each["greeks"].get(name, 0) for each in results], rel=rel, abs=rel), name


@pytest.mark.parametrize(
    "fields", [{}, {"smile_dynamic": "sticky_moneyness"}, {"model": BLACK}, {"model": HESTON}], ids=str
)
def test_columns_are_the_rows_and_each_option_alone(skewed, fields):
    rows = book([0, "2026-03-20", "9M"], [0, 70, 101.5, 400])
    columns = skewed.ask("price-columns", **as_columns(rows), greeks=True, **fields)
    whole = skewed.ask("prices", instruments=rows, greeks=True, **fields)
    assert_same(columns, whole["results"])
    assert columns["warnings"] == whole["warnings"]
    assert {columns["smile_dynamic"]} == {each["smile_dynamic"] for each in whole["results"]}
    alone = [skewed.results([row], greeks=True, **fields)[0] for row in rows]
    assert_same(columns, alone, rel=1e-6 if fields.get("model") is HESTON else 1e-12)
    for one, among_many in zip(alone, whole["results"], strict=True):
        assert one.keys() == among_many.keys()
        assert one["premium"]["amount"] == approx(among_many["premium"]["amount"], abs=1e-9)
        assert one.get("black_price", 0) == approx(among_many.get("black_price", 0), abs=1e-9)


@pytest.mark.parametrize(
    "fields", [{}, {"smile_dynamic": "sticky_local_vol"}, {"model": {"type": "local_vol"}}], ids=str
)
def test_what_needs_a_mesh_is_priced_too(skewed, fields):
    rows = [*book([0.4], [95])[:4], vanilla(105, 0.4, "put", exercise="american", notional=2)]
    columns = skewed.ask("price-columns", **as_columns(rows), greeks=True, **fields)
    assert_same(columns, skewed.results(rows, greeks=True, **fields))


@pytest.mark.parametrize("case", reference("released_prices")["cases"], ids=lambda case: case["name"])
def test_answers_are_those_of_the_release(api, case):
    snapshot = api.snapshot(sloping().request() if case["market"] == "sloping" else sample(case["market"]))
    results = snapshot.ask("prices", **case["request"], greeks=True)["results"]
    for name, expected in case["expected"].items():
        found = np.array([each[name] for each in results], float)
        np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-12, atol=1e-12, err_msg=name)
    for name, bumped in case["greeks"].items():
        assert [each["greeks"][name] for each in results] == approx(bumped, rel=1e-3, abs=1e-6), name


def test_one_value_stands_for_a_column(skewed):
    one = skewed.ask("price-columns", expiries=0.5, rights="put", strikes=95)
    assert (one["prices"], one["greeks"]) == (skewed.prices([vanilla(95, 0.5, "put")]), None)
    many = skewed.ask("price-columns", expiries=0.5, rights="put", strikes=95, notionals=[1, -2])
    assert many["prices"] == [one["prices"][0], -2 * one["prices"][0]]


def test_a_long_strip_keeps_its_order(skewed):
    strikes = np.random.default_rng(1).uniform(60, 140, 10_000)
    answer = skewed.ask("price-columns", expiries=0.5, rights="call", strikes=strikes.tolist())
    assert answer["strikes"] == strikes.tolist()
    assert answer["vols"] == approx(skewed.ask("vols", expiry=0.5, strikes=strikes.tolist())["vols"], rel=1e-13)
    assert np.all(np.diff(np.array(answer["prices"])[np.argsort(strikes)]) < 0)


@pytest.mark.parametrize("kind", ["spot", "forward", "spot_pa", "forward_pa"])
def test_strikes_solved_together_have_their_deltas(api, kind):
    snapshot, sizes = api.snapshot(sample("fx-broker")), np.r_[1e-9, 1e-4, np.linspace(0.01, 0.6, 60)]
    deltas = np.tile(np.r_[sizes, -sizes], 3)
    answer = snapshot.ask(
        "price-columns",
        expiries=np.repeat(["1W", "5M", "1Y"], 2 * sizes.size).tolist(),
        rights=np.where(deltas > 0, "call", "put").tolist(),
        deltas=deltas.tolist(),
        convention={"delta": kind},
        greeks=True,
    )
    assert answer["greeks"][f"delta_{kind}"] == approx(deltas, rel=1e-10)


def test_deltas_in_rows_may_mix_with_strikes_and_conventions(fx):
    strikes = [1.5, "atm", {"delta": "atm"}, {"delta": 0.3}, {"delta": -0.1}, {"delta": 7}]
    strikes += [{"delta": delta, "convention": {"delta": "forward_pa"}} for delta in (0.2, -0.2, "atm", 0.99)]
    rows = [vanilla(strike, "6M") for strike in strikes]
    for together, row in zip(fx.results(rows), rows, strict=True):
        (alone,) = fx.results([row])
        assert together.get("error") == alone.get("error")
        assert together.get("strike", 0) == approx(alone.get("strike", 0), rel=1e-13)


def test_a_strike_by_delta_survives_the_store_of_jobs(fx):
    rows = [vanilla({"delta": 0.3}, 1), vanilla({"delta": "atm", "convention": {"delta": "forward_pa"}}, 1)]
    simulated = fx.simulate(rows, model=BLACK, paths=1000)["results"]
    assert [each["strike"] for each in simulated] == fx.prices(rows, "strike")


def test_a_row_that_fails_is_null_and_says_why(fx):
    answer = fx.ask(
        "price-columns",
        expiries=["6M", "6M", 50, "1990-01-01", "6M", "6M"],
        rights="call",
        deltas=[0.25, 25, 0.25, 0.25, 0.25, "atm"],
        types=["vanilla"] * 4 + ["digital"] * 2,
        exercises=["european"] * 4 + ["american", "european"],
        greeks=True,
    )
    found = [(each["index"], each["code"], each["detail"].split(":")[0]) for each in answer["errors"]]
    assert found == [
        (1, "unreachable_delta", "deltas"),
        (2, "out_of_range", "expiries"),
        (3, "out_of_range", "expiries"),
        (4, "unsupported", "exercises"),
    ]
    assert PriceColumnsOut.model_validate_json(json.dumps(answer), strict=True).error_count == 4
    for column in [*map(answer.get, FIELDS), *answer["greeks"].values()]:
        assert [value is None for value in column] == [False, True, True, True, True, False]
    assert answer["prices"][::5] == approx(fx.prices([vanilla({"delta": 0.25}, "6M"), digital("atm", "6M")]))


def test_without_quotes_every_row_needs_a_model(api):
    snapshot, columns = api.snapshot(market()), {"expiries": 1, "rights": "call", "strikes": [90, 110]}
    assert snapshot.ask("price-columns", **columns, greeks=True)["error_count"] == 2
    assert snapshot.ask("price-columns", **columns, model=BLACK)["vols"] == [0.2, 0.2]


def test_only_the_first_errors_are_explained(fx):
    count = 3 * limits.ROW_ERRORS
    answer = fx.ask("price-columns", expiries="6M", rights="call", deltas=[0.25, 25, 25] * limits.ROW_ERRORS)
    assert [each["index"] for each in answer["errors"]] == [row for row in range(count) if row % 3][: limits.ROW_ERRORS]
    assert answer["error_count"] == answer["prices"].count(None) == 2 * limits.ROW_ERRORS


@pytest.mark.parametrize(
    ("fields", "loc"),
    [
        ({"strikes": None}, ["strikes"]),
        ({"deltas": 0.25}, ["deltas"]),
        ({"notionals": [1, 2, 3]}, ["notionals"]),
        ({"strikes": []}, ["strikes"]),
        ({"strikes": [90, -1]}, ["strikes", 1]),
        ({"strikes": "atm"}, ["strikes"]),
        ({"rights": ["call", "both"]}, ["rights", 1]),
        ({"expiries": ["6M", "soon"]}, ["expiries", 1]),
        ({"strikes": None, "deltas": [0.25, 0]}, ["deltas", 1]),
        ({"strikes": None, "deltas": [True, 0.25]}, ["deltas", 0]),
        ({"types": "barrier"}, ["types"]),
        ({"pays": "asset"}, ["pays"]),
        ({"convention": {"delta": "spot"}}, ["convention"]),
        ({"strikes": None, "deltas": 0.25}, ["convention"]),
        ({"smile_dynamic": "sticky_strike"}, ["smile_dynamic"]),
    ],
    ids=str,
)
def test_a_refusal_names_its_field(skewed, fields, loc):
    problem = skewed.refused("price-columns", **{"expiries": 0.5, "rights": "call", "strikes": [90, 110]} | fields)
    assert [each["loc"] for each in problem["errors"]] == [loc]


@pytest.mark.parametrize(
    ("strike", "field"),
    [({}, "delta"), ({"delta": 0}, "delta"), ({"delta": "25D"}, "delta"), ({"delta": 0.25, "kind": "spot"}, "kind")],
)
def test_a_bad_delta_in_a_row_names_its_field(fx, strike, field):
    problem = fx.refused("prices", instruments=[vanilla(strike, 1)])
    assert [each["loc"] for each in problem["errors"]] == [["instruments", 0, "strike", field]]


def test_the_limit_on_rows(skewed):
    terms = {"expiries": 0.5, "rights": "call"}
    assert len(skewed.ask("price-columns", **terms, strikes=[100] * limits.COLUMN_ROWS)["prices"]) == limits.COLUMN_ROWS
    assert skewed.refused("price-columns", **terms, strikes=[100] * (limits.COLUMN_ROWS + 1))["code"] == "limit"


def test_a_column_of_bad_values_gets_one_error(skewed):
    problem = skewed.refused("price-columns", expiries=0.5, rights="call", strikes=[-1] * 50_000)
    assert len(problem["errors"]) == 1


def test_the_client_takes_and_gives_arrays(server):
    with Client(server.url) as client:
        snapshot, strikes = client.snapshot(market(vol=0.2)), np.array([100.0, 120.0])
        found = snapshot.price_columns(expiries=1, rights="call", strikes=strikes, greeks=True)
        assert found["prices"][0] == approx(100 * math.erf(0.1 / math.sqrt(2)), rel=1e-14)
        assert found["vega"] == approx(0.2 * 100**2 * found["gamma"], rel=1e-14)
        with pytest.raises(SkewdError, match="row 1"):
            snapshot.price_columns(expiries=[1, "1990-01-01"], rights="call", strikes=strikes)
