"""The register machine that runs scripts.

Each instruction is one loop over a row of paths, so decoding it costs next to nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.instruments.scripts.contract import Occurrence
from engine.instruments.scripts.graph import Op
from engine.instruments.scripts.program import ALIVE, UNUSED, VALUE, Program
from engine.numerics.arrays import Floats, Ints
from engine.numerics.elementary import exp, log
from engine.numerics.jit import inline, kernel

PAID, STOPPED = 0, 1
"""The columns of a ledger, which has a row for each occurrence, summed over the paths."""
AS_THE_FIRST_LANE = -1.0
"""A special smoothing width, with which every lane's comparisons come out as the first lane's."""
LARGEST = 1e100
"""The size at which an entry in a ledger counts as infinite."""
_LANES = 256  # at a time, so that the registers stay in the nearest cache
_PADDING = 8  # keeps the registers from all falling in one set of the cache
_TIE = 1e-13  # relative: decimals that are equal on a term sheet may differ by this once they are floats
_POINT, _START, _END, _HAS_NEW_PRICES = range(4)
_DISCOUNT, _WIDTH, _FIRST_COLUMN = range(3)


class Agenda(NamedTuple):
    """The machine's inputs, with a row for each occurrence of an event."""

    places: Ints
    numbers: Floats
    scales: Floats
    floors: Floats
    """The price of each asset that the program reads is scale exp(x) + floor."""

    @classmethod
    def of(
        cls,
        program: Program,
        occurrences: Sequence[Occurrence],
        scales: Floats,
        floors: Floats | float = 0.0,
        points: Ints | int = 0,
        discounts: Floats | float = 0.0,
        widths: Sequence[float] | float = 0.0,
    ) -> "Agenda":
        """The agenda for these occurrences, given their grid points, discount factors and smoothing widths."""
        places = np.ones((len(occurrences), 4), np.int64)
        numbers = np.zeros((len(occurrences), _FIRST_COLUMN + program.columns))
        floors = floors + np.zeros(scales.shape)
        places[:, _POINT], numbers[:, _DISCOUNT], numbers[:, _WIDTH] = points, discounts, widths
        spans = np.array([(routine.start, routine.end) for routine in program.routines])
        places[:, _START : _END + 1] = spans[[occurrence.event for occurrence in occurrences]]
        differ = (scales[1:] != scales[:-1]) | (floors[1:] != floors[:-1])
        places[1:, _HAS_NEW_PRICES] = differ.any(axis=1) | (np.diff(places[:, _POINT]) != 0)
        if program.columns:
            for row, occurrence in enumerate(occurrences):
                numbers[row, _FIRST_COLUMN : _FIRST_COLUMN + len(occurrence.numbers)] = occurrence.numbers
        return cls(places, numbers, np.ascontiguousarray(scales), floors)

    def rows(self, start: int, end: int) -> "Agenda":
        """The occurrences from `start` up to, but not including, `end`."""
        return Agenda(self.places[start:end], self.numbers[start:end], self.scales[start:end], self.floors[start:end])


def run(program: Program, agenda: Agenda, x: Floats, tracks: Ints, first: int, state: Floats, ledger: Floats) -> None:
    """Advance state[carried register, lane], and add to the ledger.

    The paths are x[track, grid point - first, lane], and `tracks` has one for each asset that the program reads.
    """
    registers = np.empty((program.registers, min(state.shape[1], _LANES) + _PADDING))
    _run(program.code, program.constants, *agenda, x, tracks, first, state, registers, ledger)


def run_known(program: Program, agenda: Agenda, state: Floats, moves: Floats | None = None) -> Floats:
    """Run on known prices and return the ledger.

    The prices are the agenda's scales, times exp(moves[asset, lane]) if `moves` is given.
    """
    count = len(program.assets)
    x = np.zeros((count, 1, state.shape[1])) if moves is None else np.ascontiguousarray(moves[:, None])
    ledger = np.zeros((len(agenda.places), 2))
    run(program, agenda, x, np.arange(count), 0, state, ledger)
    return ledger


def first_undefined(ledger: Floats) -> int | None:
    """The first row of the ledger with an undefined or infinite entry, or None."""
    rows = np.flatnonzero(~(np.abs(ledger) < LARGEST).all(axis=1))
    return rows.item(0) if rows.size else None


@kernel("f8(f8[::1])", sums=True, allocates=False)
def _total(values: Floats) -> float:
    total = 0.0
    for j in range(values.size):
        total += values[j]
    return total


@inline
def _copy(source: Floats, to: Floats) -> None:
    for j in range(source.size):
        to[j] = source[j]


@inline
def _times(a: float, b: float) -> float:
    """Zero times anything is zero, so that a condition can switch off an undefined term."""
    return 0.0 if (a == 0) | (b == 0) else a * b


@inline
def _sharply(a: float, b: float, tie: float) -> float:
    """Compare without smoothing: 1 if a > b, 0 if a < b, `tie` if they are equal to rounding, and NaN if either is."""
    gap, slack = a - b, _TIE * abs(b)
    slack = slack if slack < LARGEST else 0.0
    level = tie if (a == a) & (b == b) else math.nan
    return 1.0 if gap > slack else 0.0 if gap < -slack else level


@inline
def _compare(tie: float, width: float, to: Floats, a: Floats, b: Floats, level: Floats) -> None:
    """Compare a with b in each lane. The smoothing is a cubic that leaves 0 and reaches 1 with no slope."""
    if width > 0:
        for j in range(to.size):
            z = (a[j] - b[j]) / (width * abs(level[j]))
            is_smoothed = (abs(z) < 1.0) & (z != 0.0)
            to[j] = 0.5 + z * (0.75 - 0.25 * z * z) if is_smoothed else _sharply(a[j], b[j], tie)
    else:
        for j in range(to.size):
            to[j] = _sharply(a[j], b[j], tie)


@inline
def _calculate(op: int, to: Floats, a: Floats, b: Floats, c: Floats) -> None:
    """Apply one arithmetic instruction to each lane. What is undefined stays so, until a condition drops it."""
    if op == Op.CHOOSE:
        for j in range(to.size):
            weight, then, otherwise = a[j], b[j], c[j]
            to[j] = then if weight >= 1 else otherwise if weight <= 0 else otherwise + weight * (then - otherwise)
    elif op == Op.COPY:
        for j in range(to.size):
            to[j] = a[j]
    elif op == Op.ADD:
        for j in range(to.size):
            to[j] = a[j] + b[j]
    elif op == Op.SUBTRACT:
        for j in range(to.size):
            to[j] = a[j] - b[j]
    elif op == Op.MULTIPLY:
        for j in range(to.size):
            to[j] = _times(a[j], b[j])
    elif op == Op.DIVIDE:
        for j in range(to.size):
            to[j] = a[j] / b[j]
    elif op == Op.MAX:
        for j in range(to.size):
            u, v = a[j], b[j]
            to[j] = u if (u > v) | (u != u) else v
    elif op == Op.MIN:
        for j in range(to.size):
            u, v = a[j], b[j]
            to[j] = u if (u < v) | (u != u) else v
    elif op == Op.INSIDE:
        for j in range(to.size):
            weight = a[j] + b[j] - 1.0
            to[j] = 0.0 if weight < 0 else weight
    elif op == Op.OUTSIDE:
        for j in range(to.size):
            weight = a[j] + b[j]
            to[j] = 1.0 if weight > 1 else weight
    elif op == Op.TRUTH:
        for j in range(to.size):
            to[j] = 1.0 if abs(a[j]) > 0 else a[j]
    elif op == Op.ABS:
        for j in range(to.size):
            to[j] = abs(a[j])
    elif op == Op.SQRT:
        for j in range(to.size):
            to[j] = math.sqrt(a[j])
    elif op == Op.EXP:
        for j in range(to.size):
            u = a[j]
            to[j] = exp(u) if u < 700.0 else u * math.inf
    elif op == Op.LOG:
        for j in range(to.size):
            u = a[j]
            beyond = math.nan if u < 0 else -math.inf if u < 1 else u
            to[j] = log(u) if (u > 1e-307) & (u < math.inf) else beyond
    else:
        for j in range(to.size):
            to[j] = math.pow(a[j], b[j])


@kernel(
    "void(i8[:, ::1], f8[::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], i8[::1], i8,"
    "f8[:, ::1], f8[:, ::1], f8[:, ::1])",
    allocates=False,
)
def _run(
    code: Ints,
    constants: Floats,
    places: Ints,
    numbers: Floats,
    scales: Floats,
    floors: Floats,
    x: Floats,
    tracks: Ints,
    first: int,
    state: Floats,
    registers: Floats,
    ledger: Floats,
) -> None:
    carried = state.shape[0]
    for i in range(constants.size):
        for j in range(registers.shape[1]):
            registers[carried + tracks.size + i, j] = constants[i]
    for lane in range(0, state.shape[1], _LANES):
        lanes = min(_LANES, state.shape[1] - lane)
        alive, value = registers[ALIVE][:lanes], registers[VALUE][:lanes]
        for i in range(carried):
            _copy(state[i][lane : lane + lanes], registers[i])
        for row in range(places.shape[0]):
            for asset in range(tracks.size if row == 0 or places[row, _HAS_NEW_PRICES] else 0):
                price, path = registers[carried + asset], x[tracks[asset], places[row, _POINT] - first][lane:]
                scale, floor = scales[row, asset], floors[row, asset]
                for j in range(lanes):
                    price[j] = scale * exp(path[j]) + floor
            discount, width = numbers[row, _DISCOUNT], numbers[row, _WIDTH]
            for at in range(places[row, _START], places[row, _END]):
                op, to = code[at, 0], registers[code[at, 1]][:lanes]
                if op == Op.COLUMN:
                    number = numbers[row, _FIRST_COLUMN + code[at, 2]]
                    for j in range(lanes):
                        to[j] = number
                    continue
                a, b, c = registers[code[at, 2]], registers[code[at, 3]], registers[code[at, 4]]
                if op == Op.PAY:
                    for j in range(lanes):
                        to[j] = _times(alive[j], a[j])
                        value[j] += discount * to[j]
                    ledger[row, PAID] += _total(to)
                elif op == Op.STOP:
                    for j in range(lanes):
                        to[j] = _times(alive[j], a[j])
                        alive[j] -= to[j]
                    ledger[row, STOPPED] += _total(to)
                elif op == Op.ABOVE or op == Op.AT_LEAST:
                    _compare(1.0 if op == Op.AT_LEAST else 0.0, 0.0 if code[at, 4] == UNUSED else width, to, a, b, c)
                    for j in range(lanes if width == AS_THE_FIRST_LANE else 0):
                        to[j] = to[0]
                else:
                    _calculate(op, to, a, b, c)
        for i in range(carried):
            _copy(registers[i][:lanes], state[i][lane:])
