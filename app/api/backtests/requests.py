"""The contract to trade each day, and the strategies to try."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from app.schemas.common import Input, Reference, Right, Time, between, example
from app.schemas.panels import HistoryIn
from engine import limits as engine_limits
from engine.dates.timeline import Timeline
from engine.errors import Invalid, at
from engine.risk.hedging.backtest import Terms
from engine.risk.hedging.dynamic import Strategy
from engine.trades.trade import SIGNS

_Percent = Annotated[float, Field(gt=0, le=1000)]
_Days = Annotated[int, Field(ge=0, le=engine_limits.PANEL_DAYS)]


class KnockOutIn(Input):
    """The knock-out option that a backtest buys each day."""

    right: Right
    strike: _Percent
    """The strike, in percent of the spot when the trade opens, as is the barrier."""
    barrier: _Percent
    kind: Literal["up_and_out", "down_and_out"] | None = None
    """The direction of the knock-out. Default: implied by whether the barrier is above or below 100."""
    expiry: Time
    """The option's life, as a tenor or years.

    It expires on the first day of the history that is at least so far off.
    """

    def to_engine(self, first: date) -> Terms:
        """The terms, with levels as fractions of the spot, and the life in calendar days counted from `first`."""
        if min(self.strike, self.barrier) < 5:
            raise Invalid("the strike and the barrier are in percent of the spot, so at the money is 100")
        if self.barrier == 100 or self.kind == ("down_and_out" if self.barrier > 100 else "up_and_out"):
            raise Invalid("the option would be knocked out as it opens", "barrier")
        with at("expiry"):
            days = 0 if isinstance(self.expiry, date) else round(365 * Timeline(first).expiry(self.expiry).time)
            if days < 1:
                raise Invalid("give a tenor or years, of a day or more")
        return Terms(SIGNS[self.right], self.strike / 100, self.barrier / 100, days)


class BacktestIn(HistoryIn):
    """A backtest to run: a history, the contract to buy each day, and the hedging strategies to compare."""

    model_config = example(
        {
            "panel": "latest",
            "training_days": 24,
            "contract": {"right": "put", "strike": 110, "barrier": 80, "expiry": "1W"},
        }
    )
    contract: KnockOutIn
    strategies: Annotated[list[Strategy], between(1, 4)] = Field(["delta", "delta_vega", "level", "level_skew"])
    factor_model: Reference | None = None
    """The id of a factor model's job, or `latest`. Without one, three factors are fitted to the training days."""
    training_days: _Days | None = None
    """Days before the first trade. Default: a third of them if factors must be fitted, and otherwise none."""
    days_before_end: Annotated[list[_Days], between(0, 20)] = Field([1, 10, 25])
