"""The markets through which P&L explain goes from one snapshot to another, one kind of change at a time."""

from dataclasses import replace
from typing import NamedTuple

from engine.curves.curve import Curve
from engine.errors import Invalid
from engine.market import Market
from engine.scenarios.assumed_history import after_time_alone, supposed, unquoted
from engine.scenarios.shifted_market import TickDynamic, move_since_fit, shifted_market, ticked


class AttributionPath(NamedTuple):
    """One underlying's way from one market to another. A step that changes nothing leaves the same object."""

    start: Market
    after_time: Market
    """The days between are at the old spot, less any dividends that have gone ex."""
    after_spot: Market
    """With the history as it really was, and each future of a strip."""
    after_vol: Market
    end: Market
    """With its own curves and dividends."""

    @classmethod
    def between(cls, start: Market, end: Market, dynamic: TickDynamic) -> "AttributionPath":
        require_in_order(start, end)
        as_of, after_time = end.carry.timeline.as_of, start
        if as_of != start.carry.timeline.as_of:
            after_time = unquoted(after_time_alone(start, as_of))
        moved = supposed(start, end.spot, as_of, dynamic=dynamic, history=end.history)
        if end.carry.is_future and moved.carry.basis != end.carry.basis:
            moved = ticked(moved, yield_curve=end.carry.basis or Curve.flat(0.0))
        after_vol = end
        if moved.carry != end.carry:
            since_fit = replace(move_since_fit(end), carry=replace(moved.carry, extrapolate=True))
            after_vol = unquoted(shifted_market(since_fit, end.history))
        return cls(start, after_time, unquoted(moved), after_vol, end)


def require_in_order(start: Market, end: Market) -> None:
    first, last = start.carry.timeline, end.carry.timeline
    if last.today < first.today or (type(first.as_of) is type(last.as_of) and last.as_of < first.as_of):
        raise Invalid(f"its as_of, {last.as_of.isoformat()}, is before that of `from`, {first.as_of.isoformat()}")
