"""The request schemas for a book's risk, scenarios and P&L explain.

A job's request is the route's body plus the book.
"""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from app.api.books import limits
from app.schemas.common import Input, Name, Reference, between, example
from engine import limits as engine_limits
from engine.errors import Invalid, Limit
from engine.risk.smile_dynamics import Dynamic
from engine.risk.vega.buckets import Bucketing
from engine.scenarios.shifted_market import TickDynamic

Snapshots = Annotated[dict[Name, Reference], Field(max_length=limits.UNDERLYINGS)]
_STEPS = between(1, limits.CELLS)


class _OnSnapshots(Input):
    snapshots: Snapshots = {}
    """The snapshot to use for each underlying. Default: the latest of each."""


class BookRiskIn(_OnSnapshots):
    """A request for a book's value and greeks."""

    model_config = example({"vegas": "expiry"})
    smile_dynamic: Dynamic | None = None
    """How the smile moves with the spot in the greeks.

    Default, for each underlying: `sticky_moneyness` if it is quoted in delta or a position's model has a smile of its
    own, and otherwise `sticky_strike`.
    """
    vegas: Bucketing | None = None
    """The buckets of each total's vegas."""
    factor_model: Reference | None = None
    """The factor model for `vegas: factor`: the id of its job, or `latest`."""
    by_position: bool = True
    """Whether to list every position. If false, `positions` has only those that could not be priced."""

    @model_validator(mode="after")
    def _has_its_factors(self) -> Self:
        if (self.vegas == "factor") != bool(self.factor_model):
            raise Invalid("is needed for vegas by factor, and only then", "factor_model")
        return self


class ScenariosIn(_OnSnapshots):
    """A request for a book's P&L at every combination of spot shift, vol shift and days."""

    model_config = example({"spot_shifts": [-0.05, 0, 0.05], "vol_shifts": [0, 0.02], "days": [0, 7]})
    spot_shifts: Annotated[list[Annotated[float, Field(gt=-1, le=100)]], _STEPS] = [0.0]
    """Relative shifts of the spot: -0.1 is a fall of 10%."""
    vol_shifts: Annotated[list[Annotated[float, Field(ge=-engine_limits.VOL, le=engine_limits.VOL)]], _STEPS] = [0.0]
    """Shifts added to every implied vol: 0.01 is one vol point."""
    days: Annotated[list[Annotated[int, Field(ge=0, le=limits.DAYS)]], _STEPS] = [0]
    """Calendar days that pass, with the price at the scenario's spot."""
    smile_dynamic: TickDynamic | None = None
    """How the smile follows the spot. Default: as for a tick."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """The ladder's dimensions: days, vol shifts, spot shifts."""
        return len(self.days), len(self.vol_shifts), len(self.spot_shifts)

    @property
    def size(self) -> int:
        """The number of cells in the ladder."""
        return len(self.days) * len(self.vol_shifts) * len(self.spot_shifts)

    @model_validator(mode="after")
    def _is_not_too_large(self) -> Self:
        if self.size > limits.CELLS:
            raise Limit(f"the ladder's {self.size} cells are more than the limit of {limits.CELLS}", "spot_shifts")
        return self


class ExplainIn(Input):
    """A request for a book's P&L explain between two sets of snapshots."""

    model_config = example({"from": {"FXDEMO": "latest:FXDEMO"}}) | ConfigDict(serialize_by_alias=True)
    start: Snapshots = Field(alias="from", description="By underlying. One that is left out takes its latest.")
    to: Snapshots = {}
    """The ending snapshot of each underlying, no earlier than its `from`. Default: the latest of each."""
    smile_dynamic: TickDynamic | None = None
    """How the smile follows the spot step, and what the greeks keep fixed. Default: as for `risk`."""
    by_position: bool = True
    """Whether to list every position. If false, `positions` has only those that could not be priced."""


class RiskJob(BookRiskIn):
    """The request of a risk job, with its book."""

    book: Reference


class ScenariosJob(ScenariosIn):
    """The request of a scenario ladder job, with its book."""

    book: Reference


class ExplainJob(ExplainIn):
    """The request of a P&L explain job, with its book."""

    book: Reference


class TotalsJob(_OnSnapshots):
    """The request of one valuation for a stream of live totals. Its references are already ids."""

    book: Reference
    underlyings: list[Name]
    """The underlyings whose positions are to be valued."""
    smile_dynamic: Dynamic | None
    greeks: bool
