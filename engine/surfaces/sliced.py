"""A surface of one smile an expiry, with total variance linear in time at fixed moneyness."""

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.numerics.arrays import Floats, vector
from engine.numerics.jit import kernel
from engine.surfaces.surface import Surface, Variance


@dataclass(frozen=True, eq=False)
class SlicedSurface(Surface):
    """A surface with one smile for each of `times`. Outside them, the vol at fixed moneyness is constant."""

    times: tuple[float, ...]

    @abstractmethod
    def smile(self, index: int, k: Floats) -> Floats:
        """Three rows: the variance of one expiry, and its first two derivatives in k."""

    @cached_property
    def expiries(self) -> Floats:
        return np.array(self.times)

    def slice_times(self, horizon: float) -> list[float]:
        return list(self.times)

    def blend(self, time: float) -> tuple[int, int, float]:
        """The two smiles around a time, and the weight of the later one in the variance."""
        times = self.times
        after = bisect_left(times, time)
        if after in (0, len(times)):
            index = max(after - 1, 0)
            return index, index, 1.0
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        return after - 1, after, share * times[after] / time

    def variance(self, k: Floats, time: float) -> Variance:
        before, after, weight = self.blend(time)
        k = vector(k)
        later = self.smile(after, k)
        if before == after:
            return Variance(later[0], later[1], later[2], later[0])
        earlier, start, end = self.smile(before, k), self.times[before], self.times[after]
        level, slope, curvature = weight * later + (1 - weight) * earlier
        return Variance(level, slope, curvature, (later[0] * end - earlier[0] * start) / (end - start))

    def vols(self, k: Floats, time: float) -> Floats:
        return np.sqrt(self.section(k, time)[0])

    def section(self, k: Floats, time: float) -> Floats:
        before, after, weight = self.blend(time)
        k = vector(k)
        later = self.smile(after, k)
        return later if weight == 1.0 else weight * later + (1 - weight) * self.smile(before, k)

    def is_proven_arbitrage_free(self, start: float, end: float, points: Callable[[], Floats]) -> bool:
        k = points()
        before, after, _ = self.blend(end)
        return _sound(k, self.smile(before, k), self.smile(after, k), start, end)


@kernel("b1(f8[::1], f8[:, ::1], f8[:, ::1], f8, f8)")
def _sound(k: Floats, earlier: Floats, later: Floats, start: float, end: float) -> bool:
    """Whether total variance rises, and the density ratio is not negative at each quarter of the way."""
    sound = True
    for quarter in range(1, 5):
        a, b = start * (1 - quarter / 4), end * quarter / 4
        for i in range(k.size):
            w, slope = a * earlier[0, i] + b * later[0, i], a * earlier[1, i] + b * later[1, i]
            curvature, lean = a * earlier[2, i] + b * later[2, i], 2 * w - k[i] * slope
            sound &= lean * lean + w * (2 * w * curvature - slope * slope * (1 + 0.25 * w)) >= 0
            sound &= end * later[0, i] >= start * earlier[0, i]
    return sound
