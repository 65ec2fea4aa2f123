from itertools import product

import numpy as np
import pytest

from tests.histories import as_json, history
from tests.support import BLACK, HESTON, ROOT, barrier, imported, market, shared, touch, vanilla

BOOK = [
    vanilla(1.55, 0.4),
    barrier("down_and_out", 1.35, 1.6, 0.4, "put"),
    vanilla(1.5, 0.3, "put", exercise="american"),
]
KNOCK_OUT = barrier("down_and_out", 80, 110, 0.5, "put")


def vegas(snapshot, book, by, **fields):
    return np.array([each["vegas"] for each in snapshot.ask("vegas", instruments=book, by=by, **fields)["results"]])


def smile(api, spot=100.0, level=0.0, skew=0.0, shift=0.0):
    k = np.linspace(-0.9, 0.6, 31)
    vols = (0.22 - 0.08 * np.tanh(2 * k)) * np.exp(level + skew * np.tanh(k)) + shift
    quotes = {
        "type": "strike_grid",
        "expiries": [0.25, 1],
        "strikes": (spot * np.exp(k)).tolist(),
        "vols": [vols.tolist()] * 2,
    }
    return api.snapshot(market(spot, quotes=quotes, surface={"method": "spline", "on_arbitrage": "report"}))


@pytest.mark.parametrize(("book", "model"), [(BOOK, None), (BOOK[:2], BLACK), (BOOK[:1], HESTON)])
def test_buckets_add_up(fx, book, model):
    parallel = vegas(fx, book, "parallel", model=model)[:, 0]
    for by in ("expiry", "quote"):
        assert vegas(fx, book, by, model=model).sum(axis=1) == pytest.approx(parallel, rel=1e-4)


def test_parallel_vega_is_that_of_posting_higher_quotes(api):
    book = [vanilla(105, 0.6), KNOCK_OUT]
    up, down = (np.array(smile(api, shift=shift).prices(book)) for shift in (2e-4, -2e-4))
    assert vegas(smile(api), book, "parallel")[:, 0] == pytest.approx((up - down) / 4e-4, rel=2e-3)


def test_a_model_is_refitted_to_the_bump(api):
    def fitted(shift):
        times, strikes = [0.25, 0.5, 1, 2], [80, 90, 100, 110, 120]
        options = [vanilla(strike, time) for time in times for strike in strikes]
        vols = np.reshape(api.snapshot(market()).prices(options, "vol", model=HESTON), (4, 5)) + shift
        snapshot = api.snapshot(
            market(quotes={"type": "strike_grid", "expiries": times, "strikes": strikes, "vols": vols.tolist()})
        )
        return snapshot, snapshot.prices(
            [vanilla(140, 1.5)], model=snapshot.calibrate("heston", search="local", initial=start)["model"]
        )[0]

    start = {name: value for name, value in HESTON.items() if name != "type"}
    found = vegas(fitted(0)[0], [vanilla(140, 1.5)], "parallel", model=HESTON)
    assert found[0, 0] == pytest.approx((fitted(1e-3)[1] - fitted(-1e-3)[1]) / 2e-3, rel=0.01)


def test_buckets_add_up_on_a_chain_as_a_job(api):
    chain = imported(api, {"chain.csv": (ROOT / "app/samples/equity-chain.csv").read_bytes()})
    spot = chain.ask("forwards", expiries=[0])["forwards"][0]
    book = [vanilla(spot, 0.2), barrier("up_and_out", 1.15 * spot, spot, 0.2)]
    found = api.job("vegas", snapshot=chain.id, instruments=book, by="quote")["results"]
    assert [each["total"] for each in found] == pytest.approx(vegas(chain, book, "parallel")[:, 0], rel=1e-3)


def test_a_quoted_option_has_all_its_vega_in_its_own_quote(fx):
    quotes = fx.ask("vegas", instruments=BOOK[:1], by="quote")
    option = [vanilla(quotes["strikes"][21], quotes["times"][21])]
    expected = np.eye(len(quotes["times"]))[21] * fx.prices(option, "greeks", greeks=True)[0]["vega"]
    assert vegas(fx, option, "quote")[0] == pytest.approx(expected, abs=1e-8)


def test_factor_vega_of_a_vanilla_is_vega_times_vol_times_the_factor(api):
    panel = api.ok("/v1/panels", as_json(history(12, 20)[0]))["id"]
    job = api.ok("/v1/factor-models", {"panel": panel, "bandwidths": [0.08, 0.2]}, wait=100)
    grid, flat = job["result"]["grid"], api.snapshot(market(vol=0.2))
    option = [vanilla(100 * grid["moneyness"][8], grid["maturity"][10])]
    expected = flat.prices(option, "greeks", greeks=True)[0]["vega"] * 0.2 * np.array(job["result"]["basis"])[1:, 8, 10]
    assert vegas(flat, option, "factor", factor_model=job["id"])[0] == pytest.approx(expected, rel=1e-6)
    answer = flat.ask("hedges", instruments=[KNOCK_OUT], strategy="level_skew", factor_model=job["id"])
    legs = [each["instrument"] | {"notional": each["quantity"]} for each in answer["legs"][:-1]]
    left = flat.ask("vegas", instruments=[KNOCK_OUT, *legs], by="factor", factor_model=job["id"])
    assert [left["vegas"][left["labels"].index(name)] for name in ("level", "skew")] == pytest.approx([0, 0], abs=1e-5)


def test_a_hedged_position_does_not_feel_a_moved_market(api):
    answer = smile(api).ask("hedges", instruments=[KNOCK_OUT], strategy="level_skew", smile_dynamic="sticky_moneyness")
    *options, asset = answer["legs"]
    book = [KNOCK_OUT, *(each["instrument"] | {"notional": each["quantity"]} for each in options)]
    for move in np.diag([0.1, 0.002, 0.01]):
        up, down = (np.array(smile(api, *([100, 0, 0] + side * move)).prices(book)) for side in (1, -1))
        assert abs(np.sum(up - down) + 2 * move[0] * asset["quantity"]) < 0.01 * abs(up[0] - down[0])
    assert sum(each["vega"] for each in smile(api).prices(book[2:], "greeks", greeks=True)) == pytest.approx(
        0, abs=1e-6
    )


def test_a_static_hedge_is_exact_without_carry(api):
    flat = api.snapshot(market(rate=0.03, asset_yield=0.03, vol=0.2))
    sides = ("down_and_out", 90), ("down_and_in", 90), ("up_and_out", 115), ("up_and_in", 115)
    contracts = [
        barrier(*side, strike, 1, right) for side, strike, right in product(sides, (80, 100, 120), ("call", "put"))
    ]
    for contract in [*contracts, touch("no_touch", 1, lower=90)]:
        answer = flat.ask("hedges", instruments=[contract], strategy="static")
        legs = [each["instrument"] | {"notional": each["quantity"]} for each in answer["legs"]]
        assert sum(flat.prices([contract, *legs])) == pytest.approx(0, abs=1e-10)
        assert answer["replication_error"] == pytest.approx(0, abs=1e-10)


def test_a_static_hedge_reports_its_error_under_carry(api):
    call = barrier("down_and_out", 90, 100, 1)
    answer = api.snapshot(market(rate=0.03, vol=0.2)).ask("hedges", instruments=[call], strategy="static")
    assert [(each["instrument"]["strike"], each["quantity"]) for each in answer["legs"]] == [(100, -1), (81, 100 / 90)]
    assert answer["replication_error"] == pytest.approx(8.320 - 7.740, abs=1e-3)
    assert answer["warnings"][0]["code"] == "inexact_hedge"


def test_hedging_the_skew_narrows_the_spread_when_the_skew_moves(api):
    columns, _ = history(40, 9, 2, shocks=(0.01, 0.1, 0.003), noise=0, even=True)
    contract = {"right": "put", "strike": 110, "barrier": 85, "expiry": "2W"}
    result = api.job("backtests", panel=api.ok("/v1/panels", as_json(columns))["id"], contract=contract)
    assert result["strategies"]["level_skew"]["std"] < result["strategies"]["delta_vega"]["std"]
    assert not result["in_sample"]
    spots = dict(zip(columns["date"], columns["spot"], strict=True))
    assert not any(result["knocked_out"])
    payoffs = [
        1.1 - spots[ended] / spots[opened] for opened, ended in zip(result["opened"], result["ended"], strict=True)
    ]
    assert result["strategies"]["unhedged"]["profits"] == pytest.approx(np.subtract(payoffs, result["premiums"]))


@pytest.mark.slow
def test_a_backtest_on_btc_says_when_its_factors_are_in_sample(api):
    panel = api.post("/v1/panels", content=shared("markets/btc_2026q1.csv.gz").read_bytes()).json()["id"]
    model = api.ok("/v1/factor-models", {"panel": panel, "bandwidths": [0.05, 0.1]}, wait=100)["id"]
    contract = {"right": "call", "strike": 80, "barrier": 140, "expiry": "1M"}
    result = api.job("backtests", panel=panel, factor_model=model, contract=contract, training_days=54)
    assert result["in_sample"]
    spreads = {name: each["std"] for name, each in result["strategies"].items()}
    assert spreads.pop("unhedged") > max(spreads.values())
