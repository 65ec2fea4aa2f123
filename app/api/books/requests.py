"""What is asked of a book. Each job's request is the route's body, with the book."""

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
    """By underlying. Default: the latest of each."""


class BookRiskIn(_OnSnapshots):
    model_config = example({"vegas": "expiry"})
    smile_dynamic: Dynamic | None = None
    """Default, for each underlying: `sticky_moneyness` if it is quoted in delta or a position's model has a smile of
    its own, and otherwise `sticky_strike`."""
    vegas: Bucketing | None = None
    """The buckets of each total's vegas."""
    factor_model: Reference | None = None
    """For `vegas: factor`: the id of a factor model's job, or `latest`."""
    by_position: bool = True
    """If not, `positions` has only those that could not be priced."""

    @model_validator(mode="after")
    def _has_its_factors(self) -> Self:
        if (self.vegas == "factor") != bool(self.factor_model):
            raise Invalid("is needed for vegas by factor, and only then", "factor_model")
        return self


class ScenariosIn(_OnSnapshots):
    model_config = example({"spot_shifts": [-0.05, 0, 0.05], "vol_shifts": [0, 0.02], "days": [0, 7]})
    spot_shifts: Annotated[list[Annotated[float, Field(gt=-1, le=100)]], _STEPS] = [0.0]
    """Relative: -0.1 is a fall of 10%."""
    vol_shifts: Annotated[list[Annotated[float, Field(ge=-engine_limits.VOL, le=engine_limits.VOL)]], _STEPS] = [0.0]
    """Added to every implied vol: 0.01 is a point."""
    days: Annotated[list[Annotated[int, Field(ge=0, le=limits.DAYS)]], _STEPS] = [0]
    """Calendar days that pass, with the price at the scenario's spot."""
    smile_dynamic: TickDynamic | None = None
    """Default: as for a tick."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.days), len(self.vol_shifts), len(self.spot_shifts)

    @property
    def size(self) -> int:
        return len(self.days) * len(self.vol_shifts) * len(self.spot_shifts)

    @model_validator(mode="after")
    def _is_not_too_large(self) -> Self:
        if self.size > limits.CELLS:
            raise Limit(f"the ladder's {self.size} cells are more than the limit of {limits.CELLS}", "spot_shifts")
        return self


class ExplainIn(Input):
    model_config = example({"from": {"FXDEMO": "latest:FXDEMO"}}) | ConfigDict(serialize_by_alias=True)
    start: Snapshots = Field(alias="from", description="By underlying. One that is left out takes its latest.")
    to: Snapshots = {}
    """The same, and no earlier."""
    smile_dynamic: TickDynamic | None = None
    """How the smile follows the spot's step, and what the greeks hold. Default: as for `risk`."""
    by_position: bool = True
    """If not, `positions` has only those that could not be priced."""


class RiskJob(BookRiskIn):
    book: Reference


class ScenariosJob(ScenariosIn):
    book: Reference


class ExplainJob(ExplainIn):
    book: Reference


class TotalsJob(_OnSnapshots):
    """For a stream. Its references are ids already."""

    book: Reference
    underlyings: list[Name]
    """Those whose positions are to be valued."""
    smile_dynamic: Dynamic | None
    greeks: bool
