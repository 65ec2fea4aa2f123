"""Detects a file's format from its first bytes, and opens it."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence

from app import limits
from app.compression import gunzip
from app.ingest.formats.budget import Budget
from app.ingest.formats.parquet import parquet_sheet
from app.ingest.formats.records import is_json, json_sheet
from app.ingest.formats.sheet import Sheet
from app.ingest.formats.statements import is_xml, json_sheet_of_positions, xml_sheet
from app.ingest.formats.text import as_utf8, text_sheet
from app.ingest.formats.workbooks import workbook_sheets
from app.ingest.tables.headers import Vocabulary
from engine.errors import Invalid

File = tuple[str, bytes]
"""A file's name and content."""

_GZIP, _ZIP, _BINARY_EXCEL, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_MARKUP = re.compile(rb"\s*<(?:!doctype|html|table|\?xml)", re.IGNORECASE)
_BROKEN_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)


def open_files(files: Sequence[File], vocabulary: Vocabulary) -> list[list[Sheet]]:
    """Open each file as a list of sheets. All are measured against one budget before any table is read."""
    budget = Budget()
    budget.spend_files(len(files))
    return [_sheets(_short_name(name), data, budget, vocabulary) for name, data in files]


def _short_name(path: str) -> str:
    name = re.split(r"[/\\]", path)[-1]
    return name[: 2 * limits.NAME].encode(errors="replace").decode()


def _sheets(file: str, data: bytes, budget: Budget, vocabulary: Vocabulary, in_archive: bool = False) -> list[Sheet]:
    label = file or "the file"
    if data.startswith(_GZIP):
        data = gunzip(data, budget.bytes)
    if not data or data.isspace():
        raise Invalid(f"{label} is empty", "files")
    if data.startswith(_ZIP) and b"xl/workbook.xml" not in data:
        if in_archive:
            raise Invalid(f"{label} is an archive inside an archive; send the files in it", "files")
        return _archive_sheets(label, data, budget, vocabulary)
    if data.startswith((_ZIP, _BINARY_EXCEL)):
        return workbook_sheets(file, data, budget)
    if data.startswith(_PARQUET):
        return [parquet_sheet(file, data, budget)]
    text = as_utf8(label, data, budget, [header for header, _ in vocabulary.named])
    if vocabulary.is_of_positions and is_xml(text):
        return [xml_sheet(file, text, budget)]
    if vocabulary.is_of_positions and is_json(text):
        return [json_sheet_of_positions(file, text, budget, vocabulary)]
    if _MARKUP.match(text[:1000]):
        raise Invalid(f"{label} is a web page or XML; open it in a spreadsheet, and save it as CSV or .xlsx", "files")
    return [json_sheet(file, text, budget, vocabulary) if is_json(text) else text_sheet(file, text, budget)]


def _archive_sheets(file: str, data: bytes, budget: Budget, vocabulary: Vocabulary) -> list[Sheet]:
    """The sheets of every file in a zip archive. Exchanges publish their daily files zipped."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _BROKEN_ZIP:
        raise Invalid(f"{file} is not a readable workbook or zip archive", "files") from None
    if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
        raise Invalid(f"{file} is an office document, but not an .xlsx workbook; save it as one, or as CSV", "files")
    members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
    budget.spend_files(len(members) - 1)
    budget.require_bytes(sum(member.file_size for member in members), file)
    sheets = []
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others inflate unbounded
            raise Invalid(f"{file} is zipped by a method other than deflate; send the files in it", "files")
        try:
            with archive.open(member) as stream:
                content = stream.read(member.file_size + 1)
        except _BROKEN_ZIP:
            raise Invalid(f"{file} is a damaged or encrypted zip archive", "files") from None
        sheets += _sheets(_short_name(member.filename), content, budget, vocabulary, in_archive=True)
    return sheets
