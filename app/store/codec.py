"""Encodes engine values as bytes for the cache, and decodes them. Only the engine's own dataclasses can be decoded.

The bytes are compressed, with a checksum. Inside are the length of a JSON outline, the outline, and then its arrays.
"""

import dataclasses
import sys
from datetime import date, datetime, time
from typing import Any

import numpy as np
import orjson
import zstandard

from app.store.connection import packed
from engine.numerics.arrays import Ints
from engine.numerics.ordering import opens_a_run

_CLOCKS: dict[str, Any] = {"datetime": datetime, "date": date, "time": time}
_LENGTH_BYTES = 4
_LONG_COLUMN, _LONG_RUN = 1000, 8  # in rows


class _Arrays:
    def __init__(self) -> None:
        self.parts, self._size = list[memoryview](), 0

    def add(self, array: np.ndarray) -> tuple[int, int]:
        """Append an array, and return where its bytes start and end.

        Bytes of the same significance are stored together, as exponents compress well.
        """
        item_bytes = np.ascontiguousarray(array).reshape(-1).view(np.uint8).reshape(-1, array.itemsize)
        self.parts.append(item_bytes.T.flatten().data)
        self._size += array.nbytes
        return self._size - array.nbytes, self._size


def encode(value: object) -> bytes:
    """An engine value as compressed bytes."""
    arrays = _Arrays()
    outline = orjson.dumps(_flatten(value, arrays))
    return packed(b"".join([len(outline).to_bytes(_LENGTH_BYTES), outline, *arrays.parts]), level=-1)


def decode(stored: bytes) -> Any:
    """The value that was encoded, or None if the bytes are damaged."""
    try:
        body = memoryview(zstandard.decompress(stored))
        end = _LENGTH_BYTES + int.from_bytes(body[:_LENGTH_BYTES])
        return _revive(orjson.loads(body[_LENGTH_BYTES:end]), body[end:])
    except (zstandard.ZstdError, MemoryError, ValueError, TypeError, LookupError, AttributeError):
        return None


def _flatten(value: Any, arrays: _Arrays) -> Any:
    if isinstance(value, np.ndarray):
        if (starts := _few_runs(value)) is not None:
            counts = np.diff(starts, append=value.size)
            return {"runs": _flatten(value[starts], arrays), "counts": _flatten(counts, arrays)}
        return {"array": arrays.add(value), "dtype": value.dtype.str, "shape": value.shape}
    if isinstance(value, tuple):
        return [_flatten(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"mapping": value}  # of JSON values
    if isinstance(value, date | time):
        return {"clock": type(value).__name__, "iso": value.isoformat()}
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else {"float": str(value)}
    if dataclasses.is_dataclass(value):
        fields = {field.name: _flatten(getattr(value, field.name), arrays) for field in dataclasses.fields(value)}
        return {"module": type(value).__module__, "class": type(value).__name__, "fields": fields}
    return value


def _few_runs(array: np.ndarray) -> Ints | None:
    """Where each run of equal values starts, in a long column with few runs such as a chain's forwards; else None."""
    if array.ndim != 1 or array.dtype != np.float64 or array.size < _LONG_COLUMN:
        return None
    opens = opens_a_run(array.view(np.uint64))
    return np.flatnonzero(opens) if _LONG_RUN * np.count_nonzero(opens) < array.size else None


def _revive(value: Any, arrays: memoryview) -> Any:
    if isinstance(value, list):
        return tuple(_revive(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        (start, end), dtype = value["array"], np.dtype(value["dtype"])
        planes = np.frombuffer(arrays[start:end], np.uint8).reshape(dtype.itemsize, -1)
        return planes.T.copy().view(dtype).reshape(value["shape"])
    if "mapping" in value:
        return value["mapping"]
    if "runs" in value:
        return np.repeat(_revive(value["runs"], arrays), _revive(value["counts"], arrays))
    if "clock" in value:
        return _CLOCKS[value["clock"]].fromisoformat(value["iso"])
    if "float" in value:
        return float(value["float"])
    kind = getattr(sys.modules[value["module"]], value["class"])
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind) and kind.__module__.startswith("engine.")):
        raise TypeError("not an engine value")
    return kind(**{name: _revive(field, arrays) for name, field in value["fields"].items()})
