"""Pivots a terminal's FX tickers, such as EURUSD25R1M, down a column or across the header, into a table by tenor."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from app import limits
from app.ingest.findings import Findings
from app.ingest.formats.sheet import Row, Sheet
from app.ingest.tables import moments, numbers
from app.ingest.tables.headers import Vocabulary
from app.ingest.tables.table import Table
from engine.errors import Invalid, Limit

_SUFFIX = r"(?: [A-Z]{3,4})?(?: CURNCY)?"
_VOL = re.compile(rf"([A-Z]{{6}})(?:V|([0-9]{{1,2}})([RB]))(ON|[0-9]{{1,2}}[DWMY]){_SUFFIX}", re.IGNORECASE)
_SPOT = re.compile(r"([A-Z]{6})(?: [A-Z]{3,4})? CURNCY", re.IGNORECASE)
_PARTS = {"bid": "bid", "ask": "ask", "price": "mid", "last": "mid", "vol": "mid"}
_MOST_QUOTES = 5 * limits.QUOTES


class _Cell(NamedTuple):
    ticker: str
    day: str
    part: str
    text: str


def has_tickers(sheet: Sheet) -> bool:
    """Whether the top of a sheet has an FX vol ticker."""
    return any(_VOL.fullmatch(cell[:40]) for _, row in sheet.head for cell in row)


def pair_in_tickers(table: Table) -> str:
    """The currency pair of the tickers beside a table's quotes; empty unless they name exactly one."""
    cells = (text for column in range(len(table.header)) for text in table.top(column))
    pairs = {match[1].upper() for text in cells if (match := _VOL.fullmatch(text[:40]))}
    return pairs.pop() if len(pairs) == 1 else ""


def by_tenor(sheet: Sheet, vocabulary: Vocabulary, findings: Findings) -> Sheet:
    """Rewrite a sheet of tickers with a row for each pair, day and tenor, and a column for each quote."""
    start, first = next((line, row) for line, row in sheet.head if any(_VOL.fullmatch(cell[:40]) for cell in row))
    titles = [row for line, row in sheet.head if line < start]
    is_across = not any(map(numbers.readings, first)) and sum(bool(_VOL.fullmatch(cell[:40])) for cell in first) > 1
    cells = _across(sheet, start, first) if is_across else _down(sheet, titles, vocabulary, findings)
    rows: dict[tuple[str, str, str], dict[str, str]] = {}
    spots: dict[tuple[str, str], str] = {}
    for count, cell in enumerate(cells):
        if count > _MOST_QUOTES:
            raise Limit(f"{sheet.where()} has more quotes by ticker than the limit of {_MOST_QUOTES}", "files")
        if match := _VOL.fullmatch(cell.ticker):
            name = f"{'rr' if match[3].upper() == 'R' else 'bf'}{match[2]}" if match[2] else "atm"
            quotes = rows.setdefault((match[1].upper(), cell.day, match[4]), {})
            if quotes.setdefault(f"{name} {cell.part}", cell.text) != cell.text:
                raise Invalid(f"{sheet.where()}: {cell.ticker} has two values for one day", "files")
        elif (match := _SPOT.fullmatch(cell.ticker)) and cell.part == "mid":
            spots[match[1].upper(), cell.day] = cell.text
        else:
            findings.leave_out("cells", 1, "of tickers that are not vols", f"first {cell.ticker[:40]}")
    names = list(dict.fromkeys(name for quotes in rows.values() for name in quotes))
    body = [[*key, spots.get(key[:2], ""), *(quotes.get(name, "") for name in names)] for key, quotes in rows.items()]
    if not body:
        raise Invalid(f"{sheet.where()} has FX tickers, but no numbers beside or under them", "files")
    table = [*titles, ["pair", "date", "tenor", "spot", *names], *body]
    return sheet.rewritten(table, f"{sheet.name} by tenor".strip())


def _day_in(row: Row) -> str:
    return next((cell for cell in row if moments.dates_in(cell) or moments.is_numeric(cell)), "")


def _across(sheet: Sheet, start: int, tickers: Row) -> Iterator[_Cell]:
    """Yield the quotes of a sheet with tickers across the header and a row for each day."""
    for line, row in enumerate(sheet.rows()):
        if line <= start:
            continue
        for ticker, text in zip(tickers, row, strict=False):
            if ticker[:6].isalpha() and len(ticker) > 6 and numbers.readings(text):
                yield _Cell(ticker[:40], _day_in(row[:2]), "mid", text)


def _down(sheet: Sheet, titles: list[Row], vocabulary: Vocabulary, findings: Findings) -> Iterator[_Cell]:
    """Yield the quotes of a sheet with a row for each ticker.

    If no header names the value, it is the only number after the ticker.
    """
    named: dict[str, int] = {}
    for column, cell in enumerate(titles[-1] if titles else ()):
        for meaning in vocabulary.names_in([cell]) & _PARTS.keys():
            named.setdefault(_PARTS[meaning], column)
    for line, row in enumerate(sheet.rows()):
        tickers = [at for at, cell in enumerate(row) if _VOL.fullmatch(cell[:40]) or _SPOT.fullmatch(cell[:40])]
        if not tickers and any(map(numbers.readings, row)):
            findings.leave_out("rows", 1, "with no ticker of a vol or a spot", f"first {sheet.where(line)}")
        for at, end in zip(tickers, [*tickers[1:], len(row)], strict=False):
            values = [column for column in range(at, end) if numbers.readings(row[column])]
            is_named = named and len(tickers) == 1
            if not is_named and len(values) > 1:
                why = "has several numbers, and no header says which is the quote; give the query parameter columns"
                raise Invalid(f"{sheet.where(line)}: {row[at]} {why}", "columns")
            for part, column in named.items() if is_named else (("mid", column) for column in values):
                yield _Cell(row[at], _day_in(row), part, row[column] if column < len(row) else "")
