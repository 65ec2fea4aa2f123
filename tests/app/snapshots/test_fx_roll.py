"""The FX trade date, and what times and curves mean on either side of its roll."""

import math
from datetime import UTC, date, datetime, timedelta, timezone

import pytest
import QuantLib as ql
from pytest import approx

from tests import layouts
from tests.support import imported, market, sample, touch, vanilla

NEW_YORK_CUT, TOKYO_CUT = "10:00 America/New_York", "15:00 Asia/Tokyo"
CUTS = [None, NEW_YORK_CUT, TOKYO_CUT]
MONDAY_EVENING = "2026-03-02T18:30:00-05:00"


def request(as_of, cut=None, name="EURUSD", **fields):
    dates = {"calendar": "fx"} | ({"expiry_time": cut} if cut else {})
    return market(1.1, 0.05, 0.02, 0.1, underlying=name, as_of=as_of, dates=dates) | fields


def forwards(api, body, *expiries):
    answer = api.snapshot(body).ask("forwards", expiries=expiries)
    del answer["snapshot"]
    return answer


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize(
    ("name", "as_of", "spot_date", "overnight"),
    [
        ("EURUSD", "2026-01-14T16:59:59-05:00", "2026-01-16", "2026-01-15"),
        ("EURUSD", "2026-01-14T17:00:00-05:00", "2026-01-20", "2026-01-16"),
        ("EURUSD", "2026-07-14T20:59:00Z", "2026-07-16", "2026-07-15"),  # summer time
        ("EURUSD", "2026-07-14T21:00:00Z", "2026-07-17", "2026-07-16"),
        ("USDJPY", "2026-03-03T01:00:00+09:00", "2026-03-04", "2026-03-03"),  # still Monday in New York
        ("EURUSD", "2026-03-06T17:00:00-05:00", "2026-03-10", "2026-03-09"),  # Friday's roll waits
        ("EURUSD", "2026-03-08T16:59:00-04:00", "2026-03-10", "2026-03-09"),
        ("EURUSD", "2026-03-08T17:00:00-04:00", "2026-03-11", "2026-03-10"),
        ("NZDUSD", "2026-03-03T06:59:00+13:00", "2026-03-04", "2026-03-03"),
        ("NZDUSD", "2026-03-03T07:00:00+13:00", "2026-03-05", "2026-03-04"),
        ("NZDUSD", "2026-03-07T07:00:00+13:00", "2026-03-10", "2026-03-09"),
        ("NZDUSD", "2026-03-09T07:00:00+13:00", "2026-03-11", "2026-03-10"),
        ("AUDNZD", "2026-03-03T07:00:00+13:00", "2026-03-04", "2026-03-03"),  # a cross rolls in New York
    ],
)
def test_the_trade_date_rolls_whatever_the_cut_and_the_offset(api, name, as_of, spot_date, overnight, cut):
    expiries = ("ON", "1M", "2026-09-15", 0, 0.3)
    answer = forwards(api, request(as_of, cut, name), *expiries)
    assert (answer["spot_date"], answer["expiry_dates"][0]) == (spot_date, overnight)
    for hours in (-10, 0, 13):
        elsewhere = datetime.fromisoformat(as_of).astimezone(timezone(timedelta(hours=hours)))
        assert forwards(api, request(elsewhere.isoformat(), cut, name), *expiries) == answer


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize(
    "curve",
    [
        {"type": "flat", "rate": 0.05},
        {"type": "zero_rates", "times": ["ON", "2026-04-01", "1Y"], "rates": [0.01, 0.03, 0.05]},
        {"type": "discount_factors", "times": ["2026-03-03", "1W", "2027-03-03"], "factors": [1, 0.999, 0.96]},
        {"type": "bootstrap", "deposits": [{"end": "ON", "rate": 0.02}], "swaps": [{"end": "1Y", "rate": 0.04}]},
    ],
    ids=lambda curve: curve["type"],
)
def test_money_moves_as_on_the_trade_date(api, curve, cut):
    curves = {
        "discount_curve": curve,
        "asset_yield_curve": {"type": "forwards", "times": ["1W", "2026-06-01", "1Y"], "forwards": [1.101, 1.11, 1.12]},
    }
    expiries = ("ON", "1W", "3M", "2026-09-15")
    rolled = api.snapshot(request(MONDAY_EVENING, cut, **curves))
    answer, expected = (
        rolled.ask("forwards", expiries=expiries),
        forwards(api, request("2026-03-03", **curves), *expiries),
    )
    assert rolled.answer["warnings"] == []
    for field in ("forwards", "discount_factors", "expiry_dates", "delivery_dates"):
        assert answer[field] == expected[field]


@pytest.mark.parametrize(
    ("cut", "expiry", "hours", "days_past_spot"),
    [
        (NEW_YORK_CUT, "2026-03-03", 15.5, 0),
        (NEW_YORK_CUT, "ON", 39.5, 1),
        (TOKYO_CUT, "2026-03-03", 6.5, 0),
        ("20:00 America/New_York", "2026-03-02", 1.5, 0),  # exercised after the roll
        (None, "ON", 24, 1),
        (None, "2026-03-03", 15.5, 0),
        (None, "2026-03-03T17:30:00-05:00", 23, 1),
        (None, 1 / 365 / 24, 1, 0),
    ],
)
def test_vol_runs_to_the_cut_and_rates_between_value_dates(api, cut, expiry, hours, days_past_spot):
    forward = 1.1 * math.exp(0.03 * days_past_spot / 365)
    discount = math.exp(-0.05 * (2 + days_past_spot) / 365)
    expected = ql.blackFormula(ql.Option.Call, 1.1, forward, 0.1 * math.sqrt(hours / 24 / 365), discount)
    assert api.snapshot(request(MONDAY_EVENING, cut)).prices([vanilla(1.1, expiry)]) == approx([expected], rel=1e-12)


def test_the_day_that_has_ended(api):
    (passed,) = api.snapshot(request(MONDAY_EVENING, NEW_YORK_CUT)).results([vanilla(1, "2026-03-02")])
    assert passed["error"]["code"] == "out_of_range"
    without_cut = forwards(api, request(MONDAY_EVENING), "2026-03-02")
    assert (without_cut["times"], without_cut["forwards"]) == ([0], [1.1])


def test_a_weekend_is_not_counted_twice(api):
    assert forwards(api, request("2026-03-07T12:00:00-05:00"), "ON")["times"] == approx([2 / 365])


def test_other_calendars_do_not_roll(api):
    body = request(MONDAY_EVENING, dates={"calendar": "USD", "settlement_days": 2})
    assert forwards(api, body, 0)["spot_date"] == "2026-03-04"


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("lag", [0, 2])
def test_every_hour_of_a_week_prices(api, cut, lag):
    book = [
        contract
        for expiry in (0.0002, "ON", "1W")
        for contract in (
            vanilla(1.1, expiry),
            vanilla(1.1, expiry, "put", exercise="american"),
            touch("one_touch", expiry, upper=1.102),
        )
    ]
    for hours in range(0, 7 * 24, 11):
        as_of = datetime(2026, 3, 4, 22, tzinfo=UTC) + timedelta(hours=hours)
        body = request(as_of.isoformat(), cut)
        body["dates"]["settlement_days"] = lag
        answer = forwards(api, body, 0, 0.0002, 0.001, 0.003, 0.01)
        assert answer["forwards"][0] == 1.1
        assert answer["forwards"] == sorted(answer["forwards"])
        assert max(answer["discount_factors"]) <= 1
        assert min(api.snapshot(body).prices(book, greeks=True)) >= 0


@pytest.mark.parametrize("cut", CUTS)
def test_quoted_vols_are_met_after_the_roll(api, cut):
    body = sample("fx-broker") | {"as_of": MONDAY_EVENING, "dates": request(MONDAY_EVENING, cut)["dates"]}
    book = [vanilla("atm", expiry) for expiry in body["quotes"]["expiries"]]
    assert api.snapshot(body).prices(book, "vol") == approx(body["quotes"]["atm"], abs=1e-9)


@pytest.mark.parametrize(
    ("curve", "rest"),
    [
        ({"type": "discount_factors", "factors": [1, 0.9999, 0.96]}, {"factors": [0.96]}),
        ({"type": "forwards", "forwards": [1.1, 1.1001, 1.12]}, {"forwards": [1.12]}),
    ],
)
def test_pillars_that_the_roll_has_reached_are_left_out_with_a_warning(api, curve, rest):
    given = request(MONDAY_EVENING, asset_yield_curve=curve | {"times": ["2026-03-02", "2026-03-03", "1Y"]})
    without = request(MONDAY_EVENING, asset_yield_curve=curve | {"times": ["1Y"]} | rest)
    (warning,) = api.snapshot(given).answer["warnings"]
    assert warning["code"] == "trade_date_rolled"
    assert forwards(api, given, "6M")["forwards"] == forwards(api, without, "6M")["forwards"]


def test_a_refused_pillar_keeps_its_number(api):
    curve = {"type": "zero_rates", "times": ["2026-03-02", "1Y", "12M"], "rates": [0.01, 0.02, 0.03]}
    (error,) = api.refused("/v1/snapshots", request(MONDAY_EVENING, discount_curve=curve))["errors"]
    assert error["loc"] == ["discount_curve", "times", 2]


def test_a_deposit_made_before_the_roll_has_earned_a_day(api):
    deposits = [{"start": "2026-03-02", "end": end, "rate": 0.04} for end in ("2026-03-03", "2026-04-02")]
    body = request(MONDAY_EVENING, discount_curve={"type": "bootstrap", "deposits": deposits})
    answer = forwards(api, body, "2026-03-31")
    assert answer["delivery_dates"] == ["2026-04-02"]
    assert answer["discount_factors"] == approx([(1 + 0.04 / 360) / (1 + 0.04 * 31 / 360)], abs=1e-12)


def test_an_imported_table_says_its_trade_date(api):
    files = {"eurusd.csv": "\n".join(map(",".join, layouts.fx_table()))}
    snapshot = imported(api, files, as_of=MONDAY_EVENING, spot=1.1, rate=0.04, asset_yield=0.02)
    assert date.fromisoformat(snapshot.answer["inferred"]["trade_date"]["value"]) == date(2026, 3, 3)
    assert snapshot.ask("forwards", expiries=["1M"])["spot_date"] == "2026-03-05"
