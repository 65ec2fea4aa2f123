"""Total variance on nodes: a cubic B-spline in u = asinh(k/scale) at each of a few times, and linear between them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Floats, vector
from engine.numerics.elementary import log
from engine.numerics.jit import inline, kernel

LAYER = "Tuple((f8[::1], f8[:, ::1], f8[::1]))"
"""A `Layer` in a kernel's signature."""
Arrays = tuple[Floats, Floats, Floats]

_SPACING = 0.016  # in u
_REACH = 60.0  # in k; a layer is level beyond
_LEAST_VARIANCE = 1e-300
_SCALES = 1e-4, 0.5


@dataclass(frozen=True)
class Grid:
    """Nodes in log-moneyness k, evenly spaced in asinh(k/scale)."""

    scale: float

    @classmethod
    def resolving(cls, deviation: float) -> "Grid":
        """The grid for a total vol of `deviation`.

        The scale is rounded to a power of the root of two, so that nearly equal surfaces have the same nodes.
        """
        scale = min(max(deviation, _SCALES[0]), _SCALES[1])
        return cls(2 ** (round(2 * math.log2(scale)) / 2))

    @cached_property
    def k(self) -> Floats:
        """The log-moneyness of each node, rising."""
        count = math.ceil(math.asinh(_REACH / self.scale) / _SPACING)
        return self.scale * np.sinh(_SPACING * np.arange(-count, count + 1))


class Layer(NamedTuple):
    """Spline coefficients of total variance at some times.

    It is zero at time zero, and proportional to time past the last.
    """

    times: Floats
    rows: Floats
    """Spline coefficients as [time, node], for every time but the last. Tables of any horizon share them."""
    last: Floats

    @classmethod
    def of(cls, times: Floats, coefficients: Floats) -> "Layer":
        """A layer from coefficients given as [time, node]."""
        return cls(vector(times), coefficients[:-1], coefficients[-1])

    @property
    def arrays(self) -> Arrays:
        """The fields as a plain tuple, for kernels."""
        return self.times, self.rows, self.last


def spline_coefficients(values: Floats) -> Floats:
    """B-spline coefficients that meet `values` to fourth order, along the last axis. This map is its own transpose."""
    return _sharpened(np.ascontiguousarray(np.atleast_2d(values))).reshape(values.shape)


@kernel("f8[:, ::1](f8[:, ::1])", finite=True)
def _sharpened(values: Floats) -> Floats:
    out = np.empty(values.shape)
    for n in range(values.shape[0]):
        row, coefficients = values[n], out[n]
        coefficients[0], coefficients[-1] = row[0] - (row[1] - row[0]) / 6, row[-1] - (row[-2] - row[-1]) / 6
        for j in range(row.size - 2):
            coefficients[j + 1] = row[j + 1] - (row[j] - 2 * row[j + 1] + row[j + 2]) * (1 / 6)
    return out


@inline
def blend(times: Floats, time: float) -> tuple[int, float, int, float]:
    """The two rows that make up a layer at this time, each followed by its weight."""
    after = min(int(np.searchsorted(times, time)), times.size - 1)
    if after == 0 or time >= times[after]:
        return after, 0.0, after, time / times[after]
    later = (time - times[after - 1]) / (times[after] - times[after - 1])
    return after - 1, 1 - later, after, later


@inline
def set_row(base: Arrays, change: Arrays, time: float, first: int, end: int, out: Floats) -> None:
    """Write the summed coefficients of two layers at `time` to `out`, on the nodes from `first` up to `end`."""
    row = out[first:end]
    row[:] = 0.0
    for times, rows, last in (base, change):
        before, earlier, after, later = blend(times, time)
        old = (rows[before] if before < rows.shape[0] else last)[first:end]
        new = (rows[after] if after < rows.shape[0] else last)[first:end]
        for j in range(row.size):
            row[j] += earlier * old[j] + later * new[j]


@inline
def place(k: float, scale: float, count: int) -> float:
    """Where k falls among `count` nodes, counted from the first."""
    z = k * (1 / scale)
    u = math.copysign(log(abs(z) + math.sqrt(z * z + 1)), z)
    return min(max(u * (1 / _SPACING) + 0.5 * (count - 1), 1.0), count - 2 - 1e-12)


@inline
def set_readers(k: Floats, shift: float, scale: float, count: int, firsts: np.ndarray, weights: Floats) -> None:
    """Write the first of the four nodes around each k + shift to `firsts`, and their `weights` as [node, k]."""
    a, b, c, d = weights[0], weights[1], weights[2], weights[3]
    for i in range(k.size):
        a[i] = place(k[i] + shift, scale, count)
    for i in range(k.size):
        node = np.int32(a[i])
        firsts[i], d[i] = node - 1, a[i] - node
    for i in range(k.size):
        t, s = d[i], 1 - d[i]
        a[i], d[i] = s * s * s * (1 / 6), t * t * t * (1 / 6)
        b[i], c[i] = 2 / 3 - t * t * (1 - 0.5 * t), 2 / 3 - s * s * (1 - 0.5 * s)


@inline
def read(row: Floats, firsts: np.ndarray, weights: Floats, i: int) -> float:
    """The value of the spline `row` at point `i`, from the nodes and weights of `set_readers`."""
    j = firsts[i]
    return weights[0, i] * row[j] + weights[1, i] * row[j + 1] + weights[2, i] * row[j + 2] + weights[3, i] * row[j + 3]


@kernel(f"f8[:, ::1]({LAYER}, {LAYER}, f8[::1])", finite=True)
def coefficients_at(base: Arrays, change: Arrays, times: Floats) -> Floats:
    """The summed spline coefficients of two layers, as [time, node]."""
    out = np.empty((times.size, base[2].size))
    for n in range(times.size):
        set_row(base, change, times[n], 0, out.shape[1], out[n])
    return out


@kernel(f"f8[:, ::1]({LAYER}, {LAYER}, f8, f8[::1], f8[::1], f8[::1])", finite=True)
def values_at(base: Arrays, change: Arrays, scale: float, k: Floats, times: Floats, offsets: Floats) -> Floats:
    """The summed total variance of two layers as [time, node], at the grid's own `k` plus each time's offset."""
    out, row = np.empty((times.size, k.size)), np.empty(k.size)
    firsts, weights = np.empty(k.size, np.uint32), np.empty((4, k.size))
    for n in range(times.size):
        set_row(base, change, times[n], 0, k.size, row)
        total_variances = out[n]
        if offsets[n] == 0:
            for i in range(k.size - 2):
                total_variances[i + 1] = max((row[i] + 4 * row[i + 1] + row[i + 2]) * (1 / 6), _LEAST_VARIANCE)
            total_variances[0], total_variances[-1] = total_variances[1], total_variances[-2]
        else:
            set_readers(k, offsets[n], scale, k.size, firsts, weights)
            for i in range(k.size):
                total_variances[i] = max(read(row, firsts, weights, i), _LEAST_VARIANCE)
    return out
