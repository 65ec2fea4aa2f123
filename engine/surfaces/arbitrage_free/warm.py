"""Warm-starts the fit of slightly changed quotes from the earlier fit. Only disturbed expiries are fitted again."""

from dataclasses import replace

import numpy as np

from engine.numerics.arrays import Floats
from engine.quotes.earlier_fit import EarlierFit
from engine.surfaces.arbitrage_free.aims import Bands, unrest
from engine.surfaces.arbitrage_free.fit import Problem, Window
from engine.surfaces.arbitrage_free.surface import ArbitrageFreeSurface

_OFF_CENTRE = 0.2  # in half spreads: how far an expiry's mean miss may move before it is fitted again
_MOST_STEPS = 5
_TOLERANCE = 0.03  # of the cost: a step that gains less is the last
_SAME_EXPIRY = 1e-6  # years
_MORE_OUTSIDE = 0.001  # of the quotes
_ROUGHER, _SMOOTH = 1.3, 1.0  # times the cold fit's roughness, and a roughness too small to matter


def refit_bands(bands: Bands, earlier: EarlierFit) -> ArbitrageFreeSurface | None:
    """The surface refitted from `earlier`; None if it would be rougher than a cold fit, or miss more quotes."""
    problem = Problem(bands)
    outside = 0
    settled = []
    allowed = np.inf if bands.noise else (earlier.outside + _MORE_OUTSIDE) * bands.times.size
    for index, time in enumerate(problem.times.tolist()):
        nearest = int(np.abs(earlier.times - time).argmin())
        problem.coefficients[index] = np.interp(problem.centres, earlier.centres, earlier.coefficients[nearest])
        if abs(earlier.times[nearest] - time) > _SAME_EXPIRY:
            problem.start(index)
            has_moved, misses = True, problem.misses(index, problem.states[index + 1])
        else:
            has_moved, misses = _settle(problem, index, *earlier.settled[nearest].tolist())
        settled.append(unrest(misses) if has_moved else tuple(earlier.settled[nearest]))
        outside += int(np.count_nonzero(np.abs(misses) > 1))
        if outside > allowed:
            return None
    surface = problem.surface(settled, earlier.outside)
    assert surface.fit
    if not surface.fit.roughness <= _ROUGHER * earlier.roughness + _SMOOTH:
        return None
    return replace(surface, fit=replace(surface.fit, roughness=earlier.roughness, is_warm=True)).knowing(problem.states)


def _settle(problem: Problem, index: int, edgy_before: float, mean_before: float) -> tuple[bool, Floats]:
    """Fit one expiry, given those before it, until it lies among its quotes as well as it did.

    Gives whether it has moved, and its misses. Most have not, and those need no penalty or loss.
    """

    def is_at_rest(misses: Floats) -> bool:
        edgy, mean = unrest(misses)
        return not problem.noise and edgy <= edgy_before and abs(mean - mean_before) < _OFF_CENTRE

    march = problem.march(index, problem.coefficients[index], problem.states[index])
    problem.states[index + 1], misses = march.state, problem.misses(index, march.state)
    if is_at_rest(misses):
        return False, misses
    window = Window(problem, index, index + 1, 0.0)
    best = first = window.costed(problem.coefficients[index].copy(), [march])
    for _ in range(_MOST_STEPS):
        before, best = best, window.improved(best)
        misses = problem.misses(index, best.marches[0].state)
        if is_at_rest(misses) or not before.cost - best.cost > _TOLERANCE * before.cost:
            break
    problem.coefficients[index], problem.states[index + 1] = best.point, best.marches[0].state
    return best is not first, misses
