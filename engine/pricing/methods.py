"""The methods a caller can name, with their settings. A setting left as None is sized from the inputs."""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Method:
    name: ClassVar[str]


@dataclass(frozen=True)
class Analytic(Method):
    """Closed forms, on the surface or under Black."""

    name: ClassVar[str] = "analytic"


@dataclass(frozen=True)
class Quadrature(Method):
    """The payoff integrated against the density."""

    name: ClassVar[str] = "quadrature"


@dataclass(frozen=True)
class Lewis(Method):
    """Lewis's integral by quadrature."""

    name: ClassVar[str] = "lewis"
