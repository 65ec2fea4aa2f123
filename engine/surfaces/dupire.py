"""Dupire's formula (1994) on a PDE grid, from a table of total variance, and its transpose.

The grid takes the smile's slope and curvature as differences over its own nodes, and the forward variance as the gain
over its own step. It so sees the mean of a rough local vol over each cell, and its prices change smoothly as the
surface slides past the nodes.

Step n is read at k - shifts[n]. `k` is one row, or one for each step. The table's nodes lie
`offset` lower in k. The table is read at `readings`, one for each of `times`.
"""

import math

import numpy as np

from engine.numerics.arrays import Floats
from engine.numerics.jit import inline, kernel
from engine.surfaces.layers import LAYER, Arrays, blend, place, read, set_readers, set_row

_PDE_GRID = f"{LAYER}, {LAYER}, f8, f8, f8[:, ::1], f8[::1], f8[::1], f8[::1]"
_MIDDLE, _GAIN, _LEFT, _RIGHT, _ACROSS, _SLOPE, _LEAN, _RATIO = range(8)
"""Rows of one step: total variance half way, and its gain; one over the cell below, the cell above and both; the
slope of total variance, and that over twice its level; Gatheral's density ratio."""


@inline
def _nodes_read(k: Floats, shifts: Floats, offset: float, scale: float, count: int) -> tuple[int, int]:
    """The first node of the table that any step reads, and one past the last. Each row of k runs one way."""
    lowest, highest = min(k[:, 0].min(), k[:, -1].min()), max(k[:, 0].max(), k[:, -1].max())
    first = int(place(lowest + offset - shifts.max(), scale, count))
    last = int(place(highest + offset - shifts.min(), scale, count))
    return max(first - 2, 0), min(last + 4, count)


@inline
def _set_cells(x: Floats, step: Floats) -> None:
    for i in range(1, x.size - 1):
        step[_LEFT, i], step[_RIGHT, i] = 1 / (x[i] - x[i - 1]), 1 / (x[i + 1] - x[i])
        step[_ACROSS, i] = 1 / (x[i + 1] - x[i - 1])


@inline
def _set_smile(x: Floats, shift: float, ends: Floats, firsts: np.ndarray, weights: Floats, step: Floats) -> None:
    """Fill in the smile rows of `step`, from the table's rows at the step's two `ends`."""
    start, end, middles, gains = ends[0], ends[1], step[_MIDDLE], step[_GAIN]
    for i in range(x.size):
        before, after = read(start, firsts, weights, i), read(end, firsts, weights, i)
        middles[i], gains[i] = 0.5 * (before + after), after - before
    below, level, above, k = middles[:-2], middles[1:-1], middles[2:], x[1:-1]
    left, right, across = step[_LEFT, 1:-1], step[_RIGHT, 1:-1], step[_ACROSS, 1:-1]
    slopes, leans, ratios = step[_SLOPE, 1:-1], step[_LEAN, 1:-1], step[_RATIO, 1:-1]
    for i in range(k.size):
        down, up = (level[i] - below[i]) * left[i], (above[i] - level[i]) * right[i]
        ratios[i] = half_curvature = (up - down) * across[i]
        slopes[i] = down + half_curvature / left[i]
    for i in range(k.size):
        leans[i] = lean = 0.5 * slopes[i] / level[i]
        ratios[i] += (1 - (k[i] - shift) * lean) ** 2 - 0.5 * slopes[i] * (lean + slopes[i] / 8)


@kernel(f"f8[:, ::1]({_PDE_GRID})")
def local_variances(
    base: Arrays,
    change: Arrays,
    scale: float,
    offset: float,
    k: Floats,
    times: Floats,
    readings: Floats,
    shifts: Floats,
) -> Floats:
    """Local variances as [step, node]: the gain in total variance a year, over the density ratio."""
    size, count = k.shape[1], base[2].size
    out, step, ends = np.empty((shifts.size, size)), np.empty((_RATIO + 1, size)), np.zeros((2, count))
    firsts, weights = np.empty(size, np.uint32), np.empty((4, size))
    first, end = _nodes_read(k, shifts, offset, scale, count)
    set_row(base, change, readings[0], first, end, ends[0])
    for n in range(shifts.size):
        x = k[min(n, k.shape[0] - 1)]
        if n < k.shape[0]:
            _set_cells(x, step)
        if n < k.shape[0] or shifts[n] != shifts[n - 1]:
            set_readers(x, offset - shifts[n], scale, count, firsts, weights)
        set_row(base, change, readings[n + 1], first, end, ends[(n + 1) % 2])
        _set_smile(x, shifts[n], ends, firsts, weights, step)
        per_year = (1 - 2 * (n % 2)) / (times[n + 1] - times[n])  # the two ends take turns to come first
        gains, ratios, variances = step[_GAIN, 1:-1], step[_RATIO, 1:-1], out[n, 1:-1]
        for i in range(variances.size):
            variance = gains[i] * per_year / ratios[i]
            variances[i] = variance if ratios[i] > 1e-100 else math.inf
        out[n, 0], out[n, size - 1] = out[n, 1], out[n, size - 2]
    return out


@inline
def _smile_backwards(x: Floats, shift: float, step: Floats, per_year: float, slopes: Floats, out: Floats) -> None:
    """The adjoint of one step: from weights on its local variances to weights on its mid total variances and gains."""
    by_middle, by_gain = out[0], out[1]
    out[:] = 0.0
    for i in range(1, x.size - 1):
        if slopes[i] != 0:
            k, level, slope, lean = x[i] - shift, step[_MIDDLE, i], step[_SLOPE, i], step[_LEAN, i]
            by_gain[i] = slopes[i] * per_year / step[_RATIO, i]
            by_ratio = -by_gain[i] * step[_GAIN, i] / step[_RATIO, i]
            by_lean = -by_ratio * (2 * k * (1 - k * lean) + 0.5 * slope)
            by_slope = 0.5 * by_lean / level - by_ratio * (0.5 * lean + slope / 8)
            by_rise = (by_ratio + by_slope * (x[i] - x[i - 1])) * step[_ACROSS, i]
            by_below, by_above = (by_rise - by_slope) * step[_LEFT, i], by_rise * step[_RIGHT, i]
            by_middle[i - 1] += by_below
            by_middle[i] -= by_lean * lean / level + by_below + by_above
            by_middle[i + 1] += by_above


@inline
def _share_out(row: Floats, times: Floats, time: float, first: int, end: int, out: Floats) -> None:
    """Hand the weights on a row at this time to the layer's rows that make it up, and clear them."""
    before, earlier, after, later = blend(times, time)
    for index, share in ((before, earlier), (after, later)):
        source, target = row[first:end], out[index, first:end]
        for j in range(source.size):
            target[j] += share * source[j]
    row[first:end] = 0.0


@kernel(f"void({_PDE_GRID}, f8[:, ::1], f8[:, ::1])")
def add_coefficient_slopes(
    base: Arrays,
    change: Arrays,
    scale: float,
    offset: float,
    k: Floats,
    times: Floats,
    readings: Floats,
    shifts: Floats,
    slopes: Floats,
    out: Floats,
) -> None:
    """Add to `out` the derivative of the sum of slopes x local variances in each of the base layer's coefficients."""
    size, count = k.shape[1], base[2].size
    step, ends, by_ends = np.empty((_RATIO + 1, size)), np.zeros((2, count)), np.zeros((2, count))
    firsts, weights, by_step = np.empty(size, np.uint32), np.empty((4, size)), np.empty((2, size))
    first, end = _nodes_read(k, shifts, offset, scale, count)
    set_row(base, change, readings[0], first, end, ends[0])
    for n in range(shifts.size):
        x = k[min(n, k.shape[0] - 1)]
        if n < k.shape[0]:
            _set_cells(x, step)
        set_readers(x, offset - shifts[n], scale, count, firsts, weights)
        set_row(base, change, readings[n + 1], first, end, ends[(n + 1) % 2])
        _set_smile(x, shifts[n], ends, firsts, weights, step)
        _smile_backwards(x, shifts[n], step, (1 - 2 * (n % 2)) / (times[n + 1] - times[n]), slopes[n], by_step)
        for i in range(size):
            half, gain = 0.5 * by_step[0, i], by_step[1, i]
            for node in range(4):
                by_ends[0, firsts[i] + node] += weights[node, i] * (half - gain)
                by_ends[1, firsts[i] + node] += weights[node, i] * (half + gain)
        _share_out(by_ends[n % 2], base[0], readings[n], first, end, out)
    _share_out(by_ends[shifts.size % 2], base[0], readings[-1], first, end, out)
