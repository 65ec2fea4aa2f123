"""The prices that a scenario assumes for the days that it skips."""

import math
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from engine.curves.curve import Curve
from engine.dates.timeline import Timeline
from engine.market import Market
from engine.numerics.arrays import Floats, Ints
from engine.quotes.history import BeforeScenario, History
from engine.quotes.prints import Print
from engine.scenarios.ageing import Elapsed, later_carry
from engine.scenarios.past_dividends import with_dividends_paid
from engine.scenarios.shifted_market import expires_on_dates, next_strike_spot


class FuturesRoll(NamedTuple):
    """A strip of futures on a later day, if no future has moved: that day's future is the spot."""

    spot: float
    basis: Curve


def futures_roll(market: Market, as_of: date) -> FuturesRoll | None:
    """Roll a strip of futures to `as_of`. None if the market is not a strip of futures, or no time passes."""
    basis, timeline = market.carry.basis, market.carry.timeline
    if basis is None or as_of == timeline.as_of:
        return None
    later = replace(timeline, as_of=as_of)
    roll = _rolls(market, np.array([later.today.toordinal()])).item()
    years = Elapsed.between(timeline, later, expires_on_dates(market)).rate_time
    return FuturesRoll(market.spot * roll, basis.held(years, timeline.spot_time, spent=-math.log(roll)))


def _rolls(market: Market, days: Ints) -> Floats:
    """The ratio of each day's future to the spot. It is 1 unless the market is a strip of futures."""
    if market.carry.basis is None:
        return np.ones(days.size)
    carry = replace(market.carry, extrapolate=True)
    today = carry.timeline.today.toordinal()
    expiries = (market.expiry(date.fromordinal(day) if day > today else 0.0) for day in days.tolist())
    return np.array([carry.forward(expiry).price for expiry in expiries]) / market.spot


def history_if_nothing_moves(market: Market, as_of: date) -> History:
    """The history up to `as_of` if the price only drops on each ex-date, or rolls along its strip of futures."""
    timeline = market.carry.timeline
    days = _days_up_to(timeline, as_of)
    closes = market.spot * _rolls(market, days)
    if market.carry.dividends:
        closes = np.array([ex_dividend_spot(market, _during(timeline, day, as_of)) for day in days.tolist()])
    return with_dividends_paid(_with_closes(market, days, closes), market, as_of)


def _during(timeline: Timeline, day: int, latest: date) -> date:
    """A time on a day from today on, in the form of `as_of`, by which that day's dividend has gone ex."""
    return min(timeline.as_of + timedelta(days=day - timeline.today.toordinal()), latest, key=timeline.time_to)


def ex_dividend_spot(market: Market, as_of: date) -> float:
    """The spot, less the dividends that go ex by `as_of`."""
    later, _ = later_carry(market.carry, as_of, expires_on_dates(market))
    return next_strike_spot(market.spot, market.carry, later, "sticky_moneyness")


def history_if_spot_stays(market: Market, spot: float, as_of: date) -> History:
    """The history if the price goes to `spot` now, and every day up to `as_of` closes there."""
    timeline = market.carry.timeline
    if as_of == timeline.as_of and spot == market.spot:
        return market.history
    days = _days_up_to(timeline, as_of)
    return with_dividends_paid(_with_closes(market, days, spot * _rolls(market, days)), market, as_of)


def _days_up_to(timeline: Timeline, as_of: date) -> Ints:
    first, last = timeline.today.toordinal(), replace(timeline, as_of=as_of).today.toordinal()
    return np.arange(first, max(first, last) + 1)


def _with_closes(market: Market, days: Ints, closes: Floats) -> History:
    """The history with these days assumed, from today on. Today has seen both the real spot and the assumed one."""
    timeline, history = market.carry.timeline, market.history
    now = (Print(timeline.as_of, price, timeline.day(timeline.as_of)) for price in (market.spot, closes.item(0)))
    prints = (*history.prints, *now)
    closes, lows, highs = np.tile(closes, (3, 1))
    today = history.between(timeline.today, timeline.today)
    lows[0], highs[0] = min([lows[0], *today.lows]), max([highs[0], *today.highs])
    if today.days.size and timeline.time_to(timeline.today) < 0:
        closes[0] = today.closes[0]
    kept = slice(history.days.size - today.days.size)
    pairs = (history.days, days), (history.closes, closes), (history.lows, lows), (history.highs, highs)
    all_days, all_closes, all_lows, all_highs = (np.concatenate([old[kept], new]) for old, new in pairs)
    real = BeforeScenario(timeline, history)
    return replace(
        history, days=all_days, closes=all_closes, lows=all_lows, highs=all_highs, prints=prints, before_scenario=real
    )
