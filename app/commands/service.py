"""Commands that run the service. They import it only when they run, since it needs Linux and the others do not."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import ValidationError

from app.commands.output import fail

if TYPE_CHECKING:
    from app.settings import Settings

commands = typer.Typer()
Workers = Annotated[int | None, typer.Option(help="Job processes. Default: one a core, at most 4.")]
DataDir = Annotated[Path | None, typer.Option(help="The embedded store's folder. Default: .skewd.")]
RedisUrl = Annotated[str | None, typer.Option(help="An outside Redis: redis://, rediss:// or unix://.")]


def require_linux() -> None:
    """Exit with a message unless the platform is Linux."""
    if sys.platform != "linux":
        fail("the service needs Linux: run it there or in its container, and point these commands at it with --url")


def _start(**flags: Any) -> "Settings":
    """The settings, from flags and then SKEWD_ variables. Parallelism comes from processes, so BLAS gets one thread."""
    require_linux()
    from app import logs
    from app.settings import Settings

    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        fail("; ".join(f"{each['loc'][0]}: {each['msg']}" for each in error.errors()))
    logs.configure(settings)
    return settings


@commands.command()
def serve(
    host: Annotated[str | None, typer.Option(help="Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(help="Default: 8000.")] = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    redis_url: RedisUrl = None,
    api_processes: Annotated[int | None, typer.Option(help="Processes that answer requests. Default: 1.")] = None,
    allow_unauthenticated: Annotated[
        bool, typer.Option("--allow-unauthenticated", help="Serve any host without API keys.")
    ] = False,
    stop_with_parent: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run the API, the store and the job processes. Each flag has a SKEWD_ variable."""
    settings = _start(
        host=host,
        port=port,
        data_dir=data_dir,
        workers=workers,
        redis_url=redis_url,
        api_processes=api_processes,
        allow_unauthenticated=allow_unauthenticated or None,
    )
    from app.runtime import serve as runtime

    with _in_words():
        runtime.serve(settings, stop_with_parent)


@commands.command()
def worker(redis_url: RedisUrl = None, workers: Workers = None) -> None:
    """Run job processes only, on an outside Redis."""
    settings = _start(redis_url=redis_url, workers=workers)
    if settings.redis_url is None:
        fail("give --redis-url, or set SKEWD_REDIS_URL")
    from app.runtime import serve as runtime

    runtime.work(settings)


@commands.command("compile")
def compile_kernels() -> None:
    """Compile the numerical kernels now, on every core, so that no request has to wait for one."""
    _start()
    from app.runtime import serve as runtime

    with _in_words():
        runtime.compile_kernels()


@commands.command()
def repair(data_dir: DataDir = None) -> None:
    """Mend an embedded store that will not start, by dropping every write from the first damaged one on."""
    settings = _start(data_dir=data_dir)
    from app.runtime.embedded import EmbeddedStore

    with _in_words(), EmbeddedStore(settings) as store:
        copy, report = store.repair()
    typer.echo(f"{report}The store as it was is in {copy}.")


@contextmanager
def _in_words() -> Iterator[None]:
    from app.runtime.embedded import CannotStart

    try:
        yield
    except CannotStart as error:
        fail(str(error))
