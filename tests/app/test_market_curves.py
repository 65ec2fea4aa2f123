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
