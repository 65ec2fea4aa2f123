"""Sensitivities to the surface of the prices from Dupire's forward equation.

A price is its payoff integrated against the second derivative of the natural spline through the grid's calls. A vanilla
or a digital is read off the spline itself, and so also counts the probability that the grid's two ends have absorbed.
Puts differ from calls by a straight line whatever the vol, so the calls stand for both.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import solveh_banded

from engine.instruments.terminal import StrikeOption, Terminal
from engine.market import Market
from engine.numerics.arrays import Floats, vector
from engine.pricing.methods import Dupire
from engine.pricing.pde.adjoint import variance_slopes
from engine.pricing.pde.forward import ForwardGrid
from engine.pricing.pde.variances import LocalVariance
from engine.pricing.sensitivity import Sensitivity

_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def dupire_sensitivities(market: Market, method: Dupire, contracts: Sequence[Terminal]) -> Iterator[Sensitivity]:
    """Yield each contract's sensitivity to the surface, by the adjoint of the forward equation."""
    times = np.unique([each.expiry.time for each in contracts])
    surface = market.surface_to(float(times[-1]))
    local = LocalVariance(surface, float(times[-1]), tabulated=True)
    forward_grid = ForwardGrid(local, times, method, surface)
    strikes, calls = forward_grid.equation.spots, forward_grid.payoffs()[1]
    for contract in contracts:
        forward = market.forward(contract.expiry)
        kinks = contract.kinks(forward.price, surface.deviation(forward.time))
        spots = forward.price * strikes
        at_ends = contract.pays(spots[[0, -1]]) if isinstance(contract, StrikeOption) else np.zeros(2)
        seed = _weights_on_calls(strikes, _against_hats(contract, spots, kinks) / forward.price, at_ends)
        _, slopes = variance_slopes(
            forward_grid.equation, calls, forward_grid.steps(0.0, forward.time), forward.discount * seed
        )
        yield local.sensitivity(forward_grid.variances, slopes)


def _against_hats(contract: Terminal, spots: Floats, kinks: Floats) -> Floats:
    """The payoff's integral against each node's hat function, which is 1 there and falls to 0 at its neighbours."""
    edges = np.union1d(spots, kinks.clip(spots[0], spots[-1]))
    cells, halves = np.searchsorted(spots, edges[:-1], side="right") - 1, 0.5 * np.diff(edges)[:, None]
    places = edges[:-1, None] + halves * (1 + _PLACES)
    areas = contract.pays(places.ravel()).reshape(places.shape) * halves * _WEIGHTS
    upper = areas * (places - spots[cells, None]) / np.diff(spots)[cells, None]
    on_lower_nodes = np.bincount(cells, (areas - upper).sum(axis=1), spots.size)
    return vector(on_lower_nodes + np.bincount(cells + 1, upper.sum(axis=1), spots.size))


def _weights_on_calls(strikes: Floats, on_curvatures: Floats, on_ends: Floats) -> Floats:
    """Convert weights on a natural spline's second derivatives and end turns to weights on its values."""
    cells, known = np.diff(strikes), on_curvatures[1:-1].copy()
    known[[0, -1]] -= cells[[0, -1]] * on_ends / 6
    bands = np.array([cells[:-1] / 6, (cells[:-1] + cells[1:]) / 3])
    on_turns = np.r_[on_ends[0], solveh_banded(bands, known, check_finite=False), on_ends[1]]
    return np.diff(np.pad(np.diff(on_turns) / cells, 1))
