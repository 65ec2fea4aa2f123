"""Splits, dividends, delivery and official prices."""

import numpy as np
import pytest
from pytest import approx

from tests.accounts import Account, by_id, codes, dealt, future, on_day, shares, unique
from tests.books import day
from tests.support import Snapshot, barrier, digital, european, market, touch, vanilla

END, FIXINGS = day(120), [day(1), day(3), day(60), day(120)]
CONTRACTS = [
    shares(1),
    future(1, expiry=END),
    future(1, inverse=True),
    vanilla(104, END),
    vanilla(104, END, "put", exercise="american"),
    vanilla(98, day(1)),
    vanilla(98, day(1), settlement="physical"),
    digital(101, END),
    digital(101, END, pays="asset"),
    european("max(s - 100, 0)^2 + S", END, breakpoints=[100]),
    {"type": "forward", "strike": 99, "expiry": END},
    barrier("down_and_in", 90, 100, END, "put", rebate=2),
    barrier("up_and_out", 102, 100, END, rebate=2),
    touch("no_touch", END, lower=85, upper=120),
    touch("one_touch", END, upper=115, pays="asset"),
    {"type": "reverse_convertible", "strike": 100, "barrier": 80, "coupon": 0.08, "expiry": END, "monitoring": "daily"},
    {"type": "asian", "right": "call", "strike": 100, "expiry": END, "fixings": FIXINGS},
    {"type": "lookback", "right": "put", "expiry": END, "fixings": FIXINGS},
    {"type": "cliquet", "periods": FIXINGS, "expiry": END, "local_cap": 0.03},
    {"type": "forward_start", "right": "call", "start": day(1), "expiry": END},
    {"type": "forward_start", "right": "call", "start": day(60), "expiry": END, "pays": "return"},
    {"type": "variance_swap", "strike": 0.2, "fixings": FIXINGS, "expiry": END},
    {"type": "autocallable", "dates": FIXINGS, "initial": 108, "coupon": 0.02, "knock_in_level": 0.8},
    {"type": "tarf", "fixings": FIXINGS, "strike": 100, "side": "buy", "target": 12},
    {"type": "accumulator", "fixings": FIXINGS, "strike": 97, "barrier": 110},
    {
        "type": "script",
        "let": {"gain": "S - 100"},
        "events": [{"dates": FIXINGS, "do": [{"pay": "gain", "if": "S > 95"}, {"stop": "S > 112"}]}],
    },
]


@pytest.mark.parametrize("ratio", [1.5, pytest.param(0.1, marks=pytest.mark.slow)])
def test_a_split_changes_no_contracts_worth_and_only_rescales_its_delta(api, ratio):
    name, closes = unique("SPLIT"), np.array([100, 103, 101, 99.5])
    first = api.snapshot(
        on_day(name, 0, 100, dividends=[{"ex_date": day(3), "cash": 1}, {"ex_date": day(50), "cash": 2}])
    )
    positions = [dealt(name, each | {"notional": 100}, day(0), 90) for each in CONTRACTS]
    account = Account(api, positions)

    def later(scale, **fields):
        history = {"dates": list(map(day, range(4))), "closes": (closes / [1, 1, scale, scale]).tolist()}
        return api.snapshot(on_day(name, 4, 98 / scale, 1 / scale, history=history, follows=first.id, **fields))

    whole, split = later(1), later(ratio, splits=[{"ex_date": day(2), "ratio": ratio}])
    for right, row in zip(*(account.risk(each)["positions"] for each in (whole, split)), strict=True):
        assert row["state"] == right["state"]
        assert (row["price"], row["paid"]) == approx((right["price"], right["paid"]), rel=1e-5, abs=1e-6)
        assert row["greeks"]["delta"] == approx(ratio * right["greeks"]["delta"], rel=1e-3, abs=1e-5)
    right, across = (account.explain([first], [each])["totals"][name] for each in (whole, split))
    for table in ("steps", "by_greeks"):
        assert across[table] == approx(right[table], rel=1e-3, abs=0.01)


def test_only_a_position_with_an_earlier_date_is_adjusted_and_an_undated_one_warns(api):
    name = unique("AFTER")
    api.snapshot(on_day(name, 3, 25, 0.25, splits=[{"ex_date": day(2), "ratio": 4}, {"ex_date": day(9), "ratio": 2}]))
    account = Account(api, [dealt(name, shares(10), day(1), 100), dealt(name, shares(10), day(2), 26)])
    result = account.risk()
    assert ([each["price"] for each in result["positions"]], codes(result)) == ([1000, 250], [])
    assert (result["holdings"][0]["notional"], result["holdings"][0]["average_price"]) == (50, approx(25.2))
    account.trade({"underlying": name, "instrument": shares(10)})
    assert codes(account.risk()) == ["split_not_applied"]
    assert "split" in api.refused(f"/v1/snapshots/latest:{name}/ticks", {"as_of": day(9), "spot": 12})["detail"]


def test_terms_that_are_resolved_or_exercised_across_a_split_are_adjusted_once(api):
    name = unique("ONCE")
    snapshot = api.snapshot(on_day(name, 3, 25, 0.25, splits=[{"ex_date": day(2), "ratio": 4}]))
    undated = vanilla(80, END, exercise="american", settlement="physical", notional=100)
    account = Account(api, [dealt(name, vanilla("atm", END), day(0), 9), {"underlying": name, "instrument": undated}])
    account.exercise(1, day(1), notional=50)
    account.exercise(1, day(3), notional=200)
    at_the_money, exercised = account.risk()["positions"]
    assert at_the_money["price"] == approx(4 * snapshot.prices([vanilla("atm", END)])[0])
    assert (exercised["state"], exercised["price"], exercised["paid"]) == ("exercised", 10_000, -8000)


def test_shares_are_paid_a_dividend_however_its_day_comes(api):
    name = unique("PAID")
    dividends = [{"ex_date": day(2), "cash": 2}, {"ex_date": day(2), "proportion": 0.01}]
    first = api.snapshot(on_day(name, 1, 100, dividends=dividends))
    account = Account(api, [dealt(name, shares(10), day(offset), 100, id=offset) for offset in (1, 2)])
    history = {"dates": [day(1)], "closes": [100]}
    ticked = Snapshot(api, first.ask("ticks", as_of=day(2), spot=97))
    ways = [
        ticked,
        Snapshot(api, ticked.ask("ticks", as_of=day(3), quotes=on_day(name, 3, 97)["quotes"])),
        api.snapshot(on_day(name, 2, 97, follows=first.id)),
        api.snapshot(on_day(name, 3, 97, follows=ticked.id)),
        api.snapshot(on_day(name, 2, 97, dividends=dividends, history=history)),
        api.snapshot(on_day(name, 2, 97, dividends=dividends, follows=first.id)),
        api.snapshot(on_day(name, 2, 97, history={"dividends": [{"ex_date": day(2), "cash": 3}]})),
    ]
    for later in ways:
        assert [each["paid"] for each in account.risk(later)["positions"]] == approx([30, 0])
        explained = by_id(account.explain([first], [later]))[1]
        assert (explained["profit"], explained["decay"], explained["unexplained"]) == approx((0, 0, 0), abs=1e-9)
    assert "dividend_forgotten" in codes(account.explain([first], [api.snapshot(on_day(name, 2, 97))]))


def test_delivery_at_expiry_leaves_shares_in_the_ladder_and_in_explain(api):
    name = unique("DELIVER")
    first = api.snapshot(on_day(name, 0, 100))
    options = [vanilla(90, day(1), settlement="physical", notional=10), vanilla(90, day(1), notional=10)]
    account = Account(api, [{"underlying": name, "instrument": each} for each in options])
    later = api.snapshot(on_day(name, 3, 120, history={"dates": [day(0), day(1)], "closes": [100, 102]}))
    physical, in_cash = account.explain([first], [later])["positions"]
    assert (physical["state"], physical["to_price"], physical["steps"]["cash"]) == ("exercised", 1200, -900)
    assert physical["profit"] - in_cash["profit"] == approx(10 * (120 - 102))
    assert abs(physical["unexplained"]) < 0.1
    ladder = account.job("scenarios", first, spot_shifts=[-0.2, 0.1], days=[5])
    assert ladder["profits"][name] == [[approx([-ladder["prices"][name], 400 - ladder["prices"][name]])]]


MORNING = f"{day(0)}T09:30:00-05:00"


@pytest.mark.parametrize("as_of", [day(0), day(1), f"{day(0)}T12:00:00-05:00", f"{day(1)}T12:00:00-05:00"])
def test_a_morning_settled_option_pays_on_its_official_price(api, as_of):
    history = {"dates": [day(0)], "closes": [108], "fixings": [{"time": f"{day(0)}T14:30:00Z", "price": 103}]}
    snapshot = api.snapshot(market(109, vol=0.2, underlying=(name := unique("AM")), as_of=as_of, history=history))
    options = [vanilla(strike, MORNING) for strike in (100, 101, 102)]
    options.append({"type": "asian", "right": "call", "strike": 100, "expiry": MORNING, "fixings": [MORNING]})
    answer = snapshot.ask("prices", instruments=options)
    assert [row["price"] + sum(each["amount"] for each in row["paid"]) for row in answer["results"]] == approx(
        [3, 2, 1, 3]
    )
    result = Account(api, [{"underlying": name, "instrument": each} for each in options]).risk()
    assert [each["price"] + each["paid"] for each in result["positions"]] == approx([3, 2, 1, 3])
    assert codes(answer) == codes(result) == []


def test_reading_a_close_in_place_of_an_official_price_warns_until_a_tick_brings_it(api):
    name, history = unique("CUT"), {"dates": [day(0)], "closes": [108]}
    fields = {"as_of": f"{day(1)}T08:00:00Z", "dates": {"expiry_time": "10:00 America/New_York"}, "history": history}
    snapshot = api.snapshot(market(109, vol=0.2, underlying=name, **fields))
    at_the_cut, at_the_close = vanilla(100, day(0)), vanilla(100, f"{day(0)}T16:00:00-05:00")
    account = Account(api, [{"underlying": name, "instrument": each} for each in (at_the_cut, at_the_close)])
    assert codes(snapshot.ask("prices", instruments=[at_the_cut])) == codes(account.risk()) == ["settled_on_close"]
    snapshot.ask("ticks", history={"fixings": [{"time": f"{day(0)}T15:00:00Z", "price": 104}]})
    api.ok(f"/v1/snapshots/latest:{name}/ticks", {"spot": 110, "history": {"dates": [day(-1)], "closes": [99]}})
    result = account.risk()
    assert ([each["paid"] for each in result["positions"]], codes(result)) == ([4, 8], [])


@pytest.mark.parametrize(
    ("fields", "loc"),
    [
        ({"history": {"fixings": [{"time": day(1), "price": 1}]}}, ["history", "fixings", 0, "time"]),
        ({"history": {"fixings": [{"time": MORNING, "price": 1}] * 2}}, ["history", "fixings", 1, "time"]),
        ({"history": {"dividends": [{"ex_date": day(1), "cash": 1}]}}, ["history", "dividends", 0, "ex_date"]),
        ({"history": {"dates": [day(0)]}}, ["history", "closes"]),
        ({"splits": [{"ex_date": day(0), "ratio": 2}] * 2}, ["splits", 1, "ex_date"]),
        ({"splits": [{"ex_date": day(0), "ratio": 0}]}, ["splits", 0, "ratio"]),
    ],
)
def test_a_past_that_means_nothing_is_refused(api, fields, loc):
    assert api.refused("/v1/snapshots", market(**fields))["errors"][0]["loc"] == loc
