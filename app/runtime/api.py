"""An API process: the event loop, which answers only what takes microseconds."""

import signal
import socket
import threading
from types import FrameType

import uvicorn
from fastapi import FastAPI

from app.http.pool import DRAIN_SECONDS
from app.http.service import Api
from app.runtime.protocol import GatheringProtocol
from app.settings import Settings
from app.store import invalidation

STOP_SECONDS = DRAIN_SECONDS + 3
"""By when it has answered everything, after a SIGTERM."""


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self.config.app.state.service.drain()  # type: ignore[union-attr]
        super().handle_exit(sig, frame)


def run_api(settings: Settings, app: FastAPI, listener: socket.socket, dispatch_socket: socket.socket) -> None:
    """Until SIGTERM, and then until the requests under way are answered. `dispatch_socket` leads to its pool."""
    api = app.state.service = Api(settings, dispatch_socket)
    threading.Thread(target=invalidation.listen, args=(api.stores.redis,), daemon=True).start()
    config = uvicorn.Config(
        app,
        http=GatheringProtocol,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=STOP_SECONDS - 1,
    )
    signal.signal(signal.SIGTERM, lambda *_: None)  # uvicorn raises it again once it has stopped
    _Server(config).run([listener])
