"""Pricing methods and their settings."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from app.schemas.common import Input
from engine import limits
from engine.errors import at
from engine.pricing import methods


class MethodBase(Input):
    """The base of the pricing methods' schemas. The fields other than `type` are the arguments of `engine`."""

    engine: ClassVar[type[methods.Method]]

    def to_engine(self) -> methods.Method:
        """The engine's pricing method with these settings."""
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
    """Lewis's Fourier integral, by quadrature."""

    engine = methods.Lewis
    type: Literal["lewis"]
    cutoff: float | None = Field(None, ge=1e-3, le=1e7)
    """The highest frequency. With neither setting, the contour and the grid are chosen for each strike."""
    nodes: int | None = Field(None, ge=2, le=limits.FOURIER_POINTS)


class _FftIn(MethodBase):
    points: int | None = Field(None, ge=16, le=limits.FOURIER_POINTS, multiple_of=2)
    interpolation: Literal["cubic", "linear"] = "cubic"
    """How prices are interpolated between the grid's strikes."""


class LewisFftIn(_FftIn):
    """Lewis's Fourier integral, by FFT."""

    engine = methods.LewisFft
    type: Literal["lewis_fft"]
    dx: float | None = Field(None, ge=1e-7, le=1)
    """The step in log strike."""


class CarrMadanIn(_FftIn):
    """Carr and Madan's damped transform by FFT."""

    engine = methods.CarrMadan
    type: Literal["carr_madan"]
    damping: float | None = Field(None, ge=1e-6, le=100)
    """The damping exponent. The model must have a moment of order 1 + damping."""
    du: float | None = Field(None, ge=1e-5, le=100)
    """The step in frequency."""


class _PdeGridIn(MethodBase):
    space_nodes: int | None = Field(None, ge=10, le=limits.PDE_NODES)
    time_steps: int | None = Field(None, ge=1, le=limits.PDE_STEPS)


class PdeIn(_PdeGridIn):
    """The backward PDE, under Black, local vol, Heston or SLV.

    If no sizes are given, the price is extrapolated from two PDE grids.
    """

    engine = methods.Pde
    type: Literal["pde"]
    scheme: Literal["crank_nicolson", "implicit", "explicit"] = "crank_nicolson"
    """The time-stepping scheme, under Black and local vol."""
    variance_nodes: int | None = Field(None, ge=4, le=limits.VARIANCE_NODES)
    """The number of nodes in variance, under Heston and SLV."""


class VannaVolgaIn(MethodBase):
    """Barriers and touches on the surface: Black at the at-the-money vol, plus the smile's cost of a hedge."""

    engine = methods.VannaVolga
    type: Literal["vanna_volga"]


class DupireIn(_PdeGridIn):
    """Dupire's forward PDE: every strike and expiry in one pass. `time_steps` counts the steps to each expiry."""

    engine = methods.Dupire
    type: Literal["dupire"]
    scheme: Literal["crank_nicolson", "implicit"] = "crank_nicolson"


class OnTreeIn(MethodBase):
    """A binomial tree. `crr` takes the vol at the strike; the others fit the smile."""

    engine = methods.OnTree
    type: Literal["tree"]
    tree: methods.TreeKind = "crr"
    steps: int = Field(500, ge=1, le=limits.TREE_STEPS)
    probability: Literal["martingale", "log_drift"] | None = None
    """How a `crr` tree sets its up probability. Default: `martingale`."""
    inputs: Literal["crr", "black_scholes"] | None = None
    """How the options that a `derman_kani` tree fits are priced. Default: `crr`."""


MethodIn = Annotated[
    AnalyticIn | QuadratureIn | LewisIn | LewisFftIn | CarrMadanIn | PdeIn | DupireIn | OnTreeIn | VannaVolgaIn,
    Field(discriminator="type"),
]
