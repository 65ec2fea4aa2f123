"""Moves of a surface that differ by strike or expiry."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from engine.numerics.arrays import Floats
from engine.surfaces.shaped import Shape, ShapedSurface, level
from engine.surfaces.surface import FlatSurface, Surface

_TIME_STEP = 1e-6  # as a share of the time, for a slope in time
_SHORTEST_TIME = 1e-9  # years


class VolMove(ABC):
    """One move of a surface."""

    @abstractmethod
    def applied_to(self, surface: Surface) -> Surface:
        """The surface after the move."""


@dataclass(frozen=True, eq=False)
class ShapedMove(VolMove):
    """Adds `size` times a shape to each vol, or if `proportional` to the logarithm of each vol."""

    shape: Shape
    size: float = 1.0
    proportional: bool = False

    def applied_to(self, surface: Surface) -> Surface:
        return ShapedSurface(surface, self.shape, self.size, self.proportional)


@dataclass(frozen=True, eq=False)
class NewSurface(VolMove):
    """Puts another surface in place, such as one that was fitted again to bumped quotes."""

    surface: Surface

    def applied_to(self, surface: Surface) -> Surface:
        return self.surface


@dataclass(frozen=True, eq=False)
class VolRatios(VolMove):
    """Multiplies each vol by the ratio of `after` to `before`, at the same time to expiry and standardised moneyness.

    Standardised moneyness is ln(K/F) over the at-the-money total vol, and each surface uses its own.
    """

    before: Surface
    after: Surface

    def applied_to(self, surface: Surface) -> Surface:
        if all(isinstance(each, FlatSurface) for each in (surface, self.before, self.after)):
            return FlatSurface(surface.vol(0.0, 1.0) * self.after.vol(0.0, 1.0) / self.before.vol(0.0, 1.0))
        return ShapedSurface(surface, partial(self._shape, surface), 1.0, proportional=True)

    def _shape(self, surface: Surface, k: Floats, time: float) -> Floats:
        """The log of the ratio, its two derivatives in `k`, and its derivative in time."""
        time = max(time, _SHORTEST_TIME)
        now, earlier = self._log_ratios(surface, k, time), self._log_ratios(surface, k, time * (1 - _TIME_STEP))
        return np.vstack([now, (now[0] - earlier[0]) / (time * _TIME_STEP)])

    def _log_ratios(self, surface: Surface, k: Floats, time: float) -> Floats:
        atm_vol = surface.vol(0.0, time)
        return _log_vols(self.after, k, time, atm_vol) - _log_vols(self.before, k, time, atm_vol)


def _log_vols(surface: Surface, k: Floats, time: float, atm_vol: float) -> Floats:
    """The log of the surface's vol, and its two derivatives in `k`, where `k` is on a smile with `atm_vol`."""
    scale = surface.vol(0.0, time) / atm_vol
    variance = surface.variance(scale * k, time)
    slope, curvature = variance.slope / variance.level, variance.curvature / variance.level
    return 0.5 * np.array([np.log(variance.level), scale * slope, scale**2 * (curvature - slope**2)])


def scaled_by(factor: float) -> VolMove:
    """The move that multiplies every vol by `factor`."""
    return ShapedMove(level, math.log(factor), proportional=True)
