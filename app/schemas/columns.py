"""Requests and answers in columns, where one value stands for a whole column."""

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
    """The length that all its lists must share."""
    lists = {name: column for name, column in request if isinstance(column, list)}
    first = next(iter(lists), None)
    if first is None:
        return 1
    for name, column in lists.items():
        require_length(column, len(lists[first]), first, name)
    return len(lists[first])


def numbers(column: float | Sequence[float], count: int) -> Floats:
    return np.array(column, float) if isinstance(column, list) else np.full(count, column, float)


def equal_to(word: str, column: str | Sequence[str] | None, count: int) -> Bools:
    return np.array(column, object) == word if isinstance(column, list) else np.full(count, column == word)


def signs(rights: str | Sequence[str], count: int) -> Floats:
    return np.where(equal_to("call", rights, count), 1.0, -1.0)


def errors_json(rows: Sequence[int], explain: Callable[[int], tuple[str, str]]) -> Json:
    """For rising row numbers, each of which has a code and a detail."""
    errors = []
    for index in rows[: limits.ROW_ERRORS]:
        code, detail = explain(index)
        errors.append({"index": index, "code": code, "detail": detail})
    return {"errors": errors, "error_count": len(rows)}


class IndexedError(Answer):
    index: int
    code: str
    detail: str


class ColumnsOut(Answer):
    errors: list[IndexedError]
    """Why each null row is null, for the first 1,000."""
    error_count: int
    """All the rows that have an error."""
    warnings: list[WarningOut]
