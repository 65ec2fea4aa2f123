"""Interpreter settings for a process that has finished loading."""

import gc
import sys


def tune() -> None:
    """A full collection would walk every imported object, several times in one large request, with
    every thread stopped. And a computing thread should hand the event loop its turn sooner than in 5 ms."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(100_000)
    sys.setswitchinterval(0.0005)
