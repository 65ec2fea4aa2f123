"""Threads to compute on, arranged so that long requests wait only for each other."""

import asyncio
import contextvars
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from app import limits
from app.problems import Problem
from engine.pacing import paced

Value = TypeVar("Value")
_QUICK_SECONDS = 0.2


class Lanes:
    """Work starts in the quick lane. If still going at a checkpoint a moment later, it queues for the slow one."""

    def __init__(self, most_seconds: float) -> None:
        cores = min(os.cpu_count() or 1, 8)
        self.most_seconds, self._backlog = most_seconds, 0
        self._threads = ThreadPoolExecutor(limits.WAITING_REQUESTS, "compute")
        self._quick, self._slow = asyncio.Semaphore(cores + 2), threading.Semaphore(max(cores // 2, 1))

    async def run(self, action: Callable[[], Value]) -> Value:
        if self._backlog >= limits.WAITING_REQUESTS:
            detail = f"the limit of {limits.WAITING_REQUESTS} heavy requests is already waiting; try again shortly"
            raise Problem(429, "busy", detail)
        self._backlog += 1
        try:
            await self._quick.acquire()
            loop, context = asyncio.get_running_loop(), contextvars.copy_context()
            return await loop.run_in_executor(self._threads, context.run, self._paced, action, loop)
        finally:
            self._backlog -= 1

    def _paced(self, action: Callable[[], Value], loop: asyncio.AbstractEventLoop) -> Value:
        began, quick, slow = time.monotonic(), True, False

        def pace() -> None:
            nonlocal began, quick, slow
            if quick and time.monotonic() > began + _QUICK_SECONDS:
                quick = False
                loop.call_soon_threadsafe(self._quick.release)
                if not (slow := self._slow.acquire(timeout=self.most_seconds)):
                    raise Problem(429, "busy", "other long requests are ahead of this one; try again shortly")
                began = time.monotonic() - _QUICK_SECONDS
            if time.monotonic() > began + self.most_seconds:
                detail = (
                    f"the request used up its limit of {self.most_seconds:g} seconds of work (SKEWD_REQUEST_SECONDS)"
                )
                raise Problem(422, "limit", f"{detail}; send fewer instruments at a time, or use a job")

        try:
            with paced(pace):
                return action()
        finally:
            if quick:
                loop.call_soon_threadsafe(self._quick.release)
            if slow:
                self._slow.release()
