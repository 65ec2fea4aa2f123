"""Bucketed vegas on a mesh and by simulation, against posting moved quotes and against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from tests.boards import chain, sloping
from tests.moving import moment
from tests.support import BLACK, HESTON, barrier, digital, market, touch, vanilla

LOCAL_VOL = {"type": "local_vol"}
EXPIRY = moment(0.4)
ON_MESH = [
    barrier("down_and_out", 97, 100, EXPIRY, rebate=1.5),
    barrier("up_and_in", 118, 104, EXPIRY, "put", notional=-2),
    barrier("up_and_out", 125, 95, EXPIRY, monitoring=10),
    touch("one_touch", EXPIRY, lower=85),
    vanilla(108, EXPIRY, "put", exercise="american"),
    digital(95, EXPIRY),
]


def asian(strike, expiry, fixings, **fields):
    return {"type": "asian", "right": "call", "strike": strike, "expiry": expiry, "fixings": fixings} | fields


def column(answer, field):
    return np.array([each[field] for each in answer["results"]])


def lifted(board, rows, step):
    quotes = [(time, strike, vol + step * (row in rows)) for row, (time, strike, vol) in enumerate(board.quotes)]
    return replace(board, quotes=tuple(quotes)).request()


def reposted(api, board, rows, step, prices):
    up, down = (np.array(prices(api.snapshot(lifted(board, rows, each)))) for each in (step, -step))
    return (up - down) / (2 * step)


def rows_at(board, time):
    return [row for row, quote in enumerate(board.quotes) if quote[0] == time]


@pytest.fixture(scope="module")
def skewed(api):
    return api.snapshot(sloping().request())


@pytest.mark.parametrize("model", [None, LOCAL_VOL], ids=["surface", "local vol"])
def test_a_bucket_is_the_change_on_posting_its_quotes_moved(api, skewed, model):
    board = sloping()
    by_expiry, by_quote = (
        column(skewed.ask("vegas", instruments=ON_MESH, by=by, model=model), "vegas") for by in ("expiry", "quote")
    )
    near_money = rows_at(board, 0.5)[7]
    cases = [(by_expiry, index, rows_at(board, board.times[index])) for index in (1, 2)]
    for vegas, bucket, rows in [*cases, (by_quote, near_money, [near_money])]:
        expected = reposted(api, board, rows, 2e-4, lambda snapshot: snapshot.prices(ON_MESH, model=model))
        assert (np.abs(vegas[:, bucket] - expected) < 3e-3 * np.abs(vegas).max(axis=1)).all()
    assert not by_expiry[:, 3].any()


def test_every_quote_of_a_real_chain_has_its_vega_within_a_request(api):
    spx = chain(api, "cboe_spx_2022-06-10.csv")
    spot = spx.answer["spot"]
    book = [barrier("down_and_out", 0.85 * spot, spot, 0.25), vanilla(spot, 0.25, "put", exercise="american")]
    by_quote = spx.ask("vegas", instruments=book, by="quote", model=LOCAL_VOL)
    greeks = spx.prices(book, "greeks", greeks=True, model=LOCAL_VOL)
    assert len(by_quote["labels"]) == spx.answer["fit"]["quotes"] - spx.answer["fit"]["dropped"]
    assert column(by_quote, "total") == pytest.approx([each["vega"] for each in greeks], rel=2e-3)


def geometric_asian(times, vols, strike):
    """A call on a spot of 100 with no carry, fixed at these times, whose implied vols have no smile."""
    totals = np.array(times) * np.array(vols) ** 2
    deviation = math.sqrt(np.minimum.outer(totals, totals).mean())
    forward = 100 * math.exp(0.5 * (deviation**2 - totals.mean()))
    d2 = math.log(forward / strike) / deviation - 0.5 * deviation
    return forward * ndtr(d2 + deviation) - strike * ndtr(d2)


@pytest.mark.parametrize("method", ["spline", "arbitrage_free"])
def test_a_geometric_asian_has_the_vegas_of_its_closed_form(api, method):
    times, vols = [0.25, 0.5, 0.75, 1.5], np.array([0.32, 0.27, 0.25, 0.24])
    grid = {"type": "strike_grid", "expiries": times, "strikes": [70, 100, 140], "vols": [[vol] * 3 for vol in vols]}
    snapshot = api.snapshot(market(quotes=grid, surface={"method": method}))
    option = asian(103, 0.75, times[:3], average="geometric", notional=-5)
    (found,) = snapshot.ask("vegas", instruments=[option], by="expiry", paths=100_000)["results"]
    up, down = (
        [geometric_asian(times[:3], (vols + step * one)[:3], 103) for one in np.eye(4)] for step in (1e-5, -1e-5)
    )
    expected, errors = -5 * (np.array(up) - down) / 2e-5, np.array(found["vega_errors"])
    assert (np.abs(found["vegas"] - expected) <= 4 * errors).all()
    assert errors.max() < 0.03 * np.abs(expected).max()
    assert found["price"] == pytest.approx(
        -5 * geometric_asian(times[:3], vols[:3], 103), abs=4 * found["standard_error"]
    )


@pytest.mark.parametrize(("by", "model"), [("expiry", None), ("parallel", None), ("expiry", BLACK)])
def test_an_asian_of_one_fixing_has_the_vegas_of_its_vanilla(skewed, by, model):
    answer = skewed.ask("vegas", instruments=[asian(105, EXPIRY, 1), vanilla(105, EXPIRY)], by=by, model=model)
    simulated, exact = answer["results"]
    assert (np.abs(np.subtract(simulated["vegas"], exact["vegas"])) <= 4 * np.array(simulated["vega_errors"])).all()
    assert max(simulated["vega_errors"]) < 0.03 * exact["total"]
    assert answer["vega_errors"] == pytest.approx(simulated["vega_errors"])
    assert "vega_errors" not in exact


def test_simulated_vegas_are_the_change_on_posting_moved_quotes(api, skewed):
    book = [
        asian(100, EXPIRY, 8),
        {"type": "lookback", "right": "put", "expiry": EXPIRY, "fixings": 8},
        {"type": "cliquet", "expiry": EXPIRY, "periods": 4, "local_cap": 0.05, "global_floor": 0},
    ]
    answer = skewed.ask("vegas", instruments=book, by="expiry", paths=50_000)
    vegas, errors = column(answer, "vegas"), column(answer, "vega_errors")

    def prices(snapshot):
        return column(snapshot.simulate(book, model=LOCAL_VOL, paths=100_000), "price")

    expected = reposted(api, sloping(), rows_at(sloping(), 0.25), 5e-3, prices)
    assert (np.abs(vegas[:, 1] - expected) < 5 * errors[:, 1]).all()
    assert (errors[:, 1] < 0.1 * np.abs(vegas).max(axis=1)).all()


@pytest.mark.parametrize("dynamic", ["sticky_strike", "sticky_moneyness"])
def test_an_asian_of_one_fixing_is_hedged_as_its_vanilla(skewed, dynamic):
    simulated, exact = (
        skewed.ask("hedges", instruments=[each], strategy="level_skew", smile_dynamic=dynamic)
        for each in (asian(108, EXPIRY, 1, notional=10), vanilla(108, EXPIRY, notional=10))
    )
    for name, risk in exact["risks"].items():
        assert simulated["risks"][name] == pytest.approx(risk, abs=4 * simulated["risk_errors"][name])
        assert simulated["risk_errors"][name] < 0.1 * abs(risk)
    assert simulated["price"] == pytest.approx(exact["price"], abs=4 * simulated["standard_error"])
    assert [simulated["residual_risks"][name] for name in ("delta", "level", "skew")] == pytest.approx(
        [0] * 3, abs=1e-8
    )
    assert "risk_errors" not in exact


def test_paths_and_seed_set_the_simulation_in_a_request_and_in_a_job(api, skewed):
    body = {"instruments": [asian(100, EXPIRY, 4)], "by": "expiry", "paths": 2000}
    first, other_seed, more = (skewed.ask("vegas", **body | each) for each in ({}, {"seed": 7}, {"paths": 8000}))
    assert api.job("vegas", snapshot=skewed.id, **body)["vegas"] == first["vegas"] != other_seed["vegas"]
    assert (first["paths"], first["seed"], other_seed["seed"]) == (2000, 0, 7)
    assert more["vega_errors"][1] == pytest.approx(first["vega_errors"][1] / 2, rel=0.25)


def test_an_asian_that_expires_now_has_no_vega(skewed):
    expired = asian(90, 0, [0])
    for book in ([expired], [expired, asian(100, EXPIRY, 4)]):
        found = skewed.ask("vegas", instruments=book, by="expiry", paths=100)["results"][0]
        assert (found["price"], found["vegas"]) == (pytest.approx(10), [0] * 4)


@pytest.mark.parametrize(
    ("route", "fields", "cause"),
    [
        ("vegas", {"by": "quote"}, "no vegas by quote"),
        ("vegas", {"model": HESTON}, "under black or local_vol"),
        ("vegas", {"instruments": ON_MESH[:1], "paths": 100}, "paths"),
        ("vegas", {"paths": 10**9, "instruments": [asian(100, 1, 4)]}, "steps"),
        ("hedges", {"instruments": ON_MESH[:1], "seed": 1}, "seed"),
        ("hedges", {"strategy": "static"}, "static"),
    ],
)
def test_refusals(skewed, route, fields, cause):
    assert cause in skewed.refused(route, **{"instruments": [asian(100, EXPIRY, 4)]} | fields)["detail"]
