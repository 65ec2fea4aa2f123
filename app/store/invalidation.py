"""What has just changed in the store, on a board that every process of one supervisor shares.

A process that saves or deletes a snapshot pins the news here before it answers, and the store publishes it to other
servers. So the API can tell, without asking the store, that what it knows of a reference still holds.
"""

import asyncio
import hashlib
import mmap
import time
from collections.abc import Iterable
from contextlib import suppress

from redis import RedisError

from app.store.connection import Redis

_SLOTS, _NAME_BYTES, _STAMP_BYTES, _ID_BYTES = 4096, 8, 8, 64
_SLOT_BYTES = _NAME_BYTES + _STAMP_BYTES + _ID_BYTES
_DISK_FLAG = _SLOTS * _SLOT_BYTES
_LOOK_SECONDS = 0.005
_MANY_SLOTS = 100  # each so many more space the looks out by as much again
_BOARD = mmap.mmap(-1, _DISK_FLAG + 1)  # made before any fork


class Slot:
    """The place of one reference. A few references share each, so news of another may look like a change."""

    def __init__(self, reference: str) -> None:
        self._name = hashlib.blake2b(reference.encode(errors="replace"), digest_size=_NAME_BYTES).digest()
        self._start = int.from_bytes(self._name) % _SLOTS * _SLOT_BYTES

    def read(self) -> bytes:
        """Different after any news."""
        return _BOARD[self._start : self._start + _SLOT_BYTES]

    def pin(self, snapshot_id: str) -> None:
        """With no id, the reference no longer means what it did."""
        stamp = time.monotonic_ns().to_bytes(_STAMP_BYTES)
        _BOARD[self._start : self._start + _SLOT_BYTES] = self._name + stamp + snapshot_id.encode().ljust(_ID_BYTES)

    def meaning(self) -> str | None:
        """The id last pinned, which is empty after a deletion. None if the slot has no news of this reference."""
        news = self.read()
        return news[-_ID_BYTES:].decode().strip() if news.startswith(self._name) else None


class Watch:
    """Hears, in any API process, that the latest snapshot of one of some underlyings may have changed.

    Make it before resolving them, so that nothing is missed. News comes twice, and may be of another reference, so
    compare the ids. A tick that expires makes none.
    """

    def __init__(self, underlyings: Iterable[str]) -> None:
        self._slots = {name: Slot(f"latest:{name}") for name in underlyings}
        self._seen = {name: slot.read() for name, slot in self._slots.items()}
        self.heard: list[str] = []
        """The underlyings that had news when it was last asked."""

    def has_news(self) -> bool:
        """Since it was made, or last asked."""
        before, self._seen = self._seen, {name: slot.read() for name, slot in self._slots.items()}
        self.heard = [name for name, seen in self._seen.items() if seen != before[name]]
        return bool(self.heard)

    async def wait(self, seconds: float) -> bool:
        """Whether news came within so long."""
        deadline = time.monotonic() + seconds
        while not self.has_news():
            if time.monotonic() >= deadline:
                return False
            await asyncio.sleep(_LOOK_SECONDS * (1 + len(self._slots) / _MANY_SLOTS))
        return True


def channel(redis: Redis) -> str:
    """Channels are shared by all of a server's databases."""
    return f"skewd:news:{redis.connection_pool.connection_kwargs.get('db', 0)}"


def message(verb: str, snapshot_id: str, underlying: str) -> str:
    """The verb is `saved` or `deleted`."""
    return f"{verb} {snapshot_id} {underlying}"


def pin(news: str) -> None:
    verb, snapshot_id, underlying = news.split(" ", 2)
    for reference in (snapshot_id, f"latest:{underlying}"):
        Slot(reference).pin(snapshot_id if verb == "saved" else "")


def listen(redis: Redis) -> None:
    """For ever: pin what the store publishes."""
    while True:
        with suppress(RedisError, OSError, ValueError), redis.pubsub(ignore_subscribe_messages=True) as subscription:
            subscription.subscribe(channel(redis))
            while True:
                if heard := subscription.get_message(timeout=60):
                    pin(heard["data"].decode())
        time.sleep(0.5)


def disk_is_full() -> bool:
    return bool(_BOARD[_DISK_FLAG])


def set_disk_full(full: bool) -> None:
    _BOARD[_DISK_FLAG] = full
