"""`skewd serve`: the API in this process, with the store and the job processes as its wards."""

import logging
import os
import signal
import socket
import sys
import threading
import time
import uuid
from contextlib import ExitStack

import uvicorn
from pydantic import SecretStr

from app.runtime.embedded import CannotStart, embedded_store
from app.runtime.guardian import Guarded
from app.runtime.tuning import tune
from app.settings import Settings

_log = logging.getLogger(__name__)


def serve(settings: Settings) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings))
        if settings.redis_url is None:
            url = stack.enter_context(embedded_store(settings.data_dir))
            settings = settings.model_copy(update={"redis_url": SecretStr(url)})
        from app.main import create_app  # loads the kernels, so that the workers find them compiled

        if settings.workers:
            settings = settings.model_copy(update={"worker_name": uuid.uuid4().hex[:12]})
            worker = Guarded([sys.executable, "-P", "-m", "app.cli", "worker"], os.environ | settings.environment())
            stack.callback(worker.stop)
        config = uvicorn.Config(
            create_app(settings),
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
        )
        tune()
        _log.info("skewd is at http://%s:%d, and its API at /docs", settings.host, settings.port)
        uvicorn.Server(config).run([listener])


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise CannotStart(f"cannot listen on {settings.host}:{settings.port}: {error.strerror}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def stop_with_parent() -> None:
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
