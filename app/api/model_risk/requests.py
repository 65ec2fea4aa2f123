"""Which models to fit, and what to price under them."""

from typing import Annotated

from pydantic import Field

from app.schemas.common import Input, Reference, between, example
from app.schemas.fits import FilterIn
from app.schemas.models import AnyModelName
from app.schemas.sampling import Book, Paths, Seed, StepsPerYear
from engine.calibration.objectives import Objective, Weighting


class ModelRiskIn(Input):
    """The models and objectives to calibrate, and the instruments to price under every fit."""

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
    """The models to compare. `local_vol` needs no calibration, and is the same under every objective."""
    objectives: Annotated[list[Objective], between(1, 5)] = ["price", "relative_price", "vol", "relative_vol"]
    instruments: Book
    paths: Paths = 100_000
    steps_per_year: StepsPerYear | None = None
    seed: Seed | None = None
    weights: Weighting = "equal"
    feller: bool = False
    """Whether to impose the Feller condition on the models that have one."""
    mixing: float | None = Field(None, ge=0, le=1)
    """The mixing of `slv`, whose Heston part alone is calibrated. Default: 1."""
    filter: FilterIn = FilterIn()
