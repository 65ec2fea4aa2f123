"""A surface's local variance on the nodes and steps of a grid, and the way back from a price to the surface."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.errors import Notice
from engine.numerics.arrays import Floats, Ints, vector
from engine.numerics.jit import kernel
from engine.pricing.sensitivity import Point, Sensitivity
from engine.surfaces.local_vol import CAP, FLOOR, Clipping
from engine.surfaces.surface import FlatSurface, Surface

_MOST_SLABS = 2000
_LEAST_PURE = 1e-4  # of the price, at nodes that lie under the floor
_COUNTED = 6  # total vols, within which a clipped local vol is reported


class Variances(NamedTuple):
    """Local variances as [slab, node], and the slab of each step."""

    values: Floats
    slabs: Ints
    notices: tuple[Notice, ...]
    x: Floats
    times: Floats
    """The times at the edges of the slabs, in years. A slab is a run of steps that share their variances."""
    shifts: Floats
    """Each slab was read at k = x - shift. `x` is one row, or one for each slab."""
    scales: Floats | float = 1.0
    """What the surface's local variances were multiplied by."""


class LocalVariance:
    """A surface's local variance up to a horizon, for any number of grids. A flat surface needs no table, unless a
    price's `sensitivity` to it is wanted."""

    def __init__(self, surface: Surface, horizon: float, tabulated: bool = False) -> None:
        self.surface, self.horizon, self.vol = surface, horizon, surface.vol(0.0, horizon)
        self.bounds = (FLOOR * self.vol) ** 2, (CAP * self.vol) ** 2
        self.table = None if isinstance(surface, FlatSurface) and not tabulated else surface.table(horizon)

    def on(self, x: Floats, times: Floats, shifts: Floats) -> Variances:
        """The local variances at k = x - shift, over each step."""
        slabs = np.arange(times.size - 1)
        if self.table is None:
            return Variances(np.full((1, x.size), self.vol**2), 0 * slabs, (), x, times, shifts)
        if slabs.size > _MOST_SLABS:
            slabs = self._shared_slabs(times, self.surface.expiries)
            edges = np.flatnonzero(np.diff(slabs, prepend=-1, append=-1))
            times, shifts = times[edges], shifts[edges]
        shifts = 0.5 * (shifts[1:] + shifts[:-1])
        values = self.table.local_variances(x, times, shifts)
        clipping = Clipping(*_clip(values, *self.bounds, vector(x), vector(times), shifts, _COUNTED * self.vol))
        return Variances(values, slabs, clipping.notices, x, times, shifts)

    def above_floors(
        self, x: Floats, times: Floats, ex_dates: Floats, levels: Callable[[Floats], tuple[Floats, Floats]]
    ) -> Variances:
        """Local variances of a price exp(x) that moves only above a floor.

        `levels` gives the pure forwards and the floors.
        """
        slabs = self._shared_slabs(times, np.union1d(self.surface.expiries, ex_dates))
        times = times[np.flatnonzero(np.diff(slabs, prepend=-1, append=-1))]
        middles, spots, shifts = 0.5 * (times[1:] + times[:-1]), np.exp(x), np.zeros(times.size - 1)
        forwards, floors = levels(middles)
        pure = np.maximum(spots - floors[:, None], _LEAST_PURE * spots)
        k, scales, clipping = np.log(pure / forwards[:, None]), (pure / spots) ** 2, Clipping()
        values = np.full(k.shape, self.vol**2)
        if self.table is not None:
            is_counted = np.abs(k) < _COUNTED * self.vol * np.sqrt(middles)[:, None]
            values = clipping.apply(self.table.local_variances(k, times, shifts), self.vol, is_counted)
        return Variances(values * scales, slabs, clipping.notices, k, times, shifts, scales)

    def sensitivity(self, variances: Variances, slopes: Floats) -> Sensitivity:
        """Sensitivity to the surface of a price with these slopes in the local variances.

        A clipped local variance follows the at-the-money vol alone.
        """
        assert self.table
        low, high = (bound * variances.scales for bound in self.bounds)
        clipped = (variances.values <= low) | (variances.values >= high)
        vega = 2 * float(slopes[clipped] @ variances.values[clipped]) / self.vol
        free = np.where(clipped, 0.0, slopes * variances.scales)
        weights = self.table.transposed(variances.x, variances.times, variances.shifts, free)
        return Sensitivity((Point(self.horizon, 0.0, vega),) if vega else (), self.table, weights)

    def _shared_slabs(self, times: Floats, stops: Floats) -> Ints:
        """The slab of each step. Very many steps share slabs, which end at each of `stops`."""
        steps = times.size - 1
        periods = np.searchsorted(stops, 0.5 * (times[1:] + times[:-1]))
        batches = np.arange(steps) // math.ceil(steps / _MOST_SLABS)
        return np.r_[0, np.cumsum((np.diff(batches) != 0) | (np.diff(periods) != 0))]


@kernel("UniTuple(i8, 2)(f8[:, ::1], f8, f8, f8[::1], f8[::1], f8[::1], f8)")
def _clip(
    values: Floats, low: float, high: float, x: Floats, times: Floats, shifts: Floats, counted: float
) -> tuple[int, int]:
    """Clip the local variances in place.

    Returns how many were floored and how many capped, within `counted` times the root of time of the forward.
    """
    floored = capped = 0
    for n in range(shifts.size):
        row, shift, reach = values[n], shifts[n], counted * math.sqrt(0.5 * (times[n] + times[n + 1]))
        for i in range(x.size):
            near, too_low, too_high = abs(x[i] - shift) < reach, row[i] < low, not row[i] <= high
            floored += near & too_low
            capped += near & too_high
            row[i] = high if too_high else max(row[i], low)
    return floored, capped
