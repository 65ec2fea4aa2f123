"""A book's market quotes, marking to mid, its calendar, and decay in P&L explain."""

from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from app.api.books.responses import CalendarOut
from tests.accounts import Account, dealt, future, on_day, shares, unique
from tests.books import day
from tests.support import Snapshot, barrier, market, vanilla


def chain(name, scale=1.0, **fields):
    rows = [(strike, right) for strike in range(80, 125, 5) for right in ("call", "put")]
    kinds = {"call": ql.Option.Call, "put": ql.Option.Put}
    mids = [ql.blackFormula(kinds[right], strike, 100, (0.25 - 0.001 * (strike - 100)) * 0.5) for strike, right in rows]
    strikes, rights = map(list, zip(*rows, strict=True))
    sides = {side: [scale * round(mid + half, 2) for mid in mids] for side, half in (("bids", -0.05), ("asks", 0.15))}
    quotes = {"type": "chain", "expiries": [day(91)] * len(rows), "strikes": strikes, "rights": rights} | sides
    return market(underlying=name, quotes=quotes | fields)


def quoted(body, strike, right):
    quotes = body["quotes"]
    row = list(zip(quotes["strikes"], quotes["rights"], strict=True)).index((strike, right))
    return {"bid": quotes["bids"][row], "ask": quotes["asks"][row]}


def test_only_that_very_option_has_a_quote_and_is_marked_to_mid(api):
    body = chain(name := unique("CHAIN"))
    snapshot = api.snapshot(body)
    options = [vanilla(90, day(91), notional=-10), vanilla(91, day(91)), vanilla(90, day(90))]
    options += [vanilla(90, day(91), exercise="american"), vanilla(90, day(91), type="digital")]
    account = Account(api, [dealt(name, each, day(0), 12) for each in options], currency="USD")
    model, mid = account.risk(), account.risk(marks="mid")
    quote = quoted(body, 90, "call")
    assert [each["quote"] for each in model["positions"]] == [quote, None, None, None, None]
    marked, modelled = mid["positions"][0], model["positions"][0]
    assert marked["price"] == approx(-5 * (quote["bid"] + quote["ask"]))
    assert (marked["model_price"], marked["greeks"]) == (modelled["price"], modelled["greeks"])
    assert mid["total"]["pnl"] - model["total"]["pnl"] == approx(marked["price"] - modelled["price"])
    assert mid["holdings"][0]["unrealised"] == approx(marked["price"] + 120)
    fresh = {
        "type": "chain",
        "expiries": [day(91)],
        "strikes": [90],
        "rights": ["call"],
        "bids": [11.3],
        "asks": [11.6],
    }
    requoted, moved = (Snapshot(api, snapshot.ask("ticks", **tick)) for tick in ({"quotes": fresh}, {"spot": 101}))
    assert account.risk(requoted)["positions"][0]["quote"] == {"bid": 11.3, "ask": 11.6}
    assert account.risk(moved)["positions"][0]["quote"] is None


def test_a_quote_in_coin_is_given_in_cash(api):
    body = chain(name := unique("COIN"), scale=0.01, premium="asset")
    api.snapshot(body)
    (position,) = Account(api, [{"underlying": name, "instrument": vanilla(105, day(91), "put")}]).risk()["positions"]
    assert position["quote"] == approx({side: 100 * price for side, price in quoted(body, 105, "put").items()})


def events_of(result):
    CalendarOut.model_validate(result)
    return [(each["date"], each["type"], each["position"]) for each in result["events"]]


def test_the_calendar_lists_what_is_coming_in_order(api):
    name = unique("SOON")
    dates = {"calendar": "weekends", "settlement_days": 2}
    history = {"dates": [day(-3)], "closes": [104]}
    api.snapshot(on_day(name, 0, 100, dates=dates, history=history, dividends=[{"ex_date": day(8), "cash": 0.5}]))
    instruments = {
        "pinned": vanilla(100.5, day(4)),
        "far": vanilla(110, day(4)),
        "later": vanilla(100, day(11)),
        "owed": vanilla(100, day(-3), notional=10),
        "asian": {"type": "asian", "right": "call", "strike": 100, "expiry": day(30), "fixings": [day(2), day(30)]},
        "near": barrier("down_and_out", 96, 100, day(60)),
        "remote": barrier("up_and_out", 125, 100, day(60)),
        "future": future(2, strike=99, expiry=day(9)),
        "perpetual": future(2, strike=99),
        "shares": shares(300),
        "opened": vanilla(99, day(3), notional=5),
        "closed": vanilla(99, day(3), notional=-5),
    }
    account = Account(api, [{"id": key, "underlying": name, "instrument": each} for key, each in instruments.items()])
    result = account.job("calendar", days=10)
    assert events_of(result) == [
        (day(0), "barrier", "near"),
        (day(1), "payment", "owed"),
        (day(2), "fixing", "asian"),
        (day(4), "expiry", "pinned"),
        (day(4), "expiry", "far"),
        (day(8), "ex_date", "shares"),
        (day(9), "expiry", "future"),
    ]
    _, payment, _, pinned, far, dividend, _ = result["events"]
    assert (payment["amount"], dividend["amount"], pinned["delivery_date"]) == (40, 150, day(8))
    assert (pinned["pin_risk"], far["pin_risk"], far["distance"]) == (True, False, approx(100 / 110 - 1))


@pytest.mark.parametrize("as_of", [day(0), f"{day(0)}T15:00:00-05:00"])
def test_a_call_is_to_be_exercised_if_the_dividend_is_worth_more_than_waiting(api, as_of):
    name, strikes = unique("DIVIDEND"), [80, 90, 95, 100, 105]
    api.snapshot(market(100, 0.03, vol=0.2, underlying=name, as_of=as_of, dividends=[{"ex_date": day(1), "cash": 2}]))
    calls = [vanilla(strike, day(31), exercise="american", notional=-100) for strike in strikes]
    others = [vanilla(80, day(31)), vanilla(120, day(31), "put", exercise="american")]
    events = Account(api, [{"underlying": name, "instrument": each} for each in calls + others]).job("calendar")[
        "events"
    ]
    discount, total_vol = np.exp(-0.03 * 30 / 365), 0.2 * np.sqrt(30 / 365)
    kept = [ql.blackFormula(ql.Option.Call, strike, 98 / discount, total_vol, discount) for strike in strikes]
    gains = [100 * max(100 - strike - value, 0) for strike, value in zip(strikes, kept, strict=True)]
    assert [each["exercise"] for each in events] == [True, True, True, False, False]
    assert [each["exercise_gain"] for each in events] == approx(gains, abs=0.01)


def test_the_calendar_lists_a_split_for_what_it_will_change(api):
    name = unique("SPLITS")
    api.snapshot(on_day(name, 0, 100, splits=[{"ex_date": day(3), "ratio": 2}]))
    instruments = [shares(1), vanilla(100, day(30)), vanilla(100, day(2)), {"type": "cash"}]
    result = Account(api, [{"underlying": name, "instrument": each} for each in instruments]).job("calendar")
    assert events_of(result) == [(day(2), "expiry", "2"), (day(3), "split", "0"), (day(3), "split", "1")]


def test_decay_leaves_a_payment_out(api):
    name = unique("PAYS")
    first = api.snapshot(on_day(name, 0, 100))
    account = Account(api, [{"underlying": name, "instrument": vanilla(90, day(0), notional=1e5)}])
    total = account.explain([first], [api.snapshot(on_day(name, 1, 100, follows=first.id))])["totals"][name]
    assert (total["steps"]["time"], total["steps"]["cash"], total["decay"]) == approx((-1e6, 1e6, 0), abs=1e-6)


def test_a_simulated_positions_day_of_decay_is_not_noise(api):
    """One step of 140 is new each day, so the noise of a day's decay is about a tenth of that of a price."""
    name = unique("CRN")
    snapshots = [api.snapshot(on_day(name, offset, 100)) for offset in range(9)]
    option = {"underlying": name, "instrument": vanilla(102, day(200), notional=1000)}
    account = Account(api, [option | {"id": "exact"}, option | {"id": "simulated", "paths": 20_000}])
    for first, second in pairwise(snapshots):
        exact, simulated = account.explain([first], [second])["positions"]
        error_of_a_price = simulated["standard_error"] / 2
        assert error_of_a_price > abs(exact["decay"])
        assert simulated["decay"] == approx(exact["decay"], abs=0.25 * error_of_a_price)
