"""The API's view of which snapshot a reference means. It seldom asks the store, and never waits long for it."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from app import metrics
from app.problems import Problem
from app.store.connection import AWAY
from app.store.invalidation import Slot
from app.store.markets import Loaded, Markets

_TRUSTED_SECONDS = 1.0  # with no news of a change; expiry, for one, makes none
_PATIENCE_SECONDS = 0.025  # with the store, when there is a warm market to answer from
_MOST_REFERENCES = 10_000


class Found(NamedTuple):
    id: str
    loaded: Loaded | None
    """None if the market has to be built."""


@dataclass(frozen=True, slots=True)
class _Known:
    id: str
    slot: Slot
    news: bytes
    """The slot's, from before the store was asked."""
    until: float


class MarketCache:
    def __init__(
        self,
        markets: Markets,
        wait_for: Callable[[Callable[[], Found]], Awaitable[Found]],
        arriving: Collection[asyncio.Task[None]],
    ) -> None:
        """`arriving` are markets on their way from the pool, which come sooner than the store could give them."""
        self.markets, self._wait_for, self._arriving = markets, wait_for, arriving
        self._known: dict[str, _Known] = {}
        self._asking: dict[tuple[str, bytes], asyncio.Task[Found]] = {}
        self._hits = metrics.CACHE.labels("memory")

    def at_once(self, reference: str) -> Loaded | None:
        known = self._known.get(reference)
        if known is None or time.monotonic() > known.until or known.slot.read() != known.news:
            return None
        if loaded := self.markets.warm(known.id):
            self._hits.inc()
        return loaded

    async def find(self, reference: str) -> Found:
        if loaded := self.at_once(reference):
            return Found(loaded.id, loaded)
        if self._arriving:
            await asyncio.wait(self._arriving, timeout=_PATIENCE_SECONDS)
        slot = Slot(reference)
        question, stand_in = (reference, slot.read()), self._last_heard(reference, slot)
        asking = self._asking.get(question)
        patience = 0.0 if asking else _PATIENCE_SECONDS
        if asking is None:
            asking = self._asking[question] = asyncio.create_task(self._ask(reference, slot, question[1]))
            asking.add_done_callback(partial(self._answered, question))
        await asyncio.wait([asking], timeout=patience if stand_in else None)
        if stand_in and (not asking.done() or isinstance(asking.exception(), AWAY)):
            return Found(stand_in.id, stand_in)
        return asking.result()

    def _last_heard(self, reference: str, slot: Slot) -> Loaded | None:
        """The warm market that the reference means, by the newest word there is without the store."""
        known, meaning = self._known.get(reference), slot.meaning()
        if known and slot.read() == known.news:
            return self.markets.warm(known.id)
        return self.markets.warm(reference if meaning is None else meaning)

    async def _ask(self, reference: str, slot: Slot, news: bytes) -> Found:
        try:
            found = await self._wait_for(partial(self._look_up, reference))
        except Problem:
            self._known[reference] = _Known("", slot, news, 0.0)
            raise
        else:
            self._known[reference] = _Known(found.id, slot, news, time.monotonic() + _TRUSTED_SECONDS)
            return found
        finally:
            if len(self._known) > _MOST_REFERENCES:
                del self._known[next(iter(self._known))]

    def _answered(self, question: tuple[str, bytes], asking: asyncio.Task[Found]) -> None:
        del self._asking[question]
        if not asking.cancelled():
            asking.exception()  # nobody may be waiting any more, and that is no fault

    def _look_up(self, reference: str) -> Found:
        snapshot_id = self.markets.resolve(reference)
        was_warm = self.markets.warm(snapshot_id) is not None
        loaded = self.markets.cached(snapshot_id)
        metrics.CACHE.labels("memory" if was_warm else "redis" if loaded else "miss").inc()
        return Found(snapshot_id, loaded)
