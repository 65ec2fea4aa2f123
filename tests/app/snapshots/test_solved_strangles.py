"""Broker quotes on every surface method, and quotes that show no smile."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from tests.mixtures import mixture_quotes, steep_quotes
from tests.support import european, market, sample, shared_snapshot, vanilla
from tests.surfaces import assert_no_arbitrage, assert_sound_everywhere

METHODS = ["spline", "svi", "arbitrage_free"]
MET = 1e-5


def warnings(answer):
    return {each["code"]: each["detail"] for each in answer["warnings"]}


def by(method, request, **surface):
    return request | {"surface": {"method": method, **surface}}


def broker(expiries, atm, *wings, strangle_type="market", delta="spot_pa"):
    wings = [dict(zip(("delta", "risk_reversals", "strangles"), wing, strict=True)) for wing in wings]
    quotes = {"type": "fx_broker", "expiries": expiries, "atm": atm, "wings": wings}
    return quotes | {"strangle_type": strangle_type, "convention": {"delta": delta}}


USDTRY = market(35, 0.4, 0.045, quotes=broker([184 / 365], [0.19], (0.25, [0.08], [0.009]), (0.1, [0.15], [0.033])))


def single_vol(snapshot, expiry, delta, struck_at):
    """The one vol at which the strangle struck at `struck_at` has the premium that the surface gives it."""
    low, high = snapshot.ask("strikes", expiry=expiry, deltas=[-delta, delta], vol=struck_at)["strikes"]
    book = [vanilla(low, expiry, "put"), vanilla(high, expiry)]
    premium = sum(snapshot.prices(book))

    def excess(vol):
        return sum(snapshot.prices(book, model={"type": "black", "sigma": vol})) - premium

    return brentq(excess, 0.7 * struck_at, 1.3 * struck_at, xtol=1e-9)


def assert_met(snapshot, quotes):
    for row, expiry in enumerate(quotes["expiries"]):
        atm = quotes["atm"][row]
        assert snapshot.ask("strikes", expiry=expiry, deltas=["atm"])["vols"] == approx([atm], abs=MET)
        for wing in quotes["wings"]:
            put, call = snapshot.ask("strikes", expiry=expiry, deltas=[-wing["delta"], wing["delta"]])["vols"]
            assert call - put == approx(wing["risk_reversals"][row], abs=MET)
            quoted = atm + wing["strangles"][row]
            in_premium = quotes["strangle_type"] == "market"
            given = single_vol(snapshot, expiry, wing["delta"], quoted) if in_premium else (put + call) / 2
            assert given == approx(quoted, abs=MET)
    assert "quotes_missed" not in warnings(snapshot.answer)


@pytest.mark.parametrize("method", ["svi", "arbitrage_free"])
@pytest.mark.parametrize(("strangle_type", "wings"), [("market", 2), ("market", 1), ("smile", 2)])
def test_each_method_meets_the_quotes(api, method, strangle_type, wings):
    request = sample("fx-broker")
    request["quotes"] |= {"strangle_type": strangle_type, "wings": request["quotes"]["wings"][:wings]}
    assert_met(api.snapshot(by(method, request)), request["quotes"])


@pytest.mark.parametrize("method", ["svi", "arbitrage_free"])
@pytest.mark.parametrize("name", ["eurusd-broker", "eurjpy-broker"])
def test_each_method_meets_clarks_markets(api, name, method):
    request = shared_snapshot(name)
    assert_met(api.snapshot(by(method, request)), request["quotes"])


def test_svi_says_that_seven_quotes_are_too_many_and_reports_what_it_gives(api):
    quotes = mixture_quotes([1, 0.5, 0.1], [0, 0.1, 0.4], [0.1, 0.2, 0.45], [0.5], deltas=(0.25, 0.1, 0.05))
    snapshot = api.snapshot(market(rate=0.1, quotes=quotes, surface={"method": "svi"}))
    assert "five parameters" in warnings(snapshot.answer)["quotes_missed"]
    for report in snapshot.answer["strangles"]:
        reported, delta = quotes["atm"][0] + report["market_strangle"], report["delta"]
        assert single_vol(snapshot, 0.5, delta, reported) == approx(reported, abs=1e-8)
        assert snapshot.ask("strikes", expiry=0.5, deltas=[-delta, delta])["vols"] == approx(report["smile_vols"])
    assert_met(api.snapshot(market(rate=0.1, quotes=quotes, surface={"method": "arbitrage_free"})), quotes)


def test_a_smile_too_steep_for_a_spline_is_not_called_arbitrage(api):
    problem = api.refused("/v1/snapshots", USDTRY)
    assert problem["code"] == "unsupported"
    assert all(words in problem["detail"] for words in ("0.50411", "not a fault in the quotes", "arbitrage_free"))
    snapshot = api.snapshot(by("arbitrage_free", USDTRY))
    assert_met(snapshot, USDTRY["quotes"])
    assert_no_arbitrage(snapshot)
    assert_sound_everywhere(snapshot)


@pytest.mark.parametrize("seed", range(8))
def test_mixtures_of_lognormals_are_never_refused_as_arbitrage(api, seed):
    request = market(rate=0.3, asset_yield=0.04, quotes=steep_quotes(seed, (0.25, 1, 2)))
    fitted = api.snapshot(by("arbitrage_free", request))
    assert fitted.answer["arbitrage"]["free"]
    assert_met(fitted, request["quotes"])
    assert api.post("/v1/snapshots", json=request).json().get("code") in (None, "unsupported")


def test_arbitrage_of_the_splines_own_making_is_a_warning(api):
    quotes = mixture_quotes([1, 0.51, 0.3], [0, -0.05, 0.5], [0.05, 0.12, 0.15], (1, 1.05, 2))
    assert "arbitrage_free" in warnings(api.snapshot(market(quotes=quotes)).answer)["spline_arbitrage"]


def test_a_spline_that_falls_to_zero_does_not_blame_the_quotes(api):
    quotes = mixture_quotes([1, 0.59, 0.25], [0, -0.07, 0.76], [0.06, 0.17, 0.69], (0.25, 0.3, 1))
    assert "not a fault in the quotes" in api.refused("/v1/snapshots", market(quotes=quotes))["detail"]


@pytest.mark.parametrize("method", METHODS)
def test_strangles_that_no_distribution_prices_are_refused(api, method):
    """The 10-delta strangle costs more than the 25-delta one, whose strikes lie inside its own."""
    quotes = broker([1], [0.1], (0.25, [0.09], [-0.07]), (0.1, [0.17], [0.1]), delta="forward")
    problem = api.refused("/v1/snapshots", by(method, market(quotes=quotes)))
    assert (problem["code"], problem["errors"][0]["loc"]) == ("arbitrage", ["quotes", "wings"])


def test_one_bad_expiry_is_named_and_spoils_no_other(api):
    quotes = broker(["3M", "6M", "1Y"], [0.2, 0.12, 0.2], (0.25, [-0.02] * 3, [0.004] * 3))
    assert api.refused("/v1/snapshots", market(quotes=quotes))["code"] == "arbitrage"
    snapshot = api.snapshot(by("arbitrage_free", market(quotes=quotes)))
    assert "1 expiries" in warnings(snapshot.answer)["quotes_missed"]
    assert "expiry 6M" in warnings(snapshot.answer)["quotes_missed"]
    assert_no_arbitrage(snapshot)


TIMES, VOLS, ZEROS = [0.1, 0.25, 1], [0.1, 0.2, 0.16], [0, 0, 0]
LEVEL = {
    "one strike": {"type": "strike_grid", "expiries": TIMES, "strikes": [100], "vols": [[vol] for vol in VOLS]},
    "rows": {"type": "strike_grid", "expiries": TIMES, "strikes": [90, 100, 110], "vols": [[vol] * 3 for vol in VOLS]},
    "deltas": {
        "type": "delta_grid",
        "expiries": TIMES,
        "deltas": [-0.25, "atm", 0.25],
        "vols": [[vol] * 3 for vol in VOLS],
        "convention": {"delta": "spot"},
    },
    "no wings": broker(TIMES, VOLS),
    "zero wings": broker(TIMES, VOLS, (0.25, ZEROS, ZEROS), (0.1, ZEROS, ZEROS)),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", LEVEL)
def test_quotes_with_no_smile_give_none(api, name, method):
    snapshot = api.snapshot(by(method, market(rate=0.05, quotes=LEVEL[name])))
    assert (snapshot.answer["method"], snapshot.answer["arbitrage"]["free"]) == (method, True)
    for time in (0.05, 0.1, 0.2, 0.25, 0.6, 1):
        variance = np.interp(time, [0, *TIMES], [0, *(np.square(VOLS) * TIMES)]) / time
        vols = snapshot.ask("vols", expiry=time, strikes=[1, 50, 90, 100, 130, 1000])["vols"]
        assert vols == approx([math.sqrt(variance)] * 6, abs=1e-12)
        log_contract = european(f"-2/{time}*(log(S/100) - 0.05*{time})", time)
        assert snapshot.prices([log_contract], "forward_price") == approx([variance], rel=1e-9)


def test_a_falling_variance_is_levelled_without_a_smile(api):
    snapshot = api.snapshot(market(quotes=LEVEL["one strike"] | {"vols": [[0.1], [0.4], [0.16]]}))
    assert "poor_fit" in warnings(snapshot.answer)
    assert np.ptp(snapshot.ask("vols", expiry=0.5, strikes=[50, 100, 200])["vols"]) == 0
    assert_no_arbitrage(snapshot)
