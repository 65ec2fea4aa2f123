import math
from calendar import FRIDAY
from datetime import date, timedelta

import pytest
import QuantLib as ql
from pytest import approx

from engine.dates.calendars import Calendar
from engine.dates.closures import CURRENCIES
from tests.support import market, vanilla


def pair(api, name, today, **dates):
    return api.snapshot(market(1.1, 0.05, 0.02, 0.1, underlying=name, as_of=today, dates={"calendar": "fx"} | dates))


@pytest.mark.parametrize(
    ("name", "today", "spot_date"),
    [
        ("EURUSD", "2024-01-12", "2024-01-16"),  # a US holiday on T+1 does not count
        ("EURUSD", "2024-01-11", "2024-01-16"),  # on T+2 it does
        ("EURUSD", "2021-12-29", "2021-12-31"),  # the Federal Reserve does not move a Saturday holiday
        ("USDMXN", "2024-01-12", "2024-01-17"),
        ("USDCAD", "2024-01-10", "2024-01-11"),
        ("USDCAD", "2024-01-12", "2024-01-16"),
        ("usd/try", "2024-01-10", "2024-01-11"),
        ("EURCAD", "2024-01-10", "2024-01-12"),
        ("EURGBP", "2024-07-02", "2024-07-05"),  # a cross still waits for the dollar
        ("EURGBP", "2024-07-03", "2024-07-05"),
        ("EURUSD", "2024-03-28", "2024-04-03"),
        ("USDJPY", "2023-12-28", "2024-01-04"),
        ("USDILS", "2026-07-21", "2026-07-24"),  # Tisha B'Av; Friday is a banking day
        ("USDILS", "2025-07-16", "2025-07-18"),  # as it was before the exchange moved to Fridays
        ("USDAED", "2021-06-09", "2021-06-14"),  # with Friday off, Wednesday's spot date is Monday
        ("USDAED", "2021-06-10", "2021-06-14"),  # and so is Thursday's, since Sunday counts
        ("USDAED", "2022-06-08", "2022-06-10"),  # Friday is open from 2022
        ("USDAED", "2022-06-09", "2022-06-13"),
        ("USDAED", "2024-11-28", "2024-12-04"),  # National Day
        ("USDSAR", "2026-03-04", "2026-03-09"),
        ("USDSAR", "2026-03-05", "2026-03-10"),  # the riyal does not count Sunday
        ("USDSAR", "2025-09-22", "2025-09-25"),  # National Day
        ("USDARS", "2024-01-12", "2024-01-17"),  # like the Mexican peso
        ("USDARS", "2025-11-04", "2025-11-07"),  # Bankers' Day
        ("XAUUSD", "2022-09-15", "2022-09-20"),  # London was closed for the Queen's funeral
        ("XAUUSD", "2024-01-12", "2024-01-16"),  # a US holiday on T+1 does not count
        ("XAGUSD", "2024-01-11", "2024-01-16"),  # but metal does not settle on one
        ("XAUEUR", "2025-08-22", "2025-08-27"),
        ("NZDUSD", "2025-01-23", "2025-01-28"),  # Auckland's anniversary
        ("NZDUSD", "2026-01-22", "2026-01-26"),  # which is a business day from 2026
    ],
)
def test_spot_dates(api, name, today, spot_date):
    assert pair(api, name, today).ask("forwards", expiries=[0])["spot_date"] == spot_date


@pytest.mark.parametrize(
    ("today", "tenor", "expiry", "delivery"),
    [
        ("2024-02-09", "ON", "2024-02-12", "2024-02-14"),
        ("2024-02-08", "1W", "2024-02-15", "2024-02-20"),
        ("2024-02-08", "1M", "2024-03-08", "2024-03-12"),
        ("2024-02-27", "1M", "2024-03-26", "2024-03-28"),  # month end to month end, before Good Friday
        ("2024-02-27", "3M", "2024-05-29", "2024-05-31"),
        ("2024-05-28", "1M", "2024-06-26", "2024-06-28"),  # modified following
        ("2024-01-02", "6M", "2024-07-03", "2024-07-05"),
    ],
)
def test_tenors(api, today, tenor, expiry, delivery):
    found = pair(api, "EURUSD", today).ask("forwards", expiries=[tenor])
    assert (found["expiry_dates"], found["delivery_dates"]) == ([expiry], [delivery])


def test_vol_time_and_rate_time_stay_apart(api):
    (found,) = pair(api, "EURUSD", "2024-03-21").results([vanilla(1.1, "1W", notional=1e6)], greeks=True)
    forward = 1.1 * math.exp(0.03 * 9 / 365)  # spot on 25 March, delivery on 3 April, after Easter
    paid = ql.blackFormula(ql.Option.Call, 1.1, forward, 0.1 * (7 / 365) ** 0.5, math.exp(-0.05 * 9 / 365))
    assert found["price"] == approx(1e6 * paid * math.exp(-0.05 * 4 / 365), rel=1e-12)
    assert found["premium"].pop("date") == "2024-03-25"
    percent = 100 * paid / 1.1
    expected = {"amount": 1e6 * paid, "pip_size": 1e-4, "domestic_pips": 1e4 * paid}
    assert found["premium"] == approx(expected | {"percent_foreign": percent, "percent_domestic": percent}, rel=1e-12)


def test_extra_holidays_and_unknown_currencies(api):
    closed = pair(api, "EURUSD", "2024-02-06", extra_holidays=["2024-02-07"])
    assert closed.ask("forwards", expiries=[1])["spot_date"] == "2024-02-09"
    (error,) = api.refused("/v1/snapshots", market(underlying="USDKWD", dates={"calendar": "fx"}))["errors"]
    assert error["loc"] == ["underlying"]
    assert "KWD" in error["detail"]


@pytest.mark.parametrize(("name", "pip"), [("XAUUSD", 0.01), ("XAGUSD", 0.0001), ("USDAED", 0.0001), ("USDJPY", 0.01)])
def test_pip_sizes(api, name, pip):
    (result,) = pair(api, name, "2026-03-02").results([vanilla(1.1, "1M")], greeks=True)
    assert result["premium"]["pip_size"] == pip


def test_no_option_expires_on_a_gulf_sunday(api):
    assert pair(api, "USDSAR", "2026-03-05").ask("forwards", expiries=["ON"])["expiry_dates"] == ["2026-03-09"]


@pytest.mark.parametrize("calendar", ["none", "weekends", "USD"])
def test_a_weekend_replaces_the_calendars_own(api, calendar):
    peer = ql.BespokeCalendar("gulf")
    peer.addWeekend(ql.Friday)
    peer.addWeekend(ql.Saturday)
    dates = {"calendar": calendar, "weekend": ["fri", "sat"], "settlement_days": 2}
    days = [date(2026, 3, 2) + timedelta(offset) for offset in range(14)]
    answer = api.snapshot(market(as_of="2026-03-02", dates=dates)).ask("forwards", expiries=list(map(str, days)))
    assert answer["delivery_dates"] == [peer.advance(ql.Date.from_date(day), 2, ql.Days).ISO() for day in days]


def test_the_dollar_keeps_its_weekend(api):
    for today in ("2026-03-11", "2026-03-12"):
        snapshot = pair(api, "USDILS", today, weekend=["fri", "sat"])
        assert snapshot.ask("forwards", expiries=[0])["spot_date"] == "2026-03-16"


def test_the_order_of_a_weekend_changes_no_id(api):
    def identify(weekend):
        return pair(api, "USDILS", "2026-03-11", weekend=weekend).id

    assert identify(["sat", "fri", "sat"]) == identify(["fri", "sat"]) != identify(None)
    assert identify(None) == pair(api, "USDILS", "2026-03-11").id


@pytest.mark.parametrize(
    "dates",
    [
        {"weekend": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]},
        {"weekend": ["mon", "tue", "wed", "thu", "fri"], "calendar": "fx"},
        {"weekend": ["friday"]},
    ],
)
def test_a_bad_weekend_is_named(api, dates):
    (error,) = api.refused("/v1/snapshots", market(underlying="EURUSD", dates=dates))["errors"]
    assert error["loc"][:2] == ["dates", "weekend"]


PEERS = {
    "USD": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "EUR": ql.TARGET(),
    "GBP": ql.UnitedKingdom(),
    "JPY": ql.Japan(),
    "CHF": ql.Switzerland(),
    "CAD": ql.Canada(),
    "AUD": ql.Australia(),
    "NZD": ql.JointCalendar(ql.NewZealand(ql.NewZealand.Wellington), ql.NewZealand(ql.NewZealand.Auckland)),
    "SEK": ql.Sweden(),
    "NOK": ql.Norway(),
    "DKK": ql.Denmark(),
    "BRL": ql.Brazil(),
    "MXN": ql.Mexico(),
    "CZK": ql.CzechRepublic(),
    "CLP": ql.Chile(),
    "XAU": ql.UnitedKingdom(ql.UnitedKingdom.Metals),
    "XAG": ql.UnitedKingdom(ql.UnitedKingdom.Metals),
    "NYSE": ql.UnitedStates(ql.UnitedStates.NYSE),
    "LSE": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
}


def days_of(first_year, last_year):
    first = date(first_year, 1, 1)
    return [first + timedelta(offset) for offset in range((date(last_year + 1, 1, 1) - first).days)]


def disagreements(name, peer, days):
    calendar = Calendar((name,))
    return [day for day in days if calendar.is_open(day) != peer.isBusinessDay(ql.Date.from_date(day))]


@pytest.mark.parametrize("name", PEERS)
def test_calendars_match_quantlib(name):
    assert disagreements(name, PEERS[name], days_of(2019, 2025)) == []


@pytest.mark.parametrize("name", ["CNH", "HKD"])
def test_the_offshore_yuan_keeps_hong_kongs_days(name):
    assert disagreements(name, ql.HongKong(), days_of(2024, 2026)) == []


def test_the_yuan_keeps_the_mainlands_days():
    assert disagreements("CNY", ql.China(ql.China.SSE), days_of(2025, 2026)) == []


def test_new_zealand_drops_its_anniversaries_from_2026():
    regions = ql.NewZealand(ql.NewZealand.Wellington), ql.NewZealand(ql.NewZealand.Auckland)
    assert disagreements("NZD", ql.JointCalendar(*regions, ql.JoinBusinessDays), days_of(2026, 2035)) == []


def test_the_shekel_agrees_with_the_exchange_and_the_overnight_fixing_wherever_they_agree():
    exchange, fixing = ql.Israel(ql.Israel.TASE), ql.Israel(ql.Israel.SHIR)
    # Until 2026 the exchange rested on Fridays, and so says nothing of the banks on those.
    days = [day for day in days_of(2021, 2037) if day.year >= 2026 or day.weekday() != FRIDAY]
    assert set(disagreements("ILS", exchange, days)) & set(disagreements("ILS", fixing, days)) == set()


def test_the_shekel_keeps_the_bank_of_israels_holidays_of_2017():
    closed = [
        f"{day:%m-%d}" for day in days_of(2017, 2017) if day.weekday() < 5 and not Calendar(("ILS",)).is_open(day)
    ]
    assert closed == ["04-11", "04-17", "05-02", "05-31", "08-01", "09-21", "09-22", "09-29", "10-05", "10-12"]


def test_the_saudi_weekend_moved_in_2013():
    assert disagreements("SAR", ql.SaudiArabia(), days_of(2013, 2013)[150:210]) == []


@pytest.mark.parametrize("currency", CURRENCIES)
@pytest.mark.parametrize("year", [2026, 2056])
def test_every_calendar_has_a_plausible_year(currency, year):
    assert 235 <= sum(Calendar((currency,)).is_open(date(year, 1, 1) + timedelta(day)) for day in range(365)) <= 258
