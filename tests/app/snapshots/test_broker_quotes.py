import csv
import json
import math

import pytest
from pytest import approx

from tests.support import market, reference, sample, shared, shared_snapshot, vanilla


def assert_recovered(snapshot, quotes):
    """Every broker quote, from the strikes, vols and prices routes alone."""
    for row, expiry in enumerate(quotes["expiries"]):
        atm = quotes["atm"][row]
        assert snapshot.ask("strikes", expiry=expiry, deltas=["atm"])["vols"] == approx([atm], abs=1e-11)
        for wing in quotes["wings"]:
            deltas, single = [-wing["delta"], wing["delta"]], atm + wing["strangles"][row]
            put, call = snapshot.ask("strikes", expiry=expiry, deltas=deltas)["vols"]
            assert call - put == approx(wing["risk_reversals"][row], abs=1e-11)
            if quotes["strangle_type"] == "smile":
                assert (call + put) / 2 == approx(single, abs=1e-11)
                continue
            low, high = snapshot.ask("strikes", expiry=expiry, deltas=deltas, vol=single)["strikes"]
            book = [vanilla(low, expiry, "put"), vanilla(high, expiry)]
            premium = sum(snapshot.prices(book, model={"type": "black", "sigma": single}))
            assert sum(snapshot.prices(book)) == approx(premium, abs=1e-11)


def broker(expiry, atm, risk_reversal, strangle, strangle_type="market", **convention):
    wings = [{"delta": 0.25, "risk_reversals": [risk_reversal], "strangles": [strangle]}]
    quotes = {"type": "fx_broker", "expiries": [expiry], "atm": [atm], "wings": wings}
    return quotes | {"strangle_type": strangle_type, "convention": convention}


@pytest.mark.parametrize("kind", ["spot", "forward", "spot_pa", "forward_pa"])
@pytest.mark.parametrize("strangle_type", ["market", "smile"])
def test_quotes_are_recovered_in_every_convention(api, kind, strangle_type):
    request = sample("fx-broker")
    request["quotes"]["convention"]["delta"], request["quotes"]["strangle_type"] = kind, strangle_type
    snapshot = api.snapshot(request)
    assert snapshot.answer["arbitrage"]["free"]
    assert_recovered(snapshot, request["quotes"])
    in_force = [snapshot.ask("strikes", expiry=each, deltas=[0.25])["convention"]["delta"] for each in ("1Y", "2Y")]
    assert in_force == [kind, kind.replace("spot", "forward")]


def test_the_two_readings_of_a_strangle_invert_each_other(api):
    first = api.snapshot(market(quotes=broker(1, 0.16, -0.07, 0.002, delta="spot_pa"))).answer["strangles"][0]
    assert first["smile_strangle"] > 0.005
    second = api.snapshot(market(quotes=broker(1, 0.16, -0.07, first["smile_strangle"], "smile", delta="spot_pa")))
    for name, value in second.answer["strangles"][0].items():
        assert value == approx(first[name], rel=1e-10)


@pytest.mark.parametrize("name", ["eurusd-broker", "eurjpy-broker"])
def test_clarks_markets(api, name):
    request = shared_snapshot(name)
    snapshot = api.snapshot(request)
    assert_recovered(snapshot, request["quotes"])
    if name == "eurusd-broker":
        (year,) = (each for each in snapshot.answer["strangles"] if (each["time"], each["delta"]) == (1, 0.25))
        assert year["market_strikes"] == approx([1.2050, 1.5449], abs=5e-5)


@pytest.mark.parametrize("strangle_type", ["market", "smile"])
def test_a_real_run_of_tenors_from_overnight_to_thirty_years(api, strangle_type):
    rows = list(csv.DictReader(shared("markets/fx-quotes/usdjpy_2023-03-16.csv").read_text().splitlines()))

    def column(name):
        return [float(row[name]) / 100 for row in rows]

    wings = [{"delta": d / 100, "risk_reversals": column(f"rr{d}"), "strangles": column(f"bf{d}")} for d in (25, 10)]
    quotes = broker(1, 0, 0, 0, strangle_type, delta="spot_pa", forward_delta_after="1Y")
    quotes |= {"expiries": [row["tenor"] for row in rows], "atm": column("atm"), "wings": wings}
    fields = {
        "underlying": "USDJPY",
        "as_of": "2023-03-16",
        "dates": {"calendar": "fx"},
        "surface": {"on_arbitrage": "report"},
    }
    assert_recovered(api.snapshot(market(133.0, 0.003, 0.035, quotes=quotes, **fields)), quotes)


@pytest.mark.parametrize(("pair", "digits"), [("EURUSD", 1e-4), ("USDJPY", 1e-2)])
def test_reiswich_and_wystup(api, pair, digits):
    case = json.loads(shared("markets/fx-quotes/reiswich_wystup_2009-01-20.json").read_text())[pair]
    published, kind = case["published"], "spot" if pair == "EURUSD" else "spot_pa"
    atm, risk_reversal, strangle = (case[name] / 100 for name in ("atm_pct", "rr25_pct", "ms25_pct"))

    def build(*terms):
        quotes = broker("31D", atm, risk_reversal, *terms, delta=kind)
        return api.snapshot(market(case["spot"], case["rate_domestic"], case["rate_foreign"], quotes=quotes))

    (found,) = build(strangle).answer["strangles"]
    assert found["market_strikes"] == approx([published["k_25p_ms"], published["k_25c_ms"]], abs=digits / 2)
    assert found["market_premium"] == approx(published["market_strangle_price"], rel=5e-6)
    theirs = build(published["smile_strangle_pct"] / 100, "smile")
    assert theirs.answer["strangles"][0]["smile_strikes"] == approx(
        [published["k_25p"], published["k_25c"]], abs=digits / 2
    )
    unadjusted = theirs.ask("strikes", expiry="31D", deltas=["atm"], vol=atm, convention={"delta": "spot"})
    assert unadjusted["strikes"] == approx([published["k_atm"]], abs=digits / 2)


def test_castagna_and_mercurio(api):
    case = json.loads(shared("markets/fx-quotes/castagna_mercurio_2005-07-01.json").read_text())
    put, atm, call = (case[f"vol_{name}_pct"] / 100 for name in ("25p", "atm", "25c"))
    rates = (-math.log(case[name]) * 365 / 94 for name in ("df_domestic", "df_foreign"))
    quotes = broker(case["expiry"], atm, call - put, (call + put) / 2 - atm, "smile", delta="spot")
    strikes = api.snapshot(market(case["spot"], *rates, as_of=case["valuation_date"], quotes=quotes)).quotes()[
        "strikes"
    ]
    assert strikes == approx(list(case["published"].values()), abs=1e-4)


def test_the_eurjpy_2018_strikes_round_trip(api):
    rows = reference("fx_delta")["eurjpy"]["rows"]
    curve = {
        "type": "forwards",
        "times": [row["days"] / 365 for row in rows],
        "forwards": [row["forward"] for row in rows],
    }
    snapshot = api.snapshot(market(134.77, asset_yield_curve=curve))
    convention = {"delta": "spot_pa", "forward_delta_after": "1Y"}
    for row in rows:
        vols = row.get("implied_vols", [None, None, row["atm_vol"], None, None])
        for delta, vol, strike in zip([-0.1, -0.25, "atm", 0.25, 0.1], vols, row["published_strikes"], strict=True):
            if vol:
                found = snapshot.ask(
                    "strikes", expiry=row["days"] / 365, deltas=[delta], vol=vol, convention=convention
                )
                assert (found["forward"], found["strikes"][0]) == approx((row["forward"], strike), rel=1e-12)


def test_an_unreachable_delta_is_named_with_its_expiry(api):
    problem = api.refused("/v1/snapshots", market(1, quotes=broker("10Y", 0.5, 0.0, 0.0, delta="forward_pa")))
    assert problem["code"] == "unreachable_delta"
    assert all(text in problem["detail"] for text in ("0.25", "10Y", "2036-01-05"))


def test_a_risk_reversal_that_leaves_no_vol_is_refused(api):
    problem = api.refused("/v1/snapshots", market(quotes=broker(1, 0.1, -0.5, 0.0, "smile", delta="spot")))
    assert problem["errors"][0]["loc"] == ["quotes", "wings", 0, "strangles", 0]
