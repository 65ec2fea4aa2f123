"""Ticks that refit nothing, against posting the moved market and against the greeks."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from app.schemas.market.quote_ticks import built_for_ticks
from app.schemas.market.snapshots import SnapshotIn
from app.store.connection import dumps
from engine.scenarios.shift import MarketShift
from tests import boards
from tests.moving import moment
from tests.support import ROOT, barrier, digital, imported, market, sample, vanilla
from tests.ticking import SKEW, STEEP, tick

DAY = 1 / 365
BOARDS = {"spline": boards.sloping(), "fitted": boards.sloping().fitted(), "dividends": boards.with_dividends()}
KNOCK_OUT = barrier("down_and_out", 85, 100, moment(0.5))
BOOK = [vanilla(95, moment(0.5), "put"), vanilla(108, moment(0.25)), digital(102, moment(0.5)), KNOCK_OUT]


def vols(snapshot, expiry, strikes):
    return snapshot.ask("vols", expiry=expiry, strikes=strikes)["vols"]


def forwards(snapshot, *expiries):
    return snapshot.ask("forwards", expiries=expiries)["forwards"]


@pytest.mark.parametrize("name", ["spline", "dividends"])
@pytest.mark.parametrize(
    "move",
    [{"spot": 2.0}, {"spot": -1.5, "with_moneyness": True}, {"years": 3 * DAY, "spot": 1.0}, {"rate": 0.01}],
    ids=str,
)
def test_a_tick_prices_as_the_moved_market_posted_again(api, name, move):
    board = BOARDS[name]
    request = board.request(**move)
    fields = {field: request[field] for field in ("spot", "as_of", "discount_curve")}
    dynamic = "sticky_moneyness" if move.get("with_moneyness") else "sticky_strike"
    moved, posted = tick(api.snapshot(board.request()), smile_dynamic=dynamic, **fields), api.snapshot(request)
    assert moved.answer["times"] == posted.answer["times"]
    assert moved.answer["forwards"] == approx(posted.answer["forwards"], rel=1e-12)
    ours, theirs = moved.prices(BOOK), posted.prices(BOOK)
    assert ours[:3] == approx(theirs[:3], rel=1e-9 if name == "spline" else 2e-4)
    assert ours[3] == approx(theirs[3], rel=2e-3)
    for column in ("times", "strikes", "forwards", "vols"):
        assert moved.quotes()[column] == approx(posted.quotes()[column], rel=1e-5)


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize("dynamic", ["sticky_strike", "sticky_moneyness"])
def test_ticks_do_what_the_greeks_predict(api, name, dynamic):
    base, book = api.snapshot(BOARDS[name].request()), [*BOOK, vanilla(103, moment(0.33))]
    greeks, prices = base.prices(book, "greeks", greeks=True, smile_dynamic=dynamic), np.array(base.prices(book))
    up, down = (np.array(tick(base, spot=100 + step, smile_dynamic=dynamic).prices(book)) for step in (0.25, -0.25))
    assert (up - down) / 0.5 == approx([each["delta"] for each in greeks], rel=2e-3)
    assert (up - 2 * prices + down) / 0.25**2 == approx([each["gamma"] for each in greeks], rel=0.03, abs=2e-4)
    hour = DAY / 24
    sooner, later = (np.array(tick(base, as_of=moment(years)).prices(book)) for years in (hour, 12 * hour))
    assert (later - sooner) / (11 * hour) == approx([each["theta"] for each in greeks], rel=0.02, abs=0.01)


def mean_weight(after, last):
    """Of the days after one date and up to another, where a Saturday or a Sunday weighs 0.2."""
    days = np.arange(after, last, dtype="datetime64[D]") + 1
    return np.where(np.is_busday(days), 1.0, 0.2).mean()


@pytest.mark.parametrize("method", ["spline", "arbitrage_free", "svi", "sabr"])
@pytest.mark.parametrize(
    "extras", [{}, {"dividends": [{"ex_date": "2026-01-20", "cash": 1}, {"ex_date": 0.3, "cash": 2}]}]
)
def test_each_strike_and_date_keeps_its_variance_for_each_weighted_day(api, method, extras):
    dates = {"calendar": "weekends", "settlement_days": 2, "day_weights": {"weekend": 0.2}}
    base = api.snapshot(market(rate=0.04, quotes=SKEW, surface={"method": method}, dates=dates, **extras))
    curve = {"type": "zero_rates", "times": ["3M", "2Y"], "rates": [0.06, 0.03]}
    later = tick(tick(base, spot=97, as_of="2026-01-16", discount_curve=curve), spot=103, as_of="2026-02-10")
    for expiry in ("2026-02-13", "2026-04-06", "2026-05-19", "2027-01-05"):
        ratio = (mean_weight("2026-02-10", expiry) / mean_weight("2026-01-05", expiry)) ** 0.5
        expected = ratio * np.array(vols(base, expiry, [88, 100, 109]))
        assert vols(later, expiry, [88, 100, 109]) == approx(expected, rel=1e-9)
    assert later.answer["method"] == method
    assert later.answer["times"] == [
        (date(2026, 4, 6) - date(2026, 2, 10)).days / 365,
        approx(0.5 - 36 * DAY),
        329 / 365,
    ]
    assert later.quotes()["dropped"][:5] == ["expired"] * 5
    assert later.answer["fit"]["dropped"] == 5
    european = later.prices([vanilla(100, "2026-03-20")])
    never_hit = later.prices([barrier("up_and_out", 400, 100, "2026-03-20")])
    assert never_hit == approx(european, rel=1e-3)
    assert np.all(np.array(later.ask("local-vols", expiry="2026-03-18", strikes=[95, 105])["vols"]) < 0.5)


def test_the_default_dynamic_follows_the_kind_of_quotes(api):
    by_strike = api.snapshot(market(quotes=SKEW))
    assert vols(tick(by_strike, spot=104), "3M", [95]) == approx(vols(by_strike, "3M", [95]), rel=1e-12)
    for request in (
        sample("fx-delta-grid"),
        sample("fx-broker") | {"asset_yield_curve": {"type": "flat", "rate": 0.02}},
    ):
        spot = 1.02 * request["spot"]
        moved, posted = tick(api.snapshot(request), spot=spot), api.snapshot(request | {"spot": spot})
        book = [vanilla(spot, "4M"), barrier("down_and_out", 0.95 * spot, spot, "6M")]
        assert moved.prices(book) == approx(posted.prices(book), rel=1e-8)
        for ours, theirs in zip(moved.answer.get("strangles", ()), posted.answer.get("strangles", ()), strict=True):
            assert ours == {name: approx(value, rel=1e-8) for name, value in theirs.items()}


def test_one_state_is_one_id(api):
    base = api.snapshot(market(quotes=SKEW))
    direct = tick(base, spot=101.3, as_of="2026-01-07")
    winding = tick(tick(tick(base, spot=99.1), spot=100.7), spot=101.3, as_of="2026-01-07")
    assert winding.id == direct.id != base.id
    assert direct.answer["base"] == base.id != winding.answer["base"]
    assert tick(tick(base, spot=99.1), spot=100).id == base.id
    floating = tick(tick(base, spot=99.1, smile_dynamic="sticky_moneyness"), spot=102, smile_dynamic="sticky_moneyness")
    assert floating.id == tick(base, spot=102, smile_dynamic="sticky_moneyness").id != tick(base, spot=102).id
    mixed = tick(floating, spot=105)
    assert vols(mixed, "3M", [97]) == approx(vols(floating, "3M", [97]), rel=1e-12)
    assert [api.post(f"{base.path}/ticks", json={"spot": 100.123}).status_code for _ in "12"] == [201, 200]


def test_the_engine_gives_the_market_of_the_route(api):
    request = sample("fx-broker")
    start = built_for_ticks(SnapshotIn.model_validate_json(dumps(request))).market
    ours = MarketShift(new_spot=1.12, dynamic="sticky_strike").apply(start)
    ours = MarketShift(new_spot=1.09, as_of=date(2026, 3, 12)).apply(ours)
    theirs = tick(tick(api.snapshot(request), spot=1.12, smile_dynamic="sticky_strike"), spot=1.09, as_of="2026-03-12")
    expiry = ours.expiry(date(2026, 7, 1))
    k = math.log(1.05 / ours.forward(expiry).price)
    assert vols(theirs, "2026-07-01", [1.05]) == approx([ours.surface.vol(k, expiry.time)], rel=1e-14)
    lifted = MarketShift(vol=0.01).apply(ours)
    assert lifted.surface.vol(k, expiry.time) == approx(ours.surface.vol(k, expiry.time) + 0.01, rel=1e-14)
    assert lifted.quotes.used().vols == approx(ours.quotes.used().vols + 0.01)


def test_curves_keep_their_dates(api):
    rates = {"type": "zero_rates", "times": ["2026-04-06", "2027-06-01"], "rates": [0.05, 0.03]}
    outrights = {"type": "forwards", "times": ["2026-04-06", "2027-06-01"], "forwards": [103, 105]}
    given = tick(api.snapshot(market(vol=0.2)), spot=102, as_of="2026-01-08", discount_curve=rates)
    given = tick(given, asset_yield_curve=outrights)
    assert forwards(given, "2026-04-06") == approx([103])
    later = tick(given, spot=51, as_of="2026-02-06", discount_curve={"type": "flat", "rate": 0.06})
    paid = 0.05 - math.log(103 / 102) / (88 * DAY)
    assert forwards(later, "2026-04-06") == approx([51 * math.exp((0.06 - paid) * 59 * DAY)], rel=1e-12)


def test_a_future_keeps_its_basis(api):
    later = {"type": "forwards", "times": ["2026-03-05", "2026-09-05"], "forwards": [101, 104]}
    base = api.snapshot(market(rate=0.04, vol=0.3, asset_type="future", asset_yield_curve=later))
    moved = tick(base, spot=110, as_of="2026-02-01", discount_curve={"type": "flat", "rate": 0.07})
    assert forwards(moved, "2026-03-05", "2026-09-05") == approx([111.1, 114.4])
    assert forwards(tick(moved, asset_yield_curve=later), "2026-09-05") == approx([104])
    assert "no yield" in moved.refused("ticks", asset_yield_curve={"type": "flat", "rate": 0.01})["detail"]


@pytest.mark.parametrize("start", ["2026-01-05", "2026-01-05T15:00:00-05:00"])
@pytest.mark.parametrize("as_of", ["2026-01-20", "2026-01-19T23:00:00-05:00", "2026-01-20T09:30:00-05:00"])
@pytest.mark.parametrize("dates", [{}, {"expiry_time": "16:00 America/New_York"}], ids=["no cut", "cut"])
def test_an_ex_date_passes_at_the_start_of_its_day(api, start, as_of, dates):
    dividends = [{"ex_date": "2026-01-20", "cash": 2}, {"ex_date": "2026-02-20", "cash": 1, "proportion": 0.01}]
    request = market(rate=0.05, vol=0.25, dividends=dividends, dates=dates, as_of=start)
    moved, posted = (
        tick(api.snapshot(request), as_of=as_of, spot=98),
        api.snapshot(request | {"as_of": as_of, "spot": 98}),
    )
    book = [vanilla(97, "2026-03-02"), vanilla(97, "2026-02-20", "put")]
    assert moved.prices(book) == approx(posted.prices(book), rel=1e-11)
    assert ("dividend_passed" in [each["code"] for each in moved.answer["warnings"]]) == ("-20" in as_of)


def test_the_drop_on_an_ex_date_moves_no_moneyness(api):
    base = api.snapshot(market(quotes=SKEW, dividends=[{"ex_date": "2026-01-06", "cash": 3}]))
    moved = tick(base, as_of="2026-01-06", spot=97, smile_dynamic="sticky_moneyness")
    assert vols(moved, "2026-04-06", [90, 100]) == approx(vols(base, "2026-04-06", [90, 100]), rel=1e-9)


def test_without_a_cut_dates_age_by_days_and_instants_by_the_clock(api):
    start, later = "2026-01-05T10:00:00Z", "2026-01-05T16:00:00Z"
    for expiries, passed in ((["2026-02-05", "3M"], 0), (["2026-02-05T10:00:00Z", 1], 0.25 * DAY)):
        base = api.snapshot(market(quotes=SKEW | {"expiries": expiries, "vols": SKEW["vols"][:2]}, as_of=start))
        assert tick(base, as_of=later).answer["times"] == approx(np.array(base.answer["times"]) - passed, abs=1e-14)


def test_a_feed_rolls_to_the_next_day_with_its_history(api):
    request = market(rate=0.03, vol=0.2, history={"dates": ["2026-01-02"], "closes": [99]})
    rolled = tick(api.snapshot(request), as_of="2026-01-06", history={"dates": ["2026-01-05"], "closes": [1]})
    rolled = tick(rolled, as_of="2026-01-07", history={"dates": ["2026-01-06", "2026-01-05"], "closes": [102, 101]})
    days = ["2026-01-02", "2026-01-05", "2026-01-06"]
    posted = api.snapshot(request | {"as_of": "2026-01-07", "history": {"dates": days, "closes": [99, 101, 102]}})
    asian = [vanilla(100, "2026-02-02", type="asian", fixings=[*days, "2026-02-02"])]
    assert rolled.simulate(asian, paths=2000)["results"] == posted.simulate(asian, paths=2000)["results"]
    early = rolled.refused("ticks", history={"dates": ["2026-01-09"], "closes": [1]})
    assert early["errors"][0]["loc"] == ["history", "dates", 0]


@pytest.mark.parametrize("method", ["spline", "vanna_volga", pytest.param("arbitrage_free", marks=pytest.mark.slow)])
def test_vegas_by_broker_quote_on_a_tick(api, method):
    request = sample("fx-broker") | {"surface": {"method": method}}
    book, move = [vanilla(1.107, "2026-07-15"), vanilla(1.101, "2026-03-13")], {"as_of": "2026-03-11", "spot": 1.11}

    def priced(size):
        quotes = request["quotes"]
        atm = [vol + size * (tenor == "3M") for tenor, vol in zip(quotes["expiries"], quotes["atm"], strict=True)]
        return tick(api.snapshot(request | {"quotes": quotes | {"atm": atm}}), smile_dynamic="sticky_strike", **move)

    moved = priced(0.0)
    answer = moved.ask("vegas", instruments=book, by="broker")
    assert answer["labels"][0] == "2W atm"
    slope = (priced(1e-4).prices(book)[0] - priced(-1e-4).prices(book)[0]) / 2e-4
    assert answer["results"][0]["vegas"][answer["labels"].index("3M atm")] == approx(slope, rel=0.01)
    for result, greeks in zip(answer["results"], moved.prices(book, "greeks", greeks=True), strict=True):
        assert sum(result["vegas"][::5]) == approx(greeks["vega"], rel=0.03)
    wing = moved.answer["strangles"][4]
    assert wing["smile_strikes"] == approx(moved.ask("strikes", expiry=wing["time"], deltas=[-0.25, 0.25])["strikes"])


@pytest.mark.parametrize("name", BOARDS)
def test_vegas_by_quote_on_a_tick_are_those_of_the_moved_market(api, name):
    board, move = BOARDS[name], {"spot": 1.0, "years": DAY}
    moved, posted = (
        tick(api.snapshot(board.request()), spot=101, as_of=moment(DAY)),
        api.snapshot(board.request(**move)),
    )
    for by in ("quote", "expiry") if name == "spline" else ("expiry",):
        ours, theirs = (each.ask("vegas", instruments=BOOK, by=by) for each in (moved, posted))
        assert ours["labels"] == theirs["labels"]
        assert ours["vegas"] == approx(theirs["vegas"], abs=0.02 * np.abs(theirs["vegas"]).max())
    by_quote = moved.ask("vegas", instruments=BOOK, by="quote")["vegas"]
    assert sum(by_quote) == approx(sum(each["vega"] for each in moved.prices(BOOK, "greeks", greeks=True)), rel=0.01)


def test_a_tick_is_a_snapshot_on_every_route(api):
    chain = (ROOT / "app/samples/equity-chain.csv").read_bytes()
    base = imported(api, {"chain.csv": chain.replace(b"DEMO", b"TICK/ED")})
    moved = tick(base, spot=100.5, as_of="2026-03-03")
    assert api.get("/v1/snapshots/latest:TICK/ED").json() | {"base": base.id, "refit": "none"} == moved.answer
    assert api.ok("/v1/snapshots/latest:TICK/ED/ticks", {"keep": True})["id"] == moved.id
    listed = api.get("/v1/snapshots", params={"underlying": "TICK/ED"}).json()["items"]
    assert [each["id"] for each in listed] == [moved.id, base.id]
    names = api.get("/v1/underlyings", params={"limit": 1000}).json()["items"]
    assert [each["snapshot"] for each in names if each["underlying"] == "TICK/ED"] == [moved.id]
    assert [each["underlying"] for each in names] == sorted({each["underlying"] for each in names})
    fits = [
        np.std(np.subtract(*map(each.calibrate("heston")["quotes"].get, ("market_vols", "model_vols"))))
        for each in (base, moved)
    ]
    assert fits[1] == approx(fits[0], abs=2e-3)
    book = [vanilla(100, "3M", "put", exercise="american"), barrier("up_and_out", 115, 100, "3M")]
    prices, request = moved.prices(book), api.get(f"{moved.path}/input").json()
    assert api.delete(base.path).status_code == 204
    assert (api.get(base.path).status_code, api.get(f"{moved.path}/input").json()) == (404, request)
    assert tick(moved, spot=101).answer["base"] == moved.id
    assert api.delete(moved.path).status_code == 204
    assert api.post(f"{moved.path}/ticks", json={"spot": 1}).status_code == 404
    restored = api.snapshot(request)
    assert (restored.id, restored.prices(book)) == (moved.id, prices)


def test_arbitrage_that_comes_of_holding_vols_by_strike_is_reported(api):
    base = api.snapshot(market(quotes=STEEP))
    assert tick(base, spot=100.2).answer["arbitrage"]["free"]
    assert tick(base, spot=130, smile_dynamic="sticky_moneyness").answer["arbitrage"]["free"]
    jumped = tick(base, spot=130)
    assert "arbitrage" in [each["code"] for each in jumped.answer["warnings"]]
    worst = max(jumped.answer["arbitrage"]["violations"], key=lambda each: each["size"])
    strikes = worst["strike"] * np.array([0.998, 1, 1.002])
    low, middle, high = jumped.prices([vanilla(strike, worst["time"]) for strike in strikes.tolist()])
    assert (worst["kind"], low - 2 * middle + high < 0) == ("butterfly", True)


@pytest.mark.parametrize(
    ("body", "loc"),
    [
        ({}, []),
        ({"as_of": "2026-01-04"}, ["as_of"]),
        ({"as_of": str(date(2026, 1, 5) + timedelta(365))}, ["as_of"]),
        ({"as_of": "2300-01-01"}, ["as_of"]),
        ({"spot": 1}, ["spot"]),
        ({"smile_dynamic": "sticky_strike"}, ["smile_dynamic"]),
        ({"spot": 101, "smile_dynamic": "sticky_local_vol"}, ["smile_dynamic"]),
        ({"spot": 101, "replace_quotes": True}, ["replace_quotes"]),
        ({"discount_curve": {"type": "zero_rates", "times": [0.1], "rates": [0.01]}}, []),
        ({"quotes": {"type": "flat", "vol": 0.2}}, ["quotes", "type"]),
    ],
)
def test_a_tick_that_makes_no_market_is_refused(api, body, loc):
    base = api.snapshot(market(quotes=SKEW, dividends=[{"ex_date": "2M", "cash": 2}], underlying="REFUSED"))
    assert base.refused("ticks", **body)["errors"][0]["loc"] == loc
    assert api.get("/v1/snapshots/latest:REFUSED").json()["id"] == base.id
