"""What a route works with: the stores, the queue, and threads to work on."""

import asyncio
import contextvars
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, TypeVar

from fastapi import Depends, Request

from app import limits
from app.jobs.queue import celery_app
from app.problems import Problem
from app.settings import Settings
from app.store.markets import Loaded
from app.store.stores import Stores

Value = TypeVar("Value")


class Service:
    """Waiting on the store and computing have separate threads, so heavy requests queue only behind each other."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.stores, self.queue = settings, Stores(settings), celery_app(settings.store_url)
        self._waiting = ThreadPoolExecutor(32, "store")
        self._computing = ThreadPoolExecutor(max(3, min(os.cpu_count() or 1, 8)), "compute")
        self._backlog = 0
        self.draining = False

    async def wait_for(self, action: Callable[[], Value]) -> Value:
        """Run something that mostly waits on the store."""
        return await asyncio.get_running_loop().run_in_executor(self._waiting, contextvars.copy_context().run, action)

    async def compute(self, action: Callable[[], Value]) -> Value:
        if self._backlog >= limits.WAITING_REQUESTS:
            raise Problem(
                429,
                "busy",
                f"the limit of {limits.WAITING_REQUESTS} heavy requests is already waiting; try again shortly",
            )
        self._backlog += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(
                self._computing, contextvars.copy_context().run, action
            )
        finally:
            self._backlog -= 1

    async def snapshot(self, reference: str) -> Loaded:
        markets = self.stores.markets
        if loaded := markets.at_once(reference):
            return loaded
        return await self.wait_for(lambda: markets.get(reference))


def service_of(request: Request) -> Service:
    return request.app.state.service


Services = Annotated[Service, Depends(service_of)]
