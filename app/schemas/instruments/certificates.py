"""The basket certificate, whose assets are its own and not the snapshot's."""

from typing import Annotated, Any, Literal

from pydantic import Field, Tag

from app import limits
from app.schemas.common import Amount, Input, Name, Rate, Vol, between
from app.schemas.instruments.fixings import FixingsIn
from app.schemas.instruments.options import (
    ExpiringIn,
    by_form,
)
from app.schemas.instruments.schedules import Schedule
from engine.dates.daycounts import DayCount
from engine.trades.certificates import BasketAsset, BasketCertificateTrade

Correlation = Annotated[float, Field(ge=-1, le=1)]
_ASSETS = between(1, limits.ASSETS)


class AssetIn(Input):
    """One lognormal asset in a basket certificate."""

    vol: Vol
    dividend_yield: Rate = 0.0
    weight: float | None = Field(None, ge=-100, le=100)
    """The asset's weight in the basket. Default: an equal share."""
    name: Name | None = None
    """A label, echoed in the result."""


class BasketCertificateIn(ExpiringIn):
    """Receives `upfront` now and participation x max(basket - protection, 0) at expiry, where the basket is the
    weighted mean of each asset's ratio from one fixing to the next. Pays the floating rate plus `spread`, and
    1 - protection at expiry. The assets are lognormal, whatever the job's model."""

    trade_class = BasketCertificateTrade
    type: Literal["basket_certificate"]
    assets: Annotated[list[AssetIn], _ASSETS]
    correlation: Annotated[
        Annotated[Correlation, Tag("<number>")]
        | Annotated[list[Annotated[list[Correlation], _ASSETS]], _ASSETS, Tag("<list>")],
        by_form("one number for every pair, or a matrix"),
    ]
    fixings: FixingsIn
    protection: float = Field(ge=0, le=100)
    spread: Rate = 0.0
    upfront: Rate = 0.0
    funding_frequency: Literal[1, 2, 4, 12] = 4
    """Payments a year, from the spot date, on the snapshot's calendar."""
    funding_dates: Schedule | None = None
    """The payment dates, in place of a frequency."""
    funding_day_count: DayCount = "ACT/360"
    participation: Amount | None = None
    """The participation in the basket. Null solves for the one that makes the price zero."""

    def _trade_terms(self) -> dict[str, Any]:
        assets = [BasketAsset(asset.vol, asset.dividend_yield, asset.weight) for asset in self.assets]
        frequency = self.funding_frequency if "funding_frequency" in self.model_fields_set else None
        return super()._trade_terms() | {"assets": assets, "funding_frequency": frequency}
