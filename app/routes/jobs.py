"""Starting, following and cancelling jobs."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse
from redis import RedisError

from app.http.answers import json_answer
from app.http.route import router
from app.http.service import Service, Services
from app.jobs.calibration import CalibrationWork
from app.jobs.model_risk import ModelRiskWork
from app.jobs.queue import ring
from app.jobs.simulation import SimulationWork
from app.jobs.work import Work
from app.routes.parameters import IdempotencyKey, JobId, Offset, PageSize, Wait, page_json
from app.schemas.calibrations import CalibrationIn, CalibrationOut
from app.schemas.common import Input, Json
from app.schemas.jobs import ENDED, AnyJob, Job, JobPage
from app.schemas.model_risk import ModelRiskIn, ModelRiskOut
from app.schemas.simulations import SimulationIn, SimulationOut
from app.store.jobs import dumps

routes = router("jobs")


def starts(job: Any) -> Json:
    """The documented answers of a route that starts a job."""
    ended = {200: {"model": job, "description": "The job ended within `wait`."}}
    return {"status_code": 202, "response_model": job, "responses": ended}


async def start(service: Service, kind: type[Work[Any]], body: Input, wait: float, key: str | None) -> Response:
    def submit() -> str:
        work = kind(body, service.stores)
        request, sent = (each.model_dump_json(exclude_unset=True).encode() for each in (work.request, body))
        job_id, is_new = service.stores.jobs.submit(kind.name, request, work.wanted({}), work.expected(), key, sent)
        if is_new:
            ring(service.queue, job_id, 1)
        return job_id

    job = await _awaited(service, await service.compute(submit), wait)
    status = 200 if wait and job["status"] in ENDED else 202
    return json_answer(job, status, {"Location": f"/v1/jobs/{job['id']}"})


async def _states(service: Service, reference: str, seconds: float) -> AsyncIterator[Json]:
    """The job as it is now, and again, ever less often, until it ends or the time is up."""
    jobs, began = service.stores.jobs, time.monotonic()
    job = await service.wait_for(lambda: jobs.get(jobs.resolve(reference)))
    job_id = job["id"]
    yield job
    while job["status"] not in ENDED and (waited := time.monotonic() - began) < seconds and not service.draining:
        await asyncio.sleep(min(0.002 + waited / 10, 0.1, seconds - waited))
        try:
            job = await service.wait_for(lambda: jobs.get(job_id))
        except RedisError:
            continue
        yield job


async def _awaited(service: Service, reference: str, seconds: float) -> Json:
    async for job in _states(service, reference, seconds):
        latest = job
    return latest


@routes.post("/calibrations", **starts(Job[CalibrationOut]))
async def calibrate(
    service: Services, body: CalibrationIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Response:
    """Fit a model to a snapshot's quotes. No starting point is needed, and the answer is repeatable."""
    return await start(service, CalibrationWork, body, wait, idempotency_key)


@routes.post("/simulations", **starts(Job[SimulationOut]))
async def simulate(
    service: Services, body: SimulationIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Response:
    """Price by Monte Carlo. One seed gives one answer, whatever the number of workers."""
    return await start(service, SimulationWork, body, wait, idempotency_key)


@routes.post("/model-risk", **starts(Job[ModelRiskOut]))
async def model_risk(
    service: Services, body: ModelRiskIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Response:
    """Calibrate each model under each objective, and price the same instruments under all on common random numbers."""
    return await start(service, ModelRiskWork, body, wait, idempotency_key)


@routes.get("/jobs", response_model=JobPage)
async def list_jobs(service: Services, offset: Offset = 0, limit: PageSize = 100) -> Response:
    """Newest first."""
    items, total = await service.wait_for(lambda: service.stores.jobs.page(offset, limit))
    return json_answer(page_json(items, total, offset, limit))


@routes.get("/jobs/{id}", response_model=AnyJob)
async def get_job(service: Services, id: JobId, wait: Wait = 0) -> Response:
    return json_answer(await _awaited(service, id, wait))


@routes.post("/jobs/{id}/cancel", response_model=AnyJob)
async def cancel_job(service: Services, id: JobId) -> Response:
    """A job that has already ended stays as it ended."""
    jobs = service.stores.jobs

    def cancel() -> Json:
        job_id = jobs.get(jobs.resolve(id))["id"]
        jobs.end(job_id, "cancelled")
        return jobs.get(job_id)

    return json_answer(await service.wait_for(cancel))


@routes.get(
    "/jobs/{id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {}}}},
)
async def job_events(service: Services, id: JobId) -> Response:
    """Server-sent events. Each one's data is the job, sent when it changes; the last is the job as it ended."""
    job_id = (await _awaited(service, id, 0))["id"]

    async def events() -> AsyncIterator[bytes]:
        sent, sent_at = b"", 0.0
        async for job in _states(service, job_id, float("inf")):
            data = dumps(job)
            if data != sent or time.monotonic() > sent_at + 10:
                yield b"data: " + data + b"\n\n" if data != sent else b": still here\n\n"
                sent, sent_at = data, time.monotonic()

    return StreamingResponse(events(), media_type="text/event-stream", headers={"Cache-Control": "no-store"})
