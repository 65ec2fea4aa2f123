"""The connection to Redis, embedded or outside, and how values are written to it."""

from datetime import UTC, datetime
from typing import Any

import orjson
import redis
import zstandard
from redis.backoff import NoBackoff
from redis.retry import Retry

Redis = Any
"""A Redis client. It is untyped because redis-py types every reply as a union with its awaitable."""
AWAY = (redis.ConnectionError, redis.TimeoutError, redis.exceptions.ReadOnlyError)
FORMAT = 3
"""The storage format's version, stored with every snapshot, panel and job.

Format 2 compresses inputs, and runs jobs as steps. Format 3 adds a feed's prints to its ticks, stores their pasts
apart, and compresses the results of jobs.
"""
_FORMATS = (b"1", b"2", b"3")


class UnknownFormat(Exception):
    """A later release wrote this record."""


def connect(url: str, retries: int = 1, seconds: float = 5) -> Redis:
    """A Redis client. By default it retries once, so that a connection from before a restart is replaced unnoticed."""
    retry = Retry(NoBackoff(), retries, supported_errors=(redis.ConnectionError,))
    return redis.Redis.from_url(
        url, socket_timeout=seconds, socket_connect_timeout=min(seconds, 2), retry=retry, max_connections=1000
    )


def is_full(error: Exception) -> bool:
    """Whether the store refused a write for want of memory, or of room on its disk."""
    said = str(error) if isinstance(error, redis.ResponseError) else ""
    return isinstance(error, redis.exceptions.OutOfMemoryError) or "MISCONF" in said or "'maxmemory'" in said


def check_format(stored: bytes | None, what: str) -> None:
    """Raise `UnknownFormat` unless this release can read the stored format."""
    if stored not in _FORMATS:
        raise UnknownFormat(f"this {what} is stored in format {(stored or b'?').decode()}; upgrade skewd to open it")


def packed(data: bytes, level: int = 7) -> bytes:
    """The data compressed by zstandard, with a checksum."""
    return zstandard.ZstdCompressor(level, write_checksum=True).compress(data)


def unpacked(stored: bytes, stored_format: bytes) -> bytes:
    """A stored input, decompressed. Format 1 is not compressed."""
    return stored if stored_format == b"1" else zstandard.decompress(stored)


def dumps(value: object) -> bytes:
    """A value as JSON, which may contain NumPy arrays."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def now() -> str:
    """The current UTC time as an RFC 3339 timestamp, to the millisecond."""
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
