"""Trades with barriers: when they are monitored, and what the history has done to them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar, Literal, NamedTuple

from engine.dates.frequencies import Frequency
from engine.dates.timeline import Expiry, When
from engine.errors import Invalid, Unsupported, at
from engine.instruments.barriers import Barrier, BarrierContract, Monitoring, ReverseConvertible, Touch
from engine.instruments.base import Contract, Quanto
from engine.instruments.past import Past
from engine.instruments.terminal import Outright
from engine.market import Market
from engine.trades.options import OptionTrade
from engine.trades.price_ranges import Period, PriceRanges, history_gap, ranges_over
from engine.trades.schedules import SplitSchedule, listed_dates, monitoring_dates, resolve_date
from engine.trades.settlement import after_monitoring
from engine.trades.strikes import Strike, resolve_strike
from engine.trades.trade import ExpiringTrade, UsualMethod

BarrierKind = Literal["up_and_out", "down_and_out", "up_and_in", "down_and_in", "double_out", "double_in"]


class _Span(NamedTuple):
    """When monitoring opens and closes, and the name of the field that set the opening."""

    opens: When
    first: Expiry
    last: Expiry
    field: str


@dataclass(frozen=True, kw_only=True)
class MonitoredTrade(ExpiringTrade):
    """A trade with barriers. `monitoring` is "continuous", a frequency, observations a year, or a list of times."""

    usual_method: ClassVar[UsualMethod] = "pde"
    monitoring: Literal["continuous"] | Frequency | float | list[When] | tuple[When, ...]
    start: When | None = None
    """The start of continuous or counted monitoring. By default today."""
    window: Sequence[When] | None = None
    """The first and the last time of monitoring, in place of `start` and the expiry."""
    unseen_days: Literal["error", "no_hit"] = "error"
    """What to do if the history does not reach back over the monitoring."""

    def runs_from_today(self, market: Callable[[], Market]) -> bool:
        return not (isinstance(self.monitoring, list | tuple) or self.window)

    def _monitored(self, contract: BarrierContract, market: Market) -> BarrierContract:
        if self.start is not None and isinstance(self.monitoring, list | tuple):
            raise Invalid("has no effect on a list of times", "start")
        return self._with_monitoring(contract, market)

    def _with_monitoring(self, contract: BarrierContract, market: Market) -> BarrierContract:
        """Give a contract that is monitored at all times this trade's monitoring, and apply the history to it."""
        expiry, span = contract.expiry, self._span(market, contract.expiry)
        if self.monitoring == "continuous":
            if not span:
                return contract
            return _monitored_continuously(contract, market, span, must_reach_back=self.unseen_days == "error")
        with at("monitoring"):
            if isinstance(self.monitoring, list | tuple):
                if self.unseen_days != "error":
                    raise Invalid("a list of times needs each close; leave out unseen_days")
                dates = listed_dates(self.monitoring, market, expiry, span and (span.first, span.last))
            else:
                opens, closes = (span.opens, span.last) if span else (None, expiry)
                dates = monitoring_dates(self.monitoring, opens, closes, market)
                if self.unseen_days == "error":
                    with _or_unseen():
                        dates = dates.require_closes()
        return _monitored_on(contract, market, dates)

    def _span(self, market: Market, expiry: Expiry) -> _Span | None:
        window = self.window
        if window and self.start is not None:
            raise Invalid("a window already sets when monitoring starts; leave this out", "start")
        opens, field = (window[0], "window") if window else (self.start, "start")
        if opens is None:
            return None
        with at(field):
            first = resolve_date(opens, market)
            last = resolve_date(window[1], market) if window else expiry
            if not first.time <= last.time <= expiry.time + 1e-12:
                raise Invalid("monitoring must start before it ends, and end by expiry")
        return _Span(opens, first, last if last.time < expiry.time else expiry, field)


@contextmanager
def _or_unseen() -> Iterator[None]:
    """Extend the error for a history that lacks days with the remedy, `unseen_days`."""
    try:
        yield
    except Invalid as error:
        raise Invalid(f'{error.detail}; add it, or say "unseen_days": "no_hit"', *error.loc) from None


def _monitored_continuously(
    contract: BarrierContract, market: Market, span: _Span, must_reach_back: bool
) -> BarrierContract:
    is_dated = not isinstance(span.opens, float)
    period = Period(span.first, span.last, opens_with_its_day=is_dated and span.field == "start")
    opens, closes = period.years_to_opening(market.carry.timeline), span.last.time
    if opens == closes:
        contract = replace(contract, monitoring=Monitoring.on([closes], closes))
    elif opens or 0 < closes < contract.expiry.time:
        contract = replace(contract, monitoring=Monitoring(today=not opens, window=(opens, closes)))
    if opens or not isinstance(span.opens, date):
        return contract
    with at(span.field), _or_unseen():
        seen = ranges_over(period, market, must_reach_back)
    if span.first.time >= 0 and not (seen.days.size or seen.outside):
        return contract
    return after_monitoring(contract, seen, Past(), market.carry, is_over=closes < 0)


def _monitored_on(contract: BarrierContract, market: Market, dates: SplitSchedule) -> BarrierContract:
    if dates.rolls:
        return replace(contract, monitoring=Monitoring(dates.to_come[1:] or dates.to_come, from_today=True))
    if dates.to_come:
        contract = replace(contract, monitoring=Monitoring.on(list(dates.to_come), contract.expiry.time))
    if not (dates.fixed or dates.unseen):
        return contract
    past = Past(fixed=dates.fixed, notices=(*dates.notices, *map(history_gap, dates.unseen[:1])))
    return after_monitoring(contract, PriceRanges.of_closes(dates.fixed), past, market.carry, is_over=not dates.to_come)


def _coupon_years(start: Expiry, expiry: Expiry, market: Market) -> float:
    """The coupon's accrual period in years. It is whole days if the start has a time of day and the expiry has none."""
    if start.timestamp and not market.carry.timeline.instant(expiry.moment):
        return (expiry.expiry_date - start.expiry_date).days / 365
    return expiry.time - start.time


@dataclass(frozen=True, kw_only=True)
class BarrierTrade(OptionTrade, MonitoredTrade):
    """A knock-out or knock-in option. A double barrier has `lower` and `upper` in place of `barrier`."""

    price_terms: ClassVar[tuple[str, ...]] = ("strike", "barrier", "lower", "upper", "rebate")
    kind: BarrierKind
    barrier: float | None = None
    lower: float | None = None
    upper: float | None = None
    rebate: float = 0.0
    rebate_at: Literal["hit", "expiry"] | None = None

    def __post_init__(self) -> None:
        require_levels(self.kind, barrier=self.barrier, lower=self.lower, upper=self.upper)

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        knock_in, up = self.kind.endswith("_in"), self.kind.startswith("up")
        if knock_in and self.rebate_at == "hit":
            raise Invalid("a knock-in's rebate is paid when there was no hit, so at expiry", "rebate_at")
        lower, upper = self.lower, self.upper
        if self.barrier is not None:
            lower, upper = (None, self.barrier) if up else (self.barrier, None)
        contract = Barrier(
            **self.option_terms(market, expiry),
            monitoring=Monitoring(),
            lower=lower or 0.0,
            upper=upper or math.inf,
            knock_in=knock_in,
            rebate=self.rebate,
            rebate_at_hit=self.rebate_at != "expiry",
        )
        return self._monitored(contract, market)


def require_levels(kind: BarrierKind, **levels: float | None) -> None:
    """Check that a double barrier has `lower` and `upper`, and any other only `barrier`."""
    for name, level in levels.items():
        is_needed = (name != "barrier") == kind.startswith("double")
        if is_needed != (level is not None):
            raise Invalid(f"is {'required' if is_needed else 'not taken'} for the kind {kind}", name)


@dataclass(frozen=True, kw_only=True)
class TouchTrade(MonitoredTrade):
    """Pays 1, or the asset, if a barrier is hit (`one_touch`) or if none is (`no_touch`)."""

    price_terms: ClassVar[tuple[str, ...]] = ("lower", "upper")
    kind: Literal["one_touch", "no_touch"]
    lower: float | None = None
    upper: float | None = None
    pays: Literal["cash", "asset"] = "cash"
    pays_at: Literal["expiry", "hit"] = "expiry"
    quanto: Quanto | None = None

    @property
    def is_sized_in_shares(self) -> bool:
        return self.pays == "asset"

    def fixing_moments(self) -> Iterator[date]:
        """None under continuous monitoring, which reads each day's range instead, unless the asset is paid."""
        reads_only_ranges = self.monitoring == "continuous" and self.pays == "cash"
        return iter(()) if reads_only_ranges else self.moments()

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        if self.lower is None and self.upper is None:
            raise Invalid("a touch needs lower, upper or both", "lower")
        if (self.kind, self.pays_at) == ("no_touch", "hit"):
            raise Invalid("a no-touch pays when there was no hit, so at expiry", "pays_at")
        is_asset_at_hit = (self.pays, self.pays_at) == ("asset", "hit")
        if is_asset_at_hit and (self.monitoring != "continuous" or (self.lower and self.upper)):
            raise Unsupported(
                "the asset is paid at the hit of one continuous barrier; for others, write a script", "pays"
            )
        touch = Touch(
            expiry=expiry,
            notional=self.notional,
            quanto=self.quanto,
            monitoring=Monitoring(),
            lower=self.lower or 0.0,
            upper=self.upper or math.inf,
            one_touch=self.kind == "one_touch",
            pays_at_hit=self.pays_at == "hit",
            pays_asset=self.pays == "asset",
        )
        contract = self._monitored(touch, market)
        if is_asset_at_hit and not contract.monitoring.today:
            raise Unsupported(
                "the asset is paid at a hit only if monitoring has already started; write a script", "pays"
            )
        was_hit = contract.past is not None and contract.past.state != "alive"
        if is_asset_at_hit and contract.is_hit(market.spot) and not was_hit:
            past = replace(contract.past or Past(), state=contract.state_if_hit)
            return Outright(
                expiry=market.expiry(0.0), notional=self.notional, quanto=self.quanto, strike=0.0, past=past
            )
        return contract


@dataclass(frozen=True, kw_only=True)
class ReverseConvertibleTrade(MonitoredTrade):
    """Repays the notional and a yearly coupon, or shares if the barrier was hit and the price ends below the strike."""

    price_terms: ClassVar[tuple[str, ...]] = ("strike", "barrier")
    strike: Strike
    barrier: float
    coupon: float

    @property
    def is_sized_in_shares(self) -> bool:
        return False

    def runs_from_today(self, market: Callable[[], Market]) -> bool:
        return True

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        strike = resolve_strike(self.strike, market, expiry)
        if strike < 1e-15:
            raise Invalid("must be above zero", "strike")
        with at("start"):
            if self.start is None and expiry.time < 0:
                raise Invalid("is needed for the coupon of a note that has expired")
            years = None if self.start is None else _coupon_years(resolve_date(self.start, market), expiry, market)
        contract = ReverseConvertible(
            expiry=expiry,
            notional=self.notional,
            monitoring=Monitoring(),
            lower=self.barrier,
            strike=strike,
            coupon=self.coupon,
            coupon_years=years,
        )
        return self._with_monitoring(contract, market)
