"""Models with independent, stationary increments."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import expm1

from engine.models.model import FourierModel
from engine.numerics.arrays import Complexes, Floats


@dataclass(frozen=True)
class LevyModel(FourierModel, ABC):
    """A model whose log price is a Levy process, defined by its cumulant over one year."""

    diffuses: ClassVar[bool] = False

    @abstractmethod
    def cumulant(self, z: Complexes) -> Complexes:
        """ln E exp(z L_1) of the driving process, with any drift."""

    @cached_property
    def drift(self) -> float:
        """The annual drift that makes exp(L_t + drift t) a martingale."""
        return -float(self.cumulant(np.ones(1, complex))[0].real)

    def exponent(self, z: Complexes, t: Floats) -> Complexes:
        return t * (self.cumulant(z) + self.drift * z)

    def centre(self, time: float) -> float:
        return 0.0 if self.diffuses else self.drift * time

    def centred(self, z: Complexes, t: Floats) -> Complexes:
        return self.exponent(z, t) if self.diffuses else t * self.cumulant(z)

    def bound(self, z: Complexes, t: Floats) -> Floats:
        low, high = self.moments(1.0)
        beyond = (z.imag == 0) & ((z.real <= low) | (z.real >= high))
        with np.errstate(all="ignore"):
            return np.where(beyond, np.inf, self.exponent(z, t).real)


def power_less_one(log: Complexes, power: float) -> Complexes:
    """(x^power - 1)/power from ln x, which is also its limit at a power of zero."""
    return expm1(power * log) / power if abs(power) > 1e-100 else log
