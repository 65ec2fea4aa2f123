"""The cubic B-splines that are not zero at a point."""

import numpy as np

from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import inline, kernel


@inline
def cell_of(knots: Floats, x: float, near: int) -> int:
    """The last knot at or below x, of those that start a cell. It is sought first just after `near`."""
    low, high = 3, knots.size - 4
    if knots[near] <= x:
        low, high = near, near + 4 if near + 4 < high and x < knots[near + 4] else high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    return low


@kernel("Tuple((i8[::1], f8[:, ::1]))(f8[::1], f8[::1])")
def cubic_basis(knots: Floats, x: Floats) -> tuple[Ints, Floats]:
    """The index of the first of four coefficients at each x, and their weights by de Boor's recurrence.

    The spline runs from the fourth knot to the fourth from last, and is constant beyond them.
    """
    firsts, weights = np.empty(x.size, np.int64), np.empty((x.size, 4))
    cell = 3
    for i in range(x.size):
        inside, basis = min(max(x[i], knots[3]), knots[-4]), weights[i]
        cell = cell_of(knots, inside, cell)
        firsts[i], basis[0] = cell - 3, 1.0
        for degree in range(1, 4):
            carried = 0.0
            for j in range(degree):
                left, right = knots[cell + j + 1 - degree], knots[cell + j + 1]
                share = basis[j] / (right - left)
                basis[j], carried = carried + (right - inside) * share, (inside - left) * share
            basis[degree] = carried
    return firsts, weights


@kernel("Tuple((i8[::1], f8[:, ::1]))(f8[::1], f8[::1])")
def even_cubic_basis(knots: Floats, x: Floats) -> tuple[Ints, Floats]:
    """The indices and weights of `cubic_basis`, for knots that are evenly spaced."""
    firsts, weights = np.empty(x.size, np.int64), np.empty((x.size, 4))
    cells = knots.size - 7
    scale = cells / (knots[-4] - knots[3])
    for i in range(x.size):
        along = min(max((x[i] - knots[3]) * scale, 0.0), cells)
        firsts[i] = first = min(int(along), cells - 1)
        after = along - first
        before = 1 - after
        weights[i, 0], weights[i, 1] = before**3 / 6, 2 / 3 - after * after * (1 - 0.5 * after)
        weights[i, 3], weights[i, 2] = after**3 / 6, 2 / 3 - before * before * (1 - 0.5 * before)
    return firsts, weights
