"""Shares out the store's memory: cached markets are dropped first, and jobs leave room for snapshots and ticks."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from redis import ResponseError

from app import limits
from app.problems import Problem
from app.store.connection import Redis, is_full

Value = TypeVar("Value")
CACHED_MARKETS = "skewd:market:"
_WRITES_STOPPED = 1  # the `maxmemory` with which the embedded store waits for room on its disk


def with_room(redis: Redis, write: Callable[[], Value]) -> Value:
    """Do a write. If the store is full, drop its cached markets and try once more."""
    try:
        return write()
    except ResponseError as error:
        if not (is_full(error) and _drop_cached_markets(redis)):
            raise
        return write()


def require_room_for_a_job(redis: Redis, size: int) -> None:
    """Refuse `size` more bytes of a job, if they would take the store past the share that jobs may fill."""
    if _fits(redis, size) or (_drop_cached_markets(redis) and _fits(redis, size)):
        return
    detail = (
        f"the store is over {limits.JOBS_SHARE_OF_STORE:.0%} full, and the rest is kept for snapshots and ticks; "
        "delete jobs or snapshots, or give it more memory"
    )
    raise Problem(503, "store_full", detail)


def _fits(redis: Redis, size: int) -> bool:
    with suppress(ResponseError):  # a hosted Redis may not answer this
        memory = redis.info("memory")
        if (most := memory.get("maxmemory", 0)) > _WRITES_STOPPED:
            return memory["used_memory"] + size <= limits.JOBS_SHARE_OF_STORE * most
    return True


def _drop_cached_markets(redis: Redis) -> bool:
    keys = list(redis.scan_iter(f"{CACHED_MARKETS}*", count=10_000))
    return bool(keys and redis.delete(*keys))
