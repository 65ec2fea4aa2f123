"""Liveness, readiness and metrics."""

from fastapi import Response
from prometheus_client import CONTENT_TYPE_LATEST
from redis import RedisError

from app.compile_progress import SHARED
from app.http.responses import json_answer
from app.http.route import router
from app.http.service import Api, Apis
from app.metrics import StoreState, exposition
from app.problems import Problem
from app.schemas.common import Answer

routes = router("status", prefix="")


class Health(Answer):
    """The reply of a process that is alive."""

    status: str


class Kernels(Answer):
    """How many of the numerical kernels are compiled."""

    compiled: int
    total: int


class Readiness(Health):
    """The reply of a service that can take writes and run jobs."""

    workers: int
    """The number of job processes on this store."""
    kernels: Kernels | None = None
    """The progress of a first start. Until all are compiled, a request may wait for its own."""


@routes.get("/health", response_model=Health)
async def health() -> Response:
    """Whether the process is alive."""
    return json_answer({"status": "ok"})


@routes.get("/ready", response_model=Readiness)
async def ready(api: Apis) -> Response:
    """Whether the store takes writes, and jobs can run."""
    processes, unfinished = await api.wait_for(lambda: _probe(api))
    api.has_seen_job_processes |= bool(processes)
    if api.settings.workers:
        if not any(each.startswith(f"{api.settings.worker_name}:") for each in processes):
            raise Problem(503, "not_ready", "this service's job processes are not taking work")
    elif not processes and (unfinished or api.has_seen_job_processes):
        raise Problem(503, "not_ready", "no job process is taking work from this store; start `skewd worker`")
    kernels = {"compiled": SHARED.compiled, "total": SHARED.total}
    return json_answer({"status": "ready", "workers": len(processes), "kernels": kernels})


def _probe(api: Api) -> tuple[set[str], int]:
    api.stores.try_a_write()
    return api.queue.job_processes(), api.stores.jobs.counts()[0]


@routes.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(api: Apis) -> Response:
    """Metrics, in the Prometheus text format."""

    def gather() -> bytes:
        try:
            return exposition(StoreState(True, len(api.queue.job_processes()), *api.stores.jobs.counts()))
        except RedisError:
            return exposition(StoreState())

    return Response(await api.wait_for(gather), media_type=CONTENT_TYPE_LATEST)
