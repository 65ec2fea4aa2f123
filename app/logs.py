"""Logs: one JSON object a line, on standard error."""

import logging
import os
import time
from contextlib import suppress
from contextvars import ContextVar

import orjson

from app.settings import Settings

REQUEST_ID: ContextVar[str | None] = ContextVar("request_id", default=None)
_secrets: list[bytes] = []
_quiet_until: dict[str, float] = {}
_REPEAT_SECONDS = 10
_SHORTEST_SECRET = 6  # masking a shorter one would garble the line, and give it away


def write(level: str, message: str, fields: dict[str, object]) -> None:
    """Write one log line, with secrets masked. It is cheap enough for every request, unlike the logging module."""
    line = orjson.dumps(
        {"time": time.time(), "level": level, "message": message, **fields}, option=orjson.OPT_APPEND_NEWLINE
    )
    for secret in _secrets:
        line = line.replace(secret, b"***")
    with suppress(OSError):
        os.write(2, line)


def now_and_then(level: str, message: str, fields: dict[str, object]) -> None:
    """Log a message at most once in `_REPEAT_SECONDS`, for a fault that every request may meet while it lasts."""
    if time.monotonic() > _quiet_until.get(message, 0.0):
        _quiet_until[message] = time.monotonic() + _REPEAT_SECONDS
        write(level, message, fields)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else None
        fields = {
            "logger": record.name,
            "request_id": REQUEST_ID.get(),
            "job": getattr(record, "job", None),
            "trace": trace,
        }
        known = {name: _encodable(value) for name, value in fields.items() if value}
        write(record.levelname.lower(), _encodable(record.getMessage()), {**known})


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()


def configure(settings: Settings) -> None:
    """Send the logging module's records and Python's warnings to this log, and mask the settings' secrets."""
    _secrets[:] = [orjson.dumps(each)[1:-1] for each in settings.secrets if len(each) >= _SHORTEST_SECRET]
    logging.basicConfig(level=logging.WARNING, handlers=[_Handler()], force=True)
    logging.getLogger("app").setLevel(logging.INFO)
    logging.captureWarnings(True)
