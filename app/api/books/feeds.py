"""A book's totals as its markets tick. An API process keeps one feed for all the readers who ask the same.

A feed only waits. Its valuations are jobs whose ids follow from what they value, so other processes share them too.
"""

import asyncio
import hashlib
import heapq
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

import orjson
from redis import RedisError

from app.api.books import limits
from app.api.books.requests import TotalsJob
from app.api.books.risk_job import TotalsWork
from app.api.books.work import few, unpriced_warnings
from app.http.market_cache import stale_market_warning
from app.http.responses import problem_answer
from app.http.service import Api
from app.http.starting import awaited, launch
from app.limits import ROW_ERRORS
from app.problems import Problem
from app.schemas.common import Json
from app.store.books import Outline
from app.store.connection import dumps
from app.store.invalidation import Watch
from app.store.jobs import Submission
from engine.risk.smile_dynamics import Dynamic

_ASK_SECONDS = 1.0  # between questions to the store with no notice: a new book or an expiry makes none
_MANY_UNDERLYINGS = 100  # each so many more space those questions out by as much again
_KEPT_SECONDS = 30  # for which a valuation can be read by other processes


class Question(NamedTuple):
    reference: str
    smile_dynamic: Dynamic | None
    greeks: bool


class _Valued(NamedTuple):
    """The positions of one underlying."""

    snapshots: list[str | None]
    result: Json


class Feed:
    def __init__(self, api: Api, question: Question) -> None:
        self.api, self.question = api, question
        self.readers = 0
        self.event = b""
        """The newest, as it is sent."""
        self.changed = asyncio.Event()
        """Set, and replaced, at each new event and at the end."""
        self.has_ended = False
        self._outline = Outline("", {})
        self._watch = Watch(())
        self._snapshots: dict[str, str | None] = {}
        self._valued: dict[str, _Valued] = {}
        self._valued_on: dict[str, str] = {}
        """The snapshots of the last valuation."""
        self._asks_at = self._confirmed_at = 0.0
        self._needs_event = False
        """Whether the last event was a problem or a warning that no longer holds once the store answers."""
        self.task = asyncio.create_task(self._follow())

    async def _follow(self) -> None:
        try:
            while not self.api.draining and await self._refreshed():
                await self._watch.wait(self.api.changes, self._asks_at - time.monotonic())
        finally:
            self.has_ended = True
            self.changed.set()

    async def _refreshed(self) -> bool:
        """False once the book is gone."""
        has_book = False
        try:
            await self.api.wait_for(self._look_up)
            has_book = True
            await self._value()
            self._confirmed_at = time.monotonic()
        except RedisError as error:
            self._say_store_is_away(error)
            await self._rest()
        except Exception as error:
            self._publish(_problem_event(error))
            self._needs_event = True
            if has_book:
                await self._rest()
            return has_book
        return True

    def _say_store_is_away(self, error: RedisError) -> None:
        """The last totals stand for a limited time, with a warning."""
        has_totals = bool(self._outline.needs) and self._valued.keys() == self._outline.needs.keys()
        if has_totals and time.monotonic() < self._confirmed_at + self.api.settings.stale_seconds:
            self._publish(self._totals_event(is_stale=True))
        else:
            self._publish(_problem_event(error))
        self._needs_event = True

    async def _rest(self) -> None:
        self._asks_at = 0.0
        await asyncio.sleep(_ASK_SECONDS)

    def _look_up(self) -> None:
        """The notices are read before the store, so that no tick falls between them."""
        names = self._watch.changed
        if time.monotonic() >= self._asks_at:
            if (outline := self.api.stores.books.outline(self.question.reference)).id != self._outline.id:
                self._outline, self._watch = outline, Watch(outline.underlyings)
                self._snapshots, self._valued = {}, {}
            names = outline.underlyings
            self._asks_at = time.monotonic() + _ASK_SECONDS * (1 + len(names) / _MANY_UNDERLYINGS)
        for name in names:
            self._snapshots[name] = self.api.stores.snapshots.resolve(f"latest:{name}")

    async def _value(self) -> None:
        """Only the underlyings that have ticked."""
        now = {name: [self._snapshots[each] for each in needs] for name, needs in self._outline.needs.items()}
        stale = [name for name, ids in now.items() if name not in self._valued or self._valued[name].snapshots != ids]
        if not stale:
            if self._needs_event:
                self._publish(await self.api.wait_for(self._totals_event))
                self._needs_event = False
            return
        job_id = await self.api.wait_for(partial(self._start, stale))
        try:
            job = await awaited(self.api, job_id, float("inf"), renews=True)
        except Problem:
            job = None
        if job is None or job["status"] == "cancelled":  # it has expired, as when the store was away; start it again
            self._asks_at = 0.0
        elif not self.api.draining:
            self._publish(await self.api.wait_for(partial(self._take, job, now)))

    def _start(self, underlyings: list[str]) -> str:
        needed = (name for each in underlyings for name in self._outline.needs[each])
        request = TotalsJob(
            book=self._outline.id,
            snapshots={name: snapshot_id for name in needed if (snapshot_id := self._snapshots[name])},
            underlyings=underlyings,
            smile_dynamic=self.question.smile_dynamic,
            greeks=self.question.greeks,
        )
        sent = request.model_dump_json().encode()
        submission = Submission(hashlib.sha256(sent).hexdigest()[:32], TotalsWork.name, sent, None)
        launch(self.api, job_id := self.api.stores.jobs.draft(submission, sent, passing=_KEPT_SECONDS))
        return job_id

    def _take(self, job: Json, snapshots: dict[str, list[str | None]]) -> bytes:
        job = orjson.loads(dumps(job))
        if job["status"] != "succeeded":
            raise Problem(422, job["error"]["code"], job["error"]["detail"])
        self._valued_on = {name: snapshot_id for name, snapshot_id in self._snapshots.items() if snapshot_id}
        self._valued |= {name: _Valued(snapshots[name], result) for name, result in job["result"].items()}
        return self._totals_event()

    def _totals_event(self, is_stale: bool = False) -> bytes:
        results = [self._valued[name].result for name in self._outline.needs]
        unpriced = islice(heapq.merge(*(each["unpriced"] for each in results)), ROW_ERRORS)
        warnings = few(warning for each in results for warning in each["warnings"])
        if is_stale:
            warnings.insert(0, stale_market_warning("each underlying's latest snapshot"))
        event = {
            "book": self._outline.id,
            "snapshots": self._valued_on,
            "totals": {name: total for each in results for name, total in each["totals"].items()},
            "unpriced": [position_id for _, position_id in unpriced],
            "warnings": unpriced_warnings(sum(each["unpriced_count"] for each in results)) + warnings,
        }
        return b"data: %b\n\n" % dumps(event)

    def _publish(self, event: bytes) -> None:
        if event != self.event:
            self.event, changed, self.changed = event, self.changed, asyncio.Event()
            changed.set()

    async def newer_than(self, event: bytes, seconds: float) -> None:
        if self.event is event and not self.has_ended:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self.changed.wait()


def _problem_event(error: Exception) -> bytes:
    return b"event: problem\ndata: %b\n\n" % bytes(problem_answer(error).body)


_FEEDS: dict[Question, Feed] = {}
"""Those of this process, which has one event loop."""


def require_room(question: Question) -> None:
    if question not in _FEEDS and len(_FEEDS) >= limits.FEEDS:
        raise Problem(429, "busy", f"the limit of {limits.FEEDS} different streams are open; try again shortly")


@contextmanager
def reading(api: Api, question: Question) -> Iterator[Feed]:
    """A feed stops with its last reader."""
    if question not in _FEEDS or _FEEDS[question].has_ended:
        _FEEDS[question] = Feed(api, question)
    feed = _FEEDS[question]
    feed.readers += 1
    try:
        yield feed
    finally:
        feed.readers -= 1
        if not feed.readers:
            feed.task.cancel()
            if _FEEDS.get(question) is feed:
                del _FEEDS[question]
