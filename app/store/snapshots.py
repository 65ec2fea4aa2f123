"""Snapshots as they were sent, and their built markets. `ticks.py` says how the record of a tick differs.

skewd:snapshot:<id>                 hash of format, input (JSON, compressed), underlying, as_of, created_at
skewd:snapshots                     every id, scored by the order of posting
skewd:snapshots:<digest>            the same for one underlying
skewd:underlyings                   the keys of those
skewd:expiring                      each tick's id with that key, scored by when it expires
skewd:deleted:<id>                  a deleted snapshot, kept a day for the jobs that were running
skewd:market:<engine digest>:<id>   the built market; lose it and it is rebuilt
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import orjson
from redis import ResponseError

from app.store import invalidation, sources
from app.store.connection import FORMAT, Redis, check_format, is_full, now, packed, unpacked
from app.store.jobs import ACTIVE
from app.terms.common import Json
from engine.numerics.cache import SOURCE_DIGEST

ALL, UNDERLYINGS, EXPIRING = "skewd:snapshots", "skewd:underlyings", "skewd:expiring"
_COMPLETE = b"complete"  # in UNDERLYINGS, once it has those that format 1 did not list
_LISTED = ("underlying", "as_of", "created_at")
_BATCH = 200  # expired ticks that one script unlists
_MARKETS = "skewd:market:"
_ID = re.compile(r"[0-9a-f]{64}")
_CACHE_MS = 300_000  # since a market was last used
_RETIRED_MS = 10_000  # for that of a tick whose quotes have changed again
_SAVE = f"""{sources.FUNCTIONS}
local id, input, retention, channel, news = unpack(ARGV, 1, 5)
local created = redis.call('HSETNX', KEYS[1], 'input', input)
if created == 1 then redis.call('HSET', KEYS[1], unpack(ARGV, 6)) end
if retention == '0' then redis.call('PERSIST', KEYS[1]) else redis.call('PEXPIRE', KEYS[1], retention) end
if retention ~= '0' then shelter(id) end
redis.call('ZADD', '{UNDERLYINGS}', 0, KEYS[3])
local order = redis.call('INCR', 'skewd:order')
redis.call('ZADD', KEYS[2], order, id)
redis.call('ZADD', KEYS[3], order, id)
redis.pcall('PUBLISH', channel, news)
return created
"""
_DELETE = f"""{sources.FUNCTIONS}
if redis.call('EXISTS', KEYS[1]) == 0 then return 0 end
redis.call('ZREM', KEYS[2], ARGV[1])
redis.call('ZREM', KEYS[3], ARGV[1])
redis.call('DEL', KEYS[6])
redis.pcall('PUBLISH', ARGV[2], ARGV[3])
shelter(ARGV[1])
local tick, has_jobs = redis.call('HMGET', KEYS[1], 'source', 'kept'), redis.call('SCARD', KEYS[4]) > 0
if tick[1] then hold(tick[1], has_jobs and clock() + 86400000 or 0, tick[2] and -1 or 0) end
if not has_jobs then return redis.call('DEL', KEYS[1]) end
redis.call('RENAME', KEYS[1], KEYS[5])
return redis.call('EXPIRE', KEYS[5], 86400)
"""
_KEEP = f"""
redis.set_repl(redis.REPL_NONE)  -- a cache is not worth a write to disk
local left = redis.call('PTTL', KEYS[1])
if left == -2 and redis.call('HEXISTS', KEYS[3], 'input') == 1 then left = redis.call('PTTL', KEYS[3]) end
if left == -2 or left == 0 then return end
local life = (left == -1 or left > {_CACHE_MS}) and {_CACHE_MS} or left
if ARGV[1] then return redis.call('SET', KEYS[2], ARGV[1], 'PX', life) end
local cached = redis.call('PTTL', KEYS[2])
if cached ~= -2 and (cached < 0.8 * life or cached > life) then redis.call('PEXPIRE', KEYS[2], life) end
"""
_PRUNE = f"""
while true do
  local outer = redis.call('ZRANGE', KEYS[1], ARGV[1], ARGV[1])[1]
  if not outer then return redis.call('ZREM', '{UNDERLYINGS}', KEYS[1]) end
  if redis.call('EXISTS', '{sources.RECORD}' .. outer) == 1 then return end
  redis.call('ZREM', KEYS[1], outer)
end
"""
FORGETTING = f"""
local due = redis.call('ZRANGEBYSCORE', '{EXPIRING}', 0, '(' .. whole(clock()), 'LIMIT', 0, {_BATCH})
for _, entry in ipairs(due) do
  local id, index = entry:sub(1, 64), entry:sub(65)
  local left = redis.call('PTTL', '{sources.RECORD}' .. id)
  redis.call('ZREM', '{EXPIRING}', entry)
  if left >= 0 then redis.call('ZADD', '{EXPIRING}', whole(clock() + left), entry) end
  if left == -2 then
    redis.call('ZREM', '{ALL}', id)
    redis.call('ZREM', index, id)
  end
end
"""
"""Unlists a batch of expired ticks, in a script that has `sources.FUNCTIONS`."""
_FORGET = f"{sources.FUNCTIONS}{FORGETTING}return #due"
_RETIRE = f"""
redis.set_repl(redis.REPL_NONE)
if redis.call('HEXISTS', KEYS[1], 'parent') == 1 then redis.call('PEXPIRE', KEYS[2], {_RETIRED_MS}) end
"""
_OLDEST, _NEWEST = 0, -1


class Move(NamedTuple):
    """A tick that changes no quote."""

    parent: str
    step: bytes


class Stored(NamedTuple):
    input: bytes
    parent: str | None
    """None for a posted snapshot. Otherwise the input is a step with quotes."""


def record_key(snapshot_id: str) -> str:
    return sources.RECORD + snapshot_id


def _source_key(snapshot_id: str) -> str:
    return sources.SOURCE + snapshot_id


def index_key(underlying: str | None) -> str:
    return ALL if underlying is None else f"{ALL}:{hashlib.sha256(underlying.encode(errors='replace')).hexdigest()}"


def _deleted_key(snapshot_id: str) -> str:
    return f"skewd:deleted:{snapshot_id}"


def _market_key(snapshot_id: str) -> str:
    return f"{_MARKETS}{SOURCE_DIGEST}:{snapshot_id}"


class Snapshots:
    def __init__(self, redis: Redis, retention_days: float = 0) -> None:
        self.redis, self.retention_ms = redis, round(retention_days * 86_400_000)
        self._save, self._delete, self._keep, self._prune = map(redis.register_script, (_SAVE, _DELETE, _KEEP, _PRUNE))
        self._forget, self._retire = map(redis.register_script, (_FORGET, _RETIRE))

    def save(self, snapshot_id: str, document: Json) -> bool:
        """Store it, or make it the latest if it is known. True if it is new."""
        underlying, stored = document["underlying"], packed(orjson.dumps(document))
        fields = ("format", FORMAT, "underlying", underlying, "as_of", document["as_of"], "created_at", now())
        keys, said = (
            [record_key(snapshot_id), ALL, index_key(underlying)],
            invalidation.message("saved", snapshot_id, underlying),
        )
        arguments = [snapshot_id, stored, self.retention_ms, invalidation.channel(self.redis), said, *fields]
        created = self.with_room(lambda: self._save(keys, arguments))
        invalidation.pin(said)
        if self.retention_ms:
            for index in keys[1:]:
                self._prune([index], [_OLDEST])
        return bool(created)

    def with_room(self, write: Callable[[], int]) -> int:
        """A full store first gives up its cache."""
        try:
            return write()
        except ResponseError as error:
            if not (is_full(error) and self._drop_markets()):
                raise
            return write()

    def forget_expired(self) -> None:
        """Unlist the ticks that have expired."""
        with suppress(ResponseError):  # a store that takes no writes must still be read
            while self._forget() == _BATCH:
                pass

    def resolve(self, reference: str, deleted_too: bool = False) -> str | None:
        """The id that a reference such as latest:EURUSD stands for, if there is such a snapshot."""
        if reference.startswith("latest:"):
            return self._latest(index_key(reference.removeprefix("latest:")))
        return reference if _ID.fullmatch(reference) and self._field(reference, "underlying", deleted_too) else None

    def move(self, snapshot_id: str) -> Move | None:
        for key in (record_key(snapshot_id), _deleted_key(snapshot_id)):
            stored_format, parent, step = self.redis.hmget(key, "format", "source", "move")
            if stored_format is not None:
                check_format(stored_format, "snapshot")
                return step and Move(parent.decode(), unpacked(step, stored_format))
        return None

    def stored(self, snapshot_id: str) -> Stored | None:
        """Of anything that has been fitted, even if it is now there only for ticks or jobs."""
        for key in (record_key(snapshot_id), _source_key(snapshot_id), _deleted_key(snapshot_id)):
            stored_format, stored, parent = self.redis.hmget(key, "format", "input", "parent")
            if stored is not None:
                check_format(stored_format, "snapshot")
                return Stored(unpacked(stored, stored_format), parent and parent.decode())
        return None

    def parent(self, snapshot_id: str) -> str | None:
        """Of a step with quotes."""
        parent = self.redis.hget(_source_key(snapshot_id), "parent")
        return parent and parent.decode()

    def market(self, snapshot_id: str) -> bytes | None:
        with suppress(ResponseError):  # a key of the wrong type is a damaged entry like any other
            return self.redis.get(_market_key(snapshot_id))
        return None

    def keep_market(self, snapshot_id: str, encoded: bytes | None = None) -> None:
        """Cache it, or keep what is cached, for some minutes more but no longer than its snapshot."""
        with suppress(ResponseError):  # a full store has no room for it
            keys = [record_key(snapshot_id), _market_key(snapshot_id), _source_key(snapshot_id)]
            self._keep(keys, [encoded] if encoded else [])

    def retire_market(self, snapshot_id: str) -> None:
        """If it is a tick's, let it go soon. A feed would otherwise fill the store with them."""
        with suppress(ResponseError):
            self._retire([_source_key(snapshot_id), _market_key(snapshot_id)])

    def page(self, underlying: str | None, offset: int, limit: int) -> tuple[list[Json], int]:
        """Newest first, and how many there are in all."""
        index, names = index_key(underlying), _LISTED
        self.forget_expired()
        with suppress(ResponseError):
            self._prune([index], [_OLDEST])
        ids = [each.decode() for each in self.redis.zrevrange(index, offset, offset + limit - 1)]
        pipeline = self.redis.pipeline(transaction=False)
        for each in ids:
            pipeline.hmget(record_key(each), *names)
        rows: list[Any] = pipeline.zcard(index).execute()
        items = [
            {"id": each} | {name: value.decode() for name, value in zip(names, row, strict=True)}
            for each, row in zip(ids, rows, strict=False)
            if row[0] is not None
        ]
        return items, rows[-1]

    def underlyings(self) -> list[Json]:
        """Each with its latest snapshot, by name."""
        indices = set(self.redis.zrange(UNDERLYINGS, 0, -1))
        if _COMPLETE not in indices:
            indices |= set(self.redis.scan_iter(f"{ALL}:*", count=10_000))
            with suppress(ResponseError):
                self.redis.zadd(UNDERLYINGS, dict.fromkeys([*indices, _COMPLETE], 0))
        ids = [latest for index in indices - {_COMPLETE} if (latest := self._latest(index.decode()))]
        pipeline = self.redis.pipeline(transaction=False)
        for each in ids:
            pipeline.hmget(record_key(each), *_LISTED)
        items = [
            {name: value.decode() for name, value in zip(_LISTED, row, strict=True)} | {"snapshot": each}
            for each, row in zip(ids, pipeline.execute(), strict=True)
            if row[0] is not None
        ]
        return sorted(items, key=lambda item: item["underlying"])

    def delete(self, snapshot_id: str) -> bool:
        found = self._field(snapshot_id, "underlying")
        if found is None:
            return False
        underlying = found[0].decode()
        said = invalidation.message("deleted", snapshot_id, underlying)
        keys = [
            record_key(snapshot_id),
            ALL,
            index_key(underlying),
            ACTIVE,
            _deleted_key(snapshot_id),
            _market_key(snapshot_id),
        ]
        deleted = self._delete(keys, [snapshot_id, invalidation.channel(self.redis), said])
        invalidation.pin(said)
        return bool(deleted)

    def _latest(self, index: str) -> str | None:
        """If the newest has expired, an older one may not have."""
        for is_pruned in (False, True):
            newest = self.redis.zrange(index, -1, -1)
            if newest and self._field(newest[0].decode(), "underlying"):
                return newest[0].decode()
            if not is_pruned:
                self.forget_expired()
                with suppress(ResponseError):
                    self._prune([index], [_NEWEST])
        return None

    def _field(self, snapshot_id: str, name: str, deleted_too: bool = False) -> tuple[bytes, bytes] | None:
        """With the format that it is stored in."""
        for key in (record_key(snapshot_id), _deleted_key(snapshot_id))[: 1 + deleted_too]:
            stored_format, value = self.redis.hmget(key, "format", name)
            if value is not None:
                check_format(stored_format, "snapshot")
                return value, stored_format
        return None

    def _drop_markets(self) -> bool:
        keys = list(self.redis.scan_iter(f"{_MARKETS}*", count=10_000))
        return bool(keys and self.redis.delete(*keys))
