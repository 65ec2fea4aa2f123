"""A fitted factor model: ln vol = m0 + the sum of each day's loadings times the factors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from engine.errors import Invalid, Notice
from engine.factors.grid import Grid
from engine.factors.panel import Panel
from engine.numerics.arrays import Floats
from engine.surfaces.shaped import GridShape

SHAPES = ("level", "skew", "term", "curvature")
_LEAST_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class FactorModel:
    """A factor model of ln vol on a grid, with its loadings indexed [day, factor].

    `basis` has m0 and then the factors, which are orthonormal under `density`. The density sums to 1 over the nodes.
    """

    grid: Grid
    basis: Floats
    loadings: Floats
    density: Floats

    @property
    def factors(self) -> int:
        """The number of factors, not counting m0."""
        return len(self.basis) - 1

    def surfaces(self, loadings: Floats) -> Floats:
        """The log vols on the grid that these loadings give."""
        return self.basis[0] + loadings @ self.basis[1:]

    def residuals(self, panel: Panel, loadings: Floats | None = None) -> Floats:
        """Each quote's ln vol less the model's, on the fitted loadings unless others are given."""
        return panel.logs - self.grid.read(self.surfaces(self.loadings if loadings is None else loadings), panel)

    def explained_variance(self, panel: Panel) -> float:
        """The share of the variance of the panel's log vols that the model explains."""
        variance = float(np.var(panel.logs))
        return 1 - float(np.mean(self.residuals(panel) ** 2)) / variance if variance > 1e-24 else 1.0

    @cached_property
    def likeness(self) -> Floats:
        """How far each factor resembles each of `SHAPES`, indexed [factor, shape].

        An entry is the factor's coordinate on 1, moneyness, root maturity or moneyness squared, each made orthonormal
        to those before. Its square is the share of the factor that has this shape.
        """
        x, t = self.grid.points
        root = np.sqrt(self.density)
        shapes, triangle = np.linalg.qr((root * np.array([np.ones_like(x), x, np.sqrt(t), x * x])).T)
        return (self.basis[1:] * root) @ (shapes * np.where(np.diag(triangle) < 0, -1, 1))

    @cached_property
    def labels(self) -> list[str]:
        """The name of each factor's shape, or "other". A shape names at most one factor."""
        labels, shares = ["other"] * self.factors, self.likeness**2
        for factor, shape in zip(*linear_sum_assignment(shares, maximize=True), strict=True):
            if shares[factor, shape] >= _LEAST_SHARE:
                labels[factor] = SHAPES[shape]
        return labels

    def shape(self, factor: int) -> GridShape:
        """One factor, counted from 0, as a smooth move of any surface."""
        return GridShape(self.grid.moneyness, self.grid.maturities, self.basis[1 + factor].reshape(self.grid.shape))

    def named(self, names: tuple[str, ...]) -> tuple[dict[str, GridShape], list[Notice]]:
        """The factor of each name, or else the one most like it."""
        if self.factors < len(names):
            raise Invalid(f"has {self.factors} factor(s), too few for {' and '.join(names)}", "factor_model")
        taken, notices = {name: self.labels.index(name) for name in names if name in self.labels}, []
        for name in (each for each in names if each not in self.labels):
            shares = self.likeness[:, SHAPES.index(name)] ** 2
            shares[list(taken.values())] = -1
            taken[name] = int(shares.argmax())
            detail = (
                f"no factor is mainly {name}; factor {taken[name] + 1} stands in, though only {shares.max():.0%} so"
            )
            notices.append(Notice("unclear_factor", detail))
        return {name: self.shape(taken[name]) for name in names}, notices
