"""Finds a sheet's table of past prices or of dividends, and reads its days and numbers."""

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.ingest.chains.sheets import tickers_in
from app.ingest.chains.symbols import read_symbol
from app.ingest.findings import Findings, ask, listed
from app.ingest.formats.sheet import Row, Sheet
from app.ingest.fx.columns import is_fx_header
from app.ingest.known.history_names import ADJUSTED_CLOSE, HISTORY_NAMES, SPLITS, TICKER
from app.ingest.known.underlyings import underlying_of
from app.ingest.options import Options
from app.ingest.tables import moments, numbers
from app.ingest.tables.data_rows import read_tables
from app.ingest.tables.header_rows import Header
from app.ingest.tables.headers import Vocabulary, key_of
from app.ingest.tables.table import Table
from engine.numerics.arrays import Bools, Floats

_ADJUSTED = re.compile(r"(?<!un)adj(?!usted for splits\.?$)", re.IGNORECASE)
_CURRENCY = re.compile(r"^[A-Z]{2,3} ?(?=[$0-9])|(?<=[0-9]) ?[A-Z]{3}$")


def find_history_header(sheet: Sheet, options: Options) -> Header | None:
    """The header of a table of past prices or of dividends; None if the sheet has none, or lists options."""
    rows = [row for _, row in sheet.head]
    for index, (line, row) in enumerate(sheet.head):
        if "strike" in options.columns.names_in(row):
            return None
        below = rows[index + 1 :]
        names = _with_date_named(row, below)
        if _is_header(names, options):
            has_options = any(read_symbol(cell) for each in below for cell in each)
            has_strikes = any("strike" in options.columns.names_in(each) for each in below)
            return None if has_options or has_strikes else Header(names, [row], line, rows[:index])
    return None


def _with_date_named(row: Row, below: list[Row]) -> Row:
    """A header with a name for its column of dates, which pandas leaves blank or puts two rows down."""
    is_named_below = any(key_of(each[0]) == "date" and not any(each[1:]) for each in below[:2])
    is_unnamed = not row[0] and any(moments.dates_in(each[0]) for each in below[:1])
    return ["Date", *row[1:]] if len(row) > 1 and (is_named_below or is_unnamed) else row


def _is_header(row: Row, options: Options) -> bool:
    found = {name for name in HISTORY_NAMES if columns_of(row, name, options.history_columns)}
    if not found & {"date", "ex_date"} or is_fx_header(row, options.columns):
        return False
    known = options.columns.names_in(cell for cell in row if not _rank(cell, "ex_date", options.history_columns))
    has_closes = "close" in found or any(map(is_adjusted_close, row))
    return not known & {"expiry", "contract_month"} and ("dividend" in found or ("date" in found and has_closes))


def is_adjusted_close(header: str) -> bool:
    """Whether a header names closes that are adjusted for dividends."""
    key = key_of(header)
    return bool(re.fullmatch(ADJUSTED_CLOSE, key) or (key.startswith("clos") and _ADJUSTED.search(header)))


def columns_of(header: Row, name: str, named: Vocabulary) -> list[int]:
    """The columns that have the best name for a meaning. An amount is a dividend only beside an ex-date."""
    ranks = [_rank(cell, name, named) for cell in header]
    best = max(ranks, default=0)
    if not best or (name == "dividend" and best == 1 and not columns_of(header, "ex_date", named)):
        return []
    return [column for column, rank in enumerate(ranks) if rank == best]


def _rank(header: str, name: str, named: Vocabulary) -> int:
    """How well a header names a meaning: 0 if it does not, and most if the caller says so."""
    patterns = HISTORY_NAMES[name]
    if given := named.given(header):
        return len(patterns) + 1 if given.name == name else 0
    key = "" if _ADJUSTED.search(header[:100]) else key_of(header)
    return next((len(patterns) - at for at, pattern in enumerate(patterns) if re.fullmatch(pattern, key)), 0)


@dataclass(frozen=True)
class Daily:
    """One underlying's rows of a table of past prices or of dividends."""

    table: Table
    underlying: str

    @classmethod
    def read(cls, sheet: Sheet, header: Header, underlying: str, options: Options, findings: Findings) -> "Daily":
        """Read the rows under a header. The file's decimal mark overrides the parameter, which may be the chain's."""
        cells = (cell for _, row in sheet.head for cell in row)
        options = replace(options, decimal=numbers.evident_mark(cells) or options.decimal, columns=Vocabulary())
        (table,) = read_tables(sheet, header, lambda *_: False, options, findings)
        if notes := [note for note in table.notes if moments.dates_in(note.cells[0])]:
            first = f"first {sheet.where(notes[0].line)}: {' '.join(notes[0].cells).strip()[:40]!r}"
            has_events = any(any(note.cells[1:]) for note in notes)
            findings.leave_out("rows", len(notes), "that have a date and no number", first, has_events)
        return cls(_of_underlying(table, _plain(underlying)), _plain(underlying))

    def column(self, name: str) -> int | None:
        """The column with this meaning, or None. Of several alike, a row of tickers under the header picks one."""
        table = self.table
        columns = columns_of(table.header, name, table.options.history_columns)
        if len(columns) > 1:
            rows = [*table.titles, *(note.cells for note in table.notes[:1])]
            own = [at for at in columns for row in rows if at < len(row) and _plain(row[at]) == self.underlying]
            if len(own) != 1:
                headers = listed([table.header[at] for at in columns])
                raise ask("columns", f"{table.where()} has {len(columns)} columns that could be the {name} ({headers})")
            columns = own
        table.used |= dict.fromkeys(columns, name)
        return columns[0] if columns else None

    def is_named(self, column: int) -> bool:
        """Whether the caller said what this column means, and so vouches for it."""
        return self.table.options.history_columns.given(self.table.header[column]) is not None

    def numbers(self, column: int) -> Floats:
        """A column's numbers, without any currency code; NaN for a blank or a spreadsheet's error."""
        return self.table.numbers(column, lambda text: "" if numbers.is_error(text) else _CURRENCY.sub("", text))

    def days(self, column: int) -> Floats:
        """Each row's day as an ordinal, by the file's own clock; NaN for a blank."""
        table = self.table
        order = moments.evident_order(table.body[column].distinct())

        def read(text: str) -> float:
            if text.lower() in numbers.BLANKS:
                return np.nan
            return moments.day_of(moments.moment(text, order) if order else table.moment(text)).toordinal()

        return table.read(column, read, "a date").array(float)

    def before_split(self, days: Floats) -> Bools:
        """Mask of the rows that the file has adjusted for a later split."""
        column = matching(self.table, SPLITS)
        splits = days[self.table.hints(column) > 0]
        return days < splits.max(initial=0)


def day_at(ordinal: float) -> date:
    """The date of one of `Daily.days`."""
    return date.fromordinal(int(ordinal))


def matching(table: Table, pattern: str) -> int | None:
    """The first column whose header matches a pattern, or None."""
    return next((at for at, cell in enumerate(table.header) if re.fullmatch(pattern, key_of(cell))), None)


def _plain(ticker: str) -> str:
    return underlying_of(re.sub(r"(?:\.US|=X)$|/", "", ticker.upper()))


def _of_underlying(table: Table, underlying: str) -> Table:
    """The rows of the chain's underlying. Raises `Invalid` if the table is plainly another's."""
    if (column := matching(table, TICKER)) is None:
        in_notes = [cell for note in table.notes[:1] if key_of(note.cells[0]) == "ticker" for cell in note.cells[1:]]
        names = set(map(_plain, in_notes)) or tickers_in(table.sheet.name) or tickers_in(table.sheet.file)
    else:
        tickers = table.body[column].coded().map(lambda text: _plain(text) or None).filled_down()
        names = set(filter(None, tickers.values))
        if underlying in names:
            own = tickers.where(lambda name: name == underlying)
            table.leave_out(~own, "of another underlying")
            return table.take(own)
    if names and underlying not in names:
        seen = f"{table.where()} is of {listed(sorted(names))}, and the quotes are of {underlying}"
        if len(names) > 1 or all(map(tickers_in, (*names, underlying))):
            raise ask("underlying", f"{seen}; send that underlying's file")
        table.findings.warn("assumed", f"{seen}; they are taken to be the same")
    return table
