"""The schemas of instruments with barriers."""

from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from app.schemas.common import Amount, Price, Rate, Time, between
from app.schemas.instruments.options import ExpiringIn, OptionBase, QuantoTerms, StrikeIn, by_form
from app.schemas.instruments.schedules import FREQUENCIES, FrequencyIn, Schedule
from engine.trades.barriers import BarrierKind, BarrierTrade, ReverseConvertibleTrade, TouchTrade, require_levels

MonitoringIn = Annotated[
    Annotated[Literal["continuous"], Tag("<text>")]
    | Annotated[float, Field(gt=0), Tag("<number>")]
    | Annotated[Schedule, Tag("<list>")]
    | FrequencyIn,
    by_form(
        f'"continuous", {FREQUENCIES}, observations a year such as 252, or a list of times',
        "continuous",
        frequencies=True,
    ),
]


class MonitoredIn(ExpiringIn):
    """The terms of an instrument whose barriers are monitored."""

    monitoring: MonitoringIn
    start: Time | None = None
    """When continuous or counted monitoring starts. Default: today."""
    unseen_days: Literal["error", "no_hit"] = "error"
    """What to do if the history does not cover continuous or counted monitoring back to its start.

    `no_hit` prices the instrument all the same, with a warning.
    """


class _Windowed(MonitoredIn, QuantoTerms):
    window: Annotated[list[Time], between(2, 2)] | None = None
    """The times between which the barriers are monitored. A price beyond one when the window opens is a hit."""


class BarrierIn(OptionBase, _Windowed):
    """A call or put that knocks in or out at a single or double barrier."""

    trade_class = BarrierTrade
    type: Literal["barrier"]
    kind: BarrierKind
    barrier: Price | None = None
    lower: Price | None = None
    upper: Price | None = None
    """The upper level of a double barrier, given with `lower` in place of `barrier`."""
    rebate: Amount = 0.0
    """The rebate per unit of notional."""
    rebate_at: Literal["hit", "expiry"] | None = None
    """When the rebate is paid.

    Default: `hit` for a knock-out. A knock-in's rebate is paid at expiry if it never knocks in.
    """

    @model_validator(mode="after")
    def _has_its_levels(self) -> Self:
        require_levels(self.kind, barrier=self.barrier, lower=self.lower, upper=self.upper)
        return self


class TouchIn(_Windowed):
    """A one-touch or no-touch option on one or two barriers, which pays cash or the asset."""

    trade_class = TouchTrade
    type: Literal["touch"]
    lower: Price | None = None
    upper: Price | None = None
    kind: Literal["one_touch", "no_touch"]
    pays: Literal["cash", "asset"] = "cash"
    pays_at: Literal["expiry", "hit"] = "expiry"


class ReverseConvertibleIn(MonitoredIn):
    """Repays the notional with its coupon, but delivers notional/strike shares in place of the notional if the
    barrier was hit and the price ends below the strike."""

    trade_class = ReverseConvertibleTrade
    type: Literal["reverse_convertible"]
    strike: StrikeIn
    barrier: Price
    coupon: Rate
    """The annual coupon rate, accrued from `start` and paid at expiry whatever happens."""
