"""Where a search may go: the free parameters, their bounds, and the conditions that tie them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from engine.errors import Invalid
from engine.models.model import FourierModel
from engine.numerics.arrays import Floats

_CLEARANCE = 1e-9  # how far inside a condition the search stays


class Walls(NamedTuple):
    """Linear limits on a step: normals @ step >= distances."""

    normals: Floats
    distances: Floats


class Space:
    """The space that a calibration searches: a model's free parameters, within their bounds and conditions.

    A point is y = asinh(value/unit) for each free parameter: a logarithm that can reach zero.
    """

    def __init__(
        self,
        kind: type[FourierModel],
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        feller: bool = False,
    ) -> None:
        self.kind, self.feller, self.names = kind, feller, kind.parameter_names()
        fixed, bounds = dict(fixed or {}), bounds or {}
        self.check_names(fixed, "fixed")
        self.check_names(bounds, "bounds")
        if feller and "vol_of_vol" not in self.names:
            raise Invalid(f"{kind.name} has no Feller condition", "feller")
        limits = {name: self._limits(name, *bounds.get(name, (None, None))) for name in self.names}
        for name in bounds:
            if name in fixed and not limits[name][0] <= fixed[name] <= limits[name][1]:
                raise Invalid(f"{name} is fixed outside its bounds", "fixed", name)
            if limits[name][0] == limits[name][1]:
                fixed[name] = limits[name][0]
        self.free = [name for name in self.names if name not in fixed]
        self.columns = np.array([self.names.index(name) for name in self.free], int)
        self.template = np.array([fixed.get(name, 0.0) for name in self.names], float)
        self.units = np.array([kind.ranges[name].unit for name in self.free])
        self.least, self.most = np.array([limits[name] for name in self.free], float).reshape(-1, 2).T
        self.low, self.high = np.arcsinh(self.least / self.units), np.arcsinh(self.most / self.units)
        self._box = np.vstack([np.eye(len(self.free)), -np.eye(len(self.free))])
        self._tied = bool(self.margins(self.low))

    def check_names(self, given: Mapping[str, object], field: str) -> None:
        """Refuse any name in `given` that is not a parameter of the model. `field` locates the error."""
        for name in given:
            if name not in self.names:
                raise Invalid(
                    f"{self.kind.name} has no parameter {name!r}; it has {', '.join(self.names)}", field, name
                )

    def point(self, values: Mapping[str, float]) -> Floats:
        """The search point of these parameter values."""
        return np.arcsinh(np.array([values[name] for name in self.free]) / self.units)

    def values(self, point: Floats) -> Floats:
        """Every parameter's value at a point, in field order, with the free ones clipped to their bounds."""
        values = self.template.copy()
        values[self.columns] = np.minimum(np.maximum(self.units * np.sinh(point), self.least), self.most)
        return values

    def model(self, point: Floats) -> FourierModel:
        """The model at a point."""
        return self.kind(*self.values(point).tolist())

    def slopes(self, point: Floats) -> Floats:
        """The derivative of each free parameter's value in its coordinate y."""
        return self.units * np.cosh(point)

    def margins(self, point: Floats) -> dict[str, float]:
        """Each condition's margin at a point, which must stay positive. Includes Feller's if it is required."""
        values = self.values(point)
        margins = self.kind.margins(values)
        if self.feller:
            kappa, theta, vol_of_vol = np.maximum(values[1:4], 1e-100)
            margins = margins | {"feller": math.log(2 * kappa * theta / vol_of_vol**2)}
        return margins

    def walls(self, point: Floats) -> Walls:
        """The bounds, and the conditions linearised at this point."""
        distances = np.concatenate([self.low - point, point - self.high])
        if not self._tied:
            return Walls(self._box, distances)
        here = np.array(list(self.margins(point).values()))
        steps = np.where(point + 1e-7 > self.high, -1e-7, 1e-7)
        moved = np.array([list(self.margins(point + row).values()) for row in np.diag(steps)])
        normals = ((moved - here) / steps[:, None]).T
        return Walls(
            np.ascontiguousarray(np.vstack([self._box, normals])),
            np.concatenate([distances, 2 * _CLEARANCE - here]),
        )

    def admitted(self, point: Floats) -> Floats | None:
        """A point nearby that keeps every bound and condition, or None if none is found."""
        for _ in range(30):
            point = np.minimum(np.maximum(point, self.low), self.high)
            if not self._tied or min(self.margins(point).values()) >= _CLEARANCE:
                return point
            step = shortest_step(self.walls(point)) if point.size else None
            if step is None:
                break
            point = point + step / max(1.0, np.abs(step).max())
        return None

    def active(self, point: Floats) -> list[str]:
        """The parameters that sit on a bound, and the conditions that bind."""
        gaps = np.minimum(point - self.low, self.high - point)
        on_bound = [name for name, gap in zip(self.free, gaps, strict=True) if gap < 1e-6]
        return on_bound + [name for name, margin in self.margins(point).items() if margin < 1e-6]

    def _limits(self, name: str, low: float | None, high: float | None) -> tuple[float, float]:
        default = self.kind.ranges[name]
        low, high = default.low if low is None else low, default.high if high is None else high
        if low > high:
            raise Invalid(f"the lower bound of {name}, {low:g}, is above its upper bound, {high:g}", "bounds", name)
        return low, high


def shortest_step(walls: Walls) -> Floats | None:
    """The shortest step within the walls, by Lawson and Hanson's least-distance programme."""
    system = np.vstack([walls.normals.T, walls.distances])
    system /= np.linalg.norm(system, axis=0) + 1e-300
    goal = np.zeros(len(system))
    goal[-1] = 1.0
    residual = system @ nnls(system, goal, maxiter=500)[0] - goal
    return residual[:-1] / -residual[-1] if residual[-1] < -1e-13 else None
