"""Explained profit."""

import csv
import gzip
import math
from datetime import date, timedelta
from itertools import groupby, pairwise

import pytest
import QuantLib as ql

from app.api.books.responses import ExplainOut
from tests.books import QUANTO, Book, day, mixed, on, skewed
from tests.support import BLACK, Snapshot, barrier, digital, market, shared, touch, vanilla

CLOSED_AT_100 = {"dates": [day(0)], "closes": [100]}


def assert_adds_up(profit):
    assert sum(profit["steps"].values()) == profit["profit"]
    change = profit["to_price"] - profit["from_price"] + profit["steps"]["cash"]
    assert profit["profit"] == pytest.approx(change, rel=1e-10, abs=1e-8)
    assert sum(profit["by_greeks"].values()) + profit["unexplained"] == pytest.approx(profit["profit"], abs=1e-8)


def test_the_steps_are_blacks_formula_one_input_at_a_time(api):
    def call(days, spot, vol, rate):
        time = (200 - days) / 365
        forward, deviation = spot * math.exp(rate * time), vol * math.sqrt(time)
        return 10 * ql.blackFormula(ql.Option.Call, 105, forward, deviation, math.exp(-rate * time))

    start = api.snapshot(market(100, 0.02, vol=0.2, underlying="STEPS"))
    end = api.snapshot(market(103, 0.03, vol=0.23, underlying="STEPS", as_of=day(7)))
    total = Book(api, on("STEPS", [vanilla(105, day(200), notional=10)])).explain([start], [end])["totals"]["STEPS"]
    stages = [(0, 100, 0.2, 0.02), (7, 100, 0.2, 0.02), (7, 103, 0.2, 0.02), (7, 103, 0.23, 0.02), (7, 103, 0.23, 0.03)]
    expected = [call(*after) - call(*before) for before, after in pairwise(stages)]
    assert total["steps"] == pytest.approx(
        dict(zip(("time", "spot", "vol", "rates"), expected, strict=True), cash=0, trades=0)
    )


@pytest.mark.parametrize(
    ("change", "step", "terms"),
    [
        ({"spot": 100.5}, "spot", {"delta", "gamma"}),
        ({"lift": 0.004}, "vol", {"vega", "volga"}),
        ({"rate": 0.031}, "rates", {"rho"}),
        ({"asset_yield_curve": {"type": "flat", "rate": 0.011}}, "rates", {"rho_foreign"}),
        ({"as_of": day(1), "history": CLOSED_AT_100}, "time", {"theta"}),
    ],
)
def test_one_change_is_one_step_and_its_own_greeks(api, change, step, terms):
    end, start = api.snapshot(skewed("ONE", **change)), api.snapshot(skewed("ONE"))
    instruments = [vanilla(90, day(90), "put", notional=30), vanilla(104, day(180), "put", exercise="american")]
    book = Book(api, on("ONE", [*instruments, barrier("down_and_out", 85, 100, day(180), notional=-5)]))
    total = book.explain([start], [end])["totals"]["ONE"]
    assert total["profit"] == pytest.approx(book.worth_on(end) - book.worth_on(start), abs=1e-10)
    assert total["steps"][step] == pytest.approx(total["profit"], rel=5e-3)
    assert sum(total["by_greeks"][name] for name in terms) == pytest.approx(total["profit"], rel=0.01)
    assert abs(total["unexplained"]) < 0.01 * abs(total["profit"])


@pytest.mark.parametrize("dynamic", ["sticky_strike", "sticky_moneyness"])
def test_a_tick_of_the_spot_is_all_spot_under_its_own_dynamic(api, dynamic):
    start = api.snapshot(skewed("TICKED"))
    book = Book(api, mixed("TICKED"))
    end = Snapshot(api, api.ok(f"{start.path}/ticks", {"spot": 99, "smile_dynamic": dynamic}))
    explained = book.explain([start], [end], smile_dynamic=dynamic)
    total = explained["totals"]["TICKED"]
    assert total["steps"] == pytest.approx(dict.fromkeys(total["steps"], 0) | {"spot": total["profit"]}, abs=1e-9)
    is_lacking = "greeks_lacking" in [each["code"] for each in explained["warnings"]]
    assert (explained["unpriced"], is_lacking) == ([], dynamic == "sticky_strike")


def test_cash_is_counted_and_currencies_stand_apart(api):
    start = api.snapshot(skewed("CASH"))
    instruments = [
        vanilla(98, day(1), notional=10),
        barrier("up_and_out", 105, 100, day(90), rebate=1.5, notional=4),
        vanilla(100, day(60), type="asian", fixings=30),
        vanilla(100, day(900)),
    ]
    quanto = on("CASH", [vanilla(100, day(2), quanto=QUANTO)], currency="EUR")
    book = Book(api, on("CASH", instruments[:2]) + on("CASH", instruments[2:], paths=2000) + quanto)
    history = {"dates": [day(each) for each in range(3)], "closes": [100, 106, 103]}
    end = api.snapshot(skewed("CASH", 102, 0.01, 0.035, as_of=day(3), history=history))
    explained = book.explain([start], [end])
    ExplainOut.model_validate(explained)
    priced = [each for each in explained["positions"] if "error" not in each]
    assert [each["steps"]["cash"] for each in priced] == pytest.approx([80, 6, 0, 3])
    assert [each["state"] for each in priced] == ["expired", "knocked_out", "alive", "expired"]
    for profit in (*priced, *explained["totals"].values()):
        assert_adds_up(profit)
    own, in_euros = explained["totals"]["CASH"], explained["totals"]["CASH in EUR"]
    assert (own["profit"], in_euros["profit"]) == pytest.approx(
        (sum(each["profit"] for each in priced[:3]), priced[3]["profit"])
    )
    assert (explained["unpriced"], own["unpriced"], own["standard_error"] > 0) == (["3"], 1, True)
    backwards = book.refused("explain", **{"from": {"CASH": end.id}, "to": {"CASH": start.id}})
    assert backwards["errors"][0]["loc"] == ["to", "CASH"]


def test_a_new_dividend_is_in_the_step_of_rates(api):
    start = api.snapshot(market(underlying="PAYS", rate=0.02, vol=0.2))
    end = api.snapshot(market(underlying="PAYS", rate=0.02, vol=0.2, dividends=[{"ex_date": day(20), "cash": 1.0}]))
    book = Book(api, on("PAYS", [{"type": "forward", "strike": 100, "expiry": day(90)}]))
    total = book.explain([start], [end])["totals"]["PAYS"]
    assert total["steps"]["rates"] == total["profit"] == pytest.approx(-math.exp(-0.02 * 20 / 365))
    assert abs(total["unexplained"]) < 0.01


def test_the_drop_on_an_ex_date_is_no_move_of_the_spot(api):
    terms = {"underlying": "EX", "rate": 0.02, "vol": 0.2}
    start = api.snapshot(market(100, dividends=[{"ex_date": day(1), "cash": 5.0}], **terms))
    end = api.snapshot(market(95, as_of=day(1), **terms))
    book = Book(api, on("EX", [vanilla(95, day(90), notional=10)]))
    total = book.explain([start], [end])["totals"]["EX"]
    assert (total["steps"]["spot"], total["by_greeks"]["delta"]) == (0, 0)
    assert total["by_greeks"]["theta"] == pytest.approx(total["profit"], rel=0.02)


def test_an_underlying_that_cannot_be_moved_is_unpriced_alone(api):
    paying = market(underlying="FALLEN", vol=0.2, dividends=[{"ex_date": day(20), "cash": 30.0}])
    starts = [api.snapshot(paying), api.snapshot(market(underlying="STEADY", vol=0.2))]
    ends = [api.snapshot(market(20, underlying="FALLEN", vol=0.2)), starts[1]]
    book = Book(api, on("FALLEN", [vanilla(100, day(90))]) + on("STEADY", [vanilla(100, day(90))]))
    explained = book.explain(starts, ends)
    assert (explained["unpriced"], explained["totals"]["STEADY"]["profit"]) == (["0"], 0)
    assert "leaves no forward" in explained["positions"][0]["error"]["detail"]


def btc_days():
    """Each day's out-of-the-money vols, with the closes before it."""
    with gzip.open(shared("markets/btc_2026q1.csv.gz"), "rt") as file:
        rows = list(csv.DictReader(file))
    closes = {}
    for today, quoted in groupby(rows, lambda row: row["date"]):
        maturities, moneyness, vols, spots = zip(*(map(float, list(row.values())[1:]) for row in quoted), strict=True)
        chain = {"type": "chain", "expiries": maturities, "strikes": [spots[0] * each for each in moneyness]}
        chain |= {"rights": ["put" if each < 1 else "call" for each in moneyness], "vols": vols}
        history = {"dates": list(closes), "closes": list(closes.values())}
        fields = {"underlying": "BTC 90", "as_of": today, "history": history, "surface": {"extrapolate": True}}
        yield market(spots[0], quotes=chain, **fields)
        closes[today] = spots[0]


@pytest.mark.slow
def test_ninety_days_of_btc_add_up_to_the_change_in_value_and_the_cash(api):
    requests = list(btc_days())
    first, closes = api.snapshot(requests[0]), {each["as_of"]: each["spot"] for each in requests}
    instruments = [
        vanilla(85_000, "2026-01-30", "put", notional=3),
        vanilla(80_000, "2026-02-27", "put", notional=-2),
        vanilla("atm", "2026-06-26"),
        vanilla(90_000, "2026-04-24", "put", exercise="american"),
        digital(75_000, "2026-03-13", "put", notional=10_000),
        barrier("down_and_out", 75_000, 90_000, "2026-03-27", rebate=500.0, notional=2),
        barrier("down_and_in", 70_000, 80_000, "2026-03-20", "put"),
        {"type": "forward", "strike": 88_000, "expiry": "2026-02-13", "notional": -1},
        {"type": "variance_swap", "strike": 0.45, "fixings": 30, "expiry": "2026-01-31", "notional": 20_000},
    ]
    asian = vanilla(88_000, "2026-01-15", type="asian", fixings=7)
    no_touch = touch("no_touch", "2026-01-22", 365, upper=120_000, notional=1000)
    positions = on("BTC 90", instruments) + on("BTC 90", [asian], paths=2000) + on("BTC 90", [no_touch], model=BLACK)
    book = Book(api, positions)
    snapshots = [first, *map(api.snapshot, requests[1:])]
    explained = [book.explain([start], [end]) for start, end in pairwise(snapshots)]
    days = [each["totals"]["BTC 90"] for each in explained]
    assert (len(snapshots), [each["unpriced"] for each in explained]) == (90, [[]] * 89)
    for each in days:
        assert_adds_up(each)

    def closes_every(step, count):
        return [closes[(date(2026, 1, 1) + timedelta(step * each)).isoformat()] for each in range(count + 1)]

    realised = sum(math.log(after / before) ** 2 for before, after in pairwise(closes_every(1, 30))) * 365 / 30
    cash = 3 * max(85_000 - closes["2026-01-30"], 0) - 2 * max(80_000 - closes["2026-02-27"], 0)
    cash += 10_000 * (closes["2026-03-13"] <= 75_000) + 2 * 500 + max(80_000 - closes["2026-03-20"], 0)
    cash += 88_000 - closes["2026-02-13"] + 20_000 * (realised - 0.45**2) + 1000
    cash += max(sum(closes_every(2, 7)[1:]) / 7 - 88_000, 0)
    before, after = (book.risk(snapshots={"BTC 90": each.id})["totals"]["BTC 90"] for each in (first, snapshots[-1]))
    assert sum(each["steps"]["cash"] for each in days) == pytest.approx(cash, rel=1e-10)
    assert sum(each["profit"] for each in days) == pytest.approx(after["price"] - before["price"] + cash, rel=1e-10)
    assert sum(abs(each["unexplained"]) for each in days) < 0.2 * sum(abs(each["profit"]) for each in days)
