"""The base classes and field types that requests and responses share."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from itertools import groupby
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
)
from pydantic_core import core_schema

from app import limits
from app.problems import data_json
from app.schemas.descriptions import Described
from engine import limits as engine_limits
from engine.black.delta import AtmKind, Convention, Delta, DeltaKind
from engine.dates.tenors import Tenor
from engine.dates.timeline import Expiry, Timeline, When
from engine.errors import Invalid, Limit, Notice, OutOfRange, at
from engine.numerics.arrays import Floats
from engine.trades.strikes import DatedConvention

Json = dict[str, Any]
FIRST_TRY = "<first try>"
"""The label of a union's member whose errors are not reported, since a later member finds them again."""


class Input(Described):
    """The base of request schemas: strict, immutable, and with no unknown fields or non-finite numbers."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Answer(Described):
    """The base of response schemas. Routes build the JSON directly, and the tests check it against these."""

    model_config = ConfigDict(extra="forbid", defer_build=True)


def example(value: Json) -> ConfigDict:
    """The model configuration that shows `value` as a schema's example in the OpenAPI document."""
    return ConfigDict(json_schema_extra={"examples": [value]})


def between(least: int, most: int) -> Any:
    """Bounds on a list's length."""
    return Field(min_length=least, max_length=most, fail_fast=True)


_MOMENT = re.compile(
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}([Tt ][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?(?P<offset>[Zz]|[+-][0-9]{2}:[0-9]{2})?)?"
)


def read_moment(value: object) -> date:
    """Parse an ISO date or an RFC 3339 timestamp."""
    text = value.isoformat() if isinstance(value, date) else value
    if not isinstance(text, str) or not (match := _MOMENT.fullmatch(text)):
        raise ValueError("give a date such as 2026-03-20, or a timestamp such as 2026-03-20T16:00:00-04:00")
    if match[1] and not match["offset"]:
        raise ValueError("a timestamp needs its UTC offset, such as Z or -05:00")
    moment = datetime.fromisoformat(text.upper()) if match[1] else date.fromisoformat(text)
    if not 1900 <= moment.year <= 2300:
        raise ValueError("the year must be from 1900 to 2300")
    return moment


@lru_cache(maxsize=4096)
def _read_text_time(text: str) -> When:
    if _MOMENT.fullmatch(text):
        return read_moment(text)
    tenor = Tenor.parse(text)
    if tenor is None:
        raise ValueError(
            f"{text!r} is not a time: give years as a number, an ISO date, a timestamp, or a tenor such as 3M"
        )
    return tenor


def is_number(value: object) -> bool:
    """Whether the value is exactly a float or an int, and so not a bool."""
    return type(value) is float or type(value) is int


def read_time(value: Any) -> When:
    """Parse a time: years as a number, an ISO date, an RFC 3339 timestamp or a tenor."""
    if type(value) is str:
        return _read_text_time(value[:64])
    if is_number(value) and value > engine_limits.YEARS:
        raise Limit(f"is more than the limit of {engine_limits.YEARS:g} years; a number is years, and not days")
    if not is_number(value) or not value >= 0:
        raise ValueError(
            f"give years from 0 to {engine_limits.YEARS:g}, an ISO date, a timestamp, or a tenor such as 3M"
        )
    return float(value)


def read_times(values: Any, one_by_one: ValidatorFunctionWrapHandler) -> Any:
    """Parse a column of times, each distinct text once, since a chain repeats a few thousands of times.

    Anything but a list of texts, and any fault, is left to `one_by_one`.
    """
    if type(values) is list and 0 < len(values) <= limits.QUOTES and set(map(type, values)) == {str}:
        with suppress(ValueError):
            return list(map({text: read_time(text) for text in set(values)}.__getitem__, values))
    return one_by_one(values)


def write_time(when: When) -> float | str:
    """A time as JSON: text for a date, timestamp or tenor, and a number for years."""
    if isinstance(when, date):
        return when.isoformat()
    return str(when) if isinstance(when, Tenor) else when


def write_times(times: Sequence[When]) -> list[float | str]:
    """A column of times as JSON, each distinct one written once, since a chain repeats a few thousands of times.

    They are told apart by identity, since equal instants may be written differently.
    """
    written = dict[int, float | str]()
    column = list[float | str]()
    for key, run in groupby(times, id):
        same = list(run)
        column += [written.get(key) or written.setdefault(key, write_time(same[0]))] * len(same)
    return column


_DELTA = core_schema.union_schema(  # checked without a call to Python, since a book has thousands
    [
        core_schema.float_schema(gt=1e-100, lt=1e100, strict=True),
        core_schema.float_schema(gt=-1e100, lt=-1e-100, strict=True),
        core_schema.literal_schema(["atm"]),
    ],
    mode="left_to_right",
    custom_error_type="delta",
    custom_error_message='give a delta other than 0 (puts negative, calls positive) or "atm"',
)


def reading(reader: Any, *schemas: Json, description: str) -> tuple[Any, ...]:
    """Annotations for a field that takes one of several forms and gives one clear error."""
    return PlainValidator(reader), WithJsonSchema({"anyOf": list(schemas), "description": description})


NUMBER, TEXT = {"type": "number"}, {"type": "string"}
Time = Annotated[
    When,
    *reading(
        read_time,
        NUMBER | {"minimum": 0},
        TEXT,
        description="Years (ACT/365), ISO date, RFC 3339 timestamp or tenor.",
    ),
    PlainSerializer(write_time),
]
Moment = Annotated[
    date,
    *reading(read_moment, TEXT, description="ISO date or RFC 3339 timestamp."),
    PlainSerializer(write_time),
]
DeltaIn = Annotated[
    Delta,
    GetPydanticSchema(lambda *_: _DELTA.copy()),
    WithJsonSchema({"anyOf": [NUMBER, {"const": "atm"}], "description": 'Puts negative, calls positive, or "atm".'}),
    PlainSerializer(lambda delta: delta),
]
Price = Annotated[float, Field(ge=1e-15, le=1e15)]
Strike = Annotated[float, Field(ge=0, le=1e30)]
Amount = Annotated[float, Field(ge=-1e18, le=1e18)]
Rate = Annotated[float, Field(ge=-10, le=10)]
Vol = Annotated[float, Field(ge=1e-6, le=engine_limits.VOL)]
Right = Literal["call", "put"]
Name = Annotated[str, StringConstraints(min_length=1, max_length=limits.NAME, pattern=r"^[^\x00-\x1f\x7f]+$")]
Currency = Annotated[str, StringConstraints(pattern=r"^[A-Z]{3,5}$"), Field(examples=["USD"])]
Reference = Annotated[str, StringConstraints(min_length=1, max_length=limits.NAME + 7)]


def a_decimal(most: float) -> AfterValidator:
    """A validator that refuses a magnitude above `most`, which can only have been meant as a percentage."""

    def checked(value: float) -> float:
        if abs(value) > most:
            raise ValueError(f"is a decimal of at most {most:g}, so {value:g}% is {value / 100:g}")
        return value

    return AfterValidator(checked)


class ConventionIn(Input):
    """The conventions for delta and for the at-the-money strike."""

    delta: DeltaKind
    """The kind of delta. `pa` means premium-adjusted."""
    atm: AtmKind = "delta_neutral"
    forward_delta_after: Time | None = None
    """Past this time a spot delta becomes the matching forward delta."""

    @property
    def dated(self) -> DatedConvention:
        """The convention with `forward_delta_after` still as it was written."""
        return DatedConvention(self.delta, self.atm, self.forward_delta_after)

    def to_engine(self, timeline: Timeline) -> Convention:
        """The engine's convention, with `forward_delta_after` resolved on the timeline."""
        return self.dated.on(timeline)


class ConventionOut(Answer):
    """The delta and at-the-money conventions in force at an expiry."""

    delta: DeltaKind
    atm: AtmKind


def convention_json(convention: Convention, time: float) -> Json:
    """The convention in force at `time` in years, in the form of `ConventionOut`."""
    in_force = convention.at(time)
    return {"delta": in_force.delta, "atm": in_force.atm}


class WithData(Answer):
    """A message with a code for programs, a detail for people, and optional data."""

    code: str
    detail: str
    data: dict[str, Any] | None = None
    """The facts that a program needs, such as `character`, `rows` or `headers`. Absent if there are none."""


class WarningOut(WithData):
    """A warning about a request that succeeded."""


class FieldError(Answer):
    """An error in one field of a request. `loc` is the path to the field."""

    loc: list[str | int]
    detail: str


class ProblemOut(WithData):
    """The body of an error response."""

    type: str
    title: str
    status: int
    errors: list[FieldError]


class AboutSnapshot(Answer):
    """A response about one snapshot: its id, and any warnings."""

    snapshot: str
    warnings: list[WarningOut]


def warnings_json(notices: Sequence[Notice]) -> list[Json]:
    """Notices in the form of `WarningOut`, without repeats."""
    return [
        {"code": notice.code, "detail": notice.detail} | data_json(notice.data) for notice in dict.fromkeys(notices)
    ]


def resolve_times(timeline: Timeline, times: Sequence[When], field: str) -> list[Expiry]:
    """Resolve each time to an expiry. An error is located at its index in `field`."""
    resolved = []
    for index, when in enumerate(times):
        with at(field, index):
            resolved.append(timeline.expiry(when))
    return resolved


def require_greeks(smile_dynamic: str | None, greeks: bool) -> None:
    """Refuse a smile dynamic in a request that asks for no greeks."""
    if smile_dynamic and not greeks:
        raise Invalid("has an effect only on greeks; set greeks to true, or leave it out", "smile_dynamic")


def finite(values: Floats, what: str) -> Floats:
    """The values as a contiguous array. A NaN or infinity is refused, since it would go out as a null."""
    if not np.isfinite(values).all():
        raise OutOfRange(f"{what} cannot be computed this far out; ask closer to the quotes")
    return np.ascontiguousarray(values)
