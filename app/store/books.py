"""Stores books in Redis.

skewd:book:<id>         hash of format, summary (JSON), needs (JSON), and positions (JSON, compressed)
skewd:books             every id, scored by the order of posting
skewd:books:<digest>    the same for one name
skewd:deleted:<id>      a deleted book, kept a day for the jobs that were running
"""

import hashlib
import re
from typing import NamedTuple

import orjson

from app.problems import Problem
from app.schemas.common import Json
from app.store.connection import FORMAT, Redis, check_format, dumps, now, packed, unpacked
from app.store.jobs import ACTIVE
from app.store.room import with_room

_ALL = "skewd:books"
_ID = re.compile(r"[0-9a-f]{64}")
_SAVE = """
local created = redis.call('HSETNX', KEYS[1], 'format', ARGV[2])
if created == 1 then redis.call('HSET', KEYS[1], unpack(ARGV, 3)) end
local order = redis.call('INCR', 'skewd:order')
redis.call('ZADD', KEYS[2], order, ARGV[1])
redis.call('ZADD', KEYS[3], order, ARGV[1])
return {created, redis.call('HGET', KEYS[1], 'summary')}
"""
_DELETE = """
redis.call('ZREM', KEYS[2], ARGV[1])
redis.call('ZREM', KEYS[3], ARGV[1])
if redis.call('SCARD', KEYS[4]) == 0 or redis.call('EXISTS', KEYS[1]) == 0 then return redis.call('DEL', KEYS[1]) end
redis.call('RENAME', KEYS[1], KEYS[5])
return redis.call('EXPIRE', KEYS[5], 86400)
"""

Needs = dict[str, list[str]]
"""Maps each underlying that has positions to every underlying that they read, itself first."""


class Outline(NamedTuple):
    """What is known of a book without reading its positions."""

    id: str
    needs: Needs

    @property
    def underlyings(self) -> list[str]:
        """Every underlying that the book reads, once each."""
        return list(dict.fromkeys(name for names in self.needs.values() for name in names))


def _key(book_id: str) -> str:
    return f"skewd:book:{book_id}"


def _deleted_key(book_id: str) -> str:
    return f"skewd:deleted:{book_id}"


def _index(name: str | None) -> str:
    return _ALL if name is None else f"{_ALL}:{hashlib.sha256(name.encode(errors='replace')).hexdigest()}"


class Books:
    """The store of books. A reference is an id, `latest:` and a name, or `latest`."""

    def __init__(self, redis: Redis) -> None:
        self.redis = redis
        self._save, self._delete = map(redis.register_script, (_SAVE, _DELETE))

    def save(self, summary: Json, needs: Needs, positions: bytes) -> tuple[Json, bool]:
        """Store a book, or make it the latest if it is known. Returns its stored summary, and whether it is new."""
        book_id = summary["id"]
        dated = dumps(summary | {"created_at": now()})
        fields = ("summary", dated, "needs", dumps(needs), "positions", packed(positions))
        keys = [_key(book_id), _ALL, _index(summary["name"])]
        created, stored = with_room(self.redis, lambda: self._save(keys, [book_id, FORMAT, *fields]))
        return orjson.loads(stored), bool(created)

    def summary(self, reference: str) -> Json:
        """A book's id, name, position count, underlyings and time of creation."""
        return orjson.loads(self._field(reference, "summary")[1])

    def outline(self, reference: str, deleted_too: bool = False) -> Outline:
        """A book's id and the underlyings that it needs, without reading its positions."""
        book_id, needs, _ = self._field(reference, "needs", deleted_too)
        return Outline(book_id, orjson.loads(needs))

    def positions(self, reference: str, deleted_too: bool = False) -> bytes:
        """A book's positions, as JSON."""
        return unpacked(*self._field(reference, "positions", deleted_too)[1:])

    def page(self, name: str | None, offset: int, limit: int) -> tuple[list[Json], int]:
        """One page of book summaries, newest first, and how many there are in all."""
        pipeline = self.redis.pipeline(transaction=False)
        for book_id in self.redis.zrevrange(_index(name), offset, offset + limit - 1):
            pipeline.hget(_key(book_id.decode()), "summary")
        *summaries, total = pipeline.zcard(_index(name)).execute()
        return [orjson.loads(summary) for summary in summaries if summary], total

    def delete(self, reference: str) -> None:
        """Delete a book. If any job is unfinished, a hidden copy is kept for a day."""
        summary = self.summary(reference)
        book_id = summary["id"]
        self._delete([_key(book_id), _ALL, _index(summary["name"]), ACTIVE, _deleted_key(book_id)], [book_id])

    def _resolve(self, reference: str) -> str:
        if reference != "latest" and not reference.startswith("latest:"):
            return reference
        newest = self.redis.zrange(_index(None if reference == "latest" else reference.partition(":")[2]), -1, -1)
        return newest[0].decode() if newest else ""

    def _field(self, reference: str, name: str, deleted_too: bool = False) -> tuple[str, bytes, bytes]:
        """The book's id, the field, and the format that it is stored in."""
        book_id = self._resolve(reference)
        if not _ID.fullmatch(book_id):
            raise Problem.not_found("book", reference)
        keys = [_key(book_id)]
        if deleted_too:
            keys.append(_deleted_key(book_id))
        for key in keys:
            stored_format, value = self.redis.hmget(key, "format", name)
            if value is not None:
                check_format(stored_format, "book")
                return book_id, value, stored_format
        raise Problem.not_found("book", reference)
