"""Fits the factor model by the kernel estimate of Fengler, Härdle and Mammen, alternating factors and loadings."""

from itertools import product

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse.linalg import svds

from engine.errors import Invalid, Notice
from engine.factors.grid import Bandwidths, Grid
from engine.factors.model import FactorModel
from engine.factors.panel import Panel
from engine.numerics.arrays import Floats
from engine.pacing import checkpoint

_TOLERANCE = 1e-6
_MOST_ITERATIONS = 300
_TRIAL_ITERATIONS = 15
_TIE = 0.02  # in quotes: how hard a node is tied to each neighbour, which decides only where quotes do not
_SHRINK = 1e-4  # in quotes: how hard a day's loadings are tied to their mean
_WIDTH_SHARES = (0.035, 0.055, 0.085, 0.13, 0.2)


class TooManyFactors(Invalid):
    """The vols move in fewer independent ways than the number of factors asked for."""


class Smoothed:
    """A panel's kernel sums. Every fit with these bandwidths works on them alone."""

    def __init__(self, panel: Panel, grid: Grid, bandwidths: Bandwidths) -> None:
        self.panel, self.grid, self.bandwidths = panel, grid, bandwidths
        self.weights, self.moments, self.squares = grid.sums(panel, bandwidths)
        density = (self.weights / panel.counts[:, None]).sum(axis=0)
        self.density = density / density.sum()
        self._neighbours = np.full(grid.shape, 4.0)
        self._neighbours[[0, -1], :] -= 1
        self._neighbours[:, [0, -1]] -= 1

    def fit(self, factors: int, turns: int = _MOST_ITERATIONS) -> tuple[FactorModel, bool]:
        """The model, and whether it converged. With no factors it is the Nadaraya-Watson surface."""
        loadings = np.zeros((len(self.panel), 0))
        basis, before = self._basis(loadings), np.inf
        if not factors:
            return FactorModel(self.grid, basis, loadings, self.density), True
        loadings = self._start(basis[0], factors)
        for _ in range(turns):
            checkpoint()
            model = self._orthonormal(self._basis(loadings), loadings)
            loadings = self.loadings(model)
            fitted = model.surfaces(loadings)
            misfit = self.squares + float(np.vdot(fitted, self.weights * fitted - 2 * self.moments))
            if converged := bool(before - misfit < _TOLERANCE * misfit + 1e-14 * self.squares):
                break
            before = misfit
        model = self._orthonormal(model.basis, loadings)
        signs = np.sign([row[np.abs(row).argmax()] for row in model.likeness])
        basis = np.r_[1, signs][:, None] * model.basis
        return FactorModel(self.grid, basis, signs * model.loadings, self.density), converged

    def fit_at_most(self, factors: int, turns: int = _MOST_ITERATIONS) -> FactorModel:
        """The model with this many factors, or with as many as the vols have if that is fewer."""
        try:
            return self.fit(factors, turns)[0]
        except TooManyFactors:
            return self.fit_at_most(factors - 1, turns)

    def loadings(self, model: FactorModel) -> Floats:
        """The least-squares loadings of each day on the model's factors, indexed [day, factor]."""
        m0, factors, count = model.basis[0], model.basis[1:], model.factors
        shrink = _SHRINK * self.weights.sum() / self.panel.vols.size
        matrices = (self.weights @ _outer(factors.T)).reshape(-1, count, count) + shrink * np.eye(count)
        targets = self.moments @ factors.T - self.weights @ (m0 * factors).T + shrink * model.loadings.mean(axis=0)
        return np.linalg.solve(matrices, targets[..., None])[..., 0]

    def notices(self, factors: int) -> list[Notice]:
        """Warnings of nodes and days with too few quotes to determine this many factors."""
        notices = []
        if thin_nodes := int(np.sum(np.count_nonzero(self.weights, axis=0) <= factors)):
            detail = (
                f"{thin_nodes} node(s) are reached on too few days to fix the factors there, "
                "so they follow their neighbours"
            )
            notices.append(Notice("thin_nodes", f"{detail}; see days_seen, and widen the bandwidths to avoid it"))
        if thin_days := int(np.sum(self.panel.counts <= factors)):
            notices.append(Notice("thin_days", f"{thin_days} day(s) have too few quotes to fix their loadings"))
        return notices

    def _basis(self, loadings: Floats) -> Floats:
        """Solve every node's normal equations for m0 and the factors, with a faint penalty on steps in the surfaces."""
        design = np.c_[np.ones(len(loadings)), loadings - loadings.mean(axis=0)]
        size, nodes = design.shape[1], self.density.size
        blocks = (self.weights.T @ _outer(design)).reshape(nodes, size, size)
        tie = _TIE * (design.T @ design / len(design) + 1e-12 * np.eye(size))
        along = self.grid.shape[1]
        blocks = blocks + self._neighbours.reshape(-1, 1, 1) * tie
        bands = np.zeros(((along + 1) * size, nodes, size))
        has_next = np.arange(1, nodes + 1) % along > 0
        for row, column in product(range(size), repeat=2):
            if row >= column:
                bands[row - column, :, column] = blocks[:, row, column]
            bands[size + row - column, has_next, column] = -tie[row, column]
            bands[along * size + row - column, :, column] = -tie[row, column]
        basis = solveh_banded(bands.reshape(len(bands), -1), (self.moments.T @ design).ravel(), lower=True)
        basis = basis.reshape(nodes, size).T.copy()
        basis[0] -= loadings.mean(axis=0) @ basis[1:]
        return basis

    def _start(self, mean: Floats, factors: int) -> Floats:
        """The leading singular vectors of the daily smoothed residuals."""
        residuals = (self.moments - self.weights * mean) / (self.weights + 1e-9) * np.sqrt(self.density)
        if np.abs(residuals).max() < 1e-9:
            raise TooManyFactors("the vols never move, so there are no factors", "factors")
        return svds(residuals, factors, rng=0)[0] * np.sqrt(len(residuals))

    def _orthonormal(self, basis: Floats, loadings: Floats) -> FactorModel:
        """An equivalent model, with m0 orthogonal to orthonormal factors in order of their loadings' mean square."""
        eigenvalues, axes = np.linalg.eigh((basis[1:] * self.density) @ basis[1:].T)
        if not eigenvalues[0] > 1e-15 * eigenvalues[-1]:
            raise TooManyFactors(f"the vols move in fewer than {len(eigenvalues)} ways", "factors")
        factors, loadings = (axes / np.sqrt(eigenvalues)).T @ basis[1:], loadings @ (axes * np.sqrt(eigenvalues))
        overlap = factors @ (basis[0] * self.density)
        loadings = loadings + overlap
        rotation = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
        basis = np.vstack([basis[0] - overlap @ factors, rotation.T @ factors])
        return FactorModel(self.grid, basis, loadings @ rotation, self.density)


def _outer(rows: Floats) -> Floats:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


def require_days(panel: Panel, factors: int) -> None:
    """Refuse a panel with too few days to fit this many factors."""
    if factors and len(panel) < factors + 2:
        raise Invalid(f"{factors} factor(s) need at least {factors + 2} days, and there are {len(panel)}", "factors")


def by_aic(panel: Panel, grid: Grid, factors: int, growth: float) -> dict[Bandwidths, float]:
    """The weighted Akaike criterion of a range of bandwidths.

    Squared residuals are weighted by the inverse of one pilot density, floored at a tenth of its mean. The
    penalty counts m0 as well as the factors, so that it does not vanish with no factors.
    """
    axes = grid.moneyness, grid.maturities
    spans = [float(np.ptp(axis)) for axis in axes]
    widths = [
        sorted({max(share, 0.75 / (axis.size - 1)) * span for share in _WIDTH_SHARES})
        for axis, span in zip(axes, spans, strict=True)
    ]
    pilot = Smoothed(panel, grid, Bandwidths(*(each[len(each) // 2] for each in widths))).density
    inverse = 1 / np.maximum(pilot, 0.1 * pilot.mean())
    weights, scores = grid.read(inverse, panel), {}
    for across, along in product(*widths):
        bandwidths = Bandwidths(across, along, growth)
        model = Smoothed(panel, grid, bandwidths).fit_at_most(factors, _TRIAL_ITERATIONS)
        peaks = (15 / 16) ** 2 / (across * (along + growth * (grid.points[1] - grid.maturities[0])))
        penalty = 2 * (factors + 1) / weights.size * spans[0] * spans[1] * np.mean(peaks * inverse) / weights.mean()
        scores[bandwidths] = float(np.average(model.residuals(panel) ** 2, weights=weights) * np.exp(min(penalty, 50)))
    return scores
