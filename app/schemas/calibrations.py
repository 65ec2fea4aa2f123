"""POST /v1/calibrations."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from app.schemas.common import (
    AboutSnapshot,
    Answer,
    Input,
    Json,
    Reference,
    Right,
    Time,
    example,
    finite,
    warnings_json,
)
from app.schemas.models import ModelName, model_json
from engine.calibration.calibrate import Calibration, Search
from engine.calibration.objectives import Filter, Objective, Target, Weighting
from engine.errors import Unsupported, at
from engine.market import Market
from engine.quotes.table import Quotes

Value = Annotated[float, Field(ge=-1e6, le=1e6)]
Values = Annotated[dict[str, Value], Field(max_length=20)]
Bound = Annotated[list[Value | None], Field(min_length=2, max_length=2)]


class FilterIn(Input):
    min_expiry: Time | None = None
    max_expiry: Time | None = None
    min_moneyness: float = Field(0.0, ge=0)
    """Strike over forward."""
    max_moneyness: float | None = Field(None, gt=0)

    def quotes(self, market: Market) -> Quotes:
        if market.quotes is None:
            raise Unsupported("this snapshot has no grid or chain of quotes to calibrate to", "snapshot")
        with at("filter"):
            earliest = 0.0 if self.min_expiry is None else market.expiry(self.min_expiry).time
            latest = math.inf if self.max_expiry is None else market.expiry(self.max_expiry).time
        return Filter(earliest, latest, self.min_moneyness, self.max_moneyness or math.inf).apply(market.quotes.used())


class CalibrationIn(Input):
    model_config = example({"snapshot": "latest:FXDEMO", "model": "heston"})
    snapshot: Reference
    model: ModelName
    objective: Objective = "vol"
    weights: Weighting = "equal"
    search: Search = "multistart"
    initial: Values = {}
    """Where the first start begins. None is needed."""
    fixed: Values = {}
    bounds: Annotated[dict[str, Bound], Field(max_length=20)] = {}
    """[low, high] by parameter, in place of those of GET /v1/models; null keeps the default."""
    feller: bool = False
    """Require 2 kappa theta >= vol_of_vol^2."""
    filter: FilterIn = FilterIn()


class FittedQuotes(Answer):
    times: list[float]
    strikes: list[float]
    rights: list[Right]
    weights: list[float]
    market_vols: list[float]
    model_vols: list[float]
    market_prices: list[float]
    model_prices: list[float]


class CalibrationSummary(Answer):
    model: dict[str, Any]
    """Ready to paste into a pricing or a simulation."""
    objective: Objective
    errors: dict[Objective, float]
    """The root weighted mean square under each objective."""
    active_bounds: list[str]
    converged: bool
    starts: int
    starts_agreeing: int
    """How many starts ended within 0.1% of the best error."""


class CalibrationOut(CalibrationSummary, AboutSnapshot):
    quotes: FittedQuotes


def summary_json(target: Target, fit: Calibration) -> Json:
    shared = {
        name: getattr(fit, name) for name in ("errors", "active_bounds", "converged", "starts", "starts_agreeing")
    }
    return {"model": model_json(fit.model), "objective": target.objective} | shared


def calibration_json(snapshot_id: str, target: Target, fit: Calibration) -> Json:
    quotes = {
        "times": target.quotes.times,
        "strikes": target.quotes.strikes,
        "rights": np.where(target.quotes.signs > 0, "call", "put").tolist(),
        "weights": target.weights,
        "market_vols": target.quotes.vols,
        "model_vols": finite(fit.model_vols, "a model vol"),
        "market_prices": target.prices,
        "model_prices": finite(fit.model_prices, "a model price"),
    }
    return {
        "snapshot": snapshot_id,
        **summary_json(target, fit),
        "quotes": quotes,
        "warnings": warnings_json(fit.notices),
    }
