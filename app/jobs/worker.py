"""A Celery worker: a parent that has the kernels loaded, and the job processes it forks."""

import multiprocessing
import threading
from typing import Any

from celery import signals

from app.jobs.queue import TASK, celery_app, ring
from app.jobs.runner import Runner
from app.settings import Settings


def run_worker(settings: Settings) -> None:
    app = celery_app(settings.store_url)
    stopping = multiprocessing.get_context("fork").RawValue("b", 0)
    runner = Runner(settings, lambda job_id, bell: ring(app, job_id, bell), lambda: bool(stopping.value))

    def part(job_id: str, bell: int) -> None:
        runner.answer(job_id, bell)

    def forked(**_: Any) -> None:
        threading.Thread(target=runner.watch, daemon=True).start()

    def shutting_down(**_: Any) -> None:
        stopping.value = 1

    app.task(part, name=TASK)
    signals.worker_process_init.connect(forked, weak=False)
    signals.worker_shutting_down.connect(shutting_down, weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # having a receiver keeps Celery off our logging
    quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", "--pool=prefork", f"--concurrency={max(settings.workers, 1)}", *quiet])
