"""Making and saving ticks.

A tick is listed under the same keys as any snapshot. Its record has no `input`, but names a `source`: either itself,
if it has quotes, or else its parent, from which it differs by its `move` and its `past`.

skewd:ticking:<digest>   a lock, held by a tick of latest:NAME that has lost a race, so that it does not lose again
"""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import orjson
from redis import RedisError

from app.problems import Problem
from app.schemas.market.quote_ticks import Root
from app.schemas.market.ticks import LONGEST_CHAIN, SnapshotIn, Step, TickIn, tick_id
from app.settings import Settings
from app.store import invalidation, pasts, sources
from app.store.connection import FORMAT, now, packed
from app.store.markets import Loaded, Markets
from app.store.room import with_room
from app.store.snapshots import index_key, record_key
from engine.errors import Invalid, at
from engine.market import Market
from engine.scenarios.requoting import is_warm

Refit = Literal["none", "warm", "cold"]
_OVERTAKEN, _PARENT_GONE = -1, -2
_MOST_TRIES = 4
_LOCK_SECONDS = 5  # for a tick that was stopped while it held the lock
_SAVE = f"""{sources.FUNCTIONS}
local record, index, lock = unpack(KEYS)
local id, source, move, past, life, day_life, is_latest = unpack(ARGV, 1, 7)
local expected, token, needed, channel, notice = unpack(ARGV, 8, 12)
local format, underlying, as_of, now, spot, currency = unpack(ARGV, 13, 18)
if expected ~= '' then
  local holder = redis.call('GET', lock)
  if (holder and holder ~= token) or latest(index) ~= expected then return {_OVERTAKEN} end
end
if needed ~= '' and not has_input(needed) then return {_PARENT_GONE} end
local created = redis.call('HSETNX', record, 'underlying', underlying)
if created == 1 then
  redis.call('HSET', record, 'format', format, 'as_of', as_of, 'created_at', now, 'source', source)
  redis.call('HSET', record, 'spot', spot, 'currency', currency)
  if move ~= '' then redis.call('HSET', record, 'move', move) end
  if past ~= '' then redis.call('HSET', record, 'past', past) end
end
for at = 19, #ARGV, 4 do
  local source_id, parent, its_past, input = unpack(ARGV, at, at + 3)
  if created == 1 and not has_input(source_id) then
    local key = '{sources.SOURCE}' .. source_id
    redis.call('HSET', key, 'format', format, 'input', input)
    if parent ~= '' then redis.call('HSET', key, 'parent', parent) end
    if its_past ~= '' then redis.call('HSET', key, 'past', its_past) end
  end
end
local left, pinned = redis.call('PTTL', record), redis.call('HGET', record, 'pinned')
life = tonumber(life)
if life == 0 and (created == 1 or left >= 0 or pinned) then
  redis.call('PERSIST', record)
  redis.call('HDEL', record, 'pinned')
  if redis.call('HEXISTS', record, 'source') == 1 then redis.call('HSET', record, 'kept', 1) end
  if not pinned then hold_sources(id, 0, 1) end
elseif pinned then
  redis.call('HSET', record, 'pinned', whole(math.max(pinned, life)))
elseif life > 0 and (created == 1 or (left >= 0 and left < life)) then
  expire_tick(id, index, life, 0)
end
list_snapshot(id, index, is_latest == '1')
if is_latest == '1' then pin(id, index, tonumber(day_life)) end
redis.pcall('PUBLISH', channel, notice)
forget_expired()
return created
"""
_PIN_NEWEST = f"""{sources.FUNCTIONS}
for _, index in ipairs(redis.call('ZRANGE', '{sources.UNDERLYINGS}', 0, -1)) do
  local id = latest(index)
  if id and redis.call('PTTL', '{sources.RECORD}' .. id) >= 0 then pin(id, index, 0) end
end
"""


class Ticked(NamedTuple):
    """The outcome of a tick: its market, its base's id, how it was refitted, and whether it is new."""

    loaded: Loaded
    base: str
    refit: Refit
    created: bool


class _Source(NamedTuple):
    """Something that ticks are rebuilt from: a posted snapshot, a step with quotes, or a past."""

    id: str
    input: bytes
    parent: str = ""
    past: str = ""


class _Race(NamedTuple):
    """The condition for saving a tick of `latest:`: `expected` is still the latest, and no other tick has the lock."""

    expected: str = ""
    lock_token: str = ""


@dataclass(frozen=True)
class _Made:
    """A tick that is built, and not yet saved."""

    loaded: Loaded
    needs: str
    """The id of the source that must already be in the store, if any."""
    sources: Sequence[_Source] = ()
    """The sources to store with the tick."""
    move: pasts.Split | None = None
    """The tick's step, if that has no quotes."""


class Ticks:
    """Applies ticks to snapshots, and stores the results."""

    def __init__(self, markets: Markets, settings: Settings) -> None:
        self.markets, self.snapshots, self.redis = markets, markets.snapshots, markets.redis
        hours = settings.tick_retention_hours
        self.retention_ms = max(round(hours * 3_600_000), 1) if hours else 0
        self._save, self._pin_newest = map(self.redis.register_script, (_SAVE, _PIN_NEWEST))

    def add(self, reference: str, tick: TickIn, is_latest: bool = True) -> Ticked:
        """Apply a tick to a snapshot, and store the result.

        Ticks of `latest:NAME` that race each other take effect one after the other, so that none is lost.
        """
        is_latest = is_latest and not tick.only_keeps
        if ticked := self._tried(reference, tick, is_latest):
            return ticked
        with self._lock(reference.removeprefix("latest:")) as token:
            for _ in range(_MOST_TRIES):
                if ticked := self._tried(reference, tick, is_latest, token):
                    return ticked
        raise Problem(429, "busy", f"{reference} keeps being replaced while this tick is made; try again shortly")

    def restore(self, request: SnapshotIn, is_latest: bool = True) -> tuple[Loaded, bool]:
        """Make a tick from its input. It is kept as a snapshot is. True if it is new."""
        first = request.first()
        loaded = self.markets.first(first)
        root = Root.of(first)
        brought = [_Source(loaded.id, orjson.dumps(first.document()))]
        for index, step in enumerate(request.ticks):
            with at("ticks", index):
                if not step.refits and (index + 1 < len(request.ticks) or step.labels or step.replace_quotes):
                    raise Invalid("needs quotes; post the input of a tick as it was given")
                if (step.quotes and step.table) or (step.refits and index == LONGEST_CHAIN):
                    raise Invalid("has quotes too many; post the input of a tick as it was given")
                made = self._made(loaded, step, root)
            loaded, brought = made.loaded, [*brought, *made.sources]
        whole = replace(made, needs="", sources=brought)
        return loaded, bool(self._saved(whole, self.snapshots.retention_ms, is_latest, _Race()))

    def pin_newest(self) -> None:
        """Stop each underlying's newest tick from expiring. Only one that format 2 stored can need this."""
        self._pin_newest()

    def _tried(self, reference: str, tick: TickIn, is_latest: bool, lock_token: str = "") -> Ticked | None:
        """Try once to make and save a tick. Returns None if it lost the race to another tick."""
        base = self.markets.resolve(reference)
        is_fitted = (warm := self.markets.warm(base)) and not warm.parent
        move = None if is_fitted else self.snapshots.move(base)
        parent = self.markets.load(move.parent if move else base)
        step = tick.step(Step.model_validate_json(move.step) if move else Step(), parent.market)
        made = self._requoted(parent, step, tick) if tick.quotes else self._made(parent, step)
        life = self.snapshots.retention_ms if tick.keep else self.retention_ms
        race = _Race(base, lock_token) if is_latest and reference.startswith("latest:") else _Race()
        outcome = self._saved(made, life, is_latest, race)
        if outcome == _PARENT_GONE:
            raise Problem.not_found("snapshot", reference)
        if outcome == _OVERTAKEN:
            return None
        if tick.quotes and is_latest and made.loaded.id != parent.id:
            self.snapshots.retire_market(parent.id)
        refit: Refit = "none"
        if tick.quotes is not None:
            refit = "warm" if is_warm(made.loaded.market) else "cold"
        return Ticked(made.loaded, base, refit, bool(outcome))

    def _requoted(self, parent: Loaded, step: Step, tick: TickIn) -> _Made:
        assert tick.quotes
        root_id, *chain = self.markets.lineage(parent.id)
        root = self.markets.root(root_id)
        step = step.model_copy(update={"quotes": root.checked(tick.quotes), "replace_quotes": tick.replace_quotes})
        if root.is_by_strike and len(chain) < LONGEST_CHAIN:
            return self._made(parent, step, root)
        first = self.markets.load(root_id)
        steps = [self.markets.step(step_id) for step_id in chain]
        whole = root.whole_quotes(parent.market, step, steps[-1].quotes if steps else None)
        summed = _summed([*steps, step], first.market).having_printed(step.all_prints(parent.market), first.market)
        summed = summed.model_copy(update=whole)
        return self._made(first, Step.model_validate_json(orjson.dumps(summed.document())), root)

    def _made(self, parent: Loaded, step: Step, root: Root | None = None) -> _Made:
        """Build a tick's market. A step with quotes needs its `root`."""
        document = step.document()
        if not document:
            return _Made(parent, parent.id)
        made_id = tick_id(parent.id, document)
        stored = pasts.split(document)
        past = [_Source(stored.past_id, stored.past)] if stored.past else []
        if root is None or not step.refits:
            loaded = self.markets.warm(made_id) or Loaded(made_id, orjson.dumps(document), parent=parent)
            assert loaded.built
            return _Made(self.markets.keep(loaded), parent.id, past, move=stored)
        known = self.markets.cached(made_id, may_be_a_move=False)
        loaded = known or self.markets.building(made_id, lambda: root.fitted(parent.built, step))
        return _Made(loaded, parent.id, [*past, _Source(made_id, stored.step, parent.id, stored.past_id)])

    def _saved(self, made: _Made, life_ms: int, is_latest: bool, race: _Race) -> int:
        """Save a tick. Returns 1 if it is new, 0 if it is known, or else `_OVERTAKEN` or `_PARENT_GONE`."""
        loaded, market = made.loaded, made.loaded.market
        fitted = loaded.parent or loaded
        notice = invalidation.message("saved" if is_latest else "saved_aside", loaded.id, market.underlying)
        keys = [record_key(loaded.id), index_key(market.underlying), _lock_key(market.underlying)]
        move = (packed(made.move.step), made.move.past_id) if made.move else (b"", "")
        arguments = [loaded.id, fitted.id, *move, life_ms, self.snapshots.retention_ms, int(is_latest)]
        arguments += [*race, made.needs, invalidation.channel(self.redis), notice]
        arguments += [FORMAT, market.underlying, market.carry.timeline.as_of.isoformat(), now()]
        arguments += [float(market.spot), market.currency or ""]
        for source in made.sources:
            arguments += [source.id, source.parent, source.past, packed(source.input, level=1)]
        outcome = with_room(self.redis, lambda: self._save(keys, arguments))
        if outcome >= 0:
            invalidation.record(notice)
            if any(source.id == fitted.id for source in made.sources):
                self.snapshots.keep_market(fitted.id, fitted.encoded)
        return outcome

    @contextmanager
    def _lock(self, underlying: str) -> Iterator[str]:
        """Hold the underlying's lock, and yield its token."""
        lock, token = self.redis.lock(_lock_key(underlying), timeout=_LOCK_SECONDS, sleep=0.002), uuid.uuid4().hex
        lock.acquire(token=token)
        try:
            yield token
        finally:
            with suppress(RedisError):
                lock.release()


def _lock_key(underlying: str) -> str:
    return f"skewd:ticking:{index_key(underlying).rpartition(':')[2]}"


def _summed(steps: Sequence[Step], first: Market) -> Step:
    summed = Step()
    for step in steps:
        summed = summed.followed_by(step, first)
    return summed
