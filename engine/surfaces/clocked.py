"""A surface whose variance runs on a clock of weighted days."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.dates.clock import Clock
from engine.numerics.arrays import Floats
from engine.surfaces.local_vol import FLOOR
from engine.surfaces.surface import Surface, Variance
from engine.surfaces.table import VarianceTable

FLAT_QUOTE_TIME = 1.0
"""A flat vol is quoted for no expiry, and counts as that of a year."""
_RESTING_VOL = 1.25 * FLOOR  # clear of the local vol's floor, so that a day of no weight is not taken for arbitrage
_MOST_JUMPS = 250  # about two years of weekends. Steps take the mean variance over later ones, which costs far less


@dataclass(frozen=True, eq=False)
class ClockedSurface(Surface):
    """Total variance at a time is that of `base` at the clock's reading.

    The clock reads calendar time at each quoted expiry, so the quotes are met as `base` meets them. It never runs
    backwards, so it adds no arbitrage.
    """

    base: Surface
    clock: Clock
    summed_weights: Clock
    """The clock before it was scaled to the quoted expiries."""

    @property
    def day_weights(self) -> Clock:
        return self.summed_weights

    @property
    def method(self) -> str:  # type: ignore[override]
        """The surface method of the base."""
        return self.base.method

    @property
    def quoted_expiries(self) -> Floats:
        return self.base.expiries

    @cached_property
    def expiries(self) -> Floats:
        quoted, jumps = self.base.expiries, self.clock.times[1:][:_MOST_JUMPS]
        if not quoted.size:
            quoted = np.array([FLAT_QUOTE_TIME])
        return np.union1d(quoted, jumps[jumps < quoted[-1]])

    def typical_vol(self, time: float) -> float:
        return math.sqrt(self.clock.pace(time)) * self.base.vol(0.0, self.clock.reading(time))

    def variance(self, k: Floats, time: float) -> Variance:
        level, slope, curvature, forward = self.base.variance(k, self.clock.reading(time))
        share = self.clock.mean_pace(time)
        return Variance(share * level, share * slope, share * curvature, self.clock.pace(time) * forward)

    def section(self, k: Floats, time: float) -> Floats:
        return self.clock.mean_pace(time) * self.base.section(k, self.clock.reading(time))

    def vols(self, k: Floats, time: float) -> Floats:
        return math.sqrt(self.clock.mean_pace(time)) * self.base.vols(k, self.clock.reading(time))

    def vol(self, k: float, time: float) -> float:
        return math.sqrt(self.clock.mean_pace(time)) * self.base.vol(k, self.clock.reading(time))

    def local_variance(self, k: Floats, time: float) -> Floats:
        return self.clock.pace(time) * self.base.local_variance(k, self.clock.reading(time))

    def knots(self, time: float) -> Floats:
        return self.base.knots(self.clock.reading(time))

    def even_times(self, horizon: float, steps: int) -> Floats:
        return self.clock.even_times(horizon, steps)

    def table(self, horizon: float) -> VarianceTable:
        resting = (_RESTING_VOL * self.vol(0.0, horizon)) ** 2
        return replace(self.base.table(self.clock.reading(horizon)), clock=self.clock, resting_variance=resting)


def as_fitted(surface: Surface) -> Surface:
    """The surface without its clock of weighted days, if it has one."""
    return surface.base if isinstance(surface, ClockedSurface) else surface


def on_clock_of(surface: Surface, fitted: Surface) -> Surface:
    """`fitted`, with the clock of `surface` if that has one."""
    return replace(surface, base=fitted) if isinstance(surface, ClockedSurface) else fitted


def fitted_times(surface: Surface, times: Floats) -> tuple[Floats, Floats]:
    """The times at which the surface as fitted is read for these, and what its vols there are multiplied by."""
    if not isinstance(surface, ClockedSurface):
        return times, np.ones(times.size)
    readings = surface.clock.at(times)
    return readings, np.sqrt(readings / times)
