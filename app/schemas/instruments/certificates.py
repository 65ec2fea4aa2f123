"""The basket certificate, whose assets are its own and not the snapshot's."""

import math
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, Tag

from app import limits
from app.schemas.common import Amount, Input, Name, Rate, Vol, between
from app.schemas.instruments.fixings import FixingsIn
from app.schemas.instruments.options import (
    InstrumentBase,
    by_form,
)
from app.schemas.instruments.schedules import Schedule
from engine.curves.bootstrap import loan, resolve, swap_dates
from engine.dates.daycounts import DayCount
from engine.dates.timeline import Expiry
from engine.errors import Invalid, at
from engine.instruments import fixings as paths
from engine.instruments.base import Contract
from engine.market import Market
from engine.trades.schedules import fixing_dates, listed_dates

Correlation = Annotated[float, Field(ge=-1, le=1)]
_ASSETS = between(1, limits.ASSETS)


class AssetIn(Input):
    vol: Vol
    dividend_yield: Rate = 0.0
    weight: float | None = Field(None, ge=-100, le=100)
    """Default: an equal share."""
    name: Name | None = None
    """A label, echoed in the result."""


class BasketCertificateIn(InstrumentBase):
    """Receives `upfront` now and participation x max(basket - protection, 0) at expiry, where the basket is the
    weighted mean of each asset's ratio from one fixing to the next. Pays the floating rate plus `spread`, and
    1 - protection at expiry. The assets are lognormal, whatever the job's model."""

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
    """Null solves for the one that makes the price zero."""

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        timeline, count = market.carry.timeline, len(self.assets)
        with at("fixings"):
            given = self.fixings
            fixed, fixings, *_ = (
                listed_dates(given, market, expiry)
                if isinstance(given, list)
                else fixing_dates(given, None, expiry, market)
            )
            if fixed or min(later - earlier for earlier, later in pairwise((0.0, *fixings))) < 1e-9:
                raise Invalid("the first period starts today, and each must end after it starts")
        if self.funding_dates is None:
            end = expiry.delivery if isinstance(self.expiry, float) else expiry.delivery_date
            dates = swap_dates(timeline, end, self.funding_frequency, [])
        elif "funding_frequency" in self.model_fields_set:
            raise Invalid("give funding_dates or funding_frequency, not both", "funding_dates")
        else:
            dates = [timeline.spot_date, *(resolve(timeline, each) for each in self.funding_dates)]
        funding = loan(timeline, dates, self.spread, self.funding_day_count, "funding_dates")
        if min(funding.accruals) < 0 or not math.isclose(funding.times[-1], expiry.delivery, abs_tol=0.02):
            raise Invalid("the dates must rise, and end at expiry", "funding_dates")
        matrix = self.correlation
        if not isinstance(matrix, list):
            matrix = [[1.0 if row == column else matrix for column in range(count)] for row in range(count)]
        return paths.BasketCertificate(
            expiry=expiry,
            fixings=fixings,
            vols=tuple(each.vol for each in self.assets),
            yields=tuple(each.dividend_yield for each in self.assets),
            weights=tuple(1 / count if each.weight is None else each.weight for each in self.assets),
            correlation=tuple(map(tuple, matrix)),
            payments=funding.times[1:],
            accruals=funding.accruals,
            **{name: getattr(self, name) for name in ("notional", "protection", "spread", "upfront", "participation")},
        )
