"""The wire protocol between the API and its process pool: framed calls and replies, on one socket per request.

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
    """A request as the pool receives it, without its body."""

    route: str
    path_params: dict[str, str]
    query: str
    headers: list[tuple[str, str]]
    request_id: str | None
    ticket: str
    """An id that stays the same if the call is stopped and made again."""
    snapshot: str | None = None
    """The id that the path's reference stands for."""
    api_has_market: bool = False
    warnings: list[dict[str, Any]] = field(default_factory=list)
    """The API's warnings about the snapshot."""


@dataclass(slots=True)
class Reply:
    """A response from the pool, without its body. If it names a `market`, a second frame carries that."""

    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)
    started: tuple[str, float] | None = None
    """A job's id and the seconds to wait for it, in place of a response."""
    market: str | None = None
    build_seconds: list[float] = field(default_factory=list)
    wants_market: bool = False
    """Whether this only asks the API to send its copy of the market. The response follows later."""


def _opening(head: object, size: int) -> bytes:
    text = orjson.dumps(head)
    return _SIZES.pack(len(text), size) + text


def write(data_socket: socket.socket, head: object, body: bytes = b"") -> None:
    """Write one frame to a blocking socket."""
    data_socket.sendall(_opening(head, len(body)))
    if body:
        data_socket.sendall(body)


def read(data_socket: socket.socket) -> tuple[Any, bytes]:
    """Read one frame's head and bytes from a blocking socket. Raises EOFError if the socket closes first."""

    def exactly(size: int) -> bytes:
        data = data_socket.recv(size, socket.MSG_WAITALL) if size else b""
        if len(data) < size:
            raise EOFError
        return data

    head_size, body_size = _SIZES.unpack(exactly(_SIZES.size))
    return orjson.loads(exactly(head_size)), exactly(body_size)


async def send(data_socket: socket.socket, head: object, chunks: Sequence[bytes]) -> None:
    """Write one frame from the event loop."""
    loop = asyncio.get_running_loop()
    for chunk in (_opening(head, sum(map(len, chunks))), *filter(None, chunks)):
        await loop.sock_sendall(data_socket, chunk)


async def receive(data_socket: socket.socket) -> tuple[Any, memoryview]:
    """Read one frame's head and bytes on the event loop. Raises EOFError if the socket closes first."""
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
