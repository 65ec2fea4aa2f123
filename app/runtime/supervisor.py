"""The one parent: it forks every other process, replaces any that dies or freezes, and stops them in order."""

import ctypes
import logging
import os
import select
import signal
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NoReturn

from app import logs
from app.runtime.liveness import Heartbeat
from app.runtime.tuning import keep_collecting

_POLL_SECONDS = 0.25
_SHORT_LIFE_SECONDS, _LONGEST_PAUSE = 2.0, 5.0  # a process that keeps dying young is started ever more slowly
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15
_STOPPING = (signal.SIGTERM, signal.SIGINT)
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class ChildProcess:
    """A process that the supervisor keeps running."""

    role: str
    run: Callable[[], None]
    """The function that the forked process runs."""
    is_watched: bool = True
    """Whether it is killed if it freezes."""
    answers: Callable[[], bool] | None = None
    """Asks for a sign of life from a child that becomes another program, and so has no heartbeat."""
    is_disposable: bool = False
    """Whether it is meant to end now and then, and is replaced at once."""
    runs_once: bool = False
    """Whether it is not replaced when it ends."""
    on_death: Callable[[], dict[str, object]] = dict
    """Returns extra fields to log when the process ends."""
    pid: int = 0
    born: float = 0.0
    pause: float = 0.0
    due: float = 0.0
    heartbeat: Heartbeat = field(default_factory=Heartbeat)

    def is_frozen(self) -> bool:
        """Whether the process is monitored and has stopped showing signs of life."""
        if self.answers and self.answers():
            self.heartbeat.beat()
        return self.is_watched and self.heartbeat.is_frozen(self.pid)


class Supervisor:
    """The parent of every other process. It starts no thread, so it is always safe to fork."""

    def __init__(self, stop_with_parent: bool = False) -> None:
        self.children: list[ChildProcess] = []
        self.chores: list[Callable[[], None]] = []
        """Functions to call at each poll, a few times a second."""
        self._parent = os.getppid() if stop_with_parent else None
        self._is_stopping = False
        self._woken, self._waker = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(self._waker, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: _leave())

    def start(self, child: ChildProcess) -> None:
        """Fork a child process, and supervise it from then on."""
        self.children.append(child)
        self._fork(child)

    def watch(self, is_needed: Callable[[], bool] = lambda: True) -> None:
        """Poll until SIGTERM or SIGINT, or until it is no longer needed."""
        for number in _STOPPING:
            signal.signal(number, lambda *_: setattr(self, "_is_stopping", True))
        while not self._is_stopping and self._parent in (None, os.getppid()) and is_needed():
            self.poll()

    def poll(self) -> None:
        """Wait a moment, then replace dead children, kill frozen ones and run the chores."""
        if select.select([self._woken], [], [], _POLL_SECONDS)[0]:
            os.read(self._woken, 4096)
        for child in list(self.children):
            if child.pid:
                self._check(child)
            elif child.runs_once:
                self.children.remove(child)
            if not (child.pid or child.runs_once) and time.monotonic() >= child.due:
                self._fork(child)
        for chore in self.chores:
            chore()

    def stop(self, roles: Iterable[str], grace: float) -> None:
        """Send SIGTERM to the children in these roles, and kill any left after `grace` seconds.

        The other children are supervised meanwhile.
        """
        leaving = [child for child in self.children if child.role in roles]
        self.children = [child for child in self.children if child not in leaving]
        pids, deadline = [child.pid for child in leaving if child.pid], time.monotonic() + grace
        for pid in pids:
            os.kill(pid, signal.SIGTERM)
        while (pids := [pid for pid in pids if not os.waitpid(pid, os.WNOHANG)[0]]) and time.monotonic() < deadline:
            self.poll()
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)

    def _check(self, child: ChildProcess) -> None:
        ended, status = os.waitpid(child.pid, os.WNOHANG)
        if not ended:
            if child.is_frozen():
                logs.write("error", "process frozen", {"role": child.role, "pid": child.pid})
                os.kill(child.pid, signal.SIGKILL)
                child.heartbeat.beat()
            return
        code, lived = os.waitstatus_to_exitcode(status), time.monotonic() - child.born
        cause = {"signal": signal.Signals(-code).name} if code < 0 else {"exit_code": code}
        fields = {"role": child.role, "pid": child.pid, **cause, "seconds": round(lived, 3), **child.on_death()}
        as_meant = (child.is_disposable or child.runs_once) and code in (0, -signal.SIGIO)
        if as_meant:
            logs.write("info", "process stopped", fields)
        else:
            logs.write("error", "process died", fields)
        died_young = lived < _SHORT_LIFE_SECONDS and not (child.is_disposable and code <= 0)
        child.pause = min(2 * child.pause + 0.05, _LONGEST_PAUSE) if died_young else 0.0
        child.pid, child.due = 0, time.monotonic() + child.pause

    def _fork(self, child: ChildProcess) -> None:
        child.heartbeat.beat()
        parent, mask = os.getpid(), signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)
        try:
            if not (pid := os.fork()):
                self._live(child, parent, mask)
        except OSError as error:
            _log.error("cannot start the %s process: %s", child.role, error.strerror)
            child.due = time.monotonic() + _LONGEST_PAUSE
            return
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        child.pid, child.born = pid, time.monotonic()
        logs.write("info", "process started", {"role": child.role, "pid": pid})

    def _live(self, child: ChildProcess, parent: int, mask: Iterable[int]) -> NoReturn:
        """Run a child in the forked process.

        It has its own process group, so that a terminal's Ctrl-C reaches only the supervisor, with which it dies.
        """
        code = 1
        try:
            os.setpgid(0, 0)
            signal.set_wakeup_fd(-1)
            for number in (*_STOPPING, signal.SIGCHLD):
                signal.signal(number, signal.SIG_DFL)
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            prctl = ctypes.CDLL(None).prctl
            prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            prctl(_PR_SET_NAME, f"skewd-{child.role}".encode())
            if child.is_watched and not child.answers:
                threading.Thread(target=child.heartbeat.keep_beating, daemon=True).start()
                threading.Thread(target=keep_collecting, daemon=True).start()
            if os.getppid() == parent:
                child.run()
            code = 0
        except BaseException as error:
            _log.error("the %s process failed", child.role, exc_info=error)
        finally:
            os._exit(code)


def _leave() -> NoReturn:
    """Exit on a SIGTERM that comes while the kernels are still loading."""
    raise SystemExit(0)
