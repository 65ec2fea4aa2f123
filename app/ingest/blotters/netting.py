"""Nets a list of transactions to what is still open, at its average cost."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby

import orjson

from app.ingest.blotters.line import Line
from app.ingest.findings import Findings
from engine.dates.timeline import day_of

_ROUNDING = 1e-9  # units
_DELIVERY_LAG = 4  # days
_CLOSING = ("close", "expire", "deliver")


def netted(lines: Sequence[Line], as_of: date | None, findings: Findings) -> list[Line]:
    """One line for each contract that is open after these transactions, or on `as_of` if that is given."""
    for line in lines:
        if line.time is None:
            raise line.fault("it has no date, so it cannot be netted with the other transactions")
    ordered = sorted(lines if _day(lines[0]) <= _day(lines[-1]) else reversed(lines), key=_day)
    today = day_of(as_of) if as_of else _day(ordered[-1])
    if later := [line for line in ordered if _day(line) > today]:
        findings.leave_out("rows", len(later), "that are after as_of", _first(later))
    account = _OpenPositions(ordered, findings)
    for _, of_one_day in groupby(ordered[: len(ordered) - len(later)], _day):
        account.enter_day(of_one_day)
    held = list(account.open.values())
    expired = [line for line in held if (line.expiry_day or today) < today]
    if any(line.instrument["type"] == "asset" and line.units < 0 and line.effect is None for line in held):
        findings.warn("assumed", "a sale of more shares than the list has bought is taken as a short sale")
    if expired:
        findings.leave_out("rows", len(expired), "of contracts that have expired since", _first(expired), warns=True)
    reason = f"{len(ordered) - len(later)} transaction(s) are netted; the P&L of what has been closed is left out"
    findings.infer("open_positions", len(held) - len(expired), reason)
    gone = set(expired)
    return [line for line in held if line not in gone]


class _OpenPositions:
    """What is open so far, by account and contract."""

    def __init__(self, lines: Sequence[Line], findings: Findings) -> None:
        self.findings = findings
        self.open: dict[bytes, Line] = {}
        shares = (line for line in lines if line.instrument["type"] == "asset")
        self._share_deals = {(_key(line), line.units > 0, line.cost_price, _day(line)) for line in shares}

    def enter_day(self, lines: Iterable[Line]) -> None:
        """Enter one day's transactions in order. One that closes more than is held waits for the others."""
        waiting = []
        for line in lines:
            held = self.open.get(_key(line))
            if line.effect in _CLOSING and abs(line.units) > abs(held.units if held else 0.0):
                waiting.append(line)
            else:
                self.enter(line)
        for line in waiting:
            self.enter(line)

    def enter(self, line: Line) -> None:
        key = _key(line)
        held = self.open.get(key)
        if line.effect in _CLOSING:
            line = self._closing(line, held)
        if not line.units:
            return
        if (after := _combined(held, line)) is None:
            del self.open[key]
        else:
            self.open[key] = after
        if line.effect == "deliver":
            self._deliver(line)

    def _closing(self, line: Line, held: Line | None) -> Line:
        """The part of a closing transaction that closes what the list has opened. It cannot open anything."""
        units = held.units if held else 0.0
        can_close = abs(units) if line.effect != "close" or units * line.units < 0 else 0.0
        if abs(line.units) > can_close + _ROUNDING:
            why = "that close what was opened before the list starts, of which more may still be open"
            self.findings.leave_out("rows", 1, why, _first([line]), warns=True)
        size = min(abs(line.units), can_close) / line.multiplier
        return replace(line, quantity=-size if units > 0 else size)

    def _deliver(self, removal: Line) -> None:
        """Book the shares of an exercise, unless the list has that deal in them at about that time."""
        option = removal.instrument
        if option.get("settlement") != "physical":
            return
        if not isinstance(strike := option.get("strike"), float):
            raise removal.fault("it is an exercise, so its strike must be a number")
        shares = -removal.units if option["right"] == "call" else removal.units
        delivery = replace(removal, instrument={"type": "asset"}, quantity=shares, multiplier=1.0, cost_price=strike)
        days = (_day(removal) + timedelta(days=lag) for lag in range(-_DELIVERY_LAG, _DELIVERY_LAG + 1))
        if any(
            (_key(delivery), shares > 0, price, day) in self._share_deals for day in days for price in (strike, None)
        ):
            return
        self.enter(replace(delivery, effect="open", fields={}))
        self.findings.warn("assumed", "an exercise that has no row for its shares has delivered them at the strike")


def _combined(held: Line | None, line: Line) -> Line | None:
    """What is open once a transaction is added to what was held. None if nothing is."""
    if held is None:
        return line
    units = held.units + line.units
    if abs(units) < _ROUNDING:
        return None
    if units * held.units < 0:
        return replace(line, quantity=units / line.multiplier, fees=line.fees * units / line.units)
    if abs(units) < abs(held.units):
        return replace(held, quantity=units / held.multiplier, fees=held.fees * units / held.units)
    cost = None
    if held.cost_price is not None and line.cost_price is not None:
        cost = (held.units * held.cost_price + line.units * line.cost_price) / units
        if line.instrument.get("inverse"):
            cost = units / (held.units / held.cost_price + line.units / line.cost_price)
    return replace(line, quantity=units / line.multiplier, cost_price=cost, fees=held.fees + line.fees)


def _day(line: Line) -> date:
    assert line.time
    return day_of(line.time)


def _key(line: Line) -> bytes:
    return orjson.dumps([line.account, line.underlying, line.instrument], option=orjson.OPT_SORT_KEYS)


def _first(lines: Sequence[Line]) -> str:
    return f"first {lines[0].table.where(lines[0].row)}"
