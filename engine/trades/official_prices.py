"""The warning for a contract that fixed at a time of day, and had to read that day's close."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime

from engine.dates.us_close import is_a_us_close
from engine.errors import Notice
from engine.instruments.base import Contract
from engine.market import Market


def close_warnings(moments: Iterable[date], market: Market) -> tuple[Notice, ...]:
    """Warn of the first of these times that has passed, is not a close, and has no official price."""
    real = market.history.before_scenario
    timeline = real.timeline if real else market.carry.timeline
    for moment in moments:
        instant = moment if isinstance(moment, datetime) else timeline.instant(moment)
        if instant is None or timeline.time_to(moment) >= 0 or is_a_us_close(instant):
            continue
        if market.history.official_at(timeline.passed(moment)) is None:
            time = instant.isoformat()
            detail = f"there is no official price for {time}, so that day's close was read; give it in history.fixings"
            return (Notice("settled_on_close", detail, {"time": time}),)
    return ()


def with_close_warnings(contract: Contract, moments: Iterable[date], market: Market) -> Contract:
    """The contract, with a warning if one of its fixings was due at one of `moments` and read a close."""
    assert contract.past
    fixed_days = {fixing.date for fixing in contract.past.fixed}
    day_of = market.carry.timeline.day
    notices = close_warnings((moment for moment in moments if day_of(moment) in fixed_days), market)
    if not notices:
        return contract
    return replace(contract, past=replace(contract.past, notices=contract.past.notices + notices))
