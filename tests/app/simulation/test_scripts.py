"""Scripts and the contracts that expand to them, on one snapshot."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from app.api.simulations.responses import SimulationOut
from app.schemas.jobs import Job
from tests.boards import sloping, with_dividends
from tests.equity import cases, snapshot_of
from tests.models import USUAL
from tests.moving import moment
from tests.scripts import accumulator, assert_within_errors, at_expiry, autocallable, script, tarf
from tests.support import digital, market, reference, sample, vanilla

FX_CASES = [case for case in reference("fx_exotics")["cases"] if case["group"] in ("tarf", "accumulator")]
CLOSES = [100.0, 103.0, 78.0, 58.0, 85.0, 79.0, 101.0, 108.0, 90.0, 95.0, 96.0, 97.0]
DAYS = [str(date(2026, 1, 5) + timedelta(days=day)) for day in (0, 1, 2, 3, 4, 7, 8, 9, 10, 11, 14, 15)]
FIXINGS = DAYS[1:9]
ASIAN = script(
    {"dates": DAYS[:1], "do": [{"set": "first", "to": "S"}]},
    {
        "dates": FIXINGS[:4],
        "with": {"weight": [0.1, 0.2, 0.3, 0.4]},
        "do": [{"set": "mean", "to": "mean + weight * S"}],
    },
    {"dates": [DAYS[5]], "paid": [DAYS[9]], "do": [{"pay": "max(first - mean, 0)"}]},
    state={"first": 0, "mean": 0},
)
# The payments of each, by day, and the state in which it ends.
BY_HAND = {
    "called": (autocallable(FIXINGS, call_dates=FIXINGS[1:]), {1: 0.02, 4: 0.06, 6: 1.04}, "called"),
    "knocked in": (autocallable(FIXINGS, call_level=1.1), {1: 0.02, 4: 0.06, 6: 0.04, 7: 0.02, 8: 0.92}, "expired"),
    "no memory, watched at the end": (
        autocallable(FIXINGS, call_dates=[], memory=False, knock_in_dates=FIXINGS[-1:]),
        {1: 0.02, 4: 0.02, 6: 0.02, 7: 0.02, 8: 1.02},
        "expired",
    ),
    "stepping down": (autocallable(FIXINGS[:4], call_level=[1.05, 1, 0.9, 0.85]), {1: 0.02, 4: 1.06}, "called"),
    "snowball": (autocallable(FIXINGS[1:], coupon_level=1), {6: 1.1}, "called"),
    "full": (tarf(FIXINGS, strike=80, target=30), {1: 23, 2: -4, 3: -44, 4: 5, 5: -2, 6: 21}, "knocked_out"),
    "capped": (
        tarf(FIXINGS, strike=80, target=30, last_payment="capped"),
        {1: 23, 2: -4, 3: -44, 4: 5, 5: -2, 6: 2},
        "knocked_out",
    ),
    "sold, to the target exactly": (
        tarf(FIXINGS, side="sell", strike=80.1, target=24.2, last_payment="none"),
        {1: -45.8, 2: 2.1},
        "knocked_out",
    ),
    "accumulator": (
        accumulator(FIXINGS, strike=80, barrier=108),
        {1: 23, 2: -4, 3: -44, 4: 5, 5: -2, 6: 21},
        "knocked_out",
    ),
    "script": (ASIAN, {9: 100 - (10.3 + 15.6 + 17.4 + 34)}, "expired"),
}


def on_day(day, rate=0.0, **fields):
    history = {"dates": DAYS[:day], "closes": CLOSES[:day]}
    return market(CLOSES[day], rate, vol=0.3, as_of=DAYS[day], history=history) | fields


@pytest.mark.parametrize("case", FX_CASES, ids=lambda case: case["id"])
def test_fx_references(api, case):
    rates, model, contract = case["inputs"].values()
    snapshot = api.snapshot(market(rates["spot"], rates["rate_domestic"], rates["rate_foreign"]))
    results = snapshot.simulate([contract], model=model, sobol=True, paths=500_000)["results"]
    assert_within_errors(results, [case["value"]], 4, case["tolerance"])
    assert results[0]["standard_error"] < 0.005 * abs(case["value"])


@cases("autocallable")
def test_autocallable_references(api, case):
    inputs = case["inputs"]
    terms = ("initial", "notional", "coupon", "coupon_level", "call_level", "knock_in_level", "call_dates")
    book, request = [autocallable(inputs["dates"], **{name: inputs[name] for name in terms})], {"paths": 500_000}
    if "correlation" in inputs:
        rows = zip("ABC", inputs["spot"], inputs["yield"], inputs["vol"], strict=True)
        assets = {name: api.snapshot(market(spot, inputs["rate"], paid, vol)).id for name, spot, paid, vol in rows}
        request |= {"assets": assets, "correlation": inputs["correlation"]}
    else:
        request["snapshot"] = api.snapshot(snapshot_of(inputs)).id
    results = api.job("simulations", instruments=book, seed=1, **request)["results"]
    assert_within_errors(results, [case["value"]], 3, case["tolerance"])


def test_a_history_walked_day_by_day_pays_what_was_worked_by_hand(api):
    book = [instrument | {"notional": 10} for instrument, _, _ in BY_HAND.values()]
    for day in range(len(DAYS)):
        snapshot = api.snapshot(on_day(day))
        results, rows = snapshot.simulate(book, paths=64, greeks=True)["results"], snapshot.results(book, greeks=True)
        for name, result, row in zip(BY_HAND, results, rows, strict=True):
            _, payments, state = BY_HAND[name]
            paid = {DAYS[when]: approx(10 * amount) for when, amount in payments.items() if when < day}
            assert {each["date"]: each["amount"] for each in result["paid"]} == paid, (name, day)
            if day >= 8 or result["time"] == 0:
                owed = 10 * sum(amount for when, amount in payments.items() if when >= day)
                assert (result["state"], result["price"]) == (state, approx(owed)), (name, day)
                assert (row["state"], row["price"], row["paid"]) == (state, approx(owed), result["paid"])
                assert result["greeks"] == approx({greek: row["greeks"][greek] for greek in result["greeks"]})
            else:
                assert "/v1/simulations" in row["error"]["detail"]


def test_a_running_note_is_priced_from_where_its_past_left_it(api):
    snapshot, later = api.snapshot(on_day(4, 0.03, spot=70)), ["2026-04-06", "2026-07-06"]
    note = autocallable([*DAYS[1:4], *later], call_dates=[])
    coupons = [digital(80, when) for when in later]
    both = script(
        {"dates": later[:1], "do": [{"set": "missed", "to": "S < 80"}]},
        {"dates": later[1:], "do": [{"pay": "missed and S >= 80"}]},
        state={"missed": 0},
    )
    result, made_up = snapshot.simulate([note, both], sobol=True, paths=260_000)["results"]
    first, second, shares = snapshot.prices([*coupons, vanilla(0, later[1])])
    expected = (
        0.06 * (first + made_up["price"])
        + 0.02 * second
        + (shares - snapshot.prices([vanilla(100, later[1])])[0]) / 100
    )
    assert result["price"] == approx(expected, abs=1e-4)
    assert (result["state"], result["variables"]) == ("knocked_in", {"knocked_in": 1, "owed": 0.04})
    assert result["fixed"] == [{"date": DAYS[day], "price": CLOSES[day]} for day in (1, 2, 3)]


def test_what_is_fixed_stays_in_the_price_until_it_is_delivered(api):
    snapshot = api.snapshot(on_day(4, 0.05, dates={"calendar": "weekends", "settlement_days": 3}))
    ended, running = (accumulator(dates, strike=50, barrier=200) for dates in (DAYS[:4], [*DAYS[:4], "2026-03-02"]))
    dues = [(53, 0), (28, 3), (8, 4)]  # fixed from Tuesday to Thursday, and delivered from today, a Friday
    value = sum(amount * math.exp(-0.05 * days / 365) for amount, days in dues)
    rho = -sum(amount * days / 365 * math.exp(-0.05 * days / 365) for amount, days in dues)
    (row,), (over, live) = snapshot.results([ended], greeks=True), snapshot.simulate([ended, running])["results"]
    assert [row["price"], over["price"], row["greeks"]["rho"]] == approx([value, value, rho], rel=1e-7)
    assert row["paid"] == live["paid"] == [{"date": DAYS[3], "amount": 50}]
    assert [each["amount"] for each in over["cash_flows"]] == [53, 28, 8]
    assert live["cash_flows"][:3] == over["cash_flows"]
    assert live["price"] == approx(value + live["cash_flows"][3]["present_value"], abs=0.05)


def test_a_close_is_needed_only_if_it_is_read(api):
    snapshot = api.snapshot(on_day(9, history={"dates": DAYS[1:3], "closes": CLOSES[1:3]}))
    cash = script({"dates": DAYS[4:6], "do": [{"pay": 1}]})
    called, fixed, lost = snapshot.results([autocallable(FIXINGS), cash, autocallable(FIXINGS, call_level=2)])
    assert (called["state"], called["fixed"], len(fixed["paid"])) == ("called", [{"date": DAYS[1], "price": 103}], 2)
    assert lost["error"]["detail"].startswith(f"dates[2]: {DAYS[3]} has passed")


def test_cash_flows_and_the_chances_of_stopping_are_those_of_digitals(api):
    snapshot = api.snapshot(market(100, 0.04, 0.01, 0.25))
    note = autocallable([0.5, 1.0], call_level=1.05, knock_in_level=0, coupon_level=0, knock_in_dates=50, expiry=1.0)
    request = {"snapshot": snapshot.id, "instruments": [note | {"notional": -100}], "control_variates": False}
    response = api.post("/v1/simulations?wait=60", json=request | {"paths": 300_001, "seed": 1})
    Job[SimulationOut].model_validate_json(response.content, strict=True)
    (result,) = response.json()["result"]["results"]
    first, last = result["cash_flows"]
    (called,) = snapshot.prices([digital(105, 0.5)], "forward_price")
    assert (first["date"], first["time"], first["stop_probability"]) == ("2026-07-07", 0.5, approx(called, abs=3e-3))
    survives = 1 - first["stop_probability"]
    assert [first["amount"], last["amount"]] == approx([-2 - 100 * (1 - survives), -102 * survives])
    assert first["present_value"] + last["present_value"] == approx(result["price"], rel=1e-12)


def test_a_script_is_the_contract_that_it_spells_under_every_model(api):
    snapshot = api.snapshot(with_dividends().request())
    dates, expiry = [moment(time) for time in (0.125, 0.25, 0.5)], moment(0.5)
    sums = {"dates": dates, "do": [{"set": "total", "to": "total + S"}]}
    book = [vanilla(100, expiry, type="asian", fixings=dates)]
    book.append(script(sums, {"do": [{"pay": "max(total / 3 - 100, 0)"}]}, state={"total": 0}, expiry=expiry))
    for model in (None, *USUAL.values()):
        written, spelt = snapshot.simulate(book, model=model, paths=500, control_variates=False)["results"]
        assert spelt["price"] == approx(written["price"], rel=1e-10), model


@pytest.mark.parametrize(
    "snapshot",
    [
        sample("fx-delta-grid") | {"quotes": {"type": "flat", "vol": 1e-6}},
        market(
            100,
            0.05,
            0.01,
            1e-6,
            dates={"calendar": "weekends", "settlement_days": 2},
            dividends=[{"ex_date": "1M", "cash": 3}],
        ),
        market(100, 0.05, vol=1e-6, dividends=[{"ex_date": "1M", "cash": 3}], dividend_model="spot"),
        market(100, 0.05, vol=1e-6, asset_type="future") | {"asset_yield_curve": None},
    ],
    ids=["currency pair", "lag and dividend", "spot dividend", "future"],
)
def test_each_date_has_the_snapshots_own_forward_and_discount(api, snapshot):
    snapshot, dates = api.snapshot(snapshot), ["3D", "1W", "2M", "6M"]
    (result,) = snapshot.simulate([script({"dates": dates, "do": [{"pay": "S"}]})], paths=100)["results"]
    curves = snapshot.ask("forwards", expiries=dates)
    assert [each["amount"] for each in result["cash_flows"]] == approx(curves["forwards"], rel=1e-9)
    assert result["price"] == approx(np.dot(curves["forwards"], curves["discount_factors"]), rel=1e-9)


def test_an_expansion_is_priced_as_its_contract(api):
    book = [instrument for instrument, _, _ in BY_HAND.values()]
    book.append(tarf(6, expiry="6M", strike=75, target=30, notional=-2))
    scripts = api.ok("/v1/scripts/expand", {"instruments": book})["scripts"]
    assert {each["type"] for each in scripts} == {"script"}
    results = api.snapshot(on_day(2, 0.03)).simulate([*book, *scripts], paths=1000)["results"]
    summaries = [(each["price"], each["cash_flows"], each["paid"]) for each in results]
    assert summaries[: len(book)] == summaries[len(book) :]
    assert "expands" in api.refused("/v1/scripts/expand", {"instruments": [vanilla(1, 1)]})["detail"]


def test_vegas_hedges_and_model_risk_take_scripts(api):
    snapshot, expiry = api.snapshot(sloping().request()), moment(0.25)
    spelt = script({"dates": [expiry], "do": [{"pay": "S > 115"}]})
    exact, found = snapshot.ask("vegas", instruments=[digital(115, expiry), spelt])["results"]
    assert found["total"] == approx(exact["total"], abs=4 * found["vega_errors"][0])
    assert found["vega_errors"][0] < 0.05 * exact["total"]
    plain, hedge = (snapshot.ask("hedges", instruments=[each]) for each in (digital(115, expiry), spelt))
    assert hedge["risks"]["delta"] == approx(plain["risks"]["delta"], abs=4 * hedge["risk_errors"]["delta"])
    assert snapshot.prices([hedge["legs"][0]["instrument"]]) == approx([hedge["legs"][0]["price"]], rel=1e-3)
    request = {"models": ["black", "local_vol"], "objectives": ["vol"], "paths": 2000}
    prices = api.job("model-risk", snapshot=snapshot.id, instruments=[digital(115, expiry), spelt], **request)["prices"]
    assert prices[1]["black"]["vol"]["price"] == approx(prices[0]["black"]["vol"]["price"])


def doing(*actions, dates=(1,), **fields):
    return script({"dates": [0.5], "do": [{"pay": 1}]}, {"dates": list(dates), "do": list(actions)}, **fields)


MANY_TERMS = "+".join(f"S*{number}" for number in range(2, 100))
REFUSALS = [
    (doing({"pay": 1}, {"pay": "max(S - K, 0)"}), "events[1].do[1].pay: at character 9"),
    (doing({"pay": 1, "if": "S >"}), "events[1].do[0].if: at character 4"),
    (doing({"pay": "a"}, let={"a": "1 + exp(1, 2)"}), "let.a: at character 5: exp takes 1"),
    (doing({"pay": "a"}, let={"a": "b", "b": "a + 1"}), "a uses b uses a"),
    (doing({"set": "S", "to": 1}), "events[1].do[0].set: 'S' is not in state"),
    (doing({"stop": 1, "if": 1}), "events[1].do[0]: give"),
    (doing({"pay": 1, "unless": 1}), "events[1].do[0].unless"),
    (doing({"pay": 1}, state={"max": 0}), "state.max"),
    (doing({"pay": 1}, state={"a": 0}, let={"a": 1}), "let.a"),
    (doing({"pay": 1}, dates=(2, 1)), "events[1].dates[1]: the times must rise"),
    (doing({"pay": 1}, expiry=2), "expiry: is after the last date"),
    (doing({"pay": "1 / (S - 100)"}, dates=[0]), "events[1]: pays or stops on something undefined"),
    (script({"dates": 3, "do": [{"pay": 1}]}), "expiry: is needed"),
    (script({"dates": [1], "paid": [0.5], "do": [{"pay": 1}]}), "events[0].paid[0]"),
    (script({"dates": [1], "with": {"a": [1, 2]}, "do": [{"pay": "a"}]}), "events[0].with.a"),
    (autocallable([1, 2], call_dates=[3]), "call_dates[0]"),
    (autocallable([1, 2], call_level=[1]), "call_level"),
    (autocallable([1, 2], initial=[1, 2]), "initial"),
    (accumulator([1], strike=100, barrier=90), "barrier"),
]
TOO_LARGE = [
    [script(*[{"dates": 30_000, "do": [{"pay": 1}]}] * 2, expiry=1)],
    [script({"dates": 20_000, "do": [{"pay": MANY_TERMS}]}, expiry=1)],
    [script({"do": [{"pay": MANY_TERMS}] * 200}, expiry=1)],
    [at_expiry("a0", 1, let={f"a{index}": f"a{index + 1}" for index in range(99)} | {"a99": 1})],
    [accumulator(50_000, expiry=1, strike=1, barrier=2)] * 500,
]


def test_a_refusal_points_at_the_event_and_the_character(api):
    snapshot = api.snapshot(market(vol=0.2))
    for instrument, said in REFUSALS:
        detail = api.refused("/v1/simulations", {"snapshot": snapshot.id, "instruments": [instrument]})["detail"]
        assert detail.startswith("instruments[0].") and said in detail, detail
    for book in TOO_LARGE:
        assert api.refused("/v1/simulations", {"snapshot": snapshot.id, "instruments": book})["code"] == "limit"


def test_a_payment_that_is_undefined_on_some_path_fails_the_job(api):
    request = {"snapshot": api.snapshot(market(vol=0.2)).id, "instruments": [doing({"pay": 1})]}
    request["instruments"].append(doing({"pay": "log(S - 100)"}))
    job = api.ok("/v1/simulations", request, wait=60)
    assert job["status"] == "failed" and "instruments[1].events[1]" in job["error"]["detail"]
