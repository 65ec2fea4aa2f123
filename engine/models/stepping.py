"""How a model moves a block of paths."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from engine.numerics.arrays import Floats


class Noise(Protocol):
    """Random numbers for one stretch of steps, as [step, lane]. Each `factor` is its own stream, so
    models that drive the same thing with the same factor share their numbers."""

    def normals(self, factor: int) -> Floats: ...

    def tails(self, factor: int) -> Floats:
        """N(-|z|) for each of this factor's normals, with the sign of z."""
        ...

    @property
    def generator(self) -> np.random.Generator:
        """For draws whose number varies, such as jumps."""
        ...


class Stepper(ABC):
    def variance_slopes(self, steps: int) -> Floats:
        """For each step, how its variance changes with x. The bridge to a barrier allows for it."""
        return np.zeros(steps)

    def start(self, lanes: int) -> Floats:
        """Whatever the paths carry besides x."""
        return np.empty(0)

    @abstractmethod
    def advance(self, state: Floats, first: int, noise: Noise, x: Floats, variances: Floats) -> None:
        """Fill x[1:] from x[0], taking steps number `first` onward.

        Where `variances` has rows, also fill each with the step's diffusive variance, for the bridge.
        """
