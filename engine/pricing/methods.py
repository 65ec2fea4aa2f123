"""The methods a caller can name, with their settings. A setting left as None is sized from the inputs."""

from dataclasses import dataclass
from typing import ClassVar, Literal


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
    cutoff: float | None = None
    nodes: int | None = None


@dataclass(frozen=True)
class LewisFft(Method):
    """Lewis's integral by FFT, on `points` log strikes that are `dx` apart."""

    name: ClassVar[str] = "lewis_fft"
    points: int | None = None
    dx: float | None = None
    interpolation: Literal["cubic", "linear"] = "cubic"


@dataclass(frozen=True)
class CarrMadan(Method):
    """The damped call's transform by FFT, on `points` frequencies that are `du` apart."""

    name: ClassVar[str] = "carr_madan"
    damping: float | None = None
    points: int | None = None
    du: float | None = None
    interpolation: Literal["cubic", "linear"] = "cubic"
