"""What passes between the API and a process of its pool, over one socket for each request.

A frame is the sizes of a JSON head and of some bytes, the head, and the bytes. Nothing is pickled.
"""

import asyncio
import socket
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson

_SIZES = struct.Struct("!IQ")


@dataclass(slots=True)
class Call:
    """A request, less its body."""

    route: str
    path_params: dict[str, str]
    query: str
    headers: list[tuple[str, str]]
    request_id: str | None
    ticket: str
    """Stays the same if the call is stopped and made again."""
    snapshot: str | None = None
    """The id that the path's reference stands for."""
    api_has_market: bool = False
    warnings: list[dict[str, Any]] = field(default_factory=list)
    """What the API has to say about that snapshot."""


@dataclass(slots=True)
class Reply:
    """An answer, less its body. If it names a `market`, a second frame holds that."""

    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    started: tuple[str, float] | None = None
    """In place of an answer: a job's id, and the seconds to wait for it."""
    market: str | None = None
    build_seconds: list[float] = field(default_factory=list)
    wants_market: bool = False
    """This is no answer yet: the API is to send the market that it has."""


def _opening(head: object, size: int) -> bytes:
    text = orjson.dumps(head)
    return _SIZES.pack(len(text), size) + text


def write(data_socket: socket.socket, head: object, body: bytes = b"") -> None:
    data_socket.sendall(_opening(head, len(body)))
    if body:
        data_socket.sendall(body)


def read(data_socket: socket.socket) -> tuple[Any, bytes]:
    def exactly(size: int) -> bytes:
        data = data_socket.recv(size, socket.MSG_WAITALL) if size else b""
        if len(data) < size:
            raise EOFError
        return data

    head_size, body_size = _SIZES.unpack(exactly(_SIZES.size))
    return orjson.loads(exactly(head_size)), exactly(body_size)


async def send(data_socket: socket.socket, head: object, chunks: Sequence[bytes]) -> None:
    loop = asyncio.get_running_loop()
    for chunk in (_opening(head, sum(map(len, chunks))), *filter(None, chunks)):
        await loop.sock_sendall(data_socket, chunk)


async def receive(data_socket: socket.socket) -> tuple[Any, memoryview]:
    loop = asyncio.get_running_loop()

    async def exactly(size: int) -> memoryview:
        data, filled = memoryview(bytearray(size)), 0
        while filled < size:
            if not (count := await loop.sock_recv_into(data_socket, data[filled:])):
                raise EOFError
            filled += count
        return data

    head_size, body_size = _SIZES.unpack(await exactly(_SIZES.size))
    rest = await exactly(head_size + body_size)
    return orjson.loads(rest[:head_size]), rest[head_size:]
