"""Refusals, as RFC 9457 problem details."""

import re
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from engine.errors import EngineError

Loc = Sequence[str | int]

_REFERENCE = re.compile(r"latest|[0-9a-f]{16}")
_PART_OF_AN_ID = re.compile(r"[0-9a-f]{6,}")


class Problem(Exception):
    """An error to send to the caller: an HTTP status, a stable code, a message and the fields at fault."""

    def __init__(
        self, status: int, code: str, detail: str, errors: Sequence[tuple[Loc, str]] = (), **data: Any
    ) -> None:
        super().__init__(detail)
        self.status, self.code, self.detail, self.errors = status, code, detail, errors
        self.data = data

    @classmethod
    def of(cls, error: EngineError) -> "Problem":
        """The 422 problem for an engine error."""
        return cls(422, error.code, located(error.loc, error.detail), [(error.loc, error.detail)], **error.data)

    @classmethod
    def not_found(cls, what: str, name: str) -> "Problem":
        """The 404 problem for a missing `what`, with a hint if `name` seems to lack its `latest:`."""
        is_bare_name = what in ("snapshot", "book") and not _REFERENCE.match(name)
        hint = f"; a name is given as latest:{name[:120]}" if is_bare_name else ""
        if is_bare_name and _PART_OF_AN_ID.fullmatch(name):
            hint = f"; an id is given whole, and a name as latest:{name}"
        return cls(404, "not_found", f"there is no {what} {name[:120]!r}{hint}")

    def document(self) -> dict[str, Any]:
        """The problem as an RFC 9457 JSON document."""
        return {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "code": self.code,
            "detail": self.detail,
            "errors": [{"loc": list(loc), "detail": detail} for loc, detail in self.errors],
        } | data_json(self.data)


def located(loc: Loc, detail: str) -> str:
    """A message prefixed with its field's path, such as "quotes.vols[0][2]: ..."."""
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in loc).lstrip(".")
    return f"{path}: {detail}" if path else detail


def row_error(error: EngineError) -> dict[str, Any]:
    """The row of a batch that could not be answered. Its `data` also has the field's `loc`, and the `cause` alone."""
    place = {"loc": list(error.loc), "cause": error.detail} if error.loc else {}
    return {"error": {"code": error.code, "detail": located(error.loc, error.detail)} | data_json(place | error.data)}


def data_json(data: Mapping[str, Any]) -> dict[str, Any]:
    """The `data` field of an error or a warning. It is left out if there is nothing in it."""
    return {"data": dict(data)} if data else {}
