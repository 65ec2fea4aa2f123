"""What a job process does with a step.

One rule keeps a job alive: a step returns, and so is acknowledged, only after the steps that follow it are sent.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, TypeVar

from redis import RedisError

from app import compile_progress
from app.jobs.queue import Queue
from app.jobs.work import Parts, Work
from app.problems import Problem
from app.schemas.common import Json
from app.settings import Settings
from app.store.steps import OPENING, Step
from app.store.stores import Stores
from engine.errors import EngineError, Limit
from engine.pacing import paced

Value = TypeVar("Value")
_MOST_LOSSES = 4
_REPORT_SECONDS = 0.25
_log = logging.getLogger(__name__)


class _Ended(Exception):
    """The job was cancelled, or ended elsewhere."""


class _Draining(Exception):
    """The job process is stopping."""


def _retry(action: Callable[..., Value], *arguments: object) -> Value:
    """Wait out a store that is away or full. A step that raised would be dropped, and its job with it."""
    while True:
        try:
            return action(*arguments)
        except RedisError:
            time.sleep(0.3)


def _working_clock() -> float:
    """Seconds, on a clock that stops while this process waits for a kernel to be compiled."""
    return time.perf_counter() - compile_progress.seconds_waited()


class _ProgressReporter(threading.Thread):
    """Reports a step's progress, and learns whether it should stop."""

    def __init__(self, runner: "Runner", step: Step) -> None:
        super().__init__(daemon=True)
        self.runner, self.step = runner, step
        self.began, self.share, self.over = _working_clock(), 0.0, threading.Event()
        self.stop: Exception | None = None

    @property
    def seconds(self) -> float:
        return _working_clock() - self.began

    def run(self) -> None:
        while not self.over.wait(_REPORT_SECONDS):
            with suppress(RedisError):
                self.report()

    def report(self) -> None:
        spent, most = self.runner.steps.report(self.step, self.share), self.runner.settings.job_seconds
        if spent is None:
            self.stop = _Ended()
        elif spent + self.seconds > most:
            self.stop = Limit(f"the job used up its limit of {most:g} compute seconds (SKEWD_JOB_SECONDS)")

    def progress(self, share: float) -> None:
        self.share = share
        if self.stop or self.runner.draining:
            raise self.stop or _Draining()


class Runner:
    """Runs the steps that one job process takes from the queue."""

    def __init__(self, settings: Settings, stores: Stores, kinds: Mapping[str, type[Work[Any]]], name: str) -> None:
        self.settings, self.stores, self.kinds, self.name = settings, stores, kinds, name
        self.jobs, self.steps, self.queue = stores.jobs, stores.steps, Queue.to_consume(settings.store_url)
        self.draining = False
        self._work = lru_cache(maxsize=4)(self._prepare)

    def adopt_earlier_jobs(self) -> None:
        """Queue an opening step for each job stored in format 1."""
        for job_id in self.jobs.of_format_1():
            self.queue.send(Step(job_id, OPENING))

    def take(self, step: Step) -> None:
        """Run a step, and send the steps that follow it.

        A join, and the first part that a join opens, follow at once: a short job waits in the queue once.
        """
        following, holder = _retry(self.steps.begin, step, self.name)
        if following is None:
            following = self._attempt(step, holder)
        if not following:
            return
        at_once = step.is_join or following[0].is_join
        to_queue = following[1:] if at_once else following
        for next_step in to_queue:
            _retry(self.queue.send, next_step)
        if at_once:
            self.take(following[0])
        _retry(self.steps.mark_sent, step)

    def _attempt(self, step: Step, holder: str) -> list[Step]:
        reporter = _ProgressReporter(self, step)
        reporter.start()
        try:
            self._count_loss(step, holder)
            reporter.report()
            reporter.progress(0.0)
            with paced(lambda: reporter.progress(reporter.share)):
                return self._join(step, reporter) if step.is_join else self._part(step, reporter)
        except _Ended:
            pass
        except (_Draining, RedisError):
            _retry(self.steps.give_back, step)
            _retry(self.queue.send, step)
        except Exception as error:
            _retry(self.jobs.end, step.job, "failed", _failure(error, step.job), reporter.seconds)
        finally:
            reporter.over.set()
        return []

    def _count_loss(self, step: Step, holder: str) -> None:
        """Count a step whose process died, and fail the job after too many.

        The queue does not count redeliveries. One from a process that still lives, after the store was away, is no
        fault of the step's.
        """
        if holder in ("", self.name) or holder in self.queue.job_processes():
            return
        if self.steps.lose(step) >= _MOST_LOSSES:
            raise Problem(500, "worker_lost", f"the job's process died {_MOST_LOSSES} times; it may need more memory")

    def _part(self, step: Step, reporter: _ProgressReporter) -> list[Step]:
        work, done = self._work(step.job), partial(self._parts, step.job)
        result = work.run(step.number, done, reporter.progress)
        following = _retry(self.steps.complete, step, result, reporter.seconds, _retry(self._window))
        with suppress(RedisError, EngineError, _Ended, _Draining):  # an estimate is not worth losing what follows
            is_last = bool(following) and following[0].is_join
            if not is_last and self.steps.preview_is_due(step) and (estimate := work.preview(done)):
                self.steps.preview(step, estimate)
        return following

    def _join(self, step: Step, reporter: _ProgressReporter) -> list[Step]:
        work, done = self._work(step.job), self.jobs.parts(step.job)
        # With other parts than it expects, a copy of this join has decided already, and that decision is read back.
        wanted = work.wanted(done) if len(done) == step.parts_before else -1
        if wanted != len(done):
            return _retry(self.steps.extend, step, wanted, work.expected(), self._window())
        _retry(self.jobs.end, step.job, "succeeded", work.conclude(done), reporter.seconds)
        _log.info("job succeeded", extra={"job": step.job})
        return []

    def _window(self) -> int:
        """The most parts that a job may have under way: one for each process, so another job's steps are never far
        back.
        """
        return max(len(self.queue.job_processes()), 1)

    def _prepare(self, job_id: str) -> Work[Any]:
        kind, request = self.jobs.request(job_id)
        return self.kinds[kind](self.kinds[kind].schema.model_validate_json(request), self.stores, accepted=True)

    def _parts(self, job_id: str) -> Parts:
        parts = self.jobs.parts(job_id)
        if not parts:
            raise _Ended
        return parts


def _failure(error: Exception, job_id: str) -> Json:
    if isinstance(error, EngineError):
        problem = Problem.of(error)
    elif isinstance(error, Problem):
        problem = error
    elif isinstance(error, MemoryError):
        problem = Problem(422, "limit", "the job needs more memory than its process has")
    else:
        _log.error("job failed", exc_info=error, extra={"job": job_id})
        problem = Problem(500, "internal", "the job met a fault in skewd; the worker's log has the details")
    return {name: value for name, value in problem.document().items() if name in ("code", "detail", "errors", "data")}
