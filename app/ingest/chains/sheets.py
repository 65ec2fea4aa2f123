"""Picks one underlying's sheets from a workbook, or from files, that hold several markets."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from app.ingest.chains.symbols import read_symbol, read_symbols
from app.ingest.findings import Findings, ask, listed
from app.ingest.formats.sheet import Sheet
from app.ingest.known.underlyings import RECOGNISABLE, underlying_of
from app.ingest.tables import facts, moments
from app.ingest.tables.headers import Vocabulary, sides_named
from app.ingest.tables.table import Table
from engine.errors import Invalid

Layout = Literal["listing", "fx table", "vol matrix"]


class Found(NamedTuple):
    """The tables of quotes in one sheet."""

    sheet: Sheet
    layout: Layout | None
    tables: list[Table]
    fault: Invalid | None = None
    """Why the sheet could not be read. It matters only if the sheet is picked."""


def of_one_underlying(found: list[Found], underlying: str | None, findings: Findings) -> list[Found]:
    """The sheets of the caller's underlying. The others are reported as left out."""
    if len(found) < 2:
        return found
    wanted = _plain(underlying or "")
    labelled = [_in_labels(each, wanted) for each in found]
    is_uniform = len({each.layout for each in found}) == 1
    if is_uniform and (not any(labelled) or (all(labelled) and set.intersection(*labelled))):
        return found
    in_rows = [_in_rows(each) for each in found]
    if is_uniform and all(in_rows):
        return found  # their rows are picked later
    names = [rows | labels for rows, labels in zip(in_rows, labelled, strict=True)]
    own = [each for each, its in zip(found, names, strict=True) if wanted in its]
    if not own:
        if any(names) and not set.intersection(*filter(None, names)):
            several = listed(sorted(set.union(*names)))
            raise ask("underlying", f"the sheets are of several underlyings ({several}), and a snapshot is of one")
        return found
    picked = []
    for each, its in zip(found, names, strict=True):
        if wanted in its or not (its or _is_apart(each, own[0], wanted)):
            picked.append(each)
        else:
            findings.leave_out("sheets", 1, f"that are not of {underlying}", f"first {each.sheet.where()}", not its)
    return picked


def tickers_in(text: str) -> set[str]:
    """The well-known underlyings and currency pairs that a name or a title holds."""
    return {word for word in map(_plain, _words(text)) if word in RECOGNISABLE or facts.is_pair(word)}


def _plain(name: str) -> str:
    return underlying_of(name.upper()).replace("/", "")


def _words(text: str) -> list[str]:
    return re.findall(r"[A-Z]{3}/[A-Z]{3}\b|[^\W_]+", text[:500])


def _label(sheet: Sheet) -> str:
    return sheet.name or sheet.file.rpartition(".")[0] or sheet.file


def _in_labels(found: Found, wanted: str) -> set[str]:
    """The underlyings in a sheet's name, or else in its titles."""
    titles = " ".join(cell for table in found.tables[:1] for row in table.titles for cell in row)
    for text in (_label(found.sheet), titles):
        if names := tickers_in(text) | ({wanted} & set(map(_plain, _words(text)))):
            return names
    return set()


def _in_rows(found: Found) -> set[str]:
    """The underlyings that a sheet's columns or option symbols name."""
    names: set[str] = set()
    for table in found.tables:
        column = table.find("symbol", read_symbol)
        series = None if column is None else read_symbols(table.body[column].chunks()).series
        names.update(map(_plain, facts.underlyings(table, series).values))
    return names - {""}


def _is_apart(found: Found, own: Found, wanted: str) -> bool:
    """Whether a sheet has another layout than the underlying's own, or another ticker in that place in its name."""
    if found.layout and own.layout and found.layout != own.layout:
        return True
    pairs = zip(_words(_label(own.sheet)), _words(_label(found.sheet)), strict=False)
    return any(_plain(ours) == wanted and _is_ticker(theirs) for ours, theirs in pairs)


def _is_ticker(word: str) -> bool:
    is_term = word[:3].lower() in moments.MONTHS or sides_named([word]) or Vocabulary().meanings(word)
    return bool(re.fullmatch(r"[A-Z]{2,6}", word)) and not is_term


def require_readable(found: Sequence[Found]) -> None:
    """Raise the fault of the first sheet that could not be read."""
    for each in found:
        if each.fault:
            raise each.fault
