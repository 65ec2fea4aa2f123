"""Whether a series of loadings wanders or returns."""

import warnings
from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Floats


class UnitRoot(NamedTuple):
    """Small p-values speak against a unit root. Zivot and Andrews's test allows one break in the level."""

    adf: float
    adf_p_value: float
    zivot_andrews: float
    zivot_andrews_p_value: float
    break_day: int


def unit_root(series: Floats) -> UnitRoot | None:
    """None if the series is too regular to test."""
    from statsmodels.tsa.stattools import adfuller, zivot_andrews

    lags = min(int(12 * (series.size / 100) ** 0.25), int(0.15 * series.size) - 2)
    with warnings.catch_warnings(action="ignore"):
        try:
            plain, broken = adfuller(series, lags), zivot_andrews(series, maxlag=lags)
        except ValueError:
            return None
    found = [float(each) for each in (plain[0], plain[1], broken[0], broken[1])]
    return UnitRoot(found[0], found[1], found[2], found[3], int(broken[4])) if np.isfinite(found).all() else None
