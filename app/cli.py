"""The command line."""

from typing import Annotated

import typer

from app.commands import books, demo, desk, service, trades

cli = typer.Typer(
    help="skewd: surfaces, prices, calibrations and Monte Carlo over HTTP.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
books.commands.add_typer(trades.commands)
for group in (service, demo, desk, books):
    cli.add_typer(group.commands)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        from engine.numerics.cache import SOURCE_DIGEST

        typer.echo(f"skewd {version('skewd')} (engine {SOURCE_DIGEST})")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version, and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the `skewd` command."""
    cli(prog_name="skewd")


if __name__ == "__main__":
    main()
