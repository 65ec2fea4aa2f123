"""Telling a frozen child process from one that is only busy, or starved of the processor."""

import ctypes
import mmap
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

BEAT_SECONDS = 0.5
FROZEN_SECONDS = 6
"""A process is frozen after so long with no heartbeat, no use of the processor, and no thread that could run."""
STUCK_SECONDS = 300
"""A process is stuck after using so much processor time with no heartbeat."""
_LONGEST_GAP = 1.0
"""The most seconds that count between two checks, since the whole machine may have been suspended."""
_ACTIVE_STATES = ("R", "D")  # running or waiting for a core; waiting for a disk


class Activity(NamedTuple):
    """What the operating system says of a process."""

    processor_seconds: float
    has_active_thread: bool


class Heartbeat:
    """A counter that the child raises and the supervisor reads. Any change is a beat, so no read can be torn."""

    def __init__(self) -> None:
        self._count = ctypes.c_uint64.from_buffer(mmap.mmap(-1, 8))
        self._seen = 0
        self._checked_at = time.monotonic()
        self._silent_seconds = self._idle_seconds = self._busy_seconds = 0.0
        self._processor_seconds: float | None = None

    def beat(self) -> None:
        """Record one sign of life."""
        self._count.value += 1

    def keep_beating(self) -> None:
        """Beat for ever. Run this in a thread of the child."""
        while True:
            self.beat()
            time.sleep(BEAT_SECONDS)

    def is_frozen(self, pid: int) -> bool:
        """Whether the process is frozen or stuck.

        Call this a few times a second. A process that holds the GIL cannot beat, so silence alone proves nothing.
        """
        now = time.monotonic()
        elapsed, self._checked_at = min(now - self._checked_at, _LONGEST_GAP), now
        if (count := self._count.value) != self._seen:
            self._seen, self._processor_seconds = count, None
            self._silent_seconds = self._idle_seconds = self._busy_seconds = 0.0
            return False
        self._silent_seconds += elapsed
        if self._silent_seconds < 2 * BEAT_SECONDS:
            return False
        activity = activity_of(pid)
        used = 0.0 if self._processor_seconds is None else activity.processor_seconds - self._processor_seconds
        self._processor_seconds = activity.processor_seconds
        self._busy_seconds += used
        self._idle_seconds = 0.0 if used or activity.has_active_thread else self._idle_seconds + elapsed
        return self._idle_seconds > FROZEN_SECONDS or self._busy_seconds > STUCK_SECONDS


def activity_of(pid: int) -> Activity:
    """A process's activity, from /proc. One that cannot be read, as when it has just ended, counts as active."""
    with suppress(OSError):
        user_ticks, system_ticks = _stat(Path(f"/proc/{pid}"))[11:13]
        states = [_stat(thread)[0] for thread in Path(f"/proc/{pid}/task").iterdir()]
        seconds = (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")
        return Activity(seconds, any(state in _ACTIVE_STATES for state in states))
    return Activity(0.0, has_active_thread=True)


def _stat(folder: Path) -> list[str]:
    """The fields of a `stat` file from the state on."""
    return (folder / "stat").read_text().rpartition(")")[2].split()
