"""Checks that any surface should pass, made from the API's prices alone."""

import numpy as np
from pytest import approx

from tests.support import vanilla


def assert_no_arbitrage(snapshot, count=9):
    quoted = np.array(snapshot.answer["times"])
    picked = quoted[np.unique(np.linspace(0, quoted.size - 1, count).astype(int))]
    times = np.unique(np.r_[quoted[0] / 50, picked, 0.9 * picked, 0.7 * picked, 1.001 * picked[:-1]])
    moneyness, before = np.exp(np.sinh(np.linspace(-6.9, 6.9, 501)) / 100), 0.0
    for time, forward in zip(times, snapshot.ask("forwards", expiries=times.tolist())["forwards"], strict=True):
        book = [vanilla(forward * each, time, "put" if each < 1 else "call") for each in moneyness]
        values = np.array(snapshot.prices(book, "forward_price")) / forward
        slopes = (np.diff(values) - np.diff(np.minimum(moneyness, 1))) / np.diff(moneyness)
        assert np.all(np.diff(np.r_[-1, slopes, 0]) > -1e-10), time
        assert np.all(values >= before - 1e-14), time
        before = values


def assert_sound_everywhere(snapshot):
    """Densities that integrate as they should, and a vol at every strike and time."""
    times = snapshot.answer["times"]
    for time in (times[0] / 3, times[0], 0.6 * times[-1], times[-1]):
        forward = snapshot.ask("forwards", expiries=[time])["forwards"][0]
        k = np.sinh(np.linspace(-10.5, 10.5, 8001)) / 500
        density = snapshot.ask("density", expiry=time, strikes=(forward * np.exp(k)).tolist())
        weights = np.array(density["pdf"]) * density["strikes"] * np.gradient(k)
        assert min(density["pdf"]) >= 0
        assert (weights.sum(), weights @ density["strikes"]) == approx((1, forward), rel=2e-5)
        assert (density["mass"], density["mean"]) == approx((1, forward), rel=1e-9)
    for time in (0, 1e-9, times[0] / 1000, times[0] * 1.0001, times[-1]):
        vols = snapshot.ask("vols", expiry=min(time, times[-1]), strikes=[0, *np.geomspace(1e-25, 1e25, 301)])["vols"]
        assert all(0 < vol < 100 for vol in vols)
