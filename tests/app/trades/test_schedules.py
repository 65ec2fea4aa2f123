"""Daily, weekly and monthly schedules, and counts that mean every close."""

from datetime import date

import pytest
import QuantLib as ql
from pytest import approx

from engine.dates.calendars import Calendar
from engine.dates.frequencies import days_between
from tests.books import Book, on
from tests.crossed import day, weekdays
from tests.support import barrier, market, vanilla

NYSE = {"calendar": "NYSE"}


def posted(api, days, dates=NYSE, low_on=None, **fields):
    history = {"dates": days, "closes": [88 if each == low_on else 100 for each in days]}
    return api.snapshot(market(vol=0.25, as_of=day(0), dates=dates, history=history) | fields)


def trading_days(first):
    return [each for each in weekdays(first, -1) if each not in ("2026-01-19", "2026-02-16")]


def knock_out(monitoring, start=-56, **fields):
    return barrier("down_and_out", 90, 100, day(91), monitoring=monitoring, start=day(start), **fields)


@pytest.mark.parametrize(
    ("frequency", "period", "roll"),
    [("daily", "1D", ql.Following), ("weekly", "1W", ql.Following), ("monthly", "1M", ql.ModifiedFollowing)],
)
def test_a_frequency_gives_quantlibs_schedule(frequency, period, roll):
    calendar = ql.UnitedStates(ql.UnitedStates.NYSE)
    ends = ql.Date(30, 1, 2026), ql.Date(17, 12, 2027)
    schedule = ql.Schedule(*ends, ql.Period(period), calendar, roll, roll, ql.DateGeneration.Forward, False)
    found = days_between(Calendar(("NYSE",)), date(2026, 1, 30), date(2027, 12, 17), frequency)
    assert list(found) == [each.to_date() for each in schedule][1:-1]


def test_a_monthly_schedule_has_no_stub_of_a_few_days():
    assert len(days_between(Calendar(), date(2026, 3, 2), date(2027, 3, 4), "monthly")) == 11


@pytest.mark.parametrize("dates", [NYSE, {}], ids=["calendar", "no calendar"])
@pytest.mark.parametrize("monitoring", [252, 250, 365])
def test_a_daily_count_skips_no_close(api, monitoring, dates):
    days = trading_days(-56)
    for low_on in days[:12]:
        (result,) = posted(api, days, dates, low_on).results([knock_out(monitoring)])
        assert (result["state"], result["fixed"][-1]) == ("knocked_out", {"date": low_on, "price": 88})


@pytest.mark.parametrize("monitoring", ["daily", "weekly", 252, 52])
def test_a_missing_close_of_an_open_day_is_an_error(api, monitoring):
    snapshot = posted(api, [each for each in trading_days(-56) if each != day(-28)])
    (result,) = snapshot.results([knock_out(monitoring)])
    assert f"{day(-28)} has passed" in result["error"]["detail"]
    answer = snapshot.ask("prices", instruments=[knock_out(monitoring, unseen_days="no_hit")])
    assert [each["code"] for each in answer["warnings"]] == ["history_gap"]


def test_continuous_monitoring_warns_of_one_missing_open_day(api):
    days = trading_days(-56)
    for given, expected in ((days, False), (days[:9] + days[10:], True)):
        warnings = posted(api, given).ask("prices", instruments=[knock_out("continuous")])["warnings"]
        assert ("history_gap" in [each["code"] for each in warnings]) is expected


def test_with_no_calendar_an_older_close_stands_in_only_with_a_warning(api):
    answer = posted(api, trading_days(-56), {}).ask("prices", instruments=[knock_out(52)])
    assert [each["code"] for each in answer["warnings"]] == ["stale_close"]
    assert "2026-01-19" in answer["warnings"][0]["detail"]


def test_a_book_lists_a_scripts_frequency_and_keeps_any_other(api):
    posted(api, trading_days(-7), underlying="FREQUENT")
    note = {"type": "autocallable", "initial": 100, "coupon": 0.01, "expiry": day(92), "knock_in_level": 0.7}
    instruments = [note | {"dates": "monthly", "knock_in_dates": 63}, knock_out("weekly", start=0)]
    note, weekly = (each["instrument"] for each in Book(api, on("FREQUENT", instruments)).positions)
    assert note["dates"] == ["2026-04-02", "2026-05-04", "2026-06-02"]
    assert note["knock_in_dates"] == [each for each in weekdays(1, 92) if each not in ("2026-04-03", "2026-05-25")]
    assert weekly["monitoring"] == "weekly"


def test_a_frequency_needs_an_expiry_and_a_known_name(api):
    snapshot, tarf = posted(api, trading_days(-7)), {"type": "tarf", "side": "buy", "strike": 99, "target": 5}
    problem = api.refused("/v1/simulations", {"snapshot": snapshot.id, "instruments": [tarf | {"fixings": "weekly"}]})
    assert problem["errors"][0]["loc"][-1] == "fixings"
    assert '"daily", "weekly", "monthly"' in snapshot.refused("prices", instruments=[knock_out("hourly")])["detail"]


@pytest.mark.parametrize(
    ("expiry", "cut", "hours"),
    [("2026-11-27", "16:00", 2), ("2026-11-27", "16:15", 2.25), ("2026-11-30", "16:00", 77)],
)
def test_a_us_half_day_closes_at_one(api, expiry, cut, hours):
    dates = NYSE | {"expiry_time": f"{cut} America/New_York"}
    snapshot = api.snapshot(market(vol=0.2, as_of="2026-11-27T11:00:00-05:00", dates=dates))
    assert snapshot.prices([vanilla(100, expiry)], "time") == approx([hours / 8760])


@pytest.mark.parametrize(
    ("today", "expiry"),
    [
        ("2023-04-06", "2023-04-07"),
        ("2026-04-03", "2026-04-06"),
        ("2026-12-24", "2026-12-25"),
        ("2025-12-31", "2026-01-02"),
    ],
)
def test_the_fx_overnight_expires_on_any_weekday_but_new_years_day(api, today, expiry):
    snapshot = api.snapshot(market(1.1, vol=0.1, underlying="EURUSD", as_of=today, dates={"calendar": "fx"}))
    assert snapshot.ask("forwards", expiries=["ON", "1D"])["expiry_dates"] == [expiry] * 2
