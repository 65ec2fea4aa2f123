"""Each type of contract, walked through its fixing, payment, knock and expiry days.

On each step the book's risk, its ladder and its P&L explain must tell one story.
"""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from tests.books import Book
from tests.crossed import Features, day, weekdays
from tests.support import Snapshot, barrier, digital, european, touch, vanilla

DAYS = weekdays(0, 16)
CLOSES = dict(
    zip(DAYS, [100, 100.3, 99.9, 99.6, 99.9, 100.4, 100.9, 101.3, 101, 100.6, 100.9, 100.5, 100.8], strict=True)
)
EXPIRY, FIXINGS, SINCE = day(10), [day(1), day(3), day(7), day(10)], {"start": day(0)}
SMOOTH = {
    "call": vanilla(82, EXPIRY),
    "later put": vanilla(102, day(95), "put"),
    "american": vanilla(110, EXPIRY, exercise="american"),
    "bermudan": vanilla(99, day(95), "put", exercise="bermudan", exercise_dates=FIXINGS),
    "digital": digital(75, EXPIRY, pays="asset", notional=0.5),
    "european": european("(S - 100)^2 / 20", EXPIRY),
    "forward": {"type": "forward", "strike": 98, "expiry": EXPIRY},
    "barrier": barrier("down_and_out", 80, 88, EXPIRY, **SINCE),
    "daily barrier": barrier("up_and_out", 120, 112, EXPIRY, "put", monitoring="daily", **SINCE),
    "no-touch": touch("no_touch", EXPIRY, lower=80, **SINCE),
    "note": {"type": "reverse_convertible", "strike": 100, "barrier": 80, "coupon": 0.05, "expiry": EXPIRY}
    | {"monitoring": "continuous", "notional": 100, **SINCE},
    "asian": {"type": "asian", "right": "call", "strike": 90, "fixings": FIXINGS, "expiry": EXPIRY},
    "cliquet": {"type": "cliquet", "periods": FIXINGS, "local_floor": -0.2, "expiry": EXPIRY, "notional": 100, **SINCE},
    "forward start": {"type": "forward_start", "right": "call", "start": day(3), "moneyness": 0.88, "expiry": EXPIRY},
    "variance swap": {"type": "variance_swap", "strike": 0.2, "fixings": "daily", "expiry": EXPIRY, "notional": 10}
    | SINCE,
    "autocallable": {
        "type": "autocallable",
        "initial": 85,
        "dates": [day(3), day(95)],
        "coupon": 0.02,
        "notional": 100,
    },
    "tarf": {"type": "tarf", "side": "buy", "strike": 88, "target": 99, "fixings": FIXINGS, "notional": 0.25},
    "accumulator": {"type": "accumulator", "strike": 88, "barrier": 120, "fixings": FIXINGS, "notional": 0.25},
    "script": {"type": "script", "events": [{"dates": FIXINGS[:2], "paid": FIXINGS[2:], "do": [{"pay": "S / 2"}]}]},
}
"""None is near a kink on these closes, so greeks explain each of them."""
KINKED = {
    "knock-out": barrier("up_and_out", 101.2, 95, EXPIRY, rebate=2.0, **SINCE),
    "knock-in": barrier("down_and_in", 99.7, 103, EXPIRY, "put", monitoring="daily", **SINCE),
    "one-touch": touch("one_touch", EXPIRY, upper=100.7, pays_at="hit", window=[day(7), day(9)]),
    "lookback": {"type": "lookback", "right": "put", "fixings": "continuous", "expiry": EXPIRY, **SINCE},
    "stopped tarf": {"type": "tarf", "side": "buy", "strike": 99, "target": 1.5, "fixings": FIXINGS},
}
PAID = {
    "call": 19,
    "american": 0,
    "digital": 50.5,
    "european": 0.05,
    "forward": 3,
    "barrier": 13,
    "daily barrier": 11,
    "no-touch": 1,
    "note": 100 * (1 + 0.05 * 10 / 365),
    "asian": (100.3 + 99.6 + 100.4 + 101) / 4 - 90,
    "cliquet": 100 * (100.3 / 100 + 99.6 / 100.3 + 100.4 / 99.6 + 101 / 100.4 - 4),
    "forward start": 101 - 0.88 * 99.6,
    "variance swap": 10 * (np.sum(np.diff(np.log(list(CLOSES.values())[:9])) ** 2) * 36.5 - 0.04),
    "autocallable": 102,
    "tarf": (100.3 + 99.6 + 100.4 + 101) / 4 - 88,
    "accumulator": (100.3 + 99.6 + 100.4 + 101) / 4 - 88,
    "script": (100.3 + 99.6) / 2,
    "knock-out": 2,
    "knock-in": 2,
    "one-touch": 1,
    "lookback": 0.3,
    "stopped tarf": 1.3 + 0.6,
}
SIMULATED = ("asian", "cliquet", "forward_start", "lookback", "autocallable", "tarf", "accumulator", "script")
WALKS = {
    "daily": Features(lag=2, has_weights=True),
    "intraday": Features(is_timestamped=True),
    "daily with dividends": Features("mixed dividends", "arbitrage_free"),
    "intraday on a future": Features("future", lag=2, has_weights=True, is_timestamped=True),
}


def closed(days):
    closes = [CLOSES[each] for each in days]
    return {"dates": days, "closes": closes, "highs": closes, "lows": closes}


def feed(api, name, features):
    """A snapshot a day; or, with timestamps, one before each day's close and one after it."""
    snapshots = [api.snapshot(features.request(name))]
    for place, today in enumerate(DAYS):
        if not features.is_timestamped:
            ticks = [{"as_of": today, "spot": CLOSES[today], "history": closed(DAYS[:place])}] if place else []
        else:
            midway = (CLOSES[today] + CLOSES[DAYS[place - 1]]) / 2
            ticks = [{"as_of": f"{today}T11:00:00Z", "spot": midway}] if place else []
            ticks.append({"as_of": f"{today}T18:00:00Z", "spot": CLOSES[today] - 0.05, "history": closed([today])})
        for tick in ticks:
            snapshots.append(Snapshot(api, api.ok(f"{snapshots[-1].path}/ticks", tick)))
    return snapshots


def booked(api, name, contracts):
    """Few paths do, since the steps of an explain meet the same random numbers."""
    positions = []
    for key, instrument in contracts.items():
        is_simulated = instrument["type"] in SIMULATED
        paths = {"paths": 200 if key in KINKED else 1000} if is_simulated else {}
        positions.append({"id": key, "underlying": name, "instrument": instrument} | paths)
    return Book(api, positions)


def worth(position):
    return position["price"] + position["paid"]


@pytest.mark.parametrize(
    "walk", [name if name == "daily" else pytest.param(name, marks=pytest.mark.slow) for name in WALKS]
)
def test_risk_the_ladder_and_explain_agree_on_every_day_of_a_trades_life(api, walk):
    name, contracts = f"WALK {walk}", SMOOTH | KINKED
    snapshots = feed(api, name, WALKS[walk])
    book, smooth_book = booked(api, name, contracts), booked(api, name, SMOOTH)
    risks = [book.risk(snapshots={name: each.id}) for each in snapshots]
    faults = []
    for (before, after), (start, end) in zip(pairwise(risks), pairwise(snapshots), strict=True):
        when, explained = start.answer["as_of"], book.explain([start], [end])
        assert before["unpriced"] == explained["unpriced"] == [], when
        for first, second, position in zip(
            before["positions"], after["positions"], explained["positions"], strict=True
        ):
            assert position["profit"] == approx(worth(second) - worth(first), abs=1e-9), (when, position["id"])
            noise = 3 * position.get("standard_error", 0) + 3 * first.get("greek_errors", {}).get("theta", 0) / 120
            if position["id"] in SMOOTH and abs(position["unexplained"]) > 0.02 + noise:
                faults.append(f"{when} {position['id']}: {position['unexplained']:.4f} is unexplained")
        delta = sum(each["greeks"]["delta"] for each in before["positions"] if each["id"] in SMOOTH)
        ladder = smooth_book.job("scenarios", snapshots={name: start.id}, spot_shifts=[-0.001, 0.001])
        (((down, up),),) = ladder["profits"][name]
        if (slope := (up - down) / (0.002 * start.answer["spot"])) != approx(delta, abs=0.05):
            faults.append(f"{when}: the ladder's slope is {slope:.4f}, and delta {delta:.4f}")
    assert not faults, "\n".join(faults)
    final = {each["id"]: each for each in risks[-1]["positions"]}
    assert {key: final[key]["paid"] for key in PAID} == approx(PAID, abs=1e-9)
    assert [final[key]["price"] for key in PAID] == [0] * len(PAID)
