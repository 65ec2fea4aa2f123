"""A unit put's exercise region, and its value, delta and gamma at any spot."""

import math

import numpy as np

from engine.black.american.boundary import (
    ASSET,
    ASSET_HELD,
    CASH,
    CASH_HELD,
    DEPTH,
    OWN_DEPTH,
    WORK_ROWS,
    end_of_upper,
    first_guess,
    interpolate,
    normal,
    settle,
)
from engine.black.american.schemes import MIX, ROOT, WEIGHT
from engine.black.formula import forward_price
from engine.numerics.arrays import Floats
from engine.numerics.elementary import exp
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import cdf, pdf

Three = tuple[float, float, float]
UPPER, LOWER = 0, 1
_NEAR = 0.04  # total vols from the boundary, within which no fixed rule resolves gamma's integral
_MET = 1e-5  # how closely two boundaries' meeting is found; the premium's error is about its square
_MOST_HORIZONS = 40


@inline
def workspace(rule: Floats, premium_rule: Floats) -> tuple[Floats, Floats, Floats]:
    """Room for the depths of both boundaries, for the rows of points, and for Newton's equations."""
    nodes, points = rule.shape[0] - MIX, max(rule.shape[1], premium_rule.shape[1])
    return np.zeros((2, nodes)), np.empty((WORK_ROWS, points)), np.empty((nodes, nodes + 2))


@inline
def is_never_exercised(r: float, q: float) -> bool:
    """Whether early exercise of a put is never optimal at this rate and yield."""
    return r <= 0 and r <= q


@inline
def _until_they_meet(
    rule: Floats, tolerance: float, r: float, q: float, s: float, depths: Floats, work: Floats, system: Floats
) -> float:
    """Solve both boundaries of a put with a negative rate, and return the horizon.

    Past the meeting of two boundaries their equations fail, so the horizon grows towards it from a short one.
    """
    gap = math.log(q / r)
    horizon = min(1.0, gap / (7 * s), 0.3 * s / (r - q)) ** 2
    first_guess(rule, r * horizon, q * horizon, s * math.sqrt(horizon), depths[UPPER])
    points = rule.shape[1] // depths.shape[1]
    depths[LOWER] = 0.6 * s * math.sqrt(horizon) * rule[ROOT, points - 1 :: points]
    power, growth, closed_before = 0.45, 1.0, 1.0  # the share of the gap that is closed grows as this power of time
    for _ in range(_MOST_HORIZONS):
        scaled = r * horizon, q * horizon, s * math.sqrt(horizon)
        for boundary, side in ((UPPER, 1.0), (LOWER, -1.0)):
            if not settle(rule, min(tolerance, 1e-3), *scaled, side, depths[boundary], work, system):
                return math.nan
        closed = (depths[UPPER, -1] + depths[LOWER, -1]) / gap
        if abs(closed - 1) < _MET or (closed < 1 and horizon == 1):
            return horizon
        if growth != 1:
            power = min(max(math.log(closed / closed_before) / math.log(growth), 0.05), 1.0)
        following = min(horizon * min(closed ** (-1 / power), 3.0), 1.0)
        growth, closed_before, horizon = following / horizon, closed, following
        depths *= growth**power
    return math.nan


@kernel("f8(f8[:, ::1], f8, f8, f8, f8, b1, f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def region(
    rule: Floats,
    tolerance: float,
    r: float,
    q: float,
    s: float,
    is_warm: bool,
    depths: Floats,
    work: Floats,
    system: Floats,
) -> float:
    """Fill `depths`, and return the horizon: the last fraction of the put's life, in which it may be exercised.

    The horizon is NaN if the depths do not converge. If `is_warm`, they start as the boundary of a similar put.
    """
    if is_never_exercised(r, q):
        return 0.0
    if r < 0:
        return _until_they_meet(rule, tolerance, r, q, s, depths, work, system)
    if not is_warm:
        first_guess(rule, r, q, s, depths[UPPER])
    return 1.0 if settle(rule, tolerance, r, q, s, 1.0, depths[UPPER], work, system) else math.nan


@kernel("UniTuple(f8, 3)(f8[:, ::1], f8, f8, f8, f8, f8, f8, f8[::1], f8[:, ::1])", allocates=False)
def _flows_below(
    rule: Floats, spot: float, r: float, q: float, s: float, horizon: float, side: float, depths: Floats, work: Floats
) -> Three:
    """The value of the interest less the yield that is earned below one boundary, and two derivatives in the spot."""
    roots, weights, levels, widths = rule[ROOT], rule[WEIGHT], work[DEPTH], work[OWN_DEPTH]
    above_end = math.log(spot) - (end_of_upper(r, q) if side > 0 else math.log(r / q))
    interpolate(rule, depths, work)
    for p in range(roots.size):
        wait = 1 - horizon + horizon * roots[p] ** 2
        widths[p] = s * math.sqrt(wait)
        levels[p] = (above_end + side * levels[p] + (r - q) * wait) / widths[p]
    for row, held_row, rate, half in ((CASH, CASH_HELD, r, -0.5), (ASSET, ASSET_HELD, q, 0.5)):
        earned, below, density = work[row], work[held_row], work[held_row + 1]
        for p in range(roots.size):
            earned[p] = horizon * weights[p] * rate * exp(-rate * (1 - horizon + horizon * roots[p] ** 2))
        for p in range(roots.size):
            below[p], density[p] = normal(-levels[p] - half * widths[p])
    value = slope = curvature = 0.0
    for p in range(roots.size):
        paid, inverse = work[ASSET, p] * work[ASSET_HELD, p], 1 / widths[p]
        on_cash = work[CASH, p] * work[CASH_HELD + 1, p] * inverse
        on_asset = work[ASSET, p] * work[ASSET_HELD + 1, p] * inverse * spot
        value += work[CASH, p] * work[CASH_HELD, p] - spot * paid
        slope += on_asset - on_cash - spot * paid
        curvature += on_asset + (on_cash - on_asset) * (levels[p] * inverse + 0.5)
    return value, slope / spot, curvature / spot**2


@kernel("UniTuple(f8, 3)(f8[:, ::1], f8, f8, f8, f8, f8, f8[:, ::1], f8[:, ::1])", allocates=False)
def _by_integral(
    rule: Floats, spot: float, r: float, q: float, s: float, horizon: float, depths: Floats, work: Floats
) -> Three:
    """Value, delta and gamma of the European put plus the flows in the exercise region."""
    cash, asset = math.exp(-r), math.exp(-q)
    d = (math.log(spot) + r - q) / s + 0.5 * s
    value, slope, curvature = forward_price(spot * asset, cash, s, -1.0), -asset * cdf(-d), asset * pdf(d) / (spot * s)
    for boundary in range(0 if horizon == 0 else 2 if r < 0 else 1):
        side = 1.0 - 2 * boundary
        flows = _flows_below(rule, spot, r, q, s, horizon, side, depths[boundary], work)
        value, slope, curvature = value + side * flows[0], slope + side * flows[1], curvature + side * flows[2]
    return value, slope, curvature


@kernel("Tuple((f8, f8, f8, b1))(f8[:, ::1], f8, f8, f8, f8, f8, f8[:, ::1], f8[:, ::1])", allocates=False)
def held(
    rule: Floats, spot: float, r: float, q: float, s: float, horizon: float, depths: Floats, work: Floats
) -> tuple[float, float, float, bool]:
    """A unit put's continuation value, delta and gamma, and whether it is exercised now.

    The three are continued smoothly a little way into the exercise region.

    On the boundary all three are known exactly. From there to a spot that is not `_NEAR`, gamma is taken as linear.
    """
    edge, outwards = end_of_upper(r, q) - depths[UPPER, -1], 1.0
    if r < 0 and horizon == 1:
        lower_edge = math.log(r / q) + depths[LOWER, -1]
        if 2 * math.log(spot) < edge + lower_edge:
            edge, outwards = lower_edge, -1.0
    near = _NEAR * min(s, depths[UPPER, -1], 1.0)
    distance = outwards * (math.log(spot) - edge)
    if horizon < 1 or distance >= near:
        return (*_by_integral(rule, spot, r, q, s, horizon, depths, work), False)
    boundary, clear = math.exp(edge), math.exp(edge + outwards * near)
    value, slope, curvature = _by_integral(rule, clear, r, q, s, horizon, depths, work)
    edge_curvature, span = 2 * (r - q * boundary) / (s * boundary) ** 2, clear - boundary
    offset = spot - boundary
    share, rise = offset / span, curvature - edge_curvature
    missed_slope = slope + 1 - span * (edge_curvature + rise / 2)
    missed_value = value - (1 - clear) - span**2 * (edge_curvature / 2 + rise / 6)
    blend = max(share, 0.0)
    value = 1 - spot + offset**2 * (edge_curvature / 2 + rise * share / 6) + missed_value * blend**4
    slope = -1 + offset * (edge_curvature + rise * share / 2) + missed_slope * blend**3
    return value, slope, edge_curvature + rise * share, distance <= 0
