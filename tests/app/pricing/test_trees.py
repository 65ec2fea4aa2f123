import numpy as np
import pytest
from pytest import approx

from tests.support import market, reference, vanilla

TREES = reference("trees")


@pytest.mark.parametrize("probability", ["log_drift", "martingale"])
def test_crr(api, probability):
    snapshot, expected = api.snapshot(market(230, 0.04545, vol=0.25)), TREES["crr"]["variants"][probability]
    tree = snapshot.ask("trees", type="crr", expiry=0.5, steps=5, probability=probability)
    assert tree["prices"] == [approx(level, abs=1e-9) for level in TREES["crr"]["stock_tree"]]
    assert tree["up_probabilities"][3] == approx([expected["p"]] * 4, abs=1e-12)
    book = {
        "call": vanilla(210, 0.5),
        "put": vanilla(210, 0.5, "put"),
        "american_put": vanilla(210, 0.5, "put", exercise="american"),
    }
    for row in expected["by_steps"]:
        names, method = (
            [name for name in book if name in row],
            {"type": "tree", "steps": row["steps"], "probability": probability},
        )
        assert snapshot.prices([book[name] for name in names], method=method) == approx(
            [row[name] for name in names], abs=1e-9
        )


@pytest.fixture
def linear_smile(api):
    strikes = list(range(40, 201, 20))
    quotes = {
        "type": "strike_grid",
        "expiries": [0.25, 0.5, 0.75, 1],
        "strikes": strikes,
        "vols": [[0.15 - 0.0005 * each for each in strikes]] * 4,
    }
    return api.snapshot(market(100, 0.03, quotes=quotes, surface={"method": "spline"}))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("derman_kani_crr_inputs", {"type": "derman_kani"}),
        ("derman_kani_black_scholes_inputs", {"type": "derman_kani", "inputs": "black_scholes"}),
        ("barle_cakici", {"type": "barle_cakici"}),
    ],
)
def test_implied_trees(linear_smile, name, options):
    tree = linear_smile.ask("trees", expiry=1, steps=4, **options)
    for ours, theirs in (
        ("prices", "stock"),
        ("up_probabilities", "up_probability"),
        ("arrow_debreu",) * 2,
        ("local_vols", "local_vol"),
    ):
        assert tree[ours] == [approx(level, abs=1e-9) for level in TREES["implied_trees"][name][theirs]]
    assert tree["overrides"] == []


@pytest.mark.parametrize(
    "options", [{"type": "derman_kani"}, {"type": "derman_kani", "inputs": "black_scholes"}, {"type": "barle_cakici"}]
)
@pytest.mark.parametrize("which", ["linear_smile", "fx"])
def test_hundreds_of_steps_stay_sound(request, which, options):
    snapshot = request.getfixturevalue(which)
    tree, (forward,) = (
        snapshot.ask("trees", expiry=1, steps=400, **options),
        snapshot.ask("forwards", expiries=[1])["forwards"],
    )
    assert tree["overrides"]
    assert tree["warnings"][0]["code"] == "tree_overrides"
    assert all(0 < min(level) <= max(level) < 1 for level in tree["up_probabilities"])
    prices, states = np.array(tree["prices"][-1]), np.array(tree["arrow_debreu"][-1])
    assert states @ prices / states.sum() == approx(forward, rel=1e-12)
    book = [vanilla(forward * each, 1) for each in (0.88, 1, 1.1)]
    method = {"type": "tree", "tree": options["type"], "steps": 400, "inputs": options.get("inputs")}
    assert snapshot.prices(book, "vol", method=method) == approx(snapshot.prices(book, "vol"), abs=1e-3)


def test_greeks_from_a_tree(api):
    snapshot, book = api.snapshot(market(100, 0.05, 0.01, 0.2)), [vanilla(105, 1, "put", exercise="american")]
    tree, mesh = (
        snapshot.results(book, greeks=True, method=method)[0]["greeks"]
        for method in ({"type": "tree", "steps": 2000}, None)
    )
    for name in ("delta", "gamma", "theta", "vega", "rho"):
        assert tree[name] == approx(mesh[name], rel=5e-3)
