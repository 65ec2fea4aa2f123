"""What the history has done to a contract, and what that leaves of it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from engine.curves.carry import Carry
from engine.dates.timeline import Expiry
from engine.errors import Invalid, Notice
from engine.instruments.base import Contract
from engine.instruments.past import Past, Payment
from engine.instruments.terminal import Settled
from engine.instruments.watched import Watched
from engine.quotes.history import LONGEST_CLOSURE, Fixing, History

_CLOSES_ONLY = Notice(
    "closes_only", "a continuous watch was read from closes alone, and may have missed a hit; give highs and lows"
)


def seen_throughout(
    history: History, first: date, last: date, today: date, must_reach_back: bool = True
) -> tuple[History, tuple[Notice, ...]]:
    """The days of a continuous watch so far."""
    seen, end = history.between(first, last), min(last.toordinal() + 1, today.toordinal())
    edges = np.r_[first.toordinal() - 1, seen.days, end]
    is_gap = np.diff(edges) > LONGEST_CLOSURE
    is_gap[0] |= not seen.days.size and np.busday_count(first, date.fromordinal(end)) > 0
    if is_gap[0] and must_reach_back:
        raise Invalid(f"{first} has passed, and the snapshot's history has no close for it")
    notices: tuple[Notice, ...] = (_CLOSES_ONLY,) if seen.days.size and not seen.has_ranges else ()
    for row in np.flatnonzero(is_gap)[:1].tolist():
        notices += (unseen(date.fromordinal(edges.item(row) + 1)),)
    return seen, notices


def unseen(day: date) -> Notice:
    return Notice(
        "history_gap", f"the history lacks days of a watch, from {day}; they are taken to have changed nothing"
    )


def seen_at_closes(fixed: Sequence[Fixing]) -> History:
    closes = np.array([each.price for each in fixed], float)
    return History(np.array([each.date.toordinal() for each in fixed], np.int64), closes, closes, closes)


def after_watching(contract: Watched, seen: History, past: Past, carry: Carry, is_over: bool) -> Watched:
    """`is_over` if nothing is left to watch. What a hit pays at once is due on that day's spot date."""
    hits = np.flatnonzero((seen.lows <= contract.lower) | (seen.highs >= contract.upper))
    if not hits.size:
        return (
            replace(contract.missed(), past=replace(past, state="untouched"))
            if is_over
            else replace(contract, past=past)
        )
    row, timeline = hits.item(0), carry.timeline
    day = date.fromordinal(seen.days.item(row))
    hit = Fixing(day, (seen.lows if seen.lows[row] <= contract.lower else seen.highs).item(row))
    fixed = (*(each for each in past.fixed if each.date < day), hit)
    due, rebate = timeline.settlement.spot_date(day), contract.outcomes.at_hit
    paid, share = (Payment(due, rebate),) if rebate else (), 0.0
    if due >= timeline.today:
        paid, share = (
            (),
            carry.discount_curve.discount(timeline.years(due)) / carry.discount_curve.discount(timeline.spot_time),
        )
    return replace(contract.hit(), rebate_share=share, past=Past(contract.state_if_hit, fixed, paid))


def after_expiry(contract: Contract, history: History) -> Settled:
    """For a contract whose time is negative. One that could be exercised early is taken as held to the end."""
    expiry, past = contract.expiry, contract.past or Past()
    fixed, owed_at_hit = past.fixed, contract.outcomes.at_hit if isinstance(contract, Watched) else 0.0
    final = history.fixing(expiry.expiry_date) if contract.needs_final_price else None
    fixed += (final,) if final and final not in fixed[-1:] else ()
    amount, is_paid = contract.final_payoff(final.price if final else 1.0) + owed_at_hit, expiry.delivery < 0
    paid = past.paid + ((Payment(expiry.delivery_date, amount),) if is_paid and amount else ())
    state = "knocked_out" if past.state == "knocked_out" else "expired"
    now = Expiry(0.0, max(expiry.delivery, 0.0), expiry.expiry_date, expiry.delivery_date)
    return Settled(
        expiry=now, notional=contract.notional, past=Past(state, fixed, paid, past.notices), owed=amount * (not is_paid)
    )
