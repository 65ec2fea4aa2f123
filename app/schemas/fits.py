"""The quote filter and the summary that all model calibrations share."""

import math
from typing import Any

from pydantic import Field

from app.schemas.common import (
    Answer,
    Input,
    Json,
    Time,
)
from app.schemas.models import model_json
from engine.calibration.calibrate import Calibration
from engine.calibration.objectives import Filter, Objective, Target
from engine.errors import Unsupported, at
from engine.market import Market
from engine.quotes.table import Quotes


class FilterIn(Input):
    """The ranges of expiry and moneyness of the quotes to calibrate to."""

    min_expiry: Time | None = None
    max_expiry: Time | None = None
    min_moneyness: float = Field(0.0, ge=0)
    """The lowest moneyness, as strike over forward."""
    max_moneyness: float | None = Field(None, gt=0)

    def quotes(self, market: Market) -> Quotes:
        """The market's quotes in use that pass this filter."""
        if market.quotes is None:
            raise Unsupported("this snapshot has no grid or chain of quotes to calibrate to", "snapshot")
        with at("filter"):
            earliest = 0.0 if self.min_expiry is None else market.expiry(self.min_expiry).time
            latest = math.inf if self.max_expiry is None else market.expiry(self.max_expiry).time
        return Filter(earliest, latest, self.min_moneyness, self.max_moneyness or math.inf).apply(market.quotes.used())


class CalibrationSummary(Answer):
    """A calibrated model, and how well it fits."""

    model: dict[str, Any]
    """The fitted model, ready to paste into a pricing or simulation request."""
    objective: Objective
    errors: dict[Objective, float]
    """The root of the weighted mean squared error under each objective."""
    active_bounds: list[str]
    converged: bool
    starts: int
    starts_agreeing: int
    """How many starts ended within 0.1% of the best error."""


def summary_json(target: Target, fit: Calibration) -> Json:
    """A calibration in the form of `CalibrationSummary`."""
    shared = {
        name: getattr(fit, name) for name in ("errors", "active_bounds", "converged", "starts", "starts_agreeing")
    }
    return {"model": model_json(fit.model), "objective": target.objective} | shared
