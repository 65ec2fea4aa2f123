"""The connections of one API process, and the limits and deadlines on what their callers can hold."""

import array
import asyncio
import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from app import limits
from app.machine import MIB
from app.problems import Problem

LARGE_ANSWER = MIB
"""The size in bytes above which a response may be refused for want of room."""
_UNSENT_BYTES = 0x894B  # Linux's SIOCOUTQNSD
_HURRIED_STALL_SECONDS = 2  # for a reader who holds memory that another answer needs


class Connection:
    """One caller's socket. A request finds it in its scope, as `scope["state"]["connection"]`."""

    transport: asyncio.Transport

    def unsent_bytes(self) -> int:
        """The bytes written to the connection that neither this process nor the system has sent yet."""
        if self.transport.is_closing() and not self.transport.get_write_buffer_size():
            return 0
        in_system = array.array("i", [0])
        with suppress(OSError, ValueError):
            fcntl.ioctl(self.transport.get_extra_info("socket").fileno(), _UNSENT_BYTES, in_system)
        return in_system[0] + self.transport.get_write_buffer_size()


class _Backlog(NamedTuple):
    """An answer that its caller has not read yet. Times are monotonic."""

    size: int
    began: float
    unsent: int
    last_read_at: float


class Connections:
    """One API process's open connections.

    `most` is the limit on open connections. Streams and waits may take half of them.
    """

    def __init__(self, most: int, stall_seconds: float) -> None:
        self.most, self.stall_seconds = most, stall_seconds
        self.long_requests = 0
        """The number of open streams, and of requests that wait for a job."""
        self._open: set[Connection] = set()
        self._idle_since: dict[Connection, float] = {}
        """The connections with no request under way and nothing to read, the longest idle first."""
        self._busy: set[Connection] = set()
        self._backlogs: dict[Connection, _Backlog] = {}

    def admit(self, connection: Connection) -> bool:
        """Accept a new connection, closing the longest idle one if at the limit. False if none is idle then."""
        if len(self._open) >= self.most:
            if not self._idle_since:
                return False
            self._drop(next(iter(self._idle_since)))
        self._open.add(connection)
        self._note_if_idle(connection)
        return True

    def forget(self, connection: Connection) -> None:
        """Stop tracking a connection that has closed."""
        self._open.discard(connection)
        self._idle_since.pop(connection, None)
        self._backlogs.pop(connection, None)

    def begin_request(self, connection: Connection) -> None:
        """Mark a connection as busy with a request."""
        self._busy.add(connection)
        self._idle_since.pop(connection, None)

    def end_request(self, connection: Connection) -> None:
        """Mark a connection's request as finished."""
        self._busy.discard(connection)
        self._note_if_idle(connection)

    def begin_backlog(self, connection: Connection) -> None:
        """Start tracking a response that is written faster than its caller reads it."""
        now, size = time.monotonic(), connection.transport.get_write_buffer_size()
        self._backlogs[connection] = _Backlog(size, now, connection.unsent_bytes(), now)
        self._idle_since.pop(connection, None)

    def end_backlog(self, connection: Connection) -> None:
        """Note that a caller has caught up with its response."""
        self._backlogs.pop(connection, None)
        self._note_if_idle(connection)

    @property
    def has_room_to_wait(self) -> bool:
        """Whether one more stream or wait would leave enough connections for other requests."""
        return self.long_requests < self.most // 2

    def require_room_to_wait(self) -> None:
        """Refuse with a 429 if too many streams and waits are open."""
        if not self.has_room_to_wait:
            detail = f"the limit of {self.most // 2} streams and waiting requests are open; try again shortly"
            raise Problem(429, "busy", detail)

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Count a stream or a wait while it lasts."""
        self.long_requests += 1
        try:
            yield
        finally:
            self.long_requests -= 1

    def has_room_for(self, size: int) -> bool:
        """Whether a response of `size` bytes may be kept for its reader. Readers who have stopped are dropped first."""
        if size <= LARGE_ANSWER or self._unread_bytes() + size <= limits.UNREAD_BYTES:
            return True
        self._drop_stalled_readers(min(_HURRIED_STALL_SECONDS, self.stall_seconds))
        return not self._backlogs or self._unread_bytes() + size <= limits.UNREAD_BYTES

    def require_room_for(self, size: int) -> None:
        """Refuse with a 429 if a response of `size` bytes cannot be kept for its reader."""
        if not self.has_room_for(size):
            detail = f"answers of {limits.UNREAD_BYTES // MIB} MiB, the limit, are still being read; try again shortly"
            raise Problem(429, "busy", detail)

    async def enforce_deadlines(self) -> None:
        """Loop for ever, closing connections that are idle for too long or whose reader has stopped."""
        while True:
            await asyncio.sleep(min(1.0, self.stall_seconds / 4))
            self._drop_stalled_readers(self.stall_seconds)
            too_early = time.monotonic() - limits.IDLE_SECONDS
            while self._idle_since and next(iter(self._idle_since.values())) < too_early:
                self._drop(next(iter(self._idle_since)))

    def _unread_bytes(self) -> int:
        return sum(backlog.size for backlog in self._backlogs.values())

    def _drop_stalled_readers(self, seconds: float) -> None:
        now, longest = time.monotonic(), limits.STALLS_IN_A_TRANSFER * self.stall_seconds
        for connection, backlog in list(self._backlogs.items()):
            if (unsent := connection.unsent_bytes()) != backlog.unsent:
                backlog = self._backlogs[connection] = backlog._replace(unsent=unsent, last_read_at=now)
            if now > backlog.last_read_at + seconds or now > backlog.began + longest:
                self._drop(connection)

    def _note_if_idle(self, connection: Connection) -> None:
        if connection in self._open and connection not in self._busy and connection not in self._backlogs:
            self._idle_since.setdefault(connection, time.monotonic())

    def _drop(self, connection: Connection) -> None:
        self.forget(connection)
        connection.transport.abort()
