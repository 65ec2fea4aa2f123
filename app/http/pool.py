"""The process pool for long or large requests, as the API sees it: scheduling calls in a quick and a slow lane.

A call has a data socket for its messages, and a cancel socket. Closing the second stops the process that has it. So
work ends when its caller leaves, its time is up, or the service has drained, whatever the process is doing then.
"""

import asyncio
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from app import limits
from app.compile_progress import clock_start
from app.http import calls
from app.http.calls import Call, Reply
from app.problems import Problem
from app.settings import Settings
from app.store.markets import Loaded

QUICK_PROCESSES = 2
DRAIN_SECONDS = 15
DOCUMENT_ROUTE = "openapi"
"""The route that makes the OpenAPI document. No caller can add to that work, so it has no time limit."""
_QUICK_SECONDS = 0.5
_LOOK_SECONDS = 0.1


class Outcome(NamedTuple):
    """A pool process's reply to a call, and the response's body."""

    reply: Reply
    body: memoryview


class _Lane:
    def __init__(self, places: int) -> None:
        self.places, self.queued = asyncio.Semaphore(places), 0


class Pool:
    """Schedules calls on the pool's processes, in a quick lane and a slow one.

    A call starts in the quick lane, and moves to the slow one if it lasts. If that is full and others are waiting, the
    call is stopped and queued for it. So long requests wait only for each other.
    """

    def __init__(self, settings: Settings, dispatch_socket: socket.socket, adopt: Callable[[str, bytes], None]) -> None:
        """`adopt` is given the id and the bytes of each market that a call has made."""
        self.settings, self._dispatch_socket, self._adopt = settings, dispatch_socket, adopt
        self.arriving: set[asyncio.Task[None]] = set()
        """Markets on their way from the pool. They are read once the answer has gone."""
        self._quick, self._slow = _Lane(QUICK_PROCESSES), _Lane(settings.request_processes)
        self._backlog = 0
        self.draining_since: float | None = None

    async def call(self, call: Call, body: Sequence[bytes], market: Loaded | None) -> Outcome:
        """Run a call in a pool process. `market` is sent to the process if it asks for it."""
        if self._backlog >= limits.WAITING_REQUESTS:
            raise _busy(f"the limit of {limits.WAITING_REQUESTS} heavy requests is already waiting")
        self._backlog += 1
        try:
            outcome = await self._run(self._quick, call, body, market)
            outcome = outcome or await self._run(self._slow, call, body, market)
        finally:
            self._backlog -= 1
        assert outcome
        return outcome

    async def _run(self, lane: _Lane, call: Call, body: Sequence[bytes], market: Loaded | None) -> Outcome | None:
        """Run a call, starting in `lane`. None if it had to leave the quick lane."""
        await self._enter(lane)
        began, exchange = time.monotonic(), asyncio.create_task(self._exchange(call, body, market))
        try:
            while not (await asyncio.wait([exchange], timeout=_LOOK_SECONDS))[0]:
                self._require_time_left(began, call)
                if lane is self._slow or time.monotonic() < began + _QUICK_SECONDS:
                    continue
                if not self._slow.places.locked():
                    await self._slow.places.acquire()
                    self._quick.places.release()
                    lane = self._slow
                elif self._quick.queued:
                    return None
            return exchange.result()
        finally:
            exchange.cancel()
            lane.places.release()

    async def _enter(self, lane: _Lane) -> None:
        lane.queued += 1
        try:
            await self._acquire(lane)
        finally:
            lane.queued -= 1
        if self._has_drained:
            lane.places.release()
            raise _stopping()

    async def _acquire(self, lane: _Lane) -> None:
        began, most = time.monotonic(), self.settings.request_seconds
        while (seconds_left := clock_start(began) + most - time.monotonic()) > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds_left):
                    await lane.places.acquire()
                return
        raise _busy("other long requests are ahead of this one")

    @property
    def _has_drained(self) -> bool:
        return self.draining_since is not None and time.monotonic() > self.draining_since + DRAIN_SECONDS

    def _require_time_left(self, began: float, call: Call) -> None:
        most = self.settings.request_seconds
        if time.monotonic() > clock_start(began) + most and call.route != DOCUMENT_ROUTE:
            detail = f"the request used up its limit of {most:g} seconds of work (SKEWD_REQUEST_SECONDS)"
            raise Problem(422, "limit", f"{detail}; send fewer instruments at a time, or use a job")
        if self._has_drained:
            raise _stopping()

    async def _exchange(self, call: Call, body: Sequence[bytes], market: Loaded | None) -> Outcome:
        data_socket, far_end = socket.socketpair()
        cancel_socket, its_end = socket.socketpair()
        with data_socket, cancel_socket:
            with far_end, its_end:
                socket.send_fds(self._dispatch_socket, [b"."], [far_end.fileno(), its_end.fileno()])
            data_socket.setblocking(False)
            try:
                await calls.send(data_socket, call, body)
                head, answer = await calls.receive(data_socket)
                if head["wants_market"]:
                    await calls.send(data_socket, None, market.serialised(with_parent=True) if market else [])
                    head, answer = await calls.receive(data_socket)
                reply = Reply(**head)
            except (EOFError, ConnectionError):
                raise (out_of_memory(self.settings) if _has_crashed(cancel_socket) else _killed()) from None
            if reply.market:
                self.arriving.add(task := asyncio.create_task(self._take_in(reply.market, data_socket.dup())))
                task.add_done_callback(self.arriving.discard)
        return Outcome(reply, answer)

    async def _take_in(self, market: str, data_socket: socket.socket) -> None:
        """Receive and cache a market that a call has built. If it is lost on the way, the store still has it."""
        with data_socket, suppress(EOFError, ConnectionError):
            self._adopt(market, bytes((await calls.receive(data_socket))[1]))


def out_of_memory(settings: Settings) -> Problem:
    """The problem for a request whose process ended, most likely at its memory limit."""
    detail = (
        f"the request's process ended, most likely at its limit of {settings.request_memory_mib} MiB of memory "
        "(SKEWD_REQUEST_MEMORY_MIB); send less at a time"
    )
    return Problem(422, "limit", detail)


def _has_crashed(cancel_socket: socket.socket) -> bool:
    """A process that aborts, as a library does when it gets no memory, first says so on the cancel socket."""
    with suppress(OSError):
        return bool(cancel_socket.recv(1, socket.MSG_DONTWAIT))
    return False


def _killed() -> Problem:
    return Problem(503, "not_ready", "the request's process was killed, and has been replaced; send the request again")


def _busy(why: str) -> Problem:
    return Problem(429, "busy", f"{why}; try again shortly")


def _stopping() -> Problem:
    return Problem(503, "not_ready", "the service is stopping, and this request was too long to finish; send it again")
