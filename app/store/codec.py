"""Engine values to bytes and back, for the cache. Only the engine's own dataclasses can be made."""

import base64
import dataclasses
import hashlib
import sys
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import orjson

import engine

_CLOCKS: dict[str, Any] = {"datetime": datetime, "date": date, "time": time}


def engine_version() -> str:
    """A digest of the engine's source, so that no release reads another's cache."""
    sources = sorted(Path(engine.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def encode(value: object) -> bytes:
    body = orjson.dumps(_flatten(value))
    return hashlib.sha256(body).digest() + body


def decode(stored: bytes) -> Any:
    """The value, or None if the bytes are damaged."""
    digest, body = stored[:32], stored[32:]
    if hashlib.sha256(body).digest() != digest:
        return None
    try:
        return _revive(orjson.loads(body))
    except (ValueError, TypeError, KeyError, AttributeError):
        return None


def _flatten(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {
            "array": base64.b64encode(value.tobytes()).decode(),
            "dtype": value.dtype.str,
            "shape": value.shape,
        }
    if isinstance(value, tuple):
        return [_flatten(item) for item in value]
    if isinstance(value, date | time):
        return {"clock": type(value).__name__, "iso": value.isoformat()}
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else {"float": str(value)}
    if dataclasses.is_dataclass(value):
        fields = {field.name: _flatten(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"module": type(value).__module__, "class": type(value).__name__, "fields": fields}
    return value


def _revive(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_revive(item) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.frombuffer(base64.b64decode(value["array"]), value["dtype"]).reshape(value["shape"]).copy()
    if "clock" in value:
        return _CLOCKS[value["clock"]].fromisoformat(value["iso"])
    if "float" in value:
        return float(value["float"])
    kind = getattr(sys.modules[value["module"]], value["class"])
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind) and kind.__module__.startswith("engine.")):
        raise TypeError("not an engine value")
    return kind(**{name: _revive(field) for name, field in value["fields"].items()})
