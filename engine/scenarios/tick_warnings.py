"""Warnings about what a tick has changed, and which of the base's warnings still apply."""

from collections.abc import Collection
from datetime import date, datetime

from engine.curves.carry import Carry
from engine.errors import Notice
from engine.market import Market

_LEAP = 1.9  # times the spot: more likely a split or a slipped decimal point than a move
_CODES_OF_CURVES = {
    "discount_curve": ("rate_uncertain",),
    "asset_yield_curve": ("forward_interpolated", "dividend_suspected"),
}
_FUTURE_EXPIRED = Notice(
    "future_expired",
    "a future of the strip has reached its date, so what expires with it settles on the spot; "
    "send the spot and the other futures as they now are",
)


def tick_warnings(base: Market, carry: Carry, has_new_quotes: bool, has_new_forwards: bool) -> list[Notice]:
    """Warn of what a tick from `base` to `carry` shows: dividends gone ex, a jump in the spot, or an expired future."""
    notices = []
    if passed := len(base.carry.dividends.schedule) - len(carry.dividends.schedule):
        detail = f"{passed} dividend(s) have gone ex since the quotes were fitted; the spot is ex dividend"
        notices.append(Notice("dividend_passed", detail))
    if not (has_new_quotes or 1 / _LEAP <= carry.spot / base.spot <= _LEAP):
        detail = f"the spot has gone from {base.spot:.6g} to {carry.spot:.6g} under the same quotes; check it"
        notices.append(Notice("spot_leapt", detail))
    if not has_new_forwards and _has_lost_a_future(base.carry, carry):
        notices.append(_FUTURE_EXPIRED)
    return notices


def still_applies(notice: Notice, as_of: date | None, new_curves: Collection[str]) -> bool:
    """Whether a warning of the base applies to a tick that gives this `as_of`, and new curves of these names."""
    if notice.code == "whole_days":
        return not isinstance(as_of, datetime)
    return not any(notice.code in _CODES_OF_CURVES[name] or notice.data.get("field") == name for name in new_curves)


def _has_lost_a_future(before: Carry, after: Carry) -> bool:
    if before.basis is None or (passed := before.timeline.time_to(after.timeline.as_of)) <= 0:
        return False
    return before.basis.times[0] - passed <= before.timeline.spot_time + 1e-9
