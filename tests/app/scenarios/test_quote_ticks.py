"""Ticks that change quotes, against posting all the quotes again."""

import json

import numpy as np
import pytest
from pytest import approx

from app.schemas.market.ticks import LONGEST_CHAIN, Step
from tests import boards
from tests.support import barrier, market, sample, vanilla
from tests.ticking import SKEW, chain, changed, some, tick

ROWS = len(chain()["strikes"])
A_THIRD = range(0, ROWS, 3)
BOOK = [vanilla(95, "2026-03-20", "put"), vanilla(105, "2026-06-19"), vanilla(100, "2026-12-18")]


def listed(quotes=None, **fields):
    return market(rate=0.04, quotes=quotes or chain(), **fields) | {"asset_yield_curve": None}


def columns(snapshot, *names):
    quotes = snapshot.quotes()
    return np.array([quotes[name] for name in names], float)


@pytest.mark.parametrize("method", ["arbitrage_free", "svi"])
@pytest.mark.parametrize("dividends", [[], [{"ex_date": "2026-03-01", "cash": 0.1}]], ids=["yield", "dividends"])
def test_changed_quotes_give_the_table_of_the_whole_chain(api, method, dividends):
    fields = {"surface": {"method": method}, "dividends": dividends}
    now = chain(100.4, days=1)
    fresh = chain(100.4, level=0.0003, days=1)
    moved = tick(api.snapshot(listed(**fields)), spot=100.4, as_of="2026-01-06", quotes=some(fresh, A_THIRD))
    posted = api.snapshot(listed(changed(now, A_THIRD, fresh), spot=100.4, as_of="2026-01-06", **fields))
    assert moved.answer["refit"] == ("warm" if method == "arbitrage_free" else "cold")
    assert moved.answer["forwards"] == approx(posted.answer["forwards"], rel=2e-5)
    used = [
        not (ours or theirs) for ours, theirs in zip(moved.quotes()["dropped"], posted.quotes()["dropped"], strict=True)
    ]
    assert sum(used) >= ROWS // 2 - 6
    ours, theirs = (columns(each, "times", "strikes", "vols")[:, used] for each in (moved, posted))
    assert ours == approx(theirs, abs=3e-4)
    assert moved.answer["fit"]["inside_spread"] >= posted.answer["fit"]["inside_spread"] - 0.002
    assert moved.prices(BOOK) == approx(posted.prices(BOOK), abs=0.01)
    assert moved.answer["arbitrage"]["free"] == posted.answer["arbitrage"]["free"]


def test_a_fit_that_would_miss_starts_from_cold(api):
    quotes = chain()
    stale = some(quotes, [40, 45, 50, 85])
    stale |= {side: [1.3 * price for price in stale[side]] for side in ("bids", "asks")}
    assert tick(api.snapshot(listed(quotes)), quotes=stale).answer["refit"] == "cold"


def test_fresh_pairs_move_an_implied_forward_and_contradict_a_given_one(api):
    fresh = chain(asset_yield=0.03, level=0.02)
    moved, posted = tick(api.snapshot(listed()), quotes=fresh), api.snapshot(listed(fresh))
    assert moved.answer["forwards"] == approx(posted.answer["forwards"], rel=1e-9)
    assert moved.prices(BOOK) == approx(posted.prices(BOOK), abs=0.01)
    given = tick(api.snapshot(market(rate=0.04, asset_yield=0.01, quotes=chain())), quotes=fresh)
    assert "curves_contradict_quotes" in [each["code"] for each in given.answer["warnings"]]


def test_unchanged_quotes_stay_at_their_strikes_as_the_smile_floats(api):
    base = api.snapshot(listed())
    floated = tick(base, spot=102, smile_dynamic="sticky_moneyness")
    pulled = tick(floated, quotes=some(chain(), [50]) | {"bids": [None], "asks": [None]})
    assert pulled.quotes()["strikes"] == base.quotes()["strikes"]
    assert pulled.quotes()["dropped"][50] == "no price"
    assert pulled.prices(BOOK) == approx(floated.prices(BOOK), abs=0.01)


def test_expiries_come_and_go(api):
    front, back = range(ROWS // 2), range(ROWS // 2, ROWS)
    base, quotes = api.snapshot(listed(some(chain(), front))), some(chain(days=31), back)
    rolled = tick(tick(base, as_of="2026-02-05", quotes=quotes), as_of="2026-02-09")
    assert rolled.answer["times"] == [39 / 365, 130 / 365, 312 / 365]
    assert rolled.ask("vols", expiry="2026-12-18", strikes=[100])["vols"] == approx([0.24], abs=1e-3)
    alone = tick(base, as_of="2026-02-05", quotes=quotes, replace_quotes=True)
    assert alone.answer["times"] == [134 / 365, 316 / 365]


def test_a_long_run_makes_no_long_chain(api):
    rates = {"type": "zero_rates", "times": ["1Y", "2Y"], "rates": [0.04, 0.04]}
    moved, draws = api.snapshot(listed(underlying="RUN")), np.random.default_rng(1)
    moved = tick(moved, discount_curve=rates, history={"dates": ["2026-01-02"], "closes": [99]})
    for count in range(1, LONGEST_CHAIN + 4):
        before, spot, days = moved, 100 + count / 10, count // 4
        fresh = some(chain(spot, days=days), draws.choice(ROWS, 30, replace=False).tolist())
        moved = tick(moved, spot=spot, as_of=f"2026-01-{5 + days:02}", quotes=fresh)
        if count == LONGEST_CHAIN:
            assert len(api.get(f"{moved.path}/input").json()["ticks"]) == LONGEST_CHAIN
    request, posted = (
        api.get(f"{moved.path}/input").json(),
        api.snapshot(listed(chain(spot, days=days), spot=spot, as_of="2026-01-09")),
    )
    assert len(request["ticks"]) == 3
    assert request["ticks"][0]["history"] == {"dates": ["2026-01-02"], "closes": [99]}
    assert moved.prices(BOOK) == approx(posted.prices(BOOK), abs=0.01)
    assert api.snapshot(request).id == moved.id != before.id
    request["ticks"][0]["table"]["vols"] = [None] * ROWS
    assert api.refused("/v1/snapshots", request)["errors"][0]["loc"][:4] == ["ticks", 0, "table", "vols"]


@pytest.mark.parametrize("strike_type", ["absolute", "spot_moneyness"])
def test_a_strike_grid_takes_a_cell_and_todays_tenors(api, strike_type):
    strikes = [strike / (1 if strike_type == "absolute" else 100) for strike in SKEW["strikes"]]
    grid, surface = SKEW | {"strikes": strikes, "strike_type": strike_type}, {"method": "spline"}
    base = api.snapshot(market(quotes=grid, surface=surface))
    cell = grid | {"expiries": ["3M"], "strikes": strikes[1:3], "vols": [[None, 0.226]]}
    whole = grid | {"vols": [SKEW["vols"][0], [0.28, 0.25, 0.226, 0.208, 0.2], *SKEW["vols"][2:]]}
    dynamic = "sticky_strike" if strike_type == "absolute" else "sticky_moneyness"
    moved = tick(base, spot=101, quotes=cell, smile_dynamic=dynamic)
    assert moved.prices(BOOK) == approx(
        api.snapshot(market(101, quotes=whole, surface=surface)).prices(BOOK), rel=1e-11
    )
    next_day = tick(moved, spot=99, as_of="2026-01-06", quotes=grid)
    posted = api.snapshot(market(99, quotes=grid, surface=surface, as_of="2026-01-06"))
    assert next_day.answer["times"] == posted.answer["times"]
    assert next_day.prices(BOOK) == approx(posted.prices(BOOK), rel=1e-11)


def test_a_flat_vol_is_replaced(api):
    moved = tick(api.snapshot(market(rate=0.03, vol=0.2)), spot=104, quotes={"type": "flat", "vol": 0.3})
    assert tick(moved, spot=99).prices(BOOK) == api.snapshot(market(99, 0.03, vol=0.3)).prices(BOOK)


@pytest.mark.parametrize(
    "extras",
    [{}, {"surface": {"method": "sabr", "beta": 0.5}}, {"dates": {"calendar": "fx", "day_weights": {"weekend": 0.1}}}],
)
def test_a_brokers_sheet_takes_one_number(api, extras):
    request = sample("fx-broker") | extras
    quotes, base = request["quotes"], api.snapshot(request)
    one = quotes | {"expiries": ["6M"], "atm": [0.078], "wings": []}
    whole = quotes | {"atm": [*quotes["atm"][:6], 0.078, *quotes["atm"][7:]]}
    book = [vanilla(1.08, "5M"), barrier("up_and_out", 1.2, 1.1, "6M")]
    moved = tick(base, quotes=one)
    assert moved.prices(book) == approx(api.snapshot(request | {"quotes": whole}).prices(book), rel=1e-12)
    assert tick(tick(base, quotes=one | {"atm": [0.077]}), quotes=one).id == moved.id
    assert len(api.get(f"{tick(moved, quotes=quotes).path}/input").json()["ticks"]) == 1


def test_the_rest_of_a_sheet_follows_the_dynamic_and_keeps_its_dates(api):
    request = sample("fx-broker")
    quotes, base = request["quotes"], api.snapshot(request)
    held = tick(base, spot=1.11, as_of="2026-03-04", smile_dynamic="sticky_strike")
    moved = tick(held, quotes=quotes | {"expiries": ["1Y"], "atm": [0.08], "wings": []})
    book = [vanilla(strike, "2026-09-02") for strike in (1.07, 1.11, 1.15)]
    assert moved.prices(book, "vol") == approx(base.prices(book, "vol"), abs=1e-4)
    assert moved.answer["times"][:6] == held.answer["times"][:6]
    assert moved.answer["times"][6] > held.answer["times"][6]
    assert moved.ask("vegas", instruments=book, by="broker")["labels"][:2] == ["1W atm", "1W rr25"]
    assert moved.refused("ticks", quotes=quotes | {"expiries": ["ON"], "atm": [0.08], "wings": []})["errors"][0][
        "loc"
    ] == ["quotes", "expiries", 0]
    curves = {name: request[name] for name in ("discount_curve", "asset_yield_curve")}
    next_day, posted = (
        tick(moved, as_of="2026-03-05", quotes=quotes, **curves),
        api.snapshot(request | {"as_of": "2026-03-05", "spot": 1.11}),
    )
    assert next_day.answer["times"] == posted.answer["times"]
    assert next_day.prices(book) == approx(posted.prices(book), rel=1e-12)


def test_a_delta_grid_takes_a_cell(api, fx):
    request = sample("fx-delta-grid")
    quotes = request["quotes"]
    quotes["vols"][5][1] += 0.001
    cell = quotes | {
        "expiries": quotes["expiries"][5:6],
        "deltas": quotes["deltas"][1:2],
        "vols": [quotes["vols"][5][1:2]],
    }
    book = [vanilla(1.45, "2018-05-01")]
    assert tick(fx, spot=1.53, quotes=cell).prices(book) == approx(
        api.snapshot(request | {"spot": 1.53}).prices(book), rel=1e-12
    )
    assert fx.refused("ticks", quotes=cell | {"deltas": [0.33]})["errors"][0]["loc"] == ["quotes", "deltas"]


def test_a_chain_of_americans_keeps_its_exercise(api):
    options = [
        vanilla(strike, expiry, right, exercise="american")
        for expiry in ("2026-03-20", "2026-06-19")
        for strike in range(85, 116, 5)
        for right in ("call", "put")
    ]
    terms = {"dividends": [{"ex_date": "2026-02-10", "cash": 0.8}], "rate": 0.05}

    def quoted(spot):
        prices = np.array(api.snapshot(market(spot, quotes=SKEW, **terms)).prices(options))
        names = {"expiries": "expiry", "strikes": "strike", "rights": "right"}
        quotes = {name: [each[field] for each in options] for name, field in names.items()}
        return quotes | {"type": "chain", "bids": (prices - 0.02).tolist(), "asks": (prices + 0.02).tolist()}

    base, fresh = api.snapshot(market(quotes=quoted(100) | {"exercise": "american"}, **terms)), quoted(101)
    prices = tick(base, spot=101, quotes=some(fresh, range(0, 28, 3))).prices(options)
    assert np.all((fresh["bids"] < np.array(prices)) & (np.array(prices) < fresh["asks"]))
    assert base.refused("ticks", quotes=fresh | {"exercise": "european"})["errors"][0]["loc"] == ["quotes", "exercise"]


@pytest.mark.parametrize(
    ("name", "query"),
    [
        ("cboe_spx_2011-01-24.csv", {}),
        ("cboe_aapl_2019-08-23.dat", {}),
        ("deribit_btc_eth_2026-02-05.csv", {"underlying": "BTC"}),
        ("spx_vol_matrix_2025-10-17.xlsx", {}),
    ],
)
def test_real_quotes_that_are_sent_again_change_nothing(api, name, query):
    base = boards.chain(api, name, **query)
    quotes = api.get(f"{base.path}/input").json()["quotes"]
    moved = tick(
        base, quotes=some(quotes, range(0, len(quotes["expiries"]), 3)) if quotes["type"] == "chain" else quotes
    )
    assert moved.answer["refit"] == "warm"
    assert moved.quotes()["dropped"].count(None) == approx(base.quotes()["dropped"].count(None), abs=2)
    assert moved.answer["fit"]["inside_spread"] == approx(base.answer["fit"]["inside_spread"], abs=0.005)


def test_a_fresh_quote_replaces_every_repeat_of_its_option(api):
    held, fresh = chain(), chain(level=0.0003)
    base = api.snapshot(listed(some(held, [*range(ROWS), 20, 20])))
    moved = tick(base, quotes=some(fresh, [20, 21]))
    whole = api.snapshot(listed(changed(held, [20, 21], fresh)))
    assert moved.answer["fit"]["quotes"] == ROWS
    assert columns(moved, "strikes", "vols") == approx(columns(whole, "strikes", "vols"), rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("noise", [0.0, 0.002, 0.012], ids=["gone", "the same", "grown"])
def test_noisy_mids_are_refitted_as_closely_as_from_cold(api, noise):
    def mids(size, seed):
        times, strikes = (each.ravel() for each in np.meshgrid([0.1, 0.25, 0.5, 1.0], np.arange(85, 116, 1.5)))
        k = np.log(strikes / 100)
        vols = 0.24 - 0.2 * k + 0.3 * k * k + size * np.random.default_rng(seed).standard_normal(k.size)
        return {"type": "chain", "expiries": times.tolist(), "strikes": strikes.tolist(), "vols": vols.tolist()}

    moved = tick(api.snapshot(market(quotes=mids(0.002, 1))), quotes=mids(noise, 2), replace_quotes=True).answer
    posted = api.snapshot(market(quotes=mids(noise, 2))).answer
    assert moved["fit"]["rms_vol_error"] == approx(posted["fit"]["rms_vol_error"], rel=0.1, abs=5e-5)
    assert moved["arbitrage"]["free"]


def test_a_sheets_terms_are_the_bases_unless_they_are_given(api, fx):
    quotes, base = sample("fx-broker")["quotes"], api.snapshot(sample("fx-broker"))
    least = {"type": "fx_broker", "expiries": ["6M"], "atm": [0.078]}
    assert tick(base, quotes=least).id == tick(base, quotes=quotes | least | {"wings": []}).id
    replaced = tick(base, quotes=quotes | {"strangle_type": "smile"}, replace_quotes=True)
    said = quotes | least | {"wings": [], "strangle_type": "smile"}
    assert tick(replaced, quotes=least).id == tick(replaced, quotes=said).id
    grid = sample("fx-delta-grid")["quotes"]
    cell = {"type": "delta_grid", "expiries": grid["expiries"][-1:], "deltas": [0.5], "vols": [[0.302]]}
    assert tick(fx, quotes=cell).id == tick(fx, quotes=cell | {"convention": grid["convention"]}).id


def test_a_bad_value_in_a_feed_is_named(api):
    def codes(snapshot):
        return [each["code"] for each in snapshot.answer["warnings"]]

    base, sound = api.snapshot(listed()), some(chain(level=0.0003), [43])
    assert (sound["strikes"], sound["rights"]) == ([90], ["put"])
    slipped = tick(base, quotes=sound | {side: [10 * sound[side][0]] for side in ("bids", "asks")})
    assert codes(slipped) == ["quote_missed"] and "strike 90 " in slipped.answer["warnings"][0]["detail"]
    assert codes(tick(base, quotes=sound)) == []
    assert ["spot_leapt" in codes(tick(base, spot=spot)) for spot in (10, 50, 70, 130)] == [True, True, False, False]


def test_a_chains_step_is_written_as_pydantic_would_write_it():
    """Its id is made from this."""
    rows = some(chain(), range(4)) | {
        "expiries": ["3M", 0.5, "2026-06-19", "2026-06-19T16:00:00Z"],
        "exercise": "american",
    }
    step = Step.model_validate_json(json.dumps({"spot": 101, "quotes": rows | {"bids": [None, 0, 1.5, 2]}}))
    assert step.document() == step.model_dump(mode="json", exclude_defaults=True)
