"""The API's processes: this one, or several forked from it that share its socket."""

import multiprocessing
import socket
import time
from types import FrameType

import uvicorn

from app.main import create_app
from app.runtime.guardian import stop_with_parent
from app.runtime.tuning import tune
from app.settings import Settings

_DRAIN_SECONDS = 20


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self.config.app.state.service.draining = True  # type: ignore[union-attr]
        super().handle_exit(sig, frame)


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Until SIGTERM, and then until the requests under way are answered."""
    if settings.api_processes == 1:
        _serve(settings, listener)
        return
    children: list[multiprocessing.process.BaseProcess] = []
    try:
        while True:
            children = [each for each in children if each.is_alive()]
            while len(children) < settings.api_processes:
                children.append(multiprocessing.get_context("fork").Process(target=_child, args=(settings, listener)))
                children[-1].start()
            time.sleep(0.5)
    finally:
        listener.close()
        for each in children:
            each.terminate()
        for each in children:
            each.join()


def _child(settings: Settings, listener: socket.socket) -> None:
    stop_with_parent()
    _serve(settings, listener)


def _serve(settings: Settings, listener: socket.socket) -> None:
    config = uvicorn.Config(
        create_app(settings),
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    tune()
    _Server(config).run([listener])
