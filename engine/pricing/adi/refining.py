"""Sizes the two-factor PDE grid, and refines it until the price converges."""

from collections.abc import Callable
from typing import NamedTuple

from engine.numerics.arrays import Floats
from engine.pricing.methods import Pde

_FIRST, _FIRST_IF_ROUGH, _FINEST_FOR_BUMPS, _FINEST = 2, 4, 4, 8  # each doubling takes eight times as long
_TOLERANCE = 1e-4  # of the value's scale, on the estimated error
# The gap between the first two grids, for each unit of error that their extrapolation leaves.
_GAP_PER_ERROR, _GAP_PER_ERROR_IF_ROUGH = 40, 10
_MOST_CELLS = 5_000_000  # a larger grid is not refined
_REPORTED_ERROR = 5e-4  # of the value's scale: a larger estimated error is reported


class Size(NamedTuple):
    """Cells in the price and in the variance, and steps. A refinement splits each, and keeps the grid's shape."""

    spots: int
    levels: int
    steps: int
    refinement: int = 1


_DEFAULT = Size(48, 20, 16)
_GIVEN = Size(200, 64, 100)  # where the caller sets only some of the sizes


class Reading(NamedTuple):
    """The result from one PDE grid."""

    greeks: Floats
    """Price, delta and gamma."""
    scale: float
    """What an error is measured against."""
    cells: int


class Settled(NamedTuple):
    """Price, delta and gamma once refining has stopped, and the refinement reached (None for given sizes)."""

    greeks: Floats
    refinement: int | None
    error_estimate: float = 0.0
    """The estimated error of the price, if the finest grid left it well short."""


def settle(read: Callable[[Size], Reading], method: Pde, is_rough: bool) -> Settled:
    """Solve on the caller's grid or, with no sizes given, by Richardson extrapolation of two grids.

    The grids are refined while the error estimate is too large. Where the value `is_rough`, the two coarsest can agree
    by accident, so a third is solved unless it would be too large.
    """
    if method.is_sized:
        given = method.space_nodes, method.variance_nodes, method.time_steps
        return Settled(read(Size(*(size or other for size, other in zip(given, _GIVEN, strict=False)))).greeks, None)
    refinement = _FIRST
    least = _FIRST_IF_ROUGH if is_rough else _FIRST
    if method.anchor:
        refinement = min(method.refinement or least, _FINEST_FOR_BUMPS)
    # The finer goes first, since it may be over a limit.
    fine, coarse = (read(_DEFAULT._replace(refinement=level)) for level in (refinement, refinement // 2))
    greeks = _extrapolated(coarse, fine)
    error_estimate = abs(fine.greeks[0] - coarse.greeks[0]) / (_GAP_PER_ERROR_IF_ROUGH if is_rough else _GAP_PER_ERROR)
    while method.anchor is None and refinement < _FINEST and fine.cells < _MOST_CELLS:
        if refinement >= least and error_estimate <= _TOLERANCE * fine.scale:
            break
        refinement, coarse, before = 2 * refinement, fine, greeks
        fine = read(_DEFAULT._replace(refinement=refinement))
        greeks = _extrapolated(coarse, fine)
        error_estimate = abs(greeks[0] - before[0]) / 3
    return Settled(greeks, refinement, error_estimate if error_estimate > _REPORTED_ERROR * fine.scale else 0.0)


def _extrapolated(coarse: Reading, fine: Reading) -> Floats:
    return fine.greeks + (fine.greeks - coarse.greeks) / 3
