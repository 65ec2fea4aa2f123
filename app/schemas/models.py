"""Models. Each one's region is checked by the engine, which names the broken condition."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.common import Answer, Input, Json
from engine.errors import at
from engine.models.catalogue import MODELS
from engine.models.model import FourierModel, Model
from engine.pricing.dispatch import methods_for


class ModelBase(Input):
    type: str

    def to_engine(self) -> FourierModel:
        kind, given = MODELS[self.type], self.model_dump(by_alias=True)
        with at("model"):
            return kind(*(given[name] for name in kind.parameter_names()))


class BlackIn(ModelBase):
    type: Literal["black"]
    sigma: float


class HestonIn(ModelBase):
    type: Literal["heston"]
    v0: float
    """Today's variance."""
    kappa: float
    """The speed of mean reversion."""
    theta: float
    """The long-run variance."""
    vol_of_vol: float
    rho: float


ModelIn = Annotated[BlackIn | HestonIn, Field(discriminator="type")]
ModelName = Literal["black", "heston"]


def model_json(model: Model) -> Json:
    return {"type": model.name, **model.parameters}


class ModelDescription(Answer):
    type: str
    description: str
    parameters: list[str]
    bounds: dict[str, list[float]]
    """A calibration's defaults."""
    methods: list[str]


class ModelList(Answer):
    models: list[ModelDescription]


def models_json() -> Json:
    models = []
    for name, kind in MODELS.items():
        methods = [method.name for method in methods_for(kind)]
        bounds = {parameter: [each.low, each.high] for parameter, each in kind.ranges.items()}
        described = {"type": name, "description": " ".join((kind.__doc__ or "").split("\n\n")[0].split())}
        models.append(described | {"parameters": kind.parameter_names(), "bounds": bounds, "methods": methods})
    return {"models": models}
