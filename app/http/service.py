"""The dependencies of route handlers: settings, stores and job queue, plus the API's pool and market cache."""

import asyncio
import contextvars
import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, TypeVar

from fastapi import Depends, Request

from app import machine
from app.http.connections import Connections
from app.http.market_cache import MarketCache
from app.http.pool import Pool
from app.jobs.queue import Queue
from app.schemas.common import Json
from app.settings import Settings
from app.store.invalidation import Changes, Subscriber
from app.store.markets import Loaded
from app.store.stores import Stores

Value = TypeVar("Value")
_RESERVED_FILES = 256  # for the store's connections, the pool's sockets and the page's files
_RESULTS_AT_ONCE = 2


class Service:
    """The settings, stores and job queue that a route uses. Create it in the process that uses it."""

    def __init__(self, settings: Settings, stores: Stores) -> None:
        self.settings, self.stores, self.queue = settings, stores, Queue(stores.redis)
        self.ticket = ""
        """The ticket of the current call."""
        self.built: Loaded | None = None
        """A market that the current call has built, which the API then caches."""


class Api(Service):
    """The service of an API process, which also owns the pool, the market cache and the connections."""

    def __init__(self, settings: Settings, dispatch_socket: socket.socket) -> None:
        super().__init__(settings, Stores(settings, settings.cached_markets))
        self.pool = Pool(settings, dispatch_socket, self.stores.markets.adopt)
        self.subscriber = Subscriber(self.stores.redis)
        self.markets = MarketCache(self.stores.markets, self.subscriber, self.wait_for, self.pool.arriving, settings)
        self.changes = Changes()
        most_connections = min(settings.connections, machine.open_files_limit() - _RESERVED_FILES)
        self.connections = Connections(max(most_connections, 16), settings.stall_seconds)
        self.has_light_kernels = False
        """Whether the event loop can answer a light request with no wait for a kernel."""
        self.waiting_bytes = 0
        """The bytes in the bodies of requests that have not been answered."""
        self.has_seen_job_processes = False
        self._waiting = ThreadPoolExecutor(32, "store")
        self._reading_results = ThreadPoolExecutor(_RESULTS_AT_ONCE, "results")

    @property
    def draining(self) -> bool:
        """Whether the process is finishing its requests before it stops."""
        return self.pool.draining_since is not None

    def drain(self) -> None:
        """Start draining, unless that has begun already."""
        self.pool.draining_since = self.pool.draining_since or time.monotonic()

    async def wait_for(self, action: Callable[[], Value]) -> Value:
        """Run, in a thread, an action that mostly waits on the store."""
        return await asyncio.get_running_loop().run_in_executor(self._waiting, contextvars.copy_context().run, action)

    async def result_of(self, job_id: str) -> Json:
        """A job with its result. That may be large, so only a few are read at once."""
        return await asyncio.get_running_loop().run_in_executor(self._reading_results, self.stores.jobs.get, job_id)


def _service_of(request: Request) -> Api:
    return request.app.state.service


Services = Annotated[Service, Depends(_service_of)]
Apis = Annotated[Api, Depends(_service_of)]
