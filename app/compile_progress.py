"""How far the background compilation of kernels has got, in memory that all of one supervisor's processes share."""

import ctypes
import mmap
import time

MOST_KERNELS = 1024


class _Shared(ctypes.Structure):
    _fields_ = (
        ("compiled", ctypes.c_int32),
        ("total", ctypes.c_int32),
        ("is_compiling", ctypes.c_bool),
        ("ended_at", ctypes.c_double),
        ("wanted", ctypes.c_bool * MOST_KERNELS),
    )


SHARED = _Shared.from_buffer(mmap.mmap(-1, ctypes.sizeof(_Shared)))  # made before any fork
"""`wanted` marks, by their places in `KERNELS`, the kernels for which a request is waiting."""
_waited = 0.0


def clock_start(began: float) -> float:
    """The monotonic time from which a time limit counts, for work that began at `began`.

    Work may be waiting for a kernel, so no limit runs until every kernel is compiled.
    """
    return time.monotonic() if SHARED.is_compiling else max(began, SHARED.ended_at)


def wait(seconds: float) -> None:
    """Sleep while another process compiles, and add the time to `seconds_waited`."""
    global _waited
    began = time.perf_counter()
    time.sleep(seconds)
    _waited += time.perf_counter() - began


def seconds_waited() -> float:
    """The time that this process has spent waiting for kernels."""
    return _waited
