"""An account that is traded over HTTP, and a ledger that keeps the same account by itself."""

import uuid
from collections import defaultdict

from tests.books import day, skewed


def unique(prefix):
    """A name that no other test's `latest:` shares."""
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def shares(notional):
    return {"type": "asset", "notional": notional}


def future(notional, **fields):
    return {"type": "future", "notional": notional} | fields


def cash(notional, currency):
    return {"instrument": {"type": "cash", "currency": currency, "notional": notional}}


def dealt(underlying, instrument, time, price, fees=0.0, **fields):
    trade = {"time": time, "price": price, "fees": fees}
    return {"underlying": underlying, "instrument": instrument, "trade": trade} | fields


def on_day(name, offset, spot, scale=1.0, **fields):
    """The skewed market on a later day. `scale` multiplies its strikes."""
    body = skewed(name, spot, as_of=day(offset), currency="USD") | fields
    return body | {"quotes": body["quotes"] | {"strikes": [scale * strike for strike in body["quotes"]["strikes"]]}}


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


def by_id(result):
    return {position["id"]: position for position in result["positions"]}


def ids(snapshots):
    return {each.answer["underlying"]: each.id for each in snapshots}


class Account:
    """The latest book of one name."""

    def __init__(self, api, positions, **fields):
        self.api, self.name = api, unique("account")
        self.answer = api.ok("/v1/books", {"name": self.name, "positions": positions} | fields)
        self.path = f"/v1/books/latest:{self.name}"

    def trade(self, *positions, **fields):
        return self.api.ok(f"{self.path}/trades", {"positions": list(positions)} | fields)

    def exercise(self, position, time, **fields):
        return self.trade(events=[{"type": "exercise", "position": position, "time": time} | fields])

    def refused(self, route, status=422, **body):
        return self.api.refused(f"{self.path}/{route}", body, status)

    def job(self, route, *snapshots, **body):
        return self.api.job(f"books/latest:{self.name}/{route}", snapshots=ids(snapshots), **body)

    def risk(self, *snapshots, **body):
        return self.job("risk", *snapshots, **body)

    def explain(self, start, end, **body):
        return self.api.job(f"books/latest:{self.name}/explain", **{"from": ids(start), "to": ids(end)}, **body)

    @property
    def positions(self):
        return self.api.get(self.path).json()["positions"]


class Ledger:
    """Cash by currency, and quantities by whatever key the test likes. It knows nothing of skewd's books."""

    def __init__(self):
        self.cash, self.held = defaultdict(float), defaultdict(float)

    def deal(self, key, quantity, price, fees=0.0, currency="USD"):
        self.held[key] += quantity
        self.cash[currency] -= quantity * price + fees

    def worth(self, mark, rates=None):
        """`mark` gives a unit's value in the reporting currency, and `rates` that of each other currency."""
        in_cash = sum(amount * (rates or {}).get(currency, 1.0) for currency, amount in self.cash.items())
        return in_cash + sum(quantity * mark(key) for key, quantity in self.held.items() if quantity)
