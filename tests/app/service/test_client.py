import json
import subprocess
import sys
from datetime import date

import httpx
import numpy as np
import pytest
from typer.testing import CliRunner

import app.client
import skewd
from app.cli import cli
from skewd import Client, JobFailed, SkewdError
from tests.support import BLACK, HESTON, ROOT, barrier, free_port, market, vanilla

CHAIN = ROOT / "app/samples/equity-chain.csv"


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


def test_arrays_go_in_and_out(client):
    flat = client.snapshot(market(rate=0.05, vol=np.float64(0.2), as_of=date(2026, 1, 5)))
    assert flat.forwards(np.arange(3.0)[::2]) == pytest.approx(100 * np.exp([0, 0.1]))
    assert flat.forwards(np.array(["2027-01-05"], "M8[ns]")) == pytest.approx(100 * np.exp(0.05))
    assert flat.vols("1Y", np.array([90, 110])) == pytest.approx([0.2, 0.2])
    assert flat.prices([vanilla(100, 1)]) == pytest.approx([10.450583572185565])
    assert client.snapshot(CHAIN).id == client.get_snapshot("latest:DEMO").id


def test_problems_are_exceptions(client):
    with pytest.raises(SkewdError) as refusal:
        client.snapshot(market(spot=-1))
    assert (refusal.value.status, refusal.value.errors[0]["loc"]) == (422, ["spot"])
    flat = client.snapshot(market(vol=0.2))
    with pytest.raises(SkewdError, match=r"instruments\[1\]"):
        flat.prices([vanilla(100, 1), vanilla(100, "2020-01-01")])
    book = [barrier("up_and_out", 130, 100, 1, monitoring=250)]
    job = client.start("simulations", snapshot=flat.id, model=HESTON, instruments=book, paths=10**8)
    with pytest.raises(TimeoutError):
        job.wait(0.1)
    job.cancel()
    with pytest.raises(JobFailed):
        job.wait()


def test_a_retry_after_a_lost_answer_starts_no_second_job(server, client):
    answers = []

    class LosesTheFirst(httpx.HTTPTransport):
        def handle_request(self, request):
            response = super().handle_request(request)
            answers.append(response.headers["location"])
            if len(answers) == 1:
                raise httpx.ReadError("lost")
            return response

    request = {"snapshot": client.snapshot(market()).id, "model": BLACK, "instruments": [vanilla(100, 1)]}
    with Client(server.url, transport=LosesTheFirst()) as unlucky:
        job = unlucky.start("simulations", **request)
    assert answers == [f"/v1/jobs/{job.id}"] * 2


def test_commands(server, client):
    def run(*words, url=server.url):
        return CliRunner().invoke(cli, [*map(str, words), "--url", url])

    assert "[red]X" in run("import", ROOT / "app/samples/small-chain.csv", "--underlying", "[red]X").output
    snapshot = client.get_snapshot(json.loads(run("import", CHAIN, "--json").stdout)["id"])
    priced = run("price", "latest:DEMO", "--expiry", "6M", "--strike", 105, "--greeks").stdout
    assert f"{snapshot.prices([vanilla(105, '6M')])[0]:.8g}" in priced
    fit = json.loads(run("calibrate", snapshot.id, "black", "--json").stdout)
    assert f"{fit['model']['sigma']:.8g}" in run("job", "latest").stdout
    for refused, words in (
        (run("price", "latest:NONE", "--expiry", 1), "there is no snapshot"),
        (run("import", "missing.csv"), "missing.csv"),
        (run("job", "latest", url=f"http://127.0.0.1:{free_port()}"), "skewd serve"),
    ):
        assert (refused.exit_code, words in refused.stderr) == (1, True)


def test_the_demo_starts_from_nothing():
    result = CliRunner().invoke(cli, ["demo"], env={"SKEWD_URL": None})
    assert result.exit_code == 0, result.output
    assert all(words in result.stdout for words in ("vol at strike", "kappa", "Heston, by Monte Carlo"))


def test_the_client_works_beside_a_users_own_app_and_engine(server, tmp_path):
    for name in ("app", "engine"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')")
    program = f"import skewd; print(skewd.Client({server.url!r}).request('GET', '/health')['status'])"
    ran = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert ran.stdout == "ok\n", ran.stderr


def test_the_clients_first_name_still_works():
    assert [getattr(app.client, name) for name in skewd.__all__] == [getattr(skewd, name) for name in skewd.__all__]
