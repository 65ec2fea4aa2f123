"""What a market hands on to the next one of the same underlying: its history with its own day, and its dividends."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from engine.curves.dividends import Dividend
from engine.dates.timeline import Timeline
from engine.errors import Invalid, Notice
from engine.market import Market
from engine.quotes.corporate_actions import Split, shares_since
from engine.quotes.history import History
from engine.quotes.prints import Print
from engine.scenarios.ageing import joined
from engine.scenarios.past_dividends import ex_day
from engine.scenarios.real_prints import prints_of


class HandedOn(NamedTuple):
    """A later market's history, as it printed, and the warnings about what was assumed for it."""

    history: History
    notices: list[Notice]


def require_later(earlier: Market, later: Timeline) -> None:
    """Refuse a timeline whose `as_of` is before the market's."""
    as_of = earlier.carry.timeline.as_of
    by_the_clock = isinstance(as_of, datetime) and isinstance(later.as_of, datetime)
    if later.time_to(as_of) > 0 if by_the_clock else later.day(as_of) > later.day(later.as_of):
        raise Invalid(f"is before that of the snapshot that it follows, {as_of.isoformat()}", "as_of")


def history_handed_on(earlier: Market, given: History, later: Timeline) -> HandedOn:
    """The earlier market's history and prices, with whatever is `given` in place of its own.

    Once the earlier day is over, its last spot is taken as its close, unless there is a row for that day.
    """
    timeline = earlier.carry.timeline
    day = timeline.day(timeline.as_of)
    history = joined(_as_printed(earlier.history), given)
    todays = [each.price for each in prints_of(earlier) if each.day == day]
    notices = []
    if later.day(later.as_of) == day:
        if later.as_of != timeline.as_of and not history.prints:
            history = replace(history, prints=prints_of(earlier))
    elif day.toordinal() not in history.days:
        low, high = min(earlier.spot, *todays), max(earlier.spot, *todays)
        ranges = ([high], [low]) if low < high else ()
        history = joined(history, History.of([day], [earlier.spot], *ranges))
        history = replace(history, prints=tuple(each for each in history.prints if each.day != day))
        detail = f"the last spot of {day}, {earlier.spot:g}, was taken as its close; give the close in history"
        if timeline.time_to(day) < 0:
            detail += ". That spot came after the day's cut, and yet what expired then is settled on it"
        notices.append(Notice("close_assumed", detail, {"date": day.isoformat(), "close": earlier.spot}))
    return HandedOn(replace(history, prints=given.prints or _not_covered(history.prints, given)), notices)


def _not_covered(prints: Sequence[Print], given: History) -> tuple[Print, ...]:
    """The prints of the days for which no high and low are given."""
    covered = set(given.days.tolist()) if given.has_ranges else set()
    return tuple(each for each in prints if each.day.toordinal() not in covered)


def _as_printed(history: History) -> History:
    """The history with its adjustment for splits undone, and rounded so that a decimal price comes back exactly."""
    if not history.splits:
        return history
    raw = replace(history, splits=()).after_splits([Split(each.ex_date, 1 / each.ratio) for each in history.splits])
    closes, lows, highs = (np.array(list(map(_rounded, each.tolist()))) for each in (raw.closes, raw.lows, raw.highs))
    return replace(
        raw,
        closes=closes,
        lows=lows,
        highs=highs,
        prints=tuple(replace(each, price=_rounded(each.price)) for each in raw.prints),
        official_prices=tuple(replace(each, price=_rounded(each.price)) for each in raw.official_prices),
        dividends=tuple(replace(each, cash=_rounded(each.cash)) for each in raw.dividends),
        splits=(),
    )


def _rounded(price: float) -> float:
    return float(f"{price:.15g}")


def dividends_handed_on(earlier: Market, splits: Sequence[Split]) -> list[Dividend]:
    """The earlier market's dividends to come, each for one share of its own ex-date.

    `splits` are those that the later market has been through.
    """
    timeline = earlier.carry.timeline
    new_splits = [split for split in splits if not timeline.has_reached(split.ex_date)]
    dividends = []
    for dividend in earlier.carry.dividends.schedule:
        day = ex_day(dividend, timeline)
        ratio = shares_since(timeline.today, [split for split in new_splits if split.ex_date <= day])
        dividends.append(replace(dividend, cash=dividend.cash / ratio, ex_date=dividend.ex_date or day))
    return dividends
