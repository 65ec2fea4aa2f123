"""What can be asked of a snapshot's curves and surface."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app import limits
from app.schemas.common import (
    ConventionIn,
    DeltaIn,
    Input,
    Strike,
    Time,
    Vol,
    between,
    example,
)
from app.schemas.methods import DupireIn
from app.schemas.models import ModelIn
from engine import limits as engine_limits
from engine.curves.carry import Forward
from engine.dates.timeline import Expiry
from engine.errors import Invalid, at
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing.methods import OnTree, TreeKind
from engine.pricing.views import Quantity
from engine.quotes.strike_grid import StrikeType, strike_unit

Strikes = Annotated[list[Strike], between(1, limits.POINTS)]


class ForwardsIn(Input):
    """The expiries at which forwards and discount factors are wanted."""

    model_config = example({"expiries": ["1W", "3M", 1]})
    expiries: Annotated[list[Time], between(1, limits.POINTS)]

    @property
    def light(self) -> bool:
        """Whether the request is small enough to answer on the event loop."""
        return len(self.expiries) <= 32


class AtExpiry(Input):
    """A request about one expiry."""

    expiry: Time

    def resolve(self, market: Market) -> tuple[Expiry, Forward]:
        """The expiry on this market, and its forward."""
        with at("expiry"):
            expiry = market.expiry(self.expiry)
            return expiry, market.forward(expiry)


class StrikesIn(AtExpiry):
    """Deltas to turn into strikes at one expiry."""

    model_config = example({"expiry": "6M", "deltas": [-0.25, "atm", 0.25]})
    deltas: Annotated[list[DeltaIn], between(1, limits.DELTAS)]
    convention: ConventionIn | None = None
    """Default: the snapshot's."""
    vol: Vol | None = None
    """Default: strike and vol are solved together on the smile."""

    @property
    def light(self) -> bool:
        """Whether the request is small enough to answer on the event loop."""
        return len(self.deltas) <= 5


class VolsIn(AtExpiry):
    """The strikes at which implied vols are wanted, at one expiry."""

    model_config = example({"expiry": "6M", "strikes": [0.9, 1, 1.1], "strike_type": "forward_moneyness"})
    strikes: Strikes
    strike_type: StrikeType = "absolute"

    @property
    def light(self) -> bool:
        """Whether the request is small enough to answer on the event loop."""
        return len(self.strikes) <= 200

    def absolute(self, market: Market, forward: Forward) -> Floats:
        """The strikes in units of price, whatever their `strike_type`."""
        return np.array(self.strikes) * strike_unit(self.strike_type, market.spot, forward.price)


class LocalVolsIn(VolsIn):
    """The strikes at which local vols are wanted, at one time."""

    method: Literal["dupire", "finite_difference"] = "dupire"
    """How local vol is found: from analytic derivatives, or by Andersen and Brotherton-Ratcliffe's fit of the discrete
    scheme.
    """
    dx: float | None = Field(None, ge=1e-6, le=1)
    """The step in log strike, for `finite_difference`. Default: a hundredth of the total vol, or less."""
    dt: float | None = Field(None, ge=1e-9, le=10)

    def check(self) -> None:
        """Refuse `dx` or `dt` unless the method is `finite_difference`."""
        if self.method == "dupire" and (self.dx or self.dt):
            raise Invalid("is a setting of the finite_difference method only", "dx" if self.dx else "dt")


class DensityIn(AtExpiry):
    """A request for the risk-neutral density of the price at one expiry."""

    model_config = example({"expiry": "1Y"})
    strikes: Strikes | None = None
    """Default: a grid that covers the distribution's mass."""
    model: ModelIn | None = None
    method: DupireIn | None = None
    """The PDE grid on which to solve Dupire's forward equation. That method is the default under `local_vol`."""


class GridIn(Input):
    """A quantity to tabulate over expiries and strikes."""

    model_config = example({"quantity": "vol"})
    quantity: Quantity = "vol"
    expiries: Annotated[list[Time], between(1, 4 * engine_limits.EXPIRIES)] | None = None
    """Default: 25 times up to the last quoted expiry, closer together at the short end."""
    strikes: Strikes | None = None
    """Default: 61 strikes over the bulk of the last expiry's distribution."""
    strike_type: StrikeType = "absolute"


class TreeIn(AtExpiry):
    """A binomial tree to build and return whole."""

    model_config = example({"type": "barle_cakici", "expiry": "1Y", "steps": 4})
    type: TreeKind
    steps: int = Field(ge=1, le=limits.SHOWN_TREE_STEPS)
    vol: Vol | None = None
    """The vol of a `crr` tree. Default: the surface's at the forward."""
    probability: Literal["martingale", "log_drift"] | None = None
    """How a `crr` tree's up probability is chosen. Default: `martingale`."""
    inputs: Literal["crr", "black_scholes"] | None = None
    """How a `derman_kani` tree's options are priced from the smile. Default: `crr`."""

    def to_engine(self) -> OnTree:
        """The engine's tree method. `vol` is refused unless the tree is `crr`."""
        if self.vol and self.type != "crr":
            raise Invalid("is a setting of the crr tree only", "vol")
        return OnTree(self.type, self.steps, self.probability, self.inputs)
