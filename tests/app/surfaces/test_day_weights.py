"""Variance on a clock of weighted days."""

import copy
import math
from dataclasses import dataclass, fields, replace
from datetime import date, datetime, timedelta
from functools import cache

import holidays
import numpy as np
import pytest
from pytest import approx

from tests.app.risk.test_broker_vegas import BOOK, QUOTES, assert_as_reposted, fx
from tests.app.risk.test_greek_matrix import FITTED_FLOOR, assert_agrees, europeans, exotics
from tests.boards import chain, sloping, with_dividends
from tests.moving import AS_OF, Board, reposted_greeks
from tests.support import barrier, market, touch, vanilla

METHODS = ["spline", "arbitrage_free", "svi", "sabr", "vanna_volga"]
WEIGHTS = {"weekend": 0.0, "holiday": 0.3, "events": [{"date": "2026-03-05", "weight": 4}]}
LOCAL_VOL = {"type": "local_vol"}


def weighted(request, weights=WEIGHTS, **dates):
    return request | {"dates": request.get("dates", {}) | dates | {"day_weights": weights}}


def one_week(as_of="2026-01-14", expiries=("2026-01-21",), vols=(0.08,), **fields):
    quotes = {"type": "strike_grid", "expiries": list(expiries), "strikes": [100], "vols": [[vol] for vol in vols]}
    return market(as_of=as_of, quotes=quotes, **fields)


def vol_at(snapshot, expiry, route="vols"):
    return snapshot.ask(route, expiry=expiry, strikes=[snapshot.answer["spot"]])["vols"][0]


def day_variances(snapshot, first, count):
    """What each of so many days adds to the total variance at the forward."""
    days = [(date.fromisoformat(first) + timedelta(days=each)).isoformat() for each in range(-1, count)]
    grid = snapshot.ask("grid", quantity="total_variance", expiries=days, strikes=[1], strike_type="forward_moneyness")
    return np.diff(np.ravel(grid["values"]))


def codes(answer):
    return [each["code"] for each in answer["warnings"]]


@pytest.mark.parametrize("method", METHODS)
def test_a_week_with_an_event_on_friday(api, method):
    weights = {"weekend": 0.1, "events": [{"date": "2026-01-16", "weight": 3}]}
    snapshot = api.snapshot(weighted(one_week(surface={"method": method}), weights))
    expected = [0.08 * math.sqrt(7 * share / 7.2 / days) for days, share in ((1, 1), (2, 4), (5, 5.2), (7, 7.2))]
    assert [vol_at(snapshot, f"2026-01-{day}") for day in (15, 16, 19, 21)] == approx(expected, abs=1e-12)
    assert vol_at(snapshot, "2026-01-16", "local-vols") == approx(0.13663, abs=1e-5)
    assert snapshot.answer["method"] == method
    assert snapshot.refused("vols", expiry="2026-01-22", strikes=[100])["code"] == "out_of_range"


@pytest.mark.parametrize("method", METHODS)
def test_quotes_and_rates_are_as_without_weights(api, method):
    plain, snapshot = (api.snapshot(each) for each in (fx(QUOTES, method), weighted(fx(QUOTES, method))))
    for name in ("fit", "strangles", "parameters", "forwards"):
        assert snapshot.answer.get(name) == plain.answer.get(name)
    assert snapshot.quotes()["fitted_vols"] == approx(plain.quotes()["fitted_vols"], abs=1e-14)
    ours, theirs = (each.ask("forwards", expiries=["ON", "2026-03-09", 0.4]) for each in (snapshot, plain))
    assert (ours["forwards"], ours["discount_factors"]) == (theirs["forwards"], theirs["discount_factors"])
    days = day_variances(snapshot, "2026-03-04", 6)
    assert days / days[0] == approx([1, 4, 1, 0, 0, 1], abs=1e-7)
    weekend = snapshot.ask("local-vols", expiry="2026-07-12", strikes=[1.0, 1.1, 1.2])
    assert (weekend["vols"], weekend["warnings"]) == (approx([0, 0, 0], abs=1e-4), [])


@pytest.mark.parametrize(
    ("underlying", "dates", "expected"),
    [
        ("SPX", {"calendar": "NYSE"}, [1, 0.1, 0.1, 0.3, 1]),
        ("EURUSD", {"calendar": "fx"}, [1, 0.1, 0.1, 0.3, 1]),
        ("EURGBP", {"calendar": "fx"}, [1, 0.1, 0.1, 1, 1]),
        ("ANY", {"extra_holidays": ["2026-01-20"]}, [1, 0.1, 0.1, 1, 0.3]),
        ("ANY", {"calendar": "weekends", "weekend": ["fri", "sat"]}, [0.1, 0.1, 1, 1, 1]),
    ],
)
def test_weekends_and_holidays_are_the_calendars(api, underlying, dates, expected):
    """Monday 19 January is a holiday in the United States."""
    snapshot = api.snapshot(weighted(one_week(underlying=underlying), {"weekend": 0.1, "holiday": 0.3}, **dates))
    days = day_variances(snapshot, "2026-01-15", 6)
    assert days[1:] / days[0] == approx(expected)
    assert ("no_holidays" in codes(snapshot.answer)) == (0.3 not in expected and underlying == "ANY")


def test_a_day_runs_from_cut_to_cut(api):
    """Six hours are left of Friday, whose event is over when its options expire."""
    request = one_week("2026-01-16T04:00:00-05:00", ["2026-01-20"])
    weights = {"weekend": 0, "events": [{"date": "2026-01-16", "weight": 2}, {"date": "2026-01-02", "weight": 9}]}
    snapshot = api.snapshot(weighted(request, weights, expiry_time="10:00 America/New_York"))
    assert vol_at(snapshot, "2026-01-16") ** 2 * 0.25 == approx(0.08**2 * 4.25 * 0.5 / 2.5)
    assert vol_at(snapshot, "2026-01-18T22:00:00-05:00") ** 2 * 2.75 == approx(0.08**2 * 4.25 * 1 / 2.5)


def test_timestamps_with_no_cut_are_remarked_on(api):
    request = one_week("2026-01-16T10:00:00-05:00", ["2026-01-23T16:00:00-05:00"])
    assert codes(api.snapshot(weighted(request, {"weekend": 0})).answer) == ["no_cut"]


def test_quotes_with_only_weightless_days_between_them_are_met(api):
    expiries, vols = ("2026-01-16", "2026-01-18", "2026-01-21"), (0.1, 0.09, 0.095)
    snapshot = api.snapshot(weighted(one_week(expiries=expiries, vols=vols), {"weekend": 0}))
    assert [vol_at(snapshot, each) for each in expiries] == approx(vols, abs=1e-12)
    assert day_variances(snapshot, "2026-01-17", 2) == approx([(0.09**2 * 4 - 0.1**2 * 2) / 730] * 2, rel=1e-4)


def test_past_the_last_expiry_an_ordinary_day_keeps_its_variance(api):
    snapshot = api.snapshot(weighted(one_week(surface={"extrapolate": True}), {"weekend": 0}))
    assert day_variances(snapshot, "2028-01-07", 4) * 365 == approx(np.array([1.4, 0, 0, 1.4]) * 0.08**2, abs=1e-9)
    assert vol_at(snapshot, 60) == approx(0.08, rel=1e-3)


def test_a_flat_vol_is_that_of_a_year(api):
    snapshot = api.snapshot(weighted(market(vol=0.2), {"weekend": 0}))
    assert [vol_at(snapshot, each) for each in (1, "2026-01-06")] == approx([0.2, 0.2 * math.sqrt(365 / 261)])
    assert vol_at(snapshot, 30) == approx(0.2, rel=3e-3)
    assert snapshot.answer["method"] == "flat"


def test_with_no_rates_a_barrier_feels_only_the_total_variance(api):
    snapshot = api.snapshot(weighted(market(vol=0.2, as_of="2026-03-02"), WEIGHTS, calendar="NYSE"))
    for expiry in ("2026-03-09", "2026-03-15", "2026-09-04", 3.0):
        book = [barrier("up_and_out", 108, 99, expiry), touch("one_touch", expiry, lower=97)]
        exact = snapshot.prices(book, model={"type": "black", "sigma": vol_at(snapshot, expiry)})
        answer = snapshot.ask("prices", instruments=book)
        assert [each["price"] for each in answer["results"]] == approx(exact, rel=2e-4, abs=2e-5)
        assert answer["warnings"] == []


def test_rates_run_while_variance_rests(api):
    """From Friday to Sunday the spot only drifts, and reaches the barrier on Saturday."""
    snapshot = api.snapshot(weighted(market(rate=0.365, vol=0.2, as_of="2026-03-06"), {"weekend": 0}))
    (price,) = snapshot.prices([touch("one_touch", "2026-03-09", upper=100.1)])
    assert price == approx(math.exp(-0.003), abs=2e-3)


@pytest.mark.parametrize("method", ["spline", "arbitrage_free", "sabr"])
def test_meshes_and_paths_follow_the_clock(api, method):
    snapshot = api.snapshot(weighted(fx(QUOTES, method)))
    book = [vanilla(strike, expiry) for expiry in ("2026-03-05", "2026-03-09", "2026-07-13") for strike in (1.09, 1.11)]
    exact = snapshot.prices(book)
    for mesh in ("dupire", "pde"):
        assert snapshot.prices(book, model=LOCAL_VOL, method={"type": mesh}) == approx(exact, rel=2e-4)
    paths = snapshot.simulate(book[:4], paths=60_000)["results"]
    assert all(
        abs(each["price"] - price) < 4 * each["standard_error"] for each, price in zip(paths, exact, strict=False)
    )


@pytest.mark.parametrize("tree", ["barle_cakici", "derman_kani"])
def test_an_implied_tree_steps_over_a_weightless_weekend(api, tree):
    snapshot, call = api.snapshot(weighted(fx(QUOTES))), [vanilla(1.11, "2026-03-10")]
    (exact,), (on_tree,) = (
        snapshot.results(call, greeks=True, method=method) for method in (None, {"type": "tree", "tree": tree})
    )
    assert on_tree["price"] == approx(exact["price"], rel=3e-3)
    assert on_tree["greeks"]["theta"] == approx(exact["greeks"]["theta"], rel=0.01)
    days = 365 * np.array(snapshot.ask("trees", type=tree, expiry="2026-03-10", steps=6)["times"])
    assert days == approx([0, 1.5, 2.25, 2.625, 3, 6.5, 8], abs=1e-6)


def test_a_splines_vegas_by_quote_are_those_of_posting_again(api):
    quotes = {"type": "strike_grid", "expiries": ["2026-03-13"], "strikes": [94, 99.6, 100, 106]}
    vols, book = [0.23, 0.202, 0.2, 0.19], [vanilla(99.8, "2026-03-09"), touch("one_touch", "2026-03-09", lower=99)]

    def posted(moves):
        grid = quotes | {"vols": [(vols + moves).tolist()]}
        request = market(as_of="2026-03-06", quotes=grid, surface={"method": "spline"})
        return api.snapshot(weighted(request, {"weekend": 0}))

    expected = np.transpose(
        [np.subtract(posted(each).prices(book), posted(-each).prices(book)) for each in 1e-5 * np.eye(4)]
    )
    found = posted(np.zeros(4)).ask("vegas", instruments=book, by="quote")["results"]
    for result, row in zip(found, expected / 2e-5, strict=True):
        assert result["vegas"] == approx(row, abs=0.005 * np.abs(row).max())


@pytest.mark.parametrize("dividend_model", ["affine", "spot"])
def test_a_flat_vol_with_cash_dividends(api, dividend_model):
    dividends = {"dividends": [{"ex_date": "2026-01-13", "cash": 2}], "dividend_model": dividend_model}
    snapshot = api.snapshot(weighted(market(rate=0.03, vol=0.3, **dividends), {"weekend": 0}))
    book = [vanilla(98, "2026-01-16"), barrier("down_and_out", 93, 98, "2026-01-16")]
    paths = snapshot.simulate(book, paths=40_000)["results"]
    for each, price in zip(paths, snapshot.prices(book), strict=True):
        assert abs(each["price"] - price) < 4 * each["standard_error"]


@dataclass(frozen=True)
class WeightedBoard(Board):
    @classmethod
    def like(cls, board):
        return cls(*(getattr(board, each.name) for each in fields(board)))

    longest_wait = 8 / 8760  # within the first day, which weighs 1

    def request(self, **moves):
        """The hours that pass take their share of each quote's variance with them."""
        weights, years = (
            WEIGHTS | {"events": [*WEIGHTS["events"], {"date": "2026-05-06", "weight": 6}]},
            moves.get("years", 0),
        )
        ratios = {time: (1 - years / weighted_years(time)) / (1 - years / time) for time in self.times}
        quotes = tuple((time, strike, vol * ratios[time] ** 0.5) for time, strike, vol in self.quotes)
        request = Board.request(replace(self, quotes=quotes), **moves)
        return weighted(request, weights, calendar="NYSE", expiry_time="21:00 UTC")


@cache
def weighted_years(time):
    """Summed by the hour, from the boards' `as_of`. A day ends at 21:00."""
    closed, events = holidays.financial_holidays("XNYS"), {date(2026, 3, 5): 4, date(2026, 5, 6): 6}
    days = [(AS_OF + timedelta(hours=hour + 3)).date() for hour in range(round(8760 * time))]
    return sum(events.get(day, 0 if day.weekday() > 4 else 0.3 if day in closed else 1) for day in days) / 8760


@pytest.mark.slow
@pytest.mark.parametrize("as_of", ["2026-03-02", "2026-03-06"])
def test_simulated_greeks_are_the_meshs(api, as_of):
    snapshot = api.snapshot(weighted(fx(QUOTES) | {"as_of": as_of}))
    book = [vanilla(1.105, "2026-03-16"), barrier("down_and_out", 1.085, 1.1, "2026-03-16")]
    exact = snapshot.prices(book, "greeks", greeks=True, model=LOCAL_VOL, smile_dynamic="sticky_local_vol")
    for found, expected in zip(snapshot.simulate(book, paths=20_000, greeks=True)["results"], exact, strict=True):
        for name in ("delta", "vega", "theta"):
            error = 4 * found["greek_errors"][name] + 0.01 * abs(expected[name])
            assert found["greeks"][name] == approx(expected[name], abs=error), name


ON_DATES = ("on dates", "counted")


def watched_always(board):
    book = europeans(board, board.expiry) | exotics(board, board.expiry)
    return {name: each for name, each in book.items() if name not in ON_DATES}


@pytest.mark.parametrize("board", [sloping(), pytest.param(with_dividends(), marks=pytest.mark.slow)])
def test_the_matrix_of_greeks(api, board):
    board = WeightedBoard.like(board)
    assert_agrees(api, board, watched_always(board))


@pytest.mark.slow
def test_the_matrix_of_greeks_on_a_fitted_surface(api):
    board, names = WeightedBoard.like(sloping().fitted()), ("delta", "smile_delta", "vega", "theta", "rho")
    assert_agrees(api, board, watched_always(board), FITTED_FLOOR, names)


@pytest.mark.slow
def test_the_greeks_of_barriers_watched_on_dates(api):
    """Counted dates slide over weekends as time passes, so theta needs a short move, and a fine mesh."""
    board, mesh = WeightedBoard.like(sloping()), {"type": "pde", "space_nodes": 1200, "time_steps": 1200}
    book = [exotics(board, board.expiry)[name][0] for name in ON_DATES]
    short, long = (
        reposted_greeks(api, board, board.expiry, lambda moved: moved.prices(book, method=mesh), share, False)
        for share in (0.002, 0.02)
    )
    found = api.snapshot(board.request()).prices(book, "greeks", greeks=True, smile_dynamic="sticky_strike")
    for greek, values in (long["sticky_strike"] | {"theta": short["sticky_strike"]["theta"]}).items():
        assert [each[greek] for each in found] == approx(values, rel=0.01), greek


@pytest.mark.parametrize("method", ["spline", pytest.param("svi", marks=pytest.mark.slow)])
def test_broker_vegas_are_those_of_posting_again(api, method):
    assert_as_reposted(api, weighted(fx(QUOTES, method)), [*BOOK, vanilla(1.1, "2026-03-09")])


@pytest.mark.parametrize("by", ["parallel", "expiry"])
@pytest.mark.parametrize("method", ["spline", "svi"])
def test_vegas_by_expiry_are_those_of_posting_again(api, method, by):
    """The first Monday has a third of a day's variance for each of its days, and its vol follows the quotes by less."""
    quotes = {"type": "strike_grid", "expiries": ["2026-03-13", "2026-04-10"], "strikes": [90, 95, 100, 105, 110]}
    quotes["vols"] = [[0.27, 0.23, 0.2, 0.19, 0.2], [0.25, 0.225, 0.205, 0.195, 0.195]]
    request = weighted(market(as_of="2026-03-06", quotes=quotes, surface={"method": method}), {"weekend": 0})
    book = [
        vanilla(100, "2026-03-09"),
        touch("one_touch", "2026-03-09", lower=99),
        barrier("up_and_out", 108, 99, "2026-04-10"),
    ]

    def prices(rows, size):
        moved = copy.deepcopy(request)
        for row in rows:
            moved["quotes"]["vols"][row] = [vol + size for vol in quotes["vols"][row]]
        return np.array(api.snapshot(moved).prices(book))

    buckets = [[0, 1]] if by == "parallel" else [[0], [1]]
    expected = np.transpose([(prices(rows, 1e-3) - prices(rows, -1e-3)) / 2e-3 for rows in buckets])
    for result, row in zip(
        api.snapshot(request).ask("vegas", instruments=book, by=by)["results"], expected, strict=True
    ):
        assert result["vegas"] == approx(row, abs=0.01 * np.abs(row).max())


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (weighted(market(), {"weekend": 0}), "day_weights"),
        (weighted(market(vol=0.2), {"weekend": -0.1}), "weekend"),
        (weighted(market(vol=0.2), {"weekend": 0}, weekend=[]), "weekend"),
        (weighted(market(vol=0.2), {"events": WEIGHTS["events"] * 2}), "events"),
        (weighted(market(vol=0.2), {"events": [{"date": "2026-03-05T10:00:00Z", "weight": 2}]}), "date"),
    ],
)
def test_weights_that_mean_nothing_are_refused(api, request_, field):
    assert api.refused("/v1/snapshots", request_)["errors"][0]["loc"][-1] == field


def test_weights_of_one_change_no_id(api):
    request = market(vol=0.2)
    assert api.snapshot(weighted(request, {"weekend": 1, "events": []})).id == api.snapshot(request).id


@pytest.mark.slow
def test_spx_on_monday_from_its_fridays(api):
    whole = chain(api, "cboe_spx_2022-06-10.csv")
    request = api.get(f"{whole.path}/input").json()
    quotes, as_of = request["quotes"], datetime.fromisoformat(request["as_of"])
    days = [datetime.fromisoformat(each).date() for each in quotes["expiries"]]
    rows = [row for row, day in enumerate(days) if day.weekday() == 4 and 0 < (day - as_of.date()).days < 60]
    fridays = {name: [each[row] for row in rows] if isinstance(each, list) else each for name, each in quotes.items()}
    request, monday = request | {"quotes": fridays}, "2022-06-13T16:00:00-04:00"
    clocked = weighted(request, {"weekend": 0.15}, expiry_time="16:00 America/New_York")
    quoted = vol_at(whole, monday)
    assert vol_at(api.snapshot(request), monday) > quoted + 0.07
    assert vol_at(api.snapshot(clocked), monday) == approx(quoted, abs=0.02)
