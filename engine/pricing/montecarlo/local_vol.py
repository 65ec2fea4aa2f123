"""Paths under local vol.

A step is a z + b z^2 + c for a normal z. Its variance is the local variance averaged over where the
path may be half way through the step, b gives it Milstein's skew, and c makes its forward exact.
The three are tabulated for each step on cells of x/(|x| + width).
"""

import math

import numpy as np

from engine import limits
from engine.errors import Limit
from engine.models.stepping import Noise, Stepper
from engine.numerics.arrays import Floats
from engine.numerics.jit import inline, kernel
from engine.surfaces.local_vol import Clipping
from engine.surfaces.surface import Surface

STEPS_PER_YEAR = 250.0
_CELLS = 512
_SHARES = (np.arange(_CELLS) + 0.5) * (2 / _CELLS) - 1
_PLACES = _SHARES / (1 - np.abs(_SHARES))


class LocalVolStepper(Stepper):
    """Steps paths under a surface's local vol, from a table of coefficients for each step."""

    def __init__(self, surface: Surface, times: Floats) -> None:
        if times.size > limits.LOCAL_VOL_STEPS + 1:
            raise Limit(f"local vol paths take at most {limits.LOCAL_VOL_STEPS} steps", "steps_per_year")
        self.clipping, vol = Clipping(), surface.vol(0.0, float(times[-1]))
        self.widths, self.tables = 3 * vol * np.sqrt(times[1:]), np.empty((times.size - 1, _CELLS, 4), np.float32)
        if times.size == 1:
            return
        places = np.clip(np.outer(self.widths, _PLACES), -50 + 0.1 * _SHARES, 50 + 0.1 * _SHARES)
        local = surface.table(float(times[-1])).local_variances(places, times, np.zeros(times.size - 1))
        local = self.clipping.apply(local, vol, np.abs(_PLACES) < 2) * np.diff(times)[:, None]
        for table, k, here in zip(self.tables, places, local, strict=True):
            down, centre, up = (np.interp(k - 0.25 * here + side * np.sqrt(1.5 * here), k, here) for side in (-1, 0, 1))
            variance = (down + 4 * centre + up) / 6
            most = np.minimum(0.3 * np.sqrt(variance), 0.2)
            b = np.clip(0.25 * (up - down) / (2 * np.sqrt(1.5 * here)), -most, most)
            a = np.sqrt(variance - 2 * b * b)
            table.T[:] = a, b, 0.5 * np.log1p(-2 * b) - 0.5 * a * a / (1 - 2 * b), here

    def variance_slopes(self, levels: Floats) -> Floats:
        steps = np.arange(levels.size)
        cells = np.minimum((levels / (np.abs(levels) + self.widths[steps]) + 1) * (_CELLS / 2), _CELLS - 1)
        return 4.0 * self.tables[steps, cells.astype(int), 1].astype(float)

    def advance(self, state: Floats, first: int, noise: Noise, x: Floats, variances: Floats) -> None:
        _advance(self.tables[first:], self.widths[first:], noise.normals(0), x, variances)


@inline
def _find(x: Floats, width: float, cells: np.ndarray) -> None:
    for j in range(x.size):
        share = np.float32(x[j]) / np.float32(math.fabs(x[j]) + width)
        cells[j] = min(np.int32((share + np.float32(1)) * np.float32(_CELLS / 2)), np.int32(_CELLS - 1))


@kernel("void(f4[:, :, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])", finite=True)
def _advance(tables: np.ndarray, widths: Floats, normals: Floats, x: Floats, variances: Floats) -> None:
    cells = np.empty(x.shape[1], np.uint32)
    for i in range(normals.shape[0]):
        table, before, after, z = tables[i], x[i], x[i + 1], normals[i]
        _find(before, widths[i], cells)
        for j in range(z.size):
            cell = cells[j]
            after[j] = before[j] + table[cell, 2] + z[j] * (table[cell, 0] + z[j] * table[cell, 1])
        if variances.shape[0]:
            for j in range(z.size):
                variances[i, j] = 0.5 * table[cells[j], 3]
            _find(after, widths[i], cells)
            for j in range(z.size):
                variances[i, j] += 0.5 * table[cells[j], 3]
