"""Quadrature rules for the boundary and for the premium. They depend on no option, and so are made once."""

from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from engine.numerics.arrays import Floats

Accuracy = Literal["fast", "accurate", "high"]

ROOT, WEIGHT, AT_EXPIRY, MIX = range(4)
"""The rows of a rule, whose columns are dates of exercise: the root of the wait until that date; its weight; 1 at
expiry and otherwise 0; and, from MIX on, each node's share in the boundary on that date."""


class Scheme(NamedTuple):
    """The quadrature sizes and the tolerance of one level of accuracy."""

    nodes: int
    """How many nodes the boundary is solved at. They are Chebyshev nodes in the square root of the time to expiry."""
    points: int
    """Quadrature points in the integral of each node."""
    premium_points: int
    """Quadrature points in the integral of the early exercise premium."""
    tolerance: float
    """The last Newton step, as a share of the boundary's depth. What is left is about its square."""
    reach: float
    """The greatest stiffness, as `batches` measures it, at which it keeps its accuracy."""


SCHEMES: dict[Accuracy, Scheme] = {
    "fast": Scheme(4, 5, 16, 4e-2, 2.0),
    "accurate": Scheme(10, 13, 40, 3e-3, 2.0),
    "high": Scheme(16, 23, 80, 1e-4, 20.0),
}
GREATEST_ERRORS: dict[Accuracy, float] = {"fast": 5e-5, "accurate": 1e-6, "high": 1e-7}
"""What each accuracy promises, as a share of the strike."""
_EVEN_PART = 0.1  # the premium's points crowd towards today, where gamma gathers when the spot is near the boundary
RULES = "f8[:, ::1], f8[:, ::1]"
"""What `rules` returns, in a kernel's signature."""


@cache
def rules(scheme: Scheme) -> tuple[Floats, Floats]:
    """The rule of every node, one after another, and the premium's rule."""
    roots = np.sin(0.5 * np.pi * np.arange(scheme.nodes + 1) / scheme.nodes) ** 2
    # The boundary's depth is 0 at expiry, so that node has no share.
    to_series = np.linalg.inv(chebyshev.chebvander(2 * roots - 1, scheme.nodes))[:, 1:]
    places, weights = _gauss(scheme.points)
    of_nodes = np.hstack([_rule(root, places, weights, to_series) for root in roots[1:]])
    places, weights = _gauss(scheme.premium_points)
    crowded = places * (places + _EVEN_PART) / (1 + _EVEN_PART)
    of_premium = _rule(1.0, crowded, weights * (2 * places + _EVEN_PART) / (1 + _EVEN_PART), to_series)[:, :-1]
    return np.ascontiguousarray(of_nodes), np.ascontiguousarray(of_premium)


def _gauss(points: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights on [0, 1]."""
    places, weights = legendre.leggauss(points)
    return 0.5 * (places + 1), 0.5 * weights


def _rule(root: float, places: Floats, weights: Floats, to_series: Floats) -> Floats:
    """One quadrature rule, with a last column for expiry itself.

    It integrates over an angle whose sine is the root of the wait and whose cosine is the root of the time then left.
    Both ends of the integral are smooth in that angle.
    """
    angles = 0.5 * np.pi * places
    rule = np.zeros((MIX + to_series.shape[1], places.size + 1))
    rule[ROOT] = root * np.r_[np.sin(angles), 1.0]
    rule[WEIGHT, :-1] = 0.5 * np.pi * weights * root**2 * np.sin(2 * angles)
    rule[AT_EXPIRY, -1] = 1.0
    rule[MIX:, :-1] = (chebyshev.chebvander(2 * root * np.cos(angles) - 1, to_series.shape[1]) @ to_series).T
    return rule
