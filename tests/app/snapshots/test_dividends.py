"""Cash and proportional dividends, through every method and view."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from tests import quantlib
from tests.boards import sloping, with_dividends
from tests.equity import cases, dividends_json, option_of, snapshot_of
from tests.moving import moment
from tests.support import (
    BLACK,
    HESTON,
    ROOT,
    barrier,
    digital,
    european,
    imported,
    market,
    shared,
    touch,
    upload,
    vanilla,
)

DIVIDENDS = [(0.2, 2.0, 0.0), (0.6, 1.0, 0.015), (1.4, 3.0, 0.0)]
SPY_2015 = {"2015-03-20": 0.93, "2015-06-19": 1.03, "2015-09-18": 1.03, "2015-12-18": 1.21}


def paying(rows=DIVIDENDS, vol=0.25, **fields):
    return market(100, 0.04, 0.005, vol, dividends=dividends_json(rows), **fields)


def codes(answer):
    return [each["code"] for each in answer["warnings"]]


@cases("dividend_european", "dividend_american", "dividend_barrier", "spot_model", "bermudan")
def test_reference_prices(api, case):
    (price,) = api.snapshot(snapshot_of(case["inputs"])).prices([option_of(case["inputs"])])
    assert price == approx(case["value"], abs=case["tolerance"])


@pytest.mark.parametrize("model", ["affine", "spot"])
@pytest.mark.parametrize(("right", "strike"), [("call", 85), ("call", 105), ("put", 95), ("put", 125)])
def test_with_none_after_expiry_the_two_models_are_quantlibs_escrowed_and_spot(api, model, right, strike):
    days, cash = (30, 200, 364), (1.5, 3.0, 2.0)
    schedule = ql.DividendVector([quantlib.TODAY + day for day in days], cash)
    kind = ql.FdBlackScholesVanillaEngine.Escrowed if model == "affine" else ql.FdBlackScholesVanillaEngine.Spot
    engine = ql.FdBlackScholesVanillaEngine(
        quantlib.process(0.04, 0.0, 0.3), schedule, 730, 800, 2, ql.FdmSchemeDesc.Douglas(), False, -1e300, kind
    )
    exercises = ql.EuropeanExercise(quantlib.TODAY + 365), ql.AmericanExercise(quantlib.TODAY, quantlib.TODAY + 365)
    theirs = [quantlib.value(ql.VanillaOption(quantlib.payoff(right, strike), each), engine) for each in exercises]
    rows = [{"ex_date": f"{day}D", "cash": each} for day, each in zip(days, cash, strict=True)]
    snapshot = api.snapshot(market(100, 0.04, 0, 0.3, dividends=rows, dividend_model=model))
    ours = snapshot.prices([vanilla(strike, 1, right, exercise=each) for each in ("european", "american")])
    assert ours == approx(theirs, abs=3e-3)


def test_the_forward_drops_by_each_dividend(api):
    times = [0.1999, 0.2, 0.5999, 0.6]
    before, after, later, last = api.snapshot(paying()).ask("forwards", expiries=times)["forwards"]
    growth = math.exp(0.035 * 1e-4)
    assert [after, last] == approx([before * growth - 2, later * growth * 0.985 - 1], rel=1e-12)


def test_given_forwards_are_met_and_leave_a_borrow(api):
    curve = {"type": "forwards", "times": [0.3, 1, 2], "forwards": [99.5, 98, 99]}
    answer = api.snapshot(paying(asset_yield_curve=curve)).ask("forwards", expiries=[0.3, 1, 2, 0.1999, 0.2])
    *quoted, before, after = answer["forwards"]
    assert (quoted, before - after) == (approx(curve["forwards"], rel=1e-12), approx(2, abs=1e-3))


def test_a_quoted_vol_is_blacks_on_the_forward(api):
    board = with_dividends()
    snapshot = api.snapshot(board.request())
    strikes, vols = zip(*((strike, vol) for time, strike, vol in board.quotes if time == 0.5), strict=True)
    assert snapshot.ask("vols", expiry=moment(0.5), strikes=strikes)["vols"] == approx(vols, abs=1e-10)
    assert snapshot.quotes()["fitted_vols"] == approx(snapshot.quotes()["vols"], abs=1e-10)
    results = snapshot.results([vanilla(strike, moment(0.5)) for strike in strikes])
    terms = {"forwards": results[0]["forward"], "discount_factors": math.exp(-0.046 * 0.5), "times": 0.5}
    black = api.ok("/v1/black/prices", terms | {"strikes": strikes, "rights": "call", "vols": vols})["prices"]
    assert [each["price"] for each in results] == approx(black, rel=1e-9)
    assert [each["vol"] for each in results] == approx(vols, abs=1e-10)
    answer = snapshot.ask("strikes", expiry=0.5, deltas=[0.25], convention={"delta": "forward"})
    d1 = (
        math.log(answer["forward"] / answer["strikes"][0]) / (deviation := answer["vols"][0] * 0.5**0.5) + deviation / 2
    )
    assert 0.5 * math.erfc(-d1 / 2**0.5) == approx(0.25, abs=1e-9)


def test_densities_digitals_and_local_vols_follow_from_the_prices(api):
    snapshot, strikes, step = api.snapshot(with_dividends().request()), np.array([75.0, 93.0, 118.0]), 0.02

    def calls(shift=0.0, time=0.35):
        return np.array(snapshot.prices([vanilla(each + shift, time) for each in strikes.tolist()]))

    times = [0.35 - 1e-4, 0.35, 0.35 + 1e-4]
    forwards, discounts = map(snapshot.ask("forwards", expiries=times).get, ("forwards", "discount_factors"))
    slope, bend = (calls(step) - calls(-step)) / (2 * step), (calls(step) - 2 * calls() + calls(-step)) / step**2
    assert snapshot.prices([digital(each, 0.35) for each in strikes.tolist()]) == approx(-slope, rel=1e-5)
    in_asset = snapshot.prices([digital(each, 0.35, pays="asset") for each in strikes.tolist()])
    assert in_asset == approx(calls() - strikes * slope, rel=1e-5)
    density = snapshot.ask("density", expiry=0.35, strikes=strikes.tolist())
    assert density["pdf"] == approx(bend / discounts[1], rel=1e-4)
    assert (density["mass"], density["mean"]) == approx((1, forwards[1]))
    rate, drift = (math.log(ends[2] / ends[0]) / 2e-4 for ends in (np.reciprocal(discounts), forwards))
    gain = (calls(time=times[2]) - calls(time=times[0])) / 2e-4 + drift * strikes * slope + (rate - drift) * calls()
    local = snapshot.ask("local-vols", expiry=0.35, strikes=strikes.tolist())["vols"]
    assert local == approx(np.sqrt(2 * gain / bend) / strikes, rel=1e-3)


@pytest.mark.parametrize("expiry", [0.45, 0.5])
def test_every_method_agrees_on_a_skewed_market(api, expiry):
    snapshot, when = api.snapshot(with_dividends().request()), moment(expiry)
    book = [vanilla(95, when), vanilla(90, when, "put"), digital(102, when, pays="asset")]
    exact = snapshot.prices(book)
    for method in ("quadrature", "dupire", "pde"):
        assert snapshot.prices(book, method={"type": method}) == approx(exact, rel=2e-4), method
    assert snapshot.prices(book[:2], method={"type": "tree"}) == approx(exact[:2], rel=2e-3)
    assert snapshot.prices([european("max(S - 95, 0)", when)]) == approx(exact[:1], rel=1e-8)
    never_hit = [barrier("down_and_out", 10, 95, when), barrier("up_and_out", 900, 90, when, "put", monitoring=4)]
    assert snapshot.prices(never_hit) == approx(exact[:2], rel=2e-4)
    american = [vanilla(90, when, exercise="american"), vanilla(108, when, "put", exercise="american")]
    on_a_tree = snapshot.prices(american, model=BLACK, method={"type": "tree", "steps": 2000})
    assert on_a_tree == approx(snapshot.prices(american, model=BLACK), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snapshot", "model"),
    [(with_dividends().request(), None), (paying(), None), (paying(dividend_model="spot"), None)],
    ids=["local vol", "black", "spot model"],
)
def test_paths_agree_with_the_mesh(api, snapshot, model):
    """The last dividend of each market's contracts goes ex on a date that is watched, or at expiry."""
    snapshot, expiry = api.snapshot(snapshot), 0.45 if snapshot["underlying"] == "BOARD" else 0.6
    book = [
        vanilla(97, expiry),
        barrier("down_and_out", 92, 95, expiry),
        barrier("down_and_in", 90, 100, expiry, "put", monitoring=[0.1, 0.2, 0.3, expiry]),
        barrier("up_and_out", 118, 95, expiry, rebate=1.0),
        touch("one_touch", expiry, lower=88.0),
    ]
    results = snapshot.simulate(book, paths=60_000)["results"]
    for result, exact in zip(results, snapshot.prices(book), strict=True):
        assert result["price"] == approx(exact, abs=3.5 * result["standard_error"] + 2e-4 * exact)


def test_a_model_describes_the_price_above_the_floor(api):
    snapshot = api.snapshot(paying())
    (forward,) = snapshot.ask("forwards", expiries=[1])["forwards"]
    floor = 3 * math.exp(-0.035 * 0.4)
    plain = api.snapshot(market(forward - floor, 0.04, 0.04))
    assert snapshot.prices([vanilla(95, 1)], model=HESTON) == approx(
        plain.prices([vanilla(95 - floor, 1)], model=HESTON)
    )
    average = {"type": "asian", "right": "call", "strike": 0, "expiry": 1, "fixings": [0.2, 0.5, 1]}
    (result,) = snapshot.simulate([average], model=HESTON, paths=20_000, control_variates=False)["results"]
    mean = np.mean(snapshot.ask("forwards", expiries=average["fixings"])["forwards"])
    assert result["price"] == approx(mean * math.exp(-0.04), abs=3.5 * result["standard_error"])


def test_a_calibration_recovers_the_model_that_made_the_quotes(api):
    times, strikes = [0.25, 0.5, 1], [75.0, 90.0, 100.0, 110.0, 125.0]
    made = api.snapshot(paying())
    vols = [made.prices([vanilla(strike, time) for strike in strikes], "vol", model=HESTON) for time in times]
    grid = {"type": "strike_grid", "expiries": times, "strikes": strikes, "vols": vols}
    assert api.snapshot(paying(quotes=grid)).calibrate("heston")["model"] == {
        name: value if name == "type" else approx(value, rel=1e-3) for name, value in HESTON.items()
    }


@pytest.mark.parametrize("method", ["spline", "arbitrage_free"])
def test_vegas_are_by_the_quoted_vols(api, method):
    board, when = replace(with_dividends(), method=method), moment(0.5)
    book = [vanilla(97, when), barrier("down_and_out", 88, 97, when), vanilla(104, when, "put", exercise="american")]
    snapshot = api.snapshot(board.request())
    greeks = [each["vega"] for each in snapshot.prices(book, "greeks", greeks=True)]
    for by in ("parallel", "expiry", "quote"):
        results = snapshot.ask("vegas", instruments=book, by=by)["results"]
        assert [sum(each["vegas"]) for each in results] == approx(greeks, rel=3e-3, abs=0.01), by


def test_theta_on_the_eve_of_an_ex_date(api):
    board, hour = replace(sloping(), dividends=((1 / 365, 1.2, 0.0), (0.3, 1.2, 0.0))), 1 / (24 * 365)
    book = [vanilla(strike, moment(0.25), exercise="american") for strike in (78, 95)]
    book += [vanilla(104, moment(0.5), "put", exercise="american"), barrier("down_and_out", 96, 100, moment(0.5))]
    later, sooner = (np.array(api.snapshot(board.request(years=each)).prices(book)) for each in (hour, -hour))
    thetas = [each["theta"] for each in api.snapshot(board.request()).prices(book, "greeks", greeks=True)]
    assert thetas == approx((later - sooner) / (2 * hour), rel=0.01)


def test_simulated_greeks_agree_with_the_meshs(api):
    book = [barrier("down_and_out", 85, 97, 0.8, monitoring=[0.3, 0.8])]
    for model in ("affine", "spot"):
        snapshot = api.snapshot(paying(dividend_model=model))
        (exact,), (result,) = (
            snapshot.prices(book, "greeks", greeks=True),
            snapshot.simulate(book, greeks=True)["results"],
        )
        for name, value in result["greeks"].items():
            assert value == approx(exact[name], abs=4 * result["greek_errors"][name]), (model, name)


@cases("american_vol")
def test_a_chain_gives_the_vol_of_an_american_price(api, case):
    inputs = case["inputs"]
    chain = {"type": "chain", "exercise": "american", "expiries": [inputs["expiry"]], "strikes": [inputs["strike"]]}
    quotes = chain | {"rights": [inputs["right"]], "prices": [inputs["price"]]}
    snapshot = api.snapshot(snapshot_of(inputs) | {"quotes": quotes, "surface": {"method": "spline"}})
    assert snapshot.quotes()["vols"] == approx([case["value"]], abs=case["tolerance"])


def made_chain(api, rows, borrow, times):
    """American quotes two cents wide, from a flat vol of the pure price."""
    maker = api.snapshot(market(100, 0.03, borrow, 0.22, dividends=dividends_json(rows)))
    options = [(time, strike, right) for time in times for strike in range(88, 114, 2) for right in ("call", "put")]
    prices = np.array(maker.prices([vanilla(k, time, right, exercise="american") for time, k, right in options]))
    quotes = dict(zip(("expiries", "strikes", "rights"), zip(*options, strict=True), strict=True))
    quotes |= {"type": "chain", "exercise": "american", "bids": (prices - 0.01).clip(0).tolist()}
    return maker, market(100, 0.03, asset_yield_curve=None, quotes=quotes | {"asks": (prices + 0.01).tolist()})


def test_with_its_dividends_a_chain_implies_the_borrow_and_without_them_they_are_suspected(api):
    rows, times = [(0.15, 0.9, 0), (0.4, 1.0, 0), (0.65, 1.0, 0)], [0.04, 0.1, 0.18, 0.27, 0.35, 0.43, 0.52]
    maker, request = made_chain(api, rows, 0.012, times)
    snapshot, between = api.snapshot(request | {"dividends": dividends_json(rows)}), [0.14, 0.16, *times]
    implied, true = (each.ask("forwards", expiries=between)["forwards"] for each in (snapshot, maker))
    assert implied == approx(true, abs=3e-3)
    assert (snapshot.answer["fit"]["inside_spread_all"], codes(snapshot.answer)) == (1, [])
    (warning,) = [each["detail"] for each in api.snapshot(request).answer["warnings"] if "suspected" in each["code"]]
    assert "after 2026-02-11 and by 2026-03-12" in warning
    sizes = [float(part.split()[0]) for part in warning.split("about ")[1:]]
    assert sizes == approx([0.9, 1.0], abs=0.15)


def test_calls_and_puts_that_disagree_at_the_only_expiry_show_a_dividend_and_a_yield_does_not(api):
    assert "dividend_suspected" in codes(api.snapshot(made_chain(api, [(0.07, 0.8, 0)], 0, [0.08])[1]).answer)
    assert "dividend_suspected" not in codes(
        api.snapshot(made_chain(api, [], 0.04, [0.08, 0.16, 0.25, 0.33])[1]).answer
    )


def test_spy_with_its_dividends_has_one_vol_for_calls_and_puts(api):
    files = {"spy.csv": shared("markets/chains/vendor_eod_spy_2015-01-05.csv").read_bytes()}
    plain = imported(api, files, spot=201.72, rate=0.004, exercise="american")
    assert "after 2015-02-20 and by 2015-03-20" in str(plain.answer["warnings"])
    pairs = ",".join(f"{day}:{cash}" for day, cash in SPY_2015.items())
    snapshot = imported(api, files, spot=201.72, rate=0.004, exercise="american", dividends=pairs)
    quotes = {
        name: np.array(column, float if name.endswith("vols") else None) for name, column in snapshot.quotes().items()
    }
    gaps, inside = [], []
    for time, forward in zip(snapshot.answer["times"], snapshot.answer["forwards"], strict=True):
        near = (quotes["times"] == time) & (np.abs(np.log(quotes["strikes"] / forward)) < 0.18 * time**0.5)
        for strike in np.unique(quotes["strikes"][near]) if 73 < time * 365 <= 400 else ():
            rows = np.flatnonzero(near & (quotes["strikes"] == strike))
            rows = rows[np.argsort(quotes["ask_vols"][rows])]  # some are listed twice, and the tighter counts
            call, put = (rows[quotes["rights"][rows] == right][0] for right in ("call", "put"))
            gaps.append(quotes["vols"][call] - quotes["vols"][put])
            row = call if strike < forward else put
            bid, fitted, ask = (quotes[f"{name}_vols"][row] for name in ("bid", "fitted", "ask"))
            inside.append(np.nan_to_num(bid) <= fitted <= ask)
    assert len(gaps) > 300
    assert np.sqrt(np.nanmean(np.square(gaps))) < 0.0015
    assert np.mean(inside) >= 0.97


@pytest.mark.parametrize(
    "given",
    ["0.1:1.5, 2026-06-19:2%", '[{"ex_date": 0.1, "cash": 1.5}, {"ex_date": "2026-06-19", "proportion": 0.02}]'],
)
def test_an_import_takes_dividends(api, given):
    files = {"chain.csv": (ROOT / "app/samples/equity-chain.csv").read_bytes()}
    stored = api.get(f"{imported(api, files, dividends=given).path}/input").json()
    assert stored["dividends"] == [{"ex_date": 0.1, "cash": 1.5}, {"ex_date": "2026-06-19", "proportion": 0.02}]
    assert upload(api, files, dividends="March").json()["errors"][0]["loc"][-1] == "dividends"


def test_an_index_chain_is_not_suspected(api):
    for name in ("cboe_spx_2022-06-10.csv", "cboe_spx_2011-01-24.csv"):
        snapshot = imported(api, {name: shared(f"markets/chains/{name}").read_bytes()})
        assert "dividend_suspected" not in codes(snapshot.answer)


def test_a_strike_under_the_floor_is_sure_to_be_exercised_and_has_no_vol(api):
    snapshot = api.snapshot(paying())
    book = [vanilla(2, 1), vanilla(2, 1, "put"), digital(2, 1), vanilla(2, 1, "put", exercise="american")]
    call, put, cash, early = snapshot.results(book, greeks=True)
    assert call["price"] == approx(math.exp(-0.04) * (call["forward"] - 2), rel=1e-12)
    assert (put["price"], cash["price"], early["price"], call.get("vol")) == (0, approx(math.exp(-0.04)), 0, None)
    assert snapshot.prices([vanilla(2, 1, exercise="american")]) == approx([98], abs=0.1)
    problem = snapshot.refused("vols", expiry=1, strikes=[100, 2])
    assert (problem["errors"][0]["loc"][-2:], "dividends" in problem["detail"]) == (["strikes", 1], True)
    assert snapshot.ask("density", expiry=1, strikes=[2])["cdf"] == [0]
    grid = {"type": "strike_grid", "expiries": [1], "strikes": [2, 100], "vols": [[0.3, 0.2]]}
    assert "dividends still to come" in api.refused("/v1/snapshots", paying(quotes=grid))["detail"]


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"dividends": [{"ex_date": 0.1, "cash": 60}, {"ex_date": 0.5, "cash": 45}]}, "dividends", "no forward"),
        ({"dividends": [{"ex_date": 0.1}]}, "cash", "needs cash"),
        ({"dividends": [{"ex_date": 0.1, "proportion": 2}]}, "proportion", "0.99"),
        ({"dividend_model": "spot", "quotes": sloping().request()["quotes"]}, "dividend_model", "flat vol"),
        ({"asset_type": "future"}, "dividends", "future"),
    ],
)
def test_refusals_name_the_field(api, fields, field, words):
    (error,) = api.refused("/v1/snapshots", paying() | fields)["errors"]
    assert (error["loc"][-1], words in str(error)) == (field, True)


def test_the_spot_model_is_for_black(api):
    (result,) = api.snapshot(paying(dividend_model="spot")).results([vanilla(100, 1)], model=HESTON)
    assert "affine" in result["error"]["detail"]


def test_a_price_is_ex_dividend_from_the_start_of_its_ex_date(api):
    rows = [{"ex_date": "2026-01-05", "cash": 5}, *[{"ex_date": "2026-01-07", "cash": 1}] * 2]
    snapshot = api.snapshot(market(100, dividends=rows, as_of="2026-01-05T11:00:00-05:00"))
    times = ["2026-01-06T16:00:00-05:00", "2026-01-07T09:30:00-05:00"]
    assert (snapshot.ask("forwards", expiries=times)["forwards"], codes(snapshot.answer)) == (
        [100, 98],
        ["dividend_passed"],
    )


def test_a_bermudan_lies_between_its_european_and_its_american(api):
    snapshot, daily = api.snapshot(sloping().request()), [day / 365 for day in range(1, 183)]
    dates = (["2026-01-15", 0.5], [0.25], [0.1, 0.25, 0.4], daily)
    book = [vanilla(110, 0.5, "put", exercise="bermudan", exercise_dates=each) for each in dates]
    plain, american = snapshot.prices([vanilla(110, 0.5, "put", exercise=each) for each in ("european", "american")])
    never, once, thrice, every_day = snapshot.prices(book)
    assert (never, every_day) == (approx(plain, abs=1e-9), approx(american, abs=3e-3))
    assert plain < once < thrice < every_day < american
    now, later = (vanilla(200, 0.5, "put", exercise="bermudan", exercise_dates=[each]) for each in (0, 0.01))
    assert snapshot.prices([now, later]) == [100, approx(100 - 200 * 0.00053 + 100 * 0.0001, abs=1e-3)]
    for fields in (
        {"exercise": "bermudan"},
        {"exercise_dates": [0.2]},
        {"exercise": "bermudan", "exercise_dates": [2]},
    ):
        assert "exercise_dates" in str(snapshot.results([vanilla(100, 1, **fields)])[0]["error"])
