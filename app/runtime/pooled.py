"""A process of an API's pool: it answers one heavy request at a time, within a limit on its memory."""

import faulthandler
import fcntl
import os
import resource
import signal
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from starlette.responses import Response

from app import logs, machine
from app.http import calls
from app.http.calls import Call, Reply
from app.http.pool import out_of_memory
from app.http.responses import problem_answer
from app.http.route import Route
from app.http.service import Service
from app.http.starting import Started
from app.runtime.tuning import yield_to_the_api
from app.settings import Settings
from app.store.stores import Stores

_NICENESS = 8
_MOST_MARKETS = 8
_MOST_GROWTH = 400 * machine.MIB  # what a large request leaves behind; past this, a fresh process takes over


def run_pooled(settings: Settings, routes: Mapping[str, Route], dispatch_socket: socket.socket) -> None:
    """Answer calls until the process has grown too large.

    Each message on the dispatch socket carries the data socket and the cancel socket of one call.
    """
    yield_to_the_api(_NICENESS)
    _limit_memory(settings.request_memory_mib * machine.MIB)
    service = Service(settings, Stores(settings, min(settings.cached_markets, _MOST_MARKETS)))
    most_resident = machine.status_bytes("VmRSS") + _MOST_GROWTH
    while machine.status_bytes("VmRSS") < most_resident:
        data_socket, cancel_socket = (socket.socket(fileno=each) for each in socket.recv_fds(dispatch_socket, 1, 2)[1])
        with data_socket, cancel_socket, suppress(EOFError, ConnectionError):
            _take(service, routes, data_socket, cancel_socket)


def _take(
    service: Service, routes: Mapping[str, Route], data_socket: socket.socket, cancel_socket: socket.socket
) -> None:
    head, body = calls.read(data_socket)
    call, markets = Call(**head), service.stores.markets
    logs.REQUEST_ID.set(call.request_id)
    service.ticket, service.built = call.ticket, None
    if call.snapshot and call.api_has_market and not markets.warm(call.snapshot):
        calls.write(data_socket, Reply(wants_market=True))
        markets.adopt(call.snapshot, calls.read(data_socket)[1])
    with _dying_if_closed(cancel_socket):
        answer = _answer(service, routes[call.route], call, body)
    reply = Reply(market=service.built and service.built.id, build_seconds=list(markets.build_seconds))
    markets.build_seconds.clear()
    if isinstance(answer, Started):
        reply.started = answer.job, answer.wait
    else:
        reply.status, reply.headers = answer.status_code, dict(answer.headers)
    calls.write(data_socket, reply, b"" if isinstance(answer, Started) else bytes(answer.body))
    if service.built:
        calls.write(data_socket, None, b"".join(service.built.serialised(with_parent=False)))


def _answer(service: Service, route: Route, call: Call, body: bytes) -> Response | Started:
    markets, snapshot = service.stores.markets, None
    try:
        if call.snapshot:
            snapshot = markets.keep(markets.warm(call.snapshot) or markets.get(call.snapshot))
            service.built = None if call.api_has_market else snapshot
        return route.answer(service, call, body, snapshot)
    except MemoryError:
        pass  # answered below, once the trace has let go of what filled the memory
    except Exception as error:
        return problem_answer(error)
    return problem_answer(out_of_memory(service.settings))


@contextmanager
def _dying_if_closed(cancel_socket: socket.socket) -> Iterator[None]:
    """End this process if the API closes its end of the cancel socket.

    The system then sends SIGIO, which ends a process even inside compiled code. It sends one for data too, and may do
    so after the data has been read. So this cannot be the data socket.

    It sends one for data too, and may do so after the data has been read. So this cannot be the data socket.
    """
    flags = fcntl.fcntl(cancel_socket, fcntl.F_GETFL)
    signal.signal(signal.SIGIO, signal.SIG_DFL)
    fcntl.fcntl(cancel_socket, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(cancel_socket, fcntl.F_SETFL, flags | os.O_ASYNC | os.O_NONBLOCK)
    faulthandler.enable(cancel_socket, all_threads=False)  # so that the API can tell a crash from a kill
    try:
        with suppress(BlockingIOError):
            if not cancel_socket.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT):
                raise EOFError
        yield
    finally:
        faulthandler.disable()
        fcntl.fcntl(cancel_socket, fcntl.F_SETFL, flags)


def _limit_memory(allowed: int) -> None:
    """Allow this process `allowed` bytes on top of what it inherits.

    If the whole machine runs short, this is the process to end.
    """
    limit, hard = machine.status_bytes("VmData") + allowed, resource.getrlimit(resource.RLIMIT_DATA)[1]
    resource.setrlimit(resource.RLIMIT_DATA, (limit if hard < 0 else min(limit, hard), hard))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
