"""The generalised hyperbolic model."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import kve

from engine.models.model import Range
from engine.models.nig import Hyperbolic, NormalInverseGaussian
from engine.numerics.arrays import Complexes


@dataclass(frozen=True)
class GeneralisedHyperbolic(Hyperbolic):
    """The Levy process that is generalised hyperbolic at one year. lambda = -1/2 is NIG.

    The cumulant is lambda ln(gamma(0)/gamma(z)) + ln K(delta gamma(z)) - ln K(delta gamma(0)), with K
    the Bessel function of order lambda.
    """

    name: ClassVar[str] = "gh"
    ranges: ClassVar = NormalInverseGaussian.ranges | {"lambda": Range(-10.0, 10.0, 1.0)}
    lambda_: float
    """Order of the Bessel function, which shapes the tails and picks the subfamily."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.within("lambda_", -50, 50)

    def cumulant(self, z: Complexes) -> Complexes:
        return self.delta * self.gamma_fall(z) + self._rest(z) - self._rest_at_zero

    @cached_property
    def _rest_at_zero(self) -> complex:
        return complex(self._rest(np.zeros(1, complex))[0])

    def _rest(self, z: Complexes) -> Complexes:
        x = self.delta * self.gamma(z)
        return _log_scaled_bessel(abs(self.lambda_), x) - self.lambda_ * np.log(x)

    def scaled(self, factor: float) -> "GeneralisedHyperbolic":
        """The model with its whole log return scaled: delta alone barely moves the vol where lambda is positive."""
        return GeneralisedHyperbolic(self.alpha / factor, self.beta / factor, self.delta * factor, self.lambda_)

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return NormalInverseGaussian.starting_box(vol) | {"lambda": (-2.0, 1.0)}


def _log_scaled_bessel(order: float, x: Complexes) -> Complexes:
    """ln(exp(x) K(x)) for Re x > 0, continuous in x.

    The principal logarithm is right below order 1. Higher orders add the logarithms of the ratios of
    the upward recurrence, which never leave the right half plane and cannot overflow.
    """
    far, base = np.abs(x) > 1e7, order % 1
    near = np.where(far, 1.0, x)
    lowest = kve(base, near)
    log_bessel = np.log(lowest)
    if order >= 1:
        ratio = kve(base + 1, near) / lowest
        for step in range(1, int(order) + 1):
            log_bessel += np.log(ratio)
            ratio = 1 / ratio + 2 * (base + step) / near
    return np.where(far, 0.5 * np.log(math.pi / (2 * x)) + (4 * order**2 - 1) / (8 * x), log_bessel)
