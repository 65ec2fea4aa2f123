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
from engine.quotes.delta_grid import delta_grid_quotes
from engine.quotes.strike_grid import StrikeType, strike_grid_quotes
from engine.quotes.table import Quotes

EXPIRIES = between(1, engine_limits.EXPIRIES)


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


QuotesIn = Annotated[FlatQuotes | DeltaGrid | StrikeGrid, Field(discriminator="type")]
