"""Snapshots as they were sent.

skewd:snapshot:<id>         hash of format, input (JSON), underlying, as_of, created_at
skewd:snapshots             every id, scored by the order of posting
skewd:snapshots:<digest>    the same for one underlying
skewd:deleted:<id>          a deleted snapshot, kept a day for the jobs that were running
"""

import hashlib
from typing import Any

import orjson

from app.schemas.common import Json
from app.store.connection import FORMAT, Redis, check_format, now
from app.store.jobs import ACTIVE

_ALL = "skewd:snapshots"
_SAVE = """
local created = redis.call('HSETNX', KEYS[1], 'input', ARGV[2])
if created == 1 then redis.call('HSET', KEYS[1], unpack(ARGV, 4)) end
if ARGV[3] == '0' then redis.call('PERSIST', KEYS[1]) else redis.call('EXPIRE', KEYS[1], ARGV[3]) end
local order = redis.call('INCR', 'skewd:order')
redis.call('ZADD', KEYS[2], order, ARGV[1])
redis.call('ZADD', KEYS[3], order, ARGV[1])
return created
"""
_DELETE = """
if redis.call('EXISTS', KEYS[1]) == 0 then return 0 end
redis.call('ZREM', KEYS[2], ARGV[1])
redis.call('ZREM', KEYS[3], ARGV[1])
if redis.call('SCARD', KEYS[4]) == 0 then return redis.call('DEL', KEYS[1]) end
redis.call('RENAME', KEYS[1], KEYS[5])
return redis.call('EXPIRE', KEYS[5], 86400)
"""
_PRUNE = """
while true do
  local oldest = redis.call('ZRANGE', KEYS[1], 0, 0)[1]
  if not oldest or redis.call('EXISTS', ARGV[1] .. oldest) == 1 then return end
  redis.call('ZREM', KEYS[1], oldest)
end
"""


def _key(snapshot_id: str) -> str:
    return f"skewd:snapshot:{snapshot_id}"


def _index(underlying: str | None) -> str:
    return _ALL if underlying is None else f"{_ALL}:{hashlib.sha256(underlying.encode(errors='replace')).hexdigest()}"


class Snapshots:
    def __init__(self, redis: Redis, retention_days: float = 0) -> None:
        self.redis, self.retention = redis, round(retention_days * 86_400)
        self._save, self._delete, self._prune = map(redis.register_script, (_SAVE, _DELETE, _PRUNE))

    def save(self, snapshot_id: str, document: Json) -> bool:
        """Store it, or make it the latest if it is known. True if it is new."""
        underlying = document["underlying"]
        fields = ("format", FORMAT, "underlying", underlying, "as_of", document["as_of"], "created_at", now())
        keys = [_key(snapshot_id), _ALL, _index(underlying)]
        created = self._save(keys, [snapshot_id, orjson.dumps(document), self.retention, *fields])
        if self.retention:
            for index in keys[1:]:
                self._prune([index], [_key("")])
        return bool(created)

    def exists(self, snapshot_id: str) -> bool:
        return bool(self.redis.exists(_key(snapshot_id)))

    def field(self, snapshot_id: str, name: str, deleted_too: bool = False) -> bytes | None:
        for key in (_key(snapshot_id), f"skewd:deleted:{snapshot_id}")[: 1 + deleted_too]:
            stored_format, value = self.redis.hmget(key, "format", name)
            if value is not None:
                check_format(stored_format, "snapshot")
                return value
        return None

    def latest(self, underlying: str) -> str | None:
        found = self.redis.zrange(_index(underlying), -1, -1)
        return found[0].decode() if found else None

    def page(self, underlying: str | None, offset: int, limit: int) -> tuple[list[Json], int]:
        """Newest first, and how many there are in all."""
        index, names = _index(underlying), ("underlying", "as_of", "created_at")
        self._prune([index], [_key("")])
        ids = [each.decode() for each in self.redis.zrevrange(index, offset, offset + limit - 1)]
        pipeline = self.redis.pipeline(transaction=False)
        for each in ids:
            pipeline.hmget(_key(each), *names)
        rows: list[Any] = pipeline.zcard(index).execute()
        items = [
            {"id": each} | {name: value.decode() for name, value in zip(names, row, strict=True)}
            for each, row in zip(ids, rows, strict=False)
            if row[0] is not None
        ]
        return items, rows[-1]

    def delete(self, snapshot_id: str) -> bool:
        underlying = self.field(snapshot_id, "underlying")
        if underlying is None:
            return False
        keys = [_key(snapshot_id), _ALL, _index(underlying.decode()), ACTIVE, f"skewd:deleted:{snapshot_id}"]
        return bool(self._delete(keys, [snapshot_id]))
