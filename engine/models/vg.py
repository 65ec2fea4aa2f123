"""The variance gamma model."""

from dataclasses import dataclass
from typing import ClassVar

from scipy.special import log1p

from engine import limits
from engine.models.levy import LevyModel
from engine.models.model import Range
from engine.models.stepping import Increments, Stepper, gamma_clock, subordinated
from engine.numerics.arrays import Complexes, Floats
from engine.numerics.roots import quadratic_roots


@dataclass(frozen=True)
class VarianceGamma(LevyModel):
    """Variance gamma (Madan, Carr and Chang, 1998): Brownian motion with drift theta and vol sigma, read at a gamma
    clock of variance nu a year.
    """

    name: ClassVar[str] = "vg"
    ranges: ClassVar = {
        "sigma": Range(0.005, 3.0, 0.01),
        "theta": Range(-10.0, 10.0, 0.1),
        "nu": Range(1e-3, 10.0, 1e-3),
    }
    level: ClassVar = ("sigma", "theta")
    sigma: float
    """Vol of the Brownian motion, as a decimal."""
    theta: float
    """Drift of the Brownian motion, which sets the skew."""
    nu: float
    """Variance of the clock over one year, which sets the tails' weight."""

    def __post_init__(self) -> None:
        self.within("sigma", 1e-6, limits.VOL)
        self.within("theta", -100, 100)
        self.within("nu", 1e-9, 1000)
        self.require_margins()

    @classmethod
    def margins(cls, values: Floats) -> dict[str, float]:
        sigma, theta, nu = values
        return {"1 - theta nu - sigma^2 nu/2 > 0": 1 - nu * (theta + 0.5 * sigma**2)}

    def cumulant(self, z: Complexes) -> Complexes:
        return -log1p(-self.nu * z * (self.theta + 0.5 * self.sigma**2 * z)) / self.nu

    def moments(self, time: float) -> tuple[float, float]:
        return quadratic_roots(0.5 * self.sigma**2, self.theta, -1 / self.nu)

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {"sigma": (0.6 * vol, 1.1 * vol), "theta": (-1.5 * vol, 0.2 * vol), "nu": (0.05, 1.0)}

    def stepper(self, times: Floats) -> Stepper:
        return Increments(times, self.drift, subordinated(gamma_clock(self.nu), self.theta, self.sigma))
