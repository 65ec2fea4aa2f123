"""`skewd serve`: the API in this process, with the store and the job processes as its wards."""

import logging
import os
import signal
import socket
import sys
import uuid
from contextlib import ExitStack
from tempfile import TemporaryDirectory

from pydantic import SecretStr

from app.runtime.embedded import CannotStart, embedded_store
from app.runtime.guardian import Guarded
from app.settings import Settings, is_loopback

_log = logging.getLogger(__name__)


def serve(settings: Settings) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings))
        if settings.redis_url is None:
            url = stack.enter_context(embedded_store(settings.data_dir))
            settings = settings.model_copy(update={"redis_url": SecretStr(url)})
        if settings.api_processes > 1:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(TemporaryDirectory(prefix="skewd-metrics-"))
        from app.runtime.api import run_api  # loads the kernels, so that the workers find them compiled

        if settings.workers:
            settings = settings.model_copy(update={"worker_name": uuid.uuid4().hex[:12]})
            worker = Guarded([sys.executable, "-P", "-m", "app.cli", "worker"], os.environ | settings.environment())
            stack.callback(worker.stop)
        _log.info("skewd is at http://%s:%d, and its API at /docs", *listener.getsockname()[:2])
        run_api(settings, listener)


def _listen(settings: Settings) -> socket.socket:
    host, exposable = settings.host, bool(settings.api_keys) or settings.allow_unauthenticated
    if host == "auto":
        host = "0.0.0.0" if exposable else "127.0.0.1"
        if not exposable:
            _log.warning("listening on loopback only; set SKEWD_API_KEYS to be reached from outside")
    if not exposable and not is_loopback(host):
        raise CannotStart(f"anyone could reach {host}; set SKEWD_API_KEYS, or give --allow-unauthenticated")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise CannotStart(f"cannot listen on {host}:{settings.port}: {error.strerror}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
