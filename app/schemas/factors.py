"""Factor models and their forecasts."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app import limits
from app.schemas.common import Answer, Input, Json, WarningOut, between, example, warnings_json
from app.schemas.panels import HistoryIn
from engine import limits as engine_limits
from engine.errors import Notice, Unsupported
from engine.factors.autoregression import Autoregression, criteria
from engine.factors.forecasts import LEAST_DAYS, Scores, forecast
from engine.factors.grid import Grid
from engine.factors.model import FactorModel
from engine.factors.unit_roots import unit_root

_Pair = Annotated[list[Annotated[float, Field(ge=1e-6, le=100)]], between(2, 2)]
_Nodes = Annotated[int, Field(ge=4, le=engine_limits.FACTOR_NODES)]


class FactorModelIn(HistoryIn):
    model_config = example({"panel": "latest", "factors": 3, "bandwidths": [0.08, 0.15]})
    factors: int = Field(3, ge=0, le=engine_limits.FACTORS)
    """With 0, the Nadaraya-Watson surface of all days."""
    bandwidths: _Pair | Literal["aic"] = "aic"
    """Half-widths in moneyness and in years, or `aic` to choose them."""
    bandwidth_growth: float = Field(0, ge=0, le=10)
    """What the maturity bandwidth gains for each year of maturity."""
    grid: Annotated[list[_Nodes], between(2, 2)] | None = None
    """Nodes in moneyness and in maturity. Default: 25 each, or more where the bandwidths need it."""
    moneyness_range: _Pair | None = None
    """Quotes outside it are left out, as for `maturity_range`."""
    maturity_range: _Pair | None = None


class NodesOut(Answer):
    moneyness: list[float]
    maturity: list[float]


class UnitRootOut(Answer):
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
    """The day before's vol at the same expiry and moneyness."""
    factor_model_plus_residual: float


class CusumOut(Answer):
    statistics: list[float]
    bound: float
    """A statistic above it rejects a constant equation at 5%."""


class DynamicsOut(Answer):
    unit_roots: list[UnitRootOut | None]
    criteria: dict[str, list[float]]
    """`fpe`, `aic`, `sc` and `hq`, by order from 1."""
    orders: dict[str, int]
    order: int
    """The one in use, that of `sc`."""
    intercept: list[float]
    coefficients: list[list[list[float]]]
    """[lag][equation][factor]."""
    covariance: list[list[float]]
    roots: list[list[float]]
    """The companion matrix's eigenvalues as [real, imaginary]. Stable means all inside the unit circle."""
    stable: bool
    cusum_of_squares: CusumOut
    out_of_sample: ScoresOut | None


class FactorModelOut(Answer):
    explained_variance: list[float]
    """In ln vol, for models of 1, 2, ... factors. With no factors, that of the one surface."""
    residual_variance: float
    bandwidths: list[float]
    bandwidth_growth: float
    aic: list[list[float]] | None
    """The bandwidths tried, each with its criterion."""
    grid: NodesOut
    basis: list[list[list[float]]]
    """[function][moneyness][maturity]: m0, then the factors."""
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
    process, table, count = Autoregression.of(model.loadings), criteria(model.loadings), model.factors
    roots = sorted(np.linalg.eigvals(process.companion).astype(complex).tolist(), key=abs, reverse=True)
    statistics, bound = process.cusum_of_squares()
    tests = [found and found._asdict() for found in map(unit_root, model.loadings.T)]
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


def model_of(result: Json) -> FactorModel:
    grid = Grid(np.array(result["grid"]["moneyness"]), np.array(result["grid"]["maturity"]))
    basis = np.array(result["basis"]).reshape(len(result["basis"]), -1)
    return FactorModel(grid, basis, np.array(result["loadings"]), np.ravel(result["density"]))


class ForecastIn(Input):
    model_config = example({"days": 5})
    days: int = Field(1, ge=1, le=limits.FORECAST_DAYS)
    """Counted in days of the history, so business days if it has no weekends."""
    level: float = Field(0.95, gt=0, le=0.9999)

    def answer(self, model_id: str, result: Json) -> Json:
        model, dynamics = model_of(result), result["dynamics"]
        if dynamics is None:
            raise Unsupported(f"this model has no dynamics: that takes a factor, and {LEAST_DAYS} days or more")
        loadings, vols = forecast(model, result["residual_variance"], self.days, self.level)
        return {
            "factor_model": model_id,
            "from_date": result["dates"][-1],
            "days": self.days,
            "grid": result["grid"],
            "loadings": loadings.tolist(),
            **dict(zip(("vols", "lower", "upper"), vols.reshape(3, *model.grid.shape).tolist(), strict=True)),
            "out_of_sample": dynamics["out_of_sample"],
            "warnings": warnings_json(forecast_notices(dynamics)),
        }


class ForecastOut(Answer):
    factor_model: str
    from_date: str
    days: int
    grid: NodesOut
    loadings: list[float]
    vols: list[list[float]]
    """Medians, as [moneyness][maturity]."""
    lower: list[list[float]]
    upper: list[list[float]]
    out_of_sample: ScoresOut | None
    warnings: list[WarningOut]
