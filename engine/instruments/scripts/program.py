"""A script as instructions on registers. There are no jumps, so its work is known before a path is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine import limits
from engine.errors import Limit
from engine.instruments.scripts.graph import Graph, Node, Op, Outcome
from engine.instruments.scripts.smoothing import Smoothing
from engine.instruments.scripts.text import ScriptText
from engine.numerics.arrays import Floats, Ints

ALIVE, VALUE, FIRST_VARIABLE = 0, 1, 2
"""The registers that a path carries. After the variables come the prices, the constants, and room to work."""
UNUSED = ALIVE
"""The register given for an operand that is not used. No expression can read it."""
_LEAVES = (Op.CONSTANT, Op.PRICE, Op.VARIABLE)


class Instruction(NamedTuple):
    """One operation on registers. `target` is never an operand, or the machine's loops would not vectorise."""

    op: Op
    target: int
    first: int = UNUSED
    second: int = UNUSED
    third: int = UNUSED


class Routine(NamedTuple):
    """The instructions of one event."""

    start: int
    end: int
    assets: frozenset[int]
    """The assets whose price the event reads."""
    settles: bool
    """Whether it pays or stops."""


@dataclass(frozen=True, eq=False)
class Program:
    """A compiled script: its instructions, with one routine for each event."""

    code: Ints
    """A row for each `Instruction`."""
    routines: tuple[Routine, ...]
    constants: Floats
    assets: tuple[int, ...]
    """The assets that any event reads, in the order of their registers."""
    registers: int
    columns: int
    """The largest number of columns that an event has."""

    @classmethod
    def of(cls, text: ScriptText, assets: Sequence[str]) -> "Program":
        """Compile a script on these assets, refusing one with too many dates or too much work."""
        if text.date_count > limits.OBSERVATIONS:
            raise Limit(f"{text.date_count} dates are more than the limit of {limits.OBSERVATIONS}", "events")
        program = _Assembler(Graph(text, assets)).program(max(len(event.columns) for event in text.events))
        lengths = [routine.end - routine.start for routine in program.routines]
        work = sum(event.count * length for event, length in zip(text.events, lengths, strict=True))
        if work > limits.SCRIPT_WORK:
            raise Limit(f"a path would take {work} operations, more than the limit of {limits.SCRIPT_WORK}", "events")
        return program


class _Assembler:
    def __init__(self, graph: Graph) -> None:
        self.graph, smoothing = graph, Smoothing(graph)
        self.nodes = [smoothing.fitted(index) for index in range(len(graph.nodes))]
        self.needs = [self._needed(outcome) for outcome in graph.outcomes]
        used = sorted(set().union(*self.needs))
        self.prices, self.constants = (self._of(op, used) for op in (Op.PRICE, Op.CONSTANT))
        leaves = [*range(len(graph.starts)), *self.prices, *self.constants]
        self.homes = {node: register for register, node in enumerate(leaves, FIRST_VARIABLE)}
        self.registers = self.first_spare = FIRST_VARIABLE + len(leaves)
        self.code: list[Instruction] = []

    def program(self, columns: int) -> Program:
        routines = tuple(map(self._routine, self.graph.outcomes, self.needs))
        return Program(
            code=np.array(self.code, np.int64).reshape(-1, len(Instruction._fields)),
            routines=routines,
            constants=np.array([self.nodes[each].number for each in self.constants], float),
            assets=tuple(int(self.nodes[each].number) for each in self.prices),
            registers=self.registers,
            columns=columns,
        )

    def _needed(self, outcome: Outcome) -> list[int]:
        """The nodes that an event needs, in an order in which they can be worked out."""
        needed, waiting = set(), _results(outcome)
        while waiting:
            if (node := waiting.pop()) not in needed:
                needed.add(node)
                waiting += self.nodes[node].arguments
        return sorted(needed)

    def _routine(self, outcome: Outcome, needed: list[int]) -> Routine:
        """Assemble one event's instructions.

        A register is used again once its value has been read for the last time, so that few are in the cache.
        """
        start = len(self.code)
        places = {each: self.homes[each] for each in needed if each in self.homes}
        last_reader = {argument: each for each in needed for argument in self.nodes[each].arguments}
        kept, free = set(_results(outcome)), list[int]()
        unused = iter(range(self.first_spare, self.first_spare + len(needed) + 1))
        for index in needed:
            if (node := self.nodes[index]).op in _LEAVES:
                continue
            places[index] = free.pop() if free else next(unused)
            self.code.append(_instruction(node, places[index], places))
            done = {each for each in node.arguments if last_reader[each] == index and each not in kept}
            free += sorted(places[each] for each in done if each not in self.homes)
        spare = next(unused)
        self.registers = max(self.registers, spare + 1)
        self.code += [Instruction(op, spare, places[node]) for op, node in outcome.effects]
        self.code += [Instruction(Op.COPY, self.homes[each], places[value]) for each, value in outcome.assigned.items()]
        assets = frozenset(int(self.nodes[each].number) for each in self._of(Op.PRICE, needed))
        return Routine(start, len(self.code), assets, bool(outcome.effects))

    def _of(self, op: Op, nodes: list[int]) -> list[int]:
        return [each for each in nodes if self.nodes[each].op == op]


def _results(outcome: Outcome) -> list[int]:
    return [*(effect.node for effect in outcome.effects), *outcome.assigned.values()]


def _instruction(node: Node, target: int, places: dict[int, int]) -> Instruction:
    if node.op == Op.COLUMN:
        return Instruction(node.op, target, int(node.number))
    return Instruction(node.op, target, *(places[each] for each in node.arguments))
