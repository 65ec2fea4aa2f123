"""A surface after shifts of the spot, the forwards, the vols or the valuation time."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from engine.dates.clock import Clock
from engine.numerics.arrays import Floats
from engine.surfaces.clocked import ClockedSurface
from engine.surfaces.surface import Surface, Variance
from engine.surfaces.table import VarianceTable

_INSTANT = 1e-12


@dataclass(frozen=True, eq=False)
class BumpedSurface(Surface):
    """vol(k, t - elapsed) = vol_factor base(k + log_shift + offset, t) + vol_shift, at each of `pillars`.

    Where log_shift + offset is the rise in the logarithm of a pillar's forward, each of its strikes keeps its vol.
    The pillars are the quoted expiries and those of the contracts. The local vol takes the change in total variance
    as linear in the base's time between them, as a surface built from the moved quotes would have it.

    Under day weights the time that has elapsed takes its own share of each expiry's variance, which scales that vol.
    """

    method: ClassVar[str] = "bumped"
    base: Surface
    pillars: tuple[float, ...]
    """Rising times in years, measured before the shift; each is later than `elapsed`."""
    offsets: tuple[float, ...]
    log_shift: float = 0.0
    vol_shift: float = 0.0
    vol_factor: float = 1.0
    elapsed: float = 0.0

    @cached_property
    def expiries(self) -> Floats:
        later = self.base.expiries - self.elapsed
        return later[later > 0]

    @cached_property
    def quoted_expiries(self) -> Floats:
        later = self.base.quoted_expiries - self.elapsed
        return later[later > 0]

    @cached_property
    def day_weights(self) -> Clock | None:
        weights = self.base.day_weights
        return weights.aged(self.elapsed) if weights and self.elapsed else weights

    def variance(self, k: Floats, time: float) -> Variance:
        then = self._original(time)
        offset, drift = self._offset(then)
        v, slope, curvature, forward = self._aged(self.base.variance(k + offset, then), time, then)
        forward = forward + time * drift * slope
        ratio = self.vol_shift / np.sqrt(v)
        return Variance(
            v * (1 + ratio) ** 2,
            slope * (1 + ratio),
            curvature * (1 + ratio) - ratio * slope * slope / (2 * v),
            (forward + ratio * v) * (1 + ratio),
        )

    def vol(self, k: float, time: float) -> float:
        then = self._original(time)
        return self._factor(then) * self.base.vol(k + self._offset(then)[0], then) + self.vol_shift

    def knots(self, time: float) -> Floats:
        then = self._original(time)
        return self.base.knots(then) - self._offset(then)[0]

    def even_times(self, horizon: float, steps: int) -> Floats:
        if isinstance(self.base, ClockedSurface):
            return self.base.clock.aged(self.elapsed).even_times(horizon, steps)
        return self.base.even_times(horizon, steps)

    def table(self, horizon: float) -> VarianceTable:
        pillars = np.array(self.pillars)
        pillars = pillars[: np.searchsorted(pillars, horizon + self.elapsed - 1e-9) + 1]
        base = self.base.table(float(pillars[-1]))
        table = replace(base, shift=base.shift + self.log_shift)
        if self._only_slides:
            return table
        pillars = base.told_apart(pillars)
        before = base.at_nodes(pillars)
        after = self._moved_totals(base, before, pillars)
        if self.elapsed:
            after = after * (1 - self.elapsed / pillars)[:, None]
            table = table.aged(self.elapsed, float(pillars[0]))
        return table.plus(pillars - self.elapsed, after - before)

    @property
    def _only_slides(self) -> bool:
        return not (any(self.offsets) or self.vol_shift or self.vol_factor != 1 or self.elapsed)

    def _moved_totals(self, base: VarianceTable, totals: Floats, pillars: Floats) -> Floats:
        """The shifted total variances at the nodes, over the same times as the base's `totals`."""
        if any(self.offsets):
            totals = base.at_nodes(pillars, np.interp(pillars, self.pillars, self.offsets))
        factors = self.vol_factor * self.base.vol_ratios(self.elapsed, pillars)
        if self.vol_shift or (factors != 1).any():
            totals = (factors[:, None] * np.sqrt(totals) + self.vol_shift * np.sqrt(pillars)[:, None]) ** 2
        return totals

    def _factor(self, then: float) -> float:
        """What the base's vols of one expiry are multiplied by."""
        weights = self.base.day_weights if self.elapsed else None
        return self.vol_factor * weights.vol_ratio(self.elapsed, then) if weights else self.vol_factor

    def _aged(self, base: Variance, time: float, then: float) -> Variance:
        """The base's variance at `then`, scaled, and with the forward variance that it has at `time` after the move."""
        level, slope, curvature, forward = (self._factor(then) ** 2 * row for row in base)
        forward = level + (forward - level) * (time / then)
        if self.elapsed and (before := self.base.day_weights) and (after := self.day_weights):
            pace = before.pace(then)
            factor_growth = pace / after.mean_pace(time) - 1 - (pace / before.mean_pace(then) - 1) * (time / then)
            forward = forward + level * factor_growth
        return Variance(level, slope, curvature, forward)

    def _original(self, time: float) -> float:
        """The time as measured before the shift. One that rounding has taken just off a pillar is put back on it."""
        then = max(time + self.elapsed, _INSTANT)
        near = self.pillars[min(bisect_left(self.pillars, then - _INSTANT), len(self.pillars) - 1)]
        return near if abs(near - then) < _INSTANT else then

    def _offset(self, time: float) -> tuple[float, float]:
        """The whole shift in k at this time, and its rate of change. It is linear between pillars, and flat beyond."""
        after = bisect_left(self.pillars, time)
        if after in (0, len(self.pillars)):
            return self.log_shift + self.offsets[max(after - 1, 0)], 0.0
        drift = (self.offsets[after] - self.offsets[after - 1]) / (self.pillars[after] - self.pillars[after - 1])
        return self.log_shift + self.offsets[after] + drift * (time - self.pillars[after]), drift
