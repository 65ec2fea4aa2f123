"""Which processes `skewd serve`, `worker` and `compile` run. The engine is loaded once, before any fork."""

import logging
import os
import socket
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory

from pydantic import SecretStr

from app import machine
from app.compile_progress import SHARED
from app.runtime.compiling import Compilation
from app.runtime.embedded import CannotStart, EmbeddedStore
from app.runtime.loading import loading
from app.runtime.supervisor import ChildProcess, Supervisor
from app.settings import Settings, is_loopback

_STORE_STOP_SECONDS = 20
_log = logging.getLogger(__name__)


def serve(settings: Settings, stop_with_parent: bool = False) -> None:
    """Run the API, its pool, the job processes and any embedded store, until the service is stopped."""
    supervisor = Supervisor(stop_with_parent)
    machine.raise_open_files_limit()
    with ExitStack() as stack:
        listener, store = stack.enter_context(_listen(settings)), None

        def apart(run: Callable[[], None]) -> Callable[[], None]:
            """Only the API holds the port, so that it is closed when the API stops."""

            def closed() -> None:
                listener.close()
                run()

            return closed

        if settings.redis_url is None:
            store = stack.enter_context(EmbeddedStore(settings))
            settings = settings.model_copy(update={"redis_url": SecretStr(store.url)})
            stack.callback(supervisor.stop, ["store"], _STORE_STOP_SECONDS)
            supervisor.start(ChildProcess("store", store.become, answers=store.answers, on_death=store.last_words))
        if settings.api_processes > 1:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(TemporaryDirectory(prefix="skewd-metrics-"))
        with loading():
            from app.http.pool import QUICK_PROCESSES
            from app.main import create_app, routes_by_id
            from app.runtime import api, worker
            from app.runtime.pooled import run_pooled

            app = create_app(settings)
        if store:
            store.await_answer(supervisor.poll)
            supervisor.chores.append(store.mind_the_disk)
        stack.callback(supervisor.stop, ["pool", "compile"], 0)
        stack.callback(supervisor.stop, ["api", "job"], api.STOP_SECONDS)
        stack.callback(listener.close)
        settings = _named(settings)
        for compiler in _compilers(supervisor):
            supervisor.start(replace(compiler, run=apart(compiler.run)))
        for _ in range(settings.api_processes):
            near, far = socket.socketpair(type=socket.SOCK_SEQPACKET)
            supervisor.start(ChildProcess("api", partial(api.run_api, settings, app, listener, near)))
            for _ in range(QUICK_PROCESSES + settings.request_processes):
                pooled = apart(partial(run_pooled, settings, routes_by_id(app), far))
                supervisor.start(ChildProcess("pool", pooled, is_disposable=True))
        for _ in range(settings.workers):
            supervisor.start(ChildProcess("job", apart(partial(worker.run_job_process, settings))))
        _log.info("skewd is at http://%s:%d, and its API at /docs", *listener.getsockname()[:2])
        supervisor.watch()


def work(settings: Settings) -> None:
    """Run job processes only, until they are stopped."""
    supervisor, settings = Supervisor(), _named(settings)
    with loading():
        from app.runtime import worker
    try:
        for compiler in _compilers(supervisor):
            supervisor.start(compiler)
        for _ in range(max(settings.workers, 1)):
            supervisor.start(ChildProcess("job", partial(worker.run_job_process, settings)))
        supervisor.watch()
    finally:
        supervisor.stop(["job", "compile"], worker.STOP_SECONDS)


def compile_kernels() -> None:
    """Compile every missing kernel, and raise `CannotStart` if any is still missing."""
    supervisor = Supervisor()
    with loading():
        import app.main  # noqa: F401
    try:
        for compiler in _compilers(supervisor):
            supervisor.start(compiler)
        supervisor.watch(is_needed=lambda: SHARED.is_compiling)
    finally:
        supervisor.stop(["compile"], 0)
    if SHARED.compiled < SHARED.total:
        raise CannotStart(f"only {SHARED.compiled} of {SHARED.total} kernels were compiled; run this again")


def _compilers(supervisor: Supervisor) -> list[ChildProcess]:
    compilation = Compilation(supervisor)
    supervisor.chores.append(compilation.poll)
    return compilation.processes()


def _named(settings: Settings) -> Settings:
    """The settings with a unique worker name, since process ids repeat from one container to the next."""
    return settings.model_copy(update={"worker_name": settings.worker_name + uuid.uuid4().hex[:12]})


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
