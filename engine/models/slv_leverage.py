"""Fits the leverage with which a stochastic variance reprices a surface, by the forward equation.

The price's variance is y = v/E[v] times the local variance over E[y | S]. That mean is what is stored, since it is
smooth where the local variance is not. Each PDE grid or Monte Carlo path divides its own local variance by it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from engine.black.implied import deviations
from engine.errors import Notice, OutOfRange
from engine.models import slv_variance
from engine.models.heston import Heston
from engine.models.slv_variance import Levels, Steps, evenly_through
from engine.numerics import craig_sneyd as scheme
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import inline, kernel
from engine.numerics.memo import Memo
from engine.pacing import checkpoint
from engine.surfaces.distribution import SmileDistribution
from engine.surfaces.local_vol import Clipping
from engine.surfaces.surface import Surface

_SPOT_CELLS, _LEVEL_CELLS, _STEPS = 200, 48, 80
_FINEST = 0.1  # total vols: the width of the cluster of nodes at the money
_EARLY = 1 / 24  # of the horizon. Steps are even in the root of time before it, and in its logarithm after
_NEGLIGIBLE = 1e-6  # total vols: the PDE grid ends where an option is worth so little
_RUNGS = np.geomspace(3.0, 100.0, 30)  # total vols at which that end is looked for
_FURTHEST = 40.0  # in k
_SETTLED, _MOST_PASSES = 2e-4, 12  # a step is taken again until E[y | S] moves by less than this share, on average
_NO_MASS = 1e-9  # with less probability, a node follows its neighbour nearer the money
_LEAST_MEAN, _STEEPEST_FALL = 0.01, 0.5  # at the fringe, sums of signed probabilities are noise
_CHECKED_TIMES, _CHECKED_WIDTH = 4, 1.65  # the horizon and expiries before it, out to about 5 delta
_TOLERATED_MISS = 0.005  # of the vol
_READABLE = 1e-4  # total vols: a smaller time value is too near the end of the PDE grid to imply a vol
_KEPT = 64  # leverages for one surface, of about 150 kB each


class _Plan(NamedTuple):
    """A PDE grid, and how often each step is taken. A shifted market keeps it, so that its leverage moves smoothly."""

    k: Floats
    levels: Levels
    times: Floats
    passes: Ints
    """How many times each step is taken; zero for as many as it takes to converge."""
    first_jump: float

    def shortened(self, horizon: float) -> "_Plan":
        """The plan for a nearer horizon. The time that has passed comes from before the first jump in local vol."""
        times = self.times - (self.times[-1] - horizon) * np.minimum(self.times / self.first_jump, 1.0)
        times[-1] = horizon
        return self._replace(times=times)


@dataclass(frozen=True, eq=False)
class Leverage:
    """A fitted leverage, for a price that starts at k = `start`. The plan's nodes are counted from there."""

    plan: _Plan
    start: float
    log_means: Floats
    """ln E[y | S] half way through each step, as [step, node]."""
    masses: Floats
    """The probability of each node at the horizon."""
    notices: tuple[Notice, ...] = ()

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and the highest k of the PDE grid, counted from `start`."""
        return self.plan.k.item(0), self.plan.k.item(-1)

    def means(self, k: Floats, times: Floats) -> Floats:
        """E[y | S] as [step, node], between neighbouring times. Each step has its own rising row of k."""
        own = self.plan.times
        middles = 0.5 * (own[1:] + own[:-1]), 0.5 * (times[1:] + times[:-1])
        return np.exp(_read(self.log_means, self.plan.k, np.ascontiguousarray(k - self.start), *middles))

    def vols(self, surface: Surface, k: Floats) -> Floats:
        """The model's implied vols at the horizon. Between nodes, their miss of the surface is interpolated."""
        horizon = self.plan.times.item(-1)
        smile = _Smile.of(SmileDistribution(surface, horizon), self.plan.k, self.masses)
        return np.maximum(surface.vols(k, horizon) + np.interp(k, smile.k, smile.misses), 0.0)


_FITTED: WeakKeyDictionary[Surface, Memo] = WeakKeyDictionary()


def leverage(surface: Surface, variance: Heston, horizon: float) -> Leverage:
    """The leverage fitted up to `horizon`, in years. It is cached for as long as the surface lives."""
    cache = _FITTED.setdefault(surface, Memo(_KEPT))
    return cache.get((variance, horizon), lambda: fit(surface, variance, horizon))


def fit(surface: Surface, variance: Heston, horizon: float) -> Leverage:
    """Fit a leverage up to `horizon`, in years, with a warning if it misses the surface."""
    fitted, masses = _solve(surface, variance, _plan(surface, variance, horizon), 0.0)
    return replace(fitted, notices=_misfit(surface, fitted.plan, masses))


def refit(like: Leverage, surface: Surface, variance: Heston, horizon: float, start: float = 0.0) -> Leverage:
    """Fit a leverage on the PDE grid of `like`.

    This serves after a small shift of the market or the model, or for a start elsewhere under the same local vol.
    """
    return _solve(surface, variance, like.plan.shortened(horizon), start)[0]


def _plan(surface: Surface, variance: Heston, horizon: float) -> _Plan:
    distribution = SmileDistribution(surface, horizon)
    width = _FINEST * distribution.scale
    low, high = (np.arcsinh(_reach(distribution, side) / width) for side in (-1, 1))
    spacing = (low + high) / _SPOT_CELLS
    k = width * np.sinh(spacing * (np.arange(_SPOT_CELLS + 1) - round(low / spacing)))
    jumps = surface.expiries
    stops = np.r_[0.0, jumps[(jumps > 1e-9 * horizon) & (jumps < horizon * (1 - 1e-9))], horizon]
    ranks, places = evenly_through(np.arcsinh(np.sqrt(stops / (_EARLY * horizon))), _STEPS)
    times = _EARLY * horizon * np.sinh(ranks) ** 2
    times[places] = stops
    levels = slv_variance.levels(slv_variance.spread(variance, horizon), _LEVEL_CELLS)
    return _Plan(k, levels, times, np.zeros(times.size - 1, np.int64), stops.item(1))


def _reach(distribution: SmileDistribution, side: int) -> float:
    distances = np.minimum(distribution.scale * _RUNGS, _FURTHEST)
    depths = -np.log(np.maximum(distribution.time_values(side * distances) / distribution.scale, 1e-300))
    return float(np.interp(-np.log(_NEGLIGIBLE), np.maximum.accumulate(depths), distances))


def _solve(surface: Surface, variance: Heston, plan: _Plan, start: float) -> tuple[Leverage, Floats]:
    """The leverage on this plan, and the probability of each node after each step."""
    checkpoint()
    times, lengths, passes = plan.times, np.diff(plan.times), plan.passes.copy()
    horizon = times.item(-1)
    local = surface.table(horizon).local_variances(plan.k, times, np.full(lengths.size, -start))
    local = Clipping().apply(local, surface.vol(0.0, horizon))
    _, pulls, noises = Steps.of(variance, times[:-1], lengths)
    origin = plan.levels.start, int(np.searchsorted(plan.k, 0.0))
    means, masses = _march(
        np.exp(plan.k), plan.levels.nodes, *origin, local, lengths, pulls, noises, variance.rho, passes
    )
    if not np.isfinite(masses[-1]).all():
        raise OutOfRange("no leverage could be fitted to this surface; lower mixing or vol_of_vol", "model")
    return Leverage(plan._replace(passes=passes), start, np.log(means), masses[-1].copy()), masses


class _Smile(NamedTuple):
    """The surface's vols at one time, and the model's less those."""

    time: float
    k: Floats
    vols: Floats
    misses: Floats

    @classmethod
    def of(cls, distribution: SmileDistribution, k: Floats, masses: Floats) -> "_Smile":
        spots = np.exp(k)
        puts = spots * np.cumsum(masses) - np.cumsum(masses * spots)
        calls = np.cumsum((masses * spots)[::-1])[::-1] - spots * np.cumsum(masses[::-1])[::-1]
        values = np.clip(np.where(k < 0, puts, calls), 0.0, np.minimum(spots, 1.0) * (1 - 1e-12))
        is_readable = (distribution.time_values(k) > _READABLE * distribution.scale) | (k == 0)
        k, vols = k[is_readable], distribution.vols(k[is_readable])
        return cls(distribution.time, k, vols, deviations(k, values[is_readable]) / np.sqrt(distribution.time) - vols)

    @property
    def relative_misses(self) -> Floats:
        """Each absolute miss over its vol, or zero in the far wings."""
        return np.abs(self.misses / self.vols) * (np.abs(self.k) < _CHECKED_WIDTH * self.vols * np.sqrt(self.time))


def _misfit(surface: Surface, plan: _Plan, masses: Floats) -> tuple[Notice, ...]:
    ends = plan.times[1:]
    steps = np.flatnonzero((np.isin(ends, surface.expiries) & (ends > 0.1 * ends[-1])) | (ends == ends[-1]))
    steps = np.unique(steps[np.linspace(0, steps.size - 1, _CHECKED_TIMES).round().astype(int)])
    smiles = [_Smile.of(SmileDistribution(surface, ends.item(step)), plan.k, masses[step]) for step in steps.tolist()]
    worst = max(smiles, key=lambda smile: smile.relative_misses.max())
    node = int(worst.relative_misses.argmax())
    if worst.relative_misses[node] <= _TOLERATED_MISS:
        return ()
    detail = (
        f"slv misses the surface by up to {100 * worst.misses[node]:+.2g} vol points, at {worst.time:.4g} years and "
        f"{np.exp(worst.k[node]):.3g} of the forward. Arbitrage in the surface does this, and so does a large "
        "mixing times vol_of_vol"
    )
    return (Notice("leverage_misfit", detail),)


@inline
def _update_means(field: Floats, levels: Floats, centre: int, sums: Floats, means: Floats) -> float:
    """Set E[y | S] from the centre outwards, and give its mean relative change. Negative probabilities count as they
    are: clipping them would cost half a vol point on a steep skew."""
    masses, moments = sums[0], sums[1]
    sums[:] = 0.0
    for j in range(levels.size):
        line = field[j + 1, 1:]
        for i in range(means.size):
            masses[i] += line[i]
            moments[i] += levels[j] * line[i]
    change = 0.0
    for first, end, direction in ((centre, means.size, 1), (centre - 1, -1, -1)):
        inner = means[centre]
        for i in range(first, end, direction):
            mean = (max(moments[i], 0.0) + _NO_MASS * inner) / (max(masses[i], 0.0) + _NO_MASS)
            inner = min(max(mean, _STEEPEST_FALL * inner, _LEAST_MEAN), levels[-1])
            change += abs(masses[i] * (inner / means[i] - 1))
            means[i] = inner
    return change


@kernel("UniTuple(f8[:, ::1], 2)(f8[::1], f8[::1], i8, i8, f8[:, ::1], f8[::1], f8[::1], f8[::1], f8, i8[::1])")
def _march(
    spots: Floats,
    levels: Floats,
    first_level: int,
    centre: int,
    local: Floats,
    lengths: Floats,
    pulls: Floats,
    noises: Floats,
    rho: float,
    passes: Ints,
) -> tuple[Floats, Floats]:
    """The means that each step used, and the probability of each spot after it.

    A zero in `passes` is replaced by the number taken. Each step starts from the means of the one before: extrapolating
    them is unstable.
    """
    height, width = levels.size + 2, spots.size + 2
    by_spot, by_level = scheme.stencils(spots, True), scheme.stencils(levels, False)
    in_spot, in_level = np.zeros((3, 3, width)), np.zeros((2, 3, height))
    factors, line, uppers = np.zeros((3, width, levels.size)), np.zeros(width), np.zeros(height)
    probabilities, spread_out = np.zeros((height, width)), np.zeros((height, width))
    midway, correction = np.zeros((height, width)), np.zeros((height, width))
    means, variances, sums = np.ones(spots.size), np.empty(spots.size), np.empty((2, spots.size))
    used, masses = np.empty(local.shape), np.zeros(local.shape)
    probabilities[first_level + 1, centre + 1] = 1.0
    for step in range(lengths.size):
        scheme.set_level_bands(by_level, levels, lengths[step], pulls[step], noises[step], rho, in_level)
        scheme.transpose(in_level)
        scheme.set_scaled(probabilities, 1.0, spread_out)
        scheme.solve_in_level(in_level, uppers, spread_out)
        for taken in range(1, _MOST_PASSES + 1):
            for i in range(spots.size):
                used[step, i], variances[i] = means[i], local[step, i] / means[i]
            scheme.set_spot_bands(by_spot, variances, lengths[step], 0.0, in_spot)
            scheme.transpose(in_spot)
            scheme.factorise(in_spot, levels, factors)
            scheme.set_scaled(spread_out, 1.0, midway)
            scheme.solve_in_spot(factors, midway)
            correction[:] = 0.0
            scheme.add_applied(
                midway, in_spot, in_level, levels, scheme.MIXED_WEIGHT, scheme.PLAIN_WEIGHT, line, correction
            )
            scheme.solve_in_level(in_level, uppers, correction)
            scheme.solve_in_spot(factors, correction)
            scheme.add(correction, midway)
            change = _update_means(midway, levels, centre, sums, means)
            if taken == passes[step] or (passes[step] == 0 and (change < _SETTLED or taken == _MOST_PASSES)):
                passes[step] = taken
                break
        scheme.add_applied(midway, in_spot, in_level, levels, 1.0, 1.0, line, probabilities)
        for j in range(levels.size):
            marginal, row = masses[step], probabilities[j + 1, 1:]
            for i in range(spots.size):
                marginal[i] += row[i]
    return used, masses


@kernel("f8[:, ::1](f8[:, ::1], f8[::1], f8[:, ::1], f8[::1], f8[::1])")
def _read(table: Floats, nodes: Floats, k: Floats, times: Floats, wanted: Floats) -> Floats:
    """Interpolate a table linearly in k and in time.

    It is flat beyond the nodes, and extrapolates for half a step past the last time.
    """
    out = np.empty(k.shape)
    for row in range(wanted.size):
        later = min(max(np.searchsorted(times, wanted[row]), 1), times.size - 1)
        share = min(max((wanted[row] - times[later - 1]) / (times[later] - times[later - 1]), 0.0), 1.5)
        before, after, right = table[later - 1], table[later], 1
        for i in range(k.shape[1]):
            while right < nodes.size - 1 and nodes[right] < k[row, i]:
                right += 1
            across = min(max((k[row, i] - nodes[right - 1]) / (nodes[right] - nodes[right - 1]), 0.0), 1.0)
            low = before[right - 1] + share * (after[right - 1] - before[right - 1])
            high = before[right] + share * (after[right] - before[right])
            out[row, i] = low + across * (high - low)
    return out
