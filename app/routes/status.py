"""Liveness, readiness and metrics."""

from fastapi import Response
from prometheus_client import CONTENT_TYPE_LATEST
from redis import RedisError

from app.http.answers import json_answer
from app.http.route import router
from app.http.service import Services
from app.metrics import StoreState, exposition
from app.problems import Problem
from app.schemas.common import Answer

routes = router("status", prefix="")


class Health(Answer):
    status: str


class Readiness(Health):
    workers: int
    """Job processes on this store."""


@routes.get("/health", response_model=Health)
async def health() -> Response:
    """The process is alive."""
    return json_answer({"status": "ok"})


@routes.get("/ready", response_model=Readiness)
async def ready(service: Services) -> Response:
    """The store answers and, where this service runs job processes, one is up."""
    workers, own = await service.wait_for(service.stores.jobs.workers), service.settings.worker_name
    if own and not any(worker.startswith(f"{own}:") for worker in workers):
        raise Problem(503, "not_ready", "the job processes are not up yet")
    return json_answer({"status": "ready", "workers": len(workers)})


@routes.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(service: Services) -> Response:
    """In the Prometheus text format."""
    jobs = service.stores.jobs

    def gather() -> bytes:
        try:
            return exposition(StoreState(True, len(jobs.workers()), *jobs.counts()))
        except RedisError:
            return exposition(StoreState())

    return Response(await service.wait_for(gather), media_type=CONTENT_TYPE_LATEST)
