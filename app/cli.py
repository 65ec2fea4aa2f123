"""The command line."""

import typer

from app.commands import demo, desk, service

cli = typer.Typer(
    help="skewd: surfaces, prices, calibrations and Monte Carlo over HTTP.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for group in (service, demo, desk):
    cli.add_typer(group.commands)


def main() -> None:
    cli(prog_name="skewd")


if __name__ == "__main__":
    main()
