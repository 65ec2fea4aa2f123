"""The Black model."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine import limits
from engine.models.levy import LevyModel
from engine.models.model import Range
from engine.models.stepping import Noise, Stepper
from engine.numerics.arrays import Complexes, Floats
from engine.numerics.jit import kernel


@dataclass(frozen=True)
class Black(LevyModel):
    """A lognormal price with one constant vol, sigma (Black, 1976)."""

    name: ClassVar[str] = "black"
    has_own_smile: ClassVar[bool] = False
    ranges: ClassVar = {"sigma": Range(0.001, 5.0, 0.001)}
    level: ClassVar = ("sigma",)
    diffuses: ClassVar[bool] = True
    bridges_exactly: ClassVar[bool] = True
    sigma: float
    """Annual vol, as a decimal."""

    def __post_init__(self) -> None:
        self.within("sigma", 1e-8, limits.VOL)

    def cumulant(self, z: Complexes) -> Complexes:
        return 0.5 * self.sigma**2 * z * z

    def moments(self, time: float) -> tuple[float, float]:
        return -math.inf, math.inf

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {"sigma": (0.7 * vol, 1.4 * vol)}

    def stepper(self, times: Floats) -> Stepper:
        return BlackStepper(self.sigma**2 * np.diff(times))


@dataclass(frozen=True, eq=False)
class BlackStepper(Stepper):
    """Exact Monte Carlo steps of a lognormal price, given the total variance of each step."""

    step_variances: Floats

    def advance(self, state: Floats, first: int, noise: Noise, x: Floats, variances: Floats) -> None:
        steps = self.step_variances[first : first + len(x) - 1]
        _advance(steps, noise.normals(0), x)
        if len(variances):
            variances[:] = steps[:, None]


@kernel("void(f8[::1], f8[:, ::1], f8[:, ::1])", finite=True)
def _advance(variances: Floats, normals: Floats, x: Floats) -> None:
    for i in range(variances.size):
        drift, total_vol = -0.5 * variances[i], math.sqrt(variances[i])
        before, after, z = x[i], x[i + 1], normals[i]
        for j in range(z.size):
            after[j] = before[j] + drift + total_vol * z[j]
