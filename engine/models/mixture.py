"""A model with normal jumps as a mixture over their number.

Jumps of nearly one size on a faint diffusion put the distribution close to a lattice, which no contour can invert.
Given their number, it is the diffusion plus one normal variable.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import gammaln

from engine.models.jumps import NormalJumps
from engine.models.model import FourierModel
from engine.numerics.arrays import Complexes, Floats

_MOST_JUMPS = 400


@dataclass(frozen=True)
class _Blurred(FourierModel):
    name: ClassVar[str] = "jump"
    ranges: ClassVar = {}
    diffusion: FourierModel
    variance: float

    def exponent(self, z: Complexes, t: Floats) -> Complexes:
        return self.diffusion.exponent(z, t) + 0.5 * self.variance * z * (z - 1)

    def bound(self, z: Complexes, t: Floats) -> Floats:
        return self.diffusion.bound(z, t) + (0.5 * self.variance * z * (z - 1)).real

    def moments(self, time: float) -> tuple[float, float]:
        return self.diffusion.moments(time)

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {}


def given_the_count(
    diffusion: FourierModel, jumps: NormalJumps, time: float
) -> list[tuple[float, float, FourierModel]]:
    """The weight, shift of x and model for each number of jumps that affects a price; empty if there are too many."""
    expected, growth, counts = jumps.intensity * time, jumps.mean + 0.5 * jumps.vol**2, np.arange(_MOST_JUMPS)
    if not 0 < expected * max(math.exp(growth), 1) < _MOST_JUMPS / 2:
        return []
    log_weights = counts * math.log(expected) - expected - gammaln(counts + 1)
    shifts = counts * growth - expected * math.expm1(growth)
    significant = np.flatnonzero(log_weights + np.maximum(shifts, 0) > -45).tolist()
    return [(math.exp(log_weights[n]), float(shifts[n]), _Blurred(diffusion, n * jumps.vol**2)) for n in significant]
