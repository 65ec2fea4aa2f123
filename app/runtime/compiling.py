"""Compiling the missing kernels in the background, one process a core, while the service already answers."""

import logging
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

from app import compile_progress, logs, machine
from app.compile_progress import SHARED
from app.runtime.supervisor import ChildProcess, Supervisor
from app.runtime.tuning import yield_to_the_api
from engine.numerics import cache
from engine.numerics.jit import KERNELS, Kernel

FIRST_KERNELS = (
    *(f"engine.numerics.normal.{name}" for name in ("mills", "cdf", "log_cdf")),
    *(f"engine.black.delta.{name}" for name in ("log_forward_delta", "solve_log_strike")),
    *(f"engine.black.formula.{name}" for name in ("log_time_value", "time_value", "log_moneyness")),
    *(f"engine.black.formula.{name}" for name in ("forward_price", "_time_values")),
    *(f"engine.curves.curve.{name}" for name in ("_integral", "_integrals")),
    *(f"engine.surfaces.strikes.{name}" for name in ("_rungs", "_log_deltas", "_brackets", "_step")),
    *(f"engine.numerics.spline.{name}" for name in ("fit", "value", "minimum")),
    "engine.surfaces.wings._holes_and_humps",
    "engine.surfaces.sliced._sound",
    "engine.surfaces.spline._smile",
    "engine.surfaces.arbitrage._with_quarters",
)
"""The kernels that the README's first requests call."""
_MIB_FOR_A_COMPILER = 1024
_MOST_COMPILERS = 16
_NICENESS = 8
_WAIT_SECONDS = 0.05
_LOG_SECONDS = 10
_BAR_WIDTH = 30
_log = logging.getLogger(__name__)


class Compilation:
    """The supervisor's side: it starts the compilers, and shows their progress. Make it before any other fork."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._missing = [kernel for kernel in KERNELS if not kernel.entry.is_compiled]
        self._logged_at = time.monotonic()
        SHARED.total = len(KERNELS)
        SHARED.compiled = len(KERNELS) - len(self._missing)
        SHARED.is_compiling = bool(self._missing)
        if self._missing:
            Kernel.before_compiling.append(_wait_for_a_compiler)

    def processes(self) -> list[ChildProcess]:
        """The compilers to start, if any kernel is missing."""
        by_memory = max(machine.memory_mib() // _MIB_FOR_A_COMPILER, 1)
        count = min(machine.cores(), by_memory, _MOST_COMPILERS, len(self._missing))
        if count:
            _log.info(
                "compiling %d kernels into %s; a request waits only for its own", len(self._missing), cache.folder()
            )
        runs = (partial(_compile, self._missing, number / count) for number in range(count))
        return [ChildProcess("compile", run, is_watched=False, runs_once=True) for run in runs]

    def poll(self) -> None:
        """Count what is compiled. If the compilers die, each process compiles the rest as it needs them."""
        if not SHARED.is_compiling:
            return
        has_compilers = any(child.role == "compile" for child in self._supervisor.children)
        self._missing = [kernel for kernel in self._missing if not kernel.entry.is_compiled]
        SHARED.compiled = SHARED.total - len(self._missing)
        if not has_compilers:
            SHARED.ended_at, SHARED.is_compiling = time.monotonic(), False
            if not self._missing:
                cache.remove_all_but([kernel.entry for kernel in KERNELS])
        self._show()

    def _show(self) -> None:
        counts: dict[str, object] = {"compiled": SHARED.compiled, "total": SHARED.total}
        if os.isatty(2):
            _draw(progress_bar(SHARED.compiled, SHARED.total) if SHARED.is_compiling else "")
        elif SHARED.is_compiling and time.monotonic() > self._logged_at + _LOG_SECONDS:
            self._logged_at = time.monotonic()
            logs.write("info", "compiling kernels", counts)
        if not SHARED.is_compiling:
            logs.write(*(("error", "kernels are missing") if self._missing else ("info", "kernels are ready")), counts)


def progress_bar(compiled: int, total: int) -> str:
    """One line of text that shows how many kernels are compiled."""
    filled = _BAR_WIDTH * compiled // total
    return f"Compiling kernels [{'#' * filled:-<{_BAR_WIDTH}}] {compiled}/{total}"


def _draw(line: str) -> None:
    """Draw a line on the terminal.

    The cursor returns to the start of the line, so that a line of the log overwrites the bar.
    """
    with suppress(OSError):
        os.write(2, f"\r\x1b[K{line}\r".encode())


def _wait_for_a_compiler(kernel: Kernel) -> None:
    """Ask the compilers for a kernel, and wait.

    A request's process has little memory and may be stopped at any time, so it leaves compiling to the others.
    """
    if kernel not in KERNELS[: SHARED.total]:
        return
    SHARED.wanted[KERNELS.index(kernel)] = True
    while SHARED.is_compiling and not kernel.entry.is_compiled:
        compile_progress.wait(_WAIT_SECONDS)


def _compile(missing: list[Kernel], start: float) -> None:
    """A compiler process. It begins a share `start` of the way along the list.

    Kernels of one module share helpers, which each process compiles only once. So each keeps to its own stretch.
    """
    yield_to_the_api(_NICENESS)
    Kernel.before_compiling.clear()
    offset = int(start * len(missing))
    first = [kernel for kernel in missing if kernel.name in FIRST_KERNELS]
    first_offset = int(start * len(first))
    order = first[first_offset:] + first[:first_offset] + missing[offset:] + missing[:offset]
    while order := [kernel for kernel in order if not kernel.entry.is_compiled]:
        if (kernel := next(_ready_to_compile(chain(_wanted(), order)), None)) is None:
            time.sleep(_WAIT_SECONDS)
        elif kernel.is_loaded:
            raise FileNotFoundError(f"{kernel.name} has been removed from the cache since it was compiled")
        else:
            kernel.load()


def _wanted() -> Iterator[Kernel]:
    return (kernel for kernel, is_wanted in zip(KERNELS, SHARED.wanted, strict=False) if is_wanted)


def _ready_to_compile(kernels: Iterable[Kernel]) -> Iterator[Kernel]:
    """Among these kernels and their callees, the missing ones that need no wait for another process."""
    for kernel in kernels:
        if kernel.entry.is_compiled:
            continue
        if not all(callee.entry.is_compiled for callee in kernel.callees):
            yield from _ready_to_compile(kernel.callees)
        elif not kernel.entry.is_being_compiled:
            yield kernel
