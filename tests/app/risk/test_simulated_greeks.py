"""Greeks by simulation: against posting the moved snapshot, the mesh and closed forms."""

import numpy as np
import pytest
from pytest import approx

from tests.boards import sloping, with_dividends
from tests.moving import greek_scales, moment, reposted_greeks
from tests.scripts import accumulator, at_expiry, autocallable, script, tarf
from tests.support import HESTON, barrier, digital, european, market, reference, touch, vanilla

pytestmark = pytest.mark.slow

NAMES = ("delta", "gamma", "vega", "theta", "rho", "rho_foreign")


def assert_covered(results, expected, floors=None):
    """Within four of its stated errors."""
    for row, result in enumerate(results):
        for name in expected[row].keys() & NAMES:
            allowed = 4 * result["greek_errors"][name] + (floors[name][row] if floors else 1e-12)
            assert result["greeks"][name] == approx(expected[row][name], abs=allowed), (row, name)


@pytest.mark.parametrize("model", [None, HESTON], ids=["local_vol", "heston"])
def test_path_contracts_agree_with_posting_again(api, model):
    board, expiry = sloping(), moment(0.5)
    dates = [moment(time) for time in (0.125, 0.25, 0.375, 0.5)]
    book = [
        vanilla(100, expiry, type="asian", fixings=dates),
        vanilla(100, expiry, "put", type="asian", fixings=6),
        {"type": "lookback", "right": "put", "expiry": expiry, "fixings": dates},
        {"type": "cliquet", "expiry": expiry, "periods": dates, "local_cap": 0.1, "global_floor": 0, "notional": 100},
    ]
    request = {"model": model, "sobol": True, "paths": 65_536, "steps_per_year": 100}

    def prices(snapshot):
        return [each["price"] for each in snapshot.simulate(book, **request)["results"]]

    expected = reposted_greeks(api, board, 0.5, prices, share=0.15, vannas=False)
    floors = {name: 0.015 * scale for name, scale in greek_scales(board, 0.5, [19] * 4).items()}
    floors["gamma"] *= 4  # the moved snapshots have their noise too
    for dynamic in ("sticky_moneyness",) if model else expected:
        results = api.snapshot(board.request()).simulate(book, greeks=True, smile_dynamic=dynamic, **request)["results"]
        names = [name for name in NAMES if not (model and name == "vega")]  # a model does not read the moved vols
        assert {each["smile_dynamic"] for each in results} == {dynamic}
        assert_covered(results, [{name: expected[dynamic][name][row] for name in names} for row in range(4)], floors)


@pytest.mark.parametrize(
    ("board", "model"), [(with_dividends(), None), (sloping(), HESTON)], ids=["local_vol", "heston"]
)
def test_scripts_agree_with_posting_again(api, board, model):
    dates = [moment(time) for time in (0.125, 0.25, 0.375, 0.5)]
    in_range = {"dates": dates, "paid": [moment(0.6)] * 4, "do": [{"pay": 5, "if": "90 < S < 115"}]}
    book = [
        autocallable(dates, call_level=1.04, coupon_level=0.9, knock_in_level=0.85, notional=100),
        tarf(dates, strike=97, target=20, last_payment="none", notional=0.3),
        tarf(4, expiry=moment(0.5), side="sell", strike=103, target=15, last_payment="capped", notional=0.3),
        accumulator(dates, strike=94, barrier=112, notional=0.3),
        script(in_range),
    ]
    request = {"model": model, "sobol": True, "paths": 65_536, "steps_per_year": 100}

    def prices(snapshot):
        return [each["price"] for each in snapshot.simulate(book, **request)["results"]]

    expected = reposted_greeks(api, board, 0.5, prices, share=0.15, vannas=False)
    floors = {name: 0.015 * scale for name, scale in greek_scales(board, 0.5, [19] * 5).items()}
    floors["gamma"] *= 10  # the moved snapshots' prices are sharp, and so noisy
    dynamic = "sticky_moneyness" if model else "sticky_strike"
    results = api.snapshot(board.request()).simulate(book, greeks=True, smile_dynamic=dynamic, **request)["results"]
    names = [name for name in NAMES if not (model and name == "vega")]
    # A later snapshot has other steps, and so other paths, for a move in time of only 0.4 of a week.
    floors["theta"] += 3 * np.array([each["standard_error"] for each in results]) / (2**0.5 * 0.4 * board.times[0])
    assert_covered(results, [{name: expected[dynamic][name][row] for name in names} for row in range(5)], floors)


def test_smoothing_leaves_the_greeks_of_awkward_payoffs_right(api):
    snapshot = api.snapshot(market(100, 0.05, 0.02, 0.2))
    payoffs = [
        "S > 110",
        "119 < S <= 120",
        "S < 84 or S > 85",
        "(S > 95) + (S > 105) + (S > 115) >= 2",
        "if(S > 100, sqrt(S - 100), 0)",
        "min(S / 100, 1) >= 1",
        "max(S - 100, 0) > 0",
        "if(S > 110 and not S > 111, S, 0)",
        "if(S > 110, if(S < 111, S, 0), 0)",  # its ramps overlap unseen, which the errors must own up to
    ]
    scripts = [at_expiry(payoff, 1) for payoff in payoffs]
    results = snapshot.simulate(scripts, greeks=True, sobol=True, paths=260_000)["results"]
    exact = snapshot.prices([european(payoff, 1) for payoff in payoffs], "greeks", greeks=True)
    assert_covered(results, exact)
    for result, expected in zip(results[:-1], exact, strict=False):
        assert result["greeks"]["delta"] == approx(expected["delta"], rel=0.03)
    assert results[0]["greek_errors"]["gamma"] < 0.1 * abs(exact[0]["gamma"])


def test_an_autocallable_has_its_reference_greeks_and_its_sharp_price(api):
    (case,) = (each for each in reference("equity")["cases"] if each["id"] == "autocallable-01")
    dates, snapshot = case["inputs"]["dates"], api.snapshot(market(100, 0.03, 0.01, 0.25))
    book = [autocallable(dates, call_dates=dates[1:-1], notional=100)]
    (plain,), (result,) = (snapshot.simulate(book, greeks=greeks)["results"] for greeks in (False, True))
    assert result["price"] == approx(plain["price"], rel=1e-12)
    assert_covered([result], [case])
    assert result["greek_errors"]["gamma"] < 0.15 * abs(case["gamma"])


def test_a_bump_moves_todays_amounts_but_undoes_none_of_its_comparisons(api):
    today = {"dates": [0], "do": [{"set": "first", "to": "S"}, {"pay": "S * S", "if": "S >= 100"}, {"stop": "S > 100"}]}
    book = [script(today, {"dates": [1], "do": [{"pay": "3 * first"}]}, state={"first": 0})]
    (result,) = api.snapshot(market(100, vol=0.2)).simulate(book, greeks=True, paths=100)["results"]
    assert [result["price"], result["greeks"]["delta"], result["greeks"]["gamma"]] == approx([10_300, 203, 2])


@pytest.mark.parametrize("dynamic", ["sticky_strike", "sticky_moneyness", "sticky_local_vol"])
def test_paths_and_the_mesh_agree_under_each_dynamic(api, dynamic):
    snapshot, expiry = api.snapshot(sloping().request()), moment(0.25)
    book = [
        vanilla(104, expiry),
        barrier("down_and_out", 99.5, 100, expiry),
        barrier("up_and_out", 125, 95, expiry, monitoring=18),
    ]
    request = {"greeks": True, "smile_dynamic": dynamic}
    results = snapshot.simulate(book, paths=30_000, steps_per_year=800, **request)["results"]
    assert_covered(results, snapshot.prices(book, "greeks", **request))


def test_errors_cover_the_bias_of_the_bump_under_sobol(api):
    snapshot = api.snapshot(market(100, 0.05, 0.02, 0.2))
    book = [vanilla(100, 1), vanilla(135, 1), vanilla(70, 1, "put"), digital(110, 1)]
    results = snapshot.simulate(book, greeks=True, sobol=True, paths=1_000_000)["results"]
    assert_covered(results, snapshot.prices(book, "greeks", greeks=True))
    assert results[0]["greek_errors"]["delta"] < 1e-3


@pytest.mark.parametrize("model", [None, HESTON])
def test_a_bump_never_undoes_a_hit(api, model):
    snapshot = api.snapshot(sloping().request())
    book = [barrier(kind, 100, 95, 0.25) for kind in ("up_and_out", "up_and_in")]
    book += [vanilla(95, 0.25), touch("one_touch", 0.25, 50, lower=100.01, pays_at="hit")]
    dead, knocked_in, plain, touched = snapshot.simulate(book, greeks=True, model=model, paths=2_000)["results"]
    assert dead["greeks"] == dict.fromkeys(NAMES, 0)
    assert touched["greeks"] == dict.fromkeys(NAMES, 0)
    assert knocked_in["greeks"] == approx(plain["greeks"], rel=1e-9)


def test_a_short_touch_under_a_steep_skew_has_no_bias_to_see(api):
    snapshot = api.snapshot(sloping().request())
    book = [touch("one_touch", 7 / 365, lower=93), touch("one_touch", 2 / 365, upper=103)]
    results = snapshot.simulate(book, paths=300_000)["results"]
    misses = np.array([each["price"] for each in results]) - snapshot.prices(book)
    assert np.all(np.abs(misses) < 3 * np.array([each["standard_error"] for each in results]))
