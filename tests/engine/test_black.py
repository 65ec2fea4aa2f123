import mpmath
import numpy as np
import pytest

from engine.black.delta import Convention, log_strike
from engine.black.formula import log_time_values
from engine.black.implied import deviations_from_logs
from engine.errors import UnreachableDelta


def wide_cases(count):
    generator = np.random.default_rng(0)
    k = np.exp(generator.uniform(-25, 6.5, count)) * generator.choice([-1, 0, 1], count, p=[0.49, 0.02, 0.49])
    return k, np.exp(generator.uniform(-14, 2, count))


def test_time_values_keep_their_relative_precision_everywhere():
    k, deviations = wide_cases(500)
    with mpmath.workdps(80):
        for x, s, found in zip(
            map(mpmath.mpf, k), map(mpmath.mpf, deviations), log_time_values(k, deviations), strict=True
        ):
            w = 1 if x >= 0 else -1
            exact = mpmath.log(
                w * (mpmath.ncdf(w * (s / 2 - x / s)) - mpmath.exp(x) * mpmath.ncdf(w * (-s / 2 - x / s)))
            )
            assert abs(found - exact) < 1e-14 * max(1, abs(exact))


def test_implied_deviations_invert_them():
    k, deviations = wide_cases(300_000)
    np.testing.assert_allclose(deviations_from_logs(k, log_time_values(k, deviations)), deviations, rtol=2e-13)


def test_a_premium_adjusted_call_takes_the_upper_of_two_strikes_or_has_none():
    convention = Convention("forward_pa")
    assert np.exp(log_strike(0.25, 0.3 * 10**0.5, convention, 1.0)) == pytest.approx(1.763921, abs=5e-7)
    with pytest.raises(UnreachableDelta, match=r"0\.221367"):
        log_strike(0.25, 0.5 * 10**0.5, convention, 1.0)
