"""Stores snapshots as they were sent, and their built markets. `ticks.py` says how the record of a tick differs.

skewd:snapshot:<id>                 hash of format, input (JSON, compressed), underlying, as_of, spot, currency,
                                    created_at
skewd:snapshots                     every id, scored by the order of posting
skewd:snapshots:<digest>            the same for one underlying. Its highest is `latest:`; see `sources.ASIDE`
skewd:underlyings                   the keys of those
skewd:expiring                      each tick's id with that key, scored by when it expires
skewd:deleted:<id>                  a deleted or expiring snapshot, kept a day for the jobs that name it
skewd:market:<engine digest>:<id>   the built market; lose it and it is rebuilt
"""

import hashlib
import heapq
import re
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import orjson
from redis import ResponseError

from app.problems import Problem
from app.schemas.common import Json
from app.store import invalidation, pasts, sources
from app.store.connection import FORMAT, Redis, check_format, now, packed, unpacked
from app.store.jobs import ACTIVE
from app.store.room import CACHED_MARKETS, with_room
from app.store.sources import ALL, ASIDE, DAY_MS, UNDERLYINGS
from engine.numerics.cache import SOURCE_DIGEST

_COMPLETE = "complete"  # in UNDERLYINGS, once it has those that format 1 did not list
_LISTED = ("underlying", "as_of", "created_at")
_ID = re.compile(r"[0-9a-f]{64}")
_CACHE_MS = 300_000  # since a market was last used
_RETIRED_MS = 10_000  # for the market of a tick whose quotes have changed again
_SAVE = f"""{sources.FUNCTIONS}
local record, index = unpack(KEYS)
local id, input, retention, is_latest, channel, notice = unpack(ARGV, 1, 6)
local created = redis.call('HSETNX', record, 'input', input)
if created == 1 then redis.call('HSET', record, unpack(ARGV, 7)) end
if retention == '0' then redis.call('PERSIST', record) else redis.call('PEXPIRE', record, retention) end
if retention ~= '0' then copy_input(id) end
list_snapshot(id, index, is_latest == '1')
redis.pcall('PUBLISH', channel, notice)
return created
"""
_DELETE = f"""{sources.FUNCTIONS}
local record, index, market = unpack(KEYS)
local id, channel, notice = unpack(ARGV)
if redis.call('EXISTS', record) == 0 then return 0 end
local was_latest, has_jobs = latest(index) == id, redis.call('SCARD', '{ACTIVE}') > 0
redis.call('ZREM', '{ALL}', id)
redis.call('ZREM', index, id)
redis.call('DEL', market)
redis.pcall('PUBLISH', channel, notice)
copy_input(id)
local is_held = redis.call('HEXISTS', record, 'kept') + redis.call('HEXISTS', record, 'pinned') > 0
hold_sources(id, has_jobs and clock() + {DAY_MS} or 0, is_held and -1 or 0)
if has_jobs then
  redis.call('RENAME', record, '{sources.DELETED}' .. id)
  redis.call('PEXPIRE', '{sources.DELETED}' .. id, {DAY_MS})
else redis.call('DEL', record) end
while was_latest do  -- the newest that is left takes its place
  local top = redis.call('ZRANGE', index, -1, -1)[1]
  if not top or redis.call('EXISTS', '{sources.RECORD}' .. top) == 1 then break end
  redis.call('ZREM', index, top)
end
if was_latest and latest(index) then pin(latest(index), index, 0) end
if redis.call('EXISTS', index) == 0 then redis.call('DEL', 'skewd:days:' .. index:sub(-64)) end
return 1
"""
_COPY_FOR_JOB = f"""{sources.FUNCTIONS}
for _, id in ipairs(ARGV) do
  local record, copy = '{sources.RECORD}' .. id, '{sources.DELETED}' .. id
  local left = tonumber(redis.call('HGET', record, 'pinned') or redis.call('PTTL', record))
  if left >= 0 and left < {DAY_MS} then
    if redis.call('EXISTS', copy) == 0 then redis.call('HSET', copy, unpack(redis.call('HGETALL', record))) end
    redis.call('PEXPIRE', copy, {DAY_MS})
    hold_sources(id, clock() + {DAY_MS}, 0)
  end
end
"""
_LATEST = f"""{sources.FUNCTIONS}
local rows = {{}}
for _, index in ipairs(#KEYS > 0 and KEYS or redis.call('ZRANGE', '{UNDERLYINGS}', 0, -1)) do
  local id = latest(index)
  if id then rows[#rows + 1] = {{id, unpack(redis.call('HMGET', '{sources.RECORD}' .. id, unpack(ARGV)))}} end
end
return rows
"""
"""Gives the id and some fields of the latest snapshot of each index in KEYS, or else of every underlying."""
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
for _, least_score in ipairs({{'-inf', 0}}) do  -- the oldest of those set aside, and then of the others
  while true do
    local oldest = redis.call('ZRANGEBYSCORE', KEYS[1], least_score, '+inf', 'LIMIT', 0, 1)[1]
    if not oldest or redis.call('EXISTS', '{sources.RECORD}' .. oldest) == 1 then break end
    redis.call('ZREM', KEYS[1], oldest)
  end
end
if redis.call('EXISTS', KEYS[1]) == 0 then redis.call('ZREM', '{UNDERLYINGS}', KEYS[1]) end
"""
_FORGET = f"{sources.FUNCTIONS}return forget_expired()"
_RETIRE = f"""
redis.set_repl(redis.REPL_NONE)
if redis.call('HEXISTS', KEYS[1], 'parent') == 1 then redis.call('PEXPIRE', KEYS[2], {_RETIRED_MS}) end
"""


class StoredMove(NamedTuple):
    """A tick that changes no quote."""

    parent: str
    step: bytes


class Stored(NamedTuple):
    """The stored input from which a fitted market is rebuilt."""

    input: bytes
    parent: str | None
    """The parent's id if the input is a step with quotes, or None for a posted snapshot."""


def record_key(snapshot_id: str) -> str:
    """The Redis key of a snapshot's record."""
    return sources.RECORD + snapshot_id


def _source_key(snapshot_id: str) -> str:
    return sources.SOURCE + snapshot_id


def index_key(underlying: str | None) -> str:
    """The Redis key of the sorted set of one underlying's snapshots, or of all snapshots for None."""
    return ALL if underlying is None else f"{ALL}:{hashlib.sha256(underlying.encode(errors='replace')).hexdigest()}"


def _deleted_key(snapshot_id: str) -> str:
    return sources.DELETED + snapshot_id


def _market_key(snapshot_id: str) -> str:
    return f"{CACHED_MARKETS}{SOURCE_DIGEST}:{snapshot_id}"


class Snapshots:
    """The store of snapshot records, their indexes and their cached markets."""

    def __init__(self, redis: Redis, retention_days: float = 0) -> None:
        self.redis, self.retention_ms = redis, round(retention_days * DAY_MS)
        self._save, self._delete, self._keep, self._prune = map(redis.register_script, (_SAVE, _DELETE, _KEEP, _PRUNE))
        self._forget, self._retire, self._latest = map(redis.register_script, (_FORGET, _RETIRE, _LATEST))
        self._copy_for_job = redis.register_script(_COPY_FOR_JOB)

    def save(self, snapshot_id: str, document: Json, is_latest: bool = True) -> bool:
        """Store a snapshot, unless it is known, and by default make it the latest. True if it is new."""
        underlying = document["underlying"]
        stored = packed(orjson.dumps(document))
        fields = ("format", FORMAT, "underlying", underlying, "as_of", document["as_of"], "created_at", now())
        prices = ("spot", document["spot"], "currency", document.get("currency") or "")
        notice = invalidation.message("saved" if is_latest else "saved_aside", snapshot_id, underlying)
        keys = [record_key(snapshot_id), index_key(underlying)]
        arguments = [snapshot_id, stored, self.retention_ms, int(is_latest), invalidation.channel(self.redis), notice]
        created = with_room(self.redis, lambda: self._save(keys, [*arguments, *fields, *prices]))
        invalidation.record(notice)
        if self.retention_ms:
            for index in (ALL, index_key(underlying)):
                self._prune([index])
        return bool(created)

    def copy_for_a_job(self, snapshot_ids: Collection[str]) -> None:
        """Keep a hidden copy, for a day, of each of these that could expire before then."""
        if snapshot_ids:
            with_room(self.redis, lambda: self._copy_for_job([], list(snapshot_ids)))

    def forget_expired(self) -> None:
        """Unlist the ticks that have expired."""
        with suppress(ResponseError):  # a store that takes no writes must still be read
            while self._forget() == sources.FORGOTTEN_AT_ONCE:
                pass

    def resolve(self, reference: str, deleted_too: bool = False) -> str | None:
        """The id that a reference such as latest:EURUSD stands for, if there is such a snapshot."""
        if not reference.startswith("latest:"):
            return reference if _ID.fullmatch(reference) and self.field(reference, "underlying", deleted_too) else None
        for snapshot_id, stored_format in self._latest([index_key(reference.removeprefix("latest:"))], ["format"]):
            check_format(stored_format, "snapshot")
            return snapshot_id.decode()
        return None

    def move(self, snapshot_id: str) -> StoredMove | None:
        """How a tick with no quotes differs from its parent. None for any other snapshot."""
        for key in (record_key(snapshot_id), _deleted_key(snapshot_id)):
            stored_format, parent, step, past = self.redis.hmget(key, "format", "source", "move", "past")
            if stored_format is not None:
                check_format(stored_format, "snapshot")
                return step and StoredMove(parent.decode(), self._with_past(unpacked(step, stored_format), past))
        return None

    def stored(self, snapshot_id: str) -> Stored | None:
        """The input of anything that has been fitted, even if it is now there only for ticks or jobs."""
        for key in (record_key(snapshot_id), _source_key(snapshot_id), _deleted_key(snapshot_id)):
            stored_format, stored, parent, past = self.redis.hmget(key, "format", "input", "parent", "past")
            if stored is not None:
                check_format(stored_format, "snapshot")
                return Stored(self._with_past(unpacked(stored, stored_format), past), parent and parent.decode())
        return None

    def _with_past(self, step: bytes, past_id: bytes | None) -> bytes:
        if past_id is None:
            return step
        stored_format, past = self.redis.hmget(_source_key(past_id.decode()), "format", "input")
        if past is None:  # the tick has expired since its step was read
            raise Problem(404, "not_found", "this tick has just expired")
        return pasts.rejoined(step, unpacked(past, stored_format))

    def parent(self, snapshot_id: str) -> str | None:
        """The parent id of a step with quotes, or None for any other snapshot."""
        parent = self.redis.hget(_source_key(snapshot_id), "parent")
        return parent and parent.decode()

    def market(self, snapshot_id: str) -> bytes | None:
        """The encoded market in the Redis cache, if it is there."""
        with suppress(ResponseError):  # a key of the wrong type is a damaged entry like any other
            return self.redis.get(_market_key(snapshot_id))
        return None

    def keep_market(self, snapshot_id: str, encoded: bytes | None = None) -> None:
        """Cache a market, or renew the cached one, for some minutes but no longer than its snapshot lives."""
        with suppress(ResponseError):  # a full store has no room for it
            keys = [record_key(snapshot_id), _market_key(snapshot_id), _source_key(snapshot_id)]
            self._keep(keys, [encoded] if encoded else [])

    def retire_market(self, snapshot_id: str) -> None:
        """Let a tick's cached market expire soon, since a feed would otherwise fill the store with them."""
        with suppress(ResponseError):
            self._retire([_source_key(snapshot_id), _market_key(snapshot_id)])

    def page(self, underlying: str | None, offset: int, limit: int) -> tuple[list[Json], int]:
        """One page of snapshots, newest first, and how many there are in all."""
        index = index_key(underlying)
        self.forget_expired()
        with suppress(ResponseError):
            self._prune([index])
        ids = self._newest_first(index, offset, limit)
        pipeline = self.redis.pipeline(transaction=False)
        for snapshot_id in ids:
            pipeline.hmget(record_key(snapshot_id), *_LISTED)
        *rows, total = pipeline.zcard(index).execute()
        return [{"id": each} | _listed(row) for each, row in zip(ids, rows, strict=True) if row[0] is not None], total

    def _newest_first(self, index: str, offset: int, limit: int) -> list[str]:
        """One page of an index's ids. Snapshots that were set aside are merged back into the order of posting."""
        end = offset + limit
        aside = self.redis.zrevrangebyscore(index, 0, "-inf", 0, end, withscores=True)
        if not aside:
            return [each.decode() for each in self.redis.zrevrange(index, offset, end - 1)]
        others = self.redis.zrevrangebyscore(index, "+inf", 0, 0, end, withscores=True)
        merged = heapq.merge(aside, others, key=lambda entry: entry[1] % ASIDE, reverse=True)
        return [snapshot_id.decode() for snapshot_id, _ in islice(merged, offset, end)]

    def underlyings(self) -> list[Json]:
        """The latest snapshot of every underlying, sorted by the underlying's name."""
        unlisted = []
        if self.redis.zscore(UNDERLYINGS, _COMPLETE) is None:
            unlisted = list(self.redis.scan_iter(f"{ALL}:*", count=10_000))
            with suppress(ResponseError):
                self.redis.zadd(UNDERLYINGS, dict.fromkeys([*unlisted, _COMPLETE], 0))
        items = [
            _listed(row) | {"snapshot": snapshot_id.decode()} for snapshot_id, *row in self._latest(unlisted, _LISTED)
        ]
        return sorted(items, key=lambda item: item["underlying"])

    def delete(self, snapshot_id: str) -> bool:
        """Delete a snapshot and publish a notice of it. Returns False if there is no such snapshot."""
        if (underlying := self.field(snapshot_id, "underlying")) is None:
            return False
        notice = invalidation.message("deleted", snapshot_id, underlying)
        keys = [record_key(snapshot_id), index_key(underlying), _market_key(snapshot_id)]
        deleted = self._delete(keys, [snapshot_id, invalidation.channel(self.redis), notice])
        invalidation.record(notice)
        return bool(deleted)

    def field(self, snapshot_id: str, name: str, deleted_too: bool = False) -> str | None:
        """A snapshot's `underlying`, `as_of`, `spot` or `currency`, with no need to build its market.

        A record of format 1 or 2 has neither of the last two.
        """
        keys = [record_key(snapshot_id)]
        if deleted_too:
            keys.append(_deleted_key(snapshot_id))
        for key in keys:
            stored_format, value = self.redis.hmget(key, "format", name)
            if value is not None:
                check_format(stored_format, "snapshot")
                return value.decode()
        return None


def _listed(row: list[Any]) -> Json:
    return {name: value.decode() for name, value in zip(_LISTED, row, strict=True)}
