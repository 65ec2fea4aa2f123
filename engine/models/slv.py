"""The stochastic-local vol model."""

from dataclasses import dataclass, replace
from typing import ClassVar

from engine.models.heston import Heston
from engine.models.model import Model, Range
from engine.models.slv_paths import LeveragedStepper
from engine.models.slv_variance import mean_variance
from engine.models.stepping import Stepper
from engine.numerics.arrays import Floats
from engine.surfaces.surface import Surface

# A step freezes the leverage, so it must be short against the time in which the variance's noise matches its mean.
_STEPS_PER_TURNOVER, _MOST_STEPS = 16, 1000.0


@dataclass(frozen=True)
class Slv(Model):
    """Stochastic-local vol: Heston with its vol of vol times `mixing`, and a leverage on its vol that reprices the
    snapshot's surface. A mixing of 0 is local vol.
    """

    name: ClassVar[str] = "slv"
    ranges: ClassVar = Heston.ranges | {"mixing": Range(0.0, 1.0, 1.0)}
    v0: float
    """Heston's variance today."""
    kappa: float
    """Speed of the variance's mean reversion, per year."""
    theta: float
    """Long-run variance."""
    vol_of_vol: float
    """Vol of the variance, before mixing."""
    rho: float
    """Correlation of the price and its variance."""
    mixing: float
    """Multiplier on the vol of vol, from 0 (local vol) to 1."""

    def __post_init__(self) -> None:
        self.within("mixing", 0, 1)
        self._unmixed()

    @classmethod
    def of(cls, heston: Heston, mixing: float) -> "Slv":
        """The model with these Heston parameters and this mixing."""
        return cls(**heston.parameters, mixing=mixing)

    @property
    def variance(self) -> Heston:
        """The Heston model that this would be with a leverage of 1."""
        return replace(self._unmixed(), vol_of_vol=self.mixing * self.vol_of_vol)

    def stepper_on(self, surface: Surface, times: Floats) -> Stepper | None:
        return LeveragedStepper(surface, self.variance, times) if times.size > 1 else None

    def steps_per_year(self) -> float:
        variance = self.variance
        turnovers = variance.vol_of_vol**2 / mean_variance(variance, 1.0)
        return max(variance.steps_per_year(), min(_STEPS_PER_TURNOVER * turnovers, _MOST_STEPS))

    def _unmixed(self) -> Heston:
        return Heston(self.v0, self.kappa, self.theta, self.vol_of_vol, self.rho)
