import numpy as np
import pytest
from pytest import approx

from tests.support import BLACK, ROOT, digital, european, imported, market, sample, shared, shared_snapshot, vanilla

LOCAL = {"type": "local_vol"}
KINKED = {
    "type": "strike_grid",
    "expiries": ["6M", "1Y", "2Y"],
    "strikes": [80, 90, 100, 110, 120],
    "vols": [[0.28, 0.24, 0.2, 0.18, 0.17]] * 3,
}


def load(api, name):
    if name.endswith(".csv"):
        path = shared(f"markets/chains/{name}") if name.startswith("cboe") else ROOT / "app/samples" / name
        return imported(api, {name: path.read_bytes()})
    return api.snapshot(sample(name) if name.startswith("fx") else shared_snapshot(name))


@pytest.mark.parametrize("method", ["dupire", "pde"])
@pytest.mark.parametrize(
    "name",
    ["fx-delta-grid", "fx-broker", "equity-chain.csv", "eurusd-broker", "eurjpy-broker", "cboe_spx_2022-06-10.csv"],
)
def test_vanillas_under_local_vol_return_the_surface(api, name, method):
    snapshot, book, vols = load(api, name), [], []
    for time in (7 / 365, 0.1, 0.5, 1, 2):
        smile = snapshot.ask(
            "strikes", expiry=time, deltas=[-0.1, -0.25, "atm", 0.25, 0.1], convention={"delta": "forward"}
        )
        book += [vanilla(strike, time, "put" if strike < smile["forward"] else "call") for strike in smile["strikes"]]
        vols += smile["vols"]
    misses = np.subtract(snapshot.prices(book, "vol", model=LOCAL, method={"type": method}), vols).reshape(5, 5)
    assert np.sqrt(np.mean(misses**2, axis=1)).max() < 2e-4


@pytest.mark.parametrize("method", ["spline", "arbitrage_free", "svi"])
def test_local_vol_is_dupires_formula_on_the_prices(api, method):
    snapshot = api.snapshot(market(quotes=KINKED, surface={"method": method}))
    for strike in (85, 101, 115):
        book = [
            vanilla(strike + move, 0.75 + wait) for move, wait in ((0, 0), (-0.01, 0), (0.01, 0), (0, -1e-5), (0, 1e-5))
        ]
        centre, low, high, sooner, later = snapshot.prices(book)
        exact = (2 * (later - sooner) / 2e-5 / (strike**2 * (low - 2 * centre + high) / 1e-4)) ** 0.5
        for way in ("dupire", "finite_difference"):
            assert snapshot.ask("local-vols", expiry=0.75, strikes=[strike], method=way)["vols"] == approx(
                [exact], rel=5e-4
            )


@pytest.mark.parametrize("method", ["spline", "arbitrage_free"])
def test_local_vol_has_no_jump_where_the_wings_start(api, method):
    snapshot = api.snapshot(market(quotes=KINKED, surface={"method": method}))
    for edge in (80, 120):
        found = snapshot.ask("local-vols", expiry=0.75, strikes=np.linspace(edge - 1, edge + 1, 201).tolist())
        assert (found["floored"], found["capped"], min(found["vols"]) > 0.05) == (0, 0, True)
        assert np.abs(np.diff(found["vols"])).max() < 1e-3


@pytest.mark.parametrize("way", ["dupire", "finite_difference"])
def test_dividends_do_not_bend_a_flat_surface(api, way):
    snapshot = api.snapshot(market(100, 0.05, 0.02, 0.2))
    for time in (0, 0.01, 3):
        strikes = (100 * np.exp(time**0.5 * np.linspace(-2, 2, 9))).tolist()
        assert snapshot.ask("local-vols", expiry=time, strikes=strikes, method=way)["vols"] == approx(
            [0.2] * 9, rel=1e-4
        )


def test_floors_and_caps_are_counted(api):
    quotes = KINKED | {"vols": [[0.3] * 5, [0.2] * 5, [0.3, 0.3, 0.36, 0.3, 0.3]]}
    snapshot = api.snapshot(market(quotes=quotes, surface={"method": "spline", "on_arbitrage": "report"}))
    falling, bent = (snapshot.ask("local-vols", expiry=time, strikes=[90, 100]) for time in (0.75, 2))
    assert (falling["floored"], bent["capped"], bent["warnings"][0]["code"]) == (2, 1, "local_vol_clipped")
    assert (
        snapshot.ask("prices", instruments=[vanilla(100, 1)], model=LOCAL)["warnings"][0]["code"] == "local_vol_clipped"
    )
    assert snapshot.ask("grid", quantity="local_vol")["warnings"]


def test_digitals_densities_and_payoffs_come_from_the_forward_equation(fx):
    book = [digital(1.6, 0.5), digital(1.3, 2, "put", pays="asset"), european("max(S - 1.5, 0)^2", 1)]
    assert fx.prices(book, model=LOCAL) == approx(fx.prices(book), abs=3e-5)
    assert fx.prices(book, model=LOCAL, method={"type": "pde"}) == approx(fx.prices(book), abs=3e-5)
    exact = fx.ask("density", expiry=0.7)
    found = fx.ask("density", expiry=0.7, strikes=exact["strikes"], model=LOCAL)
    assert found["pdf"] == approx(exact["pdf"], abs=2e-3)
    assert (found["mass"], found["mean"]) == approx((1, exact["forward"]), abs=1e-6)


@pytest.mark.parametrize("method", ["dupire", "pde"])
@pytest.mark.parametrize(
    ("scheme", "sizes", "order"),
    [
        ("implicit", [(4000, 20), (4000, 40), (4000, 80)], 1),
        ("crank_nicolson", [(20000, 40), (20000, 80), (20000, 160)], 2),
        ("crank_nicolson", [(50, 1000), (100, 1000), (200, 1000)], 2),
    ],
)
def test_order_of_convergence(api, method, scheme, sizes, order):
    snapshot, book = api.snapshot(market(vol=0.2)), [vanilla(strike, 1) for strike in range(70, 141, 10)]
    methods = [{"type": method, "scheme": scheme, "space_nodes": nodes, "time_steps": steps} for nodes, steps in sizes]
    errors = [
        np.linalg.norm(np.subtract(snapshot.prices(book, method=each), snapshot.prices(book))) for each in methods
    ]
    assert -np.diff(np.log2(errors)) == approx([order] * 2, abs=0.2)


def test_the_explicit_scheme_is_first_order_and_checks_its_stability(api):
    snapshot, book = api.snapshot(market(100, 0.03)), [vanilla(100, 1)]

    def result(steps):
        return snapshot.results(
            book, model=BLACK, method={"type": "pde", "scheme": "explicit", "space_nodes": 60, "time_steps": steps}
        )[0]

    assert "unstable" in result(20)["error"]["detail"]
    assert result(None)["price"] == approx(snapshot.prices(book, model=BLACK)[0], rel=2e-3)
    gaps = np.diff([result(steps)["price"] for steps in (1000, 2000, 4000)])
    assert gaps[0] / gaps[1] == approx(2, abs=0.01)


def test_implicit_euler_is_low_by_the_known_amount(api):
    method = {"type": "dupire", "scheme": "implicit", "time_steps": 100, "space_nodes": 4000}
    assert 0.1 - api.snapshot(market(vol=0.1)).prices([vanilla(100, 1)], "vol", method=method)[0] == approx(
        0.1 / 800, rel=0.02
    )
