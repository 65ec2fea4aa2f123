"""Server-sent events. The next event is made only once the reader has taken the last, so none queues up."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing

from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from app.http.connections import Connection
from app.http.middleware import HEAD_ONLY
from app.http.service import Api

KEEP_ALIVE = b": still here\n\n"
KEEP_ALIVE_SECONDS = 10
_HEADERS = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}  # nginx holds events back without the second
_POLL_SECONDS = 0.05  # between looks at a reader who has not taken the last event


class EventStream(StreamingResponse):
    """The response of a route that streams. It is refused if too many streams are open."""

    _connection: Connection

    def __init__(self, api: Api, events: AsyncGenerator[bytes]) -> None:
        api.connections.require_room_to_wait()
        self._api, self._events = api, events
        self._paced_events = self._paced()
        super().__init__(self._paced_events, media_type="text/event-stream", headers=_HEADERS)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._connection = scope["state"]["connection"]
        if scope.get(HEAD_ONLY):
            await self._paced_events.aclose()
        with self._api.connections.waiting():
            async with aclosing(self._events), aclosing(self._paced_events):
                await super().__call__(scope, receive, send)

    async def _paced(self) -> AsyncGenerator[bytes]:
        async for event in self._events:
            if not self._api.connections.has_room_for(len(event)):
                return  # the reader reconnects, and is sent the event then
            yield event
            await self._await_reader()

    async def _await_reader(self) -> None:
        """Wait until the last event is sent.

        The system would otherwise hold megabytes of old events for a reader who has stopped.
        """
        unsent, last_read_at = 0, time.monotonic()
        while (now_unsent := self._connection.unsent_bytes()) and not self._api.draining:
            if now_unsent != unsent:
                unsent, last_read_at = now_unsent, time.monotonic()
            elif time.monotonic() > last_read_at + self._api.settings.stall_seconds:
                self._connection.transport.abort()
            await asyncio.sleep(_POLL_SECONDS)
