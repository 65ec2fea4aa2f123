"""Prints: the traded prices that ticks add to the history when they move `as_of` forward."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime

from engine.market import Market
from engine.quotes.prints import Print, extremes


def is_a_real_print(base_as_of: date, as_of: date | None, has_spot: bool) -> bool:
    """Whether a tick is a real price and not a what-if. A feed may stamp several ticks with one second."""
    if isinstance(as_of, datetime):
        return as_of != base_as_of or has_spot
    return as_of is not None and as_of != base_as_of


def prints_of(market: Market) -> tuple[Print, ...]:
    """The prints that ticks of this market start from. A posted snapshot has one, which is its own spot."""
    timeline = market.carry.timeline
    return market.history.prints or (Print(timeline.as_of, market.spot, timeline.day(timeline.as_of)),)


def with_print(prints: Sequence[Print], market: Market, since: date, time: date, price: float) -> tuple[Print, ...]:
    """The extreme prints once `price` is added at `time`. `since` is the previous time of the market's feed."""
    day, last = market.carry.timeline.day(time), prints[-1]
    is_new_period = day != last.day or _passes_an_expiry(market, since, time)
    return extremes([*prints, Print(time, price, day, last.period + 1 if is_new_period else last.period)])


def _passes_an_expiry(market: Market, since: date, time: date) -> bool:
    """Whether the day's cut or a quoted expiry lies between two times of one day."""
    if not (isinstance(since, datetime) and isinstance(time, datetime)):
        return False
    timeline = market.carry.timeline
    cut = replace(timeline, as_of=time).instant(timeline.day(time))
    if cut and since <= cut < time:
        return True
    if market.quotes is None or market.quotes.wording.on_dates:
        return False
    expiries = market.quotes.expiry_index.keys
    return bool(((timeline.time_to(since) <= expiries) & (expiries < timeline.time_to(time))).any())
