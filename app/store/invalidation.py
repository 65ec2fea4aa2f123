"""Cache invalidation: notices of saved and deleted snapshots, in a table that one supervisor's processes share.

A process that saves or deletes a snapshot records a notice in the table before it answers, and the store publishes
the notice to other servers. So the API can tell, without asking the store, that a reference still means what it did.
"""

import asyncio
import hashlib
import math
import mmap
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from redis import RedisError

from app.store.connection import Redis

_SLOTS, _NAME_BYTES, _STAMP_BYTES, _ID_BYTES = 4096, 8, 8, 64
_SLOT_BYTES = _NAME_BYTES + _STAMP_BYTES + _ID_BYTES
_LAST_CHANGE = slice(_SLOTS * _SLOT_BYTES, _SLOTS * _SLOT_BYTES + _STAMP_BYTES)
_DISK_FLAG = _LAST_CHANGE.stop
_TABLE = mmap.mmap(-1, _DISK_FLAG + 1)  # made before any fork
_SERVER = uuid.uuid4().hex
"""A random id for this server: the processes that share this table."""
_POLL_SECONDS = 0.005
_HEARTBEAT_SECONDS = 1.0
_SILENT_SECONDS = 3.0  # with no heartbeat heard, after which a subscription is taken for dead
_OTHER_SERVER_SECONDS = 10.0  # since another server's heartbeat, after which that server is taken for gone
Verb = Literal["saved", "saved_aside", "deleted"]


class Notice(NamedTuple):
    """A record that a reference was saved or deleted."""

    snapshot_id: str
    """The id that the reference stands for. Empty after a deletion."""
    at: float
    """The monotonic time at which it was recorded."""


class Slot:
    """One reference's place in the table. A few references share each, so another's notice may look like a change."""

    def __init__(self, reference: str) -> None:
        self._name = hashlib.blake2b(reference.encode(errors="replace"), digest_size=_NAME_BYTES).digest()
        self._start = int.from_bytes(self._name) % _SLOTS * _SLOT_BYTES

    def read(self) -> bytes:
        """The slot's content, which differs after any notice."""
        return _TABLE[self._start : self._start + _SLOT_BYTES]

    def write(self, snapshot_id: str) -> None:
        """Record that the reference stands for this snapshot, or for none if the id is empty."""
        stamp = time.monotonic_ns().to_bytes(_STAMP_BYTES)
        _TABLE[self._start : self._start + _SLOT_BYTES] = self._name + stamp + snapshot_id.encode().ljust(_ID_BYTES)
        _TABLE[_LAST_CHANGE] = stamp

    def notice(self) -> Notice | None:
        """The last notice, unless the slot holds none of this reference."""
        content = self.read()
        if not content.startswith(self._name):
            return None
        stamp = int.from_bytes(content[_NAME_BYTES:-_ID_BYTES])
        return Notice(content[-_ID_BYTES:].decode().strip(), stamp / 1e9)


class Changes:
    """Wakes an event loop's watchers when the table changes. One task polls the table for all of them."""

    def __init__(self) -> None:
        self._next: asyncio.Task[None] | None = None

    async def wait(self, seconds: float) -> None:
        """Wait for any change, but no longer than `seconds`. It may return with no change."""
        if self._next is None or self._next.done():
            self._next = asyncio.create_task(self._poll(_TABLE[_LAST_CHANGE]))
        await asyncio.wait([self._next], timeout=seconds)

    @staticmethod
    async def _poll(seen: bytes) -> None:
        """Poll until the table changes. It times out, so that nothing polls once the last watcher has gone."""
        deadline = time.monotonic() + _OTHER_SERVER_SECONDS
        while _TABLE[_LAST_CHANGE] == seen and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)


class Watch:
    """Hears, in any API process, that the latest snapshot of one of some underlyings may have changed.

    Make it before resolving them, so that nothing is missed. A notice comes twice, and may be of another reference, so
    compare the ids. A snapshot that expires sends none.
    """

    def __init__(self, underlyings: Iterable[str]) -> None:
        self._slots = {name: Slot(f"latest:{name}") for name in underlyings}
        self._seen = {name: slot.read() for name, slot in self._slots.items()}
        self.changed: list[str] = []
        """The underlyings that had a notice when `has_changed` was last called."""

    def has_changed(self) -> bool:
        """Whether a notice has come since this object was made, or this method was last called."""
        before, self._seen = self._seen, {name: slot.read() for name, slot in self._slots.items()}
        self.changed = [name for name, seen in self._seen.items() if seen != before[name]]
        return bool(self.changed)

    async def wait(self, changes: Changes, seconds: float) -> None:
        """Wait for a notice, but no longer than `seconds`."""
        deadline = time.monotonic() + seconds
        while not self.has_changed() and time.monotonic() < deadline:
            await changes.wait(deadline - time.monotonic())


class Subscriber:
    """Records in the table what the store publishes.

    It also publishes a heartbeat. Hearing its own proves that the subscription is alive, and hearing another server's
    shows that a tick may be acknowledged there before its notice arrives here.
    """

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._subscribed_at = math.inf
        self._heard_at = self._other_server_heard_at = -math.inf

    def is_alone(self) -> bool:
        """Whether this is certainly the only server on the store."""
        now = time.monotonic()
        is_settled = self._subscribed_at + 2 * _HEARTBEAT_SECONDS < now < self._heard_at + _SILENT_SECONDS
        return is_settled and now > self._other_server_heard_at + _OTHER_SERVER_SECONDS

    def complete_until(self, since: float) -> float:
        """The time up to which no notice has been missed, counting from `since`. Both are monotonic times."""
        return max(since, self._heard_at) if self._subscribed_at <= since else since

    def run(self) -> None:
        """Listen for ever, in a thread of its own. A subscription that fails or falls silent is made again."""
        while True:
            with suppress(RedisError, OSError, ValueError), self._redis.pubsub() as subscription:
                subscription.subscribe(channel(self._redis))
                self._listen(subscription)
            time.sleep(_HEARTBEAT_SECONDS / 2)

    def _listen(self, subscription: Any) -> None:
        began = next_heartbeat = time.monotonic()
        while (now := time.monotonic()) < max(began, self._heard_at) + _SILENT_SECONDS:
            if now >= next_heartbeat:
                self._redis.publish(channel(self._redis), f"heartbeat {_SERVER}")
                next_heartbeat = now + _HEARTBEAT_SECONDS
            if heard := subscription.get_message(timeout=max(next_heartbeat - time.monotonic(), 0.001)):
                self._take(heard)

    def _take(self, heard: dict[str, Any]) -> None:
        if heard["type"] == "subscribe":  # also after the client has reconnected by itself
            self._subscribed_at = time.monotonic()
        elif not (text := heard["data"].decode()).startswith("heartbeat "):
            record(text)
        elif text.endswith(_SERVER):
            self._heard_at = time.monotonic()
        else:
            self._other_server_heard_at = time.monotonic()


def channel(redis: Redis) -> str:
    """The channel for notices. It names the database, since all of a Redis server's databases share channels."""
    return f"skewd:news:{redis.connection_pool.connection_kwargs.get('db', 0)}"


def message(verb: Verb, snapshot_id: str, underlying: str) -> str:
    """A notice as it is published. A snapshot that is `saved_aside` does not become the latest."""
    return f"{verb} {snapshot_id} {underlying}"


def record(published: str) -> None:
    """Write a published notice to the slot of its snapshot and, unless saved aside, of its `latest:` reference."""
    verb, snapshot_id, underlying = published.split(" ", 2)
    meaning = "" if verb == "deleted" else snapshot_id
    Slot(snapshot_id).write(meaning)
    if verb != "saved_aside":
        Slot(f"latest:{underlying}").write(meaning)


def disk_is_full() -> bool:
    """Whether the shared flag says that the store's disk is full."""
    return bool(_TABLE[_DISK_FLAG])


def set_disk_full(full: bool) -> None:
    """Tell every process that shares the table whether the store's disk is full."""
    _TABLE[_DISK_FLAG] = full
