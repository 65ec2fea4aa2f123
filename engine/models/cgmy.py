"""The CGMY model."""

import math
from dataclasses import dataclass
from typing import ClassVar

from scipy.special import log1p

from engine.models.levy import LevyModel, power_less_one
from engine.models.model import Range
from engine.numerics.arrays import Complexes


@dataclass(frozen=True)
class Cgmy(LevyModel):
    """Pure jumps with density C exp(-G|x|)/|x|^(1 + Y) downward, and the same with M upward.

    The model is that of Carr, Geman, Madan and Yor (2002).
    """

    name: ClassVar[str] = "cgmy"
    ranges: ClassVar = {
        "C": Range(1e-4, 100.0, 1e-4),
        "G": Range(0.01, 200.0, 0.3),
        "M": Range(1.1, 200.0, 0.1),
        "Y": Range(0.0, 1.95, 1.0),
    }
    level: ClassVar = ("C",)
    C: float
    """Overall jump activity."""
    G: float
    """Decay rate of down jumps: lower means a heavier left tail."""
    M: float
    """Decay rate of up jumps: lower means a heavier right tail."""
    Y: float
    """Fine structure: higher means more small jumps, and 0 is variance gamma."""

    def __post_init__(self) -> None:
        self.within("C", 1e-9, 1e4)
        self.within("G", 1e-6, 1e4)
        self.require(1 < self.M <= 1e4, "M > 1, for a finite forward, and at most 10000", "M")
        self.require(0 <= self.Y < 2, "0 <= Y < 2", "Y")

    def cumulant(self, z: Complexes) -> Complexes:
        return self.C * math.gamma(2 - self.Y) * (self._side(self.M, -z) + self._side(self.G, z))

    def _side(self, rate: float, z: Complexes) -> Complexes:
        """rate^Y ((1 + w)^Y - 1)/(Y (Y - 1)) with w = z/rate, up to a drift, in forms that hold at Y = 0 and 1."""
        w, y = z / rate, self.Y
        if y < 0.5:
            return rate**y * power_less_one(log1p(w), y) / (y - 1)
        return rate**y * ((1 + w) * power_less_one(log1p(w), y - 1) - w) / y

    def moments(self, time: float) -> tuple[float, float]:
        return -self.G, self.M

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {"C": (vol**2, 15 * vol**2), "G": (1.5, 8.0), "M": (6.0, 25.0), "Y": (0.5, 1.3)}
