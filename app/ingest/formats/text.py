"""Reads delimited text, detecting its encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise

from charset_normalizer import from_bytes

from app import limits
from app.ingest.formats.budget import Budget
from app.ingest.formats.grid import column_packs
from app.ingest.formats.sheet import JOINT, Row, Sheet, Stretch, plain_text, stretches_of
from app.ingest.known.names import TELLING_WORDS
from engine.errors import Invalid, Limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "gb18030", "big5", "cp932", "cp949", "cp1251")
_PIECE = 2**20
"""Characters decoded at a time."""
_SAMPLE = 65_536
_STRETCH = 2**18
"""Bytes cut into columns at a time."""
_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[^\S\r\n]*(?=[\r\n])', re.IGNORECASE)
_COMMA_HANDICAP = 1.5
"""A comma may be a decimal mark, so another separator wins unless far fewer lines agree on it."""


def as_utf8(file: str, data: bytes, budget: Budget, headers: list[str]) -> bytes:
    """Convert text to normalised UTF-8, a piece at a time. `headers`, known to be in it, help detect its encoding."""
    if data.isascii() and b"\0" not in data and not data.endswith(b"\x1a"):
        budget.spend_bytes(len(data), file)
        return data
    source = io.TextIOWrapper(io.BytesIO(data), _encoding(data, headers), "replace", newline="")
    converted = io.BytesIO()
    try:
        while piece := source.read(_PIECE):
            budget.spend_bytes(converted.write(plain_text(piece).encode(errors="replace")), file)
    except UnicodeError:
        raise Invalid(f"{file} is not in the encoding that its first bytes declare", "files") from None
    text = converted.getvalue().rstrip(b"\0\x1a")
    if b"\0" in text:
        raise Invalid(f"{file} is neither text, an Excel workbook nor Parquet", "files")
    return text


def _encoding(data: bytes, headers: list[str]) -> str:
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    start = data[:400]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for position in range(0, len(data), _PIECE):
            decoder.decode(data[position : position + _PIECE], position + _PIECE >= len(data))
    except UnicodeDecodeError:
        return _code_page(data[:_SAMPLE], headers)
    return "utf-8"


def _code_page(sample: bytes, headers: list[str]) -> str:
    """Guess a legacy code page.

    Only names can differ between the legacy code pages; digits and signs are the same in all.
    """
    telling = [name for name in (*headers, *TELLING_WORDS) if not name.isascii()]
    for page in _CODE_PAGES:  # a few headers among many numbers are too little for statistics
        text = plain_text(sample.decode(page, "replace")).casefold()
        if any(name in text for name in telling):
            return page
    guess = from_bytes(sample, cp_isolation=["cp1252", "cp1251", "cp932", "gb18030"]).best()
    return guess.encoding if guess and guess.coherence > 0.5 else "cp1252"


def text_sheet(file: str, text: bytes, budget: Budget) -> Sheet:
    """Read delimited UTF-8 text as a sheet, with the separator that it declares or else the one detected."""
    sample = text[:_SAMPLE].decode(errors="ignore")
    declared = _DECLARED.match(sample)
    separator = declared[1] if declared else _separator(sample)
    start = len(declared[0].encode()) if declared else 0
    lines = max(text.count(b"\n"), text.count(b"\r") if b"\r" in text else 0)
    budget.spend_cells(text.count(separator.encode()) + lines, file or "the file")
    rows = partial(_rows, file or "the file", text, start, separator)
    return Sheet(file, "", rows, separator, by_columns=partial(_by_columns, file or "the file", text, start, separator))


def _by_columns(file: str, text: bytes, start: int, separator: str, line: int, width: int) -> Iterator[Stretch] | None:
    """Fast path for `Sheet.stretches`; None unless no cell from `line` on is quoted, so any line feed ends a row."""
    for _ in range(line):
        end = text.find(b"\n", start) + 1
        if not end or text.count(b'"', start, end) % 2 or text.find(b"\r", start, max(end - 2, start)) >= 0:
            return None
        start = end
    if separator == " " or not separator.isascii() or text.find(b'"', start) >= 0:
        return None
    return _unquoted_stretches(file, text, start, separator, width)


def _unquoted_stretches(file: str, text: bytes, start: int, separator: str, width: int) -> Iterator[Stretch]:
    while start < len(text):
        end = text.find(b"\n", start + _STRETCH) + 1 or len(text)
        if end - start > 2 * _STRETCH:  # a long line, or lines that end otherwise
            yield from stretches_of(_rows(file, text, start, separator), width)
            return
        piece = text[start:end]
        rows = partial(_rows, file, piece, 0, separator)
        lines = (piece.replace(b"\r\n", b"\n") if b"\r" in piece else piece).removesuffix(b"\n") + b"\n"
        if lines.isascii() and b"\r" not in lines and (packs := column_packs(lines, separator, width)):
            yield Stretch(packs[0].count(JOINT) + 1, rows, packs)
        else:
            yield from stretches_of(rows(), width)
        start = end


def _rows(file: str, text: bytes, start: int, separator: str) -> Iterator[Row]:
    lines = chain.from_iterable(_batches_of_lines(file, text, start))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    line = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and any(_swallows_rows(cell, separator) for cell in row):
                raise Invalid(f"{file}, row {line + 1}: a quotation mark is never closed", "files")
            yield list(map(str.strip, row))
            line = reader.line_num
    except csv.Error as error:
        raise Invalid(f"{file}, row {reader.line_num}: {error}", "files") from None


def _batches_of_lines(file: str, text: bytes, start: int) -> Iterator[list[str]]:
    raw = io.BytesIO(text)
    raw.seek(start)
    source = io.TextIOWrapper(raw, "utf-8", newline="")
    while piece := source.read(_SAMPLE):
        rest_of_line = source.readline(limits.FILE_LINE)
        if len(rest_of_line) == limits.FILE_LINE:
            raise Limit(f"{file} has a line longer than the limit of {limits.FILE_LINE} characters", "files")
        yield io.StringIO(piece + rest_of_line, newline="").readlines()


def _swallows_rows(cell: str, separator: str) -> bool:
    return cell.count(separator) > 3 and ("\n" in cell or "\r" in cell)


def _separator(sample: str) -> str:
    """Detect the separator: the one that splits most lines into the same number of cells."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in sample.splitlines() if line.strip()][:200]

    def agreement(separator: str) -> float:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        if not counts:
            return 0
        usual, agreeing = counts.most_common(1)[0]
        # One that is only inside symbols, as in SPY|20260618|70.00C, is missing from the header.
        in_header = any(line.count(separator) >= usual and not _has_number(line, separator) for line in lines)
        if not in_header and any(_is_header_under(other, lines) for other in "\t;|," if other != separator):
            return agreeing / len(lines)
        return agreeing * (1 if separator == "," else _COMMA_HANDICAP)

    scores = {separator: agreement(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else " "


def _has_number(line: str, separator: str) -> bool:
    return any(re.fullmatch(r"[-+0-9.,% ]*[0-9][-+.,% ]*", cell[:30]) for cell in line.split(separator)[:50])


def _is_header_under(separator: str, lines: list[str]) -> bool:
    """Whether the separator cuts some line into names, and the next into as many cells."""
    return any(
        line.count(separator) == below.count(separator) > 1 and not _has_number(line, separator)
        for line, below in pairwise(lines)
    )
