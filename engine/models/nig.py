"""The normal inverse Gaussian model, and the region that it shares with the generalised hyperbolic."""

from abc import ABC
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.models.levy import LevyModel
from engine.models.model import Range
from engine.models.stepping import Increments, Noise, Stepper, subordinated, uniforms
from engine.numerics.arrays import Complexes, Floats


@dataclass(frozen=True)
class Hyperbolic(LevyModel, ABC):
    """The parameters and conditions that the NIG and generalised hyperbolic models share."""

    level: ClassVar = ("delta",)
    alpha: float
    """Tail steepness: higher means lighter tails."""
    beta: float
    """Asymmetry: negative means a heavier left tail."""
    delta: float
    """Scale of the log return over one year."""

    def __post_init__(self) -> None:
        self.within("alpha", 0, 1e6, above=True)
        self.within("delta", 1e-9, 1e5)
        self.require_margins()

    @classmethod
    def margins(cls, values: Floats) -> dict[str, float]:
        alpha, beta = values[:2]
        return {"alpha > |beta|": alpha + beta, "alpha > |beta + 1|": alpha - beta - 1}

    def gamma(self, z: Complexes) -> Complexes:
        """sqrt(alpha^2 - (beta + z)^2)."""
        return np.sqrt((self.alpha - self.beta - z) * (self.alpha + self.beta + z))

    def gamma_fall(self, z: Complexes) -> Complexes:
        """gamma(0) - gamma(z), without cancellation."""
        return z * (2 * self.beta + z) / (self.gamma(z) + self.gamma(np.zeros(1, complex)))

    def moments(self, time: float) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta


@dataclass(frozen=True)
class NormalInverseGaussian(Hyperbolic):
    """Normal inverse Gaussian (Barndorff-Nielsen, 1997), with tail steepness alpha, asymmetry beta and scale delta."""

    name: ClassVar[str] = "nig"
    ranges: ClassVar = {
        "alpha": Range(0.5, 500.0, 2.0),
        "beta": Range(-500.0, 500.0, 2.0),
        "delta": Range(1e-3, 50.0, 1e-3),
    }

    def cumulant(self, z: Complexes) -> Complexes:
        return self.delta * self.gamma_fall(z)

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {"alpha": (1.2 / vol + 1, 4 / vol + 2), "beta": (-1.1 / vol, 0.0), "delta": (0.7 * vol, 3 * vol)}

    def stepper(self, times: Floats) -> Stepper:
        gamma = float(self.gamma(np.zeros(1, complex))[0].real)

        def clock(noise: Noise, lengths: Floats) -> Floats:
            """Draw inverse Gaussian times from the two roots of Michael, Schucany and Haas (1976).

            The smaller root is in a form that does not cancel.
            """
            mean, half = self.delta * lengths / gamma, noise.normals(2) ** 2 / (2 * self.delta * lengths * gamma)
            ratio = 1 + half + np.sqrt(half * (2 + half))
            return np.where(uniforms(noise, 3) * (1 + ratio) <= ratio, mean / ratio, mean * ratio)

        return Increments(times, self.drift, subordinated(clock, self.beta, 1.0))
