import numpy as np
import pytest
from pytest import approx

from tests.support import HESTON, digital, european, market, sample, shared_snapshot, vanilla
from tests.surfaces import assert_no_arbitrage, assert_sound_everywhere

TIMES, STRIKES = [0.1, 0.5, 1], np.arange(70.0, 131.0, 2.0)


def grid(vols, times=TIMES, strikes=STRIKES, **fields):
    quotes = {"type": "strike_grid", "expiries": times, "strikes": list(strikes), "vols": np.asarray(vols).tolist()}
    return market(quotes=quotes, **fields)


@pytest.fixture(scope="module")
def clean(api):
    book = [vanilla(strike, time) for time in TIMES for strike in STRIKES]
    return np.reshape(api.snapshot(market()).prices(book, "vol", model=HESTON), (3, -1))


@pytest.mark.parametrize("strikes", [[100], [80, 90, 100, 110, 120], STRIKES])
def test_flat_quotes_read_back_flat_at_all_times(api, strikes):
    snapshot = api.snapshot(grid(np.full((3, len(strikes)), 0.2), strikes=strikes))
    assert snapshot.answer["method"] == "arbitrage_free"
    for time in (0, 1e-6, 0.001, 0.05, 0.1, 0.101, 0.11, 0.13, 0.2, 0.3, 0.5, 0.51, 0.7, 1):
        near = 100 * np.exp(0.2 * time**0.5 * np.linspace(-1.3, 1.3, 9))
        assert snapshot.ask("vols", expiry=time, strikes=near.tolist())["vols"] == approx([0.2] * 9, abs=1e-3)


def test_clean_mids_are_reproduced(api, clean):
    snapshot = api.snapshot(grid(clean))
    assert (snapshot.answer["fit"]["rms_vol_error"] < 5e-5, snapshot.answer["warnings"]) == (True, [])
    assert_no_arbitrage(snapshot)
    assert_sound_everywhere(snapshot)


@pytest.mark.parametrize("noise", [0.0005, 0.003, 0.01])
def test_noisy_mids_are_smoothed(api, clean, noise):
    snapshot = api.snapshot(grid(clean + noise * np.random.default_rng(3).standard_normal(clean.shape)))
    assert snapshot.answer["warnings"][0]["code"] == "smoothed"
    assert np.sqrt(np.mean((snapshot.quotes()["fitted_vols"] - clean.ravel()) ** 2)) < 0.6 * noise
    rising = np.diff(snapshot.ask("density", expiry=0.5, strikes=np.linspace(70, 125, 200).tolist())["pdf"]) > 0
    assert np.count_nonzero(np.diff(rising)) == 1


def test_delta_quotes_can_be_fitted_too(api):
    snapshot = api.snapshot(sample("fx-delta-grid") | {"surface": {"method": "arbitrage_free", "extrapolate": True}})
    assert snapshot.answer["fit"]["max_vol_error"] < 2e-5
    assert snapshot.ask("strikes", expiry=1, deltas=[0.25])["vols"] == approx([0.2652], abs=2e-5)
    assert 0.3 < snapshot.ask("vols", expiry=10, strikes=[1.2])["vols"][0] < 0.5


def test_derivatives_of_the_fitted_surface_are_those_of_its_prices(api, clean):
    snapshot = api.snapshot(grid(clean))
    for time, strike in ((0.05, 97), (0.3, 80), (0.8, 115)):
        low, middle, high, binary, integral = snapshot.prices(
            [
                *(vanilla(strike + step, time) for step in (-1e-3, 0, 1e-3)),
                digital(strike, time),
                european(f"max(S - {strike}, 0)", time),
            ]
        )
        assert (binary, integral) == approx(((low - high) / 2e-3, middle), rel=1e-7)
        assert snapshot.ask("density", expiry=time, strikes=[strike])["pdf"] == approx(
            [(low - 2 * middle + high) / 1e-6], rel=1e-4
        )


def test_quotes_with_calendar_arbitrage_still_give_a_sound_surface(api):
    snapshot = api.snapshot(grid([[0.2] * 5, [0.4] * 5, [0.2] * 5], strikes=[80, 90, 100, 110, 120]))
    assert "poor_fit" in [each["code"] for each in snapshot.answer["warnings"]]
    assert_no_arbitrage(snapshot)


def test_the_dax_matrix_is_smoothed(api):
    snapshot = api.snapshot(shared_snapshot("dax-2002") | {"surface": {}})
    assert snapshot.answer["fit"]["rms_vol_error"] < 0.004
    assert_no_arbitrage(snapshot)


def svi_vols(k, time, a, b, rho, m, sigma):
    return np.sqrt((a + b * (rho * (k - m) + np.hypot(k - m, sigma))) / time)


def test_svi_recovers_its_parameters(api):
    smiles = [
        {"time": 0.5, "a": 0.01, "b": 0.08, "rho": -0.5, "m": 0.02, "sigma": 0.15},
        {"time": 1, "a": 0.025, "b": 0.1, "rho": -0.5, "m": 0.03, "sigma": 0.2},
    ]
    vols = [svi_vols(np.log(STRIKES / 100), **smile) for smile in smiles]
    snapshot = api.snapshot(grid(vols, [0.5, 1], surface={"method": "svi"}))
    assert snapshot.answer["parameters"] == [approx(smile, abs=1e-6) for smile in smiles]
    assert snapshot.answer["arbitrage"]["free"]
    assert_no_arbitrage(snapshot)


def test_svi_reports_the_arbitrage_in_vogts_smile(api):
    k = np.linspace(-1.5, 1.5, 31)
    vols = [svi_vols(k, 1, -0.041, 0.1331, 0.306, 0.3586, 0.4153)]
    report = api.snapshot(grid(vols, [1], 100 * np.exp(k), surface={"method": "svi"})).answer["arbitrage"]
    assert (report["free"], report["violations"][0]["kind"]) == (False, "butterfly")
    assert 0.6 < np.log(report["violations"][0]["strike"] / 100) < 1.3
