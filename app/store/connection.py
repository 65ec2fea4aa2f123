"""The connection to Redis, embedded or outside."""

from datetime import UTC, datetime
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

Redis = Any
"""redis-py types every reply as a union with its awaitable."""
AWAY = (redis.ConnectionError, redis.TimeoutError, redis.exceptions.ReadOnlyError)
FORMAT = 1
"""Stored with every snapshot, panel and job."""


class UnknownFormat(Exception):
    """A later release wrote this record."""


def connect(url: str) -> Redis:
    """One retry, so that a connection left over from before a restart is replaced unnoticed."""
    retry = Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError,))
    return redis.Redis.from_url(url, socket_timeout=5, socket_connect_timeout=2, retry=retry, max_connections=1000)


def check_format(stored: bytes | None, what: str) -> None:
    if stored != b"%d" % FORMAT:
        raise UnknownFormat(f"this {what} is stored in format {(stored or b'?').decode()}; upgrade skewd to open it")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
