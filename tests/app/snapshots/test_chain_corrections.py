"""Premiums in coin, a stale spot, locked quotes, and expiries on different futures."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from tests.crossed import day
from tests.support import Snapshot, barrier, imported, market, vanilla


def black(forward, strike, total_vol, right):
    sign, d1 = 1 if right == "call" else -1, math.log(forward / strike) / total_vol + total_vol / 2
    return sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - total_vol)))


def rows_of(forwards, vols, moneyness=(-1.2, -0.8, -0.4, 0, 0.4, 0.8, 1.2)):
    """Days, strike, right and undiscounted price, for forwards and vols by days to expiry."""
    rows = []
    for (days, forward), vol in zip(forwards.items(), vols, strict=True):
        total_vol = vol * math.sqrt(days / 365)
        for strike in (round(forward * math.exp(each * total_vol), 2) for each in moneyness):
            skewed = total_vol * (1 - 0.1 * math.log(strike / forward))
            rows += [(days, strike, right, black(forward, strike, skewed, right)) for right in ("call", "put")]
    return rows


def chain(rows, half_spread=None, **fields):
    days, strikes, rights, prices = zip(*rows, strict=True)
    quotes = {"type": "chain", "expiries": list(map(day, days)), "strikes": strikes, "rights": rights} | fields
    if half_spread is None:
        return quotes | {"prices": prices}
    return quotes | {"bids": [each - half_spread for each in prices], "asks": [each + half_spread for each in prices]}


def options(rows):
    return [vanilla(strike, day(days), right) for days, strike, right, _ in rows]


def codes(answer):
    return [each["code"] for each in answer["warnings"]]


def in_coin(forwards):
    return [(*row[:3], row[3] / forwards[row[0]]) for row in rows_of(forwards, [0.6] * len(forwards))]


@pytest.mark.parametrize("gives_forwards", [False, True])
def test_a_premium_in_coin_is_worth_its_quote_times_the_spot(api, gives_forwards):
    forwards = {30: 50_400, 180: 52_500, 365: 55_000}
    rows, request = in_coin(forwards), {"underlying": "COIN", "as_of": day(0), "spot": 50_000}
    if gives_forwards:
        curve = {"type": "forwards", "times": list(map(day, forwards)), "forwards": list(forwards.values())}
        request["asset_yield_curve"] = curve
    snapshot = api.snapshot(request | {"quotes": chain(rows, 2e-5, premium="asset")})
    assert snapshot.prices(options(rows)) == approx([50_000 * row[3] for row in rows], abs=50_000 * 2e-5)
    if not gives_forwards:
        rows = in_coin({30: 51_100, 180: 52_000, 365: 53_000})
        tick = Snapshot(
            api, api.ok(f"{snapshot.path}/ticks", {"spot": 51_000, "quotes": chain(rows, 2e-5), "replace_quotes": True})
        )
        assert tick.prices(options(rows)) == approx([51_000 * row[3] for row in rows], abs=51_000 * 2e-5)


NEAR = rows_of({2: 500, 9: 500, 30: 500}, [0.2] * 3)


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize(("spot", "is_stale"), [(504, True), (496, True), (500.3, False)])
def test_a_spot_that_parity_contradicts_warns_and_an_import_replaces_it(api, spot, is_stale, exercise):
    request = market(spot, as_of=day(0), quotes=chain(NEAR, 0.02, exercise=exercise)) | {"asset_yield_curve": None}
    assert ("spot_contradicts_quotes" in codes(api.snapshot(request).answer)) is is_stale
    lines = [
        f"{day(days)},{strike},{right},{price - 0.02:.2f},{price + 0.02:.2f},{spot}"
        for days, strike, right, price in NEAR
    ]
    file = {"chain.csv": "\n".join(["expiry,strike,right,bid,ask,spot", *lines])}
    terms = {"underlying": "STALE", "as_of": day(0), "rate": 0, "exercise": exercise}
    snapshot = imported(api, file, **terms)
    assert (
        snapshot.answer["spot"]
        == snapshot.answer["inferred"]["spot"]["value"]
        == approx(500 if is_stale else spot, abs=0.02)
    )
    assert "spot_contradicts_quotes" not in codes(snapshot.answer)
    if is_stale:
        quoted = [each | {"exercise": exercise} for each in options(NEAR)]
        assert snapshot.prices(quoted) == approx([row[3] for row in NEAR], abs=0.03)
        assert "spot_contradicts_quotes" in codes(imported(api, file, spot=spot, **terms).answer)


def test_a_steep_borrow_or_a_dividend_tomorrow_is_no_stale_spot(api):
    borrowed = rows_of({days: 500 * math.exp(-0.8 * days / 365) for days in (4, 11, 32)}, [0.4] * 3)
    request = market(500, as_of=day(0), quotes=chain(borrowed, 0.02)) | {"asset_yield_curve": None}
    assert "spot_contradicts_quotes" not in codes(api.snapshot(request).answer)
    payer = api.snapshot(market(504, vol=0.2, as_of=day(0), dividends=[{"ex_date": day(1), "cash": 4}]))
    prices = payer.prices([each | {"exercise": "american"} for each in options(NEAR)])
    quotes = chain([(*row[:3], price) for row, price in zip(NEAR, prices, strict=True)], 0.02, exercise="american")
    assert "spot_contradicts_quotes" not in codes(api.snapshot(request | {"spot": 504, "quotes": quotes}).answer)


def test_poor_fit_names_the_worst_quotes(api):
    rows = [row for row in rows_of({30: 100}, [0.3]) if (row[1] >= 100) == (row[2] == "call")]
    rows[2] = (*rows[2][:3], rows[2][3] + 0.6)
    (warning,) = api.snapshot(market(as_of=day(0), quotes=chain(rows, 0.01))).answer["warnings"]
    assert warning["code"] == "poor_fit"
    assert f"Missed by most: the put at 0.0821918 years and strike {rows[2][1]:g}" in warning["detail"]


FUTURES, FALLING = {16: 45, 44: 35, 79: 30}, [2.2, 1.2, 0.85]


@pytest.mark.parametrize("method", ["arbitrage_free", "spline", "svi"])
def test_each_future_of_a_strip_meets_its_own_quotes_however_variance_falls(api, method):
    rows = rows_of(FUTURES, FALLING)
    request = market(52, as_of=day(0), asset_type="future", quotes=chain(rows, 0.005), surface={"method": method})
    snapshot = api.snapshot(request | {"asset_yield_curve": None})
    tick = Snapshot(api, api.ok(f"{snapshot.path}/ticks", {"quotes": chain(rows[:2], 0.004)}))
    for each in (snapshot, tick):
        assert each.prices(options(rows)) == approx([row[3] for row in rows], abs=0.005)
        assert not {"arbitrage", "poor_fit"} & set(codes(each.answer))
    assert "arbitrage" not in codes(api.ok(f"{snapshot.path}/ticks", {"spot": 52.1}))
    assert np.isfinite(snapshot.prices([barrier("up_and_out", 90, 30, day(79))])).all()


@pytest.mark.parametrize("method", ["arbitrage_free", "spline"])
def test_a_delta_grid_on_a_strip_of_futures_is_met_too(api, method):
    grid = {"type": "delta_grid", "expiries": list(map(day, FUTURES)), "deltas": [-0.25, "atm", 0.25]}
    grid |= {"vols": [[0.97 * vol, vol, 1.05 * vol] for vol in FALLING], "convention": {"delta": "forward"}}
    curve = {"type": "forwards", "times": grid["expiries"], "forwards": list(FUTURES.values())}
    request = market(52, as_of=day(0), asset_type="future", quotes=grid, surface={"method": method})
    snapshot = api.snapshot(request | {"asset_yield_curve": curve})
    assert snapshot.prices([vanilla("atm", each) for each in grid["expiries"]], "vol") == approx(FALLING, rel=1e-3)


def test_two_expiries_on_one_future_are_still_bound(api):
    quotes = chain(rows_of({16: 45, 44: 45, 79: 30}, FALLING), 0.005)
    request = market(52, as_of=day(0), asset_type="future", quotes=quotes, surface={"method": "spline"})
    problem = api.refused("/v1/snapshots", request | {"asset_yield_curve": None})
    assert problem["code"] == "arbitrage"
    assert "0.120548 years" in problem["detail"]
    assert "0.216438 years" not in problem["detail"]
