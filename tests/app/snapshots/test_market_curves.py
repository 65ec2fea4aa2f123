import csv
from datetime import date
from itertools import pairwise

import pytest
import QuantLib as ql
from pytest import approx

from tests.support import market, sample, shared, vanilla


def table(name):
    return list(csv.DictReader(shared(f"markets/polimi-2008/{name}.csv").read_text().splitlines()))


def assert_repriced(snapshot, start, curve):
    def discount(day):
        return snapshot.ask("forwards", expiries=[day])["discount_factors"][0]

    def accrual(first, last, rule):
        return rule.yearFraction(*(ql.Date.from_date(date.fromisoformat(each)) for each in (first, last)))

    futures = [each | {"rate": 1 - each["price"] / 100} for each in curve["futures"]]
    for each in curve["deposits"] + futures:
        first = each.get("start", start)
        growth = discount(first) / discount(each["end"]) - 1
        assert growth / accrual(first, each["end"], ql.Actual360()) == approx(each["rate"], abs=1e-12)
    annuity, dates = 0.0, [start, "2009-02-19", *(each["end"] for each in curve["swaps"])]
    for (first, last), swap in zip(pairwise(dates), [None, *curve["swaps"]], strict=True):
        annuity += accrual(first, last, ql.Thirty360(ql.Thirty360.European)) * discount(last)
        assert swap is None or (1 - discount(last)) / annuity == approx(swap["rate"], abs=1e-12)


@pytest.mark.parametrize("interpolation", ["linear_zero", "flat_forward"])
def test_each_input_is_repriced_across_gaps_and_overlaps(api, interpolation):
    curve = {
        "type": "bootstrap",
        "interpolation": interpolation,
        "deposits": [{"end": "2008-03-03", "rate": -0.004}],
        "futures": [
            {"start": "2008-03-19", "end": "2008-06-19", "price": 100.2},
            {"start": "2008-06-18", "end": "2008-09-18", "price": 99.7},
        ],
        "swaps": [
            {"end": "2010-02-19", "rate": 0.01},
            {"end": "2011-02-21", "rate": 0.02},
            {"end": "2012-02-20", "rate": 0.025},
        ],
    }
    assert_repriced(api.snapshot(market(as_of="2008-02-19", discount_curve=curve)), "2008-02-19", curve)


@pytest.mark.parametrize("calendar", ["none", "TARGET"])
def test_the_published_curve(api, calendar):
    def mid(row, suffix=""):
        return (float(row[f"bid{suffix}"]) + float(row[f"ask{suffix}"])) / 2

    curve = {
        "type": "bootstrap",
        "deposits": [{"end": row["end_date"], "rate": mid(row)} for row in table("deposits")[:3]],
        "futures": [
            {"start": row["start_date"], "end": row["end_date"], "price": mid(row, "_price")}
            for row in table("futures")[:7]
        ],
        "swaps": [{"end": row["end_date"], "rate": mid(row)} for row in table("swaps")[1:]],
    }
    snapshot = api.snapshot(market(as_of="2008-02-19", discount_curve=curve, dates={"calendar": calendar}))
    assert_repriced(snapshot, "2008-02-19", curve)
    found = snapshot.ask("forwards", expiries=[row["date"] for row in table("discounts")])["discount_factors"]
    assert found == approx([float(row["discount"]) for row in table("discounts")], abs=5e-5)


def test_tenors_run_from_the_spot_date_and_points_come_back(api):
    request = sample("fx-broker")
    snapshot, points = api.snapshot(request), request["asset_yield_curve"]
    found = snapshot.ask("forwards", expiries=[0, *points["times"]])
    assert found["forwards"] == approx([1.1 + 1e-4 * each for each in (0, *points["points"])], abs=1e-14)
    assert found["delivery_dates"][3] == "2026-06-04"
    assert found["discount_factors"][0] / found["discount_factors"][3] == approx(1 + 0.0395 * 92 / 360, abs=1e-14)


@pytest.mark.parametrize(
    ("curve", "loc"),
    [
        ({"type": "bootstrap"}, []),
        (
            {"type": "bootstrap", "deposits": [{"end": "1Y", "rate": 0.01}], "swaps": [{"end": "1Y", "rate": 0.02}]},
            ["swaps", 0],
        ),
        ({"type": "bootstrap", "swaps": [{"end": "1Y", "rate": 0.01}, {"end": "2Y", "rate": 4}]}, ["swaps", 1]),
        ({"type": "bootstrap", "futures": [{"start": 1, "end": 0.5, "price": 97}]}, ["futures", 0, "end"]),
        ({"type": "forwards", "times": [1], "points": [10]}, ["point_size"]),
        ({"type": "forwards", "times": [1], "points": [-200], "point_size": 1}, ["times", 0]),
    ],
)
def test_bad_curves_name_their_field(api, curve, loc):
    assert api.refused("/v1/snapshots", market(asset_yield_curve=curve))["errors"][0]["loc"] == [
        "asset_yield_curve",
        *loc,
    ]


@pytest.mark.parametrize("instrument", [vanilla(1.15, "6M"), vanilla(1.02, "1Y", "put", type="digital")])
def test_greeks_agree_with_posting_a_moved_market(api, instrument):
    strikes, vols = [0.9, 1, 1.1, 1.2, 1.3], [0.13, 0.11, 0.1, 0.098, 0.105]

    def result(spot=0.0, vol=0.0, rate=0.0, foreign=0.0, strike_type="absolute", **options):
        unit = 1.1 if strike_type != "absolute" else 1
        grid = {
            "expiries": [instrument["expiry"]],
            "strikes": [each / unit for each in strikes],
            "vols": [[each + vol for each in vols]],
        }
        quotes = grid | {"type": "strike_grid", "strike_type": strike_type}
        fields = {
            "underlying": "EURUSD",
            "dates": {"calendar": "fx"},
            "surface": {"method": "spline"},
            "quotes": quotes,
        }
        return api.snapshot(market(1.1 + spot, 0.04 + rate, 0.02 + foreign, **fields)).results([instrument], **options)[
            0
        ]

    def slope(name, **fixed):
        return (result(**{name: 1e-4}, **fixed)["price"] - result(**{name: -1e-4}, **fixed)["price"]) / 2e-4

    def bend(name):
        return (result(**{name: 1e-4})["price"] - 2 * result()["price"] + result(**{name: -1e-4})["price"]) / 1e-8

    expected = {
        "delta": slope("spot"),
        "smile_delta": slope("spot", strike_type="spot_moneyness"),
        "gamma": bend("spot"),
        "vega": slope("vol"),
        "volga": bend("vol"),
        "vanna": (slope("spot", vol=1e-4) - slope("spot", vol=-1e-4)) / 2e-4,
        "rho": slope("rate"),
        "rho_foreign": slope("foreign"),
    }
    found = result(greeks=True)["greeks"]
    assert {name: found[name] for name in expected} == approx(expected, rel=1e-4)


ACCRUING = {"start": "2024-06-19", "end": "2024-09-18", "price": 94.65, "accrued_rate": 0.0533}


def with_futures(*futures, as_of="2024-06-27", dates=None, **curve):
    bootstrap = {"type": "bootstrap", "futures": futures} | curve
    return market(as_of=as_of, dates={"calendar": "USD"} | (dates or {}), discount_curve=bootstrap)


@pytest.mark.parametrize("as_of", ["2024-06-27", "2024-06-27T15:00:00-04:00"])
@pytest.mark.parametrize("interpolation", ["linear_zero", "flat_forward"])
def test_an_accruing_future_starts_a_strip_as_in_quantlib(api, as_of, interpolation):
    today, start, middle, end = ql.Date(27, 6, 2024), ql.Date(19, 6, 2024), ql.Date(18, 9, 2024), ql.Date(18, 12, 2024)
    index = ql.OvernightIndex("accruing", 0, ql.USDCurrency(), ql.NullCalendar(), ql.Actual360())
    for day in range(today - start):
        index.addFixing(start + day, 0.0533, True)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        helpers = [
            ql.OvernightIndexFutureRateHelper(ql.makeQuoteHandle(price), first, last, index)
            for price, first, last in ((94.65, start, middle), (94.85, middle, end))
        ]
        curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
        expected = [curve.discount(middle), curve.discount(end)]
    first = ACCRUING | {"accrued_rate": ((1 + 0.0533 / 360) ** 8 - 1) * 360 / 8}
    second = {"start": "2024-09-18", "end": "2024-12-18", "price": 94.85}
    snapshot = api.snapshot(with_futures(first, second, as_of=as_of, interpolation=interpolation))
    answer = snapshot.ask("forwards", expiries=["2024-09-18", "2024-12-18"])
    assert answer["discount_factors"] == approx(expected, abs=1e-11)


def test_an_accruing_future_takes_a_tenor_and_a_day_count(api):
    snapshot = api.snapshot(with_futures(ACCRUING | {"end": "3M"}, future_day_count="ACT/365"))
    expected = (1 + 0.0533 * 8 / 365) / (1 + 0.0535 * 92 / 365)
    assert snapshot.ask("forwards", expiries=["2024-09-19"])["discount_factors"] == approx([expected], abs=1e-12)


def test_a_future_that_starts_today_has_not_begun_after_the_close(api):
    future = {"start": "2024-06-27", "end": "2024-09-18", "price": 94.65}
    api.snapshot(
        with_futures(future, as_of="2024-06-27T18:00:00-04:00", dates={"expiry_time": "16:00 America/New_York"})
    )


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"accrued_rate": None}, "accrued_rate", "began on 2024-06-19"),
        ({"start": "2024-06-27"}, "accrued_rate", "nothing has accrued"),
        ({"start": "2024-07-17"}, "accrued_rate", "nothing has accrued"),
        ({"start": 0.1}, "accrued_rate", "nothing has accrued"),
        ({"start": "2024-01-17", "accrued_rate": -5}, "accrued_rate", "decimals"),
        ({"end": "2024-06-26"}, "end", "before as_of"),
        ({"end": "2024-06-27"}, "end", "has ended"),
        ({"end": "1D"}, "end", "has ended"),
    ],
)
def test_a_bad_accrual_names_its_field(api, change, field, cause):
    (error,) = api.refused("/v1/snapshots", with_futures(ACCRUING | change))["errors"]
    assert error["loc"] == ["discount_curve", "futures", 0, field]
    assert cause in error["detail"]
