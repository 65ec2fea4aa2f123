"""One reader of a feed. It is sent the newest event whenever it has taken the last, and never a queue of them."""

import array
import asyncio
import fcntl
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import Any

from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from app.api.books.feeds import Question, reading
from app.http.middleware import HEAD_ONLY
from app.http.service import Api

_KEEP_ALIVE_SECONDS = 10
_STALLED_SECONDS = 0.05  # between looks at a reader who has not taken the last event
_UNSENT_BYTES = 0x894B  # Linux's SIOCOUTQNSD


class TotalsStream(StreamingResponse):
    def __init__(self, api: Api, question: Question, limit: int | None) -> None:
        self.api, self.question, self.limit = api, question, limit
        self._transport: Any = None
        self._sending = self._events()
        super().__init__(self._sending, media_type="text/event-stream", headers={"Cache-Control": "no-store"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """ASGI does not say what a connection has still to send, so uvicorn's transport is asked, if it is there."""
        self._transport = getattr(getattr(receive, "__self__", None), "transport", None)
        self.limit = 0 if scope.get(HEAD_ONLY) else self.limit
        async with aclosing(self._sending):
            await super().__call__(scope, receive, send)

    async def _events(self) -> AsyncGenerator[bytes]:
        with reading(self.api, self.question) as feed:
            sent, count = b"", 0
            while count != self.limit:
                await feed.newer_than(sent, _KEEP_ALIVE_SECONDS)
                while self._is_behind() and not feed.has_ended:
                    await asyncio.sleep(_STALLED_SECONDS)
                if feed.event is not sent:
                    sent, count = feed.event, count + 1
                    yield sent
                elif feed.has_ended:
                    return
                else:
                    yield b": still here\n\n"

    def _is_behind(self) -> bool:
        """The system would otherwise hold megabytes of old events for a reader who has stopped."""
        unsent = array.array("i", [0])
        if self._transport is None or self._transport.is_closing():
            return False
        with suppress(OSError):
            fcntl.ioctl(self._transport.get_extra_info("socket").fileno(), _UNSENT_BYTES, unsent)
        return bool(unsent[0] or self._transport.get_write_buffer_size())
