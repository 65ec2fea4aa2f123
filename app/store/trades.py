"""Stores the books that trades make, each in time and room that do not grow with the book.

Such a book is a posted book, its root, and the first entries of a log of changes. A trade on the book that has the
whole log appends to it. A trade on an earlier book starts another log, with a copy of the entries up to there.

skewd:book:<id>          hash of format, summary, root, line, length, ever_held, and the name of its outline
skewd:trades:<root>      hash of what the root's books share: `books` and `lines` (counts), `outline:<digest>`, and for
                         each log `<line>:length`, its entries `<line>:<n>`, and `<line>:id:<position id>`, which is the
                         number of the last entry for that position
skewd:traded:<digest>    the book that a call made, kept a day so that a retry of the call adds nothing
"""

import hashlib
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import orjson

from app.schemas.common import Json
from app.store.book_outline import Outline
from app.store.books import ALL, FAMILY, HIDDEN_ROOT, RECORD, Books, Change, Record, index_key, is_latest_reference
from app.store.connection import FORMAT, dumps, now
from app.store.room import with_room

Outcome = Literal["overtaken", "created", "created_off_latest", "known"]
_APPEND = f"""
local record, index, family, call = unpack(KEYS)
local id, base, root, line, length, is_of_latest, answer = unpack(ARGV, 1, 7)
local format, summary, new_length, ever_held, outline_name, outline = unpack(ARGV, 8, 13)
local is_on_latest = redis.call('ZRANGE', index, -1, -1)[1] == base
if redis.call('EXISTS', call) == 1 or redis.call('EXISTS', '{RECORD}' .. base) == 0
  or (is_of_latest == '1' and not is_on_latest)
  or (line ~= '' and redis.call('HGET', family, line .. ':length') ~= length) then return 'overtaken' end
redis.call('SET', call, answer, 'EX', 86400)
if id == base then return 'known' end
local is_new = redis.call('HSETNX', record, 'format', format) == 1
if is_new then
  if line == '' then line = redis.call('HINCRBY', family, 'lines', 1) end
  for at = 14, #ARGV, 2 do redis.call('HSET', family, line .. ':' .. ARGV[at], ARGV[at + 1]) end
  redis.call('HSET', family, line .. ':length', new_length, outline_name, outline)
  redis.call('HINCRBY', family, 'books', 1)
  redis.call('PERSIST', family)
  redis.call('PERSIST', '{HIDDEN_ROOT}' .. root)
  redis.call('HSET', record, 'summary', summary, 'root', root, 'line', line, 'length', new_length,
    'ever_held', ever_held, 'outline', outline_name)
end
if is_new or is_on_latest then
  local order = redis.call('INCR', 'skewd:order')
  redis.call('ZADD', '{ALL}', order, id)
  redis.call('ZADD', index, order, id)
end
if not is_new then return 'known' end
return is_on_latest and 'created' or 'created_off_latest'
"""


class Ledger:
    """One book, as the next trade sees it: its positions can be looked up by id, and changes appended."""

    def __init__(self, books: Books, reference: str) -> None:
        self.books, self.reference = books, reference
        self.record: Record = books.record(reference)
        self._family = FAMILY + self.record.root
        length = books.redis.hget(self._family, f"{self.record.line}:length") if self.record.line else None
        self.has_whole_log = length is not None and int(length) == self.record.length
        """Whether no later book has appended to this one's log."""

    @cached_property
    def log(self) -> list[Change]:
        """The book's entries of its log."""
        return self.books.changes(self.record)

    def look_up(self, ids: Collection[str]) -> dict[str, Change]:
        """The last change to each of these positions, or else the position as it was posted. Unknown ids are absent."""
        found = {change.id: change for change in self._changes_to(ids)}
        posted = self.books.posted(self.record.root, set(ids) - found.keys()) if len(found) < len(ids) else {}
        return {position_id: Change(position_id, position) for position_id, position in posted.items()} | found

    def _changes_to(self, ids: Collection[str]) -> list[Change]:
        if not (self.has_whole_log and ids):
            return [change for change in self.log if change.id in ids] if ids else []
        line, redis = self.record.line, self.books.redis
        numbers = redis.hmget(self._family, [f"{line}:id:{position_id}" for position_id in ids])
        names = [f"{line}:{int(number)}" for number in numbers if number is not None]
        return [Change(*orjson.loads(entry)) for entry in redis.hmget(self._family, names) if entry] if names else []

    def all_positions(self) -> list[Json]:
        """Every position of the book. This takes time in proportion to the book."""
        return orjson.loads(self.books.positions(self.record.id))


class NewBook(NamedTuple):
    """The book that some changes make of a ledger's. With no changes it has the same id."""

    summary: Json
    outline: Outline
    changes: Sequence[Change]
    ever_held: int


class Trades:
    """Appends trades to books."""

    def __init__(self, books: Books) -> None:
        self.books, self.redis = books, books.redis
        self._append = self.redis.register_script(_APPEND)

    def answered(self, call: str) -> Json | None:
        """What `append` was told to remember of this call, if it has taken effect."""
        answer = self.redis.get(_call_key(call))
        return None if answer is None else orjson.loads(answer)

    def append(self, ledger: Ledger, book: NewBook, call: str, answer: Json) -> Outcome:
        """Store the new book and make it the latest, unless another call has changed what the ledger showed.

        A book that is known already becomes the latest only if the ledger's book is, so that a late retry undoes
        nothing. `answer` is remembered under `call`.
        """
        base = ledger.record
        is_appended = ledger.has_whole_log or not book.changes
        entries = book.changes if is_appended else [*ledger.log, *book.changes]
        first = base.length if is_appended else 0
        outline = book.outline.stored()
        summary = {name: value for name, value in book.summary.items() if name != "underlyings"}
        arguments = [summary["id"], base.id, base.root, base.line if ledger.has_whole_log else "", base.length]
        arguments += [int(is_latest_reference(ledger.reference)), dumps(answer)]
        arguments += [FORMAT, dumps(summary | {"created_at": now()}), first + len(entries), book.ever_held]
        arguments += [f"outline:{hashlib.sha256(outline).hexdigest()[:32]}", outline]
        for number, change in enumerate(entries, first):
            arguments += [number, dumps(tuple(change)), f"id:{change.id}", number]
        keys = [RECORD + summary["id"], index_key(summary["name"]), FAMILY + base.root, _call_key(call)]
        return with_room(self.redis, lambda: self._append(keys, arguments)).decode()


def _call_key(call: str) -> str:
    return f"skewd:traded:{hashlib.sha256(call.encode(errors='replace')).hexdigest()}"
