"""Over each model's whole default region, from one day to fifteen years."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm, poisson

from engine.calibration.space import Space
from engine.models.catalogue import MODELS
from engine.pricing.fourier.distribution import FourierDistribution
from tests.models import USUAL


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1 / 365, 0.05, 1.0, 15.0]))
def test_prices_are_those_of_a_martingale(name, seed, time):
    space = Space(MODELS[name])
    point = space.admitted(np.random.default_rng(seed).uniform(space.low, space.high))
    assume(point is not None)
    law = FourierDistribution(space.model(point), time)
    assume(law.scale < 8)
    assert abs(law.model.exponent(np.array([1 + 1e-30j]), np.array([time]))[0]) < 1e-9
    k = np.linspace(-4, 4, 21) * min(law.scale, 1.5) + 1e-3 * law.scale
    strikes, values = np.exp(k), law.time_values(k)
    # Two routes to the same prices. A put's contour and a call's lie on opposite sides of both poles, so
    # their agreeing with one line through the middle is put-call parity.
    assert law.contours.invert("price", k)[0] == approx(values, abs=1e-10)
    assert np.all((values >= 0) & (values <= np.minimum(strikes, 1)))
    slopes, above = np.diff(values - np.minimum(strikes, 1)) / np.diff(strikes), law.tails(k)[1]
    noise = 1e-9 + 1e-12 / np.diff(strikes)
    assert np.all(
        (-slopes <= above[:-1] + noise) & (-slopes >= above[1:] - noise)
    )  # convex, with the digitals as slopes


@pytest.mark.parametrize("name", ["heston", "bates"])
def test_analytic_gradients(name):
    model, z, t = (
        MODELS[name](*list(USUAL[name].values())[1:]),
        0.5 + 1j * np.geomspace(0.1, 90, 12),
        np.geomspace(0.01, 9, 12),
    )
    for row, (parameter, value) in zip(model.gradient(z, t)[1:], model.parameters.items(), strict=True):
        up, down = (model.with_parameters({parameter: value + step}).exponent(z, t) for step in (1e-6, -1e-6))
        assert row == approx((up - down) / 2e-6, rel=1e-6, abs=1e-8)


def test_jumps_of_one_size_on_a_faint_diffusion_match_mertons_series():
    k, counts = np.linspace(-0.7, 0.1, 9), np.arange(30)[:, None]
    forwards, deviation = np.exp(-0.3 * counts - 2 * np.expm1(-0.3)), 1e-5
    d2 = (np.log(forwards) - k) / deviation - deviation / 2
    weights = poisson.pmf(counts, 2)
    calls = np.sum(weights * (forwards * norm.cdf(d2 + deviation) - np.exp(k) * norm.cdf(d2)), axis=0)
    law = FourierDistribution(MODELS["merton"](deviation, 2.0, -0.3, 0.0), 1.0)
    assert law.time_values(k) + np.maximum(-np.expm1(k), 0) == approx(calls, abs=1e-12)
    assert law.tails(k)[1] == approx(np.sum(weights * norm.cdf(d2), axis=0), abs=1e-10)
