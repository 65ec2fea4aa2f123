"""Keeps one command running for as long as the process that asked for it lives.

Run as `python -m app.runtime.guardian COMMAND...`. It restarts the command when that exits, and stops
it, with everything it started, when its own standard input closes. The asker holds the other end of
that pipe, and the system closes it however the asker ends, SIGKILL included.
"""

import ctypes
import os
import select
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

_GRACE_SECONDS = 3.0
_POLITE_GRACE_SECONDS = 20.0


class Guarded:
    """The asker's handle. The command inherits the file descriptors in `keep`."""

    def __init__(
        self, command: list[str], environment: dict[str, str] | None = None, keep: tuple[int, ...] = ()
    ) -> None:
        guardian = [sys.executable, "-P", "-m", "app.runtime.guardian", *command]
        self._process = subprocess.Popen(
            guardian, stdin=subprocess.PIPE, env=environment, pass_fds=keep, start_new_session=True
        )

    def stop(self) -> None:
        self._process.communicate(b"politely")


def stop_with_parent() -> None:
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def _die_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


def _guard(command: list[str]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: None)  # the asker decides the order in which things stop
    pause = 0.1
    while True:
        began = time.monotonic()
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, close_fds=False, process_group=0, preexec_fn=_die_with_parent
        )
        while child.poll() is None and not _asked_to_stop(0.1):
            pass
        if child.poll() is None:
            child.terminate()
            with suppress(subprocess.TimeoutExpired):
                child.wait(_POLITE_GRACE_SECONDS if os.read(0, 100) else _GRACE_SECONDS)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
        child.wait()
        pause = 0.1 if time.monotonic() - began > 5 else min(2 * pause, 5.0)
        if _asked_to_stop(pause):
            return


def _asked_to_stop(seconds: float) -> bool:
    return bool(select.select([0], [], [], seconds)[0])


if __name__ == "__main__":
    _guard(sys.argv[1:])
