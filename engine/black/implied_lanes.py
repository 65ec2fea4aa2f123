"""Implied vols in loops that vectorise.

A table, indexed by the leading bits of x = |k| and of the odds share/(1 - share), gives the total vol to about 1e-3.
One fifth-order Householder step on the logarithm of the price then finishes. See `lanes` for h, t and the share.
"""

import math

import numpy as np
from numpy.typing import NDArray

from engine.black.lanes import LANES, NARROW, are_comparable, lane_moneyness, narrow_price_over_vega
from engine.numerics.arrays import Floats
from engine.numerics.elementary import as_bits, log
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import LOG_ROOT_TWO_PI, positive_mills

DOUBTFUL = -1.0
"""The marker in place of a vol that one step did not converge to."""
_LONGEST_STEP = 1e-3  # of the total vol: its fifth power is rounding
_DEEPEST = 30.0  # in h: beyond it the step's higher derivatives cancel
_LEAST_SHARE = 1e-300
_X_LOW, _X_HIGH = 2.0**-20, 2.0**3
_ODDS_LOW, _ODDS_HIGH = 2.0**-64, 2.0**16
_CELL_BITS = np.uint64(49)  # dropping these leaves the exponent and three bits: eight cells an octave
_WITHIN_CELL = np.uint64(2**49 - 1)
_NEXT = np.uint64(1)


def _axis(low: float, high: float) -> Floats:
    """The edges of the cells, up to one past that which holds `high`."""
    first, last = (np.array([low, high]).view(np.uint64) >> _CELL_BITS).tolist()
    return (np.arange(first, last + 2, dtype=np.uint64) << _CELL_BITS).view(np.float64)


_XS, _ODDS = _axis(_X_LOW, _X_HIGH), _axis(_ODDS_LOW, _ODDS_HIGH)
_STRIDE = np.uint64(_ODDS.size)


def guess_points() -> tuple[Floats, Floats]:
    """The k and the log time value of each entry in the table of total vols that `lane_vols` starts from."""
    return np.repeat(_XS, _ODDS.size), np.tile(-np.log1p(1 / _ODDS), _XS.size)


@inline
def _locate(value: float, low: float, high: float) -> tuple[int, float]:
    """A cell of an axis, and how far along it the value lies. NaN lands in the first cell."""
    value = value if value > low else low
    bits = as_bits(value if value < high else high)
    along = np.int32((bits & _WITHIN_CELL) >> np.uint64(25)) * 2.0**-24  # AVX2 converts only 32-bit integers
    return (bits >> _CELL_BITS) - (as_bits(low) >> _CELL_BITS), along


@inline
def _householder(s: float, h: float, price_over_vega: float, newton: float) -> float:
    """The step from a total vol s. The next three derivatives of the log price are each taken over the first."""
    inverse, slope, square = 1 / s, 1 / price_over_vega, h * h
    second = square * inverse - 0.25 * s - slope
    turn = -3 * square * inverse * inverse - 0.25 - slope * second
    third = second * second + turn
    fourth = second * (third + 2 * turn) + 12 * square * inverse * inverse * inverse - slope * third
    above = 1 + newton * (second + newton * third * (1 / 6))
    highest = 0.25 * second * second + third * (1 / 3) + newton * fourth * (1 / 24)
    return newton * above / (1 + newton * (1.5 * second + newton * highest))


@kernel("void(f8[::1], f8[::1], f4[::1], f8[:, ::1], u8[::1], f8[::1])")
def _guess(
    xs: Floats, shares: Floats, table: NDArray[np.float32], work: Floats, cells: NDArray[np.uint64], out: Floats
) -> None:
    along_x, along_odds = work[0], work[1]
    for j in range(out.size):
        row, along_x[j] = _locate(xs[j], _X_LOW, _X_HIGH)
        column, along_odds[j] = _locate(shares[j] / (1 - shares[j]), _ODDS_LOW, _ODDS_HIGH)
        cells[j] = row * _STRIDE + column
    for j in range(out.size):
        below, above = cells[j], cells[j] + _STRIDE
        low = table[below] + along_odds[j] * (table[below + _NEXT] - table[below])
        high = table[above] + along_odds[j] * (table[above + _NEXT] - table[above])
        out[j] = low + along_x[j] * (high - low)


@kernel("void(f8[::1], f8[::1], f8[:, ::1], f8[::1])")
def _refine(xs: Floats, shares: Floats, work: Floats, deviations: Floats) -> None:
    """Improve the total vols in place by one Householder step, or mark them DOUBTFUL.

    Past the inflection at t = h the distance to the ceiling is solved for, and its ratio to vega is negative.
    """
    hs, near, far, ratios, newtons = work[0], work[1], work[2], work[3], work[4]
    count = deviations.size
    for j in range(count):
        h, t = xs[j] / deviations[j], 0.5 * deviations[j]
        hs[j], near[j] = h, positive_mills(h if t < NARROW else abs(h - t))
    for j in range(count):
        far[j] = positive_mills(hs[j] + 0.5 * deviations[j])
    for j in range(count):
        h, t = hs[j], 0.5 * deviations[j]
        wide = (-near[j] if t > h else near[j]) - far[j]
        ratio = narrow_price_over_vega(h, t, near[j]) if t < NARROW else wide
        ratios[j], newtons[j] = ratio, (shares[j] - (1.0 if ratio < 0 else 0.0)) / ratio
    for j in range(count):
        newtons[j] = (log(newtons[j]) + 0.5 * (hs[j] - 0.5 * deviations[j]) ** 2 + LOG_ROOT_TWO_PI) * ratios[j]
    for j in range(count):
        s = deviations[j]
        refined = s + _householder(s, hs[j], ratios[j], newtons[j])
        deviations[j] = refined if (abs(newtons[j]) < _LONGEST_STEP * s) & (hs[j] < _DEEPEST) else DOUBTFUL


@kernel("i8(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f4[::1], f8[::1])")
def lane_vols(
    forwards: Floats,
    strikes: Floats,
    times: Floats,
    signs: Floats,
    prices: Floats,
    table: NDArray[np.float32],
    out: Floats,
) -> int:
    """Fill `out` with the vols of undiscounted prices, and count those that are left DOUBTFUL."""
    xs, shares, work, cells = np.empty(LANES), np.empty(LANES), np.empty((5, LANES)), np.empty(LANES, np.uint64)
    unsettled = 0
    for start in range(0, out.size, LANES):
        lanes = slice(start, start + LANES)
        forward, strike, time, sign, price = forwards[lanes], strikes[lanes], times[lanes], signs[lanes], prices[lanes]
        vols = out[lanes]
        for j in range(vols.size):
            xs[j] = abs(lane_moneyness(strike[j], forward[j]))
        for j in range(vols.size):
            gain = sign[j] * (forward[j] - strike[j])
            shares[j] = (price[j] - (gain if gain > 0 else 0.0)) / (forward[j] if forward[j] < strike[j] else strike[j])
        _guess(xs, shares, table, work, cells, vols)
        _refine(xs, shares, work, vols)
        for j in range(vols.size):
            has_vol = (shares[j] > _LEAST_SHARE) & (shares[j] < 1) & (time[j] > 0)
            settled = has_vol & (vols[j] > 0) & are_comparable(forward[j], strike[j])
            vols[j] = vols[j] / math.sqrt(time[j]) if settled else DOUBTFUL
            unsettled += not settled
    return unsettled


@kernel("f8[::1](f8[::1], f8[::1], f4[::1])")
def lane_deviations(k: Floats, shares: Floats, table: NDArray[np.float32]) -> Floats:
    """The total vols of time values, given as shares of their ceilings. Some may be left DOUBTFUL."""
    out, width = np.empty(k.size), min(k.size, LANES)
    xs, work, cells = np.empty(width), np.empty((5, width)), np.empty(width, np.uint64)
    for start in range(0, out.size, LANES):
        share, total_vols = shares[start : start + LANES], out[start : start + LANES]
        for j in range(share.size):
            xs[j] = abs(k[start + j])
        _guess(xs, share, table, work, cells, total_vols)
        _refine(xs, share, work, total_vols)
        for j in range(share.size):
            total_vols[j] = total_vols[j] if _LEAST_SHARE < share[j] < 1 else DOUBTFUL
    return out
