"""What a route works with: the stores, the queue, and threads to work on."""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, TypeVar

from fastapi import Depends, Request

from app.http.lanes import Lanes
from app.jobs.queue import celery_app
from app.settings import Settings
from app.store.markets import Loaded
from app.store.stores import Stores

Value = TypeVar("Value")


class Service:
    """Waiting on the store and computing have separate threads, so neither holds up the other."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.stores, self.queue = settings, Stores(settings), celery_app(settings.store_url)
        self._waiting = ThreadPoolExecutor(32, "store")
        self._lanes = Lanes(settings.request_seconds)
        self.draining = False

    async def wait_for(self, action: Callable[[], Value]) -> Value:
        """Run something that mostly waits on the store."""
        return await asyncio.get_running_loop().run_in_executor(self._waiting, contextvars.copy_context().run, action)

    async def compute(self, action: Callable[[], Value]) -> Value:
        return await self._lanes.run(action)

    async def snapshot(self, reference: str) -> Loaded:
        markets = self.stores.markets
        if loaded := markets.at_once(reference):
            return loaded
        return await self.wait_for(lambda: markets.get(reference))


def service_of(request: Request) -> Service:
    return request.app.state.service


Services = Annotated[Service, Depends(service_of)]
