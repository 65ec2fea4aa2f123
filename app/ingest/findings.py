"""What was worked out from the files, and what was left out of them."""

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
    inferred: dict[str, Json] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    unused_headers: list[str] = field(default_factory=list)
    _left_out: dict[tuple[Part, str], _LeftOut] = field(default_factory=dict)

    def infer(self, name: str, value: object, reason: str) -> None:
        """Something that the files show."""
        self.inferred.setdefault(name, {"value": value, "reason": reason})

    def revise(self, name: str, value: object, reason: str) -> None:
        self.inferred[name] = {"value": value, "reason": reason}

    def assume(self, name: str, value: object, reason: str) -> None:
        """Something that they do not show, taken to be as usual. It is also a warning."""
        self.infer(name, value, reason)
        self.warn("assumed", f"{name} is taken as {value}: {reason}; the parameter {name} sets it")

    def warn(self, code: str, detail: str) -> None:
        if (notice := Notice(code, detail)) not in self.notices:
            self.notices.append(notice)

    def leave_out(self, part: Part, count: int, why: str, first: str, warns: bool = False) -> None:
        """`warns` where the part may hold quotes that the caller meant to import."""
        if count:
            self._left_out.setdefault((part, why), _LeftOut(0, first, warns)).count += count

    def close(self) -> "Findings":
        """Reports what was left out, now that it is all counted."""
        for part, code in _WARNINGS.items():
            causes = {why: tally for (each, why), tally in self._left_out.items() if each == part}
            lines = {why: f"{tally.count} {why} ({tally.first})" for why, tally in causes.items()}
            if causes:
                self.revise(
                    f"{part}_left_out", sum(tally.count for tally in causes.values()), "; ".join(lines.values())
                )
            for why in (why for why, tally in causes.items() if tally.warns):
                self.warn(code, f"{part} left out: {lines[why]}")
        if self.unused_headers:
            self.inferred["columns_left_out"]["data"] = {"headers": list(dict.fromkeys(self.unused_headers))}
        return self

    def added_to(self, answer: Json) -> Json:
        warnings = warnings_json(self.notices) + answer.get("warnings", [])
        return answer | {"inferred": self.inferred, "warnings": warnings}


def ask(parameter: str, why: str) -> Invalid:
    return Invalid(f"{why}; give the query parameter {parameter}", parameter, parameters=[parameter])


def listed(texts: list[str]) -> str:
    """For a message: without repeats, and not too many."""
    distinct = [text[:40] for text in dict.fromkeys(texts)]
    more = f" and {len(distinct) - _MOST_LISTED} more" if len(distinct) > _MOST_LISTED else ""
    return ", ".join(distinct[:_MOST_LISTED]) + more or "none"
