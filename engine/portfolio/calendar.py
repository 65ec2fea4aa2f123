"""What is coming to a portfolio: expiries, fixings, payments, ex-dates, splits and barriers within reach."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, Literal

from engine.curves.dividends import Dividend
from engine.dates.timeline import Expiry
from engine.errors import EngineError
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.instruments.delta_one import Asset
from engine.instruments.fixings import FixingContract
from engine.instruments.scripts.contract import Script, ScriptPast
from engine.instruments.terminal import Settled, Vanilla
from engine.market import Market
from engine.portfolio.attribution_path import after_time_alone
from engine.portfolio.valuation import GroupValuation
from engine.pricing import dispatch
from engine.scenarios.past_dividends import ex_day
from engine.trades.schedules import resolve_date

EventType = Literal["expiry", "fixing", "payment", "ex_date", "split", "barrier"]
_TRADING_DAY = 1 / 252  # years
_REACH = 2.0  # standard deviations


@dataclass
class CalendarEvent:
    """Something that happens to one position on one day. `facts` depend on the type."""

    date: date
    type: EventType
    row: int
    facts: dict[str, Any] = field(default_factory=dict)


class Calendar:
    """The events of one pricing group, from today up to `days` calendar days later."""

    def __init__(self, values: GroupValuation, days: int) -> None:
        self.values, self.market = values, values.market
        self.timeline = self.market.carry.timeline
        self.last_day = self.timeline.today + timedelta(days=days)
        self.years = max(days / 365, _TRADING_DAY)
        contracts = values.holdings.contracts.copy()
        for rows, strip in values.holdings.strips:
            contracts.update(zip(rows.tolist(), strip.contracts(), strict=True))
        self.contracts = {row: each for row, each in contracts.items() if row not in values.errors}

    def events(self) -> Iterator[CalendarEvent]:
        """Yield every event in the period, in no particular order."""
        for row, contract in self.contracts.items():
            yield from self._payments(row, contract)
            if row not in self.values.ended:
                yield from self._expiry(row, contract)
                yield from self._fixings(row, contract)
                yield from self._barriers(row, contract)
        for dividend in self.market.carry.dividends.schedule:
            if (day := ex_day(dividend, self.timeline)) <= self.last_day:
                yield from self._ex_date(dividend, day)
        for split in self.market.coming_splits:
            if split.ex_date <= self.last_day:
                rows = (row for row in self.values.rows.tolist() if self._feels_a_split(row, split.ex_date))
                yield from (CalendarEvent(split.ex_date, "split", row, {"ratio": split.ratio}) for row in rows)

    def _feels_a_split(self, row: int, day: date) -> bool:
        """Whether a position has shares on `day`, or a contract whose terms the split changes."""
        trade, contract = self.values.group.trade(row), self.contracts.get(row)
        if contract is None or row in self.values.ended:
            return bool(self._shares(row))
        is_over = self._has_expiry(row, contract) and contract.horizon.expiry_date < day
        return not is_over and trade.after_split(2.0) != trade

    def _shares(self, row: int) -> float:
        held = [*self.values.proceeds.get(row, ()), self.contracts.get(row)]
        return sum(each.notional for each in held if isinstance(each, Asset))

    def _has_expiry(self, row: int, contract: Contract) -> bool:
        return isinstance(contract, Script) or getattr(self.values.group.trade(row), "expiry", None) is not None

    def _expiry(self, row: int, contract: Contract) -> Iterator[CalendarEvent]:
        """An expiry. There is pin risk if the strike is within one trading day's standard deviation of the spot."""
        expiry = contract.horizon
        if not self._has_expiry(row, contract) or expiry.expiry_date > self.last_day:
            return
        facts: dict[str, Any] = {"notional": contract.notional, "delivery_date": expiry.delivery_date}
        strike = getattr(contract, "strike", None) if hasattr(contract, "sign") else None
        if strike:
            moneyness = math.log(self.market.spot / strike)
            is_pinned = abs(moneyness) <= self._vol(strike, expiry) * math.sqrt(_TRADING_DAY)
            facts |= {"strike": strike, "distance": self.market.spot / strike - 1, "pin_risk": is_pinned}
        yield CalendarEvent(expiry.expiry_date, "expiry", row, facts)

    def _fixings(self, row: int, contract: Contract) -> Iterator[CalendarEvent]:
        """The days on which a contract reads the price, apart from a continuous observation."""
        days: set[date] = set()
        if isinstance(contract, Script):
            days = {occurrence.dates[0].expiry_date for occurrence in contract.occurrences}
        elif isinstance(contract, FixingContract) and not getattr(contract, "continuous", False):
            days = self._days_of(contract.fixings)
        elif isinstance(contract, BarrierContract) and self._is_monitored(contract):
            days = self._days_of(contract.monitoring.times or ())
        yield from (CalendarEvent(day, "fixing", row) for day in days if day <= self.last_day)

    def _days_of(self, times: tuple[float, ...]) -> set[date]:
        return {self.market.expiry(time).expiry_date for time in times if time <= self.years + 2 / 365}

    def _payments(self, row: int, contract: Contract) -> Iterator[CalendarEvent]:
        """The amounts that have been fixed, and are still to be paid."""
        due: list[tuple[date, float]] = []
        if isinstance(contract.past, ScriptPast):
            due = [(flow.slot.payment_date, flow.amount) for flow in contract.past.due]
        elif isinstance(contract, Settled):
            due = [(contract.expiry.delivery_date, contract.owed)]
        for day, amount in due:
            if amount and day <= self.last_day:
                yield CalendarEvent(day, "payment", row, {"amount": contract.notional * amount})

    def _is_monitored(self, contract: BarrierContract) -> bool:
        return not (contract.is_missed or contract.is_hit(self.market.spot))

    def _barriers(self, row: int, contract: Contract) -> Iterator[CalendarEvent]:
        """Each level within two standard deviations of the spot, over the part of the period that is monitored."""
        if not (isinstance(contract, BarrierContract) and self._is_monitored(contract)):
            return
        monitoring = contract.monitoring
        opens, closes = monitoring.window or (0.0, contract.expiry.time)
        if monitoring.times:
            opens, closes = monitoring.times[0], monitoring.times[-1]
        if opens > self.years:
            return
        root_time = math.sqrt(max(min(closes, self.years), _TRADING_DAY))
        for level in (contract.lower, contract.upper):
            if 0 < level < math.inf and (vol := self._vol(level, contract.expiry)):
                standard_deviations = abs(math.log(level / self.market.spot)) / (vol * root_time)
                if standard_deviations <= _REACH:
                    facts = {"level": level, "distance": self.market.spot / level - 1}
                    facts["standard_deviations"] = standard_deviations
                    yield CalendarEvent(self.market.expiry(opens).expiry_date, "barrier", row, facts)

    def _vol(self, strike: float, expiry: Expiry) -> float:
        """The implied vol of a strike, or 0 on a market that has no surface."""
        time = max(expiry.time, 1 / 365)
        try:
            return self.market.black_vols_to(expiry.time).vol(
                math.log(strike / self.market.forward(expiry).price), time
            )
        except EngineError:
            return 0.0

    def _ex_date(self, dividend: Dividend, day: date) -> Iterator[CalendarEvent]:
        """The dividend of each holding of shares, and each American call that is better exercised the day before."""
        cash = dividend.cash + dividend.proportion * self.market.spot
        for row in self.values.rows.tolist():
            if shares := self._shares(row):
                yield CalendarEvent(day, "ex_date", row, {"cash": cash, "amount": shares * cash})
        calls = {row: each for row, each in self.contracts.items() if _is_american_call(each, dividend)}
        if not calls:
            return
        ex_dividend = after_time_alone(self.market, self._start_of(day)).without_quotes()
        for row, call in calls.items():
            assert isinstance(call, Vanilla)
            gain = self._gain_from_exercise(call, ex_dividend, cash)
            facts = {"cash": cash, "strike": call.strike, "notional": call.notional, "exercise": gain > 0}
            yield CalendarEvent(day, "ex_date", row, facts | {"exercise_gain": abs(call.notional) * max(gain, 0.0)})

    def _start_of(self, day: date) -> date:
        """The time on an ex-date, in the form of `as_of`, at which the dividend has just gone."""
        as_of = self.timeline.as_of
        if type(as_of) is date:
            return day
        return as_of + timedelta(days=365 * self.timeline.ex_date(day).time, seconds=1)

    def _gain_from_exercise(self, call: Vanilla, ex_dividend: Market, cash: float) -> float:
        """The intrinsic value with the dividend, less the value of the call without it, if the price stays put."""
        intrinsic = ex_dividend.spot + cash - call.strike
        if intrinsic <= 0:
            return 0.0
        kept = Vanilla(
            expiry=resolve_date(call.expiry.moment, ex_dividend), sign=1.0, strike=call.strike, american=True
        )
        (valuation,) = dispatch.price_all(ex_dividend, [kept], self.values.group.model, self.values.group.method)
        return intrinsic - valuation.price


def _is_american_call(contract: Contract, dividend: Dividend) -> bool:
    """Whether a contract is an American call that is still alive when the dividend goes ex."""
    if not (isinstance(contract, Vanilla) and contract.american and contract.exercise_dates is None):
        return False
    return contract.sign > 0 and not contract.quanto and contract.expiry.time >= dividend.time
