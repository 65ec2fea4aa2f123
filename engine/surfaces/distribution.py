"""The distribution of the price at one expiry, which is all that a European contract depends on."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtr

from engine.black.formula import time_values
from engine.black.implied import deviations
from engine.numerics.arrays import Floats
from engine.numerics.normal import ROOT_TWO_PI
from engine.surfaces.surface import Surface

UNDERFLOW = 1e-300
"""Smaller values have begun to underflow, and so have lost their sign."""


class Distribution(ABC):
    """The risk-neutral distribution of x = ln(S/F) at `time` > 0, so that E exp(x) = 1."""

    time: float
    scale: float
    """The rough width of the bulk."""
    resolution: float = 0.0
    """Time values below this are noise, and imply no vol."""

    @abstractmethod
    def time_values(self, k: Floats) -> Floats:
        """Out-of-the-money prices over discount factor and forward."""

    @abstractmethod
    def tails(self, k: Floats) -> tuple[Floats, Floats]:
        """P(x <= k) and P(x > k), each precise where it is small."""

    @abstractmethod
    def density(self, k: Floats) -> Floats:
        """The density of x."""

    def vols(self, k: Floats, time_values: Floats | None = None) -> Floats:
        """Implied vols, from the time values if they are at hand; NaN where those are too small to tell."""
        values = self.time_values(k) if time_values is None else time_values
        return np.where(values > self.resolution, deviations(k, values), np.nan) / math.sqrt(self.time)

    def knots(self) -> Floats:
        """Where the density is not smooth."""
        return np.empty(0)

    def moments(self) -> tuple[float, float]:
        """The range of p for which E exp(p x) is finite."""
        return -math.inf, math.inf


class SmileDistribution(Distribution):
    """The distribution that a surface implies (Breeden and Litzenberger, 1978), from its analytic derivatives.

    With s the total vol and d2 = -k/s - s/2: P(x > k) = N(d2) - n(d2) ds/dk, and the density is
    n(d2)/s times the surface's density ratio.
    """

    def __init__(self, surface: Surface, time: float) -> None:
        self.surface, self.time, self.scale = surface, time, surface.deviation(time)

    def vols(self, k: Floats, time_values: Floats | None = None) -> Floats:
        return self.surface.vols(k, self.time)

    def time_values(self, k: Floats) -> Floats:
        return time_values(k, self.vols(k) * math.sqrt(self.time))

    def tails(self, k: Floats) -> tuple[Floats, Floats]:
        variance = self.surface.variance(k, self.time)
        total_vol, d2, bell = self._black(k, variance.level)
        skew = bell * self.time * variance.slope / (2 * total_vol)
        return _normal_only(ndtr(-d2) + skew), _normal_only(ndtr(d2) - skew)

    def density(self, k: Floats) -> Floats:
        variance = self.surface.variance(k, self.time)
        total_vol, _, bell = self._black(k, variance.level)
        return _normal_only(bell * variance.density_ratio(k, self.time) / total_vol)

    def knots(self) -> Floats:
        return self.surface.knots(self.time)

    def _black(self, k: Floats, level: Floats) -> tuple[Floats, Floats, Floats]:
        total_vol = np.sqrt(level * self.time)
        d2 = np.clip(-k / total_vol - 0.5 * total_vol, -1e3, 1e3)
        return total_vol, d2, np.exp(-0.5 * d2 * d2) / ROOT_TWO_PI


def _normal_only(values: Floats) -> Floats:
    return np.where(np.abs(values) < UNDERFLOW, 0.0, values)
