"""Finds a sheet's header, of one row or two."""

import re
from collections.abc import Callable
from itertools import accumulate, zip_longest
from typing import NamedTuple

from app.ingest.chains.symbols import read_symbol
from app.ingest.formats.sheet import Row, Sheet
from app.ingest.known.names import UNITS
from app.ingest.tables import moments, numbers
from app.ingest.tables.headers import QUOTED, Vocabulary, key_of, side_of

IsHeader = Callable[[Row, Vocabulary], bool]

_UNIT = re.compile(rf"[(\[]?\s*({UNITS})\s*[)\]]?", re.IGNORECASE)
_PART_OF_QUOTE = re.compile(r"mid|spread|sprd|size|qty|quantity|volume")
_DIGIT = re.compile(r"[0-9]")


class Header(NamedTuple):
    """A table's column names, the line on which they end, and the title rows above them."""

    names: Row
    rows: list[Row]
    """The one or two header rows, as written."""
    last_line: int
    titles: list[Row]


def find_header(sheet: Sheet, is_header: IsHeader, vocabulary: Vocabulary) -> Header | None:
    """The first row that is a header, alone or with the row under it."""
    rows = [row for _, row in sheet.head]
    for index, (line, row) in enumerate(sheet.head):
        below = rows[index + 1] if index + 1 < len(rows) else []
        alone = is_header(row, vocabulary)
        if alone:
            may_have_two_rows = _continues_header(below, vocabulary)
        else:
            may_have_two_rows = _holds_labels(below) and not is_header(below, vocabulary)
        if may_have_two_rows:
            names = _merged(row, below, vocabulary)
            if is_header(names, vocabulary):
                titles = rows[:index]
                if any(map(side_of, row)):  # Calls and Puts above the names give their order
                    titles.append(row)
                return Header(names, [row, below], sheet.head[index + 1][0], titles)
        if alone:
            return Header(row, [row], line, rows[:index])
    return None


def _holds_labels(row: Row) -> bool:
    return any(row) and not any(is_value(cell) or moments.dates_in(cell) for cell in row)


def is_value(cell: str) -> bool:
    """Whether a cell is a number or an option symbol."""
    return bool(_DIGIT.search(cell) and (numbers.readings(numbers.unflagged(cell)) or read_symbol(cell)))


def _continues_header(row: Row, vocabulary: Vocabulary) -> bool:
    """Whether a row is a second header row, of units or of each quote's parts. A lone Calls heads a section instead."""
    labels = [cell for cell in row if cell]
    units = [cell for cell in labels if _UNIT.fullmatch(cell)]
    parts = [
        cell for cell in labels if _PART_OF_QUOTE.fullmatch(key_of(cell)) or vocabulary.names_in([cell]) & {*QUOTED}
    ]
    return _holds_labels(row) and (2 * len(units) >= len(labels) or (len(parts) > 1 and 2 * len(parts) >= len(labels)))


def _merged(upper: Row, lower: Row, vocabulary: Vocabulary) -> Row:
    """Merge two header rows into one. A name in the upper row spans the blanks to its right."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    groups = accumulate((above for above, _ in pairs), _carried)
    return [_name(above, group, below, vocabulary) for (above, below), group in zip(pairs, groups, strict=True)]


def _carried(group: str, above: str) -> str:
    return above or group


def _name(above: str, group: str, below: str, vocabulary: Vocabulary) -> str:
    if not below:
        return "" if side_of(above) else above
    if unit := _UNIT.fullmatch(below):
        return f"{above} ({unit[1]})" if above else ""
    if not group or side_of(group):
        return below
    joined = f"{group} {below}"
    if vocabulary.meanings(joined):
        return joined
    meanings = vocabulary.names_in([below])
    is_of_group = key_of(below) in ("mid", "bid", "ask") or vocabulary.names_in([group]) & {*QUOTED}
    return below if meanings - {*QUOTED} or (meanings and not is_of_group) else joined
