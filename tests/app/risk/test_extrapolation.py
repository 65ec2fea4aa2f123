"""Warnings where a number rests on little: beyond the quotes, or on an implausible wing."""

import re
from itertools import product

import numpy as np
import pytest

from tests.app.snapshots.test_real_chains import FILES, load
from tests.support import BLACK, HESTON, barrier, digital, european, market, sample, shared_snapshot, touch, vanilla

LOG_CONTRACT = european("-2*log(S/102)", 1)
SKEWED = market(
    quotes={
        "type": "fx_broker",
        "expiries": [0.25, 0.5, 1],
        "atm": [0.15, 0.15, 0.15],
        "wings": [
            {"delta": 0.25, "risk_reversals": [-0.01, -0.02, -0.085], "strangles": [0.002, 0.002, 0.002]},
            {"delta": 0.1, "risk_reversals": [-0.018, -0.037, -0.17], "strangles": [0.007, 0.008, 0.05]},
        ],
        "strangle_type": "market",
        "convention": {"delta": "spot_pa"},
    }
)


def details(answer, code):
    return [each["detail"] for each in answer["warnings"] if each["code"] == code]


def rows(answer, code="beyond_quotes"):
    named = [re.search(r"instrument\(s\) ([\d, ]+)", detail)[1] for detail in details(answer, code)]
    return sorted({int(row) for each in named for row in each.split(",")})


def grid(api, strikes):
    vols = [[level - 0.1 * np.tanh(np.log(strike / 100)) for strike in strikes] for level in (0.22, 0.2)]
    quotes = {"type": "strike_grid", "expiries": [0.25, 1], "strikes": strikes, "vols": vols}
    return api.snapshot(market(rate=0.02, quotes=quotes, surface={"extrapolate": True}))


@pytest.fixture(scope="module")
def wide(api):
    return grid(api, list(range(70, 141, 10)))


INSIDE = [
    vanilla(100, 0.5),
    vanilla(70, 1, "put"),
    vanilla(141, 1),
    vanilla(50, 1),
    vanilla(0, 3),
    vanilla(100, 0),
    vanilla(95, 0.5, "put", exercise="american"),
    vanilla(160, 0.5, "put", exercise="american"),
    digital(120, 1),
    digital(50, 1),
    european("S", 3),
    european("S - 102.0201340026756", 1),
    european("min(max(S - 100, 0), 20)", 1),
    LOG_CONTRACT,
    barrier("up_and_out", 125, 100, 1),
    barrier("down_and_out", 50, 100, 1),
    barrier("down_and_out", 105, 160, 1),
    touch("no_touch", 0.5, lower=50),
    touch("one_touch", 0.5, lower=50, upper=115),
]
OUTSIDE = [
    vanilla(55, 1, "put"),
    vanilla(170, 0.5, notional=-3),
    digital(55, 1, "put"),
    european("max(S - 160, 0)", 1),
    european("S < 55", 1),
    touch("one_touch", 1, upper=170),
    barrier("down_and_in", 55, 100, 1, "put"),
    barrier("down_and_out", 90, 170, 1),
    vanilla(100, 0.02),
    vanilla(100, 2),
]


def test_the_rows_beyond_the_quotes_are_named_and_no_others(wide):
    answer = wide.ask("prices", instruments=INSIDE + OUTSIDE)
    assert not [each for each in answer["results"] if "error" in each]
    assert rows(answer) == list(range(len(INSIDE), len(INSIDE) + len(OUTSIDE)))


def test_a_log_contract_needs_a_wide_grid(api):
    assert rows(grid(api, [90, 100, 110]).ask("prices", instruments=[vanilla(100, 1), LOG_CONTRACT])) == [1]


def test_only_the_surface_and_its_local_vol_rest_on_quotes(api, wide):
    book = OUTSIDE[:3]
    assert rows(wide.ask("prices", instruments=book, model={"type": "local_vol"})) == [0, 1, 2]
    for model in (BLACK, HESTON):
        assert wide.ask("prices", instruments=book, model=model)["warnings"] == []
    assert api.snapshot(market(vol=0.2)).ask("prices", instruments=book)["warnings"] == []


def test_a_long_list_of_rows_is_cut_short(wide):
    (detail,) = details(wide.ask("prices", instruments=[vanilla(200, 1)] * 500), "beyond_quotes")
    assert "8, 9 and 490 more" in detail


def test_simulations_warn_too(wide):
    asian = {"type": "asian", "right": "call", "expiry": 1, "fixings": 12}
    book = [asian | {"strike": 100}, asian | {"strike": 150}, touch("one_touch", 1, upper=160), vanilla(100, 1)]
    assert rows(wide.simulate(book, paths=4000)) == [1, 2]
    assert rows(wide.simulate(book, paths=4000, model=BLACK)) == []


def test_a_hole_and_a_hump_are_named_where_prices_show_them(api):
    snapshot = api.snapshot(SKEWED)
    (detail,) = details(snapshot.answer, "implausible_wing")
    ((time, hole, hump),) = re.findall(r"at (\S+) years a hole at strike (\S+) and a hump at ([\d.]*\d)", detail)
    assert (time, "arbitrage_free" in detail) == ("1", True)

    def butterfly(strike):
        return np.dot([1, -2, 1], snapshot.prices([vanilla(strike * step, 1, "put") for step in (0.99, 1, 1.01)]))

    assert butterfly(float(hump)) > 1.5 * max(butterfly(float(hole)), 0)
    book = [digital(float(hole), 1, "put"), vanilla(100, 1), vanilla(60, 0.75, "put"), vanilla(60, 0.5, "put")]
    assert rows(snapshot.ask("prices", instruments=[*book, vanilla(150, 1)]), "implausible_wing") == [0, 2]
    assert api.snapshot(SKEWED | {"surface": {"method": "arbitrage_free"}}).answer["warnings"] == []


def test_the_eurjpy_spline_is_warned_of(api):
    snapshot = api.snapshot(shared_snapshot("eurjpy-broker"))
    assert "at 1 years" in details(snapshot.answer, "implausible_wing")[0]
    (ten_delta,) = snapshot.ask("strikes", expiry=1, deltas=[-0.1])["strikes"]
    book = [digital(ten_delta, 1, "put"), vanilla(ten_delta, 1, "put"), digital(0.9 * ten_delta, 1, "put")]
    assert rows(snapshot.ask("prices", instruments=book), "implausible_wing") == [0, 2]


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *product(["fx-broker", "eurusd-broker"], ["spline", "svi", "arbitrage_free"]),
        *product(["fx-delta-grid"], ["spline", "arbitrage_free"]),  # SVI holds arbitrage in this one's call wing
    ],
)
def test_sound_fx_markets_have_plausible_wings(api, name, method):
    request = sample(name) if name.startswith("fx") else shared_snapshot(name)
    assert details(api.snapshot(request | {"surface": {"method": method}}).answer, "implausible_wing") == []


@pytest.mark.parametrize("name", FILES)
def test_real_chains_have_plausible_wings(api, name):
    assert details(load(api, name).answer, "implausible_wing") == []
