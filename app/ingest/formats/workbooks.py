"""Reads Excel workbooks.

The reader fills each sheet's whole rectangle and copies a shared string into every cell that uses it, so both are
measured against the budget first.
"""

import io
import re
import struct
import zipfile
from collections import Counter
from collections.abc import Iterator

import olefile
from python_calamine import CalamineWorkbook

from app.ingest.formats.budget import HEAVY_CELL, Budget
from app.ingest.formats.sheet import Row, Sheet, cell_text, packed
from engine.errors import EngineError, Invalid

_TAG = re.compile(rb"<(?:\w{1,20}:)?(c|row)(\s[^<>]*)?(?<!/)>(?:\s*<(?:\w{1,20}:)?v>\s*([0-9]{1,9})\s*<)?")
_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,9})([0-9]{1,12})""")
_IS_SHARED = re.compile(rb"""\bt\s*=\s*["']s["']""")
_SHARED_STRING = re.compile(rb"<(?:\w{1,20}:)?si[\s>/]")

# Records of the older binary format.
_SHEET_START, _STRINGS, _CONTINUED, _SHARED_CELL, _RUN_OF_CELLS = 0x809, 0xFC, 0x3C, 0xFD, 0xBD
_FILLED_CELLS = {0x06, 0x203, 0x204, 0x205, 0x27E, _SHARED_CELL, _RUN_OF_CELLS}
_LONGEST_STRING = 65_535


def workbook_sheets(file: str, data: bytes, budget: Budget) -> list[Sheet]:
    """Read the non-empty sheets of an .xlsx or .xls workbook."""
    label = file or "the file"
    try:
        measure = _measure_zipped if data.startswith(b"PK") else _measure_binary
        measure(label, data, budget)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        budget.spend_files(len(book.sheet_names) - 1)
        sheets = [Sheet(file, name, packed(_rows(book, name))) for name in book.sheet_names]
    except (EngineError, KeyboardInterrupt, MemoryError, SystemExit):
        raise
    except BaseException as error:  # the reader's panics are not Exceptions
        raise Invalid(f"{label} is not a readable Excel workbook ({type(error).__name__})", "files") from None
    return [sheet for sheet in sheets if sheet.head]


def _rows(book: CalamineWorkbook, name: str) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(name)
    if sheet.end is None:
        return
    width = sheet.end[1] + 1
    for row in sheet.iter_rows():
        yield [""] * (width - len(row)) + list(map(cell_text, row))


def _measure_zipped(file: str, data: bytes, budget: Budget) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        budget.spend_bytes(sum(member.file_size for member in archive.infolist()), file)
        uses, lengths = Counter[int](), list[int]()
        for member in archive.infolist():
            with archive.open(member) as stream:
                xml = stream.read(member.file_size + 1)
            if member.filename.lower().endswith("sharedstrings.xml"):
                starts = [match.start() for match in _SHARED_STRING.finditer(xml)]
                lengths = [end - start for start, end in zip(starts, [*starts[1:], len(xml)], strict=False)]
            elif b"sheetData" in xml:
                budget.spend_cells(HEAVY_CELL * _rectangle(xml, uses), file)
    budget.spend_bytes(sum(lengths[index] * (count - 1) for index, count in uses.items() if index < len(lengths)), file)


def _rectangle(xml: bytes, uses: Counter[int]) -> int:
    """Count the cells from A1 to the last filled row and column. Also adds each shared string's uses to `uses`."""
    row = column = height = width = 0
    for match in _TAG.finditer(xml):
        tag, attributes, value = match.groups(b"")
        place = _PLACE.search(attributes)
        if tag == b"row":
            row, column = int(place[2]) if place else row + 1, 0
            continue
        column = _column_number(place[1]) if place else column + 1
        height, width = max(height, int(place[2]) if place else row), max(width, column)
        if value and _IS_SHARED.search(attributes):
            uses[int(value)] += 1
    return height * width


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _measure_binary(file: str, data: bytes, budget: Budget) -> None:
    with olefile.OleFileIO(io.BytesIO(data)) as container:
        stream = container.openstream("Workbook" if container.exists("Workbook") else "Book").read()
    budget.spend_bytes(len(data), file)
    height = width = shared_cells = string_bytes = strings = 0
    for kind, body in _records(stream):
        if kind == _SHEET_START:
            budget.spend_cells(HEAVY_CELL * height * width, file)
            height = width = 0
        elif kind in _FILLED_CELLS:
            row, column = struct.unpack_from("<HH", body)
            last_column = struct.unpack("<H", body[-2:])[0] if kind == _RUN_OF_CELLS else column
            height, width = max(height, row + 1), max(width, last_column + 1)
            if kind == _SHARED_CELL:
                shared_cells += 1
        elif kind in (_STRINGS, _CONTINUED):
            string_bytes += len(body)
            if kind == _STRINGS:
                strings = struct.unpack_from("<I", body, 4)[0]
    budget.spend_cells(HEAVY_CELL * height * width, file)
    budget.spend_bytes(shared_cells * min(string_bytes // max(strings, 1), _LONGEST_STRING), file)  # by the mean length


def _records(stream: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, position)
        yield kind, stream[position + 4 : position + 4 + size]
        position += 4 + size
