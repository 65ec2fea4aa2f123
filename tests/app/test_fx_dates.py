import math
from datetime import date, timedelta

import pytest
import QuantLib as ql
from pytest import approx

from engine.dates.calendars import CURRENCIES, Calendar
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
    assert "XAU" in api.refused("/v1/snapshots", market(underlying="XAUUSD", dates={"calendar": "fx"}))["detail"]


PEERS = {
    "USD": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "EUR": ql.TARGET(),
    "GBP": ql.UnitedKingdom(),
    "JPY": ql.Japan(),
    "CHF": ql.Switzerland(),
    "CAD": ql.Canada(),
    "AUD": ql.Australia(),
    "NZD": ql.NewZealand(),
    "SEK": ql.Sweden(),
    "NOK": ql.Norway(),
    "DKK": ql.Denmark(),
    "BRL": ql.Brazil(),
    "MXN": ql.Mexico(),
    "CZK": ql.CzechRepublic(),
}


@pytest.mark.parametrize("currency", PEERS)
def test_calendars_match_quantlib(currency):
    days = [date(2019, 1, 1) + timedelta(offset) for offset in range(365 * 7)]
    ours, theirs = Calendar((currency,)), PEERS[currency]
    assert [day for day in days if ours.is_open(day) != theirs.isBusinessDay(ql.Date.from_date(day))] == []


@pytest.mark.parametrize("currency", CURRENCIES)
@pytest.mark.parametrize("year", [2026, 2056])
def test_every_calendar_has_a_plausible_year(currency, year):
    assert 235 <= sum(Calendar((currency,)).is_open(date(year, 1, 1) + timedelta(day)) for day in range(365)) <= 258
