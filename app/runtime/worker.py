"""A job process: it takes one step at a time from the queue."""

import os
import signal
import time
from contextlib import suppress

from redis import RedisError

from app.catalogue import JOB_KINDS
from app.jobs.runner import Runner
from app.runtime.tuning import yield_to_the_api
from app.settings import Settings
from app.store.stores import Stores

STOP_SECONDS = 10
_NICENESS = 12
_MOST_MARKETS = 8


def run_job_process(settings: Settings) -> None:
    """Run steps until SIGTERM, when the current step goes back to the queue."""
    yield_to_the_api(_NICENESS)
    stores = Stores(settings, min(settings.cached_markets, _MOST_MARKETS))
    runner = Runner(settings, stores, JOB_KINDS, f"{settings.worker_name}:{os.getpid()}")
    signal.signal(signal.SIGTERM, lambda *_: setattr(runner, "draining", True))
    worker, has_adopted = runner.queue.consume(runner.name, runner.take), False
    while not runner.draining:
        if not has_adopted:
            with suppress(RedisError):
                runner.adopt_earlier_jobs()
                has_adopted = True
        time.sleep(0.1)
    worker.stop(timeout=1000 * STOP_SECONDS)
