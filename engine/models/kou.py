"""The Kou model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine import limits
from engine.models.black import BlackStepper
from engine.models.levy import LevyModel
from engine.models.model import Range
from engine.models.stepping import Increments, Noise, Stepper, compound_poisson
from engine.numerics.arrays import Complexes, Floats, Ints


@dataclass(frozen=True)
class Kou(LevyModel):
    """Black with vol sigma, plus jump_intensity jumps a year (Kou, 2002). A jump in the log price is exponential: up
    with probability p and rate eta1, or else down with rate eta2.
    """

    name: ClassVar[str] = "kou"
    ranges: ClassVar = {
        "sigma": Range(0.01, 3.0, 0.001),
        "jump_intensity": Range(0.0, 50.0, 0.05),
        "p": Range(0.0, 1.0, 0.2),
        "eta1": Range(1.5, 200.0, 0.1),
        "eta2": Range(0.5, 200.0, 0.1),
    }
    level: ClassVar = ("sigma",)
    diffuses: ClassVar[bool] = True
    sigma: float
    """Annual vol of the diffusion, as a decimal."""
    jump_intensity: float
    """Expected number of jumps a year."""
    p: float
    """Probability that a jump is upward."""
    eta1: float
    """Decay rate of up jumps, whose mean log size is 1/eta1."""
    eta2: float
    """Decay rate of down jumps, whose mean log size is 1/eta2."""

    def __post_init__(self) -> None:
        self.within("sigma", 1e-6, limits.VOL)
        self.within("jump_intensity", 0, 1000)
        self.within("p", 0, 1)
        self.require(1 + 1e-6 < self.eta1 <= 1e6, "eta1 > 1, for a finite forward, and at most 1e6", "eta1")
        self.within("eta2", 1e-6, 1e6)

    def cumulant(self, z: Complexes) -> Complexes:
        return z * (
            0.5 * self.sigma**2 * z + self.jump_intensity * (self.p / (self.eta1 - z) - (1 - self.p) / (self.eta2 + z))
        )

    def moments(self, time: float) -> tuple[float, float]:
        return -self.eta2, self.eta1

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {
            "sigma": (0.4 * vol, vol),
            "jump_intensity": (0.2, 6.0),
            "p": (0.1, 0.6),
            "eta1": (6, 40),
            "eta2": (3, 25),
        }

    def stepper(self, times: Floats) -> Stepper:
        def sizes(noise: Noise, counts: Ints, spare: Floats) -> Floats:
            ups, gamma = noise.generator.binomial(counts, self.p), noise.generator.standard_gamma
            return gamma(ups) / self.eta1 - gamma(counts - ups) / self.eta2

        diffusion = BlackStepper(self.sigma**2 * np.diff(times))
        return Increments(
            times, self.drift + 0.5 * self.sigma**2, compound_poisson(self.jump_intensity, sizes), diffusion
        )
