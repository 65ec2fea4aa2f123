"""Helpers for requests and responses in columns, where a single value may stand for a whole column."""

from collections.abc import Callable, Sequence

import numpy as np
from pydantic import Tag

from app import limits
from app.schemas.common import Answer, Input, Json, WarningOut
from app.schemas.instruments.options import by_form
from engine.errors import require_length
from engine.numerics.arrays import Bools, Floats

ONE_OR_MANY = by_form("one value, or a list of them")
ONE_NUMBER, ONE_TEXT, MANY = Tag("<number>"), Tag("<text>"), Tag("<list>")


def row_count(request: Input) -> int:
    """The length that all of a request's lists must share, or 1 if it has no lists."""
    lists = {name: column for name, column in request if isinstance(column, list)}
    first = next(iter(lists), None)
    if first is None:
        return 1
    for name, column in lists.items():
        require_length(column, len(lists[first]), first, name)
    return len(lists[first])


def numbers(column: float | Sequence[float], count: int) -> Floats:
    """A column as an array of floats. A single number is repeated `count` times."""
    return np.array(column, float) if isinstance(column, list) else np.full(count, column, float)


def equal_to(word: str, column: str | Sequence[str] | None, count: int) -> Bools:
    """Whether each row of a column equals `word`. A single value is repeated `count` times."""
    return np.array(column, object) == word if isinstance(column, list) else np.full(count, column == word)


def signs(rights: str | Sequence[str], count: int) -> Floats:
    """A column of rights as +1 for a call and -1 for a put."""
    return np.where(equal_to("call", rights, count), 1.0, -1.0)


def errors_json(rows: Sequence[int], explain: Callable[[int], tuple[str, str]]) -> Json:
    """The error fields of `ColumnsOut`, for ascending row numbers. `explain` gives a row's code and detail."""
    errors = []
    for index in rows[: limits.ROW_ERRORS]:
        code, detail = explain(index)
        errors.append({"index": index, "code": code, "detail": detail})
    return {"errors": errors, "error_count": len(rows)}


class IndexedError(Answer):
    """The error of one row, by its index from 0."""

    index: int
    code: str
    detail: str


class ColumnsOut(Answer):
    """The errors and warnings of a response in columns."""

    errors: list[IndexedError]
    """Why each null row is null, for the first 1,000."""
    error_count: int
    """The number of rows that have an error."""
    warnings: list[WarningOut]
