"""Whatever a caller can hold has a limit and a deadline. This server has 1,024 open files and a small store."""

import json
import random
import socket
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from app import machine
from app.store.connection import connect
from tests.books import Book, day, following, on, skewed
from tests.support import BLACK, Api, Server, barrier, eventually, market, vanilla

pytestmark = pytest.mark.slow
STALL_SECONDS, STORE_MIB = 4, 30
SETTINGS = {"SKEWD_STALL_SECONDS": STALL_SECONDS, "SKEWD_STORE_MEMORY_MIB": STORE_MIB, "SKEWD_QUEUE_DEPTH": 3}
FEW_FILES = ("bash", "-c", 'ulimit -n 1024; exec "$@"', "-", sys.executable, "-m", "app.cli")


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    machine.raise_open_files_limit()
    environment = {name: str(value) for name, value in SETTINGS.items()}
    with Server(tmp_path_factory.mktemp("tight"), command=FEW_FILES, environment=environment) as server:
        server.api.snapshot(skewed("TIGHT"))
        server.redis = connect(server.store_url)
        yield server


def caller(server, stack, head="", body=b""):
    """A socket that sends a request, or part of one, and reads nothing unless asked."""
    connection = stack.enter_context(socket.socket())
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.settimeout(60)
    connection.connect(("127.0.0.1", server.port))
    if head:
        line, *headers = head.split("\n")
        connection.sendall("\r\n".join([f"{line} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode() + body)
    return connection


def status_of(connection):
    return int(connection.recv(12, socket.MSG_WAITALL)[-3:])


def bytes_until_closed(connection):
    count = 0
    with suppress(ConnectionError):
        while chunk := connection.recv(2**20):
            count += len(chunk)
    return count


def assert_it_serves_a_new_caller(server):
    with Api(server.url) as api:
        assert api.get("/health").is_success
        assert api.ok("/v1/snapshots/latest:TIGHT/ticks", {"spot": 100 + random.random()})["id"]


def resident_mib(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) / 256


def test_more_readers_than_open_files_leave_room_for_the_feed(tight):
    book = Book(tight.api, on("TIGHT", [vanilla(100, day(30))]))
    with ExitStack() as stack:
        statuses = [status_of(caller(tight, stack, f"GET {book.path}/events")) for _ in range(1100)]
        assert (statuses.count(200), statuses.count(429)) == (384, 716)
        assert_it_serves_a_new_caller(tight)


def test_silent_connections_give_way_to_callers(tight):
    with ExitStack() as stack:
        silent = [caller(tight, stack) for _ in range(1100)]
        assert_it_serves_a_new_caller(tight)
        assert bytes_until_closed(silent[0]) == 0


def test_stalled_uploads_hold_up_no_small_body_and_are_timed_out(tight):
    size = 128 * 2**20
    with ExitStack() as stack:
        stalled = [caller(tight, stack, f"POST /v1/books\nContent-Length: {size}", bytes(size - 1)) for _ in range(4)]
        assert len(Book(tight.api, on("TIGHT", [vanilla(100, day(30))] * 5000)).positions) == 5000
        assert [status_of(each) for each in stalled] == [408] * 4


def test_unread_results_are_bounded_in_memory_and_in_time_and_stored_compressed(tight):
    positions = on("TIGHT", [vanilla(80 + each / 1500, day(30 + each % 7)) for each in range(60_000)])
    answer = tight.api.post(f"{Book(tight.api, positions).path}/risk", json={}, params={"wait": 280})
    path, size, (pid,) = answer.headers["Location"], len(answer.content), tight.pids("api")
    assert size > 25e6
    assert tight.redis.hstrlen(f"skewd:job:{path[-32:]}", "result") < size / 3
    before, peak = resident_mib(pid), 0
    with ExitStack() as stack:
        readers = [caller(tight, stack, f"GET {path}") for _ in range(40)]
        for reader in readers:
            assert status_of(reader) in (200, 429)
            peak = max(peak, resident_mib(pid))
        assert peak - before < 256 + 10 * size / 2**20
        time.sleep(2 * STALL_SECONDS)
        for reader in readers:
            reader.shutdown(socket.SHUT_WR)
            assert bytes_until_closed(reader) < size / 2
    assert len(tight.api.get(path).content) == size
    tight.api.delete(path)


def test_results_cannot_crowd_out_the_feed(tight):
    positions = on("TIGHT", [vanilla(80 + each / 500, day(30 + each % 7)) for each in range(20_000)])
    book, jobs = Book(tight.api, positions), []
    while not jobs or jobs[-1].get("status") == "succeeded":
        assert len(jobs) < 50
        jobs.append(tight.api.post(f"{book.path}/risk", json={}, params={"wait": 280}).json())
    assert (jobs[-1].get("error") or jobs[-1])["code"] == "store_full"
    assert_it_serves_a_new_caller(tight)
    for job in jobs[:-1]:
        tight.api.delete(f"/v1/jobs/{job['id']}")


def test_a_ladder_whose_cells_all_fail_takes_little_store(tight):
    lacking_fixings = [
        vanilla(90 + each / 100, day(3), type="asian", fixings=[day(-9), day(3)]) for each in range(2000)
    ]
    beyond_the_quotes = [vanilla(90 + each / 100, day(900)) for each in range(2000)]
    book = Book(tight.api, on("TIGHT", lacking_fixings[:50] + beyond_the_quotes))
    ladder = book.job("scenarios", spot_shifts=[each / 1000 for each in range(200)])
    assert len(ladder["unpriced"]) == 2050
    assert_it_serves_a_new_caller(tight)


def test_valuations_stop_with_their_last_reader_and_fill_no_queue(tight):
    api = tight.api
    book = Book(api, on("TIGHT", [barrier("up_and_out", 120 + each / 100, 100, day(90)) for each in range(3000)]))
    before = set(tight.redis.keys("skewd:job:*"))
    for _ in range(8):
        with following(api, book.path):
            time.sleep(0.2)
        assert_it_serves_a_new_caller(tight)
    quick = {"snapshot": api.snapshot(market()).id, "model": BLACK, "instruments": [vanilla(100, 1)], "paths": 100}
    job = api.ok("/v1/simulations", quick, wait=60)
    assert job["status"] == "succeeded"
    eventually(lambda: set(tight.redis.keys("skewd:job:*")) - before == {f"skewd:job:{job['id']}".encode()})


def test_the_openapi_document_is_made_once(tight):
    with ExitStack() as stack:
        caller(tight, stack, "GET /openapi.json")  # who leaves at once
    document = tight.api.get("/openapi.json").content
    pool = tight.pids("pool")
    used = processor_ticks(pool)
    assert all(tight.api.get("/openapi.json").content == document for _ in range(20))
    assert processor_ticks(pool) - used < 20
    assert "/v1/snapshots" in json.loads(document)["paths"]


def processor_ticks(pids):
    return sum(int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11]) for pid in pids)
