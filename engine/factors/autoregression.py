"""A vector autoregression with an intercept, by least squares. One series will do too."""

import math
from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Floats

_MOST_LAGS = 8


def _regressors(series: Floats, order: int, first: int) -> Floats:
    lags = (series[first - lag : len(series) - lag] for lag in range(1, order + 1))
    return np.hstack([np.ones((len(series) - first, 1)), *lags])


def most_lags(series: Floats) -> int:
    """The highest order that leaves three days for each coefficient of an equation."""
    days, count = series.shape
    return max(min(_MOST_LAGS, (days - 3) // (3 * count + 1)), 0)


def criteria(series: Floats) -> dict[str, list[float]]:
    """FPE, AIC, SC and HQ of each order from 1, all on the same days (Lütkepohl, section 4.3)."""
    most, count = most_lags(series), series.shape[1]
    days = len(series) - most
    table = dict[str, list[float]](fpe=[], aic=[], sc=[], hq=[])
    for order in range(1, most + 1):
        regressors = _regressors(series, order, most)
        errors = series[most:] - regressors @ np.linalg.lstsq(regressors, series[most:])[0]
        log_det = max(float(np.linalg.slogdet(errors.T @ errors / days)[1]), -700.0)
        terms = regressors.shape[1]
        table["fpe"].append(((days + terms) / (days - terms)) ** count * math.exp(log_det))
        for name, cost in (("aic", 2), ("sc", math.log(days)), ("hq", 2 * math.log(math.log(days)))):
            table[name].append(log_det + cost * count * terms / days)
    return table


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A vector autoregression fitted to `series`, indexed [day, series], with the covariance of its residuals."""

    series: Floats
    order: int
    coefficients: Floats
    """The coefficients, indexed [regressor, series]: the intercept, then each lag's block."""
    covariance: Floats

    @classmethod
    def of(cls, series: Floats, order: int | None = None) -> "Autoregression":
        """Fit by least squares, by default at the order that Schwarz's criterion picks."""
        order = order or 1 + int(np.argmin(criteria(series)["sc"]))
        regressors = _regressors(series, order, order)
        coefficients = np.asarray(np.linalg.lstsq(regressors, series[order:])[0], float)
        errors = series[order:] - regressors @ coefficients
        return cls(series, order, coefficients, errors.T @ errors / (len(errors) - len(coefficients)))

    @property
    def companion(self) -> Floats:
        """The companion matrix, which steps the stacked lags one day on."""
        count, size = self.series.shape[1], len(self.coefficients) - 1
        return np.vstack([self.coefficients[1:].T, np.eye(size - count, size)])

    def forecast(self, steps: int) -> tuple[Floats, Floats]:
        """The mean and the covariance `steps` days ahead, taking the coefficients as known."""
        companion, count = self.companion, self.series.shape[1]
        state, covariance = self.series[::-1][: self.order].ravel(), np.zeros_like(companion)
        for _ in range(steps):
            state, covariance = companion @ state, companion @ covariance @ companion.T
            state[:count] += self.coefficients[0]
            covariance[:count, :count] += self.covariance
        return state[:count], covariance[:count, :count]

    def cusum_of_squares(self) -> tuple[Floats, float]:
        """Each equation's CUSUM-of-squares statistic, and the 5% bound by Edgerton and Wells's approximation.

        The statistic is how far the running share of squared recursive residuals strays from a straight line.
        """
        x, y = _regressors(self.series, self.order, self.order), self.series[self.order :]
        known = x.shape[1]
        x = np.linalg.qr(x)[0]  # the same residuals, far better conditioned
        grams, moments, squares = x[:known].T @ x[:known], x[:known].T @ y[:known], []
        for row, target in zip(x[known:], y[known:], strict=True):
            gain = np.linalg.lstsq(grams, row)[0]
            squares.append((target - gain @ moments) ** 2 / (1 + gain @ row))
            grams, moments = grams + np.outer(row, row), moments + np.outer(row, target)
        running, n = np.cumsum(squares, axis=0) + 1e-300, len(squares) / 2 - 1
        line = np.arange(1, len(squares) + 1)[:, None] / len(squares)
        return np.abs(running / running[-1] - line).max(axis=0), 1.3581015 / n**0.5 - 0.6701218 / n - 0.8858694 / n**1.5
