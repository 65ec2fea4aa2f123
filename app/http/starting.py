"""Starting a job, and following it to its end."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from redis import RedisError
from starlette.responses import Response

from app.http.responses import json_answer
from app.http.service import Api, Service
from app.jobs.work import Work
from app.problems import Problem
from app.store.jobs import Submission
from app.store.steps import OPENING, Step
from app.terms.common import Input, Json
from app.terms.jobs import ENDED


class Started(NamedTuple):
    job: str
    wait: float


def starts(job: Any) -> Json:
    """The documented answers of a route that starts a job."""
    ended = {200: {"model": job, "description": "The job ended within `wait`."}}
    return {"status_code": 202, "response_model": job, "responses": ended}


def start(service: Service, kind: type[Work[Any]], body: Input, wait: float, key: str | None) -> Started:
    """A retry is known before its request is looked at, since what that names may have gone."""
    jobs = service.stores.jobs
    submission = Submission(service.ticket, kind.name, _as_sent(body), key)
    job_id = jobs.known(submission) or jobs.draft(submission, _as_sent(kind(body, service.stores).request))
    launch(service, job_id)
    return Started(job_id, wait)


def launch(service: Service, job_id: str) -> None:
    """Unless it has been launched already."""
    if service.stores.jobs.is_draft(job_id):
        service.queue.send(Step(job_id, OPENING))
        service.stores.jobs.accept(job_id)


async def started_answer(api: Api, started: Started) -> Response:
    job = await awaited(api, *started)
    status = 200 if started.wait and job["status"] in ENDED else 202
    return json_answer(job, status, {"Location": f"/v1/jobs/{job['id']}"})


async def states(api: Api, reference: str, seconds: float) -> AsyncIterator[Json]:
    """The job as it is now, and again, ever less often, until it ends, is deleted, or the time is up."""
    jobs, began = api.stores.jobs, time.monotonic()
    job = await api.wait_for(lambda: jobs.get(jobs.resolve(reference)))
    job_id = job["id"]
    yield job
    while job["status"] not in ENDED and (waited := time.monotonic() - began) < seconds and not api.draining:
        await asyncio.sleep(min(0.002 + waited / 10, 0.1, seconds - waited))
        try:
            job = await api.wait_for(lambda: jobs.get(job_id))
        except RedisError:
            continue
        except Problem:
            job = job | {"status": "cancelled"}
        yield job


async def awaited(api: Api, reference: str, seconds: float) -> Json:
    async for job in states(api, reference, seconds):
        latest = job
    return latest


def _as_sent(request: Input) -> bytes:
    return request.model_dump_json(exclude_unset=True).encode()
