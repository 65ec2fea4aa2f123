"""Ladders."""

import math

import numpy as np
import pytest

from app.api.books.responses import ScenariosOut
from tests.books import Book, day, mixed, on, skewed
from tests.support import BLACK, HESTON, Snapshot, barrier, market, vanilla


@pytest.mark.parametrize("dynamic", ["sticky_strike", "sticky_moneyness"])
def test_a_cell_is_the_price_on_the_matching_tick(api, dynamic):
    base = api.snapshot(skewed("LADDER"))
    book, shifts, days = Book(api, mixed("LADDER")), [-0.12, 0, 0.2], [0, 100]
    ladder = book.job("scenarios", spot_shifts=shifts, days=days, smile_dynamic=dynamic)
    ScenariosOut.model_validate(ladder)
    today = book.worth_on(base)
    for passed, (row,) in zip(days, ladder["profits"]["LADDER"], strict=True):
        for shift, profit in zip(shifts, row, strict=True):
            tick = {"spot": 100 * (1 + shift), "as_of": day(passed), "smile_dynamic": dynamic}
            if passed:
                tick["history"] = {"dates": [day(each) for each in range(passed)], "closes": [tick["spot"]] * passed}
            moved = Snapshot(api, api.ok(f"{base.path}/ticks", tick))
            assert profit == pytest.approx(book.worth_on(moved) - today, abs=1e-8)
    assert (ladder["profits"]["LADDER"][0][0][1], ladder["lacking"]) == (0, {})
    assert ladder["prices"] == {"LADDER": pytest.approx(today)}


def test_a_vol_shift_is_that_of_every_quote(api):
    lifted, base = api.snapshot(skewed("LIFTED", lift=0.03)), api.snapshot(skewed("LIFTED"))
    instruments = [vanilla(90, day(90), "put"), vanilla(110, day(180), "put", exercise="american", notional=-2)]
    book = Book(api, on("LIFTED", [*instruments, barrier("up_and_out", 120, 100, day(90))]))
    ((_, (profit,)),) = book.job("scenarios", vol_shifts=[0, 0.03])["profits"]["LIFTED"]
    assert profit == pytest.approx(book.worth_on(lifted) - book.worth_on(base), abs=2e-3)


@pytest.mark.parametrize("model", [BLACK, HESTON])
def test_a_models_own_vol_moves_as_its_vega_says(api, model):
    api.snapshot(market(underlying="MODELLED", rate=0.02))
    book = Book(api, on("MODELLED", [vanilla(95, "3M"), vanilla(110, "1Y", notional=2)], model=model))
    (((down,), (up,)),) = book.job("scenarios", vol_shifts=[-1e-4, 1e-4])["profits"]["MODELLED"]
    assert (up - down) / 2e-4 == pytest.approx(book.risk()["totals"]["MODELLED"]["greeks"]["vega"], rel=1e-4)


def test_a_barrier_under_stochastic_local_vol_follows_the_tick(api):
    base = api.snapshot(skewed("SLV"))
    book = Book(
        api, on("SLV", [barrier("up_and_out", 120, 100, day(30))], model=HESTON | {"type": "slv", "mixing": 0.5})
    )
    (((profit,),),) = book.job("scenarios", spot_shifts=[0.03])["profits"]["SLV"]
    moved = Snapshot(api, api.ok(f"{base.path}/ticks", {"spot": 103}))
    assert profit == pytest.approx(book.worth_on(moved) - book.worth_on(base), abs=1e-8)


def test_a_crossed_barrier_is_hit_and_what_expires_pays(api):
    base = api.snapshot(skewed("CROSSED"))
    knock_out = Book(api, on("CROSSED", [barrier("up_and_out", 110, 100, day(60), rebate=2.0)]))
    profits = knock_out.job("scenarios", spot_shifts=[0.05, 0.15], days=[0, 10, 61, 450])["profits"]["CROSSED"]
    values_with_cash = np.array(profits)[:, 0] + knock_out.worth_on(base)
    assert values_with_cash[:, 1] == pytest.approx(2.0)
    assert values_with_cash[2:, 0] == pytest.approx(5.0)
    asian = Book(api, on("CROSSED", [vanilla(100, day(8), type="asian", fixings=4, notional=3)], paths=2000))
    ladder = asian.job("scenarios", spot_shifts=[0.1], days=[9])
    assert ladder["profits"]["CROSSED"][0][0][0] + ladder["prices"]["CROSSED"] == pytest.approx(30)


def test_a_barrier_that_is_hit_today_stays_hit(api):
    api.snapshot(market(120, underlying="HIT", vol=0.2))
    book = Book(api, on("HIT", [barrier("up_and_out", 115, 100, "3M")]))
    assert book.job("scenarios", spot_shifts=[-0.1], days=[0, 3])["profits"] == {"HIT": [[[0]], [[0]]]}


def test_simulated_positions_meet_the_same_paths_in_every_cell(api):
    snapshot = api.snapshot(market(underlying="PATHS", rate=0.02, vol=0.3))
    book = Book(api, on("PATHS", [vanilla(100, "6M", type="asian", average="geometric", fixings=6)], paths=4000))
    ladder = book.job("scenarios", spot_shifts=[1e-4])
    (exact,) = book.priced_on(snapshot, greeks=True)
    (((profit,),),) = ladder["profits"]["PATHS"]
    assert profit == pytest.approx(0.01 * exact["greeks"]["delta"], rel=0.03)
    assert abs(ladder["prices"]["PATHS"] - exact["price"]) < 4 * ladder["standard_errors"]["PATHS"]
    assert profit < ladder["standard_errors"]["PATHS"] / 3


def test_a_cell_says_what_it_lacks(api):
    api.snapshot(market(underlying="LACKING", vol=0.4))
    forward = {"type": "forward", "strike": 100, "expiry": day(30)}
    book = Book(api, on("LACKING", [forward, vanilla(100, day(-1))]) + on("LACKING", [vanilla(100, 1)], model=BLACK))
    ladder = book.job("scenarios", vol_shifts=[-0.3, 0], spot_shifts=[0.1])
    assert (ladder["lacking"], ladder["unpriced"]) == ({"LACKING": [[[2], [1]]]}, ["1", "2"])
    assert math.isclose(ladder["profits"]["LACKING"][0][0][0], 10)
    assert "a vol shift of -0.3" in ladder["errors"][1]["error"]["detail"]
    assert book.refused("scenarios", vol_shifts=[-0.5])["errors"][0]["loc"] == ["vol_shifts"]
    assert book.refused("scenarios", days=[1] * 101, spot_shifts=[0] * 100)["code"] == "limit"


def strip(name, back=110, **fields):
    futures = {"type": "forwards", "times": [day(30), day(180)], "forwards": [102, back]}
    return (
        market(rate=0.0, vol=0.25, underlying=name, as_of=day(0), asset_type="future", asset_yield_curve=futures)
        | fields
    )


@pytest.mark.parametrize("dynamic", ["sticky_strike", "sticky_moneyness"])
def test_an_option_on_a_strip_settles_on_its_own_future(api, dynamic):
    base = api.snapshot(strip("STRIP"))
    forward = {"type": "forward", "strike": 100, "expiry": day(30), "notional": 3}
    book = Book(api, on("STRIP", [vanilla(100, day(180)), forward]))
    ladder = book.job("scenarios", spot_shifts=[0, 0.1], days=[179, 180, 200], smile_dynamic=dynamic)
    settled = np.array([110 - 100 + 3 * (102 - 100), 121 - 100 + 3 * (112.2 - 100)]) - book.worth_on(base)
    assert np.squeeze(ladder["profits"]["STRIP"]) == pytest.approx(np.tile(settled, (3, 1)), abs=1e-8)
    ticks = (api.ok(f"{base.path}/ticks", {"as_of": day(passed)}) for passed in (29, 30))
    assert [[each["code"] for each in tick["warnings"]] for tick in ticks] == [[], ["future_expired"]]


def test_a_move_of_a_back_future_is_explained_by_delta(api):
    start = api.snapshot(strip("BACK"))
    book = Book(api, on("BACK", [{"type": "forward", "strike": 100, "expiry": day(180)}]))
    total = book.explain([start], [api.snapshot(strip("BACK", back=112, as_of=day(1)))])["totals"]["BACK"]
    assert (total["profit"], total["steps"]["spot"], total["by_greeks"]["delta"]) == pytest.approx((2, 2, 2))


def test_a_lookback_remembers_the_spot_that_a_scenario_leaves(api):
    history = {"dates": [day(-2), day(-1)], "closes": [90, 95]}
    base = api.snapshot(market(vol=0.25, underlying="HIGH", as_of=day(0), history=history))
    lookback = vanilla(None, day(180), "put", type="lookback", fixings="continuous", start=day(-2))
    book = Book(api, on("HIGH", [lookback]))
    (((profit,),),) = book.job("scenarios", spot_shifts=[-0.1])["profits"]["HIGH"]
    today = {"dates": [day(0)], "closes": [90], "highs": [100], "lows": [90]}
    moved = Snapshot(api, api.ok(f"{base.path}/ticks", {"spot": 90, "history": today}))
    assert profit == pytest.approx(book.worth_on(moved) - book.worth_on(base), abs=1e-8)


@pytest.mark.parametrize("count", [6, 120])
def test_a_count_is_stored_on_open_days(api, count):
    api.snapshot(market(vol=0.25, underlying="OPEN", as_of="2026-03-02", dates={"calendar": "NYSE"}))
    tarf = {"type": "tarf", "fixings": count, "expiry": "6M", "side": "buy", "strike": 100, "target": 50}
    stored = api.ok("/v1/books", {"name": "open", "positions": on("OPEN", [tarf, vanilla(100, 0.167)])})["positions"]
    fixings, expiry = stored[0]["instrument"]["fixings"], stored[1]["instrument"]["expiry"]
    assert (len(set(fixings)), fixings, expiry) == (count, sorted(fixings), "2026-05-01")
    assert np.is_busday(fixings, holidays=["2026-04-03", "2026-05-25", "2026-06-19", "2026-07-03"]).all()
