"""The ways of quoting options."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from app import limits
from app.schemas.common import (
    ConventionIn,
    DeltaIn,
    Input,
    Price,
    Time,
    Vol,
    between,
    require_length,
    resolve_times,
)
from engine import limits as engine_limits
from engine.curves.carry import Carry
from engine.errors import Invalid, Limit
from engine.quotes.broker import StrangleType, Wing, broker_quotes
from engine.quotes.delta_grid import delta_grid_quotes
from engine.quotes.strike_grid import StrikeType, strike_grid_quotes
from engine.quotes.table import Quotes

EXPIRIES = between(1, engine_limits.EXPIRIES)
Spread = Annotated[float, Field(ge=-engine_limits.VOL, le=engine_limits.VOL)]


def _require_grid(vols: Sequence[Sequence[object]], rows: int, columns: int, across: str) -> None:
    if rows * columns > limits.QUOTES:
        raise Limit(f"a snapshot holds at most {limits.QUOTES} quotes", "vols")
    require_length(vols, rows, "expiries", "vols")
    for index, row in enumerate(vols):
        require_length(row, columns, across, "vols", index)


class FlatQuotes(Input):
    type: Literal["flat"]
    vol: Vol


class DeltaGrid(Input):
    type: Literal["delta_grid"]
    expiries: Annotated[list[Time], EXPIRIES]
    deltas: Annotated[list[DeltaIn], between(1, limits.DELTAS)]
    vols: Annotated[list[Annotated[list[Vol], between(1, limits.DELTAS)]], EXPIRIES]
    """vols[expiry][delta]."""
    convention: ConventionIn

    def to_engine(self, carry: Carry) -> Quotes:
        _require_grid(self.vols, len(self.expiries), len(self.deltas), "deltas")
        for index, delta in enumerate(self.deltas):
            if self.deltas.index(delta) != index:
                raise Invalid(f"the delta {delta} appears twice", "deltas", index)
        expiries = resolve_times(carry.timeline, self.expiries, "expiries")
        return delta_grid_quotes(carry, expiries, self.deltas, self.vols, self.convention.to_engine(carry.timeline))


class StrikeGrid(Input):
    type: Literal["strike_grid"]
    expiries: Annotated[list[Time], EXPIRIES]
    strikes: Annotated[list[Price], between(1, limits.PILLARS)]
    vols: Annotated[list[Annotated[list[Vol | None], between(1, limits.PILLARS)]], EXPIRIES]
    """vols[expiry][strike], null where missing."""
    strike_type: StrikeType = "absolute"

    def to_engine(self, carry: Carry) -> Quotes:
        _require_grid(self.vols, len(self.expiries), len(self.strikes), "strikes")
        expiries = resolve_times(carry.timeline, self.expiries, "expiries")
        return strike_grid_quotes(carry, expiries, self.strikes, self.vols, self.strike_type)


class WingIn(Input):
    delta: float = Field(gt=1e-6, lt=0.5)
    risk_reversals: Annotated[list[Spread], EXPIRIES]
    """Call vol less put vol, by expiry."""
    strangles: Annotated[list[Spread], EXPIRIES]
    """Over the at-the-money vol, by expiry."""


class FxBroker(Input):
    type: Literal["fx_broker"]
    expiries: Annotated[list[Time], EXPIRIES]
    atm: Annotated[list[Vol], EXPIRIES]
    wings: Annotated[list[WingIn], between(0, limits.WINGS)]
    strangle_type: StrangleType
    """`market`: a broker's single-vol strangle. `smile`: the mean of the two wing vols."""
    convention: ConventionIn

    def to_engine(self, carry: Carry) -> Quotes:
        count, deltas = len(self.expiries), [wing.delta for wing in self.wings]
        require_length(self.atm, count, "expiries", "atm")
        for index, wing in enumerate(self.wings):
            require_length(wing.risk_reversals, count, "expiries", "wings", index, "risk_reversals")
            require_length(wing.strangles, count, "expiries", "wings", index, "strangles")
            if deltas.index(wing.delta) != index:
                raise Invalid(f"the delta {wing.delta:g} appears twice", "wings", index, "delta")
        expiries = resolve_times(carry.timeline, self.expiries, "expiries")
        wings = [Wing(wing.delta, wing.risk_reversals, wing.strangles) for wing in self.wings]
        return broker_quotes(
            carry, expiries, self.atm, wings, self.strangle_type, self.convention.to_engine(carry.timeline)
        )


QuotesIn = Annotated[FlatQuotes | DeltaGrid | FxBroker | StrikeGrid, Field(discriminator="type")]
