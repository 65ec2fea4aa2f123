"""Reads files into a book's positions, one per row. Every skipped row is reported."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from app import limits
from app.ingest.blotters.rows import BlotterOptions, Rows, numbered_apart
from app.ingest.findings import Findings
from app.ingest.formats.opening import File
from app.ingest.formats.sheet import Row, Sheet
from app.ingest.tables import numbers, survey
from app.ingest.tables.columns import TextColumn
from app.ingest.tables.header_rows import find_header
from app.ingest.tables.headers import Vocabulary
from app.ingest.tables.table import Note, Table
from app.problems import Loc, located
from app.schemas.common import Json
from engine.errors import Invalid, Limit

__all__ = ["Blotter", "BlotterOptions"]
_WANTED = "a quantity (or notional), and an expiry or an option's symbol"
_TOTAL = re.compile(r"(?:sub|grand|account)?[ -]?(?:totals?|sum|summe|gesamt)\b.*|.*\btotals?:?", re.IGNORECASE)
_TOTAL_WORD = re.compile("total|sum|gesamt", re.IGNORECASE)
_MOST_NOTES = 20_000


class Blotter:
    """The positions read from blotter files, with a name for the book and the import's findings."""

    def __init__(self, files: Sequence[File], options: BlotterOptions) -> None:
        self.options, self.findings = options, Findings()
        self.positions: list[Json] = []
        self._places: list[tuple[Table, int]] = []
        self._rows_read = 0
        tables = [
            table
            for sheet_tables in survey.find_in_sheets(files, self._find, _WANTED, options, self.findings)
            for table in sheet_tables
        ]
        stem = tables[0].sheet.file.partition(".")[0] if tables else ""
        self.name = "".join(filter(str.isprintable, stem))[: limits.NAME] or "blotter"
        taken = set().union(*map(self._read, tables))
        if not self.positions:
            raise Invalid("no row is a contract, with an expiry or an option's symbol", "files")
        for name in ("underlying", "exercise", "multiplier"):
            if getattr(options, name) is not None and name not in taken:
                raise Invalid("has no effect, since every row says its own", name)
        if numbered_apart(self.positions):
            self.findings.warn("repeated_ids", "rows that share an id are told apart as ID/1, ID/2 and so on")
        survey.account_for(tables, options, self.findings)
        self.findings.close()

    def fault(self, loc: Loc, detail: str, is_unknown_field: bool = False) -> Invalid:
        """Turn a validation error in the book's request into one that names the row it came from."""
        if len(loc) < 2 or not isinstance(loc[1], int):
            return Invalid(located(loc, detail), "files")
        table, row = self._places[loc[1]]
        kind = self.positions[loc[1]]["instrument"]["type"]
        field = [part for part in loc[2:] if part != "instrument"]
        detail = f"is not a term of a {kind}" if is_unknown_field else detail
        return table.fault(located(field, detail), row)

    def _read(self, table: Table) -> set[str]:
        """Add a table's positions, and return the names of the query parameters that had an effect."""
        rows = Rows(table, self.options)
        is_holding = np.zeros(len(table), bool)
        for row in range(len(table)):
            if (position := rows.position(row)) is None:
                is_holding[row] = True
            else:
                self.positions.append({"id": f"row {len(self.positions) + 1}"} | position)
                self._places.append((table, row))
        table.leave_out(is_holding, "of shares, futures or cash, which are in no total", warns=True)
        return rows.taken_options

    def _find(self, sheet: Sheet) -> list[Table] | None:
        """Find a sheet's tables of positions: one, unless a later section has a header of its own."""
        if (header := find_header(sheet, _is_header, self.options.columns)) is None:
            return None
        sections = [(header.names, dict[int, Row]())]
        notes = list[Note]()
        for line, row in islice(enumerate(sheet.rows()), header.last_line + 1, None):
            names, body = sections[-1]
            filled = [cell for cell in row if cell]
            if not filled or row in header.rows:
                continue
            if len(filled) > 1 and not any(map(_has_digit, filled)) and _is_header(row, self.options.columns):
                sections.append((row, {}))
            elif _is_note(filled):
                notes.append(Note(line, row[: limits.FILE_COLUMNS]))
            else:
                body[line] = self._as_wide(row, names, sheet.where(line))
            if len(notes) + len(sections) > _MOST_NOTES:
                raise Invalid(f"{sheet.where()}: over {_MOST_NOTES} rows under the header are not positions", "files")
        return [self._table(sheet, names, header.titles, notes, body) for names, body in sections if body]

    def _as_wide(self, row: Row, names: Row, where: str) -> Row:
        """Pad or trim a row to the header's width, and count it against the size limits."""
        self._rows_read += 1
        if self._rows_read > self.options.most_rows or self._rows_read * len(names) > limits.FILE_CELLS:
            most = f"{self.options.most_rows} rows, and {limits.FILE_CELLS} cells"
            raise Limit(f"a blotter has at most {most}", "files")
        if any(row[len(names) :]):
            detail = f"it has {len(row)} cells and the header {len(names)}; is a number's comma unquoted?"
            raise Invalid(f"{where}: {detail}", "files")
        return row[: len(names)] + [""] * (len(names) - len(row))

    def _table(self, sheet: Sheet, names: Row, titles: list[Row], notes: list[Note], body: dict[int, Row]) -> Table:
        columns = [TextColumn() for _ in names]
        for column, cells in zip(columns, zip(*body.values(), strict=True), strict=True):
            column.extend(cells)
        return Table(sheet, names, titles, notes, columns, np.fromiter(body, np.int32), self.options, self.findings)


def _is_header(row: Row, vocabulary: Vocabulary) -> bool:
    names = vocabulary.names_in(row)
    return bool(names & {"quantity", "notional"} and names & {"expiry", "symbol", "fixings", "dates"})


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell[:80]))


def _is_note(filled: Row) -> bool:
    """Whether a row is a heading, a rule of dashes, or a total (a label with only numbers beside it)."""
    if len(filled) == 1 or not any(map(_has_digit, filled)):
        return True
    if not any(_TOTAL_WORD.search(cell[:80]) for cell in filled):  # far quicker than reading the numbers
        return False
    labels = [cell for cell in filled if not (numbers.readings(cell) or cell.lower() in numbers.BLANKS)]
    return len(labels) == 1 and bool(_TOTAL.fullmatch(labels[0][:80]))
