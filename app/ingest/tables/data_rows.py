"""Separates the rows under a header into data and notes."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from app import limits
from app.ingest.findings import Findings
from app.ingest.formats.sheet import JOINT, STRETCH_CELLS, Row, Sheet
from app.ingest.options import Options
from app.ingest.tables import numbers
from app.ingest.tables.columns import TextColumn
from app.ingest.tables.header_rows import Header, IsHeader, is_value
from app.ingest.tables.headers import Vocabulary
from app.ingest.tables.table import Note, Table
from engine.errors import Invalid, Limit

_FACTS = {"spot", "forward", "rate", "asset_yield", "as_of", "expiry", "underlying"}
_PLAIN_NUMBERS = re.compile(rf"[0-9.,{JOINT}]*")
_FEWEST_FILLED = 2
"""A row with no more cells than this may be a label and its value."""
_MOST_NOTES = 20_000
"""The limit on rows that are not data: forty for each expiry that a snapshot may have."""


def read_tables(sheet: Sheet, header: Header, is_header: IsHeader, options: Options, findings: Findings) -> list[Table]:
    """Read the rows under a header as one table, or as several if later sections have their own headers."""
    bodies = [_Body(sheet, header, options.columns)]
    line = header.last_line + 1
    for stretch in sheet.stretches(line, len(header.names)):
        if not (stretch.packs and bodies[-1].add_if_all_data(line, stretch.size, stretch.packs)):
            for offset, row in enumerate(stretch.rows()):
                if any(row):
                    _sort_row(bodies, line + offset, row, is_header)
        line += stretch.size
    tables = [body.table(options, findings) for body in bodies]
    if not any(tables):
        raise Invalid(f"{sheet.where(header.last_line)}: there is a header but no rows of numbers under it", "files")
    return [table for table in tables if len(table)]


def _sort_row(bodies: list["_Body"], line: int, row: Row, is_header: IsHeader) -> None:
    body = bodies[-1]
    if body.is_plainly_data(row):
        body.add(line, row)
    elif body.is_repeated_header(row):
        return
    elif not any(map(is_value, row)) and is_header(row, body.vocabulary):
        bodies.append(body.followed_by(row, line))
        if len(bodies) > limits.FILES:
            raise Limit(f"{body.sheet.where()} has more tables than the limit of {limits.FILES}", "files")
    elif body.is_note(row):
        body.note(line, row)
    else:
        body.add(line, row)


class _Body:
    """Gathers the rows under one header."""

    def __init__(self, sheet: Sheet, header: Header, vocabulary: Vocabulary) -> None:
        if len(header.names) > limits.FILE_COLUMNS:
            raise Limit(f"{sheet.where()} has more columns than the limit of {limits.FILE_COLUMNS}", "files")
        self.sheet, self.header, self.vocabulary = sheet, header, vocabulary
        self.width = len(header.names)
        self.named = self.width - header.names.count("")
        self.columns = [TextColumn() for _ in header.names]
        self.notes: list[Note] = []
        self.lines = [np.zeros(0, np.int32)]
        self.waiting: dict[int, Row] = {}
        self.cells = 0
        self._header_keys = [_without_blank_end(row) for row in header.rows]

    def add_if_all_data(self, line: int, size: int, packs: list[str]) -> bool:
        """Add a run of rows if all are data, and say whether it did. This is `is_plainly_data`, tested by columns."""
        if self.width <= _FEWEST_FILLED or len(packs) != self.width:
            return False
        filled = (column for column, pack in enumerate(packs) if JOINT * 2 not in f"{JOINT}{pack}{JOINT}")
        starts = (packs[0] + packs[1]).lower()
        if "total" in starts or "#" in starts or not self._show_data(filled, packs):
            return False
        self._pack()
        self._keep(packs, np.arange(line, line + size, dtype=np.int32))
        return True

    def _show_data(self, filled: Iterator[int], packs: list[str]) -> bool:
        """Whether enough columns are filled, and one has only numbers where a repeated header would have a word."""
        has_numbers = False
        for count, column in enumerate(filled):
            is_worded = not any(_is_plain_number(row[column]) for row in self.header.rows if column < len(row))
            has_numbers = has_numbers or (is_worded and bool(_PLAIN_NUMBERS.fullmatch(packs[column])))
            if has_numbers and count >= _FEWEST_FILLED:
                return True
        return False

    def is_plainly_data(self, row: Row) -> bool:
        """Whether a row is clearly data, by a quick test that nearly every row passes."""
        return (
            len(row) - row.count("") > _FEWEST_FILLED
            and not (row[0] or row[1])[:5].lower().startswith(("total", "#"))
            and row not in self.header.rows
            and any(map(_is_plain_number, reversed(row)))
        )

    def is_repeated_header(self, row: Row) -> bool:
        """Whether a row repeats a row of the header."""
        return _without_blank_end(row) in self._header_keys

    def is_note(self, row: Row) -> bool:
        """Whether a row is a total, a comment, a heading or a labelled value, rather than data."""
        filled = [cell for cell in row if cell]
        if filled[0].lower().startswith(("total", "#")) and not numbers.is_error(filled[0]):
            return True
        if len(filled) == 1:
            return self.named > 1
        if len(filled) == 2 and self.vocabulary.names_in(filled[:1]) & _FACTS:
            return True
        if not any(letter.isdigit() for cell in filled for letter in cell[:40]):  # units, or a rule of dashes
            return not any(map(numbers.is_error, filled))
        return not any(is_value(cell) or numbers.is_error(cell) or cell.lower() in numbers.BLANKS for cell in filled)

    def note(self, line: int, row: Row) -> None:
        """Record a row that is not data."""
        self.notes.append(Note(line, row[: limits.FILE_COLUMNS]))
        if len(self.notes) > _MOST_NOTES:
            raise Invalid(f"{self.sheet.where()}: over {_MOST_NOTES} rows under the header are not data", "files")

    def add(self, line: int, row: Row) -> None:
        """Add a data row, padded or trimmed to the header's width."""
        if len(row) != self.width:
            if any(row[self.width :]):
                detail = f"it has {len(row)} cells and the header {self.width}; is a number's comma unquoted?"
                raise Invalid(f"{self.sheet.where(line)}: {detail}", "files")
            row = row[: self.width] + [""] * (self.width - len(row))
        self.waiting[line] = row
        if len(self.waiting) * self.width >= STRETCH_CELLS:
            self._pack()

    def _pack(self) -> None:
        if self.waiting:
            packs = list(map(JOINT.join, zip(*self.waiting.values(), strict=True)))
            self._keep(packs, np.fromiter(self.waiting, np.int32))
            self.waiting = {}

    def _keep(self, packs: list[str], lines: NDArray[np.int32]) -> None:
        self.cells += lines.size * self.width
        if self.cells > limits.FILE_CELLS:  # short rows are filled out to the header's width
            raise Limit(f"{self.sheet.where()} has more cells than the limit of {limits.FILE_CELLS}", "files")
        for column, pack in zip(self.columns, packs, strict=True):
            column.packs.append(pack)
        self.lines.append(lines)

    def followed_by(self, names: Row, line: int) -> "_Body":
        """Start the next table's body. It shares the notes so far, as a heading applies until another replaces it."""
        body = _Body(self.sheet, Header(names, [names], line, self.header.titles), self.vocabulary)
        body.notes = self.notes
        body.cells = self.cells + len(self.waiting) * self.width
        return body

    def table(self, options: Options, findings: Findings) -> Table:
        """The finished table."""
        self._pack()
        lines = np.concatenate(self.lines)
        return Table(
            self.sheet, self.header.names, self.header.titles, self.notes, self.columns, lines, options, findings
        )


def _is_plain_number(cell: str) -> bool:
    return cell[-1:].isdigit() and cell.replace(".", "").replace(",", "").isdigit()


def _without_blank_end(row: Row) -> str:
    return "\t".join(row).rstrip("\t")
