"""The perpetual American option (McKean 1965, Merton 1973), as a bound on one that expires.

The perpetual is worth at least as much as any American. Exercising at its boundary, if that is reached in time, is
worth at most as much. Where the boundary is all but sure to be reached, the two agree and give the price.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from engine.black.american.batches import Options
from engine.numerics.arrays import Floats


class Perpetuals(NamedTuple):
    """Perpetual options' values and greeks, with error bounds for their use in place of options that expire."""

    readings: Floats
    """Rows of value, delta, gamma and whether to exercise now, as `batches.readings` gives them."""
    errors: Floats
    """The most by which each value exceeds that of the option that expires. Infinite where there is no formula."""


def perpetuals(options: Options, total_vols: Floats) -> Perpetuals:
    """Price the options as perpetuals. A call is solved as a put on the strike, paid for in the asset."""
    is_call = options.signs > 0
    with np.errstate(all="ignore"):
        size = np.where(is_call, options.spots, options.strikes)
        spot = np.where(is_call, options.strikes, options.spots) / size
        rate, paid = np.where(is_call, options.q, options.r), np.where(is_call, options.r, options.q)
        variance = total_vols**2
        drift = rate - paid - 0.5 * variance
        speed = np.sqrt(drift**2 + 2 * rate * variance)
        power = np.where(drift < 0, -2 * rate / (speed - drift), -(drift + speed) / variance)
        boundary = power / (power - 1)
        distance = np.maximum(np.log(spot / boundary), 0.0)
        is_exercised = distance == 0
        value = np.where(is_exercised, 1 - spot, (1 - boundary) * np.exp(power * distance))
        slope = np.where(is_exercised, -1.0, power * value / spot)
        curvature = np.where(is_exercised, 0.0, (power - 1) * slope / spot)
        reflected = np.exp(2 * speed * distance / variance + log_ndtr(-(speed + distance) / total_vols))
        too_late = np.where(is_exercised, 0.0, np.abs(ndtr((distance - speed) / total_vols) - reflected))
        delta = np.where(is_call, value - spot * slope, slope)
        gamma = np.where(is_call, curvature * spot**2, curvature) / size
        readings = np.array([size * value, delta, gamma, is_exercised])
        errors = size * value * too_late
    has_formula = (rate > 0) & np.isfinite(readings).all(axis=0) & np.isfinite(errors)
    return Perpetuals(readings, np.where(has_formula, errors, np.inf))
