"""The markets through which P&L explain goes from one snapshot to another, one kind of change at a time."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

from engine.curves.curve import Curve
from engine.errors import Invalid, Notice
from engine.market import Market
from engine.scenarios.assumed_history import ex_dividend_spot, history_if_nothing_moves
from engine.scenarios.past_dividends import ex_day, going_ex_by
from engine.scenarios.share_splits import in_later_shares
from engine.scenarios.shift import MarketShift, with_futures_rolled
from engine.scenarios.shifted_market import TickDynamic, move_since_fit, shifted_market


class AttributionPath(NamedTuple):
    """One underlying's markets at each step of P&L explain. A step that changes nothing reuses the same object."""

    start: Market
    after_time: Market
    """The market once time has passed. The days between fix at the old spot, less any dividends that have gone ex."""
    after_spot: Market
    """The market once the spot, and each future of a strip, has moved too. It has the real history."""
    after_vol: Market
    """The market once the surface has moved too, still on the earlier curves and dividends."""
    end: Market
    """The later market, with its own curves and dividends."""

    @classmethod
    def between(cls, start: Market, end: Market, dynamic: TickDynamic) -> "AttributionPath":
        """Build the steps from `start` to `end`. `dynamic` says how the smile follows the spot."""
        require_in_order(start, end)
        start = in_later_shares(start, [split for split in end.history.splits if _is_after(split.ex_date, start)])
        as_of = end.carry.timeline.as_of
        after_time = start
        if as_of != start.carry.timeline.as_of:
            after_time = after_time_alone(start, as_of).without_quotes()
        moved = MarketShift(new_spot=end.spot, as_of=as_of, dynamic=dynamic, history=end.history).apply(start)
        if end.carry.is_future and moved.carry.basis != end.carry.basis:
            moved = MarketShift(yield_curve=end.carry.basis or Curve.flat(0.0), history=moved.history).apply(moved)
        after_vol = end
        if moved.carry != end.carry:
            move_on_old_carry = replace(move_since_fit(end), carry=replace(moved.carry, extrapolate=True))
            after_vol = shifted_market(move_on_old_carry, end.history).without_quotes()
        return cls(start, after_time, moved.without_quotes(), after_vol, end)

    def warnings(self) -> list[Notice]:
        """Warn of a split or a dividend that the earlier market knows, and that the later market's history lacks."""
        start, history = self.start, self.end.history
        later = self.end.carry.timeline
        splits = [each.ex_date for each in (*start.history.splits, *start.coming_splits)]
        dividends = [each.ex_date for each in start.history.dividends]
        dividends += [ex_day(each, start.carry.timeline) for each in going_ex_by(start, later.as_of)]
        notices = []
        for kind, days, known in (("split", splits, history.splits), ("dividend", dividends, history.dividends)):
            if lacking := sorted(set(filter(later.has_reached, days)) - {each.ex_date for each in known}):
                detail = f"the later snapshot lacks the {kind} of {lacking[-1]}; send it again, or use `follows`"
                notices.append(Notice(f"{kind}_forgotten", detail))
        return notices


def _is_after(day: date, market: Market) -> bool:
    return not market.carry.timeline.has_reached(day)


def after_time_alone(market: Market, as_of: date) -> Market:
    """The market at `as_of` if nothing moves but the spot's drop on each ex-date."""
    history = history_if_nothing_moves(market, as_of)
    rolled = with_futures_rolled(market, as_of)
    spot = ex_dividend_spot(market, as_of) * (rolled.spot / market.spot)
    return MarketShift(new_spot=spot, as_of=as_of, dynamic="sticky_strike", history=history).apply(rolled)


def require_in_order(start: Market, end: Market) -> None:
    """Raise `Invalid` if the `as_of` of `end` is before that of `start`."""
    first, last = start.carry.timeline, end.carry.timeline
    if last.today < first.today or (type(first.as_of) is type(last.as_of) and last.as_of < first.as_of):
        raise Invalid(f"its as_of, {last.as_of.isoformat()}, is before that of `from`, {first.as_of.isoformat()}")
