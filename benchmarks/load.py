"""Servers on loopback, and a bounded load generator light enough not to be the bottleneck."""

import asyncio
import json
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import httpx
import uvloop


class Running(NamedTuple):
    port: int
    pid: int
    api: httpx.Client


@contextmanager
def running(*command: str) -> Iterator[Running]:
    """`python -m command`, told its port, until /ready answers."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    process = subprocess.Popen(
        [sys.executable, "-m", *command, "--port", str(port)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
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
def skewd(workers: int) -> Iterator[Running]:
    with tempfile.TemporaryDirectory() as folder:
        flags = ("--data-dir", folder, "--workers", str(workers), "--stop-with-parent")
        with running("app.cli", "serve", *flags) as server:
            yield server


def post(path: str, body: Any) -> bytes:
    content = json.dumps(body).encode()
    head = (
        f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\nContent-Length: {len(content)}"
    )
    return head.encode() + b"\r\n\r\n" + content


def hammer(port: int, scripts: Sequence[Sequence[bytes]], seconds: float) -> list[tuple[bytes, int, float]]:
    """One connection a script, each repeating its requests. Gives (request, status, seconds) for every answer."""
    answers = []

    async def connection(script: Sequence[bytes], deadline: float) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        sent = 0
        while (began := time.perf_counter()) < deadline:
            request, sent = script[sent % len(script)], sent + 1
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(head.partition(b"content-length: ")[2].partition(b"\r")[0]))
            answers.append((request, int(head[9:12]), time.perf_counter() - began))
        writer.close()

    async def together() -> None:
        deadline = time.perf_counter() + seconds
        await asyncio.gather(*(connection(script, deadline) for script in scripts))

    uvloop.run(together())
    return answers


def family(pid: int) -> list[tuple[str, float]]:
    """The command and resident megabytes of a process and of everything below it."""
    listing = subprocess.run(
        ["ps", "-ww", "-eo", "pid=,ppid=,rss=,args="], capture_output=True, text=True, check=True
    ).stdout
    rows, members = [line.split(None, 3) for line in listing.splitlines()], {str(pid)}
    while more := {row[0] for row in rows if row[1] in members} - members:
        members |= more
    return [(row[3], int(row[2]) / 1024) for row in rows if row[0] in members]
