"""The request schemas for a book's risk, scenarios and P&L explain.

A job's request is the route's body plus the book.
"""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, StringConstraints, model_validator

from app.api.books import limits
from app.schemas.common import Currency, Input, Json, Name, Price, Reference, between, example
from engine import limits as engine_limits
from engine.currencies import FxRate
from engine.errors import Invalid, Limit
from engine.portfolio.reporting import Reporting
from engine.risk.smile_dynamics import Dynamic
from engine.risk.vega.buckets import Bucketing
from engine.scenarios.shifted_market import TickDynamic

Snapshots = Annotated[dict[Name, Reference], Field(max_length=limits.UNDERLYINGS)]
PairName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z]{3,5}[ /_.-]?[A-Za-z]{3,5}$")]
FxRates = Annotated[dict[PairName, Price], Field(max_length=limits.UNDERLYINGS)]
_STEPS = between(1, limits.CELLS)


class _OnSnapshots(Input):
    snapshots: Snapshots = {}
    """The snapshot to use for each underlying, or for a pair that gives an exchange rate. Default: the latest."""


class InOneCurrency(Input):
    """The fields that ask for one total in a reporting currency."""

    currency: Currency | None = None
    """The reporting currency. Default: the book's."""
    fx_rates: FxRates = {}
    """Exchange rates, such as {"EURUSD": 1.1}. Default: the spot of the pair's snapshot, either way or through USD."""
    group_by: Name | None = None
    """A tag. The result's `groups` has a total for each of its values, and one under "" for positions without it."""


class PinnedReporting(Input):
    """A reporting currency with its rates, as they were found when a job was accepted."""

    currency: str
    currencies: dict[str, str]
    rates: dict[str, float]
    powers: dict[str, dict[str, int]]
    spots: dict[str, float]
    snapshots: dict[str, str]
    """The snapshots that gave a rate."""
    warnings: list[Json]

    def to_engine(self) -> Reporting:
        """The engine's reporting currency."""
        rates = {currency: FxRate(rate, self.powers[currency]) for currency, rate in self.rates.items()}
        return Reporting(self.currency, self.currencies, rates, self.spots)


class BookRiskIn(_OnSnapshots, InOneCurrency):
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
    marks: Literal["model", "mid"] = "model"
    """With `mid`, an option that its snapshot quotes on both sides is valued at mid. Its greeks stay the model's."""

    @model_validator(mode="after")
    def _has_its_factors(self) -> Self:
        if (self.vegas == "factor") != bool(self.factor_model):
            raise Invalid("is needed for vegas by factor, and only then", "factor_model")
        return self


class ScenariosIn(_OnSnapshots, InOneCurrency):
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


class ExplainIn(InOneCurrency):
    """A request for a book's P&L explain between two sets of snapshots."""

    model_config = example({"from": {"FXDEMO": "latest:FXDEMO"}}) | ConfigDict(serialize_by_alias=True)
    start: Snapshots = Field(alias="from", description="By underlying. One that is left out takes its latest.")
    to: Snapshots = {}
    """The ending snapshot of each underlying, no earlier than its `from`. Default: the latest of each."""
    from_fx_rates: FxRates = {}
    """The exchange rates at the start. Default: those of `fx_rates`, and otherwise of the snapshots in `from`."""
    smile_dynamic: TickDynamic | None = None
    """How the smile follows the spot step, and what the greeks keep fixed. Default: as for `risk`."""
    by_position: bool = True
    """Whether to list every position. If false, `positions` has only those that could not be priced."""


class CalendarIn(_OnSnapshots):
    """A request for what is coming to a book."""

    model_config = example({"days": 30})
    days: Annotated[int, Field(ge=0, le=limits.DAYS)] = 7
    """The calendar days after today that are covered."""


class RiskJob(BookRiskIn):
    """The request of a risk job, with its book."""

    book: Reference
    reporting: PinnedReporting | None = None


class ScenariosJob(ScenariosIn):
    """The request of a scenario ladder job, with its book."""

    book: Reference
    reporting: PinnedReporting | None = None


class ExplainJob(ExplainIn):
    """The request of a P&L explain job, with its book."""

    book: Reference
    left_out: list[str] = Field([])
    """The underlyings that `from` did not name, and that start from their latest snapshots."""
    from_reporting: PinnedReporting | None = None
    reporting: PinnedReporting | None = None


class CalendarJob(CalendarIn):
    """The request of a calendar job, with its book."""

    book: Reference


class TotalsJob(_OnSnapshots):
    """The request of one valuation for a stream of live totals. Its references are already ids."""

    book: Reference
    underlyings: list[str]
    """The underlyings whose positions are to be valued."""
    smile_dynamic: Dynamic | None
    greeks: bool
    has_reporting_currency: bool = False
    group_by: Name | None = None
