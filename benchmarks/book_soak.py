"""Ten ticks a second for ten minutes, with readers on a book. Ticks are kept for a fifth of that time.

SOAK_SECONDS sets another length.
"""

import os
import socket
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import numpy as np

from benchmarks.book_risk import following, instruments, posted
from benchmarks.load import get, proportional_megabytes, skewd
from benchmarks.timing import Row

SECONDS, TICKS_A_SECOND, READERS = float(os.environ.get("SOAK_SECONDS", 600)), 10, 8


def _read(api: httpx.Client, book: str, greeks: bool) -> tuple[int, str]:
    """Until the book is deleted. Gives the count of events, and the last one's snapshot."""
    count, last = 0, ""
    with following(api, book, greeks) as events:
        for event in events:
            if "totals" in event:
                count, last = count + 1, event["snapshots"]["BOOK"]
    return count, last


def rows() -> Iterator[Row]:
    statuses, sizes = [], []
    with skewd(2, SKEWD_TICK_RETENTION_HOURS=str(SECONDS / 5 / 3600)) as server, ThreadPoolExecutor(READERS) as pool:
        api, book = server.api, posted(server.api, instruments(americans=10, barriers=2))
        readers = [pool.submit(_read, api, book, bool(each % 2)) for each in range(READERS)]
        with socket.create_connection(("127.0.0.1", server.port)) as stalled, ExitStack() as leaving:
            leaving.callback(api.delete, book)  # which ends the readers
            stalled.sendall(get(f"{book}/events"))
            began = time.monotonic()
            for number in range(int(SECONDS * TICKS_A_SECOND)):
                time.sleep(max(began + number / TICKS_A_SECOND - time.monotonic(), 0))
                tick = api.post("/v1/snapshots/latest:BOOK/ticks", json={"spot": 100 + np.sin(number)})
                statuses.append(tick.status_code)
                if not number % TICKS_A_SECOND:
                    sizes.append((proportional_megabytes(server.pid), server.store.info("memory")["used_memory"] / 1e6))
            rate = len(statuses) / (time.monotonic() - began)
            time.sleep(min(SECONDS / 10, 3))
        counts, lasts = zip(*(each.result() for each in readers), strict=True)
    _, _, middle, _, last = (each.mean(axis=0) for each in np.array_split(sizes, 5))
    check = f"{sum(each >= 300 for each in statuses)} errors in {len(statuses):,} ticks, {rate:.1f} a second; "
    check += f"{min(counts):,} to {max(counts):,} events a reader; "
    check += f"{lasts.count(tick.json()['id'])} of {READERS} had the last"
    for column, name in enumerate(("memory", "store")):
        before, after = middle[column], last[column]
        work = f"A live book: {name}, in the last fifth of {SECONDS:g} s"
        yield Row(work, f"{after:.1f} MB", f"in the third {before:.1f} MB", after / before, 1.05, check, True)
