"""Three desks, each run day by day. The daily P&Ls add up to the P&L since inception, and to an independent ledger."""

import csv
import gzip
import math
from collections import defaultdict
from datetime import date, timedelta

import numpy as np
from pytest import approx

from tests.accounts import Account, Ledger, dealt, future, on_day, shares, unique
from tests.books import day
from tests.support import sample, shared, vanilla


class Desk:
    """An account whose every day is checked against a ledger."""

    def __init__(self, api, currency, size):
        self.api, self.currency, self.tolerance = api, currency, 1e-9 * size
        self.ledger, self.account, self.snapshots = Ledger(), None, []
        self.explained, self.steps = 0.0, defaultdict(float)

    def book(self, position):
        if self.account is None:
            self.account = Account(self.api, [position], currency=self.currency)
        else:
            self.account.trade(position)

    def close(self, snapshots, worth):
        risk = self.account.risk(*snapshots)
        assert risk["unpriced"] == []
        assert risk["total"]["pnl"] == approx(worth, abs=self.tolerance)
        if self.snapshots:
            total = self.account.explain(self.snapshots, snapshots)["total"]
            self.explained += total["profit"]
            for name, amount in total["steps"].items():
                self.steps[name] += amount
        else:
            self.explained = worth
        assert self.explained == approx(worth, abs=self.tolerance)
        for name, total in risk["totals"].items():
            own = [each for each in risk["holdings"] if each["total"] == name]
            assert sum(each["realised"] + each["unrealised"] for each in own) == approx(total["pnl"], abs=1e-5)
        self.snapshots = snapshots
        return risk


def test_covered_calls_through_a_dividend_an_assignment_and_a_split(api):
    name, desk = unique("CC"), Desk(api, "USD", size=1e5)
    ledger, ex_dividend, ex_split = desk.ledger, 6, 13
    walk = 100 * np.exp(np.cumsum(np.random.default_rng(3).normal(0.004, 0.008, 24)))

    def call(strike, expiry, notional=1.0):
        return vanilla(strike, day(expiry), exercise="american", settlement="physical", notional=notional)

    def deal(key, quantity, price, offset, **fields):
        instrument = shares(quantity) if key == "shares" else call(*key, quantity)
        desk.book(dealt(name, instrument, day(offset), price, fees=1.5, **fields))
        ledger.deal(key, quantity, price, fees=1.5)

    def deliver(key, calls):
        ledger.held[key] -= calls
        ledger.deal("shares", calls, key[0])

    snapshot = first = None
    spots = {}
    for offset, level in enumerate(walk.tolist()):
        ratio = 4 if offset >= ex_split else 1
        spot = spots[offset] = round((level - 1.2 * (offset >= ex_dividend)) / ratio, 2)
        dividends = [{"ex_date": day(ex_dividend), "cash": 1.2}, {"ex_date": day(20), "cash": 0.8}]
        fields = {"follows": snapshot.id} if snapshot else {"dividends": dividends}
        if offset == ex_split:
            fields["splits"] = [{"ex_date": day(offset), "ratio": 4}]
            held = {key if key == "shares" else (key[0] / 4, key[1]): 4 * size for key, size in ledger.held.items()}
            ledger.held = defaultdict(float, held)
        snapshot = api.snapshot(on_day(name, offset, spot, 1 / ratio, **fields))
        first = first or snapshot
        for key in [key for key, size in ledger.held.items() if key != "shares" and size and key[1] < offset]:
            if spots[key[1]] > key[0]:
                deliver(key, ledger.held[key])
            ledger.held[key] = 0.0
        ledger.cash["USD"] += ledger.held["shares"] * {ex_dividend: 1.2, 20: 0.8 / 4}.get(offset, 0.0)
        match offset:
            case 0:
                deal("shares", 1000, spot - 0.1, offset)
                deal((96, 9), -500, 5.5, offset, id="early")
                deal((130, 4), -300, 0.05, offset)
            case 5:
                desk.account.exercise("early", day(offset), notional=200)
                deliver((96, 9), -200)
            case 6:
                deal("shares", 400, spot, offset)
            case 11:
                deal((98, 18), -600, 7.0, offset, id="across")
                deal((112, 60), -200, 2.0, offset)
            case 15:
                desk.account.exercise("across", day(offset), notional=800)
                deliver((24.5, 18), -800)
                deal((28, 60), 300, 0.7, offset)
            case 21:
                deal("shares", -500, spot, offset)
        risk = desk.close([snapshot], ledger.worth(_marks(snapshot, spot, call)))
    held = {each["instrument"].get("strike", "shares"): each["notional"] for each in risk["holdings"]}
    assert held == {"shares": ledger.held["shares"], 24: 0, 32.5: 0, 24.5: 0, 28: -500}
    assert ledger.held["shares"] == 4 * (1000 - 500 + 400) - 2400 - 500
    whole = desk.account.explain([first], [snapshot])["total"]["profit"]
    assert whole == approx(risk["total"]["pnl"] - desk.account.risk(first)["total"]["pnl"], abs=desk.tolerance)


def _marks(snapshot, spot, option):
    return lambda key: spot if key == "shares" else snapshot.prices([option(*key)])[0]


def _bitcoin_days(first, count):
    """Each day's snapshot, with the quotes of the history file."""
    days = defaultdict(list)
    with gzip.open(shared("markets/btc_2026q1.csv.gz"), "rt") as file:
        for row in csv.DictReader(file):
            days[row.pop("date")].append({name: float(value) for name, value in row.items()})
    for as_of in sorted(each for each in days if each >= first)[:count]:
        rows, spot = days[as_of], days[as_of][0]["spot"]
        columns = {"expiries": "maturity", "vols": "vol"}
        chain = {field: [row[name] for row in rows] for field, name in columns.items()}
        chain |= {"type": "chain", "strikes": [spot * row["moneyness"] for row in rows]}
        flat = {"type": "flat", "rate": 0}
        yield {"as_of": as_of, "spot": spot, "quotes": chain, "discount_curve": flat, "asset_yield_curve": flat}


def test_coin_options_hedged_with_an_inverse_perpetual_through_the_crash(api):
    desk = Desk(api, "BTC", size=100)
    ledger, perpetuals, closes, snapshot = desk.ledger, [], {}, None

    def option(strike, expiry, right, notional=1.0):
        return vanilla(strike, expiry, right, notional=notional)

    trades = {0: [((85_000, "2026-02-06", "put"), -10), ((95_000, "2026-03-27", "call"), -8)]}
    trades |= {7: [((70_000, "2026-02-27", "put"), 6)], 16: [((95_000, "2026-03-27", "call"), 8)]}
    for offset, body in enumerate(_bitcoin_days("2026-01-26", 21)):
        today, spot = body["as_of"], body["spot"]
        earlier = {"follows": snapshot.id} if snapshot else {"currency": "USD"}
        snapshot = api.snapshot(body | {"underlying": "BTC"} | earlier)
        closes[today] = spot
        for key in [key for key, size in ledger.held.items() if size and key[1] < today]:
            payoff = max((closes[key[1]] - key[0]) * (1 if key[2] == "call" else -1), 0)
            ledger.deal(key, -ledger.held[key], payoff)
        for key, quantity in trades.get(offset, ()):
            price = round(1.01 * snapshot.prices([option(*key)])[0])
            desk.book(dealt("BTC", option(*key, quantity), today, price, fees=20))
            ledger.deal(key, quantity, price, fees=20)
        if offset % 2 == 0:
            dollars = -round(desk.account.risk(snapshot)["totals"]["BTC"]["greeks"]["delta"] * spot, -1)
            desk.book(dealt("BTC", future(dollars, inverse=True), today, spot, fees=5))
            perpetuals.append((dollars, spot))
            ledger.cash["USD"] -= 5
        coins = sum(dollars * (1 / entry - 1 / spot) for dollars, entry in perpetuals)
        marks = {key: snapshot.prices([option(*key)])[0] / spot for key, size in ledger.held.items() if size}
        risk = desk.close([snapshot], coins + ledger.worth(marks.get, {"USD": 1 / spot}))
        if offset % 2 == 0:
            assert risk["totals"]["BTC"]["greeks"]["delta"] == approx(0, abs=10 / spot)
    assert min(closes.values()) < 0.8 * closes["2026-01-26"]
    (perpetual,) = [each for each in risk["holdings"] if each["instrument"]["type"] == "future"]
    assert perpetual["notional"] == approx(sum(dollars for dollars, _ in perpetuals))
    assert abs(desk.steps["fx"]) > 1e-3


def test_fx_options_in_three_pairs_with_spot_hedges_reported_in_dollars(api):
    desk = Desk(api, "USD", size=1e7)
    ledger, random = desk.ledger, np.random.default_rng(11)
    spots, snapshots, closes = {"EURUSD": 1.17, "USDJPY": 152.0, "EURGBP": 0.87, "GBPUSD": 0.0}, {}, {}
    days = [each for offset in range(30) if (each := date(2026, 3, 2) + timedelta(offset)).weekday() < 5]
    rates = {"EUR": 0.02, "USD": 0.04, "JPY": 0.005, "GBP": 0.042}
    quotes = sample("fx-broker")["quotes"]

    def option(pair, strike, expiry, right, notional=1.0):
        return vanilla(strike, expiry, right, settlement="physical", notional=notional)

    def exchange(pair, amount, rate):
        ledger.cash[pair[:3]] += amount
        ledger.cash[pair[3:]] -= amount * rate

    for offset, today in enumerate(each.isoformat() for each in days):
        spots = {pair: spot * math.exp(random.normal(0, 0.005)) for pair, spot in spots.items()}
        spots["GBPUSD"] = spots["EURUSD"] / spots["EURGBP"]
        for pair, spot in spots.items():
            curves = {"discount_curve": rates[pair[3:]], "asset_yield_curve": rates[pair[:3]]}
            body = {name: {"type": "flat", "rate": rate} for name, rate in curves.items()}
            body |= {"follows": snapshots[pair].id} if offset else {"dates": {"calendar": "fx"}}
            snapshots[pair] = api.snapshot(body | {"underlying": pair, "as_of": today, "spot": spot, "quotes": quotes})
        closes[today] = spots
        for key in [key for key, size in ledger.held.items() if size and key[2] < today]:
            pair, strike, expiry, right = key
            sign = 1 if right == "call" else -1
            if sign * (closes[expiry][pair] - strike) > 0:
                exchange(pair, sign * ledger.held[key], strike)
            ledger.held[key] = 0.0
        for pair in ("EURUSD", "USDJPY", "EURGBP"):
            if offset in (0, 8):
                for right, size, expiry in (
                    ("call", 2e6, days[offset + 6]),
                    ("put", -1e6, days[offset + 6]),
                    ("put", 3e6, date(2026, 6, 17)),
                ):
                    key = pair, float(f"{spots[pair]:.4g}"), expiry.isoformat(), right
                    price = 1.02 * snapshots[pair].prices([option(*key)])[0]
                    desk.book(dealt(pair, option(*key, size), today, price, fees=50))
                    ledger.deal(key, size, price, fees=50, currency=pair[3:])
            if offset % 5 == 1:
                hedge = -round(desk.account.risk(*snapshots.values())["totals"][pair]["greeks"]["delta"])
                desk.book(dealt(pair, shares(hedge), today, spots[pair]))
                exchange(pair, hedge, spots[pair])
        in_dollars = {"EUR": spots["EURUSD"], "JPY": 1 / spots["USDJPY"], "GBP": spots["GBPUSD"], "USD": 1.0}
        live = [key for key, size in ledger.held.items() if size]
        marks = {key: snapshots[key[0]].prices([option(*key)])[0] * in_dollars[key[0][3:]] for key in live}
        risk = desk.close(list(snapshots.values()), ledger.worth(marks.get, in_dollars))
        exposed = sum(amount * in_dollars[currency] for currency, amount in risk["currency_deltas"].items())
        assert exposed == approx(risk["total"]["pnl"], abs=desk.tolerance)
    assert len(days) >= 20
    assert {each["state"] for each in risk["positions"]} == {"alive", "exercised", "expired"}
    assert abs(desk.steps["fx"]) > 1
