"""The schemas of instruments on a schedule of fixings."""

from typing import Annotated, Literal

from pydantic import Field, Tag

from app.schemas.common import Amount, Right, Time, a_decimal
from app.schemas.instruments.options import ExpiringIn, StrikeIn, by_form
from app.schemas.instruments.schedules import FREQUENCIES, FrequencyIn, Schedule
from engine import limits
from engine.black.rows import ODD_VOL
from engine.trades.fixings import AsianTrade, CliquetTrade, ForwardStartTrade, LookbackTrade, VarianceSwapTrade

_Count = Annotated[int, Field(ge=1, le=limits.OBSERVATIONS), Tag("<number>")]
_COUNT_OR_LIST = f"{FREQUENCIES}, a count of evenly spaced times with the last at expiry, or a list of times"
FixingsIn = Annotated[
    _Count | Annotated[Schedule, Tag("<list>")] | FrequencyIn, by_form(_COUNT_OR_LIST, frequencies=True)
]
ObservationsIn = Annotated[
    _Count | Annotated[Schedule, Tag("<list>")] | Annotated[Literal["continuous"], Tag("<text>")] | FrequencyIn,
    by_form(f'"continuous", {_COUNT_OR_LIST}', "continuous", frequencies=True),
]


class _OnFixingsIn(ExpiringIn):
    start: Time | None = None
    """When a count of fixings, continuous monitoring or the first period starts. Default: today."""


class CliquetIn(_OnFixingsIn):
    """A cliquet, which pays the sum of the periods' simple returns.

    Each return is clipped to the local floor and cap, and the sum to the global ones.
    """

    trade_class = CliquetTrade
    type: Literal["cliquet"]
    periods: FixingsIn
    local_floor: Amount | None = None
    local_cap: Amount | None = None
    global_floor: Amount | None = None
    global_cap: Amount | None = None


class AsianIn(_OnFixingsIn):
    """An Asian option on the arithmetic or geometric average of the fixings."""

    trade_class = AsianTrade
    type: Literal["asian"]
    right: Right
    strike: StrikeIn | None = None
    """The strike of an option on the average. If it is left out, the average is the strike."""
    fixings: FixingsIn
    average: Literal["arithmetic", "geometric"] = "arithmetic"


class LookbackIn(_OnFixingsIn):
    """A lookback option, with a fixed or floating strike."""

    trade_class = LookbackTrade
    type: Literal["lookback"]
    right: Right
    strike: StrikeIn | None = None
    """The strike of an option on the highest (call) or lowest (put) fixing.

    If it is left out, the strike is the best fixing.
    """
    fixings: ObservationsIn
    """When the price is observed. In a count or a list, today's spot counts only if time 0 is listed."""


class ForwardStartIn(ExpiringIn):
    """A call or put whose strike is set from the price at `start`."""

    trade_class = ForwardStartTrade
    type: Literal["forward_start"]
    right: Right
    start: Time
    """When the strike is set."""
    moneyness: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0
    """The strike, as a share of the price at `start`."""
    pays: Literal["shares", "return"] = "shares"
    """`return` divides the payoff by the price at `start`."""


class VarianceSwapIn(_OnFixingsIn):
    """A variance swap, which pays realised variance less `strike` squared.

    Realised variance is the sum of the squared log returns, divided by the years from `start` to the last fixing.
    """

    trade_class = VarianceSwapTrade
    type: Literal["variance_swap"]
    strike: Annotated[float, Field(ge=0), a_decimal(ODD_VOL)]
    """The strike, as a decimal vol."""
    fixings: ObservationsIn
    """When the price is observed. Without a `start`, a list that opens today or earlier starts at its first date."""
