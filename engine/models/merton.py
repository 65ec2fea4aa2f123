"""The Merton model."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from engine import limits
from engine.models import jumps
from engine.models.black import BlackStepper
from engine.models.jumps import NormalJumps
from engine.models.levy import LevyModel
from engine.models.mixture import given_the_count
from engine.models.model import FourierModel, Range
from engine.models.stepping import Stepper
from engine.numerics.arrays import Complexes, Floats


@dataclass(frozen=True)
class Merton(LevyModel):
    """Black with vol sigma, plus jump_intensity Poisson jumps a year (Merton, 1976). A jump in the log price is normal,
    with mean jump_mean and standard deviation jump_vol.
    """

    name: ClassVar[str] = "merton"
    ranges: ClassVar = {"sigma": Range(0.01, 3.0, 0.001)} | jumps.RANGES
    level: ClassVar = ("sigma",)
    diffuses: ClassVar[bool] = True
    sigma: float
    """Annual vol of the diffusion, as a decimal."""
    jump_intensity: float
    """Expected number of jumps a year."""
    jump_mean: float
    """Mean of a jump in the log price."""
    jump_vol: float
    """Standard deviation of a jump in the log price."""

    def __post_init__(self) -> None:
        self.within("sigma", 1e-6, limits.VOL)
        jumps.check(self)

    @property
    def jumps(self) -> NormalJumps:
        """The model's jump process."""
        return NormalJumps(self.jump_intensity, self.jump_mean, self.jump_vol)

    def cumulant(self, z: Complexes) -> Complexes:
        return self.jumps.add_to((0.5 * self.sigma**2 * z * z)[None], z, np.ones(z.size))[0]

    def bound(self, z: Complexes, t: Floats) -> Floats:
        return self.jumps.bound(0.5 * self.sigma**2 * t * z * (z - 1), z, t)

    def moments(self, time: float) -> tuple[float, float]:
        return -math.inf, math.inf

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {"sigma": (0.4 * vol, vol)} | jumps.STARTING_BOX

    def mixture(self, time: float) -> list[tuple[float, float, FourierModel]]:
        return given_the_count(replace(self, jump_intensity=0.0, jump_mean=0.0, jump_vol=0.0), self.jumps, time)

    def stepper(self, times: Floats) -> Stepper:
        return self.jumps.on(BlackStepper(self.sigma**2 * np.diff(times)), times)
