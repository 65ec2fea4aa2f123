"""Prices under each fit, and how far they spread."""

from app.schemas.common import AboutSnapshot, Answer
from app.schemas.fits import CalibrationSummary
from app.schemas.sampling import Estimated
from engine.calibration.objectives import Objective


class SpreadOut(Answer):
    spread: float
    """The dearest price less the cheapest."""
    relative: float | None
    """Over the mean price."""
    standard_error: float
    """Of the spread, on common random numbers."""
    low: float
    high: float


class ModelRiskOut(AboutSnapshot):
    calibrations: dict[str, dict[Objective, CalibrationSummary]]
    """[model][objective]."""
    prices: list[dict[str, dict[Objective, Estimated]]]
    """[instrument][model][objective]."""
    calibration_risk: list[dict[str, SpreadOut]]
    """[instrument][model]: across objectives."""
    model_risk: list[dict[Objective, SpreadOut]]
    """[instrument][objective]: across models."""
    paths: int
    steps: int
    seed: int
