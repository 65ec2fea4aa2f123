"""Trades on a schedule of fixings: which of those have passed, and what they have read from the history."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Any, ClassVar, Literal

from engine.dates.frequencies import Frequency
from engine.dates.timeline import Expiry, When
from engine.errors import Invalid, at
from engine.instruments.base import Contract
from engine.instruments.fixings import Asian, Cliquet, ForwardStart, Lookback, VarianceSwap, monitoring_times
from engine.instruments.past import Past
from engine.instruments.terminal import Vanilla
from engine.market import Market
from engine.quotes.history import Fixing
from engine.trades.price_ranges import Period, gap_warnings, ranges_over
from engine.trades.schedules import SplitSchedule, fixing_dates, listed_dates, resolve_date
from engine.trades.strikes import Strike, resolve_strike
from engine.trades.trade import SIGNS, ExpiringTrade, Right

Fixings = int | Frequency | list[When] | tuple[When, ...]
"""A count of evenly spaced times with the last at expiry, a frequency, or a list of times."""
Observations = Fixings | Literal["continuous"]


@dataclass(frozen=True, kw_only=True)
class FixingTrade(ExpiringTrade):
    """A trade that reads the price on several dates."""

    start: When | None = None
    """The start of a count of fixings, of continuous monitoring or of the first period. By default today."""

    def _first(self, market: Market, expiry: Expiry) -> Expiry:
        with at("start"):
            if self.start is None and expiry.time < 0:
                raise Invalid("is needed, since the contract has expired")
            first = resolve_date(0.0 if self.start is None else self.start, market)
            if first.time > expiry.time:
                raise Invalid("is after the expiry")
        return first

    def _dates(self, fixings: Observations, market: Market, expiry: Expiry, field: str = "fixings") -> SplitSchedule:
        """The fixing schedule. Continuous monitoring is simulated on its own times, from its start or from today."""
        if isinstance(fixings, list | tuple):
            with at(field):
                return listed_dates(fixings, market, expiry)
        first = self._first(market, expiry)
        if fixings == "continuous":
            return SplitSchedule((), monitoring_times(max(first.time, 0.0), expiry.time))
        with at(field):
            return fixing_dates(fixings, self.start, expiry, market)

    def _terms(self, fixings: Observations, expiry: Expiry, dates: SplitSchedule) -> dict[str, Any]:
        is_open = fixings == "continuous" and not any(dates.to_come[:1])
        rolls = is_open or dates.rolls
        past = Past(fixed=dates.fixed, notices=dates.notices) if dates.fixed else None
        return {"expiry": expiry, "notional": self.notional, "fixings": dates.to_come, "evenly": rolls, "past": past}

    def _refuse_idle_start(self, fixings: Observations) -> None:
        if self.start is not None and isinstance(fixings, list | tuple):
            raise Invalid("has no effect on a list of times", "start")

    def _opening(self, first: Expiry, market: Market) -> tuple[Fixing, ...]:
        """The fixing that starts the first period, if that has passed."""
        with at("start"):
            return (market.history.fixing_at(first),) if first.time < 0 else ()


def _require_periods(first: Expiry, dates: SplitSchedule, field: str) -> None:
    starts_too_late = dates.fixed and (first.time >= 0 or dates.fixed[0].date <= first.expiry_date)
    times = dates.to_come if first.time < 0 else (first.time, *dates.to_come)
    if starts_too_late or min((later - earlier for earlier, later in pairwise(times)), default=1.0) < 1e-9:
        raise Invalid("the first period starts today, unless start is given, and each must end after it starts", field)


@dataclass(frozen=True, kw_only=True)
class CliquetTrade(FixingTrade):
    """Pays the sum of the periods' simple returns, each clipped to the local limits, and the sum to the global ones."""

    periods: Fixings
    local_floor: float | None = None
    local_cap: float | None = None
    global_floor: float | None = None
    global_cap: float | None = None

    @property
    def is_sized_in_shares(self) -> bool:
        return False

    def runs_from_today(self, market: Callable[[], Market]) -> bool:
        return True

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        limits = ("local_floor", "local_cap", "global_floor", "global_cap")
        given = {name: getattr(self, name) for name in limits if getattr(self, name) is not None}
        first = self._first(market, expiry)
        dates = self._dates(self.periods, market, expiry, "periods")
        _require_periods(first, dates, "periods")
        dates = dates._replace(fixed=self._opening(first, market) + dates.fixed)
        cliquet = Cliquet(**self._terms(self.periods, expiry, dates), start=max(first.time, 0.0), **given)
        return cliquet.having_fixed([fixing.price for fixing in dates.fixed])


@dataclass(frozen=True, kw_only=True)
class AsianTrade(FixingTrade):
    """An Asian option on the average of the fixings. If there is no `strike`, that average is the strike."""

    price_terms: ClassVar[tuple[str, ...]] = ("strike",)
    right: Right
    fixings: Fixings
    strike: Strike | None = None
    average: Literal["arithmetic", "geometric"] = "arithmetic"

    def runs_from_today(self, market: Callable[[], Market]) -> bool:
        return not isinstance(self.fixings, list | tuple)

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        self._refuse_idle_start(self.fixings)
        dates = self._dates(self.fixings, market, expiry)
        asian = Asian(
            **self._terms(self.fixings, expiry, dates),
            sign=SIGNS[self.right],
            strike=None if self.strike is None else resolve_strike(self.strike, market, expiry),
            geometric=self.average == "geometric",
        )
        return asian.having_fixed([fixing.price for fixing in dates.fixed])


@dataclass(frozen=True, kw_only=True)
class LookbackTrade(FixingTrade):
    """An option on the highest (call) or lowest (put) fixing. With no `strike`, the best fixing is the strike."""

    price_terms: ClassVar[tuple[str, ...]] = ("strike",)
    right: Right
    fixings: Observations
    strike: Strike | None = None

    def runs_from_today(self, market: Callable[[], Market]) -> bool:
        return not isinstance(self.fixings, list | tuple)

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        self._refuse_idle_start(self.fixings)
        dates = self._dates(self.fixings, market, expiry)
        period = None
        if self.fixings == "continuous" and not isinstance(self.start, float | None):
            period = Period(self._first(market, expiry), expiry)
            opens = period.years_to_opening(market.carry.timeline)
            dates = SplitSchedule((), monitoring_times(opens, expiry.time))
        lookback = Lookback(
            **self._terms(self.fixings, expiry, dates),
            sign=SIGNS[self.right],
            strike=None if self.strike is None else resolve_strike(self.strike, market, expiry),
            continuous=self.fixings == "continuous",
        )
        if period is None or not isinstance(self.start, date) or period.years_to_opening(market.carry.timeline):
            return lookback.having_fixed([fixing.price for fixing in dates.fixed])
        with at("start"):
            seen = ranges_over(period, market)
        extreme = seen.extreme(lookback.side)
        if not extreme and period.first.time >= 0:
            return lookback
        best = math.nextafter(extreme[0].price if extreme else market.spot, lookback.side * math.inf)
        notices = seen.warnings(*((0.0, best) if lookback.side > 0 else (best, math.inf)))
        lookback = replace(lookback, past=Past(fixed=extreme, notices=notices))
        return lookback.having_fixed([fixing.price for fixing in extreme])


@dataclass(frozen=True, kw_only=True)
class ForwardStartTrade(ExpiringTrade):
    """An option that is struck at `start`, at `moneyness` times the price then. A `return` is divided by that price."""

    right: Right
    start: When
    moneyness: float = 1.0
    pays: Literal["shares", "return"] = "shares"

    @property
    def is_sized_in_shares(self) -> bool:
        return self.pays == "shares"

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        sign, pays_return = SIGNS[self.right], self.pays == "return"
        with at("start"):
            first = resolve_date(self.start, market)
            if first.time > expiry.time:
                raise Invalid("is after the expiry")
            fixing = market.history.fixing_at(first) if first.time < 0 else None
        if fixing is None:
            terms: dict[str, Any] = {"sign": sign, "moneyness": self.moneyness, "pays_return": pays_return}
            return ForwardStart(expiry=expiry, notional=self.notional, fixings=(first.time,), **terms)
        notional = self.notional / fixing.price if pays_return else self.notional
        strike = self.moneyness * fixing.price
        return Vanilla(expiry=expiry, notional=notional, sign=sign, strike=strike, past=Past(fixed=(fixing,)))


@dataclass(frozen=True, kw_only=True)
class VarianceSwapTrade(FixingTrade):
    """Pays realised variance less `strike` squared.

    Realised variance is the sum of the squared log returns, divided by the years from `start` to the last fixing.
    """

    strike: float
    """The strike as a decimal vol, not a variance."""
    fixings: Observations

    @property
    def is_sized_in_shares(self) -> bool:
        return False

    def runs_from_today(self, market: Callable[[], Market]) -> bool:
        if not isinstance(self.fixings, list | tuple):
            return True
        with at("fixings"):
            return len(self.fixings) == 1 or resolve_date(self.fixings[0], market()).time > 0

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        fixings, end = self.fixings, expiry
        if isinstance(fixings, list | tuple):
            with at("fixings"):
                opens, end = resolve_date(fixings[0], market), resolve_date(fixings[-1], market)
            if len(fixings) > 1 and (opens.time <= 0 if self.start is None else self.start == fixings[0]):
                return replace(self, start=fixings[0], fixings=fixings[1:]).contract(market, expiry)
        first = self._first(market, expiry)
        dates = self._dates(fixings, market, expiry)
        opening = self._opening(first, market)
        is_continuous = fixings == "continuous"
        if is_continuous:
            if opening:
                rows = market.history.known_at(expiry).between(first.expiry_date, expiry.expiry_date)
                notices = gap_warnings(Period(first, expiry), rows, [], market.carry.timeline, must_reach_back=True)
                opening, dates = rows.fixings(), dates._replace(notices=notices)
            dates = dates._replace(to_come=dates.to_come[1:] or dates.to_come)
        else:
            _require_periods(first, dates, "fixings")
        if end.time - first.time < 1e-9:
            raise Invalid("a variance swap must run for some time after its start", "expiry")
        terms = self._terms(fixings, expiry, dates._replace(fixed=opening + dates.fixed))
        swap = VarianceSwap(
            **terms | {"evenly": terms["evenly"] or (is_continuous and first.time <= 0)},
            start=max(first.time, 0.0),
            strike=self.strike,
            continuous=is_continuous,
            term=None if self.start is None else end.time - first.time,
        )
        return swap.having_fixed([fixing.price for fixing in opening + dates.fixed])
