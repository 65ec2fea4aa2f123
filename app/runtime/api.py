"""An API process: the event loop, which answers only what takes microseconds."""

import asyncio
import signal
import socket
import threading
import time
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any

import uvicorn
from fastapi import FastAPI
from redis import RedisError
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app import limits
from app.compile_progress import SHARED
from app.http.connections import Connection, Connections
from app.http.pool import DRAIN_SECONDS
from app.http.service import Api
from app.problems import Problem
from app.runtime.loading import light_kernels
from app.settings import Settings
from app.store.connection import dumps

STOP_SECONDS = DRAIN_SECONDS + 3
"""The seconds after a SIGTERM by which an API process has answered everything."""
_RETRY_SECONDS = 0.25


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, api: Api) -> None:
        super().__init__(config)
        self._api = api

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        deadlines = asyncio.create_task(self._api.connections.enforce_deadlines())
        await super().serve(sockets)
        deadlines.cancel()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._api.drain()
        super().handle_exit(sig, frame)


class _CountedProtocol(HttpToolsProtocol):
    """uvicorn's HTTP protocol, with asyncio's callbacks also reported to `Connections`."""

    def __init__(self, connections: Connections, app_state: dict[str, Any], **options: Any) -> None:
        self._limits, self._connection = connections, Connection()
        super().__init__(app_state=app_state | {"connection": self._connection}, **options)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._connection.transport = transport
        if not self._limits.admit(self._connection):
            transport.write(_too_many_connections(self._limits.most))
            transport.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self._limits.forget(self._connection)
        super().connection_lost(exc)

    def pause_writing(self) -> None:
        self._limits.begin_backlog(self._connection)
        super().pause_writing()

    def resume_writing(self) -> None:
        self._limits.end_backlog(self._connection)
        super().resume_writing()


def _too_many_connections(most: int) -> bytes:
    body = dumps(Problem(429, "busy", f"the limit of {most} connections are in use; try again shortly").document())
    head = ("HTTP/1.1 429 Too Many Requests", "Content-Type: application/problem+json", "Retry-After: 1")
    return "\r\n".join([*head, f"Content-Length: {len(body)}", "Connection: close", "", ""]).encode() + body


def run_api(settings: Settings, app: FastAPI, listener: socket.socket, dispatch_socket: socket.socket) -> None:
    """Serve until SIGTERM, and then until the requests under way are answered. `dispatch_socket` leads to its pool."""
    api = app.state.service = Api(settings, dispatch_socket)
    api.has_light_kernels = all(kernel.is_loaded for kernel in light_kernels())
    for background in (api.subscriber.run, partial(_load_light_kernels, api), partial(_protect_stored_feeds, api)):
        threading.Thread(target=background, daemon=True).start()
    config = uvicorn.Config(
        app,
        http=partial(_CountedProtocol, api.connections),  # type: ignore[arg-type]
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws="none",
        timeout_keep_alive=limits.IDLE_SECONDS,
        timeout_graceful_shutdown=STOP_SECONDS - 1,
    )
    signal.signal(signal.SIGTERM, lambda *_: None)  # uvicorn raises it again once it has stopped
    _Server(config, api).run([listener])


def _load_light_kernels(api: Api) -> None:
    """Load each light kernel once it is compiled. Until then the pool answers light requests too."""
    for kernel in light_kernels():
        while SHARED.is_compiling and not kernel.entry.is_compiled:
            time.sleep(_RETRY_SECONDS)
        kernel.load()
    api.has_light_kernels = True


def _protect_stored_feeds(api: Api) -> None:
    """Pin each underlying's newest tick as soon as the store answers, since in format 2 it can expire."""
    while True:
        with suppress(RedisError):
            return api.stores.ticks.pin_newest()
        time.sleep(_RETRY_SECONDS)
