"""Black's price for a few hundred rows at a time, in short loops with no branch and no call, which vectorise.

With total vol s, h = |k|/s and t = s/2, the time value is a share n(h - t) (mills(h - t) - mills(h + t)) of its
ceiling min(F, K). Rows at the edges of the arithmetic are not `ordinary`, and the caller does those one by one.
"""

from engine.numerics.arrays import Floats
from engine.numerics.elementary import exp, log, twice_atanh
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import LOG_ROOT_TWO_PI, positive_mills

LANES = 256  # rows at a time: their working rows stay in the first-level cache
WORK_ROWS = 6
NARROW = 0.03  # below this t the two Mills ratios cancel, and a series takes over
_NEAR_THE_MONEY = 0.17  # the reach of `twice_atanh`
_DEEPEST = 37.0  # in h and in t: beyond it the normal density leaves the range of `exp`
_SMALLEST = 1e-100


@inline
def narrow_price_over_vega(h: float, t: float, y0: float) -> float:
    """mills(h - t) - mills(h + t) by its Taylor series in t, from y0 = mills(h)."""
    y1 = 1 - h * y0
    y2 = y0 - h * y1
    y3 = 2 * y1 - h * y2
    y4 = 3 * y2 - h * y3
    y5 = 4 * y3 - h * y4
    y7 = 6 * y5 - h * (5 * y4 - h * y5)
    return 2 * t * (y1 + t * t * (y3 * (1 / 6) + t * t * (y5 * (1 / 120) + t * t * y7 * (1 / 5040))))


@inline
def lane_moneyness(strike: float, forward: float) -> float:
    """ln(K/F) to full relative precision, where `are_comparable`."""
    gap = (strike - forward) / (strike + forward)
    return twice_atanh(gap) if abs(gap) < _NEAR_THE_MONEY else log(strike / forward)


@inline
def are_comparable(forward: float, strike: float) -> bool:
    """Whether the forward and the strike are far enough from zero and from overflow for `lane_moneyness`."""
    return (strike > _SMALLEST) & (forward > _SMALLEST) & (strike + forward < 1 / _SMALLEST)


@inline
def is_ordinary(forward: float, strike: float, k: float, deviation: float) -> bool:
    """Whether a row is within the range that `price_lanes` prices accurately."""
    in_range = (deviation > _SMALLEST) & (deviation < 2 * _DEEPEST) & (abs(k) < _DEEPEST * deviation)
    return are_comparable(forward, strike) & in_range


@kernel("i8(f8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1], f8[::1])")
def price_lanes(
    forwards: Floats, strikes: Floats, deviations: Floats, signs: Floats, work: Floats, prices: Floats
) -> int:
    """Fill `prices`, and count the rows that are not ordinary.

    The first rows of `work` are left holding k, n(h - t), mills(|h - t|) and mills(h + t).
    """
    k, density, near, far, hs, narrow = work[0], work[1], work[2], work[3], work[4], work[5]
    count = prices.size
    for j in range(count):
        k[j] = lane_moneyness(strikes[j], forwards[j])
    for j in range(count):
        hs[j] = abs(k[j]) / deviations[j]
        density[j] = exp(-0.5 * (hs[j] - 0.5 * deviations[j]) ** 2 - LOG_ROOT_TWO_PI)
    for j in range(count):
        near[j] = positive_mills(abs(hs[j] - 0.5 * deviations[j]))
    for j in range(count):
        far[j] = positive_mills(hs[j] + 0.5 * deviations[j])
    for j in range(count):
        narrow[j] = narrow_price_over_vega(hs[j], 0.5 * deviations[j], positive_mills(hs[j]))
    for j in range(count):
        t, gain = 0.5 * deviations[j], signs[j] * (forwards[j] - strikes[j])
        wide = 1 - density[j] * (near[j] + far[j]) if t > hs[j] else density[j] * (near[j] - far[j])
        by_series = density[j] * narrow[j]
        ceiling = forwards[j] if forwards[j] < strikes[j] else strikes[j]
        prices[j] = (gain if gain > 0 else 0.0) + ceiling * (by_series if t < NARROW else wide)
    unusual = 0
    for j in range(count):
        unusual += not is_ordinary(forwards[j], strikes[j], k[j], deviations[j])
    return unusual
