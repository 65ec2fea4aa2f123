"""Unit-root tests of whether a series of loadings wanders or reverts to a mean."""

import warnings
from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Floats


class UnitRoot(NamedTuple):
    """The results of the augmented Dickey-Fuller and Zivot-Andrews tests.

    Small p-values speak against a unit root. Zivot and Andrews's test allows one break in the level.
    """

    adf: float
    adf_p_value: float
    zivot_andrews: float
    zivot_andrews_p_value: float
    break_day: int


def unit_root(series: Floats) -> UnitRoot | None:
    """Test a series for a unit root. None if it is too regular to test."""
    from statsmodels.tsa.stattools import adfuller, zivot_andrews

    lags = min(int(12 * (series.size / 100) ** 0.25), int(0.15 * series.size) - 2)
    with warnings.catch_warnings(action="ignore"):
        try:
            plain, broken = adfuller(series, lags), zivot_andrews(series, maxlag=lags)
        except ValueError:
            return None
    results = [float(each) for each in (plain[0], plain[1], broken[0], broken[1])]
    return (
        UnitRoot(results[0], results[1], results[2], results[3], int(broken[4])) if np.isfinite(results).all() else None
    )
