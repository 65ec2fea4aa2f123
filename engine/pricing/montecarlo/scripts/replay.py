"""A script's past events, run on its assets' histories, and the contract that is left."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from engine.dates.timeline import Expiry
from engine.errors import EngineError, Invalid
from engine.instruments.base import Contract
from engine.instruments.past import Payment
from engine.instruments.scripts.contract import THE_PRICE, Flow, Occurrence, Owed, Script, ScriptPast, Slot
from engine.instruments.scripts.program import ALIVE, FIRST_VARIABLE, Program
from engine.instruments.scripts.text import ScriptText
from engine.instruments.terminal import Settled, SpotRisk
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.scripts.machine import STOPPED, Agenda, first_undefined, run_known
from engine.quotes.history import Fixing

_SPOT_STEP = 1e-4  # of the spot
_SMOOTH, _ROUNDING = 0.1, 1e-8  # the gap between the slopes on the two sides, as a share of them


def what_is_left(
    text: ScriptText,
    program: Program,
    occurrences: Sequence[Occurrence],
    markets: Mapping[str, Market],
    notional: float = 1.0,
) -> Contract:
    """Replay a script up to the end of today, and return the contract that is left.

    That is a `Script`, or `Settled` if it has stopped or run out. Today's events fix on the spots.
    """
    replay, spots = _Replay(text, program, markets), tuple(market.spot for market in markets.values())
    replay.through_history([each for each in occurrences if each.time < 0])
    variables, due = tuple(replay.variables.values()), replay.due()
    today = [] if replay.has_stopped else [each for each in occurrences if each.time == 0]
    before_today = replay.copy()
    replay.through_today(today, spots)
    if replay.has_stopped or occurrences[-1].time <= 0:
        past = replay.past(text.stopped_as if replay.has_stopped else "expired", replay.due(), None)
        risks = tuple(_spot_risk(before_today, today, spots, asset) for asset in range(len(spots)) if today)
        return replace(_settled(past, next(iter(markets.values())), notional), spot_risks=risks)
    for name, value in replay.variables.items():
        if not math.isfinite(value):
            raise Invalid("is undefined or infinite after the events up to today", "state", name)
    state = text.flag if text.flag and replay.variables[text.flag] else "alive"
    return Script(
        expiry=occurrences[-1].dates[0],
        notional=notional,
        past=replay.past(state, due, replay.variables),
        program=program,
        occurrences=tuple(each for each in occurrences if each.time >= 0),
        variables=variables,
        spots=spots,
        owed=tuple(Owed(each.slot.payment_time, each.amount) for each in due),
        evenly=text.is_counted,
    )


class _Replay:
    """A script's state and ledger as it runs on known prices."""

    def __init__(self, text: ScriptText, program: Program, markets: Mapping[str, Market]) -> None:
        self.text, self.program, self.markets, self.names = text, program, markets, list(markets)
        self.state = np.array([1.0, 0.0, *text.variables.values()])[:, None].copy()
        self.ledger: dict[Slot, Floats] = defaultdict(lambda: np.zeros(2))
        self.closes: dict[str, dict[date, float]] = {name: {} for name in markets}

    @property
    def has_stopped(self) -> bool:
        """Whether an event has stopped the trade."""
        return not self.state[ALIVE, 0]

    @property
    def variables(self) -> dict[str, float]:
        """The script's variables by name, as they stand."""
        return dict(zip(self.text.variables, self.state[FIRST_VARIABLE:, 0].tolist(), strict=True))

    def copy(self) -> "_Replay":
        """A replay that goes on from here without changing this one."""
        other = _Replay(self.text, self.program, self.markets)
        other.state = self.state.copy()
        other.ledger.update({slot: entries.copy() for slot, entries in self.ledger.items()})
        return other

    def through_today(self, occurrences: Sequence[Occurrence], spots: Sequence[float]) -> None:
        """Run today's events on the spots."""
        self.through(occurrences, np.tile([spots[asset] for asset in self.program.assets], (len(occurrences), 1)))

    def through_history(self, occurrences: Sequence[Occurrence]) -> None:
        """Run past events on their closes. A close is needed only if an event reads it before the trade has stopped."""
        rows, missing = [], None
        try:
            for occurrence in occurrences:
                rows.append(self._closes(occurrence))
        except EngineError as error:
            missing = error
        happened = self.through(occurrences[: len(rows)], np.array(rows))
        if missing and not self.has_stopped:
            raise missing
        for occurrence, closes in zip(occurrences[:happened], rows, strict=False):
            for asset, close in zip(self.program.assets, closes, strict=True):
                if asset in self.program.routines[occurrence.event].assets:
                    self.closes[self.names[asset]][occurrence.dates[0].expiry_date] = close

    def through(self, occurrences: Sequence[Occurrence], prices: Floats) -> int:
        """Run these occurrences on `prices`, and return how many happen before the trade stops."""
        if self.has_stopped or not occurrences:
            return 0
        ledger = run_known(self.program, Agenda.of(self.program, occurrences, prices), self.state)
        if (row := first_undefined(ledger)) is not None:
            detail = f"pays or stops on something undefined or infinite on {occurrences[row].slot.fixing_date}"
            raise Invalid(detail, "events", occurrences[row].event)
        happened = int(ledger[:, STOPPED].argmax()) + 1 if self.has_stopped else len(occurrences)
        for row in np.flatnonzero(ledger.any(axis=1)).tolist():
            self.ledger[occurrences[row].slot] += ledger[row]
        return happened

    def due(self) -> tuple[Flow, ...]:
        """The flows that are fixed and not yet paid."""
        return tuple(each for each in self._flows() if each.slot.payment_time >= 0)

    def past(self, state: str, due: tuple[Flow, ...], variables: Mapping[str, float] | None) -> ScriptPast:
        """The record of the closes read and the payments made so far."""
        paid: dict[date, float] = defaultdict(float)
        for slot, amount, _ in self._flows():
            if slot.payment_time < 0 and amount:
                paid[slot.payment_date] += amount
        fixed = {name: tuple(map(Fixing._make, closes.items())) for name, closes in self.closes.items()}
        is_one_snapshot = self.names == [THE_PRICE]
        return ScriptPast(
            state,
            fixed[THE_PRICE] if is_one_snapshot else (),
            tuple(map(Payment._make, sorted(paid.items()))),
            due=due,
            variables=variables,
            fixed_by_asset=None if is_one_snapshot else fixed,
        )

    def _flows(self) -> list[Flow]:
        return [Flow(slot, *entries.tolist()) for slot, entries in self.ledger.items()]

    def _closes(self, occurrence: Occurrence) -> list[float]:
        """The close of each asset of the program; 0 for one that this event does not read."""
        when, closes = occurrence.dates[0], dict.fromkeys(self.program.assets, 0.0)
        for asset in sorted(self.program.routines[occurrence.event].assets):
            name = self.names[asset]
            try:
                closes[asset] = self.markets[name].history.fixing_at(when).price
            except EngineError as error:
                detail = error.detail if self.names == [THE_PRICE] else f"for {name}, {error.detail}"
                is_listed = self.text.events[occurrence.event].dates is not None
                field = (*self.text.date_field(occurrence.event), occurrence.place) if is_listed else ("expiry",)
                raise Invalid(detail, *field) from None
        return list(closes.values())


def _spot_risk(before: _Replay, today: Sequence[Occurrence], spots: Sequence[float], asset: int) -> SpotRisk:
    """Delta and gamma, in one asset, of what a trade that ends today is owed.

    Next to a jump or a kink, delta is the slope of the flatter side.
    """
    curve, step = next(iter(before.markets.values())).carry.discount_curve, _SPOT_STEP * spots[asset]

    def value(move: float) -> float:
        replay = before.copy()
        replay.through_today(today, [spot + move * (place == asset) for place, spot in enumerate(spots)])
        return math.fsum(each.amount * curve.discount(each.slot.payment_time) for each in replay.due())

    try:
        below, above = np.diff([value(-step), value(0.0), value(step)]).tolist()
    except Invalid:  # the payoff is undefined just beside the spot
        return SpotRisk(0.0, 0.0)
    if abs(above - below) > _SMOOTH * max(abs(above), abs(below)):
        return SpotRisk(min(above, below, key=abs) / step, 0.0)
    is_straight = abs(above - below) < _ROUNDING * abs(above)
    return SpotRisk(0.5 * (above + below) / step, 0.0 if is_straight else (above - below) / step**2)


def _settled(past: ScriptPast, market: Market, notional: float) -> Settled:
    """The `Settled` contract for what an ended script is still owed.

    Payments on several days stand as one of the same present value. It falls at their duration, so it has their rho
    too, unless they so offset each other that no time up to the last of them has.
    """
    curve, today = market.carry.discount_curve, market.carry.timeline.today
    times = np.array([flow.slot.payment_time for flow in past.due])
    values = np.array([flow.amount * curve.discount(flow.slot.payment_time) for flow in past.due])
    value, last = float(values.sum()), float(times.max(initial=0.0))
    is_spread = value and times.min() < last
    delivery = min(max(float(values @ times) / value, 0.0), last) if is_spread else last
    owed = value / curve.discount(delivery) if is_spread else sum(flow.amount for flow in past.due)
    last_day = max((flow.slot.payment_date for flow in past.due), default=today)
    return Settled(expiry=Expiry(0.0, delivery, today, last_day), notional=notional, past=past, owed=float(owed))
