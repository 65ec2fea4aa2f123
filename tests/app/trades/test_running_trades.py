"""Trades that began before `as_of`, and read their past from the snapshot's history."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from tests import quantlib
from tests.app.pricing.test_plain_contracts import double, forward_start, on_fixings, variance_swap
from tests.equity import cases
from tests.support import barrier, market, touch, vanilla

CLOSES = [100.0, 103.0, 97.0, 94.0, 99.0, 106.0, 111.0, 108.0, 104.0, 102.0, 90.0]
DAYS = [str(date(2026, 1, 5) + timedelta(days=day)) for day in (0, 1, 2, 3, 4, 7, 8, 9, 10, 11, 14)]
START, EXPIRY, LAST = DAYS[0], DAYS[8], 8
EVERY_OTHER = DAYS[2:9:2]  # they close at 97, 99, 111 and 104
NOTE = {"type": "reverse_convertible", "strike": 110, "barrier": 95, "coupon": 0.365, "monitoring": "continuous"}
LOG_RETURNS = np.diff(np.log(CLOSES[: LAST + 1]))
BY_HAND = {
    "vanilla": (vanilla(101, EXPIRY, exercise="american"), 3),
    "forward": ({"type": "forward", "strike": 110, "expiry": EXPIRY}, -6),
    "asian": (on_fixings("asian", "call", EXPIRY, EVERY_OTHER, 100), 411 / 4 - 100),
    "geometric": (
        on_fixings("asian", "call", EXPIRY, EVERY_OTHER, 100, average="geometric"),
        (97 * 99 * 111 * 104) ** 0.25 - 100,
    ),
    "average strike": (on_fixings("asian", "call", EXPIRY, DAYS[1:4]), 104 - 98),
    "counted, over a weekend": (on_fixings("asian", "call", EXPIRY, 2, 100, start=START), (99 + 104) / 2 - 100),
    "lookback": (on_fixings("lookback", "call", EXPIRY, EVERY_OTHER), 104 - 97),
    "on highs": (on_fixings("lookback", "call", EXPIRY, "continuous", 100, start=START), 112 - 100),
    "cliquet": (
        {
            "type": "cliquet",
            "expiry": EXPIRY,
            "periods": EVERY_OTHER,
            "start": START,
            "local_cap": 0.05,
            "local_floor": -0.04,
        },
        -0.03 + 2 / 97 + 0.05 - 0.04,
    ),
    "forward start": (forward_start(DAYS[3], EXPIRY, 1.1), 104 - 1.1 * 94),
    "forward return": (forward_start(DAYS[3], EXPIRY, pays="return"), 104 / 94 - 1),
    "variance": (variance_swap(EXPIRY, DAYS[:9]), LOG_RETURNS @ LOG_RETURNS * 36.5 - 0.04),
    "daily variance": (variance_swap(EXPIRY, start=START), LOG_RETURNS @ LOG_RETURNS * 36.5 - 0.04),
    "knocked out on a low": (barrier("down_and_out", 93.5, 100, EXPIRY, start=START, rebate=2.0), 2),
    "missed on closes": (barrier("down_and_out", 93.5, 100, EXPIRY, monitoring=365, start=START), 4),
    "knocked in": (barrier("up_and_in", 110, 100, EXPIRY, monitoring=EVERY_OTHER), 4),
    "double": (double("double_out", 90, 110, 100, EXPIRY, start=START, rebate=1.0, rebate_at="expiry"), 1),
    "window missed": (barrier("up_and_out", 109, 100, EXPIRY, window=[DAYS[1], DAYS[4]]), 4),
    "window hit": (touch("one_touch", EXPIRY, upper=102, window=[DAYS[4], DAYS[7]], pays="asset"), 104),
    "no touch": (touch("no_touch", EXPIRY, lower=90, upper=115, start=START), 1),
    "note": (NOTE | {"expiry": EXPIRY, "start": START}, 0.01 + 104 / 110),
}


def on_day(day, rate=0.0, **fields):
    history = {"dates": DAYS[:day], "closes": CLOSES[:day]}
    history |= {"highs": [each + 1 for each in CLOSES[:day]], "lows": [each - 1 for each in CLOSES[:day]]}
    return market(CLOSES[day], rate, 0, 0.3, as_of=DAYS[day], history=history) | fields


def test_walking_day_by_day_ends_at_the_payoff_worked_by_hand(api):
    """With no rates, a trade's worth is its price plus what it has paid. From expiry on, that is the payoff."""
    instruments, payoffs = zip(*BY_HAND.values(), strict=True)
    instruments = [each | {"notional": 2} for each in instruments]
    europeans = [each | {"exercise": "european"} if "exercise" in each else each for each in instruments]
    for day in range(len(DAYS)):
        snapshot = api.snapshot(on_day(day))
        priced, simulated = (
            snapshot.results(instruments, greeks=True),
            snapshot.simulate(europeans, paths=4000)["results"],
        )
        for name, payoff, exact, result in zip(BY_HAND, payoffs, priced, simulated, strict=True):
            if "error" in exact:
                assert (day < LAST, "Monte Carlo" in exact["error"]["detail"]) == (True, True), (day, name, exact)
            else:
                tolerance = 4 * result["standard_error"] + 2e-3 * (day < LAST)
                assert result["price"] == approx(exact["price"], abs=tolerance, rel=5e-3 * (day < LAST) + 1e-12), (
                    day,
                    name,
                )
            if day >= LAST:
                paid = sum(each["amount"] for each in exact.get("paid", []))
                assert exact["price"] + paid == approx(2 * payoff, rel=1e-12), (day, name)
                assert exact.get("paid") == result.get("paid")
            if day > LAST:
                assert (exact["price"], exact["state"] in ("expired", "knocked_out")) == (0, True), name
                assert set(exact["greeks"].values()) == {0}, name


def test_a_result_says_what_has_happened(api):
    names = ["asian", "knocked out on a low", "window missed", "window hit", "on highs"]
    asian, out, missed, hit, highs = api.snapshot(on_day(7)).simulate([BY_HAND[name][0] for name in names], paths=100)[
        "results"
    ]
    assert (asian["state"], [each["price"] for each in asian["fixed"]], asian["paid"]) == ("alive", [97, 99, 111], [])
    assert (out["state"], out["price"], out["fixed"]) == ("knocked_out", 0, [{"date": DAYS[3], "price": 93}])
    assert out["paid"] == [{"date": DAYS[3], "amount": 2}]
    assert (missed["state"], hit["state"], highs["fixed"]) == (
        "untouched",
        "touched",
        [{"date": DAYS[6], "price": 112}],
    )


def test_what_is_not_yet_delivered_is_still_in_the_price(api):
    book = [BY_HAND["vanilla"][0]] * 3 + [barrier("down_and_out", 103.5, 100, DAYS[10], start=DAYS[8], rebate=2.0)]
    lagged = {"rate": 0.05, "dates": {"settlement_days": 2}}
    owed, *_, rebate = api.snapshot(on_day(9, **lagged)).results(book, greeks=True)
    (forward,) = api.snapshot(on_day(8, **lagged)).ask("forwards", expiries=[EXPIRY])["discount_factors"]
    days = -math.log(forward) / 0.05 - 1 / 365
    assert (owed["price"], owed["state"], owed["paid"]) == (approx(3 * math.exp(-0.05 * days)), "expired", [])
    assert (owed["greeks"]["rho"], owed["greeks"]["delta"]) == (approx(-days * owed["price"]), 0)
    assert (rebate["price"], rebate["paid"]) == (approx(2 * math.exp(-0.05 * days)), [])


@cases("seasoned_asian", "seasoned_barrier", "seasoned_lookback")
def test_references(api, case):
    inputs = case["inputs"]
    closes = inputs.get("past_fixings") or [100, inputs["past_extreme"]]
    dates = [str(date(2026, 1, 5) - timedelta(days=20 * each)) for each in range(len(closes), 0, -1)]
    snapshot = api.snapshot(
        market(100, inputs["rate"], inputs["yield"], inputs["vol"], history={"dates": dates, "closes": closes})
    )
    kind, field = case["group"].removeprefix("seasoned_"), "monitoring" if "monitoring" in inputs else "fixings"
    terms = {
        name: value
        for name, value in inputs.items()
        if name in ("right", "strike", "expiry", "average", "kind", "barrier")
    }
    book = [terms | {"type": kind, field: dates + inputs[field]}]
    (result,) = snapshot.simulate(book)["results"]
    assert result["price"] == approx(case["value"], abs=case["tolerance"] + 3 * result["standard_error"])
    if kind == "barrier" or inputs.get("average") == "geometric":
        assert snapshot.prices(book) == approx([case["value"]], abs=case["tolerance"])


def test_a_running_lookback_is_quantlibs(api):
    option = ql.ContinuousFloatingLookbackOption(
        100 * 112 / 104, ql.FloatingTypePayoff(ql.Option.Put), ql.EuropeanExercise(quantlib.TODAY + 73)
    )
    expected = 1.04 * quantlib.value(
        option, ql.AnalyticContinuousFloatingLookbackEngine(quantlib.process(0.04, 0, 0.3))
    )
    assert api.snapshot(on_day(8, 0.04)).prices(
        [on_fixings("lookback", "put", 0.2, "continuous", start=START)]
    ) == approx([expected])


def test_a_running_trades_greeks_hold_its_past(api):
    book = [
        variance_swap("2026-04-01", start=START, notional=1e3),
        on_fixings("lookback", "put", "2026-04-01", "continuous", start=START),
    ]
    book.append(barrier("down_and_in", 95, 105, "2026-04-01", "put", start=START))
    low, middle, high = (
        np.array(api.snapshot(on_day(7, 0.04, spot=108 + each)).prices(book)) for each in (-0.1, 0, 0.1)
    )
    greeks = api.snapshot(on_day(7, 0.04)).prices(book, "greeks", greeks=True)
    assert [each["delta"] for each in greeks] == approx((high - low) / 0.2, rel=1e-3)
    assert [each["gamma"] for each in greeks] == approx((high - 2 * middle + low) / 0.01, rel=1e-3)


@pytest.mark.parametrize(
    ("instrument", "words"),
    [
        (barrier("up_and_out", 120, 100, 1, monitoring=["2026-01-10", 1]), "monitoring[0]: 2026-01-10 has passed"),
        (barrier("up_and_out", 120, 100, 1, start="2025-12-01"), "start: 2025-12-01 has passed"),
        (forward_start("2026-01-11", 1), "start: 2026-01-11 has passed"),
        (vanilla(100, "2026-01-10"), "expiry: 2026-01-10 has passed"),
        (on_fixings("asian", "call", "2026-03-01", 3, start="2025-10-01"), "fixings: 2025-11-20 has passed"),
        (vanilla("atm", DAYS[2]), "give the number"),
        ({"type": "cliquet", "expiry": 1, "periods": [DAYS[2], 1]}, "unless start is given"),
    ],
)
def test_a_missing_date_is_named(api, instrument, words):
    assert words in api.snapshot(on_day(7)).results([instrument])[0]["error"]["detail"]


@pytest.mark.parametrize("monitoring", ["continuous", 365])
def test_days_that_the_history_lacks_can_be_taken_as_no_hit(api, monitoring):
    snapshot, new = api.snapshot(market(vol=0.2)), barrier("up_and_out", 120, 100, "2026-03-02", monitoring=monitoring)
    running = new | {"start": "2025-12-29"}
    answer = snapshot.ask("prices", instruments=[new, running | {"unseen_days": "no_hit"}, running])
    today, unseen, refused = answer["results"]
    assert (unseen["price"], "2025-12-29 has passed" in refused["error"]["detail"]) == (approx(today["price"]), True)
    assert [each["code"] for each in answer["warnings"]] == ["history_gap"]


def test_a_thin_history_is_warned_of(api):
    snapshot = api.snapshot(market(vol=0.2, history={"dates": ["2026-01-02", "2025-12-01"], "closes": [99, 101]}))
    answer = snapshot.ask("prices", instruments=[touch("no_touch", 1, upper=120, start="2025-12-01")] * 2)
    assert [each["code"] for each in answer["warnings"]] == ["closes_only", "history_gap"]


@pytest.mark.parametrize(
    ("fields", "loc"),
    [
        ({"dates": ["2026-01-02", "2026-01-06"]}, ["dates", 1]),
        ({"dates": ["2026-01-02"] * 2}, ["dates", 1]),
        ({"closes": [1]}, ["history", "closes"]),
        ({"highs": [99, 100]}, ["highs", 1]),
    ],
)
def test_a_history_that_cannot_be_is_refused(api, fields, loc):
    history = {"dates": ["2026-01-01", "2026-01-02"], "closes": [99, 101]} | fields
    assert api.refused("/v1/snapshots", market(history=history))["errors"][0]["loc"][-2:] == loc
