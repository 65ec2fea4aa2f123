import signal

import pytest

from tests.accounts import Account, cash
from tests.models import USUAL
from tests.support import BLACK, Process, Server, Snapshot, alive, barrier, eventually, free_port, sample, vanilla

pytestmark = pytest.mark.slow


def test_sigkill_leaves_no_process_and_loses_nothing(tmp_path):
    folder = tmp_path / ("a long name with spaces " * 5).strip()
    with Server(folder) as first:
        snapshot = first.api.snapshot(sample("fx-delta-grid"))
        price = snapshot.prices([vanilla(1.5, 1)])
        job = first.api.ok("/v1/calibrations", {"snapshot": snapshot.id, "model": "heston"}, wait=60)
        family = first.descendants()
        assert len(family) >= 5
        first.stop(signal.SIGKILL)
        eventually(lambda: not any(map(alive, family)), 10)
    with Server(folder, workers=0) as second:
        assert Snapshot(second.api, snapshot.answer).prices([vanilla(1.5, 1)]) == price
        assert second.api.get(f"/v1/jobs/{job['id']}").json() == job


def test_acknowledged_trades_survive_a_kill(tmp_path):
    with Server(tmp_path) as first:
        account = Account(first.api, [cash(1, "USD")], currency="USD")
        last = [account.trade(cash(size, "USD")) for size in range(2, 30)][-1]
        children = first.descendants()
        first.stop(signal.SIGKILL)
        eventually(lambda: not any(map(alive, children)))
    with Server(tmp_path) as second:
        account.api = second.api
        assert account.trade(cash(30, "USD"))["base"] == last["id"]
        assert account.risk()["total"]["price"] == sum(range(31))


def test_a_second_api_serves_from_the_cache_and_sees_deletions(server, tmp_path):
    snapshot = server.api.snapshot(sample("fx-delta-grid") | {"underlying": "SHARED"})
    with Server(tmp_path, "--redis-url", server.store_url, workers=0) as second:
        mirror = Snapshot(second.api, snapshot.answer)
        assert second.api.get(snapshot.path).json() == snapshot.answer
        assert mirror.ask("density", expiry=0.4) == snapshot.ask("density", expiry=0.4)
        assert second.metric("skewd_builds_total") == 0
        assert mirror.simulate([vanilla(1.5, 1)], model=BLACK) == snapshot.simulate([vanilla(1.5, 1)], model=BLACK)
        for spot in (1.6, 1.7, 1.8):
            newer = server.api.snapshot(sample("fx-delta-grid") | {"underlying": "SHARED", "spot": spot})
            assert second.api.ok("/v1/snapshots/latest:SHARED/forwards", {"expiries": [1]})["snapshot"] == newer.id
        server.api.delete(snapshot.path)
        eventually(lambda: second.api.get(snapshot.path).status_code == 404, 2)


def test_a_folder_or_a_port_in_use_is_a_clear_refusal(server, tmp_path):
    for flags, words in (
        ((free_port(), server.data), "another skewd is using"),
        ((server.port, tmp_path), "cannot listen"),
    ):
        with Process(tmp_path, "serve", "--port", flags[0], "--data-dir", flags[1]) as second:
            assert second.process.wait(60) == 1
            assert words in second.log.read_text()


def test_a_result_is_the_same_to_the_bit_on_any_number_of_workers(api, tmp_path):
    def simulate(client):
        book = [barrier("up_and_out", 1.9, 1.5, 1), vanilla(1.5, 1, type="asian", fixings=12)]
        return client.snapshot(sample("fx-delta-grid")).simulate(book, model=USUAL["bates"], target_error=1e-4)

    with Server(tmp_path, workers=1) as alone:
        assert simulate(alone.api) == simulate(api)
