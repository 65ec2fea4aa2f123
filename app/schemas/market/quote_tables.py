"""A table of every quote of a chain or a strike grid as vols, which replaces a long run of ticks."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field, StringConstraints

from app.schemas.common import Input, Price, Right
from app.schemas.market.quotes import ROWS
from engine import limits
from engine.dates.timeline import Expiry, Timeline
from engine.errors import Invalid, Limit, require_length
from engine.numerics.arrays import Floats
from engine.quotes.reasons import Reasons
from engine.quotes.table import Quotes
from engine.scenarios.move_since_fit import SOONEST
from engine.trades.trade import SIGNS

_HIGHEST_VOL = 1e4
_FURTHEST = 30.0  # in log-moneyness k = ln(K/F)
Years = Annotated[float, Field(ge=SOONEST, le=limits.YEARS + 1)]
Vols = Annotated[list[Annotated[float, Field(gt=0, le=_HIGHEST_VOL)] | None], ROWS]


class QuoteTable(Input):
    """Every quote as vols, in the columns that the quotes route gives."""

    times: Annotated[list[Years], ROWS]
    strikes: Annotated[list[Annotated[float, Field(ge=1e-30, le=1e30)]], ROWS]
    rights: Annotated[list[Right], ROWS]
    forwards: Annotated[list[Price], ROWS]
    vols: Vols
    bid_vols: Vols
    ask_vols: Vols
    dropped: Annotated[list[Annotated[str, StringConstraints(max_length=200)]], ROWS]
    """The reason that each quote was dropped. Empty for a quote in use."""
    rounding: Annotated[float, Field(ge=0, le=1)]

    @classmethod
    def of(cls, quotes: Quotes) -> "QuoteTable":
        """The table of these quotes, without those that have expired."""
        quotes = quotes.take(np.flatnonzero(~np.isnan(quotes.forwards)))
        return cls.model_construct(
            times=quotes.times.tolist(),
            strikes=quotes.strikes.tolist(),
            rights=np.where(quotes.signs > 0, "call", "put").tolist(),
            forwards=quotes.forwards.tolist(),
            vols=_with_nulls(quotes.vols),
            bid_vols=_with_nulls(quotes.bid_vols),
            ask_vols=_with_nulls(quotes.ask_vols),
            dropped=quotes.dropped.tolist(),
            rounding=quotes.rounding,
        )

    def to_engine(self) -> Quotes:
        """The engine's quotes, with discount factors of 1 that are still to be filled in."""
        for name in ("strikes", "rights", "forwards", "vols", "bid_vols", "ask_vols", "dropped"):
            require_length(getattr(self, name), len(self.times), "times", name)
        vols, bids, asks = (np.array(column, float) for column in (self.vols, self.bid_vols, self.ask_vols))
        signs = np.array([SIGNS[right] for right in self.rights])
        quotes = Quotes(
            times=np.array(self.times),
            strikes=np.array(self.strikes),
            signs=signs,
            vols=vols,
            bid_vols=bids,
            ask_vols=asks,
            forwards=np.array(self.forwards),
            discounts=np.ones(vols.size),
            dropped=Reasons.of(self.dropped),
            rounding=self.rounding,
        )
        is_faulty = np.isnan(vols) | (np.isnan(bids) != np.isnan(asks)) | (np.abs(quotes.k) > _FURTHEST)
        if faulty_rows := np.flatnonzero(quotes.in_use & is_faulty).tolist():
            raise Invalid(
                "a quote in use needs a vol, both sides or neither, and a strike in reach", "vols", faulty_rows[0]
            )
        return quotes

    def forwards_by_expiry(self, timeline: Timeline) -> dict[Expiry, float]:
        """The table's forward at each of its expiries."""
        forwards = dict(zip(self.times, self.forwards, strict=True))
        if len(forwards) > limits.EXPIRIES:
            raise Limit(f"a snapshot holds at most {limits.EXPIRIES} expiries", "times")
        return {timeline.expiry(time): forward for time, forward in forwards.items()}


def _with_nulls(vols: Floats) -> list[float | None]:
    usable = np.where((vols > 0) & (vols <= _HIGHEST_VOL), vols, np.nan)
    return [None if math.isnan(vol) else vol for vol in usable.tolist()]
