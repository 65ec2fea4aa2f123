"""A surface moved for a sensitivity."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.numerics.arrays import Floats
from engine.surfaces.surface import Surface, Variance


@dataclass(frozen=True, eq=False)
class BumpedSurface(Surface):
    """vol(k, t) = vol_factor base(k + log_shift + drift t, t) + vol_shift.

    When the forward moves by exp(log_shift + drift t), this keeps each strike's vol where it was.
    """

    method: ClassVar[str] = "bumped"
    base: Surface
    vol_shift: float = 0.0
    log_shift: float = 0.0
    drift: float = 0.0
    vol_factor: float = 1.0

    @property
    def expiries(self) -> Floats:
        return self.base.expiries

    def variance(self, k: Floats, time: float) -> Variance:
        moved = self.base.variance(k + self._offset(time), time)
        v, slope, curvature, forward = (self.vol_factor**2 * row for row in moved)
        forward = forward + time * self.drift * slope
        ratio = self.vol_shift / np.sqrt(v)
        return Variance(
            v * (1 + ratio) ** 2,
            slope * (1 + ratio),
            curvature * (1 + ratio) - ratio * slope * slope / (2 * v),
            (forward + ratio * v) * (1 + ratio),
        )

    def vol(self, k: float, time: float) -> float:
        return self.vol_factor * self.base.vol(k + self._offset(time), time) + self.vol_shift

    def knots(self, time: float) -> Floats:
        return self.base.knots(time) - self._offset(time)

    def _offset(self, time: float) -> float:
        return self.log_shift + self.drift * time
