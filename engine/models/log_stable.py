"""The finite-moment log-stable model."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine import limits
from engine.models.levy import LevyModel
from engine.models.model import Range
from engine.models.stepping import Increments, Noise, Stepper, uniforms
from engine.numerics.arrays import Complexes, Floats


@dataclass(frozen=True)
class LogStable(LevyModel):
    """A stable process of index alpha and scale sigma, skewed fully to the left (Carr and Wu, 2003). At alpha = 2 it is
    Black with a vol of sigma sqrt(2).
    """

    name: ClassVar[str] = "log_stable"
    ranges: ClassVar = {"alpha": Range(1.05, 2.0, 1.0), "sigma": Range(0.005, 3.0, 0.001)}
    level: ClassVar = ("sigma",)
    alpha: float
    """Stability index, above 1 and up to 2: lower means a heavier left tail."""
    sigma: float
    """Scale of the log return over one year."""

    def __post_init__(self) -> None:
        self.require(1.0001 <= self.alpha <= 2, "1 < alpha <= 2 (and alpha >= 1.0001)", "alpha")
        self.within("sigma", 1e-6, limits.VOL)

    def cumulant(self, z: Complexes) -> Complexes:
        return -((self.sigma * z) ** self.alpha) / math.cos(0.5 * math.pi * self.alpha)

    def moments(self, time: float) -> tuple[float, float]:
        return -math.inf if self.alpha == 2 else 0.0, math.inf

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {"alpha": (1.4, 1.95), "sigma": (0.4 * vol, 0.8 * vol)}

    def stepper(self, times: Floats) -> Stepper:
        alpha, tangent = self.alpha, math.tan(0.5 * math.pi * self.alpha)

        def draw(noise: Noise, lengths: Floats) -> Floats:
            """Draw stable increments by the method of Chambers, Mallows and Stuck (1976)."""
            angle, wait = math.pi * (0.5 - uniforms(noise, 0)), -np.log(uniforms(noise, 2))
            tilted = alpha * angle - math.atan(tangent)
            size = (lengths * math.hypot(1, tangent) / np.cos(angle)) ** (1 / alpha)
            return self.sigma * size * np.sin(tilted) * (np.abs(np.cos(angle - tilted)) / wait) ** (1 / alpha - 1)

        return Increments(times, self.drift, draw)
