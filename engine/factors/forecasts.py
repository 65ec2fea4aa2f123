"""Forecasts of the surface, and how they compare with assuming no change."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from engine.errors import OutOfRange
from engine.factors.autoregression import Autoregression, most_lags
from engine.factors.fit import Smoothed
from engine.factors.model import FactorModel
from engine.factors.panel import Panel
from engine.numerics.arrays import Floats
from engine.numerics.ordering import groups
from engine.pacing import checkpoint

LEAST_DAYS = 20


class Scores(NamedTuple):
    """Mean squared errors in ln vol one day ahead, on the quotes that the naive forecast reaches."""

    training_days: int
    test_days: int
    quotes: int
    factor_model: float
    sticky_moneyness: float
    factor_model_plus_residual: float


def has_dynamics(model: FactorModel) -> bool:
    """Whether the model has factors, and enough days to fit and test an autoregression of their loadings."""
    days = len(model.loadings)
    return model.factors > 0 and days >= LEAST_DAYS and most_lags(model.loadings[: 2 * days // 3]) > 0


def forecast(model: FactorModel, noise: float, days: int, level: float) -> tuple[Floats, Floats]:
    """The loadings `days` ahead, and the median, lower and upper vols on the grid at confidence `level`.

    `noise` is the variance of the residuals.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        loadings, covariance = Autoregression.of(model.loadings).forecast(days)
        spread = np.sqrt(np.einsum("in,ij,jn->n", model.basis[1:], covariance, model.basis[1:]) + noise)
        logs = model.surfaces(loadings) + np.outer([0, -1, 1], ndtri(0.5 + level / 2) * spread)
    if not np.all(np.abs(logs) < 20):
        raise OutOfRange("the loadings' autoregression is unstable and runs away by then; ask for fewer days", "days")
    return loadings, np.exp(logs)


def out_of_sample(smoothed: Smoothed, factors: int) -> Scores | None:
    """Score one-day forecasts on the last third of the days. None if too little can be scored.

    Factors come from the first two thirds of the days. The autoregression is fitted anew before each later day.
    """
    panel, training = smoothed.panel, 2 * len(smoothed.panel) // 3
    model = Smoothed(panel.head(training), smoothed.grid, smoothed.bandwidths).fit_at_most(factors)
    if not model.factors:
        return None
    loadings, order = smoothed.loadings(model), Autoregression.of(model.loadings).order
    expected = loadings.copy()
    for day in range(training, len(panel)):
        checkpoint()
        expected[day] = Autoregression.of(loadings[:day], order).forecast(1)[0]
    misses, residuals = model.residuals(panel, expected), model.residuals(panel, loadings)
    tested = panel.vols.size - panel.starts[training]
    for ageing in (1, 0):  # listed expiries draw nearer each day; a panel of fixed tenors has the same maturities
        naive, carried = _carried(panel, training, ageing, [panel.logs, residuals])
        if (scored := np.isfinite(naive)).sum() > 0.2 * tested:
            errors = (float(np.mean(each[scored] ** 2)) for each in (misses, panel.logs - naive, misses - carried))
            return Scores(training, len(panel) - training, int(scored.sum()), *errors)
    return None


def _carried(panel: Panel, first: int, ageing: int, columns: list[Floats]) -> Floats:
    """The day before's values at each quote's expiry and moneyness, or NaN outside that day's quotes."""
    keys = np.round(365 * panel.maturities) + ageing * np.repeat(panel.ordinals, panel.counts)

    def smiles(day: int) -> dict[float, np.ndarray]:
        rows = [panel.starts[day] + each for each in groups(keys[panel.rows(day)])]
        return {keys[each[0]]: each[np.argsort(panel.moneyness[each])] for each in rows}

    carried, before = np.full((len(columns), keys.size), np.nan), smiles(first - 1)
    for day in range(first, len(panel)):
        today = smiles(day)
        for key in today.keys() & before.keys():
            new, old = today[key], before[key]
            for row, column in zip(carried, columns, strict=True):
                row[new] = np.interp(panel.moneyness[new], panel.moneyness[old], column[old], np.nan, np.nan)
        before = today
    return carried
