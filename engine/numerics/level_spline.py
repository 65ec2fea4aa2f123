"""Cubic splines that level off at their first and last knots, and are constant beyond them.

They are B-splines whose first two coefficients are equal, and whose last two are, so each knot has one coefficient.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from engine.numerics.arrays import Floats, Ints, vector
from engine.numerics.bspline import cubic_basis
from engine.numerics.jit import kernel


@dataclass(frozen=True, eq=False)
class LevelSpline:
    """The basis of cubic splines on these knots that have zero slope at both ends."""

    knots: Floats
    """The knots, in rising order. On a single knot, the spline is a constant."""

    @property
    def size(self) -> int:
        """The number of knots, and so of coefficients."""
        return self.knots.size

    def values(self, x: Floats, coefficients: Floats) -> Floats:
        """The splines' values as [x, column], for coefficients as [knot, column]."""
        indices, weights = self._basis(x)
        return np.einsum("xb,xbc->xc", weights, coefficients[indices])

    def sums(self, x: Floats, weights: Floats) -> Floats:
        """The transpose of `values`: [knot, column], for weights as [x, column]."""
        return _sums(*self._basis(x), np.ascontiguousarray(weights), self.size)

    def gram(self, x: Floats) -> Floats:
        """The matrix of a least-squares fit to values at x, as its diagonal and the bands below."""
        return _gram(*self._basis(x), self.size)[: self.size]

    def basis_function(self, index: int, x: Floats) -> Floats:
        """Rows: the spline whose only coefficient is a 1 at this knot, and its first two derivatives."""
        if self.size == 1:
            return np.outer([1.0, 0.0, 0.0], np.ones(x.size))
        coefficients = (np.arange(-1, self.size + 1).clip(0, self.size - 1) == index).astype(float)
        curve, inside = BSpline.construct_fast(self._padded, coefficients, 3), x.clip(self.knots[0], self.knots[-1])
        return np.array([curve(inside), curve(inside, 1), curve(inside, 2) * (inside == x)])

    @cached_property
    def _padded(self) -> Floats:
        return self.knots[np.arange(-3, self.size + 3).clip(0, self.size - 1)]

    def _basis(self, x: Floats) -> tuple[Ints, Floats]:
        """The indices of the four coefficients at each x, and their weights."""
        if self.size == 1:
            return np.zeros((x.size, 4), np.int64), np.full((x.size, 4), 0.25)
        firsts, weights = cubic_basis(self._padded, vector(x))
        return np.clip(firsts[:, None] + np.arange(-1, 3), 0, self.size - 1), weights


@kernel("f8[:, ::1](i8[:, ::1], f8[:, ::1], f8[:, ::1], i8)")
def _sums(indices: Ints, basis: Floats, weights: Floats, size: int) -> Floats:
    out = np.zeros((size, weights.shape[1]))
    for i in range(indices.shape[0]):
        for j in range(4):
            for column in range(weights.shape[1]):
                out[indices[i, j], column] += basis[i, j] * weights[i, column]
    return out


@kernel("f8[:, ::1](i8[:, ::1], f8[:, ::1], i8)")
def _gram(indices: Ints, basis: Floats, size: int) -> Floats:
    out = np.zeros((4, size))
    for i in range(indices.shape[0]):
        for a in range(4):
            for b in range(4):
                if indices[i, a] >= indices[i, b]:
                    out[indices[i, a] - indices[i, b], indices[i, b]] += basis[i, a] * basis[i, b]
    return out
