"""POST /v1/simulations."""

from typing import Annotated

from pydantic import Field

from app import limits
from app.schemas.book import InstrumentIn
from app.schemas.common import AboutSnapshot, Answer, Input, Json, Reference, between, example
from app.schemas.models import ModelIn
from engine import limits as engine_limits
from engine.pricing.montecarlo.tally import Estimate

Paths = Annotated[int, Field(ge=2, le=engine_limits.PATHS)]
Seed = Annotated[int, Field(ge=0, le=2**64 - 1)]
Book = Annotated[list[InstrumentIn], between(1, limits.JOB_INSTRUMENTS)]


class SimulationIn(Input):
    model_config = example(
        {
            "snapshot": "latest:FXDEMO",
            "model": {"type": "heston", "v0": 0.05, "kappa": 1.5, "theta": 0.09, "vol_of_vol": 0.4, "rho": 0.1},
            "instruments": [
                {
                    "type": "barrier",
                    "right": "call",
                    "strike": "atm",
                    "expiry": "1Y",
                    "barrier": 2,
                    "kind": "up_and_out",
                    "monitoring": 250,
                }
            ],
            "paths": 100_000,
        }
    )
    snapshot: Reference
    model: ModelIn
    instruments: Book
    """They share their paths."""
    paths: Paths = 100_000
    steps_per_year: float | None = Field(None, gt=0, le=1e6)
    """Default: exact steps between observation dates where the model allows, else as many as it needs."""
    seed: Seed | None = None
    """Default: a fresh one, which the result names."""


class Estimated(Answer):
    price: float
    standard_error: float
    interval: list[float]
    """95%."""


class Simulated(Estimated):
    time: float
    strike: float | None
    state: str | None = None


class SimulationOut(AboutSnapshot):
    results: list[Simulated]
    paths: int
    steps: int
    seed: int


def estimate_json(estimate: Estimate) -> Json:
    return {"price": estimate.value, "standard_error": estimate.standard_error, "interval": estimate.interval}
