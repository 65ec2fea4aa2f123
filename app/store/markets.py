"""Built markets: a bounded cache in each process, over one in Redis, over the stored input.

skewd:market:<engine version>:<id>      the built market; lose it and it is rebuilt
skewd:building:<id>                     held by the one process that is building it
"""

import re
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakValueDictionary

from redis import ResponseError

from app import metrics
from app.problems import Problem
from app.schemas.snapshots import SnapshotIn
from app.store import codec
from app.store.connection import AWAY
from app.store.snapshots import Snapshots
from engine.building import Built

_ID = re.compile(r"[0-9a-f]{64}")
_TRUSTED = 0.2  # seconds for which a warm market is served without asking whether it was deleted
_TRUSTED_WHILE_AWAY = 5.0
_CACHE_SECONDS = 7 * 86_400
_BUILD_SECONDS = 30


@dataclass(slots=True)
class Loaded:
    id: str
    built: Built
    trusted_until: float = 0.0


class Markets:
    def __init__(self, snapshots: Snapshots, capacity: int) -> None:
        self.snapshots, self.redis, self.capacity = snapshots, snapshots.redis, capacity
        self._prefix = f"skewd:market:{codec.engine_version()}:"
        self._warm: OrderedDict[str, Loaded] = OrderedDict()
        self._guard = threading.Lock()
        self._building: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._hits = metrics.CACHE.labels("memory")

    def at_once(self, reference: str) -> Loaded | None:
        """The market, if it can be had without waiting for anything."""
        loaded = self._warm.get(reference)
        if loaded is None or time.monotonic() > loaded.trusted_until:
            return None
        self._hits.inc()
        return loaded

    def resolve(self, reference: str) -> str:
        """The id that a reference such as latest:EURUSD stands for."""
        found = self.snapshots.latest(reference[7:]) if reference.startswith("latest:") else reference
        if found is None or not _ID.fullmatch(found):
            raise Problem.not_found("snapshot", reference)
        return found

    def get(self, reference: str, deleted_too: bool = False) -> Loaded:
        snapshot_id = self.resolve(reference)
        loaded = self._warm.get(snapshot_id)
        try:
            underlying = self.snapshots.field(snapshot_id, "underlying", deleted_too)
        except AWAY:
            if loaded is None:
                raise
            return self._keep(loaded, _TRUSTED_WHILE_AWAY)
        if underlying is None:
            self._warm.pop(snapshot_id, None)
            raise Problem.not_found("snapshot", reference)

        def read() -> SnapshotIn:
            stored = self.snapshots.field(snapshot_id, "input", deleted_too)
            if stored is None:
                raise Problem.not_found("snapshot", reference)
            return SnapshotIn.model_validate_json(stored)

        return self._keep(self._load(snapshot_id, read), _TRUSTED)

    def add(self, snapshot: SnapshotIn) -> tuple[Loaded, bool]:
        """Build and store. True if the snapshot is new."""
        loaded = self._load(snapshot.identify(), lambda: snapshot)
        created = self.snapshots.save(loaded.id, snapshot.document())
        return self._keep(loaded, _TRUSTED), created

    def delete(self, reference: str) -> None:
        snapshot_id = self.resolve(reference)
        if not self.snapshots.delete(snapshot_id):
            raise Problem.not_found("snapshot", reference)
        self._warm.pop(snapshot_id, None)
        self.redis.delete(self._prefix + snapshot_id)

    def _keep(self, loaded: Loaded, seconds: float) -> Loaded:
        loaded.trusted_until = time.monotonic() + seconds
        with self._guard:
            self._warm[loaded.id] = loaded
            self._warm.move_to_end(loaded.id)
            while len(self._warm) > self.capacity:
                self._warm.popitem(last=False)
        return loaded

    def _load(self, snapshot_id: str, read: Callable[[], SnapshotIn]) -> Loaded:
        with self._guard:
            lock = self._building.setdefault(snapshot_id, threading.Lock())
        with lock:
            if loaded := self._warm.get(snapshot_id):
                self._hits.inc()
                return loaded
            return self._keep(Loaded(snapshot_id, self._cached_or_built(snapshot_id, read)), 0.0)

    def _cached_or_built(self, snapshot_id: str, read: Callable[[], SnapshotIn]) -> Built:
        key, turn = self._prefix + snapshot_id, f"skewd:building:{snapshot_id}"
        while True:
            cached = None
            with suppress(ResponseError):  # a key of the wrong type is a damaged entry like any other
                cached = codec.decode(self.redis.get(key) or b"")
            if isinstance(cached, Built):
                metrics.CACHE.labels("redis").inc()
                return cached
            try:
                if self.redis.set(turn, 1, nx=True, ex=_BUILD_SECONDS):
                    break
            except ResponseError:  # a full store cannot hold the turn, but what it has must still open
                break
            time.sleep(0.02)
        try:
            metrics.CACHE.labels("miss").inc()
            with metrics.BUILD_SECONDS.time():
                built = read().build()
            metrics.BUILDS.inc()
            with suppress(ResponseError):
                self.redis.set(key, codec.encode(built), ex=_CACHE_SECONDS)
            return built
        finally:
            self.redis.delete(turn)
