"""What the exercise of an option leaves: the asset less its strike, or the intrinsic value in cash."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from engine.dates.timeline import day_of
from engine.errors import Invalid
from engine.instruments.delta_one import Asset, Delivery, today_on
from engine.instruments.past import Past, Payment
from engine.instruments.terminal import ModelFree, Settled, SpotRisk
from engine.market import Market
from engine.quotes.corporate_actions import Split, shares_since
from engine.quotes.history import Fixing
from engine.trades.delta_one import dividends_since

SAME_SIZE = 1e-12
"""The share of a notional that rounding may leave when its parts are added up."""


class Exercise(NamedTuple):
    """An early exercise, or an assignment, of some of a position."""

    time: date
    notional: float | None = None
    """How much was exercised, without its sign, in the shares of that day. None means all that was left."""


def require_possible(exercises: Sequence[Exercise], trade_day: date, notional: float, splits: Sequence[Split]) -> None:
    """Refuse exercises, in order of time, that come to more than a position that was dealt on `trade_day`."""
    left = size = abs(notional)
    for index, (time, given) in enumerate(exercises):
        ratio = shares_since(trade_day, splits) / shares_since(max(day_of(time), trade_day), splits)
        amount = left if given is None else abs(given) / ratio
        if left <= SAME_SIZE * size or amount > left + SAME_SIZE * size:
            raise Invalid(f"is more than the {max(left, 0.0) * ratio:g} that is left to exercise", index, "notional")
        left -= amount


def delivered(shares: float, strike: float, time: date, market: Market, fixed: tuple[Fixing, ...] = ()) -> Asset:
    """The shares that an exercise at `time` delivered, with the strike and their dividends since as paid."""
    paid = (Payment(market.carry.timeline.day(time), -strike), *dividends_since(time, market))
    return Asset(
        expiry=today_on(market.carry),
        notional=shares,
        owed=market.spot,
        delivered=Delivery(time, strike),
        past=Past("exercised", fixed, paid),
    )


def settled_in_cash(notional: float, sign: float, strike: float, time: date, market: Market) -> ModelFree:
    """The intrinsic value that an exercise at `time` paid. Until that day has a price, it is owed on the spot."""
    timeline, now = market.carry.timeline, today_on(market.carry)
    when = timeline.passed(time)
    fixing = market.history.official_at(when)
    if fixing is None and when.expiry_date >= timeline.day(timeline.as_of):
        owed = max(sign * (market.spot - strike), 0.0)
        risk = SpotRisk(sign if owed else 0.0, 0.0)
        return Settled(expiry=now, notional=notional, owed=owed, spot_risks=(risk,), past=Past("exercised"))
    fixing = fixing or market.history.fixing_at(when)
    paid = Payment(when.expiry_date, max(sign * (fixing.price - strike), 0.0))
    return Settled(expiry=now, notional=notional, past=Past("exercised", (fixing,), (paid,)))
