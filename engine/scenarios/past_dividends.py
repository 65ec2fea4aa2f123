"""Dividends move from a market's schedule into its history as they go ex, so that shares are paid them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from engine.curves.dividends import Dividend
from engine.dates.timeline import Timeline
from engine.market import Market
from engine.quotes.corporate_actions import PaidDividend
from engine.quotes.history import History
from engine.scenarios.ageing import later_carry


def ex_day(dividend: Dividend, timeline: Timeline) -> date:
    """The day on which a dividend of this timeline's market goes ex."""
    return timeline.day(dividend.ex_date) if dividend.ex_date else timeline.expiry(dividend.time).expiry_date


def going_ex_by(market: Market, as_of: date) -> tuple[Dividend, ...]:
    """The market's dividends that go ex between its own time and `as_of`."""
    schedule = market.carry.dividends.schedule
    if not schedule:
        return ()
    later, _ = later_carry(market.carry, as_of, on_dates=True)
    return schedule[: len(schedule) - len(later.dividends.schedule)]


def with_gone_ex(history: History, dividends: Sequence[Dividend], timeline: Timeline, spot: float) -> History:
    """The history with these dividends paid. A dividend that it already has for an ex-date stands.

    A proportional dividend is a share of the last close before its ex-date, or of `spot` if there is no such close.
    """
    if not dividends:
        return history
    cash_by_day: dict[date, float] = defaultdict(float)
    for dividend in dividends:
        day = ex_day(dividend, timeline)
        close = history.latest(day - timedelta(days=1))
        cash_by_day[day] += dividend.cash + dividend.proportion * (close.price if close else spot)
    cash_by_day |= {each.ex_date: each.cash for each in history.dividends}
    return replace(history, dividends=tuple(PaidDividend(day, cash_by_day[day]) for day in sorted(cash_by_day)))


def with_dividends_paid(history: History, market: Market, as_of: date) -> History:
    """The history, with those of the market's dividends that go ex by `as_of`."""
    return with_gone_ex(history, going_ex_by(market, as_of), market.carry.timeline, market.spot)
