"""The Bates model."""

from dataclasses import dataclass, replace
from typing import ClassVar

from engine.models import jumps
from engine.models.heston import Heston
from engine.models.jumps import NormalJumps
from engine.models.mixture import given_the_count
from engine.models.model import FourierModel
from engine.models.stepping import Stepper
from engine.numerics.arrays import Complexes, Floats


@dataclass(frozen=True)
class Bates(Heston):
    """Heston's stochastic variance with Merton's lognormal jumps (Bates, 1996)."""

    name: ClassVar[str] = "bates"
    ranges: ClassVar = Heston.ranges | jumps.RANGES
    jump_intensity: float
    """Expected number of jumps a year."""
    jump_mean: float
    """Mean of a jump in the log price."""
    jump_vol: float
    """Standard deviation of a jump in the log price."""

    def __post_init__(self) -> None:
        super().__post_init__()
        jumps.check(self)

    @property
    def jumps(self) -> NormalJumps:
        """The model's jump process."""
        return NormalJumps(self.jump_intensity, self.jump_mean, self.jump_vol)

    def rows(self, z: Complexes, t: Floats, count: int) -> Complexes:
        return self.jumps.add_to(super().rows(z, t, count), z, t)

    def bound(self, z: Complexes, t: Floats) -> Floats:
        return self.jumps.bound(super().rows(z, t, 1)[0], z, t)

    def variation(self, start: float, end: float, variance: float) -> float:
        by_jumps = self.jump_intensity * (end - start) * (self.jump_mean**2 + self.jump_vol**2)
        return super().variation(start, end, variance) + by_jumps

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return super().starting_box(0.9 * vol) | jumps.STARTING_BOX

    def mixture(self, time: float) -> list[tuple[float, float, FourierModel]]:
        return given_the_count(replace(self, jump_intensity=0.0, jump_mean=0.0, jump_vol=0.0), self.jumps, time)

    def stepper(self, times: Floats) -> Stepper:
        return self.jumps.on(super().stepper(times), times)
