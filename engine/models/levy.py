"""Models with independent, stationary increments."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.models.model import FourierModel
from engine.numerics.arrays import Complexes, Floats


@dataclass(frozen=True)
class LevyModel(FourierModel, ABC):
    @abstractmethod
    def cumulant(self, z: Complexes) -> Complexes:
        """ln E exp(z L_1) of the driving process, with any drift."""

    @cached_property
    def drift(self) -> float:
        """What makes exp(L_t + drift t) a martingale."""
        return -float(self.cumulant(np.ones(1, complex))[0].real)

    def exponent(self, z: Complexes, t: Floats) -> Complexes:
        return t * (self.cumulant(z) + self.drift * z)

    def bound(self, z: Complexes, t: Floats) -> Floats:
        low, high = self.moments(1.0)
        beyond = (z.imag == 0) & ((z.real <= low) | (z.real >= high))
        with np.errstate(all="ignore"):
            return np.where(beyond, np.inf, self.exponent(z, t).real)
