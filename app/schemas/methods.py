"""Pricing methods and their settings."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from app.schemas.common import Input
from engine.errors import at
from engine.pricing import methods


class MethodBase(Input):
    engine: ClassVar[type[methods.Method]]

    def to_engine(self) -> methods.Method:
        with at("method"):
            return self.engine(**self.model_dump(exclude={"type"}))


class AnalyticIn(MethodBase):
    """Closed forms, on the surface or under Black."""

    engine = methods.Analytic
    type: Literal["analytic"]


class QuadratureIn(MethodBase):
    """The payoff integrated against the density."""

    engine = methods.Quadrature
    type: Literal["quadrature"]


class LewisIn(MethodBase):
    """Lewis's integral by quadrature."""

    engine = methods.Lewis
    type: Literal["lewis"]


MethodIn = Annotated[AnalyticIn | QuadratureIn | LewisIn, Field(discriminator="type")]
