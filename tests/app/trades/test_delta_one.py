"""Shares, futures and cash, on every route that takes a position."""

import math

import pytest
from pytest import approx

from tests.accounts import future, on_day, shares
from tests.books import day
from tests.support import HESTON, market, vanilla

DIVIDENDS = [{"ex_date": day(30), "cash": 1.5}]
HELD = [
    shares(30),
    future(-20, strike=97, expiry=day(150)),
    future(5, strike=103),
    future(4000, strike=80, inverse=True),
    {"type": "cash", "notional": -250},
]


@pytest.fixture(scope="module")
def snapshot(api):
    return api.snapshot(on_day("LINEAR", 0, 100, dividends=DIVIDENDS))


def test_each_is_worth_its_formula_under_any_model(snapshot):
    (forward,) = snapshot.ask("forwards", expiries=[day(150)])["forwards"]
    assert snapshot.prices(HELD[:2], "forward") == approx([100, forward])
    for model in (None, HESTON):
        assert snapshot.prices(HELD, model=model) == approx([3000, -20 * (forward - 97), -15, 1000, -250])


def test_a_dated_inverse_future_is_its_coins_at_the_spot(api):
    coin = api.snapshot(market(50_000, 0.08))
    (row,) = coin.results([future(1e6, strike=48_000, expiry=0.5, inverse=True)], greeks=True)
    coins = 1e6 * (1 / 48_000 - 1 / (50_000 * math.exp(0.04)))
    assert (row["price"], row["time"], row["greeks"]["delta"]) == approx((coins * 50_000, 0.5, 1e6 / 48_000))


def test_greeks_agree_with_posting_the_market_again(api, snapshot):
    rows = snapshot.results(HELD, greeks=True)

    def slopes(size, **moved):
        prices = api.snapshot(on_day("LINEAR", 0, 100, dividends=DIVIDENDS) | moved).prices(HELD)
        return [(price - row["price"]) / size for price, row in zip(prices, rows, strict=True)]

    curve = on_day("LINEAR", 0, 100)["discount_curve"]
    moves = {
        "delta": slopes(1, spot=101),
        "rho": slopes(1e-5, discount_curve=curve | {"rates": [rate + 1e-5 for rate in curve["rates"]]}),
        "rho_foreign": slopes(1e-5, asset_yield_curve={"type": "flat", "rate": 0.01001}),
        "theta": slopes(1 / 365, as_of=day(1)),
    }
    for name, moved in moves.items():
        assert [row["greeks"][name] for row in rows] == approx(moved, rel=1e-2, abs=1e-6), name
    assert {row["greeks"][name] for row in rows for name in ("gamma", "vega")} == {0}


def test_a_spot_hedge_has_one_delta_in_every_fx_convention(fx):
    (row,) = fx.results([shares(1e6)], greeks=True)
    assert [value for name, value in row["greeks"].items() if name.startswith("delta")] == approx([1e6] * 5)


def test_a_simulation_gives_their_prices_and_greeks_exactly(snapshot):
    exact = snapshot.results(HELD, greeks=True)
    for others in ([], [vanilla(100, day(90))]):
        rows = snapshot.simulate(HELD + others, paths=2000, greeks=True)["results"]
        for row, right in zip(rows, exact, strict=False):
            assert (row["price"], row["standard_error"]) == approx((right["price"], 0), abs=1e-6)
            assert row["greeks"]["delta"] == approx(right["greeks"]["delta"])


def test_they_add_no_vega_and_only_move_the_hedge_in_the_asset(snapshot):
    option = [vanilla(105, day(180), notional=100)]
    alone, hedged = (snapshot.ask("vegas", instruments=each, by="expiry") for each in (option, option + HELD))
    assert hedged["vegas"] == approx(alone["vegas"])
    delta = sum(row["greeks"]["delta"] for row in snapshot.results(HELD, greeks=True))
    for strategy in ("delta", "delta_vega"):
        alone, hedged = (
            snapshot.ask("hedges", instruments=each, strategy=strategy) for each in (option, option + HELD)
        )
        before, after = ({leg["role"]: leg["quantity"] for leg in each["legs"]} for each in (alone, hedged))
        assert after == approx(before | {"asset": before["asset"] - delta}, rel=1e-5)


def test_alone_they_are_hedged_with_the_asset(snapshot):
    delta = sum(row["greeks"]["delta"] for row in snapshot.results(HELD, greeks=True))
    (leg,) = snapshot.ask("hedges", instruments=HELD, strategy="level_skew")["legs"]
    assert (leg["role"], leg["quantity"]) == ("asset", approx(-delta))


def test_an_expired_future_has_paid_on_the_close(api):
    later = api.snapshot(market(120, history={"dates": [day(-2)], "closes": [110]}))
    rows = later.results([future(3, strike=100, expiry=day(-2), inverse=each) for each in (False, True)])
    assert [(row["price"], row["state"], row["paid"][0]["amount"]) for row in rows] == [
        (0, "expired", 30),
        (0, "expired", approx(0.3)),
    ]


def test_cash_in_another_currency_is_not_priced_as_if_it_were_the_snapshots(snapshot):
    (row,) = snapshot.results([{"type": "cash", "currency": "EUR"}])
    assert row["error"]["data"]["loc"] == ["currency"]
