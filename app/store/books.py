"""Stores books in Redis. `trades.py` says how a book that trades have made differs.

skewd:book:<id>         hash of format, summary and outline (JSON), positions (JSON, compressed), and for a large book
                        its positions again in buckets by id. Format 2 has `needs` in place of the outline
skewd:books             every id, scored by the order of posting
skewd:books:<digest>    the same for one name
skewd:deleted:<id>      a deleted book, kept a day for the jobs that were running
skewd:root:<id>         a deleted book, kept for as long as books that trades have made from it are
"""

import hashlib
import re
import zlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import orjson

from app.problems import Problem
from app.schemas.common import Json
from app.store.book_outline import Outline
from app.store.connection import FORMAT, Redis, check_format, dumps, now, packed, unpacked
from app.store.jobs import ACTIVE
from app.store.room import with_room

ALL = "skewd:books"
RECORD, FAMILY, HIDDEN_ROOT, _DELETED = "skewd:book:", "skewd:trades:", "skewd:root:", "skewd:deleted:"
_ID = re.compile(r"[0-9a-f]{64}")
_BUCKET = 500  # positions, roughly. A book of no more than one bucket has none
_READ_AT_ONCE = 5_000  # entries of a log
_SAVE = """
local created = redis.call('HSETNX', KEYS[1], 'format', ARGV[2])
if created == 1 then redis.call('HSET', KEYS[1], unpack(ARGV, 3)) end
local order = redis.call('INCR', 'skewd:order')
redis.call('ZADD', KEYS[2], order, ARGV[1])
redis.call('ZADD', KEYS[3], order, ARGV[1])
return {created, redis.call('HGET', KEYS[1], 'summary')}
"""
_ADD_FIELDS = "if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('HSET', KEYS[1], unpack(ARGV)) end"
_DELETE = f"""
local record, id = KEYS[1], ARGV[1]
redis.call('ZREM', KEYS[2], id)
redis.call('ZREM', KEYS[3], id)
if redis.call('EXISTS', record) == 0 then return end
local seconds_kept = redis.call('SCARD', '{ACTIVE}') > 0 and 86400 or 0
local root = redis.call('HGET', record, 'root')
if root and redis.call('HINCRBY', '{FAMILY}' .. root, 'books', -1) == 0 then
  redis.call('EXPIRE', '{FAMILY}' .. root, seconds_kept)
  redis.call('EXPIRE', '{HIDDEN_ROOT}' .. root, seconds_kept)
end
if tonumber(redis.call('HGET', '{FAMILY}' .. id, 'books') or 0) > 0 then
  return redis.call('RENAME', record, '{HIDDEN_ROOT}' .. id)
end
redis.call('RENAME', record, '{_DELETED}' .. id)
redis.call('EXPIRE', '{_DELETED}' .. id, seconds_kept)
"""


class Change(NamedTuple):
    """One entry in a log of trades: a position that is added, replaced or cancelled."""

    id: str
    position: Json | None
    """None if the position is cancelled."""
    sent: str = ""
    """A digest of the position as it was sent, before its terms were resolved."""


class Record(NamedTuple):
    """What is stored of a book, apart from its positions."""

    id: str
    summary: Json
    outline: Outline
    root: str
    """The posted book that this one began as. A posted book is its own root."""
    line: str
    """The log, among its root's, that has the book's trades. Empty for a posted book."""
    length: int
    """How many entries of that log the book has."""
    ever_held: int
    """The next number to try as an id. It is at least the number of positions that the book has ever had."""


def index_key(name: str | None) -> str:
    """The Redis key of the sorted set of one name's books, or of all books for None."""
    return ALL if name is None else f"{ALL}:{hashlib.sha256(name.encode(errors='replace')).hexdigest()}"


def with_changes(positions: list[Json], changes: Sequence[Change]) -> list[Json]:
    """The positions after these changes. A replaced position keeps its place."""
    by_id = {str(position["id"]): position for position in positions}
    for change in changes:
        if change.position is None:
            by_id.pop(change.id, None)
        else:
            by_id[change.id] = change.position
    return list(by_id.values())


def _bucket_of(position_id: str, buckets: int) -> str:
    return f"ids:{zlib.crc32(position_id.encode(errors='replace')) % buckets}"


def _bucket_fields(positions: Sequence[Json]) -> list[str | int | bytes]:
    """The fields of a record with which one position is found without reading all the others."""
    buckets = len(positions) // _BUCKET
    if buckets < 2:
        return []
    contents: dict[str, list[Json]] = defaultdict(list)
    for position in positions:
        contents[_bucket_of(str(position["id"]), buckets)].append(position)
    fields: list[str | int | bytes] = ["buckets", buckets]
    for name, own in contents.items():
        fields += [name, packed(dumps(own))]
    return fields


class Books:
    """The store of books. A reference is an id, `latest:` and a name, or `latest`."""

    def __init__(self, redis: Redis) -> None:
        self.redis = redis
        self._save, self._delete, self._add_fields = map(redis.register_script, (_SAVE, _DELETE, _ADD_FIELDS))

    def save(self, summary: Json, outline: Outline, positions: list[Json]) -> tuple[Json, bool]:
        """Store a book, or make it the latest if it is known. Returns its stored summary, and whether it is new."""
        book_id = summary["id"]
        dated = dumps(summary | {"created_at": now()})
        fields = ["summary", dated, "outline", outline.stored(), "positions", packed(dumps(positions))]
        arguments = [book_id, FORMAT, *fields, *_bucket_fields(positions)]
        keys = [RECORD + book_id, ALL, index_key(summary["name"])]
        created, stored = with_room(self.redis, lambda: self._save(keys, arguments))
        return orjson.loads(stored), bool(created)

    def record(self, reference: str, deleted_too: bool = False) -> Record:
        """All that is known of a book without reading its positions."""
        book_id = self._resolve(reference)
        names = ("summary", "outline", "needs", "root", "line", "length", "ever_held")
        places = (RECORD, _DELETED, HIDDEN_ROOT) if deleted_too else (RECORD,)
        _, stored = self._fields(book_id, names, places, reference)
        summary_json, outline_json, needs, root, line, length, ever_held = stored
        summary = orjson.loads(summary_json)
        if root is None:
            outline = Outline.read(book_id, outline_json) if outline_json else Outline(book_id, orjson.loads(needs))
            return Record(book_id, summary, outline, book_id, "", 0, summary["position_count"])
        if (shared := self.redis.hget(FAMILY + root.decode(), outline_json)) is None:
            raise Problem.not_found("book", reference)
        outline = Outline.read(book_id, shared)
        summary["underlyings"] = outline.underlyings
        return Record(book_id, summary, outline, root.decode(), line.decode(), int(length), int(ever_held))

    def summary(self, reference: str) -> Json:
        """A book's id, name, position count, underlyings and time of creation."""
        return self.record(reference).summary

    def outline(self, reference: str, deleted_too: bool = False) -> Outline:
        """A book's id and the underlyings that it needs, without reading its positions."""
        return self.record(reference, deleted_too).outline

    def positions(self, reference: str, deleted_too: bool = False) -> bytes:
        """A book's positions, as JSON."""
        record = self.record(reference, deleted_too)
        posted = self._posted_positions(record.root)
        return dumps(with_changes(orjson.loads(posted), self.changes(record))) if record.length else posted

    def changes(self, record: Record) -> list[Change]:
        """The log of what trades have done to a book's root, in order."""
        entries: list[bytes] = []
        for first in range(0, record.length, _READ_AT_ONCE):
            numbers = range(first, min(first + _READ_AT_ONCE, record.length))
            entries += self.redis.hmget(FAMILY + record.root, [f"{record.line}:{number}" for number in numbers])
        if not all(entries):
            raise Problem.not_found("book", record.id)
        return [Change(*orjson.loads(entry)) for entry in entries]

    def posted(self, root: str, ids: Collection[str]) -> dict[str, Json]:
        """Those of a posted book's positions that have these ids. It reads little more than them."""
        _, (buckets,) = self._root_fields(root, ["buckets"])
        if buckets is None:
            positions = orjson.loads(self._posted_positions(root))
            if fields := _bucket_fields(positions):  # format 2 had no buckets
                with_room(self.redis, lambda: self._add_fields([RECORD + root], fields))
        else:
            stored_format, stored = self._root_fields(root, list({_bucket_of(each, int(buckets)) for each in ids}))
            positions = [each for bucket in stored if bucket for each in orjson.loads(unpacked(bucket, stored_format))]
        return {key: position for position in positions if (key := str(position["id"])) in ids}

    def page(self, name: str | None, offset: int, limit: int) -> tuple[list[Json], int]:
        """One page of book summaries, newest first, and how many there are in all."""
        pipeline = self.redis.pipeline(transaction=False)
        for book_id in self.redis.zrevrange(index_key(name), offset, offset + limit - 1):
            pipeline.hmget(RECORD + book_id.decode(), "summary", "root", "outline")
        *rows, total = pipeline.zcard(index_key(name)).execute()
        underlyings: dict[bytes, list[str]] = {}
        summaries = []
        for summary, root, outline in (row for row in rows if row[0]):
            summaries.append(orjson.loads(summary))
            if root and outline not in underlyings:
                shared = self.redis.hget(FAMILY + root.decode(), outline)
                underlyings[outline] = Outline.read("", shared).underlyings if shared else []
            if root:
                summaries[-1]["underlyings"] = underlyings[outline]
        return summaries, total

    def delete(self, reference: str) -> None:
        """Delete a book. If any job is unfinished, a hidden copy is kept for a day."""
        summary = self.summary(reference)
        self._delete([RECORD + summary["id"], ALL, index_key(summary["name"])], [summary["id"]])

    def _resolve(self, reference: str) -> str:
        if not is_latest_reference(reference):
            return reference
        newest = self.redis.zrange(index_key(None if reference == "latest" else reference.partition(":")[2]), -1, -1)
        return newest[0].decode() if newest else ""

    def _posted_positions(self, root: str) -> bytes:
        stored_format, (positions,) = self._root_fields(root, ["positions"])
        return unpacked(positions, stored_format)

    def _root_fields(self, root: str, names: Sequence[str]) -> tuple[bytes, list[bytes]]:
        return self._fields(root, names, (RECORD, HIDDEN_ROOT, _DELETED), root)

    def _fields(
        self, book_id: str, names: Sequence[str], places: Sequence[str], reference: str
    ) -> tuple[bytes, list[bytes]]:
        """The format and these fields of the book's record, from the first of `places` that has it."""
        for place in places if _ID.fullmatch(book_id) else ():
            stored_format, summary, *values = self.redis.hmget(place + book_id, "format", "summary", *names)
            if summary is not None:
                check_format(stored_format, "book")
                return stored_format, values
        raise Problem.not_found("book", reference)


def is_latest_reference(reference: str) -> bool:
    """Whether a reference stands for whichever book is the newest, and not for one book."""
    return reference == "latest" or reference.startswith("latest:")
