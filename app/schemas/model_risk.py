"""POST /v1/model-risk."""

from typing import Annotated

from app.schemas.calibrations import CalibrationSummary, FilterIn
from app.schemas.common import AboutSnapshot, Answer, Input, Reference, between, example
from app.schemas.models import AnyModelName
from app.schemas.simulations import Book, Estimated, Paths, Seed, StepsPerYear
from engine.calibration.objectives import Objective, Weighting


class ModelRiskIn(Input):
    model_config = example(
        {
            "snapshot": "latest:FXDEMO",
            "models": ["heston", "bates"],
            "objectives": ["vol", "price"],
            "instruments": [
                {
                    "type": "cliquet",
                    "expiry": "1Y",
                    "periods": 3,
                    "local_floor": -0.08,
                    "local_cap": 0.08,
                    "global_floor": 0,
                }
            ],
            "paths": 20_000,
        }
    )
    snapshot: Reference
    models: Annotated[list[AnyModelName], between(1, 12)]
    """`local_vol` needs no calibration, and is the same under every objective."""
    objectives: Annotated[list[Objective], between(1, 5)] = ["price", "relative_price", "vol", "relative_vol"]
    instruments: Book
    paths: Paths = 100_000
    steps_per_year: StepsPerYear | None = None
    seed: Seed | None = None
    weights: Weighting = "equal"
    feller: bool = False
    """For the models that have the condition."""
    filter: FilterIn = FilterIn()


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
