"""A price's sensitivity to its vol surface. Any vega, however it is bucketed, is a dot product with this."""

from dataclasses import dataclass
from typing import NamedTuple

from engine.black.greeks import black_greeks
from engine.curves.carry import Forward
from engine.instruments.terminal import Vanilla
from engine.numerics.arrays import Floats
from engine.surfaces.surface import Surface
from engine.surfaces.table import VarianceTable


class Point(NamedTuple):
    """A price's slope in the implied vol at one point of the surface."""

    time: float
    k: float
    vega: float


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A price's derivatives in the surface, as a sum over single points and over the nodes of its variance table."""

    points: tuple[Point, ...] = ()
    table: VarianceTable | None = None
    weights: Floats | float = 0.0
    """The slopes in total variance at the table's times and nodes."""

    def __add__(self, other: "Sensitivity") -> "Sensitivity":
        """Add two sensitivities. If both have a table, it must be the same one."""
        return Sensitivity(self.points + other.points, self.table or other.table, self.weights + other.weights)

    def times(self, factor: float) -> "Sensitivity":
        """The sensitivity scaled by `factor`."""
        if factor == 1:
            return self
        points = tuple(point._replace(vega=factor * point.vega) for point in self.points)
        return Sensitivity(points, self.table, factor * self.weights)


def vanilla_sensitivity(surface: Surface, forward: Forward, contract: Vanilla) -> Sensitivity:
    """Sensitivity of a European option that is priced on the surface: its vega, at its own strike and expiry."""
    k, time = forward.pure_moneyness(contract.strike), forward.time
    pure, strike = forward.price - forward.floor, max(contract.strike - forward.floor, 0.0)
    vega = forward.discount * black_greeks(pure, strike, time, surface.vol(k, time), contract.sign).vega
    return Sensitivity((Point(time, k, vega),) if vega else ())
