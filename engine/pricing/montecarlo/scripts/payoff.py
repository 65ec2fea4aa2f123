"""Runs a script on blocks of simulated paths."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.errors import Invalid
from engine.instruments.scripts.contract import Occurrence, Script
from engine.instruments.scripts.program import VALUE
from engine.numerics.arrays import Floats, Ints
from engine.pricing.montecarlo.grid import positions
from engine.pricing.montecarlo.path_generator import PathGenerator
from engine.pricing.montecarlo.payoffs import Payoff
from engine.pricing.montecarlo.scripts import machine
from engine.pricing.montecarlo.scripts.machine import AS_THE_FIRST_LANE, Agenda

_STEPS_AN_INSTRUCTION = 0.05
_ONLY_TRACK = np.zeros(1, np.int64)


def script_cost(script: Script) -> float:
    """The work of running the script on one path, in steps of one asset."""
    return _STEPS_AN_INSTRUCTION * script.work + 0.25 * len(script.times) * len(script.program.assets)


class _Opening(NamedTuple):
    """Where every path stands after today's events."""

    carried: Floats
    ledger: Floats


class ScriptRun:
    """One script with a path generator for each asset. The first generator's market discounts.

    A block's state is one array: its ledger, and then the registers that its paths carry.
    """

    def __init__(self, script: Script, generators: Sequence[PathGenerator]) -> None:
        self.script, self.program, self.generators = script, script.program, generators
        self._today = [each for each in script.occurrences if not each.time]
        self._later = script.occurrences[len(self._today) :]
        self._curve = generators[0].market.carry.discount_curve
        self.last = int(positions(generators[0].grid, [script.expiry.time])[0])

    def start(self, lanes: int) -> Floats:
        """The state of a block of `lanes` paths after today's events."""
        carried, today = self._opening
        return np.concatenate([lanes * today.ravel(), np.zeros(2 * len(self._later)), np.repeat(carried, lanes)])

    def observe(self, state: Floats, first: int, steps: int, x: Floats, tracks: Ints) -> None:
        """See x[track, 1 : steps + 1], whose row 0 is grid point `first`. `tracks` has one for each asset read."""
        first_unseen = first + 1 if first > 0 else first
        start, end = self._points.searchsorted([first_unseen, first + steps + 1]).tolist()
        if start < end:
            ledger = self._ledger(state)[len(self._today) :][start:end]
            machine.run(self.program, self._agenda.rows(start, end), x, tracks, first, self._carried(state), ledger)

    def values(self, state: Floats) -> Floats:
        """The present value on each path. An undefined or infinite payment or stop is refused."""
        if (row := machine.first_undefined(self._ledger(state))) is not None:
            event, day = self.script.occurrences[row].event, self.script.occurrences[row].slot.fixing_date
            raise Invalid(f"on some path, pays or stops on something undefined or infinite on {day}", "events", event)
        return self._carried(state)[VALUE]

    def flows(self, state: Floats) -> list[float]:
        """The block's mean payment, and the share of its paths that stopped, for each of the script's slots in turn."""
        sums = np.zeros((len(self.script.slots) + 1, 2))
        np.add.at(sums, self._slots, self._ledger(state))
        return (sums[:-1].ravel() / self._carried(state).shape[1]).tolist()

    def _ledger(self, state: Floats) -> Floats:
        return state[: 2 * len(self.script.occurrences)].reshape(-1, 2)

    def _carried(self, state: Floats) -> Floats:
        return state[2 * len(self.script.occurrences) :].reshape(self._opening.carried.size, -1)

    @cached_property
    def _slots(self) -> Ints:
        """The index of each occurrence's slot, or -1 if it has none."""
        places = {slot: place for place, slot in enumerate(self.script.slots)}
        return np.array([places.get(each.slot, -1) for each in self.script.occurrences])

    @cached_property
    def _points(self) -> Ints:
        return positions(self.generators[0].grid, [each.time for each in self._later])

    @cached_property
    def _opening(self) -> _Opening:
        """The state after today's events.

        Amounts follow the generators' spots, in a second lane, while comparisons follow the script's own spots.
        """
        script, assets = self.script, self.program.assets
        owed = sum(amount * self._curve.discount(time) for time, amount in script.owed)
        carried = np.array([1.0, owed, *script.variables])
        if not self._today:
            return _Opening(carried, np.empty((0, 2)))
        spots = np.tile([script.spots[asset] for asset in assets], (len(self._today), 1))
        moves = np.array([[0.0, math.log(self.generators[asset].spot / script.spots[asset])] for asset in assets])
        discounts = self._discounts(self._today)
        agenda = Agenda.of(self.program, self._today, spots, discounts=discounts, widths=AS_THE_FIRST_LANE)
        lanes = np.repeat(carried[:, None], 2, axis=1)
        ledger = machine.run_known(self.program, agenda, lanes, moves.reshape(-1, 2))
        return _Opening(lanes[:, 1], ledger / 2)

    @cached_property
    def _agenda(self) -> Agenda:
        """The agenda of the events after today.

        Each date has the forward of its own delivery, so that a script's forwards are the snapshot's.
        """
        scales, floors = np.empty((2, len(self._later), len(self.program.assets)))
        for column, asset in enumerate(self.program.assets):
            carry = self.generators[asset].market.carry
            today = carry.pure_spot * carry.discount_curve.discount(carry.timeline.spot_time)
            forwards = [carry.forward(each.dates[asset]) for each in self._later]
            scales[:, column] = [today * each.asset_discount / each.discount for each in forwards]
            floors[:, column] = [each.floor for each in forwards]
        widths = self.script.smoothing[len(self._today) :] if self.script.smoothing else 0.0
        return Agenda.of(self.program, self._later, scales, floors, self._points, self._discounts(self._later), widths)

    def _discounts(self, occurrences: Sequence[Occurrence]) -> Floats:
        return np.exp(-self._curve.integrals_at(np.array([each.payment_time for each in occurrences])))


class ScriptPayoff(Payoff[Script]):
    """The payoff of a script on a single asset."""

    def prepare(self) -> None:
        self.run = ScriptRun(self.contract, [self.generator])
        self._tracks = _ONLY_TRACK[: len(self.contract.program.assets)]

    @staticmethod
    def dates(contract: Script) -> tuple[float, ...]:
        return contract.times

    def start(self, lanes: int) -> Floats:
        return self.run.start(lanes)

    def observe(self, state: Floats, first: int, x: Floats, variances: Floats) -> None:
        self.run.observe(state, first, len(x) - 1, x[None], self._tracks)

    def settle(self, state: Floats, x: Floats) -> Floats:
        return self.run.values(state)
