"""The payoff language: arithmetic in S, or in a script's names, parsed to postfix steps and run on arrays."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, NoReturn

import numpy as np

from engine import limits
from engine.errors import Invalid, Limit
from engine.numerics.arrays import Floats
from engine.numerics.zeros import zeros_and_dips


def _times(a: Floats, b: Floats) -> Floats:
    """Zero times anything is zero, so that an indicator can switch off an undefined term."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _comparison(test: Callable[[Floats, Floats], np.ndarray]) -> Callable[[Floats, Floats], Floats]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


NEGATION = "unary -"
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_OPERATIONS: dict[str, tuple[int, Callable[..., Floats]]] = {
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (2, _times),
    "/": (2, np.divide),
    "^": (2, np.power),
    NEGATION: (1, np.negative),
    "max": (2, np.maximum),
    "min": (2, np.minimum),
    "abs": (1, np.abs),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sqrt": (1, np.sqrt),
    "if": (
        3,
        lambda test, then, otherwise: np.where(np.isnan(test), np.nan, np.where(test, then, otherwise)),
    ),
    **{symbol: (2, _comparison(test)) for symbol, test in _COMPARISONS.items()},
}
_FUNCTIONS = {name: name for name in ("max", "min", "abs", "exp", "log", "sqrt", "if")} | {
    "ln": "log",
    "pow": "^",
}
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[A-Za-z_]\w*|\*\*|[<>]=|\S")
_NAMES_SHOWN = 12
RESERVED = frozenset({*_FUNCTIONS, "and", "or", "not"})

Step = float | str
"""A number, a name such as "S", or an operation on the values before it."""


def arity(step: str) -> int:
    """How many values an operation takes. A name takes none."""
    return _OPERATIONS[step][0] if step in _OPERATIONS else 0


def postfix(text: str, names: Collection[str]) -> tuple[Step, ...]:
    """Parse an expression in `names` to postfix steps.

    `and`, `or` and `not` are spelt out with `if`, so the second operand counts only where it must.
    """
    if len(text) > limits.EXPRESSION_LENGTH:
        raise Limit(f"a payoff has at most {limits.EXPRESSION_LENGTH} characters")
    return tuple(_Parser(text, names).parse())


def _run(steps: Sequence[Step], spots: Floats) -> Floats:
    stack: list[Floats] = []
    with np.errstate(all="ignore"):
        for step in steps:
            if step == "S":
                stack.append(spots)
            elif isinstance(step, float):
                stack.append(np.array(step))
            else:
                count, operation = _OPERATIONS[step]
                stack[-count:] = [operation(*stack[-count:])]
    return stack[0] + np.zeros(spots.shape)


@dataclass(frozen=True)
class Expression:
    """A payoff as a function of the price S, callable on an array of prices."""

    steps: tuple[Step, ...]

    @classmethod
    def parse(cls, text: str) -> "Expression":
        """Parse the text of an expression in S."""
        return cls(postfix(text, ["S"]))

    def __call__(self, spots: Floats) -> Floats:
        return _run(self.steps, spots)

    def breakpoints(self, centre: float, scale: float) -> Floats:
        """Every S at which a max, min, comparison, root, logarithm or quotient changes its nature.

        Inner switches come first and their zeros join the search grid, so that a window narrower than
        the grid, such as abs(S - 1.5) < 1e-6, is still seen.
        """
        grid = centre * np.exp(scale * np.sinh(np.linspace(-1, 1, 1201) * np.arcsinh(600 / scale)))
        points = np.empty(0)
        for switch in dict.fromkeys(self._switches()):
            points = np.union1d(points, zeros_and_dips(Expression(switch), np.union1d(grid, points)))
            if points.size > limits.BREAKPOINTS:
                raise Limit(f"a payoff has at most {limits.BREAKPOINTS} kinks and jumps")
        return points

    def _switches(self) -> Iterator[tuple[Step, ...]]:
        """The sub-expressions whose zeros matter, innermost first."""
        starts: list[int] = []
        for end, step in enumerate(self.steps):
            if step == "S" or isinstance(step, float):
                starts.append(end)
                continue
            count = _OPERATIONS[step][0]
            edges = [*starts[-count:], end]
            starts[-count:] = edges[:1]
            if step in _COMPARISONS or step in ("max", "min"):
                switch = (*self.steps[edges[0] : end], "-")
            elif step in ("abs", "log", "sqrt", "^", "if", "/"):
                switch = self.steps[edges[1] : end] if step == "/" else self.steps[edges[0] : edges[1]]
            elif step == "exp":
                switch = self.steps[edges[0] : end]
            else:
                continue
            if "S" in switch and len(switch) > 1:
                yield switch


class _Token(NamedTuple):
    text: str
    column: int


class _Parser:
    """Recursive descent; each rule returns its postfix steps."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self.names = names
        self.tokens = [_Token(match[0], match.start() + 1) for match in _TOKEN.finditer(text)]
        self.tokens.append(_Token("", len(text) + 1))
        self.position = self.depth = 0

    def parse(self) -> list[Step]:
        steps = self.either()
        if self.tokens[self.position].text:
            self.fail("an operator")
        return steps

    def either(self) -> list[Step]:
        steps = self.both()
        while self.take("or"):
            steps += [1.0, *self.both(), 1.0, 0.0, "if", "if"]
        return steps

    def both(self) -> list[Step]:
        steps = self.denial()
        while self.take("and"):
            steps += [*self.denial(), 1.0, 0.0, "if", 0.0, "if"]
        return steps

    def denial(self) -> list[Step]:
        denials = list[Step]()
        while self.take("not"):
            denials += [0.0, 1.0, "if"]
        return self.comparison() + denials

    def comparison(self) -> list[Step]:
        """a < b < c means (a < b) * (b < c)."""
        left, steps = self.sum(), list[Step]()
        while symbol := self.take(*_COMPARISONS):
            right = self.sum()
            steps += [*left, *right, symbol, *(["*"] if steps else [])]
            left = right
            if len(steps) > limits.EXPRESSION_LENGTH:
                raise Limit(f"a payoff has at most {limits.EXPRESSION_LENGTH} terms, once chains are spelt out")
        return steps or left

    def sum(self) -> list[Step]:
        steps = self.product()
        while symbol := self.take("+", "-"):
            steps += [*self.product(), symbol]
        return steps

    def product(self) -> list[Step]:
        steps = self.power()
        while symbol := self.take("*", "/"):
            steps += [*self.power(), symbol]
        return steps

    def power(self) -> list[Step]:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise Limit(f"a payoff nests at most {limits.EXPRESSION_DEPTH} deep")
        if symbol := self.take("+", "-"):
            steps = self.power() + ([NEGATION] if symbol == "-" else [])
        else:
            steps = self.atom()
            if self.take("^", "**"):
                steps += [*self.power(), "^"]
        self.depth -= 1
        return steps

    def atom(self) -> list[Step]:
        text = self.tokens[self.position].text
        if text in self.names:
            return [self.take(text)]
        if "S" in self.names and self.take("s"):
            return ["S"]
        if self.take("("):
            return self.closed(self.either())
        if text.lower() in _FUNCTIONS:
            self.position += 1
            return self.call(text.lower())
        if not re.match(r"\.?[0-9]", text) or not math.isfinite(float(text)):
            names = ", ".join(islice(self.names, _NAMES_SHOWN)) + (", ..." if len(self.names) > _NAMES_SHOWN else "")
            self.fail(f"a finite number, {names}, or one of {', '.join(_FUNCTIONS)}")
        self.position += 1
        return [float(text)]

    def call(self, name: str) -> list[Step]:
        column = self.tokens[self.position - 1].column
        if not self.take("("):
            self.fail(f"'(' after {name}")
        operation = _FUNCTIONS[name]
        steps = self.either()
        given = 1
        while self.take(","):
            steps += self.either()
            given += 1
        wanted, folds = _OPERATIONS[operation][0], operation in ("max", "min")
        if given < wanted or (given > wanted and not folds):
            takes = f"{'at least ' if folds else ''}{wanted} argument(s)"
            raise _at_character(column, f"{name} takes {takes}, not {given}")
        return self.closed(steps + [operation] * (given - wanted + 1))

    def closed(self, steps: list[Step]) -> list[Step]:
        if not self.take(")"):
            self.fail("')'")
        return steps

    def take(self, *texts: str) -> str:
        text = self.tokens[self.position].text
        if text not in texts:
            return ""
        self.position += 1
        return text

    def fail(self, expected: str) -> NoReturn:
        token = self.tokens[self.position]
        found = repr(token.text[:30]) if token.text else "the end"
        raise _at_character(token.column, f"expected {expected}, found {found}")


def _at_character(character: int, fault: str) -> Invalid:
    return Invalid(f"at character {character}: {fault}", character=character, fault=fault)


def with_names_scaled(text: str, names: Collection[str], factor: float) -> str:
    """An expression's text, with each of these names multiplied by `factor` wherever it appears."""
    return _TOKEN.sub(lambda token: f"({factor!r} * {token[0]})" if token[0] in names else token[0], text)
