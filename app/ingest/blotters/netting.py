"""Nets a list of transactions to what is still open, at its average cost."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import orjson

from app.ingest.blotters.line import Line
from app.ingest.findings import Findings
from engine.dates.timeline import day_of

_ROUNDING = 1e-9  # units
_DELIVERY_LAG = timedelta(days=4)
_ORDER_IN_A_DAY = {"open": 0, None: 1, "close": 2, "deliver": 3, "expire": 3}


def netted(lines: Sequence[Line], as_of: date | None, findings: Findings) -> list[Line]:
    """One line for each contract that is open after these transactions, or on `as_of` if that is given."""
    for line in lines:
        if line.time is None:
            raise line.fault("it has no date, so it cannot be netted with the other transactions")
    ordered = sorted(lines if _day(lines[0]) <= _day(lines[-1]) else reversed(lines), key=_order)
    today = day_of(as_of) if as_of else _day(ordered[-1])
    if later := [line for line in ordered if _day(line) > today]:
        findings.leave_out("rows", len(later), "that are after as_of", _first(later))
    account = _OpenPositions(ordered, findings)
    for line in ordered[: len(ordered) - len(later)]:
        account.enter(line)
    held = list(account.open.values())
    expired = [
        line for line in held if "expiry" in line.instrument and str(line.instrument["expiry"])[:10] < str(today)
    ]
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
        self._share_days: dict[str | None, list[date]] = defaultdict(list)
        for line in (line for line in lines if line.instrument["type"] == "asset"):
            self._share_days[line.underlying].append(_day(line))

    def enter(self, line: Line) -> None:
        key = orjson.dumps([line.account, line.underlying, line.instrument], option=orjson.OPT_SORT_KEYS)
        held = self.open.get(key)
        if line.effect in ("close", "expire", "deliver"):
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
        """Book the shares of an exercise, unless the list has a deal in them at about that time."""
        option = removal.instrument
        days = self._share_days.get(removal.underlying, ())
        if option.get("settlement") != "physical" or any(abs(day - _day(removal)) <= _DELIVERY_LAG for day in days):
            return
        shares = -removal.units if option["right"] == "call" else removal.units
        terms = {"instrument": {"type": "asset"}, "quantity": shares, "multiplier": 1.0, "cost_price": option["strike"]}
        self.enter(replace(removal, effect=None, fields={}, **terms))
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


def _order(line: Line) -> tuple[date, int]:
    """Transactions go by day. Within one, what opens comes before what closes, since lists differ in their order."""
    return _day(line), _ORDER_IN_A_DAY.get(line.effect, 1)


def _first(lines: Sequence[Line]) -> str:
    return f"first {lines[0].table.where(lines[0].row)}"
