"""Meeting a broker's few quotes exactly, expiry by expiry.

In each interval ln(local vol) is a spline in asinh(k / total vol), with more knots than there are quotes. The
smoothest spline that meets them is taken, to the last digits: it moves steadily with the quotes, and does not depend
on later ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.numerics import spline
from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel
from engine.quotes.broker_smile import BrokerSmile
from engine.quotes.smile_search import SmileFit, SmileSearch
from engine.surfaces.arbitrage_free.lattice import Lattice, advance, factorise, quoted_edges, step_count
from engine.surfaces.arbitrage_free.surface import NO_TRAIL, ArbitrageFreeSurface, vols_of_state

_MARGIN = 0.8  # knots reach this far past the outer strikes, whose prices depend on the local vol beyond them
_WING = 0.2  # past the outer knots the slope carries on for about this far, and levels off
_SLOPE = 0.1  # the weight of slope in the roughness, against 1 for curvature
_RANGE = math.log(100.0)  # a local vol stays within this factor of the at-the-money vol
_LEAST_FORWARD_SHARE = 0.05  # of the quoted variance: the start where total variance does not rise
_TRIALS = 40
_PROGRESS = 0.25  # a stage that leaves more than this of the squared misses shows that they will not close
_EASING = (3e-3, 3e-4, 3e-5)  # weights of roughness against misses, by which hard quotes are approached in turn


@dataclass(frozen=True, eq=False)
class ExactFit:
    """The surface fitted to broker quotes, and the result of the search at each expiry."""

    surface: ArbitrageFreeSurface
    smiles: tuple[SmileFit, ...]


def fit_exactly(smiles: Sequence[BrokerSmile]) -> ExactFit | None:
    """Fit smiles, given in order of time, exactly. Returns None as soon as one cannot be met."""
    return _fit(smiles, give_up=True)


def fit_nearly(smiles: Sequence[BrokerSmile]) -> ExactFit:
    """Fit smiles like `fit_exactly`, but approach one that cannot be met, and still try the later ones."""
    fit = _fit(smiles, give_up=False)
    assert fit is not None
    return fit


def _fit(smiles: Sequence[BrokerSmile], give_up: bool) -> ExactFit | None:
    total_vols = np.array([smile.atm * smile.root_time for smile in smiles])
    edges = _edges(smiles)
    lattice = Lattice.covering(edges, total_vols)
    state, local_vols, fits = lattice.start(), [], []
    for index, smile in enumerate(smiles):
        interval = _Interval(lattice, edges, state, smile, smiles[index - 1] if index else None)
        fits.append(interval.fit())
        if give_up and not fits[-1].is_exact:
            return None
        local_vols.append(interval.local_vols(fits[-1].point))
        state = interval.advanced(local_vols[-1])
    times = tuple(smile.forward.time for smile in smiles)
    return ExactFit(ArbitrageFreeSurface(lattice, times, np.array(local_vols)), tuple(fits))


def refit_exactly(surface: ArbitrageFreeSurface, smiles: Sequence[BrokerSmile], moved: range) -> ArbitrageFreeSurface:
    """The surface for nearly the same quotes, on the same lattice. Only the intervals in `moved` are solved again."""
    edges, state, local_vols = _edges(smiles), surface.states[moved.start], surface.local_vols.copy()
    for index in moved:
        interval = _Interval(surface.lattice, edges, state, smiles[index], smiles[index - 1] if index else None)
        local_vols[index] = interval.local_vols(interval.fit(local_vols[index]).point)
        state = interval.advanced(local_vols[index])
    return replace(surface, local_vols=local_vols)


def _edges(smiles: Sequence[BrokerSmile]) -> tuple[float, float]:
    return quoted_edges(np.log([smile.nodes(smile.first_guess)[0] for smile in smiles]))


class _Interval:
    """The time up to one expiry. A point of the search is ln(local vol / at-the-money vol) at each knot."""

    def __init__(
        self,
        lattice: Lattice,
        edges: tuple[float, float],
        state: Floats,
        smile: BrokerSmile,
        before: BrokerSmile | None,
    ) -> None:
        self.lattice, self.state, self.smile = lattice, state, smile
        start, end = before.forward.time if before else 0.0, smile.forward.time
        self.steps = step_count(start, end)
        self.step = (end - start) / self.steps
        self.deviation = smile.atm * smile.root_time
        self.places = lattice.folding(edges) * self._place(lattice.nodes)
        earlier_variance = before.atm**2 * start if before else 0.0
        forward_share = (self.deviation**2 - earlier_variance) / (smile.atm**2 * (end - start))
        self.level = 0.5 * math.log(max(forward_share, _LEAST_FORWARD_SHARE))
        quoted = self._place(np.r_[smile.nodes(smile.first_guess)[0], smile.market_nodes[0]])
        self.knots = np.linspace(quoted.min() - _MARGIN, quoted.max() + _MARGIN, 2 * smile.size + 3)

    def fit(self, near: Floats | None = None) -> SmileFit:
        """Solve for this interval's local vol. `near` gives the local vols that met nearly the same quotes."""
        search, count = SmileSearch(self.smile, self._vols), self.knots.size
        gap, unit = self.knots[1] - self.knots[0], np.eye(count)
        roughness = np.vstack([np.diff(unit, 2, axis=0) / gap**1.5, np.diff(unit, axis=0) * math.sqrt(_SLOPE / gap)])
        level = search.at(np.full(count, self.level))
        if near is None:
            start = level
        else:
            start = search.at(np.interp(self.knots, self._place(self.lattice.nodes), np.log(near / self.smile.atm)))
        if (fit := search.smoothest(start, roughness)).is_exact:
            return fit
        bounds, approaches = (np.full(count, -_RANGE), np.full(count, _RANGE)), [level]
        for easing in _EASING:
            approaches.append(search.nearest(approaches[-1], bounds, _TRIALS, easing * roughness))
            if (fit := search.smoothest(approaches[-1], roughness)).is_exact:
                return fit
            if approaches[-1].cost > _PROGRESS * approaches[-2].cost and len(approaches) > 2:
                break
        return approaches[1]

    def local_vols(self, point: Floats) -> Floats:
        return self.smile.atm * _shape(self.knots, point, self.places)

    def advanced(self, local_vols: Floats) -> Floats:
        factors = factorise(self.lattice.nodes, local_vols, self.step)
        return advance(self.state, factors, self.step, self.steps, NO_TRAIL)

    def _place(self, moneyness: Floats) -> Floats:
        return np.arcsinh(np.log(moneyness) / self.deviation)

    def _vols(self, point: Floats, k: Floats) -> Floats:
        state = self.advanced(self.local_vols(point))
        return vols_of_state(self.lattice, state, self.smile.forward.time, self.deviation, k)


@kernel("f8[::1](f8[::1], f8[::1], f8[::1])")
def _shape(knots: Floats, logs: Floats, places: Floats) -> Floats:
    """exp of the natural spline through `logs`, with wings of our own width."""
    table, last = spline.fit(knots, logs), knots.size - 1
    table[-1, 0], table[-1, 2] = -_WING * table[0, 2], _WING * table[last, 2]
    table[-1, 1] = table[-1, 3] = 1 / _WING
    out = np.empty(places.size)
    for i in range(places.size):
        out[i] = math.exp(min(max(spline.value(table, places[i]), -_RANGE), _RANGE))
    return out
