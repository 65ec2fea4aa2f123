"""A factor model to fit, and a forecast to make."""

from typing import Annotated, Literal

from pydantic import Field

from app import limits
from app.schemas.common import Input, between, example
from app.schemas.panels import HistoryIn
from engine import limits as engine_limits

_Pair = Annotated[list[Annotated[float, Field(ge=1e-6, le=100)]], between(2, 2)]


_Nodes = Annotated[int, Field(ge=4, le=engine_limits.FACTOR_NODES)]


class FactorModelIn(HistoryIn):
    """A factor model to fit to a history of vols."""

    model_config = example({"panel": "latest", "factors": 3, "bandwidths": [0.08, 0.15]})
    factors: int = Field(3, ge=0, le=engine_limits.FACTORS)
    """The number of factors. With 0, the model is the Nadaraya-Watson surface of all days."""
    bandwidths: _Pair | Literal["aic"] = "aic"
    """Half-widths in moneyness and in years, or `aic` to choose them."""
    bandwidth_growth: float = Field(0, ge=0, le=10)
    """What the maturity bandwidth gains for each year of maturity."""
    grid: Annotated[list[_Nodes], between(2, 2)] | None = None
    """Nodes in moneyness and in maturity. Default: 25 each, or more where the bandwidths need it."""
    moneyness_range: _Pair | None = None
    """The lowest and highest moneyness to use. Quotes outside are left out, as for `maturity_range`."""
    maturity_range: _Pair | None = None


class ForecastIn(Input):
    """The horizon of a forecast, and the confidence level of its interval."""

    model_config = example({"days": 5})
    days: int = Field(1, ge=1, le=limits.FORECAST_DAYS)
    """The horizon, in days of the history, so business days if it has no weekends."""
    level: float = Field(0.95, gt=0, le=0.9999)
