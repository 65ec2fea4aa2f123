"""The `Surface` interface that every vol surface implements, and the flat surface."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from engine.dates.clock import Clock
from engine.numerics.arrays import Floats
from engine.surfaces.layers import Grid, Layer, spline_coefficients
from engine.surfaces.table import Tabulated, VarianceTable

_SLICE_RATIO = 1.04  # between the times of a table, where total variance is not linear in time
_FIRST_SLICE = 0.004  # years, for a surface with no expiries


class Variance(NamedTuple):
    """v = vol^2 at one time, its first two derivatives in k = ln(K/F), and d(v t)/dt at fixed k."""

    level: Floats
    slope: Floats
    curvature: Floats
    forward: Floats

    def density_ratio(self, k: Floats, time: float) -> Floats:
        """The density over Black's at the same vol (Gatheral's g); negative under butterfly arbitrage."""
        v, slope = self.level, self.slope
        drift = time * slope * slope * (0.25 / v + time / 16)
        return (1 - k * slope / (2 * v)) ** 2 - drift + 0.5 * time * self.curvature


class Surface(ABC):
    """Implied variance by log forward moneyness and time. Every surface answers at all k and t >= 0."""

    method: ClassVar[str]

    @property
    @abstractmethod
    def expiries(self) -> Floats:
        """The times at which the forward variance may jump, rising: those quoted, and where a day's weight changes."""

    @property
    def quoted_expiries(self) -> Floats:
        """The quoted expiry times, in years. The last is as far as the surface reaches."""
        return self.expiries

    @property
    def day_weights(self) -> Clock | None:
        """The summed weight of the days from now, by which passing time uses up variance. None if all weigh 1."""
        return None

    def vol_ratios(self, elapsed: float, times: Floats) -> Floats:
        """What the vol of each expiry is multiplied by once `elapsed` years have passed: 1 without day weights."""
        if not elapsed or (weights := self.day_weights) is None:
            return np.ones(times.size)
        return np.array([weights.vol_ratio(elapsed, time) if time > 0 else 1.0 for time in times.tolist()])

    def typical_vol(self, time: float) -> float:
        """The scale for bounding local vol at this time: the at-the-money vol, for a day of that weight."""
        return self.vol(0.0, time)

    @abstractmethod
    def variance(self, k: Floats, time: float) -> Variance:
        """Implied variance and its derivatives. At an expiry, the forward variance is that of the interval it ends."""

    def section(self, k: Floats, time: float) -> Floats:
        """The first three rows of `variance`, which some surfaces have more cheaply."""
        return np.array(self.variance(k, time)[:3])

    def vols(self, k: Floats, time: float) -> Floats:
        """Decimal implied vols at each log-moneyness k = ln(K/F), at `time` in years."""
        return np.sqrt(self.variance(k, time).level)

    def vol(self, k: float, time: float) -> float:
        """The decimal implied vol at one log-moneyness k = ln(K/F), at `time` in years."""
        return float(self.vols(np.array([k]), time)[0])

    def local_variance(self, k: Floats, time: float) -> Floats:
        """Dupire's formula: the forward variance over the density ratio. Infinite where there is no density."""
        variance = self.variance(k, time)
        ratio = variance.density_ratio(k, time)
        return np.divide(variance.forward, ratio, out=np.full(k.shape, np.inf), where=ratio > 1e-100)

    def table(self, horizon: float) -> VarianceTable:
        """Total variance up to a time. The surface is tabulated once, as far as it has been asked for."""
        times, rows = self._tabulated.up_to(horizon, self.slice_times, self._row)
        last = self._tabulated.horizons.get(horizon, lambda: self._row(horizon))
        return VarianceTable.of(self._grid, Layer(np.append(times, horizon), rows, last))

    def slice_times(self, horizon: float) -> list[float]:
        """Times between which total variance is as good as linear, up to the horizon or a little beyond. Before the
        first, the vol at fixed moneyness is constant."""
        edges = self.expiries.tolist() or [_FIRST_SLICE]
        times = edges[:1]
        for start, end in pairwise(edges):
            if start < horizon:
                count = math.ceil(math.log(end / start) / math.log(_SLICE_RATIO))
                times += [start * (end / start) ** (step / count) for step in range(1, count)] + [end]
        while times[-1] < horizon:
            times.append(times[-1] * _SLICE_RATIO)
        return times

    @cached_property
    def _grid(self) -> Grid:
        return Grid.resolving(self.deviation(self.slice_times(0.0)[0]))

    @cached_property
    def _tabulated(self) -> Tabulated:
        return Tabulated(self._grid)

    def _row(self, time: float) -> Floats:
        return spline_coefficients(time * self.vols(self._grid.k, time) ** 2)

    def is_proven_arbitrage_free(self, start: float, end: float, points: Callable[[], Floats]) -> bool:
        """A quick proof that the scan would find nothing between two neighbouring expiries.

        `points` gives the k that the scan would look at, for a proof that does not hold at every strike.
        """
        return False

    def even_times(self, horizon: float, steps: int) -> Floats:
        """Times from zero to the horizon, in steps that contain equal weights of days."""
        return np.linspace(0, horizon, steps + 1)

    def knots(self, time: float) -> Floats:
        """Where in k the density is not smooth."""
        return np.empty(0)

    def deviation(self, time: float) -> float:
        """The at-the-money total vol, vol times the root of time: the scale of the distribution."""
        return self.vol(0.0, time) * math.sqrt(time)


@dataclass(frozen=True)
class FlatSurface(Surface):
    """One decimal vol, `sigma`, at every strike and time."""

    method: ClassVar[str] = "flat"
    sigma: float

    @property
    def expiries(self) -> Floats:
        return np.empty(0)

    def variance(self, k: Floats, time: float) -> Variance:
        level, zero = np.full(k.shape, self.sigma**2), np.zeros(k.shape)
        return Variance(level, zero, zero, level)

    def vols(self, k: Floats, time: float) -> Floats:
        return np.full(k.shape, self.sigma)

    def vol(self, k: float, time: float) -> float:
        return self.sigma
