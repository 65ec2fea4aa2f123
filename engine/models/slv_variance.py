"""Heston's variance as a PDE grid carries it: y = v/E[v], which starts at 1 and keeps a mean of 1.

It follows dy = pull (1 - y) dt + noise sqrt(y) dZ, so one layout serves any vol of vol down to zero.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.models.heston import Heston
from engine.numerics.arrays import Floats, Ints

_REACH = 2.6  # of sqrt(y) on each side of 1, in standard deviations of y
_NEAR_ZERO = 0.15  # the width, in sqrt(y), of the cluster of nodes at zero
_NEAR_ONE, _WIDEST_NEAR_ONE = 0.7, 0.4  # of that at 1: in standard deviations of y, and at most
_LEAST_SPREAD, _MOST_SPREAD = 1e-3, 30.0
_FADED = 1e-6  # of v0 + theta: a mean that has fallen further is floored there, so that y stays finite
_SAMPLED = np.linspace(0.1, 1, 10)  # shares of the horizon


class Levels(NamedTuple):
    """Rising nodes of y."""

    nodes: Floats
    start: int
    """The index of the node at which y is 1."""


class Steps(NamedTuple):
    """The mean of E[v] over each step, and the coefficients of y."""

    means: Floats
    pulls: Floats
    noises: Floats

    @classmethod
    def of(cls, model: Heston, starts: Floats, lengths: Floats) -> "Steps":
        """The coefficients of the steps with these starts and lengths, in years."""
        decay = np.maximum(model.kappa * lengths, 1e-100)
        left = np.exp(-model.kappa * starts) * -np.expm1(-decay) / decay
        means = np.maximum(model.theta + (model.v0 - model.theta) * left, _faded(model))
        return cls(means, model.kappa * model.theta / means, model.vol_of_vol / np.sqrt(means))


def mean_variance(model: Heston, horizon: float) -> float:
    """The average of E[v] from today to `horizon`, in years."""
    return Steps.of(model, np.zeros(1), np.array([horizon])).means.item()


def spread(model: Heston, horizon: float) -> float:
    """The largest standard deviation of y up to the horizon."""
    kappa = max(model.kappa, 1e-12)
    gone = -np.expm1(-kappa * horizon * _SAMPLED)
    kept, gained = model.v0 * (1 - gone), model.theta * gone
    stdevs = model.vol_of_vol * np.sqrt(gone / kappa * (kept + 0.5 * gained))
    return min(max(float((stdevs / (kept + gained + _faded(model))).max()), _LEAST_SPREAD), _MOST_SPREAD)


def levels(spread: float, cells: int, refinement: int = 1) -> Levels:
    """The PDE grid's nodes of y.

    They are laid out in r = sqrt(y), evenly in the rank asinh(r/a) + asinh((r - 1)/b), whose inverse solves a
    quadratic.
    """
    near_one = min(_NEAR_ONE * spread, _WIDEST_NEAR_ONE)
    pinned = np.array([max(1 - _REACH * spread, 0.0), 1.0, 1 + _REACH * spread])
    ranks, places = evenly_through(
        np.arcsinh(pinned / _NEAR_ZERO) + np.arcsinh((pinned - 1) / near_one), cells, refinement
    )
    sinh, lean = np.sinh(ranks), np.cosh(ranks) + _NEAR_ZERO / near_one
    square = lean**2 - sinh**2
    roots = _NEAR_ZERO * (lean / near_one + sinh * np.sqrt(square + math.pow(near_one, -2))) / square
    roots[places] = pinned
    return Levels(roots**2, places.item(1))


def evenly_through(marks: Floats, cells: int, refinement: int = 1) -> tuple[Floats, Ints]:
    """Points through these rising marks, about cells x refinement apart in all, and the place of each mark."""
    counts = np.maximum(np.round(cells * np.diff(marks) / (marks[-1] - marks[0])), 1).astype(np.int64)
    places = np.append(0, np.cumsum(refinement * counts))
    return np.interp(np.arange(places[-1] + 1), places, marks), places


def _faded(model: Heston) -> float:
    return _FADED * (model.v0 + model.theta * min(model.kappa, 1.0))
