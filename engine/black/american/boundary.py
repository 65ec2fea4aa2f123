"""Solves for one exercise boundary, at all its nodes together, by Newton's method.

A boundary is stored as its depth at each node: how far it has moved, in logarithms, from where it ends at expiry. The
upper boundary (side 1) moves down from there, and the lower one (side -1), which needs negative rates, moves up. At
each node the boundary equals a ratio of two integrals, one of cash and one of the asset. Inner loops run over all the
points of all the nodes, and vectorise.
"""

import math

import numpy as np

from engine.black.american.schemes import AT_EXPIRY, MIX, ROOT, WEIGHT
from engine.numerics.arrays import Floats
from engine.numerics.elementary import exp, log, polynomial
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import LOG_ROOT_TWO_PI, mills

CASH, ASSET, INVERSE_WIDTH, DEPTH, OWN_DEPTH, CASH_HELD, CASH_DENSITY, ASSET_HELD, ASSET_DENSITY = range(9)
WORK_ROWS = 9
_MOST_SWEEPS = 40
_TRUSTED_STEP = 0.3  # of the depth: a longer Newton step gives way to a plain one
_TAIL_REACH = 0.5  # in (x - 4)/(x + 4), so 12 standard deviations; beyond, the density leaves no error


def _tail_series() -> tuple[float, ...]:
    """(x + 4) mills(x) to 1e-10, in half the terms that full precision takes."""
    places = (np.polynomial.chebyshev.chebpts1(14) + 1) * (1 + _TAIL_REACH) / 2 - 1
    values = [(x + 4) * mills(x) for x in 4 * (1 + places) / (1 - places)]
    return tuple(np.linalg.solve(np.vander(places), values).tolist())


_TAIL = _tail_series()


@inline
def normal(x: float) -> tuple[float, float]:
    """The standard normal distribution function and density at x."""
    density, scale = exp(-0.5 * x * x - LOG_ROOT_TWO_PI), 1 / (abs(x) + 4)
    tail = density * scale * polynomial(_TAIL, (abs(x) - 4) * scale)
    return (1 - tail if x > 0 else tail), density


@inline
def interpolate(rule: Floats, depths: Floats, work: Floats) -> None:
    """Fill the row DEPTH. The square of the depth is the smoother, and so is what is interpolated."""
    out = work[DEPTH]
    for p in range(rule.shape[1]):
        out[p] = 0.0
    for node in range(depths.size):
        shares, square = rule[MIX + node], depths[node] ** 2
        for p in range(rule.shape[1]):
            out[p] += shares[p] * square
    for p in range(rule.shape[1]):
        out[p] = math.sqrt(max(out[p], 1e-30))


@inline
def end_of_upper(r: float, q: float) -> float:
    """The logarithm of the upper boundary at expiry."""
    return math.log(r / q) if q > r else 0.0


@inline
def first_guess(rule: Floats, r: float, q: float, s: float, depths: Floats) -> None:
    """Fill `depths` with a guess at the upper boundary.

    It leaves its expiry level at a speed set by the vol, and levels off at the perpetual put's boundary.
    """
    end, tilt = end_of_upper(r, q), (r - q) / (s * s) - 0.5
    power = max(tilt + math.sqrt(max(tilt * tilt + 2 * r / (s * s), 0.0)), 1e-6)
    deepest = max(end + log(1 + 1 / power), 1e-9)
    gap = max(r - q, 0.5 * r * s, 1e-12)
    speed = 0.64 + 1.6 * exp(end / s) if q > r else math.sqrt(2 * log(1.6 + 0.2 * s / gap))
    points = rule.shape[1] // depths.size
    for node in range(depths.size):
        root = rule[ROOT, (node + 1) * points - 1]
        depths[node] = deepest * (1 - exp(-speed * s * root / deepest))


@inline
def _weigh(rule: Floats, r: float, q: float, s: float, side: float, work: Floats) -> None:
    """Fill the rows that no sweep changes. The lower boundary's equation has no term at expiry."""
    roots, weights, at_expiry, counted = rule[ROOT], rule[WEIGHT], rule[AT_EXPIRY], 1.0 if side > 0 else 0.0
    for row, rate in ((CASH, r), (ASSET, q)):
        out = work[row]
        for p in range(roots.size):
            out[p] = (rate * weights[p] + counted * at_expiry[p]) * exp(-rate * roots[p] ** 2)
    inverse_widths = work[INVERSE_WIDTH]
    for p in range(roots.size):
        inverse_widths[p] = 1 / (s * roots[p])


@inline
def _probabilities(rule: Floats, drift: float, s: float, side: float, end: float, depths: Floats, work: Floats) -> None:
    """Fill in each point's probability of lying in the continuation region, from the boundary at its node."""
    roots, gaps, own, inverse_widths = rule[ROOT], work[DEPTH], work[OWN_DEPTH], work[INVERSE_WIDTH]
    points = roots.size // depths.size
    interpolate(rule, depths, work)
    for node in range(depths.size):
        gaps[(node + 1) * points - 1] = end  # at expiry, the strike takes the boundary's place
        for p in range(node * points, (node + 1) * points):
            own[p] = depths[node]
    for p in range(roots.size):
        own[p] = (gaps[p] - own[p] + side * drift * roots[p] ** 2) * inverse_widths[p]
    for row, half in ((CASH_HELD, -0.5 * side * s), (ASSET_HELD, 0.5 * side * s)):
        probability, density = work[row], work[row + 1]
        for p in range(roots.size):
            probability[p], density[p] = normal(own[p] + half * roots[p])


@inline
def _linearise(rule: Floats, side: float, end: float, depths: Floats, work: Floats, system: Floats) -> None:
    """Fill each row of `system` with the derivatives of a node's residual in every depth, then that residual twice."""
    nodes = depths.size
    points, pulls = rule.shape[1] // nodes, work[OWN_DEPTH]
    for node in range(nodes):
        first, last = np.uint64(node * points), np.uint64((node + 1) * points - 1)
        cash = asset = 0.0
        for p in range(first, last + np.uint64(1)):
            cash += work[CASH, p] * work[CASH_HELD, p]
            asset += work[ASSET, p] * work[ASSET_HELD, p]
        residual = depths[node] + side * (log(max(cash / asset, 1e-300)) - end)
        system[node, nodes] = system[node, nodes + 1] = residual
        per_cash, per_asset, own_slope = side / cash, side / asset, 1.0
        for p in range(first, last + np.uint64(1)):
            of_cash = work[CASH, p] * work[CASH_DENSITY, p] * per_cash
            of_asset = work[ASSET, p] * work[ASSET_DENSITY, p] * per_asset
            pull = (of_cash - of_asset) * work[INVERSE_WIDTH, p]
            own_slope -= pull
            pulls[p] = pull / work[DEPTH, p] if work[DEPTH, p] > 1e-11 else 0.0
        for other in range(nodes):
            slope = 0.0
            for p in range(first, last):
                slope += pulls[p] * rule[MIX + other, p]
            system[node, other] = slope * depths[other]
        system[node, node] += max(own_slope, 0.0) + 1e-9


@inline
def _eliminate(system: Floats, nodes: int) -> None:
    """Column `nodes` becomes the Newton step. A node feels mostly the nodes before it, so no pivots are sought."""
    for pivot in range(nodes):
        inverse = system[pivot, pivot] = 1 / system[pivot, pivot]
        for row in range(pivot + 1, nodes):
            share = system[row, pivot] * inverse
            for column in range(np.uint64(pivot + 1), np.uint64(nodes + 1)):
                system[row, column] -= share * system[pivot, column]
    for row in range(nodes - 1, -1, -1):
        step = system[row, nodes]
        for column in range(np.uint64(row + 1), np.uint64(nodes)):
            step -= system[row, column] * system[column, nodes]
        system[row, nodes] = step * system[row, row]


@kernel("b1(f8[:, ::1], f8, f8, f8, f8, f8, f8[::1], f8[:, ::1], f8[:, ::1])", allocates=False)
def settle(
    rule: Floats,
    tolerance: float,
    r: float,
    q: float,
    s: float,
    side: float,
    depths: Floats,
    work: Floats,
    system: Floats,
) -> bool:
    """Move `depths` from a guess to the solution, and say whether they got there."""
    nodes, end = depths.size, end_of_upper(r, q) if side > 0 else math.log(r / q)
    _weigh(rule, r, q, s, side, work)
    for _ in range(_MOST_SWEEPS):
        _probabilities(rule, r - q, s, side, end, depths, work)
        _linearise(rule, side, end, depths, work, system)
        _eliminate(system, nodes)
        is_trusted = is_settled = True
        for node in range(nodes):
            is_trusted &= abs(system[node, nodes]) < _TRUSTED_STEP * depths[node]
            is_settled &= abs(system[node, nodes]) < tolerance * depths[node]
        for node in range(nodes):
            step = system[node, nodes if is_trusted else nodes + 1]
            depths[node] = min(max(depths[node] - step, 0.5 * depths[node]), 2 * depths[node])
        if is_settled:
            return True
    return False
