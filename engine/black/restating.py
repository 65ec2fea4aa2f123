"""Converts a smile between the pure price X and the price Z = share X + 1 - share, which has a floor.

Both smiles describe one distribution. An option has one value, one probability of exercise and one density, whichever
way its vol is stated. Those three carry the variance and its two derivatives from one smile to the other. A share above
1 goes the other way.
"""

import math

import numpy as np

from engine.black.formula import log_time_value, price_over_vega
from engine.numerics.arrays import Floats, vector
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import mills

_MOST_STEPS = 60
_WIDEST = 40.0  # a total vol at which a price is its ceiling to all digits


def restated_k(k: Floats, share: Floats | float) -> Floats:
    """The log moneyness of the same strikes; NaN for one that the other price cannot fall to."""
    with np.errstate(all="ignore"):
        moved = np.log1p(share * np.expm1(k))
    return np.where(np.isfinite(moved), moved, np.nan)


def restated_vols(k: Floats, vols: Floats, times: Floats | float, share: Floats | float) -> Floats:
    """The other price's vols at `restated_k`; NaN where no vol gives the option's value."""
    roots, shares = np.sqrt(np.where(np.greater(times, 0), times, np.nan)), vector(np.broadcast_to(share, k.shape))
    return _deviations(vector(k), vector(restated_k(k, share)), vector(vols * roots), shares) / roots


def restated_section(k: Floats, section: Floats, time: float, share: float) -> Floats:
    """Convert rows of the variance and its two derivatives at k to the other price's rows at `restated_k`."""
    return _section(vector(k), vector(restated_k(k, share)), np.ascontiguousarray(section), time, share)


def vol_ratios(k: Floats, vols: Floats, time: Floats | float, share: Floats | float) -> Floats:
    """How far each vol moves for a move of 1 in its restated vol: the ratio of their vegas."""
    other_k, root = restated_k(k, share), np.sqrt(time)
    own, other = vols * root, restated_vols(k, vols, time, share) * root
    return np.exp(0.5 * ((0.5 * own - k / own) ** 2 - (0.5 * other - other_k / other) ** 2)) / share


@inline
def _deviation(k: float, other_k: float, deviation: float, share: float) -> float:
    """The restated total vol, by Newton's method on the logarithm of the time value, which never underflows."""
    wanted = log_time_value(k, deviation) + math.log(share)
    if not (deviation > 0 and wanted < min(other_k, 0.0)):
        return math.nan
    restated = deviation * (other_k / k if abs(k) > 1e-8 else share)
    for _ in range(_MOST_STEPS):
        step = (log_time_value(other_k, restated) - wanted) * price_over_vega(abs(other_k) / restated, 0.5 * restated)
        restated = min(max(restated - step, 0.3 * restated), 3 * restated, _WIDEST)
        if abs(step) < 1e-9 * restated:
            break
    return restated


@kernel("f8[::1](f8[::1], f8[::1], f8[::1], f8[::1])")
def _deviations(k: Floats, other_k: Floats, deviations: Floats, shares: Floats) -> Floats:
    out = np.full(k.size, math.nan)
    for i in range(k.size):
        if not math.isnan(other_k[i]):
            out[i] = deviations[i] if shares[i] == 1 else _deviation(k[i], other_k[i], deviations[i], shares[i])
    return out


@inline
def _flat_part(k: float, deviation: float, skew: float) -> float:
    """Gatheral's density ratio, less the total vol times its second derivative."""
    return (1 - k * skew / deviation) ** 2 - (0.5 * deviation * skew) ** 2


@kernel("f8[:, ::1](f8[::1], f8[::1], f8[:, ::1], f8, f8)")
def _section(k: Floats, other_k: Floats, section: Floats, time: float, share: float) -> Floats:
    out = np.empty((3, k.size))
    for i in range(k.size):
        s = math.sqrt(section[0, i] * time)
        skew = 0.5 * time * section[1, i] / s
        density = _flat_part(k[i], s, skew) + 0.5 * time * section[2, i] - skew * skew
        other = _deviation(k[i], other_k[i], s, share)
        d2, other_d2 = -k[i] / s - 0.5 * s, -other_k[i] / other - 0.5 * other
        pdf_ratio, side = math.exp(0.5 * (other_d2 - d2) * (other_d2 + d2)), 1.0 if d2 > 0 else -1.0
        other_skew = pdf_ratio * (skew + side * mills(side * d2)) - side * mills(side * other_d2)
        other_density = density * pdf_ratio * (other / s) * math.exp(other_k[i] - k[i]) / share
        half_curvature = other_density - _flat_part(other_k[i], other, other_skew) + other_skew * other_skew
        out[0, i], out[1, i], out[2, i] = other * other / time, 2 * other * other_skew / time, 2 * half_curvature / time
    return out
