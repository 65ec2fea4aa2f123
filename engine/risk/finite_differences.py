"""Derivatives from values at a few points."""

import math
from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Differences:
    """A finite-difference stencil: points at whole multiples of a step, the first of them zero."""

    step: float
    multiples: tuple[int, ...]

    @classmethod
    def around(cls, step: float, below: float = math.inf, above: float = math.inf) -> "Differences":
        """A central stencil if both sides have room for it once widened; otherwise one on the side with more room."""
        if min(below, above) > 2.2 * step:
            return cls(step, (0, 1, -1))
        return cls(min(step, max(below, above) / 4.4) * (1 if above >= below else -1), (0, 1, 2, 3))

    @property
    def offsets(self) -> list[float]:
        """The signed distance of each point from the first."""
        return [self.step * each for each in self.multiples]

    def widened(self, order: int) -> "Differences":
        """The stencil with enough further points to estimate the error of the derivatives up to this order."""
        further = (2, -2)[:order] if -1 in self.multiples else (4,)
        return Differences(self.step, self.multiples + further)

    def weights(self, order: int) -> Floats:
        """The weights of the values that give this derivative, at zero, of the polynomial through them."""
        powers = np.vander(np.array(self.multiples, float), increasing=True)
        return math.factorial(order) * np.linalg.inv(powers)[order] / self.step**order

    def derivative(self, order: int, values: list[Floats]) -> Floats:
        """The derivative of this order, from the values at `offsets`.

        Exactly zero where the values are all the same. Each product is rounded before the sum, as a fused matrix
        product would leave a residue that depends on the processor.
        """
        weights = self.weights(order)[1:].tolist()
        return np.sum([weight * (each - values[0]) for weight, each in zip(weights, values[1:], strict=True)], axis=0)
