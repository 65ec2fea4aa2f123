"""Listing, following, cancelling and deleting jobs."""

import time
from collections.abc import AsyncGenerator
from typing import Annotated

from fastapi import Header, Response
from fastapi.responses import StreamingResponse

from app.http.parameters import JobId, Offset, PageSize, Wait, page_json
from app.http.responses import json_answer
from app.http.route import router
from app.http.service import Apis
from app.http.starting import awaited, states
from app.http.streams import KEEP_ALIVE, KEEP_ALIVE_SECONDS, EventStream
from app.schemas.jobs import ENDED, AnyJob, JobPage
from app.store.connection import dumps

routes = router("jobs")
_LAST_EVENT = b"ended"


@routes.get("/jobs", response_model=JobPage)
async def list_jobs(api: Apis, offset: Offset = 0, limit: PageSize = 100) -> Response:
    """List jobs, newest first."""
    items, total = await api.wait_for(lambda: api.stores.jobs.page(offset, limit))
    return json_answer(page_json(items, total, offset, limit))


@routes.get("/jobs/{id}", response_model=AnyJob)
async def get_job(api: Apis, id: JobId, wait: Wait = 0) -> Response:
    """A job, with its progress and any result."""
    if wait:
        api.connections.require_room_to_wait()
    return json_answer(await awaited(api, id, wait))


@routes.post("/jobs/{id}/cancel", response_model=AnyJob)
async def cancel_job(api: Apis, id: JobId) -> Response:
    """Stop a job. One that has already ended stays as it ended."""
    jobs = api.stores.jobs

    def cancel() -> str:
        job_id = jobs.get(jobs.resolve(id), with_result=False)["id"]
        jobs.end(job_id, "cancelled")
        return job_id

    return json_answer(await awaited(api, await api.wait_for(cancel), 0))


@routes.get(
    "/jobs/{id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {}}}},
)
async def job_events(
    api: Apis, id: JobId, last_event_id: Annotated[str | None, Header(include_in_schema=False)] = None
) -> Response:
    """Follow a job as server-sent events.

    Each one's data is the job, sent when it changes; the last is the job as it ended. That one has the id `ended`.
    A browser that reconnects after it is answered 204, and stops.
    """
    if last_event_id == _LAST_EVENT.decode():
        return Response(status_code=204)
    jobs = api.stores.jobs
    job_id = (await api.wait_for(lambda: jobs.get(jobs.resolve(id), with_result=False)))["id"]

    async def events() -> AsyncGenerator[bytes]:
        sent, sent_at = b"", 0.0
        async for job in states(api, job_id, float("inf")):
            if (data := dumps(job)) != sent:
                yield b"data: %b\n%b\n" % (data, b"id: %b\n" % _LAST_EVENT if job["status"] in ENDED else b"")
                sent, sent_at = data, time.monotonic()
            elif time.monotonic() > sent_at + KEEP_ALIVE_SECONDS:
                yield KEEP_ALIVE
                sent_at = time.monotonic()

    return EventStream(api, events())


@routes.delete("/jobs/{id}", status_code=204)
async def delete_job(api: Apis, id: JobId) -> Response:
    """Delete a job, with its result. One that has not ended is stopped."""
    jobs = api.stores.jobs
    await api.wait_for(lambda: jobs.delete(jobs.get(jobs.resolve(id), with_result=False)["id"]))
    return Response(status_code=204)
