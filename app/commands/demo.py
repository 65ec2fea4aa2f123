"""`skewd demo`: from nothing to a surface, a calibration and a barrier price, or to a page that moves."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Annotated

import typer

from app import samples
from app.commands.made_up_feed import MadeUpFeed
from app.commands.output import connected, fail, show, table
from app.commands.service import require_linux

commands = typer.Typer()
_TICK_SECONDS = 1.0
_STRIKES = [80, 90, 100, 110, 120]
_BARRIER = {
    "type": "barrier",
    "right": "put",
    "strike": 100,
    "expiry": "1Y",
    "barrier": 75,
    "kind": "down_and_out",
    "monitoring": "continuous",
}


@contextmanager
def _own_service() -> Iterator[str]:
    require_linux()
    typer.echo("Starting a service of its own. On a first start, the kernels take a minute to compile.", err=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    clean = {name: value for name, value in os.environ.items() if not name.startswith("SKEWD_") or "KERNEL" in name}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        flags = ["--port", str(port), "--data-dir", folder, "--workers", "1", "--stop-with-parent"]
        with subprocess.Popen(
            [sys.executable, "-P", "-m", "app.cli", "serve", *flags], env=clean, stderr=log
        ) as server:
            try:
                while not _is_ready(url):
                    if server.poll() is not None:
                        log.seek(0)
                        fail(f"the service did not start: {log.read()[-500:]}")
                yield url
            finally:
                server.terminate()


def _is_ready(url: str) -> bool:
    from skewd import Client, SkewdError

    with suppress(SkewdError), Client(url, retries=1) as client:
        return bool(client.request("GET", "/ready"))
    return False


@commands.command()
def demo(
    url: Annotated[str | None, typer.Option(envvar="SKEWD_URL", help="Default: start a service for the while.")] = None,
    live: Annotated[bool, typer.Option("--live", help="Instead, serve a sample book on a made-up feed.")] = False,
) -> None:
    """Build a surface from a sample chain, calibrate Heston, and price a barrier both ways."""
    if not live:
        _show_a_barrier(url)
    elif url and url != os.environ.get("SKEWD_URL"):
        fail("--live starts a service of its own, so that made-up ticks never reach a real one; leave out --url")
    else:
        _feed_the_page()


def _feed_the_page() -> None:
    for ending in (signal.SIGINT, signal.SIGTERM):  # a shell starts a background job with the first ignored
        signal.signal(ending, signal.default_int_handler)
    with suppress(KeyboardInterrupt), _own_service() as address, connected(address, retries=4) as client:
        feed = MadeUpFeed(client)
        typer.echo(f"Open {address}/#/book to see the sample book move. Ctrl-C ends it, and nothing is kept.")
        while True:
            feed.tick()
            time.sleep(_TICK_SECONDS)


def _show_a_barrier(url: str | None) -> None:
    with nullcontext(url) if url else _own_service() as address, connected(address, retries=4) as client:
        snapshot = client.snapshot(samples.FOLDER / "equity-chain.csv")
        fit = snapshot.summary["fit"]
        typer.echo(f"1. A surface from a chain; {fit['inside_spread']:.0%} of the quotes used are within their spread.")
        rows = [
            [tenor, *(f"{vol:.2%}" for vol in snapshot.vols(tenor, _STRIKES))] for tenor in ("1M", "6M", "1Y", "2Y")
        ]
        table(["vol at strike", *map(str, _STRIKES)], rows)
        heston = snapshot.calibrate("heston")
        typer.echo(f"2. Heston, calibrated to within {100 * heston['errors']['vol']:.2f} vol points.")
        show(heston["model"])
        simulated = snapshot.simulate([_BARRIER], model=heston["model"], paths=200_000, seed=1)["results"][0]
        typer.echo("3. A one-year put struck at 100 with a barrier that knocks it out at 75.")
        prices = [
            ["local vol, by PDE", float(snapshot.prices([_BARRIER])[0]), None],
            ["Heston, by Monte Carlo", simulated["price"], simulated["standard_error"]],
        ]
        table(["model", "price", "standard error"], prices)
