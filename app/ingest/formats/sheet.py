"""The sheet: rows of text, whatever the file's format."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from app import limits

Row = list[str]

JOINT = "\0"
"""Separates cells that are kept as one string, which takes a tenth of the memory. No cell contains it."""
STRETCH_CELLS = 2**15
"""The number of cells kept as separate strings before they are packed into their columns."""
_HEAD_ROWS = 60
"""The number of filled rows searched for the header. The lowest seen, thinkorswim's, is about the twentieth."""
_LARGEST_WHOLE = 1e19
"""Whole floats below this are written as integers. It exceeds a Unix time in nanoseconds."""


class Stretch(NamedTuple):
    """A run of consecutive rows."""

    size: int
    rows: Callable[[], Iterable[Row]]
    packs: list[str] | None
    """Each column's cells, joined. None unless every row has the width that was asked for."""


@dataclass(frozen=True)
class Sheet:
    """The rows of text in one file, or in one sheet of a workbook."""

    file: str
    name: str
    """The sheet's name in its workbook; empty for other formats."""
    rows: Callable[[], Iterator[Row]]
    """Iterates from the top on each call. Rows are built lazily, so a large file is never all in objects at once."""
    separator: str = ""
    first_line: int = 1
    """The first row's number in messages: 0 if it is a header that the file itself does not have."""
    by_columns: Callable[[int, int], Iterator[Stretch] | None] | None = None
    """An optional fast path for `stretches`, which returns None where it does not apply."""

    @cached_property
    def head(self) -> list[tuple[int, Row]]:
        """The first filled rows, each with its line number from 0."""
        filled = ((line, row[: limits.FILE_COLUMNS + 1]) for line, row in enumerate(self.rows()) if any(row))
        return list(islice(filled, _HEAD_ROWS))

    def stretches(self, start: int, width: int) -> Iterator[Stretch]:
        """The rows from line `start` on, in runs."""
        quick = self.by_columns(start, width) if self.by_columns else None
        return quick or stretches_of(islice(self.rows(), start, None), width)

    def rewritten(self, rows: Iterable[Row], name: str) -> "Sheet":
        """A sheet of the same file, with other rows and another name."""
        return Sheet(self.file, name, packed(rows), self.separator, self.first_line)

    def where(self, line: int | None = None) -> str:
        """The file, the sheet and optionally the row, for a message."""
        parts = [
            self.file or "the file",
            f"sheet {self.name}" if self.name else "",
            "" if line is None else f"row {line + self.first_line}",
        ]
        return ", ".join(filter(None, parts))


def stretches_of(rows: Iterable[Row], width: int) -> Iterator[Stretch]:
    """Group rows into runs of about `STRETCH_CELLS` cells."""
    waiting, cells = [], 0
    for row in rows:
        waiting.append(row)
        cells += len(row) + 1
        if cells >= STRETCH_CELLS:
            yield _stretch(waiting, width)
            waiting, cells = [], 0
    if waiting:
        yield _stretch(waiting, width)


def _stretch(rows: list[Row], width: int) -> Stretch:
    is_even = set(map(len, rows)) == {width}
    return Stretch(len(rows), lambda: rows, list(map(JOINT.join, zip(*rows, strict=True))) if is_even else None)


def packed(rows: Iterable[Row]) -> Callable[[], Iterator[Row]]:
    """Store rows compactly, and return a function that iterates over them."""
    lines = [JOINT.join(row) for row in rows]
    return lambda: (line.split(JOINT) for line in lines)


def plain_text(text: str) -> str:
    """Normalise wide digits and non-breaking spaces, and remove invisible marks."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")


def cell_text(cell: object) -> str:
    """A typed value as text. Numbers are written so that they cannot be taken for ones with thousands marks."""
    if isinstance(cell, str):
        return plain_text(cell).replace(JOINT, "").strip()
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < _LARGEST_WHOLE else repr(cell)
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    if isinstance(cell, date):
        return cell.isoformat()
    return "" if cell is None else str(cell)
