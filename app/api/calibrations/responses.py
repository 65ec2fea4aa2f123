"""A fitted model, set against the market."""

import numpy as np

from app.schemas.common import (
    AboutSnapshot,
    Answer,
    Json,
    Right,
    finite,
    warnings_json,
)
from app.schemas.fits import CalibrationSummary, summary_json
from engine.calibration.calibrate import Calibration
from engine.calibration.objectives import Objective, Target
from engine.calibration.slv import SlvCalibration, SlvProblem


class FittedQuotes(Answer):
    """The calibration's quotes as columns, with the market's and the model's vols and prices."""

    times: list[float]
    strikes: list[float]
    rights: list[Right]
    weights: list[float]
    market_vols: list[float]
    model_vols: list[float]
    market_prices: list[float]
    model_prices: list[float]


class FittedExotics(Answer):
    """The market's and the model's price of each exotic."""

    market_prices: list[float]
    model_prices: list[float]


class CalibrationOut(CalibrationSummary, AboutSnapshot):
    """A fitted model, with its errors and its fit to each quote."""

    quotes: FittedQuotes
    heston_errors: dict[Objective, float] | None = None
    """The `errors` of the Heston part alone, for `slv` only."""
    exotics: FittedExotics | None = None
    """The fit to the exotics, for `slv` only."""


def calibration_json(snapshot_id: str, target: Target, fit: Calibration) -> Json:
    """A calibration's result, in the form of `CalibrationOut`."""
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


def slv_json(snapshot_id: str, problem: SlvProblem, fit: SlvCalibration) -> Json:
    """An SLV calibration's result, with the errors of its Heston part and its prices of the exotics."""
    exotics = {"market_prices": [each.price for each in problem.exotics], "model_prices": fit.exotic_prices}
    return calibration_json(snapshot_id, problem.target, fit) | {"heston_errors": fit.heston_errors, "exotics": exotics}
