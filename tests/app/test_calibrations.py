import numpy as np
from pytest import approx

from tests.support import HESTON, market, shared_snapshot, vanilla

EXPIRIES, STRIKES = [0.1, 0.5, 1, 2], [80, 90, 95, 100, 105, 110, 120]


def generated_by(api, model):
    """A snapshot whose quotes are the model's own vols."""
    bare = market(rate=0.02)
    vols = api.snapshot(bare).prices(
        [vanilla(strike, time) for time in EXPIRIES for strike in STRIKES], "vol", model=model
    )
    quotes = {
        "type": "strike_grid",
        "expiries": EXPIRIES,
        "strikes": STRIKES,
        "vols": np.reshape(vols, (4, -1)).tolist(),
    }
    return api.snapshot(bare | {"quotes": quotes, "surface": {"method": "spline", "on_arbitrage": "report"}})


def test_heston_is_recovered_and_its_model_can_be_pasted(api):
    snapshot = generated_by(api, HESTON)
    fit = snapshot.calibrate("heston")
    assert fit["model"] | {"type": 0} == approx(HESTON | {"type": 0}, rel=1e-5)
    assert (fit["converged"], fit["active_bounds"], fit["starts_agreeing"]) == (True, [], fit["starts"])
    quotes = fit["quotes"]
    book = [vanilla(*row) for row in zip(quotes["strikes"], quotes["times"], quotes["rights"], strict=True)]
    assert snapshot.prices(book, model=fit["model"]) == approx(quotes["model_prices"], abs=1e-10)
    assert snapshot.calibrate("heston") == fit


def test_heston_on_the_dax(api):
    quotes = api.snapshot(shared_snapshot("dax-2002-whole-weeks")).calibrate("heston")["quotes"]
    assert np.sum((100 * np.subtract(quotes["model_vols"], quotes["market_vols"])) ** 2) <= 177.24


def test_default_bounds_keep_parameters_sane_and_are_reported(api):
    fit = generated_by(api, HESTON | {"kappa": 2000, "v0": 0.5, "vol_of_vol": 30}).calibrate("heston")
    assert fit["model"]["kappa"] <= 100
    assert fit["active_bounds"]
    assert fit["warnings"][0]["code"] == "active_bounds"
