"""A surface that remembers its local variance, for pricing many contracts on it with modest accuracy."""

import math
from typing import ClassVar

import numpy as np

from engine.numerics.arrays import Floats
from engine.surfaces.surface import Surface, Variance

_CELLS_A_ROOT_YEAR = 150
_DEVIATIONS = 2 * np.sinh(np.linspace(-3, 3, 401))


class TabulatedSurface(Surface):
    """Local variance is linear in k, and constant within cells of time that stop at each expiry."""

    method: ClassVar[str] = "tabulated"

    def __init__(self, base: Surface, scale: Surface) -> None:
        """`scale` places the nodes, so that a bumped surface is read at the same ones."""
        self.base, self._scale, self._edges = base, scale, np.r_[0.0, base.expiries, np.inf]
        self._rows: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    @property
    def expiries(self) -> Floats:
        return self.base.expiries

    def variance(self, k: Floats, time: float) -> Variance:
        return self.base.variance(k, time)

    def local_variance(self, k: Floats, time: float) -> Floats:
        cell, period = key = int(_CELLS_A_ROOT_YEAR * math.sqrt(time)), max(int(self._edges.searchsorted(time)), 1)
        if key not in self._rows:
            ends = np.clip(
                (np.array([cell, cell + 1]) / _CELLS_A_ROOT_YEAR) ** 2, *self._edges[period - 1 : period + 1]
            )
            nodes = _DEVIATIONS * self._scale.deviation(float(ends.mean()))
            self._rows[key] = nodes, np.minimum(self.base.local_variance(nodes, float(ends.mean())), 1e12)
        return np.interp(k, *self._rows[key])
