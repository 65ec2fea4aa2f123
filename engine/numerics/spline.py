"""A natural cubic spline continued by tanh wings (Cannizzo, FE5116 project, section 2.5).

Beyond an end node the curve is y + a tanh(b d), d being the distance from that node. The slope
a b is the spline's, and it has halved at the next node of a geometric ladder.
"""

import math

import numpy as np

from engine.numerics.arrays import Floats
from engine.numerics.elementary import exp
from engine.numerics.jit import inline, kernel

_HALF_SLOPE = math.atanh(math.sqrt(0.5))
LOWEST_WING = 0.1  # a wing may fall to this share of its end node, and is bent sooner to stay above it
Wing = tuple[float, float, float, float, float]
"""The end node's x and y, then a and b, and the sign of the way outwards."""


@kernel("f8[:, ::1](f8[::1], f8[::1])")
def fit(x: Floats, y: Floats) -> Floats:
    """Fit the spline. Its table has a row of (x, y, slope, second derivative) a node, then (a, b) left and right."""
    n = x.size
    table = np.zeros((n + 1, 4))
    for i in range(n):
        table[i, 0], table[i, 1] = x[i], y[i]
    if n == 1:
        return table
    upper = np.zeros(n)
    for i in range(1, n - 1):
        left, right = x[i] - x[i - 1], x[i + 1] - x[i]
        pivot = 2 * (left + right) - left * upper[i - 1]
        upper[i] = right / pivot
        curvature = 6 * ((y[i + 1] - y[i]) / right - (y[i] - y[i - 1]) / left)
        table[i, 3] = (curvature - left * table[i - 1, 3]) / pivot
    for i in range(n - 2, -1, -1):
        table[i, 3] -= upper[i] * table[i + 1, 3]
        width = x[i + 1] - x[i]
        table[i, 2] = (y[i + 1] - y[i]) / width - width * (2 * table[i, 3] + table[i + 1, 3]) / 6
    table[n - 1, 2] = table[n - 2, 2] + 0.5 * (x[n - 1] - x[n - 2]) * table[n - 2, 3]
    for column, end, inner, outward in ((0, 0, 1, -1.0), (2, n - 1, n - 2, 1.0)):
        slope = outward * table[end, 2]
        b = _HALF_SLOPE / abs(x[end] * x[end] / x[inner] - x[end])
        b = max(b, -slope / ((1 - LOWEST_WING) * y[end]))
        table[n, column], table[n, column + 1] = slope / b, b
    return table


@inline
def evaluate(table: Floats, x: float) -> tuple[float, float, float]:
    """The value and its first two derivatives."""
    left, right = wings(table)
    return on_wing(left, right, x) if x <= left[0] or x >= right[0] else between_nodes(table, x)


@inline
def wings(table: Floats) -> tuple[Wing, Wing]:
    """The left and the right wing of a fitted table."""
    n = table.shape[0] - 1
    left = table[0, 0], table[0, 1], table[n, 0], table[n, 1], -1.0
    return left, (table[n - 1, 0], table[n - 1, 1], table[n, 2], table[n, 3], 1.0)


@inline
def on_wing(left: Wing, right: Wing, x: float) -> tuple[float, float, float]:
    """The value and its first two derivatives beyond the end nodes. A loop over this vectorises."""
    end, y, a, b, outward = left if x <= left[0] else right
    tanh = 1 - 2 / (1 + exp(2 * b * abs(x - end)))
    slope = a * b * (1 - tanh * tanh)
    return y + a * tanh, outward * slope, -2 * b * tanh * slope


@inline
def between_nodes(table: Floats, x: float) -> tuple[float, float, float]:
    """The value and its first two derivatives between the end nodes."""
    low, high = 0, table.shape[0] - 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[middle, 0] <= x else (low, middle)
    d, slope, second = x - table[low, 0], table[low, 2], table[low, 3]
    third = (table[high, 3] - second) / (table[high, 0] - table[low, 0])
    value = table[low, 1] + d * (slope + d * (second / 2 + d * third / 6))
    return value, slope + d * (second + d * third / 2), second + d * third


@kernel("f8(f8[:, ::1], f8)")
def value(table: Floats, x: float) -> float:
    """The curve's value at x, on the spline or on a wing."""
    return evaluate(table, x)[0]


@kernel("f8(f8[:, ::1])")
def minimum(table: Floats) -> float:
    """The least value between the first and the last node."""
    least = table[0, 1]
    for i in range(table.shape[0] - 2):
        width, slope, second = table[i + 1, 0] - table[i, 0], table[i, 2], table[i, 3]
        discriminant = second * second - 2 * slope * (table[i + 1, 3] - second) / width
        least = min(least, table[i + 1, 1])
        if discriminant > 0:
            turn = -2 * slope / (second + math.sqrt(discriminant))
            if 0 < turn < width:
                least = min(least, evaluate(table, table[i, 0] + turn)[0])
    return least
