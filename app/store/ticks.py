"""Making and saving ticks.

A tick is listed under the same keys as any snapshot. Its record has no `input`, but names a `source`: either itself,
if it has quotes, or else its parent, from which it differs by its `move`.

skewd:ticking:<digest>   held by a tick of latest:NAME that another has overtaken, so that it is not overtaken again
"""

import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

import orjson
from redis import RedisError

from app.problems import Problem
from app.settings import Settings
from app.store import invalidation, sources
from app.store.connection import FORMAT, now, packed
from app.store.markets import Loaded, Markets
from app.store.snapshots import ALL, EXPIRING, FORGETTING, UNDERLYINGS, index_key, record_key
from app.terms.requotes import Root
from app.terms.ticks import LONGEST_CHAIN, SnapshotIn, Step, TickIn, tick_id
from engine.errors import Invalid, at
from engine.market import Market
from engine.ticking.requoting import is_warm

Refit = Literal["none", "warm", "cold"]
_OVERTAKEN, _PARENT_GONE = -1, -2
_MOST_TRIES = 4
_TURN_SECONDS = 5  # for a tick that was stopped while it had the turn
_SAVE = f"""{sources.FUNCTIONS}
local id, source, move, life, expected, token, needed, channel, news = unpack(ARGV, 1, 9)
local format, underlying, as_of, now = unpack(ARGV, 10, 13)
local record, index = KEYS[1], KEYS[2]
if expected ~= '' then
  local turn = redis.call('GET', KEYS[3])
  if (turn and turn ~= token) or redis.call('ZRANGE', index, -1, -1)[1] ~= expected then return {_OVERTAKEN} end
end
if needed ~= '' and not has_input(needed) then return {_PARENT_GONE} end
local created = redis.call('HSETNX', record, 'underlying', underlying)
if created == 1 then
  redis.call('HSET', record, 'format', format, 'as_of', as_of, 'created_at', now, 'source', source)
  if move ~= '' then redis.call('HSET', record, 'move', move) end
end
for at = 14, #ARGV, 3 do
  if not has_input(ARGV[at]) then
    local key = '{sources.SOURCE}' .. ARGV[at]
    redis.call('HSET', key, 'format', format, 'input', ARGV[at + 2])
    if ARGV[at + 1] ~= '' then redis.call('HSET', key, 'parent', ARGV[at + 1]) end
  end
end
local left, stands_on = redis.call('PTTL', record), redis.call('HGET', record, 'source')
life = tonumber(life)
if life == 0 and (created == 1 or left >= 0) then
  redis.call('PERSIST', record)
  if stands_on then
    redis.call('HSET', record, 'kept', 1)
    hold(stands_on, 0, 1)
  end
elseif life > 0 and (created == 1 or (left >= 0 and left < life)) then
  local last, grain = clock() + life, math.ceil(life / 64)  -- rounded up, so that few ticks must extend their sources
  redis.call('PEXPIREAT', record, whole(last))
  redis.call('ZADD', '{EXPIRING}', whole(last), id .. index)
  if stands_on then hold(stands_on, grain * math.ceil(last / grain), 0) end
end
local order = redis.call('INCR', 'skewd:order')
redis.call('ZADD', '{ALL}', order, id)
redis.call('ZADD', index, order, id)
redis.call('ZADD', '{UNDERLYINGS}', 0, index)
redis.pcall('PUBLISH', channel, news)
{FORGETTING}
return created
"""
_LET_GO = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"


class Ticked(NamedTuple):
    loaded: Loaded
    base: str
    refit: Refit
    created: bool


class _Source(NamedTuple):
    id: str
    parent: str
    input: bytes


@dataclass(frozen=True)
class _Made:
    """A tick that is built, and not yet saved."""

    loaded: Loaded
    needs: str
    """What must already be in the store, if anything."""
    sources: Sequence[_Source] = ()
    """What it brings."""


class Ticks:
    def __init__(self, markets: Markets, settings: Settings) -> None:
        self.markets, self.snapshots, self.redis = markets, markets.snapshots, markets.redis
        hours = settings.tick_retention_hours
        self.retention_ms = max(round(hours * 3_600_000), 1) if hours else 0
        self._save, self._let_go = map(self.redis.register_script, (_SAVE, _LET_GO))

    def add(self, reference: str, tick: TickIn) -> Ticked:
        """Ticks of `latest:NAME` that race each other take effect one after the other, so that none is lost."""
        if ticked := self._tried(reference, tick):
            return ticked
        with self._turn(reference.removeprefix("latest:")) as token:
            for _ in range(_MOST_TRIES):
                if ticked := self._tried(reference, tick, token):
                    return ticked
        raise Problem(429, "busy", f"{reference} keeps being replaced while this tick is made; try again shortly")

    def restore(self, request: SnapshotIn) -> tuple[Loaded, bool]:
        """From the input of a tick. It is kept as a snapshot is. True if it is new."""
        first = request.first()
        loaded = self.markets.first(first)
        root, brought = Root.of(first), [_Source(loaded.id, "", orjson.dumps(first.document()))]
        for index, step in enumerate(request.ticks):
            with at("ticks", index):
                if not step.refits and (index + 1 < len(request.ticks) or step.labels or step.replace_quotes):
                    raise Invalid("needs quotes; post the input of a tick as it was given")
                if (step.quotes and step.table) or (step.refits and index == LONGEST_CHAIN):
                    raise Invalid("has quotes too many; post the input of a tick as it was given")
                made = self._made(loaded, step, root)
            loaded, brought = made.loaded, [*brought, *made.sources]
        return loaded, bool(self._saved(_Made(loaded, "", brought), self.snapshots.retention_ms))

    def _tried(self, reference: str, tick: TickIn, token: str = "") -> Ticked | None:
        """None if it was overtaken."""
        base = self.markets.resolve(reference)
        is_fitted = (warm := self.markets.warm(base)) and not warm.parent
        move = None if is_fitted else self.snapshots.move(base)
        parent = self.markets.load(move.parent if move else base)
        step = tick.step(Step.model_validate_json(move.step) if move else Step(), parent.market)
        made = self._requoted(parent, step, tick) if tick.quotes else self._made(parent, step)
        life = self.snapshots.retention_ms if tick.keep else self.retention_ms
        outcome = self._saved(made, life, base if reference.startswith("latest:") else "", token)
        if outcome == _PARENT_GONE:
            raise Problem.not_found("snapshot", reference)
        if outcome == _OVERTAKEN:
            return None
        if tick.quotes and made.loaded.id != parent.id:
            self.snapshots.retire_market(parent.id)
        refit: Refit = "none" if tick.quotes is None else "warm" if is_warm(made.loaded.market) else "cold"
        return Ticked(made.loaded, base, refit, bool(outcome))

    def _requoted(self, parent: Loaded, step: Step, tick: TickIn) -> _Made:
        assert tick.quotes
        root_id, *chain = self.markets.lineage(parent.id)
        root = self.markets.root(root_id)
        step = step.model_copy(update={"quotes": root.checked(tick.quotes), "replace_quotes": tick.replace_quotes})
        if root.is_by_strike and len(chain) < LONGEST_CHAIN:
            return self._made(parent, step, root)
        first, steps = self.markets.load(root_id), [self.markets.step(each) for each in chain]
        whole = root.whole_quotes(parent.market, step, steps[-1].quotes if steps else None)
        summed = _summed([*steps, step], first.market).having_printed(step.all_prints(parent.market), first.market)
        summed = summed.model_copy(update=whole)
        return self._made(first, Step.model_validate_json(orjson.dumps(summed.document())), root)

    def _made(self, parent: Loaded, step: Step, root: Root | None = None) -> _Made:
        """A step with quotes needs its `root`."""
        document = step.document()
        made_id, stored = tick_id(parent.id, document), orjson.dumps(document)
        if not document:
            return _Made(parent, parent.id)
        if root is None or not step.refits:
            loaded = self.markets.warm(made_id) or Loaded(made_id, stored, parent=parent)
            assert loaded.built
            return _Made(self.markets.keep(loaded), parent.id)
        known = self.markets.cached(made_id, may_be_a_move=False)
        loaded = known or self.markets.building(made_id, lambda: root.fitted(parent.built, step))
        return _Made(loaded, parent.id, [_Source(made_id, parent.id, stored)])

    def _saved(self, made: _Made, life_ms: int, expected: str = "", token: str = "") -> int:
        loaded, market = made.loaded, made.loaded.market
        said = invalidation.message("saved", loaded.id, market.underlying)
        keys = [record_key(loaded.id), index_key(market.underlying), _turn_key(market.underlying)]
        stands_on = (loaded.parent.id, packed(loaded.encoded)) if loaded.parent else (loaded.id, b"")
        arguments = [
            loaded.id,
            *stands_on,
            life_ms,
            expected,
            token,
            made.needs,
            invalidation.channel(self.redis),
            said,
        ]
        arguments += [FORMAT, market.underlying, market.carry.timeline.as_of.isoformat(), now()]
        for source in made.sources:
            arguments += [source.id, source.parent, packed(source.input, level=1)]
        outcome = self.snapshots.with_room(lambda: self._save(keys, arguments))
        if outcome >= 0:
            invalidation.pin(said)
            if made.sources:
                fitted = loaded.parent or loaded
                self.snapshots.keep_market(fitted.id, fitted.encoded)
        return outcome

    @contextmanager
    def _turn(self, underlying: str) -> Iterator[str]:
        key, token = _turn_key(underlying), uuid.uuid4().hex
        while not self.redis.set(key, token, nx=True, ex=_TURN_SECONDS):
            time.sleep(0.002)
        try:
            yield token
        finally:
            with suppress(RedisError):
                self._let_go([key], [token])


def _turn_key(underlying: str) -> str:
    return f"skewd:ticking:{index_key(underlying).rpartition(':')[2]}"


def _summed(steps: Sequence[Step], first: Market) -> Step:
    summed = Step()
    for step in steps:
        summed = summed.followed_by(step, first)
    return summed
