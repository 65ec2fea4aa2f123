"""Bytes to rows of text, whatever the encoding, separator or workbook."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime, time

from charset_normalizer import from_bytes
from python_calamine import CalamineWorkbook

from app import limits
from app.compression import gunzip
from engine.errors import Invalid, Limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CELL = re.compile(rb"""<(?:\w+:)?(?:c|row)\b[^>]{0,200}?\br=["']([A-Za-z]{0,9})([0-9]{1,12})""")


@dataclass(frozen=True)
class Sheet:
    file: str
    name: str
    """Empty for a text file."""
    rows: list[list[str]]
    separator: str = ""

    def where(self, row: int | None = None) -> str:
        parts = [
            self.file or "the file",
            f"sheet {self.name}" * bool(self.name),
            "" if row is None else f"row {row + 1}",
        ]
        return ", ".join(filter(None, parts))


def read_sheets(file: str, data: bytes) -> list[Sheet]:
    file = re.split(r"[/\\]", file)[-1][: limits.NAME].encode(errors="replace").decode()
    if data.startswith(b"\x1f\x8b"):
        data = gunzip(data)
    if not data.strip():
        raise Invalid(f"{file or 'the file'} is empty", "files")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(file, data)
    return [_text_sheet(file, _decode(file, data))]


def _decode(file: str, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) // 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Only names can differ between the legacy code pages; digits and signs are the same in all.
        guess = (
            None
            if encoding
            else from_bytes(data[:100_000], cp_isolation=["cp1252", "cp1251", "cp932", "gb18030"]).best()
        )
        text = data.decode(encoding or (guess.encoding if guess and guess.coherence > 0.5 else "cp1252"), "replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise Invalid(f"{file or 'the file'} is neither text nor an Excel workbook", "files")
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")


def _text_sheet(file: str, text: str) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    separator = declared[1] if declared and declared[1] != '"' else _separator(text[:65_536])
    if text.count(separator) + text.count("\n") + text.count("\r") > limits.FILE_CELLS:
        raise Limit(f"a file holds at most {limits.FILE_CELLS} cells", "files")
    reader = csv.reader(
        io.StringIO(text[declared.end() :] if declared else text, newline=""),
        delimiter=separator,
        skipinitialspace=separator != "\t",
    )
    try:
        rows = [list(map(str.strip, row)) for row in reader]
    except csv.Error as error:
        raise Invalid(f"{file or 'the file'}, row {reader.line_num}: {error}", "files") from None
    for number, row in enumerate(rows if len(rows) < reader.line_num else ()):
        if any(cell.count(separator) > 3 and ("\n" in cell or "\r" in cell) for cell in row):
            raise Invalid(f"{file or 'the file'}, row {number + 1}: a quotation mark is never closed", "files")
    return Sheet(file, "", rows, separator)


def _separator(sample: str) -> str:
    """The one that cuts most lines into the same number of cells. A comma may be a decimal mark, so it comes last."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in sample.splitlines() if line.strip()][:200]

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max("\t;|,", key=lambda separator: agreement(separator) * (1 if separator == "," else 1.5))
    return best if agreement(best) else " "


def _workbook(file: str, data: bytes) -> list[Sheet]:
    try:
        if data.startswith(b"PK"):
            _require_small(file, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (Invalid, Limit, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's panics are not Exceptions
        raise Invalid(
            f"{file or 'the file'} is not a readable Excel workbook ({type(error).__name__})", "files"
        ) from None
    return [Sheet(file, name, [[_text(cell) for cell in row] for row in grid]) for name, grid in grids.items() if grid]


def _require_small(file: str, data: bytes) -> None:
    """The reader fills the whole rectangle that a sheet's cells span, so that is what is bounded."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise Invalid(
                f"{file or 'the file'} is an archive, but not an .xlsx workbook; send the files in it", "files"
            )
        if sum(each.file_size for each in archive.infolist()) > limits.BODY_BYTES:
            raise Limit(f"unzipped, the workbook is larger than the limit of {limits.BODY_BYTES // 2**20} MiB", "files")
        cells = 0
        for name in archive.namelist():
            found = _CELL.findall(archive.read(name))
            letters = max((each.upper() for each, _ in found), key=lambda each: (len(each), each), default=b"")
            columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
            cells += columns * max((int(row) for _, row in found), default=0)
        if cells > limits.FILE_CELLS:
            raise Limit(f"a file holds at most {limits.FILE_CELLS} cells", "files")


def _text(cell: object) -> str:
    """Numbers are written so that they cannot be taken for ones with thousands marks."""
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
        return text + "0" if re.fullmatch(r"-?[0-9]+\.[0-9]{3}", text) else text
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    return cell.isoformat() if isinstance(cell, date) else unicodedata.normalize("NFKC", str(cell)).strip()
