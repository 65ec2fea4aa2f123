"""Fitting the local vol, so that prices fall inside the bid and ask.

In each interval ln(local vol) is a cubic B-spline in asinh(k / total vol), with the same knots for
all expiries. It is penalised for curvature and slope in strike, and for change over log time.
Gauss-Newton solves expiry by expiry, then over overlapping windows of expiries, which keeps the
cost linear in their number.
"""

import math
import statistics
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from engine.numerics.arrays import Floats, Ints
from engine.numerics.bspline import even_cubic_basis
from engine.numerics.elementary import exp, log
from engine.numerics.jit import kernel
from engine.numerics.ordering import runs
from engine.numerics.singles import in_whole_lanes
from engine.quotes.earlier_fit import EarlierFit
from engine.surfaces.arbitrage_free.aims import WALL, Aims, Bands, loss, quote_misses, unrest
from engine.surfaces.arbitrage_free.lattice import (
    Lattice,
    advance,
    advance_tangents,
    factorise,
    quoted_edges,
    step_count,
)
from engine.surfaces.arbitrage_free.surface import NO_TRAIL, ArbitrageFreeSurface

_KNOT_GAP = 0.4
_SLOPE, _IN_TIME, _LEVEL = 0.1, 10.0, 0.1  # penalty weights, against 1 for curvature in strike
_NO_TANGENTS = np.empty((0, 0), np.float32)
_SMOOTHING = 0.4  # the weight of them all, against a loss with a wall
_WINDOW, _KEPT = 6, 4
_RIDGE = 1e-3  # on the Hessian's diagonal
_HALVINGS = 10  # of a step that does not lower the cost
_EASING = (0.02, 0.004)  # bands start at least this share of the vol wide, and close in turn


class _Interval(NamedTuple):
    step: float
    steps: int
    starts: Ints  # the local vol's basis at each node: the first of four coefficients, and their weights
    basis: Floats
    low: int  # the nodes that matter to its quotes
    high: int
    readers: Ints  # the first of each quote's four nodes, and their weights
    weights: Floats
    quotes: Floats  # columns: price with no time value; centre and half width of the log price; its elasticity to vol


class _March(NamedTuple):
    """One interval, stepped through under a local vol."""

    factors: Floats
    trail: Floats
    """The gain in time value over each step."""
    state: Floats


class _Trial(NamedTuple):
    """Coefficients for a window of intervals, end to end, and what follows from them."""

    point: Floats
    marches: list[_March]
    cost: float


def fit_bands(bands: Bands) -> ArbitrageFreeSurface:
    """Fit the surface to the bands from a cold start: expiry by expiry, then over overlapping windows."""
    problem = Problem(bands)
    count = len(problem.intervals)
    for index in range(count):
        problem.start(index)
    first = 0
    while count > 1:
        last = min(first + _WINDOW, count)
        last = count if count - last < _KEPT else last
        problem.minimise(first, last, easing=0.0, iterations=12, tolerance=3e-3)
        if last == count:
            break
        first += _KEPT
    misses = [problem.misses(index, state) for index, state in enumerate(problem.states[1:])]
    return problem.surface(list(map(unrest, misses)), outside=float(np.mean(np.abs(np.concatenate(misses)) > 1)))


@kernel("f8[::1](f8[::1], i8[::1], f8[:, ::1])")
def _local_vols(coefficients: Floats, starts: Ints, basis: Floats) -> Floats:
    out = np.zeros(starts.size)
    for i in range(starts.size):
        for j in range(4):
            out[i] += coefficients[starts[i] + j] * basis[i, j]
    for i in range(starts.size):
        out[i] = exp(min(max(out[i], -12.0), 5.0))
    return out


@kernel("f8[::1](f8[::1], f8[::1], f8, f8, f8)", finite=True)
def _abscissas(k: Floats, folding: Floats, deviation: float, least: float, most: float) -> Floats:
    """Where each node lies among the local vol's knots: asinh(k / total vol), clamped to bounds and folded."""
    out = np.empty(k.size)
    for i in range(k.size):
        z = abs(k[i]) / deviation
        out[i] = folding[i] * min(max(math.copysign(log(z + math.sqrt(1 + z * z)), k[i]), least), most)
    return out


class Problem:
    """A fit in progress: the lattice, the penalties, and each interval's coefficients and prices so far."""

    def __init__(self, bands: Bands) -> None:
        expiries = runs(bands.times)
        self.times = np.array([bands.times[rows.start] for rows in expiries])
        mids = 0.5 * (bands.lows + bands.highs)
        total_vols = np.array([_at_the_money(bands.k[rows], mids[rows]) for rows in expiries]) * np.sqrt(self.times)
        self.edges = quoted_edges(bands.k)
        self.lattice = Lattice.covering(self.edges, total_vols)
        self.log_nodes, self.folding = np.log(self.lattice.nodes), self.lattice.folding(self.edges)
        u = [np.arcsinh(bands.k[rows] / total_vol) for rows, total_vol in zip(expiries, total_vols, strict=True)]
        least = max(min(-2.0, *(expiry_u[0] for expiry_u in u)), -6.0)
        most = min(max(2.0, *(expiry_u[-1] for expiry_u in u)), 6.0)
        self.knots = _KNOT_GAP * np.arange(math.floor(least / _KNOT_GAP) - 3, math.ceil(most / _KNOT_GAP) + 4)
        self.size, self.centres, self.noise = self.knots.size - 4, self.knots[2:-2], bands.noise
        aims = Aims.of(bands, self.lattice)
        self.intervals = [
            self._interval(index, aims.of_rows(rows), total_vols[index], u[index])
            for index, rows in enumerate(expiries)
        ]
        self._first_guess = np.interp(self.centres, u[0], np.log(mids[expiries[0]]))
        self.coefficients = np.zeros((self.times.size, self.size))
        self.states = [self.lattice.start()] * (self.times.size + 1)
        first, second = np.diff(np.eye(self.size), axis=0), np.diff(np.eye(self.size), 2, axis=0)
        self.wall, smoothing = (0.0, 1.0) if bands.noise else (WALL, _SMOOTHING)
        slope = first.T @ first / _KNOT_GAP
        self.in_strike = smoothing * (second.T @ second / _KNOT_GAP**3 + _SLOPE * slope)
        self.in_time = smoothing * _IN_TIME * (slope + _LEVEL * _KNOT_GAP * np.eye(self.size))
        self.stiffness = np.r_[0.0, 1 / np.maximum(np.diff(np.log(self.times + np.r_[0.0, self.times[:-1]])), 1e-3)]

    def _interval(self, index: int, aims: Aims, deviation: float, u: Floats) -> _Interval:
        start, end, k = self.times[index - 1] if index else 0.0, self.times[index], aims.k
        count, nodes = step_count(start, end), self.log_nodes
        flat_beyond = max(min(u[0] - 0.8, -2.0), self.knots[3]), min(max(u[-1] + 0.8, 2.0), self.knots[-4])
        abscissas = _abscissas(nodes, self.folding, deviation, *flat_beyond)
        starts, basis = even_cubic_basis(self.knots, abscissas)
        highs = aims.highs
        ends = k[0] - 3 * highs[0] - highs[0] ** 2, k[-1] + 3 * highs[-1] + highs[-1] ** 2
        low_node, high_node = nodes.searchsorted((min(ends[0], -5 * deviation), max(ends[1], 5 * deviation))).tolist()
        return _Interval(
            step=(end - start) / count,
            steps=count,
            starts=starts,
            basis=basis,
            low=max(low_node - 3, 1),
            high=min(high_node + 3, nodes.size - 1),
            readers=aims.readers,
            weights=aims.weights,
            quotes=aims.quotes,
        )

    def local_vols(self, index: int, coefficients: Floats) -> Floats:
        """The local vol at each lattice node in interval `index`, from these coefficients."""
        interval = self.intervals[index]
        return _local_vols(coefficients, interval.starts, interval.basis)

    def march(self, index: int, coefficients: Floats, state: Floats) -> _March:
        """Step the prices in `state` through interval `index`, under the local vol of these coefficients."""
        interval, nodes = self.intervals[index], self.lattice.nodes
        factors = factorise(nodes, self.local_vols(index, coefficients), interval.step)
        trail = np.empty((interval.steps, nodes.size))
        return _March(factors, trail, advance(state, factors, interval.step, interval.steps, trail))

    def misses(self, index: int, state: Floats) -> Floats:
        """The misses of one expiry's quotes from the middles of their bands, in half widths."""
        interval = self.intervals[index]
        return quote_misses(state[0], interval.readers, interval.weights, interval.quotes)

    def surface(self, settled: list[tuple[float, float]], outside: float) -> ArbitrageFreeSurface:
        """The surface of the current coefficients. `settled` and `outside` are recorded in its `EarlierFit`."""
        points, changes = self.coefficients, np.diff(self.coefficients, axis=0)
        in_time = np.sum(self.stiffness[1:, None] * (changes @ self.in_time) * changes)
        roughness = float(np.sum(points @ self.in_strike * points) + in_time)
        fit = EarlierFit(self.times, self.centres, points, np.array(settled), self.noise, roughness, outside)
        local_vols = np.array([self.local_vols(index, row) for index, row in enumerate(points)])
        return ArbitrageFreeSurface(self.lattice, tuple(self.times.tolist()), local_vols, fit).knowing(self.states)

    def start(self, index: int) -> None:
        """Fit one expiry, given those before it."""
        interval = self.intervals[index]
        self.coefficients[index] = self.coefficients[index - 1] if index else self._first_guess
        tightness = statistics.median((interval.quotes[:, 2] / interval.quotes[:, 3]).tolist())
        for easing in _EASING:
            if easing > 8 * tightness:
                self.minimise(index, index + 1, easing, iterations=10, tolerance=0.1)
        self.minimise(index, index + 1, easing=0.0, iterations=25, tolerance=3e-2)

    def minimise(self, first: int, last: int, easing: float, iterations: int, tolerance: float) -> None:
        """Minimise the cost over the intervals from `first` up to `last`, tied to the one before."""
        window = Window(self, first, last, easing)
        best = window.tried(self.coefficients[first:last].flatten())
        for _ in range(iterations):
            before, best = best, window.improved(best)
            if not before.cost - best.cost > tolerance * before.cost:
                break
        self.coefficients[first:last] = best.point.reshape(last - first, -1)
        self.states[first + 1 : last + 1] = [march.state for march in best.marches]


class Window:
    """The cost of some neighbouring intervals' coefficients, given those before them."""

    def __init__(self, problem: Problem, first: int, last: int, easing: float) -> None:
        self.problem, self.first, self.easing = problem, first, easing
        self.intervals, self.start = problem.intervals[first:last], problem.states[first]
        count, size, before = last - first, problem.size, problem.coefficients[first - 1]
        blocks = np.zeros((count, size, count, size))
        for index, stiffness in enumerate(problem.stiffness[first:last].tolist()):
            tie = stiffness * problem.in_time
            blocks[index, :, index] = problem.in_strike + tie
            if index:
                blocks[index - 1, :, index - 1] += tie
                blocks[index - 1, :, index] = blocks[index, :, index - 1] = -tie
        self.penalty, self.pull = blocks.reshape(count * size, -1), np.zeros(count * size)
        self.pull[:size] = problem.stiffness[first] * problem.in_time @ before
        self.constant = float(self.pull[:size] @ before)

    def tried(self, point: Floats) -> _Trial:
        """Step through the window's intervals with the coefficients `point`, and evaluate their cost."""
        marches = list[_March]()
        for index, coefficients in enumerate(point.reshape(len(self.intervals), -1), self.first):
            marches.append(self.problem.march(index, coefficients, marches[-1].state if marches else self.start))
        return self.costed(point, marches)

    def costed(self, point: Floats, marches: list[_March]) -> _Trial:
        """The trial of `point`, whose `marches` are already known: its penalty plus the quotes' loss."""
        cost = float(point @ (self.penalty @ point - 2 * self.pull)) + self.constant
        for interval, march in zip(self.intervals, marches, strict=True):
            cost += self._loss(interval, march.state, _NO_TANGENTS, NO_TRAIL)
        return _Trial(point, marches, cost)

    def improved(self, trial: _Trial) -> _Trial:
        """The trial after one Gauss-Newton step; the same trial if no part of that step is better."""
        gradient, hessian = self._slopes(trial)
        diagonal = hessian.reshape(-1)[:: gradient.size + 1]
        diagonal[:] = (diagonal + _RIDGE) * (1 + 1e-10)
        _, step, failed = dposv(hessian.T, -gradient, lower=True, overwrite_a=True)
        step /= max(1.0, np.abs(step).max())
        for _ in range(0 if failed else _HALVINGS):
            moved = self.tried(trial.point + step)
            if moved.cost < trial.cost:
                return moved
            step /= 2
        return trial

    def _slopes(self, trial: _Trial) -> tuple[Floats, Floats]:
        """Half the cost's gradient, and half its Gauss-Newton Hessian."""
        gradient, hessian = self.penalty @ trial.point - self.pull, self.penalty.copy()
        low, high = min(each.low for each in self.intervals), max(each.high for each in self.intervals)
        size, before = self.problem.size, self.start[0]
        tangents = np.zeros((before.size, in_whole_lanes(gradient.size)), np.float32)
        for index, (interval, march) in enumerate(zip(self.intervals, trial.marches, strict=True)):
            width, after = (index + 1) * size, march.state[0]
            span, values = (low, high, index * size, in_whole_lanes(width)), (before, after + 1e-290)
            advance_tangents(tangents, *span, march.factors, march.trail, *values, interval.starts, interval.basis)
            rows = np.empty((interval.readers.size, width + 1))
            self._loss(interval, march.state, tangents, rows)
            products = rows.T @ rows
            before = after
            gradient[:width] += products[width, :width]
            hessian[:width, :width] += products[:width, :width]
        return gradient, hessian

    def _loss(self, interval: _Interval, state: Floats, tangents: np.ndarray, rows: Floats) -> float:
        quoted = interval.readers, interval.weights, interval.quotes
        return loss(state[0], *quoted, self.easing, self.problem.wall, tangents, rows)


def _at_the_money(k: Floats, vols: Floats) -> float:
    """The vol of the quote nearest the forward, or with many quotes the median of the nearest three. k is sorted."""
    middle = int(k.searchsorted(0.0))
    near = slice(max(middle - 3, 0), middle + 3)
    by_distance = sorted(zip(np.abs(k[near]).tolist(), vols[near].tolist(), strict=True), key=itemgetter(0))
    count = 3 if k.size > 8 else 1
    return statistics.median(vol for _, vol in by_distance[:count])
