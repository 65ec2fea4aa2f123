"""A script's expressions as one graph, in which each distinct term stands once."""

import re
from collections.abc import Collection, Sequence
from enum import IntEnum, auto
from typing import NamedTuple

from engine import limits
from engine.errors import Invalid, Limit, at
from engine.instruments.expression import NEGATION, RESERVED, Step, arity, postfix
from engine.instruments.scripts.text import Action, Event, Formula, Pay, ScriptText, Set


class Op(IntEnum):
    """The operation of a graph node, or of a program's instruction."""

    CONSTANT = auto()
    PRICE = auto()
    VARIABLE = auto()
    COLUMN = auto()
    COPY = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    MAX = auto()
    MIN = auto()
    ABS = auto()
    EXP = auto()
    LOG = auto()
    SQRT = auto()
    ABOVE = auto()
    AT_LEAST = auto()
    TRUTH = auto()
    """1 for anything but zero."""
    CHOOSE = auto()
    """A choice of two values by a condition, which is a weight between 0 and 1 where comparisons are smoothed."""
    INSIDE = auto()
    """`and`, of the two edges of a range."""
    OUTSIDE = auto()
    """`or`, of the two edges of a range."""
    PAY = auto()
    STOP = auto()


COMPARISONS = (Op.ABOVE, Op.AT_LEAST)
_PLAIN = {
    "+": Op.ADD,
    "-": Op.SUBTRACT,
    "*": Op.MULTIPLY,
    "/": Op.DIVIDE,
    "^": Op.POWER,
    ">": Op.ABOVE,
    ">=": Op.AT_LEAST,
    "max": Op.MAX,
    "min": Op.MIN,
    "abs": Op.ABS,
    "exp": Op.EXP,
    "log": Op.LOG,
    "sqrt": Op.SQRT,
}
_MIRRORED = {"<": Op.ABOVE, "<=": Op.AT_LEAST}
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


class Node(NamedTuple):
    """One term of the graph: an operation and its arguments."""

    op: Op
    arguments: tuple[int, ...] = ()
    """The indices of earlier nodes."""
    number: float = 0
    """A constant's value, or which price, variable or column."""


class Effect(NamedTuple):
    """A payment or a stop, with the node of its amount or condition."""

    op: Op
    node: int


class Outcome(NamedTuple):
    """What one event does."""

    effects: list[Effect]
    """Its payments and stops, in order."""
    assigned: dict[int, int]
    """The node of each variable that the event sets, mapped to the node of the value that it leaves there."""


def require_name(name: str, taken: Collection[str] = ()) -> None:
    """Refuse a name that is malformed, reserved or already taken."""
    if not _NAME.fullmatch(name):
        raise Invalid("a name is letters, digits and _, and does not start with a digit", name)
    if name in RESERVED or name in taken:
        raise Invalid(f"{name!r} already means something in this script; choose another name", name)


class Graph:
    """A script's expressions as nodes. The first nodes are the variables, as they stand when an event begins."""

    def __init__(self, text: ScriptText, assets: Sequence[str]) -> None:
        self.nodes: list[Node] = []
        self.starts = list(text.variables.values())
        self._places: dict[Node, int] = {}
        self._terms = 0
        self._variables = {name: self._node(Op.VARIABLE, number=index) for index, name in enumerate(text.variables)}
        self._prices = {name: self._node(Op.PRICE, number=index) for index, name in enumerate(assets)}
        self.zero, self.one = self._constant(0.0), self._constant(1.0)
        self._conditions = {self.zero, self.one}
        self._names = _names(text, assets)
        self._definitions = {}
        for name, formula in text.definitions.items():
            with at("let", name):
                self._definitions[name] = self._parsed(formula)
        self._meanings: dict[str, int] = {}
        """The node of each price, variable and column, at this point of an event."""
        self._defined: dict[str, int] = {}
        """The definitions that have been worked out since a variable last changed."""
        self.outcomes = []
        for index, event in enumerate(text.events):
            with at("events", index):
                self.outcomes.append(self._outcome(event))

    def _outcome(self, event: Event) -> Outcome:
        columns = {name: self._node(Op.COLUMN, number=index) for index, name in enumerate(event.columns)}
        self._meanings, self._defined = self._prices | self._variables | columns, {}
        outcome = Outcome([], {})
        for index, action in enumerate(event.actions):
            with at("do", index):
                self._act(action, outcome)
        return outcome

    def _act(self, action: Action, outcome: Outcome) -> None:
        if isinstance(action, Set):
            if action.name not in self._variables:
                raise Invalid(f"{action.name!r} is not in state; declare it there with its first value", "set")
            value = self._if(action.condition, self._read(action.to, "to"), self._meanings[action.name])
            if self.nodes[value].op == Op.VARIABLE:  # which may itself be overwritten first
                value = self._node(Op.COPY, value)
            self._meanings[action.name] = outcome.assigned[self._variables[action.name]] = value
            self._defined.clear()
        elif isinstance(action, Pay):
            amount = self._if(action.condition, self._read(action.amount, "pay"), self.zero)
            outcome.effects.append(Effect(Op.PAY, amount))
        else:
            outcome.effects.append(Effect(Op.STOP, self._condition(self._read(action.condition, "stop"))))

    def _if(self, condition: Formula | None, then: int, otherwise: int) -> int:
        return then if condition is None else self._choice(self._read(condition, "if"), then, otherwise)

    def _read(self, formula: Formula, field: str) -> int:
        with at(field):
            return self._value(self._parsed(formula), ())

    def _parsed(self, formula: Formula) -> tuple[Step, ...]:
        steps = postfix(formula, self._names) if isinstance(formula, str) else (float(formula),)
        self._count(len(steps))
        return steps

    def _count(self, terms: int) -> None:
        self._terms += terms
        if self._terms > limits.SCRIPT_TERMS:
            raise Limit(f"a script has at most {limits.SCRIPT_TERMS} terms, once its definitions are spelt out")

    def _value(self, steps: Sequence[Step], within: tuple[str, ...]) -> int:
        """The node of a postfix expression. `within` has the definitions that are being spelt out."""
        stack: list[int] = []
        for step in steps:
            if isinstance(step, float):
                stack.append(self._constant(step))
            elif count := arity(step):
                stack[-count:] = [self._operation(step, *stack[-count:])]
            else:
                stack.append(self._meaning(step, within))
        return stack[0]

    def _meaning(self, name: str, within: tuple[str, ...]) -> int:
        if name in self._meanings:
            return self._meanings[name]
        if name not in self._definitions:
            raise Invalid(f"{name!r} is in another event's `with`, and not in this one's")
        if name in within:
            raise Invalid(f"{name!r} is defined by itself: {' uses '.join((*within[within.index(name) :], name))}")
        if len(within) >= limits.EXPRESSION_DEPTH:
            raise Limit(f"definitions nest at most {limits.EXPRESSION_DEPTH} deep")
        if name not in self._defined:
            self._count(len(self._definitions[name]))
            self._defined[name] = self._value(self._definitions[name], (*within, name))
        return self._defined[name]

    def _operation(self, symbol: str, *arguments: int) -> int:
        if symbol == "if":
            return self._choice(*arguments)
        if symbol == NEGATION:
            return self._node(Op.SUBTRACT, self.zero, *arguments)
        if symbol in _MIRRORED:
            return self._node(_MIRRORED[symbol], *reversed(arguments))
        if symbol == "^" and self.nodes[arguments[1]] == Node(Op.CONSTANT, number=2.0):
            return self._node(Op.MULTIPLY, arguments[0], arguments[0])
        return self._node(_PLAIN[symbol], *arguments)

    def _choice(self, test: int, then: int, otherwise: int) -> int:
        condition = self._condition(test)
        if (then, otherwise) == (self.one, self.zero):
            return condition
        op, sides, _ = self.nodes[condition]
        if (then, otherwise) == (self.zero, self.one) and op in COMPARISONS:
            return self._node(Op.ABOVE if op == Op.AT_LEAST else Op.AT_LEAST, *reversed(sides))
        choice = self._node(Op.CHOOSE, condition, then, otherwise)
        if self._is_condition(then) and self._is_condition(otherwise):
            self._conditions.add(choice)
        return choice

    def _condition(self, node: int) -> int:
        return node if self._is_condition(node) else self._node(Op.TRUTH, node)

    def _is_condition(self, node: int) -> bool:
        return node in self._conditions or self.nodes[node].op in (*COMPARISONS, Op.TRUTH)

    def _constant(self, number: float) -> int:
        return self._node(Op.CONSTANT, number=number)

    def _node(self, op: Op, *arguments: int, number: float = 0) -> int:
        node = Node(op, arguments, number)
        if node not in self._places:
            self._places[node] = len(self.nodes)
            self.nodes.append(node)
        return self._places[node]


def _names(text: ScriptText, assets: Sequence[str]) -> dict[str, None]:
    """Every name, in order, checked to have one meaning. Events may share the names of their columns."""
    names = dict.fromkeys(assets)
    for field, declared in (("state", text.variables), ("let", text.definitions)):
        for name in declared:
            with at(field):
                require_name(name, names)
            names[name] = None
    columns: dict[str, None] = {}
    for index, event in enumerate(text.events):
        for name in event.columns:
            with at("events", index, "with"):
                require_name(name, names)
            columns[name] = None
    return names | columns
