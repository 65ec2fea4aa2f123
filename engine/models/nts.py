"""The normal tempered stable model."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import log1p

from engine import limits
from engine.models.levy import LevyModel, power_less_one
from engine.models.model import Range
from engine.models.stepping import Increments, Noise, Stepper, gamma_clock, subordinated
from engine.numerics.arrays import Complexes, Floats
from engine.numerics.roots import quadratic_roots

_MOST_PIECES = 3


@dataclass(frozen=True)
class NormalTemperedStable(LevyModel):
    """Normal tempered stable: Brownian motion with vol sigma and drift -(1/2 + eta) sigma^2, read at a tempered stable
    clock of index alpha and variance kappa a year. alpha = 0 is variance gamma, and 1/2 is NIG.
    """

    name: ClassVar[str] = "nts"
    ranges: ClassVar = {
        "alpha": Range(0.0, 0.95, 0.3),
        "sigma": Range(0.005, 3.0, 0.01),
        "kappa": Range(1e-3, 50.0, 1e-3),
        "eta": Range(-200.0, 200.0, 1.0),
    }
    level: ClassVar = ("sigma",)
    alpha: float
    """Stability index of the clock: 0 is variance gamma, and 1/2 is NIG."""
    sigma: float
    """Vol of the Brownian motion, as a decimal."""
    kappa: float
    """Variance of the clock over one year, which sets the tails' weight."""
    eta: float
    """Skew: the Brownian motion's drift is -(1/2 + eta) sigma^2."""

    def __post_init__(self) -> None:
        self.require(0 <= self.alpha < 1, "0 <= alpha < 1", "alpha")
        self.within("sigma", 1e-6, limits.VOL)
        self.within("kappa", 1e-9, 1000)
        self.within("eta", -1e6, 1e6)
        self.require_margins()

    @classmethod
    def margins(cls, values: Floats) -> dict[str, float]:
        alpha, sigma, kappa, eta = values
        return {"eta > -(1 - alpha)/(kappa sigma^2)": 1 - alpha + eta * kappa * sigma**2}

    @property
    def _tempering(self) -> float:
        return (1 - self.alpha) / self.kappa

    def cumulant(self, z: Complexes) -> Complexes:
        rate = self.sigma**2 * z * (0.5 + self.eta - 0.5 * z)
        return -self._tempering * power_less_one(log1p(rate / self._tempering), self.alpha)

    def moments(self, time: float) -> tuple[float, float]:
        return quadratic_roots(0.5, -0.5 - self.eta, -self._tempering / self.sigma**2)

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {"alpha": (0.2, 0.7), "sigma": (0.6 * vol, 1.1 * vol), "kappa": (0.1, 2.0), "eta": (0.0, 1.5 / vol)}

    def stepper(self, times: Floats) -> Stepper | None:
        """Monte Carlo steps by rejection: a stable draw is kept with probability exp(-tempering draw).

        Steps are cut into pieces so that most draws are kept. Where that takes too many, inversion is quicker.
        """
        alpha, tempering = self.alpha, self._tempering
        pieces = max(1, math.ceil(np.diff(times).max(initial=0.0) * tempering / max(alpha, 1e-12)))

        def clock(noise: Noise, lengths: Floats) -> Floats:
            generator, shape = noise.generator, noise.normals(0).shape
            scales = np.repeat(np.log(lengths * tempering ** (1 - alpha) / (alpha * pieces)), shape[1])
            elapsed = np.zeros(scales.size)
            for _ in range(pieces):
                waiting = np.arange(elapsed.size)
                while waiting.size:  # Kanter's representation
                    angle = math.pi * (1 - generator.random(waiting.size))
                    first, second = generator.standard_exponential((2, waiting.size))
                    logs = (
                        scales[waiting]
                        + (1 - alpha) * np.log(np.sin((1 - alpha) * angle) / first)
                        - np.log(np.sin(angle))
                    )
                    draws = np.sin(alpha * angle) * np.exp(np.minimum(logs / alpha, 300.0))
                    kept = tempering * draws < second
                    elapsed[waiting[kept]] += draws[kept]
                    waiting = waiting[~kept]
            return elapsed.reshape(shape)

        if alpha > 0 and pieces > _MOST_PIECES:
            return None
        draw = subordinated(clock if alpha else gamma_clock(self.kappa), -(0.5 + self.eta) * self.sigma**2, self.sigma)
        return Increments(times, self.drift, draw)
