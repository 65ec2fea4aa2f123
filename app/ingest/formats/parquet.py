"""Reads Parquet files, in the calling thread and one batch at a time."""

import os
from collections.abc import Iterator
from typing import Any

from app import limits
from app.ingest.formats.budget import Budget
from app.ingest.formats.sheet import JOINT, Row, Sheet, cell_text
from engine.errors import EngineError, Invalid, Limit

_BATCH_CELLS = 2**17
_CAREFUL_BATCH_ROWS = 16
"""Rows per batch for delta-encoded text, whose size is not known until it is expanded."""
_DIFFERENCES = "DELTA_BYTE_ARRAY"


def parquet_sheet(file: str, data: bytes, budget: Budget) -> Sheet:
    """Read a Parquet file as a sheet whose first row is the column names."""
    label = file or "the file"
    # Arrow's own allocators reserve address space and start a thread, which a capped, forked process cannot afford.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")
    import pyarrow  # 50 MB, so only when it is needed

    try:
        header, batches = _read(label, data, budget)
    except (EngineError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise Invalid(f"{label} is not a readable Parquet file ({type(error).__name__})", "files") from None

    def rows() -> Iterator[Row]:
        yield header
        for batch in batches:
            yield from map(list, zip(*(column.split(JOINT) for column in batch), strict=True))

    return Sheet(file, "", rows, first_line=0)


def _read(file: str, data: bytes, budget: Budget) -> tuple[Row, list[list[str]]]:
    """Return the header, and each batch's columns with their cells joined."""
    import pyarrow
    from pyarrow import parquet

    metadata = parquet.ParquetFile(pyarrow.BufferReader(data)).metadata
    if metadata.num_columns > limits.FILE_COLUMNS:
        raise Limit(f"{file} has more columns than the limit of {limits.FILE_COLUMNS}", "files")
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    budget.spend_cells(max(metadata.num_rows * metadata.num_columns, sum(each.num_values for each in chunks)), file)
    budget.require_bytes(sum(chunk.total_uncompressed_size for chunk in chunks), file)
    by_differences = {chunk.path_in_schema for chunk in chunks if any("DELTA" in each for each in chunk.encodings)}
    texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    reader = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=texts - by_differences, pre_buffer=False)
    names = [field.name for field in reader.schema_arrow]
    flat = [field.name for field in reader.schema_arrow if _is_flat(field.type)]
    is_careful = any(_DIFFERENCES in chunk.encodings for chunk in chunks)
    size = _CAREFUL_BATCH_ROWS if is_careful else max(_BATCH_CELLS // max(len(names), 1), 1)
    batches = []
    for batch in reader.iter_batches(size, columns=flat, use_threads=False) if flat else ():
        if batch.num_rows:
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            blank = JOINT * (batch.num_rows - 1)
            batches.append([_joined(columns[name], file, budget) if name in columns else blank for name in names])
    return list(map(cell_text, names)), batches


def _is_flat(kind: Any) -> bool:
    """Whether an Arrow type can hold a quote. Columns of lists, records and blobs cannot, and are left blank."""
    from pyarrow import types

    return not (types.is_nested(kind) or types.is_fixed_size_binary(kind))


def _joined(column: Any, file: str, budget: Budget) -> str:
    """Join a column's cells into one string.

    One long text may be in every row, so each distinct text is built once and the total is measured before joining.
    """
    import pyarrow
    from pyarrow import types

    if types.is_dictionary(column.type):
        codes = column.indices.to_pylist()
        distinct = {code: _text(column.dictionary[code].as_py()) for code in set(codes) - {None}}
        cells = [distinct.get(code, "") for code in codes]
    elif types.is_float32(column.type):  # the shortest decimal, as 0.1 is not exact in it
        cells = [cell_text(float(str(value))) for value in column.to_numpy(zero_copy_only=False)]
    elif types.is_timestamp(column.type) and column.type.unit == "ns":  # finer than Python's
        cells = list(map(cell_text, column.cast(pyarrow.timestamp("us", column.type.tz), safe=False).to_pylist()))
    else:
        cells = list(map(_text, column.to_pylist()))
    budget.spend_bytes(sum(map(len, cells)), file)
    return JOINT.join(cells)


def _text(value: object) -> str:
    return cell_text(value.decode(errors="replace") if isinstance(value, bytes) else value)
