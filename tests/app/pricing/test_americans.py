"""American options: near the exercise boundary, on uneven curves, and back from their own quotes."""

import math

import numpy as np
import pytest
from pytest import approx

from tests import quantlib
from tests.boards import chain, sloping
from tests.support import market, vanilla

LOCAL = {"type": "local_vol"}


def american(strike, expiry, right="put"):
    return vanilla(strike, expiry, right, exercise="american")


def exercised(result):
    return result["greeks"]["gamma"] == 0


@pytest.mark.parametrize("model", [None, LOCAL], ids=["as quoted", "local_vol"])
@pytest.mark.parametrize(
    ("rates", "right", "days"),
    [((0.05, 0.0, 0.2), "put", 365), ((0.05, 0.01, 0.35), "put", 60), ((0.02, 0.07, 0.25), "call", 730)],
)
def test_gamma_and_theta_through_the_exercise_boundary(api, rates, right, days, model):
    """Beyond the boundary both are zero. Up to it, gamma is QuantLib's, and theta follows from Black's equation."""
    (rate, asset_yield, vol), sign = rates, 1 if right == "call" else -1
    snapshot, deviation = api.snapshot(market(100, *rates)), vol * math.sqrt(days / 365)

    def results(strikes):
        return snapshot.results([american(each, f"{days}D", right) for each in strikes], greeks=True, model=model)

    wide = (100 * np.exp(-sign * deviation * np.linspace(-1, 3, 21))).tolist()
    first = next(row for row, each in enumerate(results(wide)) if exercised(each))
    strikes = wide[:first:2] + np.linspace(wide[first - 1], wide[first], 16).tolist()
    step, ours, theirs = 0.03 * deviation, results(strikes), []
    for strike in strikes:
        spots = 100 + step * np.array([-1, 0, 1])
        low, price, high = (quantlib.american_price(rates, right, strike * 100 / s, days) * s / 100 for s in spots)
        delta, gamma = (high - low) / (2 * step), (high - 2 * price + low) / step**2
        theta = rate * price - (rate - asset_yield) * 100 * delta - 0.5 * (vol * 100) ** 2 * gamma
        held = [value - sign * (spot - strike) > 1e-5 for value, spot in zip((low, price, high), spots, strict=True)]
        theirs.append((price, gamma, theta) if all(held) else (price, np.nan, np.nan) if any(held) else (price, 0, 0))
    prices, gammas, thetas = np.array(theirs).T
    assert [each["price"] for each in ours] == approx(prices, abs=3e-4)
    assert np.isnan(gammas).sum() <= 2
    for name, expected in (("gamma", gammas), ("theta", thetas)):
        errors = np.abs([each["greeks"][name] for each in ours] - expected)
        assert np.nanmax(errors) < 0.01 * np.nanmax(np.abs(expected))
    beyond = {name: value for name, value in ours[-1]["greeks"].items() if "delta" not in name}
    assert (set(beyond.values()), ours[-1]["greeks"]["delta"]) == ({0}, sign)


@pytest.mark.parametrize("strike", [100, 115, 150, 230, 400])
@pytest.mark.parametrize("right", ["put", "call"])
def test_negative_rates_give_two_boundaries(api, right, strike):
    rates = (-0.02, -0.06) if right == "put" else (-0.06, -0.02)
    snapshot, book = (
        api.snapshot(market(100, *rates, 0.12)),
        [american(strike if right == "put" else 1e4 / strike, 3, right)],
    )
    assert snapshot.prices(book) == approx(snapshot.prices(book, method={"type": "tree", "steps": 12_000}), abs=2e-3)


@pytest.mark.parametrize("scheme", ["crank_nicolson", "implicit", "explicit"])
def test_a_mesh_of_given_sizes_comes_close(api, scheme):
    method = {"type": "pde", "scheme": scheme, "space_nodes": 200}
    (price,) = api.snapshot(market(100, 0.05, 0.01, 0.2)).prices([american(105, 1)], method=method)
    assert price == approx(quantlib.american_price((0.05, 0.01, 0.2), "put", 105, 365), abs=6e-3)


@pytest.mark.parametrize("vol", [1e-8, 1e-6, 1e-4])
def test_with_no_vol_the_best_day_is_chosen(api, vol):
    snapshot, times = api.snapshot(market(100, 0.04, 0.1)), np.linspace(0, 20, 200_001)
    results = snapshot.results(
        [american(110, 20), american(300, 20)], model={"type": "black", "sigma": vol}, greeks=True
    )
    gains = 110 * np.exp(-0.04 * times) - 100 * np.exp(-0.1 * times)
    assert [each["price"] for each in results] == approx([gains.max(), 200], abs=1e-3)
    assert results[0]["greeks"]["delta"] == approx(-math.exp(-0.1 * times[gains.argmax()]), abs=5e-3)


def test_a_step_in_a_curve_with_daily_pillars_is_met(api):
    days = np.arange(1, 367)
    curve = {"type": "forwards", "times": (days / 365).tolist(), "forwards": np.where(days > 181, 80.0, 100.0).tolist()}
    snapshot = api.snapshot(market(vol=0.2, asset_yield_curve=curve))
    for model in (None, LOCAL):  # QuantLib's finite differences on 2,000 nodes and 16 steps a day
        assert snapshot.prices([american(100, 366 / 365, "call")], model=model) == approx([5.65917], abs=3e-3)


def test_quoted_prices_come_back_on_sloping_curves(api):
    request = sloping().request()
    terms = [(time, strike) for time in (0.25, 0.5, 1.0) for strike in (70, 85, 100, 115, 130)]
    book = [american(strike, time, "put" if strike <= 100 else "call") for time, strike in terms]
    european_quotes = api.snapshot(request)
    vols = european_quotes.prices(book, "vol")
    models = [{"type": "black", "sigma": vol} for vol in vols]
    prices = [european_quotes.prices([option], model=model)[0] for option, model in zip(book, models, strict=True)]
    quotes = {"type": "chain", "exercise": "american", "prices": prices, "rights": [each["right"] for each in book]}
    quotes |= {"expiries": [time for time, _ in terms], "strikes": [strike for _, strike in terms]}
    rebuilt = api.snapshot(request | {"quotes": quotes})
    assert rebuilt.prices(book) == approx(prices, rel=3e-7)
    assert rebuilt.prices(book, "vol") == approx(vols, abs=1e-6)


def test_noise_in_implied_forwards_is_not_exercised_against(api):
    """The forward of the second week is 0.4 too high, so on the way to the third the yield seems to be 20%."""
    rows = [(week, strike, right) for week in (1, 2, 3) for strike in range(88, 113, 2) for right in ("call", "put")]
    prices = []
    for week in (1, 2, 3):
        spot = 100 + 0.4 * (week == 2)
        book = [american(strike, f"{week}W", right) for when, strike, right in rows if when == week]
        prices += api.snapshot(market(spot, 0.03, 0.0, 0.3)).prices(book)
    weeks, strikes, rights = zip(*rows, strict=True)
    quotes = {"type": "chain", "exercise": "american", "expiries": [f"{week}W" for week in weeks], "strikes": strikes}
    request = market(100, 0.03, quotes=quotes | {"rights": rights, "prices": prices}, asset_yield_curve=None)
    snapshot = api.snapshot(request)
    for how in ({}, {"model": LOCAL}, {"method": {"type": "tree"}}):
        early, late = snapshot.prices([american(90, "3W", "call"), vanilla(90, "3W")], **how)
        assert early == approx(late, abs=2e-3)


@pytest.mark.parametrize("name", ["cboe_aapl_2019-08-23.dat", "yfinance_spy_2026-02-10.csv"])
def test_real_quotes_price_inside_their_spread(api, name):
    snapshot = chain(api, name)
    quotes, listed = api.get(f"{snapshot.path}/input").json()["quotes"], snapshot.quotes()
    bids, asks, strikes = (np.array(quotes[column], float) for column in ("bids", "asks", "strikes"))
    prices = np.array(snapshot.prices(list(map(american, quotes["strikes"], quotes["expiries"], quotes["rights"]))))
    inside, in_use = (bids <= prices) & (prices <= asks), [not reason for reason in listed["dropped"]]
    at_once = np.where(np.array(quotes["rights"]) == "call", 1, -1) * (snapshot.answer["spot"] - strikes)
    assert inside[in_use].mean() >= 0.98
    assert snapshot.answer["fit"]["inside_spread_all"] >= 0.9
    assert snapshot.answer["fit"]["inside_spread_all"] == approx(
        inside[(bids > 0) & (asks >= bids) & (asks > at_once)].mean(), abs=0.003
    )


def test_a_short_aapl_call_before_any_dividend_is_european(api):
    early, late = chain(api, "cboe_aapl_2019-08-23.dat").prices(
        [american(200, "2019-09-13", "call"), vanilla(200, "2019-09-13")]
    )
    assert early == approx(late, abs=1e-3)


@pytest.mark.parametrize("name", ["cboe_spx_2022-06-10.csv", "yfinance_spy_2026-02-10.csv", "cboe_aapl_2019-08-23.dat"])
def test_a_local_vol_that_reprices_its_surface_is_not_called_clipped(api, name):
    snapshot = chain(api, name)
    for expiry in (0.02, 0.25, 1):
        answer = snapshot.ask("prices", instruments=[american("atm", expiry), vanilla("atm", expiry)], model=LOCAL)
        assert answer["warnings"] == []
