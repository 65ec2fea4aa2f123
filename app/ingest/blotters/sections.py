"""Cuts a blotter or a broker's statement into sections, and picks those that say what the account holds."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import islice

import numpy as np

from app import limits
from app.ingest.blotters.contract_names import future_named, is_ticker, option_named
from app.ingest.blotters.names import said_by
from app.ingest.blotters.options import BlotterOptions
from app.ingest.findings import Findings
from app.ingest.formats.sheet import Row, Sheet
from app.ingest.known import brokers
from app.ingest.tables import moments, numbers
from app.ingest.tables.columns import TextColumn
from app.ingest.tables.header_rows import find_header
from app.ingest.tables.headers import Vocabulary, key_of
from app.ingest.tables.table import Note, Table
from engine.errors import Invalid, Limit

_TOTAL = re.compile(r"(?:sub|grand|account)?[ -]?(?:totals?|sum|summe|gesamt)\b.*|.*\btotals?:?", re.IGNORECASE)
_TOTAL_WORD = re.compile("total|sum|gesamt", re.IGNORECASE)
_POSITIONS, _TRADES, _ORDERS, _CASH, _CASH_NAME = (
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        brokers.POSITION_SECTIONS,
        brokers.TRADE_SECTIONS,
        brokers.ORDER_SECTIONS,
        brokers.CASH_SECTIONS,
        brokers.CASH_NAMES,
    )
)
ACCOUNT_NUMBER = re.compile(r"(?<![A-Za-z0-9])(?!20[0-9]{2}[01][0-9][0-3][0-9](?![0-9]))[A-Z]{0,3}[0-9]{7,12}(?![0-9])")
_FLEX_MARKS = ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF")
_ROW_KINDS = ("Header", "Data", "Total", "SubTotal", "Notes", "MetaInfo")
_MOST_NOTES = 20_000
_MOST_CAPTIONS = 200
_WIDE = 5  # columns: in so wide a table, a label with one number beside it is no position


def is_account_number(text: str) -> bool:
    """Whether a text is a long number with at most a few letters before it, and is no date."""
    return bool(ACCOUNT_NUMBER.fullmatch(text[:40]))


def is_cash_name(text: str) -> bool:
    """Whether a symbol or a description stands for a balance in cash."""
    return bool(_CASH_NAME.fullmatch(text[:80]))


@dataclass
class Section:
    """One table of positions or of transactions."""

    table: Table
    title: str
    headings: dict[int, list[str]]
    """The rows of one cell that stand just above a row of the table, by that row's index."""
    captions: list[Row]
    """The first rows of the sheet that are in no such table. They may give the statement's date and account."""
    is_of_trades: bool = False
    """Whether the rows are transactions, to be netted. A desk's list of open trades is not."""
    is_of_positions: bool = False
    """Whether the rows are surely what is held now, so that any transactions beside them are already counted."""


@dataclass
class _Block:
    """A header, with the rows that have been found under it."""

    title: str
    header: Row
    is_wanted: bool
    body: dict[int, Row] = field(default_factory=dict)
    headings: dict[int, list[str]] = field(default_factory=dict)
    skipped: int = 0

    @property
    def is_titled(self) -> bool:
        """Whether the title says that these are the account's positions or its trades."""
        return bool(_POSITIONS.fullmatch(self.title) or _TRADES.fullmatch(self.title))


class SectionFinder:
    """Finds the sections of each sheet of one request, within the limits on rows."""

    def __init__(self, options: BlotterOptions, findings: Findings) -> None:
        self.options, self.findings = options, findings
        self._rows_read = 0

    def find(self, sheet: Sheet) -> list[Section] | None:
        """The sheet's sections of positions or transactions. None if it has no such header."""
        notes, captions = list[Note](), list[Row]()
        is_marked = any(row[0] in ("BOS", "HEADER") or row[1:2] == ["Header"] for _, row in sheet.head)
        blocks = (self._marked_blocks if is_marked else self._plain_blocks)(sheet, notes, captions)
        if not any(block.is_wanted for block in blocks):
            return None
        for block in (block for block in blocks if block.skipped):
            is_cash = bool(_CASH.fullmatch(block.title))
            why = "of cash balances" if is_cash else "in sections that are not of positions"
            self.findings.leave_out("rows", block.skipped, why, f"first {block.title[:40]!r}", warns=is_cash)
        return [self._section(sheet, block, notes, captions) for block in blocks if block.body]

    def _marked_blocks(self, sheet: Sheet, notes: list[Note], captions: list[Row]) -> list[_Block]:
        """The blocks of a statement that marks each section's start, or each row's section."""
        blocks: list[_Block] = []
        contracts: dict[str, dict[str, str]] = {}
        for line, title, cells, is_header in _marked_rows(sheet):
            if is_header and not (blocks and (blocks[-1].title, blocks[-1].header) == (title, cells)):
                blocks.append(_Block(title, cells, self._is_header(cells)))
            elif not is_header and blocks and blocks[-1].is_wanted and blocks[-1].title == title:
                blocks[-1].body[line] = self._as_wide(cells, blocks[-1].header, sheet.where(line))
            elif not is_header:
                if blocks and title == blocks[-1].title == brokers.CONTRACT_SECTION:
                    terms = dict(zip(blocks[-1].header, cells, strict=False))
                    contracts[terms.get("Symbol", "")] = terms
                elif len(captions) < _MOST_CAPTIONS and not any(block.is_wanted for block in blocks):
                    captions.append(cells)
                if blocks and title:
                    blocks[-1].skipped += 1
            _require_few(blocks, notes, sheet)
        is_a_statement = any(block.title in brokers.STATEMENT_SECTIONS for block in blocks)
        if is_a_statement or any(block.body and block.is_titled for block in blocks):
            for block in (block for block in blocks if not block.is_titled):  # transfers, loans or summaries
                block.skipped, block.body = block.skipped + len(block.body), {}
        for block in blocks if contracts else ():
            _add_contract_terms(block, contracts)
        return blocks

    def _plain_blocks(self, sheet: Sheet, notes: list[Note], captions: list[Row]) -> list[_Block]:
        """The blocks of a sheet in which only a header starts a section."""
        first = find_header(sheet, lambda row, _: self._is_header(row), self.options.columns)
        blocks, start = list[_Block](), 0
        if first:
            captions += first.titles
            title = next(iter(filter(None, first.titles[-1])), "") if first.titles else ""
            blocks, start = [_Block(title, first.names, not _ORDERS.fullmatch(title))], first.last_line + 1
        headings: list[str] = []
        for line, row in islice(enumerate(sheet.rows()), start, None):
            filled = [cell for cell in row if cell]
            if not filled or (first and row in first.rows and blocks[-1].header == first.names):
                continue
            if self._starts_a_section(row, filled):
                title = headings[-1] if headings else ""
                blocks.append(_Block(title, row, self._is_header(row) and not _ORDERS.fullmatch(title)))
            elif not blocks:
                captions += [row] if len(captions) < _MOST_CAPTIONS else []
            elif not blocks[-1].is_wanted and len(filled) > 1:
                blocks[-1].skipped += 1
            elif _is_note(filled, len(blocks[-1].header)):
                notes.append(Note(line, [ACCOUNT_NUMBER.sub("...", cell) for cell in row[: limits.FILE_COLUMNS]]))
                captions += [row] if len(captions) < _MOST_CAPTIONS else []
                headings += filled if len(filled) == 1 else []
            else:
                block = blocks[-1]
                if headings:
                    block.headings[len(block.body)], headings = headings, []
                block.body[line] = self._as_wide(row, block.header, sheet.where(line))
            _require_few(blocks, notes, sheet)
        return blocks

    def _starts_a_section(self, row: Row, filled: Row) -> bool:
        """Whether a row is a header: of positions, or of anything else with two known names."""
        if len(filled) < 2 or any(map(_has_digit, filled)):
            return False
        known = sum(bool(self.options.columns.meanings(cell)) and said_by(cell) is None for cell in filled[:50])
        return self._is_header(row) or (len(filled) > 2 and known > 1)

    def _is_header(self, row: Row) -> bool:
        return is_header(row, self.options.columns)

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

    def _section(self, sheet: Sheet, block: _Block, notes: list[Note], captions: list[Row]) -> Section:
        columns = [TextColumn() for _ in block.header]
        for column, cells in zip(columns, zip(*block.body.values(), strict=True), strict=True):
            column.extend(cells)
        lines = np.fromiter(block.body, np.int32)
        table = Table(sheet, block.header, captions, notes, columns, lines, self.options, self.findings)
        section = Section(table, block.title, block.headings, captions)
        section.is_of_trades = _is_of_trades(table, block.title)
        has_values = any(table.find(name) is not None for name in ("value", "mark", "cost"))
        section.is_of_positions = not section.is_of_trades and (has_values or bool(_POSITIONS.fullmatch(block.title)))
        return section


def is_header(row: Row, vocabulary: Vocabulary) -> bool:
    """Whether a row names a size, and something that says which contract it is of."""
    names = vocabulary.names_in(row)
    has_size = names & {"quantity", "long_quantity"} or ("notional" in names and not _is_of_payments(names))
    return bool(has_size and names & {"expiry", "symbol", "fixings", "dates"})


def _is_of_payments(names: set[str]) -> bool:
    """Whether a header's only size is an Amount beside a date, as in a list of dividends or fees."""
    return {"amount", "trade_date"} <= names and not names & {"expiry", "strike", "fixings", "dates"}


def _marked_rows(sheet: Sheet) -> Iterator[tuple[int, str, Row, bool]]:
    """Each row's line, section and cells, and whether it is a header. Totals are left out."""
    title, expects_header = "", False
    for line, row in enumerate(sheet.rows()):
        if not any(row):
            continue
        if row[0] in _FLEX_MARKS:
            expects_header = row[0] == "BOS"
            title = next(filter(None, row[1:3]), "") if expects_header else ""
            if row[0] in ("BOF", "BOA"):
                yield line, "", row[1:6], False
        elif row[0] in ("HEADER", "DATA") and len(row) > 2:
            yield line, row[1], row[2:], row[0] == "HEADER"
        elif not title and len(row) > 2 and row[1] in _ROW_KINDS:
            if row[1] in ("Header", "Data") and not row[2].startswith("Total"):
                yield line, row[0], row[2:], row[1] == "Header"
        else:
            yield line, title, row, expects_header
            expects_header = False


def _add_contract_terms(block: _Block, contracts: dict[str, dict[str, str]]) -> None:
    """Add to each row what the statement says elsewhere of its symbol. An option on a future needs that."""
    if block.body and "Symbol" in block.header:
        place = block.header.index("Symbol")
        added = [name for name in ("Description", "Underlying", "Multiplier") if name not in block.header]
        block.header = [*block.header, *added]
        for row in block.body.values():
            row += [contracts.get(row[place], {}).get(name, "") for name in added]


def _require_few(blocks: Sequence[_Block], notes: Sequence[Note], sheet: Sheet) -> None:
    if len(notes) + len(blocks) > _MOST_NOTES:
        raise Invalid(f"{sheet.where()}: over {_MOST_NOTES} rows under the header are not positions", "files")


def _is_of_trades(table: Table, title: str) -> bool:
    """Whether a table is a history: it is dated, and is titled so, has the cash of each deal, or opens and closes."""
    if _POSITIONS.fullmatch(title) or not table.columns("quantity") or table.find("trade_date") is None:
        return False
    texts = (
        text for column in range(len(table.header)) for text in table.top(column) if column in table.columns("words")
    )
    has_effects = any("effect" in (said_by(text) or {}) for text in texts)
    has_cash = table.find("amount") is not None and bool(table.columns("symbol")) and not table.columns("id")
    has_effects |= any(
        key_of(text) in ("toopen", "toclose") for column in table.columns("codes") for text in table.top(column)
    )
    return has_effects or has_cash or bool(_TRADES.fullmatch(title) and table.columns("symbol"))


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell[:80]))


def _is_note(filled: Row, width: int) -> bool:
    """Whether a row is a heading, a rule of dashes, a total (a label with only numbers beside it), or a footer."""
    if len(filled) == 1 or not any(map(_has_digit, filled)):
        return True
    if len(filled) == 2 and width >= _WIDE:
        label = filled[0]
        if not (is_cash_name(label) or is_ticker(label) or option_named(label) or future_named(label)):
            return True
    if not any(_TOTAL_WORD.search(cell[:80]) for cell in filled):  # far quicker than reading the numbers
        return False
    labels = [cell for cell in filled if not (numbers.readings(cell) or cell.lower() in numbers.BLANKS)]
    return len(labels) == 1 and labels[0] != "SUM" and bool(_TOTAL.fullmatch(labels[0][:80]))


def statement_date(sections: Sequence[Section]) -> date | None:
    """The last date in a statement's captions, or else in its file's name. None if there is none that is clear."""
    table = sections[0].table
    captions = (cell for row in sections[0].captions for cell in row)
    for texts in (captions, [table.sheet.file]):
        days = []
        for text in (found for cell in texts for found in moments.dates_in(cell)):
            with suppress(ValueError):
                days.append(moments.day_of(_moment(table, text)))
        if days:
            return max(days)
    return None


def _moment(table: Table, text: str) -> date:
    """A caption's date. One that could be either way round has its month first only if the amounts are in dollars."""
    try:
        return table.moment(text)
    except Invalid:
        if not is_in_dollars(table):
            raise
        return moments.moment(text, "mdy")


def is_in_dollars(table: Table) -> bool:
    """Whether any cell of the table has a dollar sign."""
    return any(column.holds("$") for column in table.body)
