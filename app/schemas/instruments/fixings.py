"""Instruments on a schedule of fixings."""

import math
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field, Tag

from app.schemas.common import SIGNS, Amount, Right, Time, a_decimal
from app.schemas.instruments.options import InstrumentBase, StrikeIn, by_form, resolve_strike
from app.schemas.instruments.schedules import FREQUENCIES, FrequencyIn, Schedule
from engine import limits
from engine.black.rows import ODD_VOL
from engine.dates.timeline import Expiry
from engine.errors import Invalid, at
from engine.instruments import fixings as paths
from engine.instruments.base import Contract
from engine.instruments.past import Past
from engine.instruments.terminal import Vanilla
from engine.market import Market
from engine.quotes.history import Fixing
from engine.trades.price_ranges import Period, gap_warnings, ranges_over
from engine.trades.schedules import SplitSchedule, fixing_dates, listed_dates, resolve_date

_Count = Annotated[int, Field(ge=1, le=limits.OBSERVATIONS), Tag("<number>")]
_COUNT_OR_LIST = f"{FREQUENCIES}, a count of evenly spaced times with the last at expiry, or a list of times"
FixingsIn = Annotated[
    _Count | Annotated[Schedule, Tag("<list>")] | FrequencyIn, by_form(_COUNT_OR_LIST, frequencies=True)
]
ObservationsIn = Annotated[
    _Count | Annotated[Schedule, Tag("<list>")] | Annotated[Literal["continuous"], Tag("<text>")] | FrequencyIn,
    by_form(f'"continuous", {_COUNT_OR_LIST}', "continuous", frequencies=True),
]


class _OnFixingsIn(InstrumentBase):
    start: Time | None = None
    """From when a count of fixings, a continuous watch or the first period runs. Default: today."""

    def _first(self, market: Market, expiry: Expiry) -> Expiry:
        with at("start"):
            if self.start is None and expiry.time < 0:
                raise Invalid("is needed, since the contract has expired")
            first = resolve_date(0.0 if self.start is None else self.start, market)
            if first.time > expiry.time:
                raise Invalid("is after the expiry")
        return first

    def _dates(self, fixings: ObservationsIn, market: Market, expiry: Expiry, field: str = "fixings") -> SplitSchedule:
        """A continuous watch is simulated on times of its own, the first of which is its start or today."""
        if isinstance(fixings, list):
            with at(field):
                return listed_dates(fixings, market, expiry)
        first = self._first(market, expiry)
        if fixings == "continuous":
            return SplitSchedule((), paths.monitoring_times(max(first.time, 0.0), expiry.time))
        with at(field):
            return fixing_dates(fixings, self.start, expiry, market)

    def _terms(self, fixings: ObservationsIn, expiry: Expiry, dates: SplitSchedule) -> dict[str, Any]:
        is_open = fixings == "continuous" and not any(dates.to_come[:1])
        rolls = is_open or dates.rolls
        past = Past(fixed=dates.fixed, notices=dates.notices) if dates.fixed else None
        return {"expiry": expiry, "notional": self.notional, "fixings": dates.to_come, "evenly": rolls, "past": past}

    def _refuse_idle_start(self, fixings: ObservationsIn) -> None:
        if self.start is not None and isinstance(fixings, list):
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


class CliquetIn(_OnFixingsIn):
    """The sum of the periods' simple returns, each held within the local limits, and the sum within the global ones."""

    type: Literal["cliquet"]
    periods: FixingsIn
    local_floor: Amount | None = None
    local_cap: Amount | None = None
    global_floor: Amount | None = None
    global_cap: Amount | None = None

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        given = {name: value for name, value in self if name.endswith(("_floor", "_cap")) and value is not None}
        first, dates = self._first(market, expiry), self._dates(self.periods, market, expiry, "periods")
        _require_periods(first, dates, "periods")
        dates = dates._replace(fixed=self._opening(first, market) + dates.fixed)
        cliquet = paths.Cliquet(**self._terms(self.periods, expiry, dates), start=max(first.time, 0.0), **given)
        return cliquet.having_fixed([each.price for each in dates.fixed])


class AsianIn(_OnFixingsIn):
    type: Literal["asian"]
    right: Right
    strike: StrikeIn | None = None
    """With one, an option on the average. Without, the average is the strike."""
    fixings: FixingsIn
    average: Literal["arithmetic", "geometric"] = "arithmetic"

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        self._refuse_idle_start(self.fixings)
        dates = self._dates(self.fixings, market, expiry)
        asian = paths.Asian(
            **self._terms(self.fixings, expiry, dates),
            sign=SIGNS[self.right],
            strike=None if self.strike is None else resolve_strike(self.strike, market, expiry),
            geometric=self.average == "geometric",
        )
        return asian.having_fixed([each.price for each in dates.fixed])


class LookbackIn(_OnFixingsIn):
    type: Literal["lookback"]
    right: Right
    strike: StrikeIn | None = None
    """With one, an option on the highest (call) or lowest (put) fixing. Without, the strike is the best fixing."""
    fixings: ObservationsIn
    """In a count or a list, today's spot counts only if time 0 is listed."""

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        self._refuse_idle_start(self.fixings)
        dates, period = self._dates(self.fixings, market, expiry), None
        if self.fixings == "continuous" and not isinstance(self.start, float | None):
            period = Period(self._first(market, expiry), expiry)
            opens = period.years_to_opening(market.carry.timeline)
            dates = SplitSchedule((), paths.monitoring_times(opens, expiry.time))
        lookback = paths.Lookback(
            **self._terms(self.fixings, expiry, dates),
            sign=SIGNS[self.right],
            strike=None if self.strike is None else resolve_strike(self.strike, market, expiry),
            continuous=self.fixings == "continuous",
        )
        if period is None or not isinstance(self.start, date) or period.years_to_opening(market.carry.timeline):
            return lookback.having_fixed([each.price for each in dates.fixed])
        with at("start"):
            seen = ranges_over(period, market)
        extreme = seen.extreme(lookback.side)
        if not extreme and period.first.time >= 0:
            return lookback
        best = math.nextafter(extreme[0].price if extreme else market.spot, lookback.side * math.inf)
        notices = seen.warnings(*((0.0, best) if lookback.side > 0 else (best, math.inf)))
        lookback = replace(lookback, past=Past(fixed=extreme, notices=notices))
        return lookback.having_fixed([each.price for each in extreme])


class ForwardStartIn(InstrumentBase):
    type: Literal["forward_start"]
    right: Right
    start: Time
    """When it is struck."""
    moneyness: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0
    """The strike, as a share of the price at `start`."""
    pays: Literal["shares", "return"] = "shares"
    """`return` divides the payoff by the price at `start`."""

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        sign, pays_return = SIGNS[self.right], self.pays == "return"
        with at("start"):
            first = resolve_date(self.start, market)
            if first.time > expiry.time:
                raise Invalid("is after the expiry")
            fixing = market.history.fixing_at(first) if first.time < 0 else None
        if fixing is None:
            terms: dict[str, Any] = {"sign": sign, "moneyness": self.moneyness, "pays_return": pays_return}
            return paths.ForwardStart(expiry=expiry, notional=self.notional, fixings=(first.time,), **terms)
        notional, strike = self.notional / fixing.price if pays_return else self.notional, self.moneyness * fixing.price
        return Vanilla(expiry=expiry, notional=notional, sign=sign, strike=strike, past=Past(fixed=(fixing,)))


class VarianceSwapIn(_OnFixingsIn):
    """Pays the sum of the squared log returns, over the years from `start` to the last one, less `strike` squared."""

    type: Literal["variance_swap"]
    strike: Annotated[float, Field(ge=0), a_decimal(ODD_VOL)]
    """A vol."""
    fixings: ObservationsIn
    """Without a `start`, a list that opens today or earlier starts at its first date."""

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        fixings, end = self.fixings, expiry
        if isinstance(fixings, list):
            with at("fixings"):
                opens, end = resolve_date(fixings[0], market), resolve_date(fixings[-1], market)
            if len(fixings) > 1 and (opens.time <= 0 if self.start is None else self.start == fixings[0]):
                return self.model_copy(update={"start": fixings[0], "fixings": fixings[1:]}).contract(market, expiry)
        first, dates = self._first(market, expiry), self._dates(fixings, market, expiry)
        opening, is_continuous = self._opening(first, market), fixings == "continuous"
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
        swap = paths.VarianceSwap(
            **terms | {"evenly": terms["evenly"] or (is_continuous and first.time <= 0)},
            start=max(first.time, 0.0),
            strike=self.strike,
            continuous=is_continuous,
            term=None if self.start is None else end.time - first.time,
        )
        return swap.having_fixed([each.price for each in opening + dates.fixed])
