"""The methods a caller can name, with their settings. A setting left as None is sized from the inputs."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

from engine.market import Market
from engine.models.model import Model
from engine.numerics.memo import Memo
from engine.quotes.american.value import FIRST_REFINEMENT


@dataclass(frozen=True)
class Method:
    """A pricing method with its settings. `name` is what a caller asks for it by."""

    name: ClassVar[str]


@dataclass(frozen=True)
class Analytic(Method):
    """Closed forms, on the surface or under Black."""

    name: ClassVar[str] = "analytic"


@dataclass(frozen=True)
class ByFormula(Analytic):
    """A closed form, a transform or a strip of options, for a contract on fixings. Callers cannot name it."""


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


@dataclass(frozen=True)
class OnPdeGrid(Method):
    """Settings shared by the methods that solve on a PDE grid."""

    scheme: Literal["crank_nicolson", "implicit", "explicit"] = "crank_nicolson"
    space_nodes: int | None = None
    time_steps: int | None = None
    anchor: tuple[Market, Model | None] | None = None
    """The market and model that shape the PDE grid, if not those being priced. Bumps share one grid this way."""
    elapsed: float = 0.0
    """The years by which the contracts have aged since the anchor."""
    refinement: int | None = None
    """A fixed refinement of the default grid, in place of refining until the price converges."""
    shared: Memo | None = field(default=None, compare=False, repr=False)
    """A cache of grids, tables and solutions, kept from one call to the next."""

    @property
    def is_sized(self) -> bool:
        """Whether the caller has chosen one grid."""
        return bool(self.space_nodes or self.time_steps or self.scheme != "crank_nicolson")


@dataclass(frozen=True)
class Pde(OnPdeGrid):
    """Finite differences on the backward equation."""

    name: ClassVar[str] = "pde"
    variance_nodes: int | None = None
    """The number of nodes in the variance, for a model in which it is stochastic."""

    @property
    def is_sized(self) -> bool:
        return super().is_sized or bool(self.variance_nodes)


@dataclass(frozen=True)
class VannaVolga(OnPdeGrid):
    """Black's price, plus the smile's cost of a hedge. It takes a grid only where Black has no closed form."""

    name: ClassVar[str] = "vanna_volga"


@dataclass(frozen=True)
class AsQuoted(Method):
    """The backward equation for early exercise, under Black at the strike's implied vols. Callers cannot name it."""

    name: ClassVar[str] = "pde"
    refinement: int | None = None


@dataclass(frozen=True)
class Dupire(OnPdeGrid):
    """Dupire's forward equation. `time_steps` counts the steps on the way to each expiry."""

    name: ClassVar[str] = "dupire"


TreeKind = Literal["crr", "derman_kani", "barle_cakici"]


@dataclass(frozen=True)
class OnTree(Method):
    """A binomial tree: Cox-Ross-Rubinstein, or the implied tree of Derman and Kani or of Barle and Cakici."""

    name: ClassVar[str] = "tree"
    tree: TreeKind = "crr"
    steps: int = 500
    probability: Literal["martingale", "log_drift"] | None = None
    inputs: Literal["crr", "black_scholes"] | None = None


def anchored(
    method: Method, market: Market, model: Model | None, refinement: int | None = None, shared: Memo | None = None
) -> Method:
    """The method, fixed to the PDE grid that it has on this market. By default that is the first grid it tries."""
    if isinstance(method, AsQuoted):
        return AsQuoted(refinement or FIRST_REFINEMENT)
    if isinstance(method, OnPdeGrid):
        return replace(method, anchor=(market, model), refinement=refinement, shared=shared or Memo())
    return method
