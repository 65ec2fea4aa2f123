"""`MarketShift`, `Revaluer`, `Trade` and `Portfolio`, with no service."""

import math
import re
from dataclasses import replace
from datetime import date, timedelta
from importlib import import_module

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

from engine import library
from engine.instruments.fixings import Asian
from engine.library import (
    AsianTrade,
    AutocallableTrade,
    BarrierTrade,
    Carry,
    Curve,
    History,
    MarketShift,
    Pde,
    Portfolio,
    Position,
    Timeline,
    Unsupported,
    Vanilla,
    VanillaTrade,
    build,
    price_all,
    strike_grid_quotes,
)
from engine.pricing.methods import Analytic
from engine.risk.market_and_model import MarketAndModel
from engine.risk.monte_carlo_revaluation import Paths
from engine.risk.revaluation import Revaluer
from tests.support import ROOT

TODAY, JUNE = date(2026, 3, 6), date(2026, 6, 19)
STRIKES = [70.0, 85.0, 100.0, 115.0, 130.0]
VOLS = np.array([[0.3, 0.255, 0.22, 0.2, 0.195], [0.28, 0.25, 0.225, 0.21, 0.205]])
WEEK = [TODAY - timedelta(back) for back in (4, 3, 2, 1)]


def skewed(spot=100.0, vols=VOLS, rate=0.03, strikes=STRIKES):
    timeline = Timeline(TODAY)
    carry = Carry(spot, timeline, Curve.flat(rate), Curve.flat(0.01))
    quotes = strike_grid_quotes(carry, [timeline.expiry(JUNE), timeline.expiry(1.0)], strikes, vols.tolist())
    return build(carry, quotes, "spline").market


def calls(market, strikes=(85.0, 100.0, 115.0)):
    options = [VanillaTrade(right="call", strike=strike, expiry=JUNE).resolve(market) for strike in strikes]
    return [valuation.price for valuation in price_all(market, options)]


@pytest.mark.parametrize(
    ("shift", "rebuilt"),
    [
        (MarketShift(spot=3.0), {"spot": 103.0}),
        (
            MarketShift(spot_return=0.03, dynamic="sticky_moneyness"),
            {"spot": 103.0, "strikes": 1.03 * np.array(STRIKES)},
        ),
        (MarketShift(vol=0.02), {"vols": VOLS + 0.02}),
        (MarketShift(vol_factor=1.2), {"vols": VOLS * 1.2}),
        (MarketShift(rate=0.01), {"rate": 0.04}),
    ],
)
def test_a_shift_and_its_bump_give_the_prices_of_the_market_built_again(shift, rebuilt):
    market, strikes = skewed(), rebuilt.get("strikes", STRIKES)[1:4]
    expected = calls(skewed(**rebuilt), strikes)
    assert calls(shift.apply(market), strikes) == approx(expected, rel=1e-10)
    assert calls(shift.bump(market, [market.expiry(JUNE)]), strikes) == approx(expected, rel=1e-10)


def test_each_refuses_the_others_kind_of_time():
    with pytest.raises(Unsupported):
        MarketShift(years=0.1).apply(skewed())
    with pytest.raises(Unsupported):
        MarketShift(days=1).bump(skewed())


def test_the_shift_between_two_markets_moves_a_third_by_their_ratios():
    before, after = skewed(), skewed(95.0, VOLS * np.array([1.3, 1.25, 1.2, 1.1, 1.05]))
    today = skewed(120.0, VOLS + 0.05, strikes=1.2 * np.array(STRIKES))
    moved = MarketShift.between(before, after, "sticky_moneyness").apply(today)
    assert moved.spot == approx(114.0)
    time, k = 0.4, np.array([-0.15, 0.0, 0.1])
    standardised = k / today.surface.vol(0.0, time)
    earlier, later = (each.surface.vols(standardised * each.surface.vol(0.0, time), time) for each in (before, after))
    assert moved.surface.vols(k, time) == approx(today.surface.vols(k, time) * later / earlier, rel=1e-12)
    option = Vanilla(expiry=moved.expiry(time), sign=1.0, strike=115.0)
    by_local_vol, exact = (price_all(moved, [option], method=method)[0].price for method in (Pde(), None))
    assert by_local_vol == approx(exact, rel=2e-3)  # which needs the ratio's derivatives to be right


def test_a_revaluer_gives_prices_and_errors_on_common_random_numbers():
    market = skewed()
    expiry = market.expiry(JUNE)
    call = Vanilla(expiry=expiry, sign=1.0, strike=100.0, notional=3.0)
    same_by_paths = Asian(expiry=expiry, sign=1.0, strike=100.0, notional=3.0, fixings=(expiry.time,))
    revaluer = Revaluer(MarketAndModel(market, None), [call, same_by_paths], [Analytic(), None], paths=Paths(40_000))
    base, up = revaluer.values(), revaluer.values(MarketShift(spot=0.5))
    assert (base.values[0], base.errors[0]) == (approx(3 * calls(market)[1]), 0)
    assert base.values[1] == approx(base.values[0], abs=4 * base.errors[1])
    exact_change, simulated_change = up.values - base.values
    assert simulated_change == approx(exact_change, abs=base.errors[1] / 2)


def with_history(closes, highs=None):
    return replace(skewed(), history=History.of(WEEK, closes, highs))


@pytest.mark.parametrize(
    ("monitoring", "state"), [("continuous", "knocked_out"), ("daily", "alive"), ([*WEEK[:2], JUNE], "alive")]
)
def test_a_barrier_reads_the_highs_only_if_it_is_continuous(monitoring, state):
    market, start = (
        with_history([100, 106, 109, 105], [101, 107, 112, 110]),
        WEEK[0] if isinstance(monitoring, str) else None,
    )
    terms = {"right": "call", "strike": 100.0, "expiry": JUNE, "monitoring": monitoring, "start": start}
    assert BarrierTrade(kind="up_and_out", barrier=110.0, **terms).resolve(market).state(market.spot) == state


def test_an_autocallable_pays_its_coupons_and_is_called():
    market = with_history([100, 90, 103, 105])
    note = AutocallableTrade(dates=[*WEEK[1:3], JUNE], initial=100.0, coupon=0.02, coupon_level=0.95, memory=True)
    past = note.resolve(market).past
    assert (past.state, sum(payment.amount for payment in past.paid)) == ("called", approx(1.04))


def test_a_portfolio_values_what_is_left_and_what_has_been_paid():
    market = with_history([100, 106, 109, 105])
    trades = [
        VanillaTrade(right="call", strike=100.0, expiry=JUNE, notional=10.0),
        VanillaTrade(right="call", strike=100.0, expiry=WEEK[1], notional=2.0),
        AsianTrade(right="call", strike=100.0, expiry=WEEK[2], fixings=WEEK[:3]),
    ]
    portfolio = Portfolio([*(Position("A", trade) for trade in trades), Position("B", trades[0])])
    value = portfolio.value({"A": market})
    time = (JUNE - TODAY).days / 365

    def black(spot):
        forward, total_vol = spot * math.exp(0.02 * time), 0.22 * math.sqrt(time)
        d1 = math.log(forward / 100) / total_vol + total_vol / 2
        return 10 * math.exp(-0.03 * time) * (forward * ndtr(d1) - 100 * ndtr(d1 - total_vol))

    assert value.prices[:3] == approx([black(100), 0, 0])
    assert (value.paid[:3], value.states[:3]) == (approx([0, 12, 5]), ["alive", "expired", "expired"])
    assert (value.errors[3].code, value.totals["A"].paid) == ("no_snapshot", approx(17))
    assert portfolio.pnl({"A": market}, MarketShift(spot_return=0.1))["A"] == approx(black(110) - black(100))


def test_every_name_in_the_manuals_table_is_in_the_library_and_in_its_module():
    table = (ROOT / "docs/library.md").read_text().partition("| Module | Names |")[2].partition("\n\n")[0]
    for modules, names in re.findall(r"^\| (`.*?) \| (.*) \|$", table, re.MULTILINE):
        first, *others = re.findall("`(.*?)`", modules)
        paths = [first, *(first.rpartition(".")[0] + each if each.startswith(".") else each for each in others)]
        for name in re.findall(r"`(\w+)`", names):
            assert any(getattr(import_module(path), name, None) is getattr(library, name) for path in paths), name
