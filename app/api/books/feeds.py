"""A book's live totals as its markets tick. In an API process, readers who ask for the same totals share one feed.

A feed only waits. Its valuations are jobs whose ids follow from what they value, so other processes share them too.
"""

import asyncio
import hashlib
import heapq
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import partial
from itertools import islice
from typing import NamedTuple

import orjson
from redis import RedisError

from app.api.books import limits
from app.api.books.currencies import Currencies, reporting_currency, reporting_json, summaries_json
from app.api.books.requests import InOneCurrency, PinnedReporting, TotalsJob
from app.api.books.risk_job import TotalsWork
from app.api.books.work import few, unpriced_warnings
from app.http.market_cache import stale_market_warning
from app.http.responses import problem_answer
from app.http.service import Api
from app.http.starting import awaited, launch
from app.limits import ROW_ERRORS
from app.problems import Problem
from app.schemas.common import Json
from app.store.book_outline import Outline
from app.store.connection import dumps
from app.store.invalidation import Watch
from app.store.jobs import Submission
from app.store.stores import Stores
from engine.portfolio.position import CASH
from engine.portfolio.reporting import Exposure
from engine.portfolio.totals import Totals
from engine.risk.smile_dynamics import Dynamic

_ASK_SECONDS = 1.0  # between polls of the store, since a new book or an expiry sends no notice
_MANY_UNDERLYINGS = 100  # the time between polls grows by `_ASK_SECONDS` for every this many underlyings
_KEPT_SECONDS = 30  # how long other processes can read a valuation


class Question(NamedTuple):
    """What a stream's reader asks for. Equal questions share a feed."""

    reference: str
    smile_dynamic: Dynamic | None
    greeks: bool
    currency: str | None = None
    group_by: str | None = None
    fx_rates: tuple[tuple[str, float], ...] = ()

    def currencies(self, stores: Stores, outline: Outline) -> Currencies | None:
        """What finds the exchange rates of this question's book. None if there is no reporting currency."""
        asked = InOneCurrency(currency=self.currency, group_by=self.group_by, fx_rates=dict(self.fx_rates))
        currency = reporting_currency(asked, outline)
        return Currencies(stores, outline, currency) if currency else None


class _Valued(NamedTuple):
    """The valuation of one underlying's positions, and the ids of the snapshots that it used."""

    snapshots: list[str | None]
    result: Json


class Feed:
    """A task that revalues a book when its markets tick, and keeps the newest event for its readers."""

    def __init__(self, api: Api, question: Question) -> None:
        self.api, self.question = api, question
        self.readers = 0
        self.event = b""
        """The newest event, as it is sent."""
        self.changed = asyncio.Event()
        """A signal that is set at each new event, and then replaced. It is also set when the feed ends."""
        self.has_ended = False
        self._outline = Outline("", {})
        self._currencies: Currencies | None = None
        self._reporting: PinnedReporting | None = None
        self._watch = Watch(())
        self._snapshots: dict[str, str | None] = {}
        self._valued: dict[str, _Valued] = {}
        self._valued_on: dict[str, str] = {}
        """The snapshots of the last valuation."""
        self._asks_at = self._confirmed_at = 0.0
        self._needs_event = False
        """Whether the last event is out of date although nothing has ticked: a problem, or at other exchange rates."""
        self.task = asyncio.create_task(self._follow())

    async def _follow(self) -> None:
        try:
            while not self.api.draining and await self._refreshed():
                await self._watch.wait(self.api.changes, self._asks_at - time.monotonic())
        finally:
            self.has_ended = True
            self.changed.set()

    async def _refreshed(self) -> bool:
        """Bring the event up to date. Returns False if the book cannot be looked up, which ends the feed."""
        has_book = False
        try:
            await self.api.wait_for(self._look_up)
            has_book = True
            if self._currencies:
                await self.api.wait_for(self._look_up_rates)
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
        """Publish the last totals with a warning for a limited time, and otherwise the error."""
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
        """Find the latest snapshots. Notices are read before the store, so that no tick falls between them."""
        names = self._watch.changed
        if time.monotonic() >= self._asks_at:
            if (outline := self.api.stores.books.outline(self.question.reference)).id != self._outline.id:
                self._currencies, self._reporting = self.question.currencies(self.api.stores, outline), None
                self._outline, self._watch = outline, Watch(outline.underlyings)
                self._snapshots, self._valued = {}, {}
            names = outline.underlyings
            self._asks_at = time.monotonic() + _ASK_SECONDS * (1 + len(names) / _MANY_UNDERLYINGS)
        for name in names:
            self._snapshots[name] = self.api.stores.snapshots.resolve(f"latest:{name}")

    def _look_up_rates(self) -> None:
        assert self._currencies
        snapshots = {name: snapshot_id for name, snapshot_id in self._snapshots.items() if snapshot_id}
        reporting = self._currencies.pinned(snapshots, dict(self.question.fx_rates))
        self._needs_event |= self._reporting is not None and reporting != self._reporting
        self._reporting = reporting

    def _reads(self, underlying: str) -> list[str]:
        """The underlyings whose snapshots a valuation reads. Cash takes its time from them all."""
        return self._outline.underlyings if underlying == CASH else self._outline.needs[underlying]

    async def _value(self) -> None:
        """Revalue only the underlyings that have ticked, and publish the totals."""
        latest = {name: [self._snapshots[needed] for needed in self._reads(name)] for name in self._outline.needs}
        stale = [
            name for name, ids in latest.items() if name not in self._valued or self._valued[name].snapshots != ids
        ]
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
            self._publish(await self.api.wait_for(partial(self._take, job, latest)))

    def _start(self, underlyings: list[str]) -> str:
        needed = (name for underlying in underlyings for name in self._reads(underlying))
        request = TotalsJob(
            book=self._outline.id,
            snapshots={name: snapshot_id for name in needed if (snapshot_id := self._snapshots[name])},
            underlyings=underlyings,
            smile_dynamic=self.question.smile_dynamic,
            greeks=self.question.greeks,
            has_reporting_currency=self._currencies is not None,
            group_by=self.question.group_by,
        )
        sent = request.model_dump_json().encode()
        submission = Submission(hashlib.sha256(sent).hexdigest()[:32], TotalsWork.name, sent, None)
        job_id = self.api.stores.jobs.draft(submission, sent, passing=_KEPT_SECONDS)
        launch(self.api, job_id)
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
        unpriced = islice(heapq.merge(*(valuation["unpriced"] for valuation in results)), ROW_ERRORS)
        warnings = few(warning for valuation in results for warning in valuation["warnings"])
        if is_stale:
            warnings.insert(0, stale_market_warning("each underlying's latest snapshot"))
        event: Json = {
            "book": self._outline.id,
            "snapshots": self._valued_on,
            "totals": {name: total for valuation in results for name, total in valuation["totals"].items()},
            "unpriced": [position_id for _, position_id in unpriced],
            "warnings": unpriced_warnings(sum(valuation["unpriced_count"] for valuation in results)) + warnings,
        }
        if self._reporting:
            event |= self._reported(self._reporting, results)
            event["warnings"] += self._reporting.warnings
        return b"data: %b\n\n" % dumps(event)

    def _reported(self, pinned: PinnedReporting, results: list[Json]) -> Json:
        """The fields of an event that a reporting currency adds or changes."""
        reporting, question = pinned.to_engine(), self.question
        exposures = [Exposure(**each) for valuation in results for each in valuation["exposures"]]
        totals = [Totals(**deepcopy(each)) for valuation in results for each in valuation["totals"].values()]
        merged = {"totals": reporting.with_assets_merged(totals), "snapshots": self._valued_on | pinned.snapshots}
        summaries = summaries_json(reporting, exposures, question.group_by, question.greeks)
        return reporting_json(pinned) | summaries | merged

    def _publish(self, event: bytes) -> None:
        if event != self.event:
            self.event = event
            changed, self.changed = self.changed, asyncio.Event()
            changed.set()

    async def newer_than(self, event: bytes, seconds: float) -> None:
        """Wait up to `seconds` for an event newer than `event`, or for the feed to end."""
        if self.event is event and not self.has_ended:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self.changed.wait()


def _problem_event(error: Exception) -> bytes:
    return b"event: problem\ndata: %b\n\n" % bytes(problem_answer(error).body)


_FEEDS: dict[Question, Feed] = {}
"""The open feeds of this process, which has one event loop."""


def require_room(question: Question) -> None:
    """Refuse a question that needs a new feed when this process is at its limit of feeds."""
    if question not in _FEEDS and len(_FEEDS) >= limits.FEEDS:
        raise Problem(429, "busy", f"the limit of {limits.FEEDS} different streams are open; try again shortly")


@contextmanager
def reading(api: Api, question: Question) -> Iterator[Feed]:
    """Join the feed for a question, starting it if need be. A feed stops when its last reader leaves."""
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
