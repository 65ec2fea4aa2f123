"""Loads built markets: from a bounded cache in each process, else from a cache in Redis, else from the stored input.

skewd:building:<id>     a lock, held by the one process that is building it
"""

import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import orjson
from redis import RedisError, ResponseError
from redis.exceptions import LockError

from app.problems import Problem
from app.schemas.market.quote_ticks import Root, built_for_ticks
from app.schemas.market.snapshots import SnapshotIn
from app.schemas.market.ticks import Step
from app.store import codec
from app.store.snapshots import Snapshots, Stored
from engine.building import Built
from engine.market import Market

_LOCK_SECONDS = 5  # how long others wait for a builder, which may have been stopped, before they build too
_KEPT_ROOTS = 16
_MOVE = b"move"  # marks a serialised tick; no encoded market starts with it
_LENGTH_BYTES = 4


@dataclass(slots=True)
class Loaded:
    """A snapshot's market in this process's cache, decoded on first use."""

    id: str
    encoded: bytes
    decoded: Built | None = None
    is_read_in: bool = False
    parent: "Loaded | None" = None
    """The fitted market whose fit this one shares, for a tick that changes no quote. `encoded` is then its step."""
    moved: Market | None = None
    """The market of a tick that changes no quote, which takes less work than its report."""

    def read_in(self) -> None:
        """Do what the first use of a large market would, so that the event loop does not have to."""
        market = self.market
        if market.quotes and market.surface:
            market.surface.vol(0.0, float(market.quotes.ranges[0, -1]))
        self.is_read_in = True

    @property
    def built(self) -> Built:
        """The market with its report: fit, arbitrage and warnings."""
        if self.decoded is None and self.parent:
            self.decoded = Step.model_validate_json(self.encoded).built(self.parent.built)
        elif self.decoded is None:
            self.decoded = codec.decode(self.encoded)
        assert self.decoded
        return self.decoded

    @property
    def market(self) -> Market:
        """The market alone. For a tick that changes no quote, this skips the work of the report."""
        if self.decoded or self.parent is None:
            return self.built.market
        if self.moved is None:
            self.moved = Step.model_validate_json(self.encoded).market(self.parent.market)
        return self.moved

    def serialised(self, with_parent: bool) -> list[bytes]:
        """The market as bytes, for another process to `adopt`."""
        if self.parent is None:
            return [self.encoded]
        head = _MOVE + self.parent.id.encode() + len(self.encoded).to_bytes(_LENGTH_BYTES)
        return [head + self.encoded, self.parent.encoded if with_parent else b""]


class Markets:
    """Builds, caches and loads markets by snapshot id.

    Ticks that change no quote are cached apart, so that a feed of them evicts no fitted market.
    """

    def __init__(self, snapshots: Snapshots, capacity: int) -> None:
        self.snapshots, self.redis, self.capacity = snapshots, snapshots.redis, capacity
        self.build_seconds: deque[float] = deque(maxlen=1000)
        """The duration of each build that has not been reported."""
        self.root = lru_cache(_KEPT_ROOTS)(self._root)
        self._warm: OrderedDict[str, Loaded] = OrderedDict()
        self._moves: OrderedDict[str, Loaded] = OrderedDict()
        self._guard = threading.Lock()

    def warm(self, snapshot_id: str) -> Loaded | None:
        """The market, if this process has it. The store is not asked whether it still exists."""
        return self._warm.get(snapshot_id) or self._moves.get(snapshot_id)

    def keep(self, loaded: Loaded) -> Loaded:
        """Cache a market and its parent in this process, evicting the least recently kept. Returns the cached copy."""
        if loaded.parent:
            self.keep(loaded.parent)
        cache = self._moves if loaded.parent else self._warm
        with self._guard:
            loaded = cache.setdefault(loaded.id, loaded)
            cache.move_to_end(loaded.id)
            while len(cache) > self.capacity:
                cache.popitem(last=False)
        return loaded

    def adopt(self, snapshot_id: str, serialised: bytes) -> None:
        """Keep another process's market, unless it needs a parent that neither has been sent nor is here."""
        if not serialised.startswith(_MOVE):
            self.keep(Loaded(snapshot_id, serialised))
            return
        length_at = len(_MOVE) + len(snapshot_id)
        start = length_at + _LENGTH_BYTES
        parent_id = serialised[len(_MOVE) : length_at].decode()
        end = start + int.from_bytes(serialised[length_at:start])
        if parent := self.warm(parent_id) or (Loaded(parent_id, serialised[end:]) if len(serialised) > end else None):
            self.keep(Loaded(snapshot_id, serialised[start:end], parent=parent))

    def resolve(self, reference: str, deleted_too: bool = False) -> str:
        """The snapshot id that a reference stands for. Raises a 404 problem if there is none."""
        snapshot_id = self.snapshots.resolve(reference, deleted_too)
        if snapshot_id is None:
            raise Problem.not_found("snapshot", reference)
        return snapshot_id

    def cached(self, snapshot_id: str, may_be_a_move: bool = True) -> Loaded | None:
        """The market from this process's cache or from Redis, or None if it would have to be fitted."""
        loaded = self.warm(snapshot_id)
        if loaded is None and (encoded := self.snapshots.market(snapshot_id)):
            built = codec.decode(encoded)
            loaded = Loaded(snapshot_id, encoded, built) if isinstance(built, Built) else None
        move = self.snapshots.move(snapshot_id) if loaded is None and may_be_a_move else None
        if move and (parent := self.cached(move.parent, may_be_a_move=False)):
            loaded = Loaded(snapshot_id, move.step, parent=parent)
        if loaded is None:
            return None
        self.snapshots.keep_market((loaded.parent or loaded).id)
        return self.keep(loaded)

    def get(self, reference: str, deleted_too: bool = False) -> Loaded:
        """The market that a reference such as `latest:EURUSD` stands for."""
        return self.load(self.resolve(reference, deleted_too))

    def load(self, snapshot_id: str) -> Loaded:
        """The market with this id, whether it is still listed or not. It is rebuilt if no cache has it."""
        if loaded := self.cached(snapshot_id):
            return loaded
        if move := self.snapshots.move(snapshot_id):
            return self.keep(Loaded(snapshot_id, move.step, parent=self.load(move.parent)))
        with self._build_lock(snapshot_id) as loaded:
            if loaded is None:
                loaded = self._rebuilt(snapshot_id)
                self.snapshots.keep_market(snapshot_id, loaded.encoded)
        return loaded

    def input(self, snapshot_id: str) -> bytes:
        """The JSON request that makes a snapshot. For a tick, that of the snapshot it began from, with its steps."""
        move = self.snapshots.move(snapshot_id)
        first, *steps = (self._stored(each).input for each in self.lineage(move.parent if move else snapshot_id))
        if move:
            steps.append(move.step)
        return b'%s,"ticks":[%s]}' % (first.rstrip()[:-1], b",".join(steps)) if steps else first

    def spot(self, snapshot_id: str) -> float:
        """A snapshot's spot, with no need to build its market."""
        if stored := self.snapshots.field(snapshot_id, "spot", deleted_too=True):
            return float(stored)
        request = orjson.loads(self.input(snapshot_id))
        return next(each["spot"] for each in reversed([request, *request.get("ticks", ())]) if "spot" in each)

    def lineage(self, snapshot_id: str) -> list[str]:
        """The ids that lead to a fitted market: the posted snapshot, and then each step with quotes up to itself."""
        ids = [snapshot_id]
        while parent := self.snapshots.parent(ids[-1]):
            ids.append(parent)
        return ids[::-1]

    def step(self, snapshot_id: str) -> Step:
        """The stored step of a tick that changed quotes."""
        return Step.model_validate_json(self._stored(snapshot_id).input)

    def add(self, snapshot: SnapshotIn, is_latest: bool = True) -> tuple[Loaded, bool]:
        """Build and store a snapshot. Returns its market, and whether it is new."""
        snapshot_id = snapshot.identify()
        with self._build_lock(snapshot_id) as known:
            loaded = known or self.building(snapshot_id, partial(built_for_ticks, snapshot))
            created = self.snapshots.save(snapshot_id, snapshot.document(), is_latest)
            self.snapshots.keep_market(snapshot_id, loaded.encoded if created or not known else None)
        return loaded, created

    def first(self, snapshot: SnapshotIn) -> Loaded:
        """Build a snapshot for ticks to start from, without storing it."""
        snapshot_id = snapshot.identify()
        return self.cached(snapshot_id) or self.building(snapshot_id, partial(built_for_ticks, snapshot))

    def delete(self, reference: str) -> None:
        """Delete the snapshot that a reference stands for. Raises a 404 problem if there is none."""
        if not self.snapshots.delete(self.resolve(reference)):
            raise Problem.not_found("snapshot", reference)

    def building(self, snapshot_id: str, build: Callable[[], Built]) -> Loaded:
        """Run `build`, record how long it took, and cache the market in this process."""
        began = time.perf_counter()
        built = build()
        self.build_seconds.append(time.perf_counter() - began)
        return self.keep(Loaded(snapshot_id, codec.encode(built), built))

    def _rebuilt(self, snapshot_id: str) -> Loaded:
        stored = self._stored(snapshot_id)
        if stored.parent is None:
            return self.building(snapshot_id, partial(built_for_ticks, SnapshotIn.model_validate_json(stored.input)))
        root = self.root(self.lineage(snapshot_id)[0])
        parent = self.load(stored.parent)
        return self.building(snapshot_id, partial(root.fitted, parent.built, Step.model_validate_json(stored.input)))

    def _root(self, snapshot_id: str) -> Root:
        return Root.of(SnapshotIn.model_validate_json(self._stored(snapshot_id).input))

    def _stored(self, snapshot_id: str) -> Stored:
        stored = self.snapshots.stored(snapshot_id)
        if stored is None:
            raise Problem.not_found("snapshot", snapshot_id)
        return stored

    @contextmanager
    def _build_lock(self, snapshot_id: str) -> Iterator[Loaded | None]:
        """Yield the cached market, or else None while this process holds the lock to build it."""
        if loaded := self.cached(snapshot_id):
            yield loaded
            return
        lock = self.redis.lock(f"skewd:building:{snapshot_id}", timeout=_LOCK_SECONDS, sleep=0.02)
        with suppress(ResponseError):  # a full store cannot hold the lock, but what it has must still open
            lock.acquire()
        try:
            yield self.cached(snapshot_id)
        finally:
            with suppress(RedisError, LockError):
                lock.release()
