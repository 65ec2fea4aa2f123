"""Weights that interpolate a function between the nodes of a PDE grid."""

import numpy as np

from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel


@kernel("f8[:, ::1](f8[::1], f8)")
def polynomial_weights(nodes: Floats, here: float) -> Floats:
    """[derivative, node]: the weights that give the polynomial through the nodes, and two derivatives, at `here`."""
    weights = np.empty((3, nodes.size))
    for i in range(nodes.size):
        value, slope, curvature = 1.0, 0.0, 0.0
        for j in range(nodes.size):
            if j != i:
                offset, gap = here - nodes[j], nodes[i] - nodes[j]
                curvature = (curvature * offset + 2 * slope) / gap
                slope = (slope * offset + value) / gap
                value = value * offset / gap
        weights[0, i], weights[1, i], weights[2, i] = value, slope, curvature
    return weights


@kernel("Tuple((i8, UniTuple(f8, 4)))(f8[::1], f8)")
def reading_weights(rising: Floats, place: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four nodes around a place, and their weights in the cubic through them. Below the nodes, the
    line through the first two."""
    if place <= rising[0]:
        share = (place - rising[0]) / (rising[1] - rising[0])
        return 0, (1 - share, share, 0.0, 0.0)
    first = max(min(int(np.searchsorted(rising, place)) - 2, rising.size - 4), 0)
    a, b, c, d = rising[first], rising[first + 1], rising[first + 2], rising[first + 3]
    return first, (
        (place - b) / (a - b) * (place - c) / (a - c) * (place - d) / (a - d),
        (place - a) / (b - a) * (place - c) / (b - c) * (place - d) / (b - d),
        (place - a) / (c - a) * (place - b) / (c - b) * (place - d) / (c - d),
        (place - a) / (d - a) * (place - b) / (d - b) * (place - c) / (d - c),
    )
