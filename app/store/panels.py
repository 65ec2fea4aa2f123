"""Stores panels, which are histories of implied vols, in Redis.

skewd:panel:<id>    hash of format, summary (JSON), and each of `_COLUMNS` as little-endian bytes, compressed
skewd:panels        every id, scored by the order of posting
"""

import hashlib

import numpy as np
import orjson

from app.problems import Problem
from app.schemas.common import Json
from app.schemas.panels import panel_json
from app.store.connection import FORMAT, Redis, check_format, dumps, packed, unpacked
from app.store.jobs import ACTIVE
from app.store.room import with_room
from engine.factors.panel import Panel

_ALL = "skewd:panels"
_COLUMNS = dict.fromkeys(("ordinals", "starts"), "<i8") | dict.fromkeys(
    ("maturities", "moneyness", "vols", "spots", "rates", "yields"), "<f8"
)


def _key(panel_id: str) -> str:
    return f"skewd:panel:{panel_id}"


def _column_bytes(panel: Panel, name: str) -> bytes:
    return getattr(panel, name).astype(_COLUMNS[name]).tobytes()


def summary_of(panel: Panel) -> Json:
    """A panel's id and summary. The id is the SHA-256 of the columns in turn, and that rule may never change."""
    digest = hashlib.sha256()
    for name in _COLUMNS:
        digest.update(_column_bytes(panel, name))
    return {"id": digest.hexdigest()} | panel_json(panel)


class Panels:
    """The store of panels. A reference is an id or `latest`."""

    def __init__(self, redis: Redis, retention_days: float = 0) -> None:
        self.redis, self.retention = redis, round(retention_days * 86_400)

    def save(self, panel: Panel) -> tuple[Json, bool]:
        """Store a panel and make it the latest. Returns its summary, and whether it is new."""
        summary = summary_of(panel)
        panel_id, key = summary["id"], _key(summary["id"])
        stored = {name: packed(_column_bytes(panel, name), level=3) for name in _COLUMNS}

        def write() -> bool:
            order = self.redis.incr("skewd:order")
            pipeline = self.redis.pipeline()
            pipeline.hset(key, mapping={"format": FORMAT, "summary": dumps(summary), **stored})
            pipeline.zadd(_ALL, {panel_id: order})
            if self.retention:
                pipeline.expire(key, self.retention)
            else:
                pipeline.persist(key)
            return bool(pipeline.execute()[0])

        return summary, with_room(self.redis, write)

    def resolve(self, reference: str) -> str:
        """The id of the newest panel for `latest`, or else the reference itself."""
        newest = self.redis.zrange(_ALL, -1, -1) if reference == "latest" else None
        return newest[0].decode() if newest else reference

    def summary(self, reference: str) -> Json:
        """A panel's id, size and ranges, without reading its columns."""
        return orjson.loads(self._fields(reference, ["summary"])[0])

    def get(self, reference: str, deleted_too: bool = False) -> Panel:
        """The whole panel that a reference names."""
        stored_format, *columns = self._fields(reference, ["format", *_COLUMNS], deleted_too)
        stored = zip(columns, _COLUMNS.values(), strict=True)
        return Panel(*(np.frombuffer(unpacked(column, stored_format), dtype).copy() for column, dtype in stored))

    def page(self, offset: int, limit: int) -> tuple[list[Json], int]:
        """One page of panel summaries, newest first, and how many there are in all."""
        items = []
        for panel_id in self.redis.zrevrange(_ALL, offset, offset + limit - 1):
            if summary := self.redis.hget(_key(panel_id.decode()), "summary"):
                items.append(orjson.loads(summary))
            else:
                self.redis.zrem(_ALL, panel_id)
        return items, self.redis.zcard(_ALL)

    def delete(self, reference: str) -> None:
        """Delete a panel. If any job is unfinished, a hidden copy is kept for a day."""
        panel_id = self.summary(reference)["id"]
        pipeline = self.redis.pipeline()
        kept = f"skewd:deleted:{panel_id}"
        kept_seconds = 86_400 if self.redis.scard(ACTIVE) else 0
        pipeline.zrem(_ALL, panel_id).rename(_key(panel_id), kept).expire(kept, kept_seconds)
        pipeline.execute(raise_on_error=False)

    def _fields(self, reference: str, names: list[str], deleted_too: bool = False) -> list[bytes]:
        panel_id = self.resolve(reference).encode(errors="replace").decode()
        keys = [_key(panel_id)]
        if deleted_too:
            keys.append(f"skewd:deleted:{panel_id}")
        for key in keys:
            stored_format, *values = self.redis.hmget(key, "format", *names)
            if stored_format is not None:
                check_format(stored_format, "panel")
                return values
        raise Problem.not_found("panel", reference)
