"""The table: a header and the columns under it, looked up by meaning."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from app.ingest.findings import Findings, ask
from app.ingest.formats.sheet import JOINT, Row, Sheet
from app.ingest.known.sources import Source, source_of
from app.ingest.options import Options
from app.ingest.tables import moments, numbers
from app.ingest.tables.columns import Coded, TextColumn
from app.ingest.tables.headers import Meaning, Side, key_of, words
from app.ingest.tables.numbers import Mark
from engine.errors import EngineError, Invalid
from engine.numerics.arrays import Bools, Floats

Value = TypeVar("Value")

VOLS_IN_PERCENT_ABOVE = 3.0
RATES_IN_PERCENT_ABOVE = 0.25
_TOP = 20
"""The number of filled cells sampled to tell what a column holds, so that one bad cell cannot hide it."""
_TIMES = {"expiry", "days", "months", "years"}


class Note(NamedTuple):
    """A row in or after the body that is not data: a section's heading, a total or a footer."""

    line: int
    cells: Row


@dataclass(eq=False)
class Table:
    """One table of a sheet: its header, titles, notes and text columns, with methods to find and parse columns."""

    sheet: Sheet
    header: Row
    titles: list[Row]
    notes: list[Note]
    body: list[TextColumn]
    lines: NDArray[np.int32]
    """Each row's line number in the sheet."""
    options: Options
    findings: Findings
    used: dict[int, str] = field(default_factory=dict)
    """The meaning that each column was read with, by column number. Unread columns are absent."""

    def __len__(self) -> int:
        return self.lines.size

    def take(self, kept: Bools) -> "Table":
        """A table of the kept rows. Blanks in columns of expiries are filled from above first."""
        if kept.all():
            return self
        merged = [any(meaning.name in _TIMES for meaning in meanings) for meanings in self.meanings]
        body = [column.take(kept, fill_down) for column, fill_down in zip(self.body, merged, strict=True)]
        taken = replace(self, body=body, lines=self.lines[kept])
        taken.__dict__.update(_mark=self._mark, _order=self._order)  # the evidence may be in the rows that go
        return taken

    def where(self, row: int | None = None) -> str:
        """The file, the sheet and optionally the row, for a message."""
        return self.sheet.where(None if row is None else int(self.lines[row]))

    def fault(self, detail: str, row: int | None = None) -> Invalid:
        """An error that names this table and optionally a row."""
        return Invalid(f"{self.where(row)}: {detail}", "files")

    def leave_out(self, rows: Bools, why: str, warns: bool = False) -> None:
        """Report the masked rows as left out. They are not removed from the table."""
        if rows.any():
            self.findings.leave_out("rows", int(rows.sum()), why, f"first {self.where(int(rows.argmax()))}", warns)

    @cached_property
    def meanings(self) -> list[tuple[Meaning, ...]]:
        """The possible meanings of each column."""
        vocabulary, misnomers = self.options.columns, dict(self.source.misnomers)

        def of(header: str) -> tuple[Meaning, ...]:
            meant = None if vocabulary.given(header) else misnomers.get(key_of(header))
            return (Meaning(meant, 0, None),) if meant else vocabulary.meanings(header)

        return list(map(of, self.header))

    @cached_property
    def source(self) -> Source:
        """The vendor that the file came from, by its name, titles, last notes and headers."""
        captions = [*self.titles, *(note.cells for note in self.notes[-_TOP:])]
        return source_of([self.sheet.file, *(" ".join(row)[:500] for row in captions)], set(map(key_of, self.header)))

    def labels(self) -> list[str]:
        """The words of the sheet's and the file's names."""
        return words(f"{self.sheet.name} {self.sheet.file}")

    def columns(self, name: str, side: Side | None = None) -> list[int]:
        """The columns that could have this meaning, best name first and then left to right."""
        ranked = sorted(
            (meaning.rank, column)
            for column, meanings in enumerate(self.meanings)
            for meaning in meanings
            if meaning.name == name and meaning.side == side
        )
        return list(dict.fromkeys(column for _, column in ranked))

    def find(self, name: str, suits: Callable[[str], object] = bool) -> int | None:
        """The best column of this meaning that has a cell near its top for which `suits` is true; else None."""
        return next((column for column in self.columns(name) if any(map(suits, self.top(column)))), None)

    def use(self, name: str, suits: Callable[[str], object] = bool) -> int | None:
        """Find a column as `find` does, and mark it as used."""
        column = self.find(name, suits)
        if column is not None:
            self.used[column] = name
        return column

    def top(self, column: int) -> list[str]:
        """A sample of a column's first filled cells, mostly without repeats."""
        if column not in self._tops:
            filled = (text for text in self.body[column].distinct() if text.lower() not in numbers.BLANKS)
            self._tops[column] = list(islice(filled, _TOP))
        return self._tops[column]

    def first(self, column: int) -> str:
        """A column's first filled cell; empty if there is none."""
        return next(iter(self.top(column)), "")

    def read(self, column: int, reader: Callable[[str], Value], what: str) -> Coded[Value]:
        """Parse a column, calling `reader` once per distinct text. A ValueError becomes an error that names the row."""
        return self.body[column].coded().map(self._located(column, reader, what))

    def _located(self, column: int, reader: Callable[[str], Value], what: str) -> Callable[[str], Value]:
        def read(text: str) -> Value:
            try:
                return reader(text)
            except ValueError as error:
                if isinstance(error, EngineError) and error.loc:
                    raise
                row = next(row for row, cell in enumerate(self.body[column]) if cell == text)
                raise self.fault(f"{text[:40]!r} under {self.header[column][:40]!r} is not {what}", row) from None

        return read

    def numbers(self, column: int, clean: Callable[[str], str] = str) -> Floats:
        """Parse a column of numbers, with NaN for a blank. `clean` strips what is not part of a cell's number."""
        cells = self.body[column]
        has_marks = cells.holds(".") or cells.holds(",")
        mark = self.options.decimal or (numbers.evident_mark(map(clean, cells.distinct())) if has_marks else "point")
        mark = mark or self._mark
        if mark is None and (unclear := next(filter(numbers.is_ambiguous, map(clean, cells.distinct())), None)):
            raise ask("decimal", f"{self.where()}: {unclear!r} could have a decimal point or a decimal comma")
        read = self._located(column, lambda text: numbers.number(clean(text), mark or "point"), "a number")

        def unpack(pack: str) -> Floats:
            plain = numbers.all_plain(pack) if mark != "comma" else None
            return Coded.of(pack.split(JOINT)).array(read) if plain is None else plain

        return np.concatenate([np.zeros(0), *map(unpack, cells.packs)])

    def quotes(self, column: int) -> Floats:
        """Parse quotes as `numbers` does, ignoring a flag letter and reading spreadsheet errors as blank."""
        if self.body[column].holds("#") and column not in self._errors_counted:
            self._errors_counted.add(column)
            errors = np.fromiter(map(numbers.is_error, self.body[column]), bool, len(self))
            first = f"first {self.where(int(errors.argmax()))}"
            self.findings.leave_out("cells", int(errors.sum()), "that hold a spreadsheet's error", first, warns=True)
        return self.numbers(column, lambda text: "" if numbers.is_error(text) else numbers.unflagged(text))

    def stand_ins(self, columns: list[int]) -> Bools:
        """Mask, by row and column, of the quotes that are sentinels such as -1. Reports them as left out."""
        found = np.isin(np.column_stack([*map(self.quotes, columns)]), numbers.STAND_INS)
        first = f"first {self.where(int(found.any(axis=1).argmax()))}"
        self.findings.leave_out("cells", int(found.sum()), "that hold a number such as -1 for want of a quote", first)
        return found

    def hints(self, column: int | None) -> Floats:
        """Parse numbers that only cross-check a reading. A non-numeric cell, or an absent column, gives NaN."""
        if column is None:
            return np.full(len(self), np.nan)
        try:
            return self.numbers(column, _number_or_blank)
        except Invalid:
            return self.hints(None)

    def number(self, text: str) -> float | None:
        """Parse one number, such as from a header or a title; None if the text is not one."""
        marks = numbers.readings(text)
        if not marks:
            return None
        usual = marks[0] if len(marks) == 1 else self.options.decimal or self._mark or "point"
        try:
            return numbers.number(text, usual)
        except ValueError:
            return None

    def fractions(self, columns: list[int], percent_above: float, what: str = "vol_unit") -> list[Floats]:
        """Read columns that are all decimals or all percentages, as decimals.

        Unless the caller or a percent mark settles it, they are percentages if the first column's typical size is above
        `percent_above`.
        """
        values = [self.quotes(column) if what == "vol_unit" else self.numbers(column) for column in columns]
        first = values[0][~np.isin(values[0], numbers.STAND_INS)] if what == "vol_unit" else values[0]
        typical = _typical(first) or _typical(np.concatenate(values))
        marked = any("%" in self.first(column) for column in columns)
        named = any(re.search(r"[a-z].*%|pct|percent", self.header[column].lower()) for column in columns)
        unit = self.options.vol_unit if what == "vol_unit" and not marked else None
        if unit is None:
            unit = "percent" if marked or named or typical > percent_above else "decimal"
            if not (marked or named) and percent_above / 3 < typical < 2 * percent_above:
                detail = f"{self.header[columns[0]][:40]!r} is read as {unit}, but {typical:.4g} could be either"
                remedy = "the parameter vol_unit" if what == "vol_unit" else "a % sign, or a parameter,"
                self.findings.warn("assumed", f"{detail}; {remedy} settles it")
            reason = "the table says so" if marked or named else f"a typical value is {typical:.4g}"
            self.findings.infer(what, unit, reason)
        return list(map(numbers.hundredths, values)) if unit == "percent" else values

    def moment(self, text: str) -> date:
        """Parse a date or datetime, with the day-month order from the caller, the table or its vendor."""
        with suppress(moments.AmbiguousDate):
            return moments.moment(text, self.options.date_order)
        try:
            return moments.moment(text, self._order or moments.evident_order([text]) or self.source.date_order)
        except moments.AmbiguousDate:
            why = f"{self.where()}: {text[:40]!r} could have its day or its month first (dmy or mdy)"
            raise ask("date_order", why) from None

    @cached_property
    def _tops(self) -> dict[int, list[str]]:
        return {}

    @cached_property
    def _errors_counted(self) -> set[int]:
        return set()

    @cached_property
    def _mark(self) -> Mark | None:
        marked = [column for column in self.body if column.holds(".") or column.holds(",")]
        cells: Iterator[str] = chain(chain.from_iterable(zip(*marked, strict=True)), self.header)
        return numbers.evident_mark(cells) or ("point" if self.sheet.separator in ("", ",") else None)

    @cached_property
    def _order(self) -> moments.Order | None:
        dated = [cells for column, cells in enumerate(self.body) if any(map(moments.is_numeric, self.top(column)))]
        captions = chain(self.header, *self.titles, *(note.cells for note in self.notes))
        in_captions = (text for cell in captions for text in (cell, *moments.dates_in(cell)))
        return moments.evident_order(chain(*(cells.distinct() for cells in dated), in_captions))


def _typical(values: Floats) -> float:
    sizes = np.abs(values[np.nan_to_num(values) != 0])
    return float(np.median(sizes)) if sizes.size else 0.0


def _number_or_blank(text: str) -> str:
    bare = numbers.unflagged(text)
    return bare if numbers.readings(bare) else ""
