"""Starting a job, and following it to its end."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import nullcontext
from typing import Any, NamedTuple

from redis import RedisError
from starlette.responses import Response

from app.http.responses import json_answer
from app.http.service import Api, Service
from app.jobs.work import Work
from app.problems import Problem
from app.schemas.common import Input, Json
from app.schemas.jobs import ENDED
from app.store.jobs import Submission
from app.store.steps import OPENING, Step

_POLL_SECONDS = 0.1
_MANY_READERS = 10  # every so many open streams and waits add _POLL_SECONDS to the pause between polls


class Started(NamedTuple):
    """A job that a route has started: its id, and the seconds for which the API should wait for it."""

    job: str
    wait: float


def starts(job: Any) -> Json:
    """The route options that document the responses of a route that starts a job."""
    ended = {200: {"model": job, "description": "The job ended within `wait`."}}
    return {"status_code": 202, "response_model": job, "responses": ended}


def start(service: Service, kind: type[Work[Any]], body: Input, wait: float, key: str | None) -> Started:
    """Check a request and queue its job.

    A retry is recognised before its request is checked, since what that names may have gone.
    """
    jobs = service.stores.jobs
    submission = Submission(service.ticket, kind.name, _as_sent(body), key)
    if (job_id := jobs.known(submission)) is None:
        work = kind(body, service.stores)
        service.stores.snapshots.copy_for_a_job(work.snapshot_ids)
        job_id = jobs.draft(submission, _as_sent(work.request))
    launch(service, job_id)
    return Started(job_id, wait)


def launch(service: Service, job_id: str) -> None:
    """Queue a drafted job's first step and accept the job, unless it has been launched already."""
    if service.stores.jobs.is_draft(job_id):
        service.queue.send(Step(job_id, OPENING))
        service.stores.jobs.accept(job_id)


async def started_answer(api: Api, started: Started) -> Response:
    """The response for an accepted job: 200 if it ended within the wait, or else 202.

    If too many requests are waiting already, it does not wait, since the job can no longer be refused.
    """
    job = await awaited(api, started.job, started.wait if api.connections.has_room_to_wait else 0)
    status = 200 if started.wait and job["status"] in ENDED else 202
    return json_answer(job, status, {"Location": f"/v1/jobs/{job['id']}"})


async def states(api: Api, reference: str, seconds: float, renews: bool = False) -> AsyncIterator[Json]:
    """The job as it is now, and again, ever less often, until it ends, is deleted, or the time is up.

    A reader of a passing job `renews` it.
    """
    jobs, began = api.stores.jobs, time.monotonic()
    job_id = await api.wait_for(lambda: jobs.resolve(reference)) if reference == "latest" else reference
    job = await _state(api, job_id, renews)
    yield job
    while job["status"] not in ENDED and (waited := time.monotonic() - began) < seconds and not api.draining:
        longest_pause = min(_POLL_SECONDS * (1 + api.connections.long_requests / _MANY_READERS), 1.0)
        await asyncio.sleep(min(0.002 + waited / 10, longest_pause, seconds - waited))
        try:
            job = await _state(api, job_id, renews)
        except RedisError:
            continue
        except Problem:
            job = job | {"status": "cancelled"}
        yield job


async def _state(api: Api, job_id: str, renews: bool) -> Json:
    jobs = api.stores.jobs

    def without_result() -> Json:
        if renews:
            jobs.renew(job_id)
        return jobs.get(job_id, with_result=False)

    job = await api.wait_for(without_result)
    return await api.result_of(job_id) if job["status"] == "succeeded" else job


async def awaited(api: Api, reference: str, seconds: float, renews: bool = False) -> Json:
    """The job once it has ended, or as it is after `seconds`."""
    with api.connections.waiting() if seconds and not renews else nullcontext():
        async for job in states(api, reference, seconds, renews):
            latest = job
    return latest


def _as_sent(request: Input) -> bytes:
    return request.model_dump_json(exclude_unset=True).encode()
