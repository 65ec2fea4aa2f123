"""One job process: take a part, keep its lease alive, store its result."""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

from redis import RedisError

from app.jobs.kinds import KINDS
from app.jobs.work import Work
from app.problems import Problem
from app.settings import Settings
from app.store.jobs import CONCLUSION, Claim
from app.store.stores import Stores
from engine.errors import EngineError, Limit
from engine.pacing import paced

Value = TypeVar("Value")
_MOST_TRIES = 4
_RENEW_SECONDS = 0.25
_log = logging.getLogger(__name__)


class _Ended(Exception):
    """The job was cancelled, or ended elsewhere."""


class _Draining(Exception):
    """This worker is stopping."""


def _patiently(action: Callable[[], Value], draining: Callable[[], bool]) -> Value:
    """Wait out a store that is away or full, rather than lose work that is done."""
    while True:
        try:
            return action()
        except RedisError:
            if draining():
                raise _Draining from None
            time.sleep(0.3)


class _Lease(threading.Thread):
    def __init__(self, runner: "Runner", job_id: str, part: int) -> None:
        super().__init__(daemon=True)
        self.runner, self.job_id, self.part = runner, job_id, part
        self.began, self.share, self.over = time.perf_counter(), 0.0, threading.Event()
        self.stop: Exception | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def run(self) -> None:
        while not self.over.wait(_RENEW_SECONDS):
            with suppress(RedisError):
                self.renew()

    def renew(self) -> None:
        spent, most = (
            self.runner.jobs.renew(self.job_id, self.part, self.share),
            self.runner.settings.job_seconds,
        )
        if spent is None:
            self.stop = _Ended()
        elif spent + self.seconds > most:
            self.stop = Limit(f"the job used up its limit of {most:g} compute seconds (SKEWD_JOB_SECONDS)")
        elif self.runner.draining():
            self.stop = _Draining()

    def progress(self, share: float) -> None:
        self.share = share
        if self.stop:
            raise self.stop


class Runner:
    def __init__(self, settings: Settings, ring: Callable[[str, int], None], draining: Callable[[], bool]) -> None:
        self.settings, self.ring, self.draining = settings, ring, draining
        self.stores = Stores(settings)
        self.jobs = self.stores.jobs
        self._work = lru_cache(maxsize=4)(self._prepare)

    def answer(self, job_id: str, bell: int) -> None:
        """Do one part, and then the conclusion if that part was the last."""
        with suppress(RedisError, _Draining):  # the part's lease lapses, and the sweep finds it
            while claim := self.jobs.claim(job_id, bell):
                if claim.bell:
                    self.ring(job_id, claim.bell)
                if not self._attempt(job_id, claim):
                    return

    def watch(self) -> None:
        """For ever: say that this process is up, and ring for jobs whose worker or bell was lost."""
        while True:
            with suppress(RedisError):
                self.jobs.beat(f"{self.settings.worker_name}:{os.getpid()}")
                for job_id, bell in self.jobs.neglected():
                    self.ring(job_id, bell)
            time.sleep(1)

    def _prepare(self, job_id: str) -> Work[Any]:
        kind, request = self.jobs.request(job_id)
        return KINDS[kind](KINDS[kind].schema.model_validate_json(request), self.stores, accepted=True)

    def _attempt(self, job_id: str, claim: Claim) -> bool:
        lease = _Lease(self, job_id, claim.part)
        lease.start()
        try:
            if claim.tries > _MOST_TRIES:
                raise Problem(
                    500, "worker_lost", f"the job's process died {_MOST_TRIES} times; it may need more memory"
                )
            lease.renew()
            lease.progress(0.0)
            return self._conclude(job_id, lease) if claim.part == CONCLUSION else self._compute(job_id, lease)
        except _Ended:
            return False
        except (_Draining, RedisError):
            self.jobs.release(job_id, claim.part)
            return False
        except Exception as error:
            failure = _failure(error, job_id)
            self._store(lambda: self.jobs.end(job_id, "failed", failure, lease.seconds))
            return False
        finally:
            lease.over.set()

    def _compute(self, job_id: str, lease: _Lease) -> bool:
        work = self._work(job_id)
        with paced(lambda: lease.progress(lease.share)):
            result, seconds = work.run(lease.part, lambda: self.jobs.parts(job_id), lease.progress), lease.seconds
        all_done, preview_due = self._store(lambda: self.jobs.complete(job_id, lease.part, result, seconds))
        if preview_due and (estimate := work.preview(lambda: self._parts(job_id))):
            self.jobs.preview(job_id, estimate)
        return all_done

    def _conclude(self, job_id: str, lease: _Lease) -> bool:
        work, done = self._work(job_id), self._parts(job_id)
        wanted = work.wanted(done)
        if wanted > len(done):
            self.ring(job_id, self.jobs.extend(job_id, wanted))
        else:
            result = work.conclude(done)
            self._store(lambda: self.jobs.end(job_id, "succeeded", result, lease.seconds))
            _log.info("job succeeded", extra={"job": job_id})
        return False

    def _parts(self, job_id: str) -> dict[int, Any]:
        parts = self.jobs.parts(job_id)
        if not parts:
            raise _Ended
        return parts

    def _store(self, action: Callable[[], Value]) -> Value:
        return _patiently(action, self.draining)


def _failure(error: Exception, job_id: str) -> dict[str, Any]:
    if isinstance(error, EngineError):
        problem = Problem.of(error)
    elif isinstance(error, Problem):
        problem = error
    else:
        _log.error("job failed", exc_info=error, extra={"job": job_id})
        problem = Problem(500, "internal", "the job met a fault in skewd; the worker's log has the details")
    return {name: problem.document()[name] for name in ("code", "detail", "errors")}
