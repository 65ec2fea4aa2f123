"""A factor model fitted from start to end: its bandwidths, as many factors as the vols have, and its scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.errors import Notice
from engine.factors.fit import Smoothed, TooManyFactors, by_aic
from engine.factors.forecasts import Scores, has_dynamics, out_of_sample
from engine.factors.grid import Bandwidths, Grid
from engine.factors.model import FactorModel
from engine.factors.panel import Panel
from engine.numerics.arrays import Ints

_FITTING_SHARE = 0.7  # of the progress; the rest is scoring


@dataclass(frozen=True, eq=False)
class Study:
    """A fitted factor model with its diagnostics."""

    panel: Panel
    model: FactorModel
    bandwidths: Bandwidths
    tried: dict[Bandwidths, float]
    """Akaike's criterion of each set of bandwidths tried; empty if the caller gave the bandwidths."""
    explained_variance: list[float]
    days_seen: Ints
    converged: bool
    has_dynamics: bool
    scores: Scores | None
    notices: list[Notice]


def study(
    panel: Panel,
    grid: Grid,
    factors: int,
    bandwidths: Bandwidths | None = None,
    growth: float = 0.0,
    progress: Callable[[float], None] = lambda share: None,
) -> Study:
    """Fit and score a factor model. Without `bandwidths`, the best of those with this `growth` are taken."""
    tried = {} if bandwidths else by_aic(panel, grid, factors, growth)
    bandwidths = bandwidths or min(tried, key=tried.__getitem__)
    smoothed = Smoothed(panel, grid, bandwidths)
    explained: list[float] = []
    notices: list[Notice] = []
    for count in range(min(factors, 1), factors + 1):
        try:
            model, converged = smoothed.fit(count)
        except TooManyFactors as error:
            if not explained:
                raise
            notices.append(Notice("fewer_factors", f"only {count - 1} are fitted: {error.detail}"))
            break
        progress(_FITTING_SHARE * count / max(factors, 1))
        explained.append(model.explained_variance(panel))
    notices += smoothed.notices(model.factors)
    if not converged:
        notices.append(Notice("not_converged", "the fit was still improving when it stopped"))
    dynamic = has_dynamics(model)
    if model.factors and not dynamic:
        notices.append(Notice("no_dynamics", f"{len(panel)} days are too few to model the loadings' dynamics"))
    scores = out_of_sample(smoothed, model.factors) if dynamic else None
    days_seen = np.count_nonzero(smoothed.weights, axis=0)
    return Study(panel, model, bandwidths, tried, explained, days_seen, converged, dynamic, scores, notices)


def default_fit(panel: Panel, factors: int) -> FactorModel:
    """A model of at most so many factors, on the default grid and the best bandwidths."""
    grid = Grid.over(panel, None, None)
    tried = by_aic(panel, grid, factors, 0.0)
    return Smoothed(panel, grid, min(tried, key=tried.__getitem__)).fit_at_most(factors)
