"""Records what an import inferred from the files, and what it left out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from app.schemas.common import Json, warnings_json
from engine.errors import Invalid, Notice

Part = Literal["rows", "columns", "sheets", "cells"]

_WARNINGS: dict[Part, str] = {
    "rows": "rows_skipped",
    "columns": "columns_skipped",
    "sheets": "sheet_skipped",
    "cells": "cells_skipped",
}
_MOST_LISTED = 40


@dataclass
class _LeftOut:
    count: int
    first: str
    warns: bool


@dataclass
class Findings:
    """One import's inferred values, warnings and counts of what was left out."""

    inferred: dict[str, Json] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    unused_headers: list[str] = field(default_factory=list)
    _left_out: dict[tuple[Part, str], _LeftOut] = field(default_factory=dict)
    missing: dict[str, Invalid] = field(default_factory=dict)
    """The requests for missing parameters that have been deferred, by parameter."""
    _is_gathering: bool = False

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """A context that ends by asking, in one refusal, for every parameter that was deferred within it.

        That refusal replaces any later one, which a stand-in for a missing value may have caused.
        """
        self._is_gathering = True
        try:
            yield
        except Invalid:
            if not self.missing:
                raise
        finally:
            self._is_gathering = False
        self.require_complete()

    def defer(self, request: Invalid) -> None:
        """Note an error from `ask`, so that reading can go on with a stand-in. Outside `gathering`, raise it."""
        if not self._is_gathering:
            raise request
        self.missing.setdefault(str(request.loc[0]), request)

    def require_complete(self) -> None:
        """Raise one `Invalid` that asks for all the deferred parameters, if there are any."""
        names = list(self.missing)
        if len(names) == 1:
            raise self.missing[names[0]]
        if names:
            reasons = "; ".join(each.detail.rpartition("; give the")[0] for each in self.missing.values())
            detail = f"{reasons}; give the query parameters {', '.join(names[:-1])} and {names[-1]}"
            raise Invalid(detail, names[0], parameters=names)

    def infer(self, name: str, value: object, reason: str) -> None:
        """Record a value that the files show. The first value recorded under a name is kept."""
        self.inferred.setdefault(name, {"value": value, "reason": reason})

    def revise(self, name: str, value: object, reason: str) -> None:
        """Record an inferred value, replacing any earlier one."""
        self.inferred[name] = {"value": value, "reason": reason}

    def assume(self, name: str, value: object, reason: str) -> None:
        """Record a usual value that the files do not show, and warn that it was assumed."""
        self.infer(name, value, reason)
        self.warn("assumed", f"{name} is taken as {value}: {reason}; the parameter {name} sets it")

    def warn(self, code: str, detail: str) -> None:
        """Add a warning, unless it is already there."""
        if (notice := Notice(code, detail)) not in self.notices:
            self.notices.append(notice)

    def leave_out(self, part: Part, count: int, why: str, first: str, warns: bool = False) -> None:
        """Count skipped rows, columns, sheets or cells. Set `warns` if they may hold quotes that the caller wanted."""
        if count:
            self._left_out.setdefault((part, why), _LeftOut(0, first, warns)).count += count

    def close(self) -> "Findings":
        """Report everything that was left out, once it is all counted, and return self."""
        for part, code in _WARNINGS.items():
            causes = {why: skipped for (its_part, why), skipped in self._left_out.items() if its_part == part}
            lines = {why: f"{skipped.count} {why} ({skipped.first})" for why, skipped in causes.items()}
            if causes:
                self.revise(
                    f"{part}_left_out", sum(skipped.count for skipped in causes.values()), "; ".join(lines.values())
                )
            for why in (why for why, skipped in causes.items() if skipped.warns):
                self.warn(code, f"{part} left out: {lines[why]}")
        if self.unused_headers:
            self.inferred["columns_left_out"]["data"] = {"headers": list(dict.fromkeys(self.unused_headers))}
        return self

    def added_to(self, answer: Json) -> Json:
        """A copy of a response with the inferred values and the warnings added."""
        warnings = warnings_json(self.notices) + answer.get("warnings", [])
        return answer | {"inferred": self.inferred, "warnings": warnings}


def ask(parameter: str, why: str) -> Invalid:
    """An error that asks the caller to give a query parameter, and says why."""
    return Invalid(f"{why}; give the query parameter {parameter}", parameter, parameters=[parameter])


def listed(texts: list[str]) -> str:
    """Join texts with commas for a message, dropping repeats and capping their number and length."""
    distinct = [text[:40] for text in dict.fromkeys(texts)]
    more = f" and {len(distinct) - _MOST_LISTED} more" if len(distinct) > _MOST_LISTED else ""
    return ", ".join(distinct[:_MOST_LISTED]) + more or "none"
