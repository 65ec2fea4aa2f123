"""Identities that need no reference value, on seeded markets that cross the features."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from tests.books import Book, on
from tests.crossed import QUOTED_DAYS, STRIKES, Features, day, quanto_contracts, weekdays
from tests.support import BLACK, HESTON, barrier, digital, european, touch, vanilla

SEEDS = [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 40))]
seeded = pytest.mark.parametrize("seed", SEEDS)


@seeded
def test_a_quanto_at_the_same_rate_with_no_correlation_is_the_plain_contract(api, seed):
    snapshot = api.snapshot(Features.drawn(seed).request(rate=0.04))
    plain = quanto_contracts(day(QUOTED_DAYS[seed % 2 + 2] - seed % 3 * 7))
    quantos = [each | {"quanto": {"rate": 0.04, "vol": 0.15, "correlation": 0}} for each in plain]
    for request in ({}, {"model": BLACK}, {"model": {"type": "local_vol"}}):
        assert snapshot.prices(quantos, **request) == approx(snapshot.prices(plain, **request), rel=1e-9, abs=1e-9)
    europeans = [0, 4, 5]
    found, expected = (snapshot.prices([each[row] for row in europeans], model=HESTON) for each in (quantos, plain))
    assert found == approx(expected, rel=1e-9)
    for quanto, same in zip(*(snapshot.results(each[:7], greeks=True) for each in (quantos, plain)), strict=True):
        for name, size in {"delta": 1, "vega": 20, "theta": 20}.items():
            assert quanto["greeks"][name] == approx(same["greeks"][name], rel=2e-3, abs=2e-3 * size), name


@seeded
def test_a_quantos_forward_loses_its_covariance_with_the_exchange_rate(api, seed):
    snapshot, expiry = api.snapshot(Features.drawn(seed).request()), day(186)
    quanto = {"rate": 0.01, "vol": 0.2, "correlation": -0.6}
    (plain,), (paid_abroad,) = (snapshot.results([vanilla("atm", expiry) | each]) for each in ({}, {"quanto": quanto}))
    lost = math.log(plain["forward"] / paid_abroad["forward"])
    assert lost == approx(-0.6 * 0.2 * plain["vol"] * plain["time"], rel=0.02)


@seeded
def test_early_exercise_is_worth_at_least_each_european_that_it_contains(api, seed):
    features = Features.drawn(seed)
    features = replace(features, carry="future") if features.carry == "strip" else features
    snapshot, dates = api.snapshot(features.request()), [day(each) for each in (2, 8, 11, 32, 60, 93, 95, 186)]
    for right, strike in (("put", 95), ("put", 112), ("call", 90), ("call", 104)):
        europeans = snapshot.prices([vanilla(strike, each, right) for each in dates])
        american, bermudan = snapshot.prices(
            [
                vanilla(strike, dates[-1], right, exercise="american"),
                vanilla(strike, dates[-1], right, exercise="bermudan", exercise_dates=dates[1:-1:2]),
            ]
        )
        grid_error = 2e-5 * strike
        assert american >= max(*europeans, bermudan) - grid_error
        assert bermudan >= max(europeans[1::2]) - grid_error


@seeded
def test_a_count_a_frequency_and_the_same_dates_listed_agree(api, seed):
    features, past = Features.drawn(seed), weekdays(-28, -1)
    closes = (100 * np.exp(0.015 * np.random.default_rng(seed).normal(size=len(past)))).tolist()
    snapshot = api.snapshot(features.request(history={"dates": past, "closes": closes}))
    start, expiry, every_day = day(-28), day(32), weekdays(-28, 32)
    mondays = [*every_day[::5], expiry]
    for level in (90, min(closes) + 1e-6):
        knock_out = barrier("down_and_out", level, 100, expiry, rebate=1.0)
        for forms, listed in ((("daily", 252, 260), every_day), (("weekly", 365 / 7), mondays)):
            expected = snapshot.results([knock_out | {"monitoring": listed}])
            for form in forms:
                assert snapshot.results([knock_out | {"monitoring": form, "start": start}]) == expected
    for terms in ({"type": "asian", "right": "call", "strike": 99}, {"type": "variance_swap", "strike": 0.2}):
        terms |= {"expiry": expiry} | ({"start": start} if terms["type"] == "variance_swap" else {})
        forms = [terms | {"fixings": form, "start": start} for form in ("daily", len(every_day) - 1, 42)]
        results = snapshot.simulate([terms | {"fixings": every_day[1:]}, *forms], paths=2000)["results"]
        assert [each["price"] for each in results] == approx([results[0]["price"]] * 4, rel=1e-12)
        assert [each["fixed"] for each in results] == [results[0]["fixed"]] * 4
    tarf = {"type": "tarf", "side": "buy", "strike": 98, "target": 20, "expiry": expiry}
    to_come = weekdays(1, 32)
    results = snapshot.simulate([tarf | {"fixings": each} for each in (to_come, "daily", len(to_come))], paths=2000)
    assert len({each["price"] for each in results["results"]}) == 1


@seeded
def test_what_has_expired_has_no_greek_no_ladder_pnl_and_no_explain_term(api, seed):
    features, name, past = Features.drawn(seed), f"EXPIRED{seed}", weekdays(-21, -1)
    expiry = f"{day(0)}T09:00:00Z" if features.is_timestamped and not features.lag else day(-7)
    dates = [*past, day(0)] if features.is_timestamped else past
    history = {"dates": dates, "closes": [104 + row % 3 for row in range(len(dates))]}
    first = api.snapshot(features.request(name, history=history | {"highs": [107] * len(dates)}))
    since, fixings = {"start": past[0]}, [*past[2:8], expiry]
    instruments = [
        *(vanilla(100, expiry, exercise=exercise) for exercise in ("european", "american")),
        vanilla(110, expiry, "put", quanto={"rate": 0.01, "vol": 0.1, "correlation": 0.3}),
        digital(100, expiry, pays="asset"),
        european("(S - 100)^2", expiry),
        {"type": "forward", "strike": 100, "expiry": expiry},
        *(barrier("down_and_out", 95, 100, expiry, monitoring=each, **since) for each in ("continuous", "daily")),
        touch("no_touch", expiry, lower=95, upper=109, **since),
        {"type": "asian", "right": "call", "strike": 100, "fixings": fixings, "expiry": expiry},
        {"type": "lookback", "right": "call", "fixings": "continuous", "expiry": expiry, **since},
        {"type": "variance_swap", "strike": 0.1, "fixings": "daily", "expiry": expiry, **since},
        {"type": "cliquet", "periods": "weekly", "local_floor": 0, "expiry": expiry, **since},
        {"type": "tarf", "side": "buy", "strike": 100, "target": 99, "fixings": fixings},
    ]
    book = Book(api, on(name, instruments))
    for position in book.risk()["positions"]:
        assert position["state"] == "expired"
        assert [position["greeks"][each] for each in ("delta", "gamma", "vega")] == [0, 0, 0]
    assert sum(each["price"] + each["paid"] != 0 for each in book.risk()["positions"]) >= 12
    ladder = book.job("scenarios", spot_shifts=[-0.15, 0.15], vol_shifts=[0.05], days=[0, 1, 4])
    assert not ladder["lacking"]
    assert np.array(list(ladder["profits"].values())) == approx(0, abs=1e-12)
    later = f"{day(2)}T12:00:00Z" if features.is_timestamped else day(2)
    second = api.snapshot(features.request(name, history=history | {"highs": [107] * len(dates)}, as_of=later, spot=90))
    for position in book.explain([first], [second])["positions"]:
        terms = [position["profit"], position["unexplained"], *position["by_greeks"].values()]
        assert [*terms, *(position["steps"][each] for each in ("spot", "vol", "rates"))] == approx([0] * 13, abs=1e-12)


@seeded
def test_a_quoted_option_comes_back_inside_its_spread(api, seed):
    """The quotes are Black's prices on a smooth smile, rounded to a cent, so some have the bid equal to the ask."""
    features = replace(Features.drawn(seed), method="arbitrage_free")
    request, rows = features.request(), []
    curves = api.snapshot(request).ask("forwards", expiries=list(map(day, QUOTED_DAYS)))
    for days, time, forward, discount in zip(
        QUOTED_DAYS, curves["times"], curves["forwards"], curves["discount_factors"], strict=True
    ):
        for strike in STRIKES:
            total_vol = features.vol(strike, days) * time**0.5
            d1 = math.log(forward / strike) / total_vol + total_vol / 2
            for right, sign in (("call", 1), ("put", -1)):
                price = discount * sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - total_vol)))
                bid, ask = round(0.99 * price, 2), round(1.01 * price, 2)
                rows += [(day(days), strike, right, bid, ask)] if bid > 0 else []
    columns = dict(zip(("expiries", "strikes", "rights", "bids", "asks"), zip(*rows, strict=True), strict=True))
    snapshot = api.snapshot(request | {"quotes": {"type": "chain"} | columns})
    prices = np.array(snapshot.prices([vanilla(strike, expiry, right) for expiry, strike, right, _, _ in rows]))
    half_cent = 0.00501
    assert (prices > np.subtract(columns["bids"], half_cent)).all()
    assert (prices < np.add(columns["asks"], half_cent)).all()


@seeded
def test_theta_the_ladder_and_a_tick_agree_on_the_passing_of_time(api, seed):
    features, name = replace(Features.drawn(seed), is_timestamped=True), f"PASSING{seed}"
    base, expiry = api.snapshot(features.request(name)), day(95)
    instruments = [
        vanilla(104, expiry),
        digital(97, day(60), "put"),
        vanilla(103, expiry, "put", exercise="american"),
        barrier("up_and_out", 118, 98, expiry, start=day(0)),
        touch("one_touch", expiry, lower=91, start=day(0)),
    ]
    now, sizes = base.results(instruments, greeks=True), [5, 1, 5, 5, 1]
    soon = api.ok(f"{base.path}/ticks", {"as_of": f"{day(0)}T13:00:00Z"})
    for before, after, size in zip(now, type(base)(api, soon).prices(instruments), sizes, strict=True):
        assert (after - before["price"]) * 365 * 12 == approx(before["greeks"]["theta"], rel=0.02, abs=0.03 * size)
    if features.carry != "strip":  # whose spot rolls along its futures in a ladder
        history = {"dates": weekdays(0, 8), "closes": [100] * 7}
        later = type(base)(api, api.ok(f"{base.path}/ticks", {"as_of": f"{day(9)}T11:00:00Z", "history": history}))
        ladder = Book(api, on(name, instruments)).job("scenarios", snapshots={name: base.id}, days=[9])
        expected = sum(later.prices(instruments)) - sum(each["price"] for each in now)
        assert ladder["profits"][name] == [[[approx(expected, abs=1e-9)]]]
