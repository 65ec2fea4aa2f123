"""All the zeros of a cheap vectorised function."""

from collections.abc import Callable

import numpy as np

from engine.numerics.arrays import Floats

_SECTIONS = np.linspace(0.0, 1.0, 33)
_ROUNDS = 13  # each narrows by 16 or more


def zeros_and_dips(function: Callable[[Floats], Floats], grid: Floats) -> Floats:
    """Where the function changes sign on a rising grid, and where its size has a sharp local minimum.

    A dip is followed to its bottom, and searched for the pair of zeros that it may hide.
    """
    values = function(grid)
    size = np.abs(values)
    with np.errstate(invalid="ignore", over="ignore"):
        rise = np.maximum(size[:-2], size[2:])
        lowest = (size[1:-1] <= size[:-2]) & (size[1:-1] < size[2:]) & (rise > 1.001 * size[1:-1])
        dips = np.flatnonzero(lowest & (np.sign(values[:-2]) == np.sign(values[2:])))
    bottoms = _narrow(grid[dips], grid[dips + 2], lambda points: _around_least(np.abs(function(points))))
    if bottoms.size:
        grid = np.union1d(grid, bottoms)
        values = function(grid)
    signs = _signs(values)
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    zeros = _narrow(grid[changes], grid[changes + 1], lambda points: _first_change(_signs(function(points))))
    return np.union1d(zeros, bottoms)


def _signs(values: Floats) -> Floats:
    return np.where(np.isnan(values), 2.0, np.sign(values))


def _first_change(signs: Floats) -> tuple[np.ndarray, np.ndarray]:
    after = np.maximum(np.argmax(signs != signs[:, :1], axis=1), 1)
    return after - 1, after


def _around_least(sizes: Floats) -> tuple[np.ndarray, np.ndarray]:
    least = np.clip(np.argmin(np.where(np.isnan(sizes), np.inf, sizes), axis=1), 1, sizes.shape[1] - 2)
    return least - 1, least + 1


def _narrow(low: Floats, high: Floats, choose: Callable[[Floats], tuple[np.ndarray, np.ndarray]]) -> Floats:
    rows = np.arange(low.size)
    for _ in range(_ROUNDS if low.size else 0):
        points = low[:, None] + (high - low)[:, None] * _SECTIONS
        points[:, -1] = high
        left, right = choose(points)
        low, high = points[rows, left], points[rows, right]
    return high
