"""A request's body: taken in by the API, within its limits, and unzipped by whoever parses it."""

import asyncio
import re
import time
from collections.abc import Iterable

from starlette.types import Message, Receive, Scope

from app import limits
from app.compression import gunzip
from app.http.service import Api
from app.problems import Problem
from engine.errors import Limit

_LONG_FLAT_LIST = re.compile(rb"\[[^\[\]{}]{%d,}+" % limits.LIST_ITEMS)
_LAST_KEY = re.compile(rb'"(\w+)"[\s:\[]*$')


class Body:
    """A request's body. It counts towards the API's limit on waiting bodies until `let_go` is called."""

    def __init__(self, api: Api) -> None:
        self.api = api
        self.chunks = list[bytes]()
        self.size = 0
        self.is_zipped = False

    async def read(self, scope: Scope, receive: Receive) -> None:
        """Receive the whole body, within the limits on its size, its time and all waiting bodies."""
        for name, value in scope["headers"]:
            if name == b"content-length" and int(value) > limits.BODY_BYTES:
                raise _too_large()
            if name == b"content-encoding" and value.lower() != b"identity":
                if value.lower() != b"gzip":
                    raise Problem(400, "unreadable", "Content-Encoding must be gzip, or absent")
                self.is_zipped = True
        deadline = time.monotonic() + limits.STALLS_IN_A_TRANSFER * self.api.settings.stall_seconds
        while True:
            message = await self._next_message(receive, deadline)
            if message["type"] != "http.request":
                raise Problem(400, "unreadable", "the connection closed before the body was complete")
            self.chunks.append(chunk := message.get("body", b""))
            self.size += len(chunk)
            self.api.waiting_bytes += len(chunk)
            if self.size > limits.BODY_BYTES:
                raise _too_large()
            if not message.get("more_body"):
                return
            reserve = limits.WAITING_SMALL_BYTES if self.size <= limits.SMALL_BODY_BYTES else 0
            if self.api.waiting_bytes > limits.WAITING_BYTES + reserve:
                detail = f"bodies of {limits.WAITING_BYTES // 2**20} MiB, the limit, are waiting; try again shortly"
                raise Problem(429, "busy", detail)

    async def _next_message(self, receive: Receive, deadline: float) -> Message:
        stall_seconds = self.api.settings.stall_seconds
        try:
            async with asyncio.timeout(min(stall_seconds, deadline - time.monotonic())):
                return await receive()
        except TimeoutError:
            detail = (
                f"the body stopped arriving for {stall_seconds:g} seconds (SKEWD_STALL_SECONDS), "
                f"or took {limits.STALLS_IN_A_TRANSFER} times as long in all; send it again"
            )
            raise Problem(408, "timeout", detail) from None

    def let_go(self) -> None:
        """Free the body, and stop counting it towards the limit on waiting bodies."""
        self.api.waiting_bytes -= self.size
        self.chunks, self.size = [], 0


def unzipped(body: bytes, headers: Iterable[tuple[str, str]]) -> bytes:
    """The body, decompressed if its Content-Encoding is gzip."""
    is_zipped = any(name == "content-encoding" and value.lower() == "gzip" for name, value in headers)
    return gunzip(body) if is_zipped else body


def require_short_lists(body: bytes) -> None:
    """Refuse a list that no field allows before it is parsed, which takes 40 times the memory of its text."""
    if len(body) < 2 * limits.LIST_ITEMS:
        return
    for flat_list in _LONG_FLAT_LIST.finditer(body):
        if body.count(b",", *flat_list.span()) >= limits.LIST_ITEMS:
            key = _LAST_KEY.search(body[max(flat_list.start() - 2 * limits.NAME, 0) : flat_list.start()])
            raise Limit(f"is longer than the limit of {limits.LIST_ITEMS}", key[1].decode() if key else "body")


def _too_large() -> Problem:
    return Problem(413, "too_large", f"the body is larger than the limit of {limits.BODY_BYTES // 2**20} MiB")
