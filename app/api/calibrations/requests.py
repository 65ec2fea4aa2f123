"""The calibration request: what to fit, and how."""

from typing import Annotated

from pydantic import Field

from app import limits
from app.schemas.common import Input, Reference, between, example
from app.schemas.fits import FilterIn
from app.schemas.instruments.catalogue import InstrumentIn
from app.schemas.models import ModelName
from engine.calibration.calibrate import Search
from engine.calibration.objectives import Objective, Weighting

Value = Annotated[float, Field(ge=-1e6, le=1e6)]
GroupValuation = Annotated[dict[str, Value], Field(max_length=20)]
Bound = Annotated[list[Value | None], Field(min_length=2, max_length=2)]


class ExoticIn(Input):
    """The market price of an exotic, to which the `slv` model's mixing is fitted."""

    instrument: InstrumentIn
    """A barrier or a touch."""
    price: float = Field(ge=-1e30, le=1e30)
    """The present value of the instrument's whole notional, as `prices` gives one."""


class CalibrationIn(Input):
    """A model to fit to a snapshot's quotes, and the settings of the fit."""

    model_config = example({"snapshot": "latest:FXDEMO", "model": "heston"})
    snapshot: Reference
    model: ModelName
    objective: Objective = "vol"
    weights: Weighting = "equal"
    search: Search = "multistart"
    initial: GroupValuation = {}
    """Parameter values for the search's first starting point. None is needed."""
    fixed: GroupValuation = {}
    bounds: Annotated[dict[str, Bound], Field(max_length=20)] = {}
    """[low, high] by parameter, in place of those of GET /v1/models; null keeps the default."""
    feller: bool = False
    """Require 2 kappa theta >= vol_of_vol^2."""
    filter: FilterIn = FilterIn()
    exotics: Annotated[list[ExoticIn], between(0, limits.EXOTICS)] = []
    """The quotes to which `mixing` is fitted, for `slv` only."""
