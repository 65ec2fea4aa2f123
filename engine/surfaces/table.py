"""A surface's total variance as a table, from which PDE grids and Monte Carlo read their local vol.

A move of the surface is a second layer on the same nodes, so it costs next to nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.dates.clock import Clock, has_stopped
from engine.numerics.arrays import Floats, vector
from engine.numerics.memo import Memo
from engine.surfaces import dupire
from engine.surfaces.layers import Grid, Layer, coefficients_at, spline_coefficients, values_at

_KEPT_HORIZONS = 64  # a row is about 10 kB
_SAME_TIME = 1e-9  # relative
_RESTING_PACE = 0.01


@dataclass(frozen=True, eq=False)
class VarianceTable:
    """Total variance as the sum of two layers, a base and a change, read at k + shift."""

    grid: Grid
    base: Layer
    change: Layer
    shift: float = 0.0
    clock: Clock | None = None
    """The clock of weighted days, if any. The layers' times are its readings; callers use calendar time alone."""
    resting_variance: float = 0.0
    """The least local variance of a step over which the clock all but rests."""

    @classmethod
    def of(cls, grid: Grid, base: Layer) -> "VarianceTable":
        """A table of one layer, with no change."""
        return cls(grid, base, Layer.of(np.ones(1), np.zeros((1, grid.k.size))))

    @property
    def times(self) -> Floats:
        """The calendar times of the base layer's rows, in years."""
        return self.clock.times_of(self.base.times) if self.clock else self.base.times

    @property
    def k(self) -> Floats:
        """The log-moneyness of the nodes, after the shift."""
        return self.grid.k - self.shift

    def at_nodes(self, times: Floats, offsets: Floats | None = None) -> Floats:
        """Total variances as [time, node], each row read higher in k by its offset."""
        offsets = np.zeros(times.size) if offsets is None else vector(offsets)
        layers = self.base.arrays, self.change.arrays
        return values_at(*layers, self.grid.scale, self.grid.k, self._readings(times), offsets)

    def plus(self, times: Floats, changes: Floats) -> "VarianceTable":
        """A copy with `changes` in total variance, as [time, node], added."""
        times = self._readings(times)
        change = Layer.of(times, spline_coefficients(changes))
        if self.change.rows.size or self.change.last.any():
            times = np.union1d(times, self.change.times)
            change = Layer.of(times, coefficients_at(self.change.arrays, change.arrays, times))
        return replace(self, change=change)

    def aged(self, years: float, first: float) -> "VarianceTable":
        """A copy that reaches the same total variances `years` sooner, by shortening the interval up to `first`."""
        clock = self.clock
        gone, wait = (clock.reading(years), clock.reading(first)) if clock else (years, first)
        base, change = (
            layer._replace(times=layer.times - gone * np.minimum(layer.times / wait, 1.0))
            for layer in (self.base, self.change)
        )
        return replace(self, base=base, change=change, clock=clock and clock.aged(years))

    def told_apart(self, times: Floats) -> Floats:
        """The rising times, less any that only weightless days separate from the next: they share a total variance."""
        if self.clock is None:
            return times
        return times[np.append(~has_stopped(np.diff(self.clock.at(times)), np.diff(times)), True)]

    def local_variances(self, k: Floats, times: Floats, shifts: Floats) -> Floats:
        """Local variances as [step, node], between neighbouring times, at k - shifts[step].

        `k` is one row, or one for each step.

        Infinite where there is no density, and negative where total variance falls.
        """
        layers, k = (self.base.arrays, self.change.arrays), np.ascontiguousarray(np.atleast_2d(k))
        times, readings = vector(times), self._readings(times)
        variances = dupire.local_variances(*layers, self.grid.scale, self.shift, k, times, readings, vector(shifts))
        if self.clock:
            resting = np.diff(readings) / np.diff(times) < _RESTING_PACE
            variances[resting] = np.maximum(variances[resting], self.resting_variance)
        return variances

    def transposed(self, k: Floats, times: Floats, shifts: Floats, slopes: Floats) -> Floats:
        """The adjoint of `local_variances`.

        It turns a price's sensitivities to local variance into those to total variance at the table's own times and
        nodes.
        """
        layers = self.base.arrays, self.change.arrays
        by_coefficient = np.zeros((self.times.size, self.grid.k.size))
        nodes_and_steps = np.ascontiguousarray(np.atleast_2d(k)), vector(times), self._readings(times), vector(shifts)
        dupire.add_coefficient_slopes(*layers, self.grid.scale, self.shift, *nodes_and_steps, slopes, by_coefficient)
        return spline_coefficients(by_coefficient)

    def _readings(self, times: Floats) -> Floats:
        return self.clock.at(times) if self.clock else vector(times)


class _Slices(NamedTuple):
    horizon: float
    times: Floats
    rows: Floats


class Tabulated:
    """A cache of the rows of one surface's tables: its slices so far, and the latest horizons."""

    def __init__(self, grid: Grid) -> None:
        self.horizons = Memo(_KEPT_HORIZONS)
        self._slices = _Slices(0.0, np.empty(0), np.empty((0, grid.k.size)))

    def up_to(
        self, horizon: float, slice_times: Callable[[float], list[float]], row_at: Callable[[float], Floats]
    ) -> tuple[Floats, Floats]:
        """The times and the rows of the slices before the horizon."""
        slices = self._slices
        if horizon > slices.horizon:
            times = [time for time in slice_times(horizon) if time < horizon]
            new = [row_at(time) for time in times[slices.times.size :]]
            rows = np.vstack([slices.rows, *new]) if new else slices.rows
            self._slices = slices = _Slices(horizon, np.array(times), rows)
        count = np.searchsorted(slices.times, horizon * (1 - _SAME_TIME))
        return slices.times[:count], slices.rows[:count]
