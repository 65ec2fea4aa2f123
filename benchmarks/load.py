"""Servers on loopback, and a bounded load generator light enough not to be the bottleneck."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import uvloop

from app.runtime.embedded import socket_path
from app.store.connection import connect


class Running(NamedTuple):
    port: int
    pid: int
    api: httpx.Client
    store: Any = None


@contextmanager
def running(
    *command: str, python: str = sys.executable, cwd: Path | None = None, **variables: str
) -> Iterator[Running]:
    """`python -m command`, told its port, until /ready answers."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        [python, "-m", *command, "--port", str(port)], cwd=cwd, env=os.environ | variables, **quiet
    )
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=600, trust_env=False) as api:
            for _ in range(3000):
                with suppress(httpx.TransportError):
                    if api.get("/ready").status_code != 503:
                        break
                time.sleep(0.1)
            yield Running(port, process.pid, api)
    finally:
        process.terminate()
        process.wait()


@contextmanager
def skewd(workers: int, **variables: str) -> Iterator[Running]:
    with tempfile.TemporaryDirectory() as folder:
        flags = ("--data-dir", folder, "--workers", str(workers), "--stop-with-parent")
        with running("app.cli", "serve", *flags, **variables) as server:
            yield server._replace(store=connect(f"unix://{socket_path(Path(folder).resolve() / 'store')}"))


def get(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode()


def post(path: str, body: Any) -> bytes:
    content = json.dumps(body).encode()
    head = (
        f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\nContent-Length: {len(content)}"
    )
    return head.encode() + b"\r\n\r\n" + content


async def _exchange(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, request: bytes) -> int:
    writer.write(request)
    head = await reader.readuntil(b"\r\n\r\n")
    await reader.readexactly(int(head.partition(b"content-length: ")[2].partition(b"\r")[0]))
    return int(head[9:12])


def at_intervals(
    port: int, requests: Sequence[bytes], interval: float, seconds: float, after: float = 0
) -> list[list[float]]:
    """The requests in turn, each on a schedule that does not wait for answers. Gives their latencies, a row a round."""

    async def arrivals() -> list[list[float]]:
        await asyncio.sleep(after)
        free = [await asyncio.open_connection("127.0.0.1", port)]

        async def timed(request: bytes) -> float:
            began = time.perf_counter()
            connection = free.pop() if free else await asyncio.open_connection("127.0.0.1", port)
            assert await _exchange(*connection, request) == 200
            free.append(connection)
            return time.perf_counter() - began

        start, sent = time.perf_counter(), []
        for number, request in enumerate(list(requests) * int(seconds / interval / len(requests))):
            await asyncio.sleep(start + number * interval - time.perf_counter())
            sent.append(asyncio.create_task(timed(request)))
        latencies = await asyncio.gather(*sent)
        return [latencies[first : first + len(requests)] for first in range(0, len(sent), len(requests))]

    return uvloop.run(arrivals())


def hammer(port: int, scripts: Sequence[Sequence[bytes]], seconds: float) -> list[tuple[bytes, int, float]]:
    """One connection a script, each repeating its requests. Gives (request, status, seconds) for every answer."""
    answers = []

    async def connection(script: Sequence[bytes], deadline: float) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        sent = 0
        while (began := time.perf_counter()) < deadline:
            request, sent = script[sent % len(script)], sent + 1
            answers.append((request, await _exchange(reader, writer, request), time.perf_counter() - began))
        writer.close()

    async def together() -> None:
        deadline = time.perf_counter() + seconds
        await asyncio.gather(*(connection(script, deadline) for script in scripts))

    uvloop.run(together())
    return answers


def family(pid: int) -> list[Path]:
    """The /proc folders of a process and of everything below it."""
    children: list[int] = []
    for file in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):  # a thread that has just ended
            children += map(int, file.read_text().split())
    return [Path(f"/proc/{pid}"), *(folder for child in children for folder in family(child))]


def proportional_megabytes(pid: int) -> float:
    """Of a whole family, with each shared page counted once."""
    kilobytes = 0
    for folder in family(pid):
        with suppress(OSError, IndexError):
            kilobytes += int((folder / "smaps_rollup").read_text().partition("\nPss:")[2].split()[0])
    return kilobytes / 1024


def processor_seconds(pid: int) -> float:
    """Of a whole family."""
    fields = [(folder / "stat").read_text().rpartition(")")[2].split() for folder in family(pid)]
    return sum(int(ticks) for each in fields for ticks in each[11:15]) / os.sysconf("SC_CLK_TCK")
