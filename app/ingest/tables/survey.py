"""Searches the files' sheets for tables, and reports everything that is not used."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import TypeVar

from app.ingest.findings import Findings, listed
from app.ingest.formats.opening import File, open_files
from app.ingest.formats.sheet import Sheet
from app.ingest.options import Options
from app.ingest.tables import numbers
from app.ingest.tables.headers import IGNORE, Meaning, Vocabulary, folded
from app.ingest.tables.table import Table
from engine.errors import Invalid

Found = TypeVar("Found")

_MOST_HEADERS = 200
_SETTLED_BY_COLUMNS = frozenset({"as_of", "spot", "expiry", "right", "underlying", "columns"})


def find_in_sheets(
    files: Sequence[File], find: Callable[[Sheet], Found | None], wanted: str, options: Options, findings: Findings
) -> list[Found]:
    """Apply `find` to every sheet. Each file must give a result; `wanted` describes one, for the error message."""
    return find_in_opened(open_files(files, options.columns), find, wanted, options, findings)


def find_in_opened(
    opened: list[list[Sheet]], find: Callable[[Sheet], Found | None], wanted: str, options: Options, findings: Findings
) -> list[Found]:
    """Do as `find_in_sheets` does, with files that are already open."""
    if options.sheet is not None:
        opened = [_named_sheet(sheets, options.sheet, findings) for sheets in opened]
    found = []
    for sheets in opened:
        results = [find(sheet) for sheet in sheets]
        if all(result is None for result in results):
            raise _not_understood(sheets, wanted, options.columns)
        for sheet, result in zip(sheets, results, strict=True):
            if result is None:
                findings.leave_out("sheets", 1, "with no table of quotes", f"first {sheet.where()}", warns=True)
            else:
                found.append(result)
    return found


def _named_sheet(sheets: list[Sheet], name: str, findings: Findings) -> list[Sheet]:
    """Select a sheet by name, or else by its number from 1. The files of an archive count as its sheets."""
    names = [sheet.name or (sheet.file if len(sheets) > 1 else "") for sheet in sheets]
    chosen = [sheet for sheet, each in zip(sheets, names, strict=True) if each and folded(each) == folded(name)]
    if not chosen and any(names) and name.isascii() and name.isdigit() and int(name) > 0:
        chosen = sheets[int(name) - 1 : int(name)]
    if not chosen:
        file = sheets[0].file if sheets and sheets[0].file else "the file"
        has = f"its filled sheets are: {listed(names)}" if any(names) else "it is not a workbook"
        raise Invalid(f"{file} has no sheet {name[:40]!r}; {has}", "sheet")
    others = [each for sheet, each in zip(sheets, names, strict=True) if sheet not in chosen]
    findings.leave_out("sheets", len(others), "that the parameter sheet does not name", listed(others))
    return chosen


def _not_understood(sheets: list[Sheet], wanted: str, vocabulary: Vocabulary) -> Invalid:
    def likeness(row: list[str]) -> tuple[int, int]:
        labels = [cell for cell in row if cell and not numbers.readings(cell)]
        return len(labels) + sum(bool(vocabulary.meanings(cell)) for cell in labels), len(row)

    rows = [(sheet, line, row) for sheet in sheets for line, row in sheet.head]
    if not rows:
        return Invalid(f"{sheets[0].where() if sheets else 'the file'} is empty", "files")
    sheet, line, header = max(rows, key=lambda each: likeness(each[2]))
    known = [f"{cell[:20]} as {meanings[0].name}" for cell in header if (meanings := vocabulary.meanings(cell))]
    unknown = [cell for cell in header if cell and not vocabulary.meanings(cell)]
    return Invalid(
        f"{sheet.where()} has no header that names {wanted}. In row {line + 1}, understood: {listed(known)}. "
        f"Not understood: {listed(unknown)}. The parameter columns says what they mean, as in strike:K1,bid:B,ask:A",
        "files",
        headers=_headers_data((cell, vocabulary.meanings(cell)) for cell in header),
    )


def _headers_data(headers: Iterable[tuple[str, Sequence[Meaning]]]) -> dict[str, str | None]:
    """Map each header to its assumed meaning, or None, for an error's `data`."""
    named = ((cell[:40], meanings[0].name if meanings else None) for cell, meanings in headers if cell)
    return dict(islice(named, _MOST_HEADERS))


def account_for(tables: Sequence[Table], options: Options, findings: Findings) -> None:
    """Report how each column was read, and count the columns and notes that were not."""
    for name, meaning in options.columns.named:
        given = [(table, at) for table in tables for at, each in enumerate(table.meanings) if each == (meaning,)]
        given = [(table, at) for table, at in given if folded(table.header[at]).startswith(name)]
        if not given:
            headers = listed([cell for table in tables for cell in table.header if cell])
            raise Invalid(f"no column is headed {name[:40]!r}; the headers are: {headers}", "columns")
        if meaning.name != IGNORE and not any(column in table.used for table, column in given):
            raise Invalid(f"{name[:40]!r} as {meaning.name} has no effect on how the file is read", "columns")
    read = (f"{meaning}:{table.header[at][:40]}" for table in tables for at, meaning in sorted(table.used.items()))
    findings.infer("columns", ",".join(dict.fromkeys(read)), "by their headers and what they hold")
    unused = [
        header or f"column {column + 1}"
        for table in tables
        if table.used  # any other is a sheet that has been left out whole
        for column, header in enumerate(table.header)
        if column not in table.used and (header or table.top(column))
    ]
    findings.leave_out("columns", len(unused), "not needed or not understood", listed(unused))
    findings.unused_headers += [header[:40] for header in unused[:_MOST_HEADERS]]
    for notes, table in {id(table.notes): (table.notes, table) for table in tables}.values():
        if notes:
            first = f"first {table.sheet.where(notes[0].line)}: {next(filter(None, notes[0].cells))[:40]!r}"
            findings.leave_out("rows", len(notes), "that are headings, notes or totals", first)
            findings.infer(
                "skipped", table.sheet.where(notes[0].line), "a heading, a note or a total, as is any like it"
            )


def explained(error: Invalid, table: Table) -> Invalid:
    """Add the headers that were and were not understood to an error that a column could resolve."""
    if not _SETTLED_BY_COLUMNS.intersection(error.loc):
        return error
    named = [(cell, meanings) for cell, meanings in zip(table.header, table.meanings, strict=True) if cell]
    known = listed([cell for cell, meanings in named if meanings])
    unknown = listed([cell for cell, meanings in named if not meanings])
    detail = f"{error.detail}. Headers understood: {known}. Not understood: {unknown}"
    return Invalid(detail, *error.loc, **error.data | {"headers": _headers_data(named)})
