"""The schemas of models. The engine checks each model's parameters, and names the condition that fails."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, create_model

from app.schemas.common import Input, Json
from engine.errors import at
from engine.models.catalogue import KINDS, MODELS
from engine.models.model import Model
from engine.models.slv import Slv


class ModelBase(Input):
    """The base of the models' schemas: a `type`, and one field for each parameter."""

    type: str

    def to_engine(self) -> Model:
        """The engine's model with these parameters."""
        kind, given = KINDS[self.type], dict(self)
        with at("model"):
            return kind(*(given[name] for name in kind.parameter_names()))


def _schema(kind: type[Model]) -> Any:
    """Generate a model's schema from its name and parameters, so that a new model needs no schema of its own."""
    fields: dict[str, Any] = dict.fromkeys(kind.parameter_names(), (float, ...))
    tag = Literal[kind.name]  # type: ignore[name-defined]
    return create_model(f"{kind.__name__}In", __base__=ModelBase, __doc__=description(kind), type=(tag, ...), **fields)


def description(kind: type[Model]) -> str:
    """The first paragraph of a model's docstring, on one line."""
    return " ".join((kind.__doc__ or "").split("\n\n")[0].split())


if TYPE_CHECKING:
    ModelIn = ModelBase
    ModelName = str
    AnyModelName = str
else:
    ModelIn = Annotated[reduce(or_, map(_schema, KINDS.values())), Field(discriminator="type")]
    ModelName, AnyModelName = Literal[*MODELS, Slv.name], Literal[*KINDS]


def model_json(model: Model) -> Json:
    """A model as JSON: its type and its parameters."""
    return {"type": model.name, **model.parameters}
