"""Dupire's forward equation, dC/dT = v K^2 C''/2 in units of the forward: all strikes and expiries in one pass."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from engine.errors import Notice
from engine.instruments.terminal import StrikeOption, Terminal
from engine.market import Market
from engine.models.model import Model
from engine.numerics.arrays import Floats
from engine.numerics.normal import pdf
from engine.numerics.ordering import groups
from engine.pricing.analytic import european
from engine.pricing.methods import Dupire
from engine.pricing.pde import grids
from engine.pricing.pde.scheme import Equation, Steps, require_affordable, smoothed
from engine.pricing.pde.variances import LocalVariance
from engine.pricing.valuation import Valuation
from engine.surfaces.distribution import Distribution, SmileDistribution
from engine.surfaces.local_vol import without_clipping
from engine.surfaces.surface import Surface

_NODES, _STEPS = 800, 100
_CHECKED = np.linspace(-4, 4, 81)  # total vols from the forward
_REPRICED = 1e-3  # of the time value at the money: about 0.02 of a vol point at 20%


class PdeDistribution(Distribution):
    """A distribution from splines through the PDE's put and call prices, each used on its out-of-the-money side."""

    resolution = 1e-10

    def __init__(self, k: Floats, puts: Floats, calls: Floats, time: float, scale: float) -> None:
        self.time, self.scale, self.k = time, scale, k
        self._splines = [CubicSpline(np.exp(k), prices, bc_type="natural") for prices in (puts, calls)]

    def _read(self, k: Floats, derivative: int) -> Floats:
        strikes = np.exp(np.clip(k, self.k[0], self.k[-1]))
        values = np.where(k < 0, *(spline(strikes, derivative) for spline in self._splines))
        return np.where((k > self.k[0]) & (k < self.k[-1]), values, 0.0)

    def time_values(self, k: Floats) -> Floats:
        return np.maximum(self._read(k, 0), 0.0)

    def tails(self, k: Floats) -> tuple[Floats, Floats]:
        tail = np.clip(np.where(k < 0, 1, -1) * self._read(k, 1), 0.0, 1.0)
        return np.where(k < 0, tail, 1 - tail), np.where(k < 0, 1 - tail, tail)

    def density(self, k: Floats) -> Floats:
        return np.maximum(self._read(k, 2), 0.0) * np.exp(np.minimum(k, self.k[-1]))

    def knots(self) -> Floats:
        return self.k


class ForwardGrid:
    """The forward equation's grid up to these rising times: finest on the scale of the first, and spanning the last."""

    def __init__(self, local: LocalVariance, times: Floats, method: Dupire, anchor: Surface) -> None:
        anchored, implicit = times + method.elapsed, method.scheme == "implicit"
        low, high = grids.reach(anchor, float(anchored[-1]))
        width = 0.5 * anchor.deviation(float(anchored[0]))
        count = method.space_nodes or int(_NODES * max(1.0, math.asinh(max(high, -low) / width) / 4))
        self.k = grids.nodes(low, high, [0.0], [(0.0, width)], count, 1)
        clock = grids.forward_clock(anchored, anchor.expiries, method.time_steps or _STEPS, implicit)
        self.times, thetas = smoothed(clock, method.scheme)
        if method.elapsed:
            self.times, thetas = grids.stretched(self.times, thetas, anchored, times, local.surface.expiries)
        require_affordable(self.k.size, self.times.size)
        self.variances = local.on(self.k, self.times, 0 * self.times)
        self.equation = Equation(np.exp(self.k), self.variances.values)
        self._steps = Steps.diffusing(self.variances.slabs, np.diff(self.times), thetas)

    def payoffs(self) -> Floats:
        """Rows of put and call prices at time zero."""
        return np.maximum([self.equation.spots - 1, 1 - self.equation.spots], 0.0)

    def steps(self, start: float, end: float) -> Steps:
        """The steps between two of the grid's times."""
        return self._steps.between(*np.searchsorted(self.times, (start, end)).tolist())


def dupire_distributions(
    surface: Surface, times: Floats, method: Dupire, anchor: Surface | None = None
) -> tuple[list[PdeDistribution], tuple[Notice, ...]]:
    """The distribution at each of these rising times, in years, with any warnings."""
    forward_grid = ForwardGrid(LocalVariance(surface, float(times[-1])), times, method, anchor or surface)
    prices, distributions = forward_grid.payoffs(), []
    for start, end in pairwise([0.0, *times.tolist()]):
        for side in prices:
            forward_grid.equation.march(side, forward_grid.steps(start, end))
        distributions.append(PdeDistribution(forward_grid.k, prices[0], prices[1], end, surface.deviation(end)))
    return distributions, forward_grid.variances.notices


@lru_cache(maxsize=256)
def reprices(surface: Surface, time: float) -> bool:
    """Whether the local vol, clipped as it is, gives the surface's prices at this time and at the expiries before."""
    earlier = surface.expiries[(surface.expiries > 0.01 * time) & (surface.expiries < time * (1 - 1e-6))]
    for distribution in dupire_distributions(surface, np.r_[earlier, time], Dupire())[0]:
        k = _CHECKED * distribution.scale
        misses = distribution.time_values(k) - SmileDistribution(surface, distribution.time).time_values(k)
        if not np.abs(misses).max() < _REPRICED * pdf(0.0) * min(surface.deviation(time), 1.0):
            return False
    return True


def dupire_prices(
    market: Market, model: Model | None, method: Dupire, contracts: Sequence[Terminal]
) -> list[Valuation]:
    """Value European contracts of any expiries from one pass of the forward equation."""
    times = np.array([each.expiry.time for each in contracts])
    surface = european.surface_of(market, model, float(times.max()))
    anchor = european.surface_of(*method.anchor, float(times.max()) + method.elapsed) if method.anchor else None
    distributions, notices = dupire_distributions(surface, np.unique(times), method, anchor)
    if notices and anchor is None and reprices(surface, float(times.max())):
        notices = without_clipping(notices)
    valuations: dict[int, Valuation] = {}
    for distribution, same_time in zip(distributions, groups(times), strict=True):
        for part in groups([contracts[row].expiry.delivery for row in same_time]):
            rows = same_time[part].tolist()
            forward = market.forward(contracts[rows[0]].expiry)
            struck = {row: each for row in rows if isinstance(each := contracts[row], StrikeOption)}
            if struck:
                valuations |= zip(struck, european.struck(distribution, forward, list(struck.values())), strict=True)
            valuations |= {
                row: european.integrated(distribution, forward, contracts[row]) for row in rows if row not in struck
            }
    for valuation in valuations.values():
        valuation.notices = notices
    return [valuations[row] for row in range(len(contracts))]
