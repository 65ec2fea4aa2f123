"""The API's cache of which snapshot a reference means, and of that snapshot's market.

A server that is alone on its store hears of every change through shared memory, and seldom asks the store. Beside
other servers it confirms `latest:` for each request. If the store does not answer, the last known market stands in
for a limited time, with a warning.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import redis

from app import metrics
from app.problems import Problem, data_json
from app.schemas.common import Json
from app.settings import Settings
from app.store.connection import AWAY
from app.store.invalidation import Slot, Subscriber
from app.store.markets import Loaded, Markets

_TRUSTED_SECONDS = 1.0  # with no notice of a change; expiry, for one, sends none
_ARRIVAL_SECONDS = 0.025  # to wait for a market that is on its way from the pool
_PATIENCE_FOR_AN_ID = 0.025  # seconds to wait for the store. An id's market never changes, though it may be deleted
_PATIENCE_FOR_LATEST = 1.0
_MOST_REFERENCES = 10_000


class Found(NamedTuple):
    """The snapshot that a reference resolves to, its market, and any warnings that it may be stale."""

    id: str | None
    loaded: Loaded | None
    """The market, or None if it has to be built."""
    warnings: Sequence[Json] = ()


NONE = Found(None, None)
"""The result for a route that takes no snapshot."""


@dataclass(frozen=True, slots=True)
class _Known:
    """What the store last said a reference means. The id is empty if it means nothing."""

    id: str
    slot: Slot
    slot_content: bytes
    """The slot's content from before the store was asked."""
    asked_at: float


class _Lookup(NamedTuple):
    task: asyncio.Task[str]
    began: float


def stale_market_warning(reference: str, age: float | None = None) -> Json:
    """The warning that the store has not confirmed `reference`, for `age` seconds if that is known."""
    since = "" if age is None else f" in the last {age:.0f} second(s)"
    detail = f"the store is not answering, so {reference} has not been confirmed{since}; a newer snapshot may exist"
    return {"code": "stale_market", "detail": detail} | data_json({} if age is None else {"age_seconds": round(age, 3)})


class MarketCache:
    """Resolves snapshot references to markets, asking the store as seldom as is safe."""

    def __init__(
        self,
        markets: Markets,
        subscriber: Subscriber,
        wait_for: Callable[[Callable[[], Any]], Awaitable[Any]],
        arriving: Collection[asyncio.Task[None]],
        settings: Settings,
    ) -> None:
        """`arriving` are markets on their way from the pool, which come sooner than the store could give them."""
        self.markets, self._subscriber, self._wait_for, self._arriving = markets, subscriber, wait_for, arriving
        self._stale_seconds = settings.stale_seconds
        self._known: dict[str, _Known] = {}
        self._lookups: dict[str, _Lookup] = {}
        self._loads: dict[str, asyncio.Task[Loaded | None]] = {}
        self._hits = metrics.CACHE.labels("memory")

    async def find(self, reference: str) -> Found:
        """Resolve a reference. If the store is down, fall back on the last known market where there is one."""
        if loaded := self._trusted(reference):
            self._hits.inc()
            return Found(loaded.id, loaded)
        if self._arriving:
            await asyncio.wait(self._arriving, timeout=_ARRIVAL_SECONDS)
        try:
            snapshot_id = await self._confirmed_id(reference, may_give_up=self._stand_in(reference) is not None)
        except AWAY:
            if stand_in := self._stand_in(reference):
                return stand_in
            raise
        if loaded := self.markets.warm(snapshot_id):
            self._hits.inc()
            return Found(snapshot_id, loaded)
        return Found(snapshot_id, await self._from_the_store(snapshot_id))

    def _trusted(self, reference: str) -> Loaded | None:
        """The market, if it is certain without asking the store."""
        known = self._known.get(reference)
        if known is None or time.monotonic() > known.asked_at + _TRUSTED_SECONDS:
            return None
        if known.slot.read() != known.slot_content or not (known.id == reference or self._subscriber.is_alone()):
            return None
        return self.markets.warm(known.id)

    def _stand_in(self, reference: str) -> Found | None:
        """The market to answer from if the store does not reply."""
        slot, known = Slot(reference), self._known.get(reference)
        notice = slot.notice()
        if known and not (notice and notice.at > known.asked_at):
            snapshot_id, learnt_at = known.id, known.asked_at
        else:
            snapshot_id, learnt_at = notice or (reference, 0.0)
        if (loaded := self.markets.warm(snapshot_id)) is None:
            return None
        if snapshot_id == reference:
            return Found(snapshot_id, loaded)
        has_all_notices = notice is not None or (known is not None and slot.read() == known.slot_content)
        age = time.monotonic() - (self._subscriber.complete_until(learnt_at) if has_all_notices else learnt_at)
        return Found(snapshot_id, loaded, [stale_market_warning(reference, age)]) if age < self._stale_seconds else None

    async def _confirmed_id(self, reference: str, may_give_up: bool) -> str:
        """Ask the store for a reference's id.

        Requests share a lookup, but only one that began after they arrived: an earlier one may miss a tick.
        """
        arrived = time.monotonic()
        patience = _PATIENCE_FOR_LATEST if reference.startswith("latest:") else _PATIENCE_FOR_AN_ID
        while True:
            lookup = self._lookups.get(reference) or self._start_lookup(reference)
            timeout = max(lookup.began + patience - time.monotonic(), 0) if may_give_up else None
            await asyncio.wait([lookup.task], timeout=timeout)
            if not lookup.task.done():
                raise redis.TimeoutError
            if lookup.began >= arrived or isinstance(lookup.task.exception(), AWAY):
                return lookup.task.result()

    def _start_lookup(self, reference: str) -> _Lookup:
        lookup = self._lookups[reference] = _Lookup(asyncio.create_task(self._look_up(reference)), time.monotonic())
        lookup.task.add_done_callback(partial(_remove_finished, self._lookups, reference))
        return lookup

    async def _look_up(self, reference: str) -> str:
        slot, asked_at = Slot(reference), time.monotonic()
        slot_content, before = slot.read(), self._known.get(reference)
        is_new_second = before is None or int(before.asked_at) != int(asked_at)
        try:
            snapshot_id = await self._wait_for(partial(self._resolve, reference, refresh=is_new_second))
        except Problem:
            self._remember(reference, _Known("", slot, slot_content, asked_at))
            raise
        self._remember(reference, _Known(snapshot_id, slot, slot_content, asked_at))
        return snapshot_id

    def _resolve(self, reference: str, refresh: bool) -> str:
        """Resolve a reference in the store. With `refresh`, also mark the market as in use, here and in the store."""
        snapshot_id = self.markets.resolve(reference)
        if refresh and self.markets.warm(snapshot_id):
            self.markets.cached(snapshot_id)
        return snapshot_id

    def _remember(self, reference: str, known: _Known) -> None:
        self._known[reference] = known
        if len(self._known) > _MOST_REFERENCES:
            del self._known[next(iter(self._known))]

    async def _from_the_store(self, snapshot_id: str) -> Loaded | None:
        async def load() -> Loaded | None:
            loaded = await self._wait_for(partial(self.markets.cached, snapshot_id))
            metrics.CACHE.labels("redis" if loaded else "miss").inc()
            return loaded

        if snapshot_id not in self._loads:
            self._loads[snapshot_id] = asyncio.create_task(load())
            self._loads[snapshot_id].add_done_callback(partial(_remove_finished, self._loads, snapshot_id))
        return await asyncio.shield(self._loads[snapshot_id])


def _remove_finished(under_way: dict[str, Any], key: str, task: asyncio.Task[Any]) -> None:
    del under_way[key]
    if not task.cancelled():
        task.exception()  # nobody may be waiting any more, and that is no fault
