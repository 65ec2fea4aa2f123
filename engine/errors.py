"""The errors with which the engine refuses a request, and the warnings that come with its results."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self


class EngineError(ValueError):
    """A refusal. `code` is stable, `detail` says what to change, `loc` is the path of the field.

    `data` holds the facts that a program needs, so that none has to read `detail`.
    """

    code: ClassVar[str] = "invalid"

    def __init__(self, detail: str, *loc: str | int, **data: Any) -> None:
        super().__init__(detail)
        self.detail = detail
        self.loc = loc
        self.data = data

    def reworded(self, detail: str, *loc: str | int) -> Self:
        """A refusal of the same kind and with the same data, in other words and at another field."""
        return type(self)(detail, *loc, **self.data)


class Invalid(EngineError):
    """The input has no meaning."""


class Arbitrage(EngineError):
    """The quotes contradict each other."""

    code = "arbitrage"


class OutOfRange(EngineError):
    """The request lies beyond what the market data or the arithmetic covers."""

    code = "out_of_range"


class UnreachableDelta(EngineError):
    """No strike has this delta."""

    code = "unreachable_delta"


class Unsupported(EngineError):
    """The combination of instrument, model and method cannot be priced."""

    code = "unsupported"


class Limit(EngineError):
    """The request is larger than a stated limit."""

    code = "limit"


@dataclass(frozen=True, slots=True)
class Notice:
    """A warning that travels with an answer."""

    code: str
    detail: str
    data: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The facts that a program needs, so that none has to read `detail`."""


class at:
    """A context that prefixes `loc` to the field path of any `EngineError` raised inside.

    It is a class because a generator-based context manager would take five times as long.
    """

    __slots__ = ("_loc",)

    def __init__(self, *loc: str | int) -> None:
        self._loc = loc

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, EngineError):
            error.loc = (*self._loc, *error.loc)


def require_length(values: Sized, count: int, reference: str, *loc: str | int) -> None:
    """Refuse a list at `loc` unless it has `count` items, as the field named `reference` has."""
    if len(values) != count:
        raise Invalid(f"has {len(values)} item(s), but {reference} has {count}", *loc)
