import math

import pytest

from tests.support import BLACK, HESTON, barrier, digital, market, reference, vanilla

EXOTICS = reference("figures")["heston_exotics"]
WILD = {"type": "heston", "vol_of_vol": EXOTICS["inputs"]["sigma"]} | {
    name: EXOTICS["inputs"][name] for name in ("v0", "kappa", "theta", "rho")
}


def assert_agree(results, expected, slack=0.0):
    for result, value in zip(results, expected, strict=True):
        assert abs(result["price"] - value) <= 4 * result["standard_error"] + slack, (result, value)


@pytest.mark.parametrize("model", [BLACK, HESTON, WILD, HESTON | {"rho": 0.6, "vol_of_vol": 0}])
def test_simulated_europeans_match_their_exact_prices(api, model):
    snapshot = api.snapshot(market(rate=0.03, asset_yield=0.01))
    book = [
        vanilla(0, 1),
        vanilla(110, 1),
        vanilla(90, 0.3, "put", notional=-2),
        digital(100, 0.5),
        vanilla(90, 0),
    ]
    assert_agree(
        snapshot.simulate(book, model=model, paths=200_000)["results"],
        snapshot.prices(book, model=model),
        1e-11,
    )


@pytest.mark.parametrize(
    ("monitoring", "suffix", "slack"), [(250, "250_dates", 0.005), ("continuous", "continuous", 0.01)]
)
def test_heston_barriers_match_the_reference(api, monitoring, suffix, slack):
    book = [
        barrier("up_and_out", 120, 90, 1, "call", monitoring),
        barrier("down_and_out", 80, 110, 1, "put", monitoring),
    ]
    results = api.snapshot(market(rate=0.035)).simulate(book, model=WILD, paths=600_000)["results"]
    assert_agree(
        results,
        [EXOTICS["value"][f"{name}_{suffix}"]["value"] for name in ("up_and_out_call", "down_and_out_put")],
        slack,
    )


def test_a_breached_barrier_is_a_state(api):
    book = [barrier("down_and_out", 0.5, 0.2, 1), barrier("down_and_in", 0.5, 0.2, 1), vanilla(0.2, 1)]
    out, knocked_in, _ = api.snapshot(market(0.2)).simulate(book, model=BLACK)["results"]
    assert (out["price"], out["state"], knocked_in["state"]) == (0, "knocked_out", "knocked_in")
    assert_agree([knocked_in], [0.2 * math.erf(0.1 / 2**0.5)], 1e-12)


def test_a_seed_repeats_and_no_seed_is_fresh(api):
    snapshot, book = api.snapshot(market()), [vanilla(100, 1)]
    first, second = (snapshot.simulate(book, seed=None, model=HESTON, paths=5000) for _ in range(2))
    assert first["results"] != second["results"]
    assert snapshot.simulate(book, seed=first["seed"], model=HESTON, paths=5000) == first
