"""A fitted factor model, its dynamics, and its forecasts."""

import numpy as np

from app.schemas.common import Answer, Json, WarningOut, warnings_json
from app.store.factor_models import Fitted
from engine.errors import Notice, Unsupported
from engine.factors.autoregression import Autoregression, criteria
from engine.factors.forecasts import LEAST_DAYS, Scores, forecast
from engine.factors.model import SHAPES, FactorModel
from engine.factors.study import Study
from engine.factors.unit_roots import unit_root


class NodesOut(Answer):
    """The nodes of a factor model's grid: moneyness as strike over forward, and maturity in years."""

    moneyness: list[float]
    maturity: list[float]


class UnitRootOut(Answer):
    """Augmented Dickey-Fuller and Zivot-Andrews unit root tests of one factor's loadings."""

    adf: float
    adf_p_value: float
    zivot_andrews: float
    zivot_andrews_p_value: float
    break_date: str


class ScoresOut(Answer):
    """Mean squared errors in ln vol, one day ahead, over the last third of the days."""

    training_days: int
    test_days: int
    quotes: int
    factor_model: float
    sticky_moneyness: float
    """The error of forecasting with the day before's vol at the same expiry and moneyness."""
    factor_model_plus_residual: float


class CusumOut(Answer):
    """The CUSUM of squares test of whether the autoregression is constant over time."""

    statistics: list[float]
    bound: float
    """The critical value. A statistic above it rejects a constant equation at 5%."""


class DynamicsOut(Answer):
    """The vector autoregression fitted to the loadings, and its diagnostics."""

    unit_roots: list[UnitRootOut | None]
    criteria: dict[str, list[float]]
    """The information criteria `fpe`, `aic`, `sc` and `hq`, by order from 1."""
    orders: dict[str, int]
    order: int
    """The order in use, which is the one that `sc` chooses."""
    intercept: list[float]
    coefficients: list[list[list[float]]]
    """The autoregression's coefficients, as [lag][equation][factor]."""
    covariance: list[list[float]]
    roots: list[list[float]]
    """The companion matrix's eigenvalues as [real, imaginary]. Stable means all inside the unit circle."""
    stable: bool
    cusum_of_squares: CusumOut
    out_of_sample: ScoresOut | None


class FactorModelOut(Answer):
    """A fitted factor model of ln vol: its basis functions, daily loadings and dynamics."""

    explained_variance: list[float]
    """The share of the variance of ln vol explained by 1, 2, ... factors, or with no factors by the one surface."""
    residual_variance: float
    bandwidths: list[float]
    bandwidth_growth: float
    aic: list[list[float]] | None
    """The bandwidths tried, each with its criterion."""
    grid: NodesOut
    basis: list[list[list[float]]]
    """The basis functions, as [function][moneyness][maturity]: m0, then the factors."""
    density: list[list[float]]
    """Weights of the nodes, under which the factors are orthonormal."""
    days_seen: list[list[int]]
    labels: list[str]
    shape_shares: list[dict[str, float]]
    loadings: list[list[float]]
    dates: list[str]
    quotes: int
    converged: bool
    dynamics: DynamicsOut | None
    warnings: list[WarningOut]


def dynamics_json(model: FactorModel, dates: list[str], scores: Scores | None) -> Json:
    """Fit and test the autoregression of the model's loadings, in the form of `DynamicsOut`."""
    process = Autoregression.of(model.loadings)
    table = criteria(model.loadings)
    count = model.factors
    roots = sorted(np.linalg.eigvals(process.companion).astype(complex).tolist(), key=abs, reverse=True)
    statistics, bound = process.cusum_of_squares()
    tests = [test and test._asdict() for test in map(unit_root, model.loadings.T)]
    for test in tests:
        if test:
            test["break_date"] = dates[test.pop("break_day")]
    return {
        "unit_roots": tests,
        "criteria": table,
        "orders": {name: 1 + int(np.argmin(values)) for name, values in table.items()},
        "order": process.order,
        "intercept": process.coefficients[0].tolist(),
        "coefficients": process.coefficients[1:].reshape(-1, count, count).transpose(0, 2, 1).tolist(),
        "covariance": process.covariance.tolist(),
        "roots": [[root.real, root.imag] for root in roots],
        "stable": abs(roots[0]) < 1,
        "cusum_of_squares": {"statistics": statistics.tolist(), "bound": bound},
        "out_of_sample": scores and scores._asdict(),
    }


def forecast_notices(dynamics: Json) -> list[Notice]:
    """Warnings that a forecast is untested, is worse than assuming no change, or is unstable."""
    scores, notices = dynamics["out_of_sample"], []
    if scores is None:
        notices.append(
            Notice("forecast_untested", "the days share too few expiries, or move too little, to score a forecast")
        )
    elif scores["sticky_moneyness"] < scores["factor_model"]:
        errors = f"{scores['sticky_moneyness']:.3g} against {scores['factor_model']:.3g}"
        notices.append(Notice("naive_wins", f"out of sample, assuming no change errs less than this model: {errors}"))
    if not dynamics["stable"]:
        notices.append(Notice("unstable", "the loadings' autoregression has a root outside the unit circle"))
    return notices


class ForecastOut(Answer):
    """A forecast of the vol surface, with the lower and upper ends of its interval."""

    factor_model: str
    from_date: str
    days: int
    grid: NodesOut
    loadings: list[float]
    vols: list[list[float]]
    """The median forecast vols, as [moneyness][maturity]."""
    lower: list[list[float]]
    upper: list[list[float]]
    out_of_sample: ScoresOut | None
    warnings: list[WarningOut]


def factor_model_json(study: Study) -> Json:
    """A fitted factor model, in the form of `FactorModelOut`."""
    model, grid, panel, bandwidths = study.model, study.model.grid, study.panel, study.bandwidths
    dates = [day.isoformat() for day in panel.dates]
    dynamics = dynamics_json(model, dates, study.scores) if study.has_dynamics else None
    return {
        "explained_variance": study.explained_variance,
        "residual_variance": np.mean(model.residuals(panel) ** 2),
        "bandwidths": list(bandwidths[:2]),
        "bandwidth_growth": bandwidths.growth,
        "aic": [[*each[:2], score] for each, score in study.tried.items()] or None,
        "grid": {"moneyness": grid.moneyness, "maturity": grid.maturities},
        "basis": model.basis.reshape(-1, *grid.shape).tolist(),
        "density": model.density.reshape(grid.shape),
        "days_seen": study.days_seen.reshape(grid.shape),
        "labels": model.labels,
        "shape_shares": [dict(zip(SHAPES, row, strict=True)) for row in (model.likeness**2).tolist()],
        "loadings": model.loadings.tolist(),
        "dates": dates,
        "quotes": panel.vols.size,
        "converged": study.converged,
        "dynamics": dynamics,
        "warnings": warnings_json(study.notices + (forecast_notices(dynamics) if dynamics else [])),
    }


def forecast_json(fitted: Fitted, days: int, level: float) -> Json:
    """Forecast the surface `days` ahead, with an interval at confidence `level`."""
    result, model, dynamics = fitted.result, fitted.model, fitted.result["dynamics"]
    if dynamics is None:
        raise Unsupported(f"this model has no dynamics: that takes a factor, and {LEAST_DAYS} days or more")
    loadings, vols = forecast(model, result["residual_variance"], days, level)
    median, lower, upper = vols.reshape(3, *model.grid.shape).tolist()
    return {
        "factor_model": fitted.id,
        "from_date": result["dates"][-1],
        "days": days,
        "grid": result["grid"],
        "loadings": loadings.tolist(),
        "vols": median,
        "lower": lower,
        "upper": upper,
        "out_of_sample": dynamics["out_of_sample"],
        "warnings": warnings_json(forecast_notices(dynamics)),
    }
