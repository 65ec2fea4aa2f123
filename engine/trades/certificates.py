"""The basket certificate, whose assets are its own and not the market's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from engine.curves.bootstrap import loan, resolve, swap_dates
from engine.dates.daycounts import DayCount
from engine.dates.timeline import Expiry, When
from engine.errors import Invalid, at
from engine.instruments.base import Contract
from engine.instruments.fixings import BasketCertificate
from engine.market import Market
from engine.trades.fixings import Fixings
from engine.trades.schedules import fixing_dates, listed_dates
from engine.trades.trade import ExpiringTrade

_QUARTERLY = 4


class BasketAsset(NamedTuple):
    """A lognormal asset. With no `weight` it has an equal share."""

    vol: float
    dividend_yield: float = 0.0
    weight: float | None = None


@dataclass(frozen=True, kw_only=True)
class BasketCertificateTrade(ExpiringTrade):
    """The swap behind a protected certificate: see `BasketCertificate`."""

    assets: Sequence[BasketAsset]
    correlation: float | Sequence[Sequence[float]]
    fixings: Fixings
    protection: float
    spread: float = 0.0
    upfront: float = 0.0
    funding_frequency: int | None = None
    """The number of funding payments a year. By default 4, unless there are `funding_dates`."""
    funding_dates: Sequence[When] | None = None
    funding_day_count: DayCount = "ACT/360"
    participation: float | None = None

    @property
    def is_sized_in_shares(self) -> bool:
        return False

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        timeline, count = market.carry.timeline, len(self.assets)
        with at("fixings"):
            given = self.fixings
            fixed, fixings, *_ = (
                listed_dates(given, market, expiry)
                if isinstance(given, list | tuple)
                else fixing_dates(given, None, expiry, market)
            )
            if fixed or min(later - earlier for earlier, later in pairwise((0.0, *fixings))) < 1e-9:
                raise Invalid("the first period starts today, and each must end after it starts")
        if self.funding_dates is None:
            end = expiry.delivery if isinstance(self.expiry, float) else expiry.delivery_date
            dates = swap_dates(timeline, end, self.funding_frequency or _QUARTERLY, [])
        elif self.funding_frequency:
            raise Invalid("give funding_dates or funding_frequency, not both", "funding_dates")
        else:
            dates = [timeline.spot_date, *(resolve(timeline, when) for when in self.funding_dates)]
        funding = loan(timeline, dates, self.spread, self.funding_day_count, "funding_dates")
        if min(funding.accruals) < 0 or not math.isclose(funding.times[-1], expiry.delivery, abs_tol=0.02):
            raise Invalid("the dates must rise, and end at expiry", "funding_dates")
        matrix = self.correlation
        if not isinstance(matrix, Sequence):
            matrix = [[1.0 if row == column else matrix for column in range(count)] for row in range(count)]
        return BasketCertificate(
            expiry=expiry,
            fixings=fixings,
            vols=tuple(asset.vol for asset in self.assets),
            yields=tuple(asset.dividend_yield for asset in self.assets),
            weights=tuple(1 / count if asset.weight is None else asset.weight for asset in self.assets),
            correlation=tuple(map(tuple, matrix)),
            payments=funding.times[1:],
            accruals=funding.accruals,
            notional=self.notional,
            protection=self.protection,
            spread=self.spread,
            upfront=self.upfront,
            participation=self.participation,
        )
