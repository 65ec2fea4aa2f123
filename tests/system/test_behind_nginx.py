"""The manual's nginx configuration, run by a real nginx with TLS."""

import shutil
import ssl
import subprocess
from contextlib import suppress

import httpx
import pytest
import trustme

from tests.books import Book, day, following, on
from tests.support import BLACK, ROOT, Api, Server, eventually, free_port, market, vanilla

pytestmark = pytest.mark.slow
KEY = "behind-the-proxy"


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    if not (nginx := shutil.which("nginx")):
        pytest.skip("nginx is not installed")
    folder, port, authority = tmp_path_factory.mktemp("nginx"), free_port(), trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "fullchain.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    with Server(folder, environment={"SKEWD_API_KEYS": KEY}) as server:
        site = (ROOT / "docker/nginx.conf").read_text().replace("/etc/ssl/skewd", str(folder))
        site = site.replace(":8000", f":{server.port}").replace("listen 443", f"listen 127.0.0.1:{port}")
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        files = "access_log off;" + "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
        one_process = f"daemon off; master_process off; pid {folder}/pid; events {{}}"
        (folder / "nginx.conf").write_text(f"{one_process} http {{ {files}\n{site} }}")
        context = ssl.create_default_context()
        authority.configure_trust(context)
        api = Api(f"https://127.0.0.1:{port}", verify=context, headers={"Authorization": f"Bearer {KEY}"})

        def answers():
            with suppress(httpx.TransportError):
                return api.get("/ready").is_success

        with subprocess.Popen([nginx, "-e", folder / "error.log", "-c", folder / "nginx.conf"]) as proxy:
            try:
                eventually(answers)
                yield api
            finally:
                proxy.terminate()


def test_a_books_stream_delivers_each_tick(proxied):
    first = proxied.snapshot(market(vol=0.2))
    book = Book(proxied, on("TEST", [vanilla(100, day(30))]))
    with following(proxied, book.path) as events:
        assert next(events)["snapshots"] == {"TEST": first.id}
        moved = first.ask("ticks", spot=101)
        assert next(events)["snapshots"] == {"TEST": moved["id"]}


def test_a_jobs_stream_delivers_before_the_job_ends(proxied):
    endless = {"model": BLACK, "instruments": [vanilla(100, 1, type="asian", fixings=200)], "paths": 10**8}
    job = proxied.ok("/v1/simulations", endless | {"snapshot": proxied.snapshot(market()).id})
    with following(proxied, f"/v1/jobs/{job['id']}") as events:
        assert next(events)["status"] in ("queued", "running")
        proxied.post(f"/v1/jobs/{job['id']}/cancel")
        assert list(events)[-1]["status"] == "cancelled"


def test_a_large_body_passes(proxied):
    rows = {"forwards": 100, "strikes": [100.123456789] * 200_000, "times": 1, "rights": "call", "vols": 0.2}
    assert len(proxied.ok("/v1/black/prices", rows)["prices"]) == 200_000


def test_the_manual_shows_this_configuration():
    assert (ROOT / "docker/nginx.conf").read_text() in (ROOT / "docs/deployment.md").read_text()
