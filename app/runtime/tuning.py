"""Settings of the interpreter and the scheduler, for a process that has finished loading."""

import gc
import os
import sys
import time
from contextlib import suppress

_COLLECTING_SECONDS = 15


def tune() -> None:
    """Make garbage collections rare, and thread switches frequent.

    A full collection would walk every imported object, several times in one large request, with every thread stopped.
    And a computing thread should hand the event loop its turn sooner than in 5 ms.
    """
    gc.freeze()
    gc.set_threshold(100_000)
    sys.setswitchinterval(0.0005)


def keep_collecting() -> None:
    """Collect young garbage periodically; run this in a thread.

    An error's traceback is a cycle that keeps its request's market alive, with too few objects to set off a collection.
    What has outlived a collection is left alone, so this is quick.
    """
    while True:
        time.sleep(_COLLECTING_SECONDS)
        gc.collect(1)


def yield_to_the_api(niceness: int) -> None:
    """Lower this process's priority, so that the event loop runs as soon as a request comes, even under load."""
    with suppress(OSError):
        os.nice(niceness)
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
