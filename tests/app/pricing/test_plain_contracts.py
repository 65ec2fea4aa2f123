"""Forwards, doubles, windows, touches of the asset, lookbacks, forward starts, variance swaps and quantos."""

import math

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx
from scipy.integrate import quad
from scipy.stats import norm

from tests import quantlib
from tests.app.risk.test_greek_matrix import assert_agrees
from tests.boards import sloping, with_dividends
from tests.equity import cases
from tests.moving import moment
from tests.support import BLACK, HESTON, barrier, digital, european, market, reference, touch, vanilla

RATES = 0.05, 0.02, 0.25
QUANTO = {"rate": 0.01, "vol": 0.12, "correlation": -0.6}
MERTON = {"type": "merton", "sigma": 0.15, "jump_intensity": 0.8, "jump_mean": -0.1, "jump_vol": 0.15}
FX_GROUPS = "black_double", "black_window", "forward_start", "quanto"


def double(kind, lower, upper, strike, expiry, right="call", **fields):
    levels = {"kind": kind, "lower": lower, "upper": upper, "monitoring": "continuous"}
    return vanilla(strike, expiry, right, type="barrier") | levels | fields


def forward_start(start, expiry, moneyness=1.0, right="call", **fields):
    return {"type": "forward_start", "right": right, "start": start, "expiry": expiry, "moneyness": moneyness} | fields


def variance_swap(expiry, fixings="continuous", strike=0.2, **fields):
    return {"type": "variance_swap", "expiry": expiry, "fixings": fixings, "strike": strike} | fields


def on_fixings(kind, right, expiry, fixings, strike=None, **fields):
    return {"type": kind, "right": right, "expiry": expiry, "fixings": fixings, "strike": strike} | fields


def model_of(inputs):
    return next(({"type": name} | inputs[name] for name in ("heston", "bates") if name in inputs), None)


def fx_instrument(terms):
    kind, terms = terms["type"], dict(terms)
    if kind == "quanto":
        quanto = {"rate": terms["rate_payment"], "vol": terms["conversion_vol"], "correlation": terms["correlation"]}
        return vanilla(terms["strike"], terms["expiry"], terms["right"], quanto=quanto)
    if kind == "knock_out" and not {"lower", "upper"} <= set(terms):
        side = "up" if "upper" in terms else "down"
        terms |= {"kind": f"{side}_and_out", "barrier": terms.pop("upper" if side == "up" else "lower")}
    if kind == "knock_out":
        return {"kind": "double_out", "monitoring": "continuous"} | terms | {"type": "barrier"}
    return terms if kind == "forward_start" else terms | {"type": "touch", "kind": kind, "monitoring": "continuous"}


def assert_paths_agree(snapshot, book, model=None, paths=40_000, bias=1e-3):
    results = snapshot.simulate(book, model=model, paths=paths)["results"]
    for instrument, result, exact in zip(book, results, snapshot.prices(book, model=model), strict=True):
        assert result["price"] == approx(exact, abs=3.5 * result["standard_error"] + bias * abs(exact)), instrument


@pytest.mark.parametrize(
    "case",
    [each for each in reference("fx_exotics")["cases"] if each["group"] in FX_GROUPS],
    ids=lambda case: case["id"],
)
def test_fx_references(api, case):
    rates, model, terms = map(case["inputs"].get, ("market", "model", "contract"))
    snapshot = api.snapshot(market(rates["spot"], rates["rate_domestic"], rates["rate_foreign"]))
    assert snapshot.prices([fx_instrument(terms)], model=model) == approx([case["value"]], abs=case["tolerance"], rel=0)


@cases("forward_start")
def test_forward_start_references(api, case):
    inputs = case["inputs"]
    terms = inputs["start"], inputs["expiry"], inputs["strike_ratio"], inputs["right"]
    instrument = forward_start(*terms, pays=inputs["pays"], notional=100 if inputs["pays"] == "return" else 1)
    snapshot = api.snapshot(market(100, inputs["rate"], inputs["yield"], inputs.get("vol")))
    assert snapshot.prices([instrument], model=model_of(inputs)) == approx(
        [case["value"]], abs=case["tolerance"], rel=0
    )


@cases("variance_swap")
def test_variance_swap_references(api, case):
    inputs = case["inputs"]
    snapshot = api.snapshot(market(100, inputs["rate"], inputs["yield"]))
    (result,) = snapshot.results(
        [variance_swap(inputs["expiry"], inputs["returns"], notional=3)], model=model_of(inputs)
    )
    assert result["fair_variance"] == approx(case["value"], abs=case["tolerance"], rel=0)
    assert result["price"] == approx(
        3 * math.exp(-inputs["rate"] * inputs["expiry"]) * (case["value"] - 0.04), rel=1e-6
    )


def test_a_forward_needs_no_vol(api):
    board = with_dividends()
    snapshot, when = api.snapshot(board.request() | {"quotes": None, "surface": {}}), moment(0.5)
    (result,) = snapshot.results([{"type": "forward", "strike": 93, "expiry": when, "notional": -2}], greeks=True)
    call, put = api.snapshot(board.request()).results([vanilla(93, when), vanilla(93, when, "put")], greeks=True)
    assert result["price"] == approx(2 * (put["price"] - call["price"]), rel=1e-12)
    for name in ("delta", "gamma", "vega", "theta", "rho", "rho_foreign"):
        assert result["greeks"][name] == approx(2 * (put["greeks"][name] - call["greeks"][name]), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(("level", "at_expiry"), [(115, True), (115, False), (90, True), (90, False)])
def test_a_touch_of_the_asset_is_quantlibs(api, level, at_expiry):
    right, exercise = (
        ql.Option.Call if level > 100 else ql.Option.Put,
        ql.AmericanExercise(quantlib.TODAY, quantlib.TODAY + 365, at_expiry),
    )
    option = ql.VanillaOption(ql.AssetOrNothingPayoff(right, level), exercise)
    expected = quantlib.value(option, ql.AnalyticDigitalAmericanEngine(quantlib.process(*RATES)))
    terms = {"upper" if level > 100 else "lower": level, "pays": "asset", "pays_at": "expiry" if at_expiry else "hit"}
    snapshot, book = api.snapshot(market(100, *RATES)), [touch("one_touch", 1, **terms)]
    assert snapshot.prices(book) == approx([expected], rel=1e-10)
    assert snapshot.prices(book, method={"type": "pde"}) == approx([expected], rel=1e-5)


def test_a_touch_of_the_asset_that_is_hit_now_is_the_asset(api):
    (result,) = api.snapshot(market(100, *RATES)).results(
        [touch("one_touch", 1, upper=95, pays="asset", pays_at="hit")], greeks=True
    )
    assert (result["price"], result["greeks"]["delta"], result["state"]) == (100, 1, "touched")


@pytest.mark.parametrize("asset_yield", [0.02, 0.05 - 1e-6, 0.05])
@pytest.mark.parametrize(("right", "strike"), [("call", None), ("put", None), ("call", 95), ("call", 108), ("put", 92)])
def test_continuous_lookbacks_are_quantlibs(api, right, strike, asset_yield):
    """Its formula divides by the carry, so it is read a little to each side."""
    kind, exercise = ql.Option.Call if right == "call" else ql.Option.Put, ql.EuropeanExercise(quantlib.TODAY + 365)

    def theirs(shift):
        process = quantlib.process(0.05, asset_yield + shift, 0.25)
        if strike is None:
            option = ql.ContinuousFloatingLookbackOption(100, ql.FloatingTypePayoff(kind), exercise)
            return quantlib.value(option, ql.AnalyticContinuousFloatingLookbackEngine(process))
        option = ql.ContinuousFixedLookbackOption(100, quantlib.payoff(right, strike), exercise)
        return quantlib.value(option, ql.AnalyticContinuousFixedLookbackEngine(process))

    ours = api.snapshot(market(100, 0.05, asset_yield, 0.25)).prices(
        [on_fixings("lookback", right, 1, "continuous", strike)]
    )
    assert ours == approx([0.5 * (theirs(3e-5) + theirs(-3e-5))], rel=1e-8)


def test_closed_forms_agree_with_paths_under_black(api):
    book = [on_fixings("lookback", right, 0.5, "continuous", strike) for right, strike in (("put", None), ("put", 97))]
    book += [on_fixings("asian", "call", 0.5, [0.1, 0.25, 0.4], strike, average="geometric") for strike in (None, 98)]
    book += [forward_start(0.2, 0.5, 1.05, pays=pays) for pays in ("shares", "return")]
    book += [
        variance_swap(0.5, fixings, strike=0.1, start=start) for fixings in (4, "continuous") for start in (None, 0.2)
    ]
    book += [double("double_in", 85, 120, 100, 0.5, rebate=2.0), vanilla(100, 0.5, quanto=QUANTO)]
    assert_paths_agree(api.snapshot(market(100, *RATES)), book)


@pytest.mark.parametrize("model", [HESTON, HESTON | MERTON | {"type": "bates"}, MERTON], ids=lambda each: each["type"])
def test_transforms_agree_with_paths(api, model):
    model = {name: value for name, value in model.items() if name != "sigma" or model["type"] == "merton"}
    book = [forward_start(0.3, 0.5, 0.9, "put", pays=pays) for pays in ("shares", "return")]
    book += [variance_swap(0.5, [0.1, 0.3, 0.5], strike=0), variance_swap(0.5, 3, strike=0, start=0.25)]
    assert_paths_agree(api.snapshot(sloping().request()), [*book, digital(100, 0.5, quanto=QUANTO)], model)


@pytest.mark.parametrize("board", [sloping(), with_dividends()], ids=["sloping", "dividends"])
def test_the_mesh_agrees_with_paths_on_a_skew(api, board):
    book = [
        barrier("up_and_out", 115, 95, 0.5, window=[0, 0.3]),
        barrier("down_and_out", 97, 100, 0.5, window=[0.15, 0.4], rebate=1.0),
        double("double_in", 85, 110, 100, 0.5, "put", start=0.3),
        touch("no_touch", 0.5, 12, lower=88, window=[0.1, 0.45], pays="asset"),
        barrier("down_and_in", 88, 100, 0.5, "put", quanto=QUANTO),
    ]
    assert_paths_agree(api.snapshot(board.request()), book, bias=2e-3)


def test_a_strip_gives_the_variance_of_the_model_that_made_its_surface(api):
    times, flat = [0.25, 0.5, 1.0], api.snapshot(market(100, 0.05, 0.02))
    strikes = [(100 * np.exp(0.2 * time**0.5 * np.linspace(-7, 3.5, 43))).tolist() for time in times]
    rows = [(time, strike) for time, row in zip(times, strikes, strict=True) for strike in row]
    quotes = {"type": "chain", "vols": flat.prices([vanilla(k, time) for time, k in rows], "vol", model=HESTON)}
    quotes |= dict(zip(("expiries", "strikes"), zip(*rows, strict=True), strict=True))
    snapshot = api.snapshot(market(100, 0.05, 0.02, quotes=quotes, surface={"method": "spline"}))
    book = [variance_swap(1.0), variance_swap(1.0, start=0.5), variance_swap(0.5, 126)]
    assert snapshot.prices(book, "fair_variance") == approx(flat.prices(book, "fair_variance", model=HESTON), rel=1e-3)
    assert set(snapshot.prices(book, "method")) == {"replication"}
    (log_contract,) = snapshot.prices([european(f"-2 * log(S / {100 * math.exp(0.03)})", 1.0)], "forward_price")
    assert snapshot.prices(book[:1], "fair_variance") == approx([log_contract], rel=1e-7)


def new_contracts(board):
    time, expiry, move = board.expiry, moment(board.expiry), board.deviation(board.expiry) * board.spot

    def at(deviations):
        return board.level(time, deviations)

    return {
        "forward": ({"type": "forward", "strike": at(0.3), "expiry": expiry}, move),
        "double": (double("double_in", at(-1), at(1.1), at(0), expiry), move),
        "early window": (barrier("up_and_out", at(0.7), at(-0.2), expiry, window=[0, moment(0.3)]), move),
        "late window": (touch("one_touch", expiry, lower=at(-0.6), window=[moment(0.15), moment(0.4)]), 1),
        "asset touch": (touch("one_touch", expiry, upper=at(0.8), pays="asset"), board.spot),
        "quanto": (vanilla(at(0.2), expiry, quanto=QUANTO), move),
        "quanto american": (vanilla(at(0.2), expiry, "put", exercise="american", quanto=QUANTO), move),
        "quanto knock-out": (barrier("down_and_out", at(-1), at(0), expiry, quanto=QUANTO), move),
        "quanto knocked in": (barrier("down_and_in", at(0.2), at(0), expiry, quanto=QUANTO), move),
    }


@pytest.mark.slow
def test_greeks_on_the_surface(api):
    assert_agrees(api, sloping(), new_contracts(sloping()))


def test_a_variance_swaps_greeks_on_the_surface(api):
    """Its strip reaches past the quotes, where a spline built anew has wings of its own: hence the wider floor."""
    book = {
        name: (variance_swap(moment(0.5), 26, start=start), 0.15)
        for name, start in (("spot", None), ("later", moment(0.25)))
    }
    assert_agrees(api, sloping(), book, floor=0.01, names=("delta", "smile_delta", "vega", "theta", "rho"))


@pytest.mark.parametrize("model", [BLACK, HESTON], ids=lambda model: model["type"])
def test_greeks_under_a_model(api, model):
    board, expiry = sloping(flat_curves=True), moment(0.5)
    book = {"forward start": (forward_start(moment(0.2), expiry), 15), "variance": (variance_swap(expiry, 12), 0.08)}
    book |= {"quanto": (digital(100, expiry, quanto=QUANTO), 1)}
    if model is BLACK:
        book |= {"lookback": (on_fixings("lookback", "call", expiry, "continuous", 105), 15)}
        book |= {"asian": (on_fixings("asian", "put", expiry, 6, average="geometric"), 15)}
    names = ("delta", "gamma", "theta", "rho", "rho_foreign")
    assert_agrees(api, board, book, names=names, dynamics=["sticky_moneyness"], model=model)


@pytest.mark.slow
def test_a_variance_swap_under_sticky_local_vol_is_as_its_paths_have_it(api):
    snapshot, book = api.snapshot(sloping().request()), [variance_swap(0.5)]
    (exact,) = snapshot.prices(book, "greeks", greeks=True, smile_dynamic="sticky_local_vol")
    (result,) = snapshot.simulate(book, greeks=True, paths=4000)["results"]
    assert result["greeks"]["delta"] == approx(exact["delta"], abs=4 * result["greek_errors"]["delta"], rel=0.02)


def test_vegas_of_a_window_and_a_quanto_add_up(api):
    snapshot, book = api.snapshot(sloping().request()), [each for each, _ in new_contracts(sloping()).values()]
    book.append(variance_swap(moment(0.5), notional=100))
    vegas = [sum(each["vegas"]) for each in snapshot.ask("vegas", instruments=book, by="expiry")["results"]]
    assert vegas == approx([each["vega"] for each in snapshot.prices(book, "greeks", greeks=True)], rel=0.01, abs=1e-3)


@pytest.mark.parametrize(
    ("instrument", "field"),
    [
        (barrier("up_and_out", 120, 100, 1, window=[0.6, 0.4]), "window"),
        (barrier("up_and_out", 120, 100, 1, window=[0.5, 2]), "window"),
        (barrier("up_and_out", 120, 100, 1, window=[0.2, 0.4], start=0.1), "start"),
        (barrier("up_and_out", 120, 100, 1, monitoring=[0.9], window=[0.2, 0.4]), "monitoring"),
        (double("double_out", 120, 110, 100, 1), "lower"),
        (touch("one_touch", 1, 52, upper=120, pays="asset", pays_at="hit"), "pays"),
        (forward_start(2, 1), "start"),
        (variance_swap(1, start=1), "expiry"),
    ],
)
def test_a_row_that_makes_no_sense_names_its_field(api, instrument, field):
    assert api.snapshot(market(100, *RATES)).results([instrument])[0]["error"]["detail"].startswith(field)


@pytest.mark.parametrize(("fields", "field"), [({"kind": "double_in"}, "barrier"), ({"barrier": None}, "barrier")])
def test_a_kind_takes_its_own_levels(fx, fields, field):
    problem = fx.refused("prices", instruments=[barrier("up_and_out", 2, 1.5, 1) | fields])
    assert problem["errors"][0]["loc"][-1] == field


def image_formula(spot, strike, level, years, vol=0.3, rate=0.03, paid=0.01):
    """An up-and-out call that is monitored from now to expiry (Reiner and Rubinstein)."""
    total_vol, power = vol * years**0.5, 2 * (rate - paid) / vol**2 - 1

    def capped_call(start):
        forward = start * np.exp((rate - paid) * years)
        d2 = np.log(forward / np.array([strike, level])) / total_vol - total_vol / 2
        return (
            np.exp(-rate * years)
            * (forward * -np.diff(norm.cdf(d2 + total_vol)) + strike * np.diff(norm.cdf(d2))).item()
        )

    return capped_call(spot) - (level / spot) ** power * capped_call(level**2 / spot)


@pytest.mark.parametrize("wait", [1 / 8760, 1 / 365, 7 / 365])
@pytest.mark.parametrize("level", [103, 130])
def test_a_window_that_opens_soon_is_the_barrier_averaged_over_that_days_price(api, wait, level):
    mean, width = math.log(100) + (0.02 - 0.045) * wait, 0.3 * wait**0.5

    def weighted_value(z):
        return norm.pdf(z) * image_formula(math.exp(mean + width * z), 90, level, 3 - wait)

    expected = math.exp(-0.03 * wait) * quad(weighted_value, -9, min((math.log(level) - mean) / width, 9))[0]
    window = barrier("up_and_out", level, 90, 3, window=[wait, 3])
    assert api.snapshot(market(100, 0.03, 0.01, 0.3)).prices([window]) == approx([expected], abs=1e-4)


@pytest.mark.parametrize("days", [1, 5, 30])
def test_a_window_that_closes_soon_is_a_short_no_touch(api, days):
    snapshot = api.snapshot(market(100, 0.0, 0.01, 0.3))
    windows = [touch("no_touch", 3, upper=103, window=[0, days / 365]), touch("no_touch", days / 365, upper=103)]
    on_the_grid, by_formula = snapshot.prices(windows)
    assert on_the_grid == approx(by_formula, abs=2e-5)
