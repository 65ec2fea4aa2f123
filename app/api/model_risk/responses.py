"""Prices under each fit, and how far they spread."""

from app.schemas.common import AboutSnapshot, Answer
from app.schemas.fits import CalibrationSummary
from app.schemas.sampling import Estimated
from engine.calibration.objectives import Objective


class SpreadOut(Answer):
    """The range of one instrument's prices across several fits."""

    spread: float
    """The highest price less the lowest."""
    relative: float | None
    """The spread divided by the mean price."""
    standard_error: float
    """The standard error of the spread, on common random numbers."""
    low: float
    high: float


class ModelRiskOut(AboutSnapshot):
    """Each instrument's price under every fit, and the spreads across objectives and across models."""

    calibrations: dict[str, dict[Objective, CalibrationSummary]]
    """The fits, as [model][objective]."""
    prices: list[dict[str, dict[Objective, Estimated]]]
    """The Monte Carlo prices, as [instrument][model][objective]."""
    calibration_risk: list[dict[str, SpreadOut]]
    """The spread of prices across objectives, as [instrument][model]."""
    model_risk: list[dict[Objective, SpreadOut]]
    """The spread of prices across models, as [instrument][objective]."""
    paths: int
    steps: int
    seed: int
