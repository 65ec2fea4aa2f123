"""A trade's strike: a price, "atm", or a delta."""

from typing import Literal, NamedTuple

from engine.black.delta import AtmKind, Convention, Delta, DeltaKind
from engine.dates.timeline import Expiry, Timeline, When
from engine.errors import Invalid, at
from engine.market import Market


class DatedConvention(NamedTuple):
    """A delta convention whose switch to forward deltas is given as a time, and not yet in years."""

    delta: DeltaKind
    atm: AtmKind = "delta_neutral"
    forward_delta_after: When | None = None

    def on(self, timeline: Timeline) -> Convention:
        """The convention with its switch to forward deltas in years, on one market's timeline."""
        if self.forward_delta_after is None:
            return Convention(self.delta, self.atm)
        with at("convention", "forward_delta_after"):
            return Convention(self.delta, self.atm, timeline.expiry(self.forward_delta_after).time)


class ByDelta(NamedTuple):
    """The strike that has this delta: negative for a put. The convention is by default the market's."""

    delta: Delta
    convention: DatedConvention | None = None


Strike = float | Literal["atm"] | ByDelta


def resolve_strike(strike: Strike, market: Market, expiry: Expiry) -> float:
    """The strike as a price, on the market's smile at this expiry."""
    if not isinstance(strike, str | ByDelta):
        return strike
    with at("strike"):
        if expiry.time < 0:
            raise Invalid("the contract has expired, so give the number that it was struck at")
        if isinstance(strike, str):
            return market.strike("atm", expiry)
        convention = strike.convention.on(market.carry.timeline) if strike.convention else None
        return market.strike(strike.delta, expiry, convention)
