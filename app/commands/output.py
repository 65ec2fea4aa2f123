"""Printing responses on a terminal. Users' text is printed as text, never as markup."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from skewd import Client

_PARAMETER = re.compile(r"the query parameter (\w+)")


def fail(message: str) -> NoReturn:
    """Print the message on standard error, and exit with status 1."""
    typer.echo(f"skewd: {_printable(message)}", err=True)
    raise typer.Exit(1)


@contextmanager
def connected(url: str | None, retries: int = 2) -> Iterator["Client"]:
    """A client whose errors end the command with a message. It is imported late, since `skewd serve` needs none."""
    from skewd import Client, SkewdError

    try:
        with Client(url, retries=retries) as client:
            yield client
    except SkewdError as error:
        hint = "; is `skewd serve` running?" if error.code == "unreachable" else ""
        fail(_PARAMETER.sub(r"--set \1=VALUE", error.detail) + hint)
    except (OSError, ValueError) as error:
        fail(str(error))


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text)


def _cell(value: object) -> Text:
    if value is None:
        return Text("")
    return Text(f"{value:.8g}" if isinstance(value, float) else _printable(str(value)))


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print rows as a table, never folding a number across lines."""
    made = Table(box=box.SIMPLE_HEAD, show_header=any(header))
    for name in header:
        made.add_column(_cell(name), overflow="fold")
    for row in rows:
        made.add_row(*map(_cell, row))
    for index, column in enumerate(made.columns):
        numbers = [row[index] for row in rows if isinstance(row[index], float)]
        column.min_width = max((len(_cell(each)) for each in numbers), default=None)  # a folded number misleads
    Console().print(made, crop=False)


def _figures(answer: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Flatten a response into (dotted name, value) pairs: every scalar, and short lists of numbers."""
    for name, value in answer.items():
        if isinstance(value, Mapping):
            yield from _figures(value, f"{prefix}{name}.")
        elif isinstance(value, list) and 0 < len(value) <= 4 and all(isinstance(each, float) for each in value):
            yield prefix + name, ", ".join(f"{each:.8g}" for each in value)
        elif value is not None and not isinstance(value, list):
            yield prefix + name, value


def show(answer: Mapping[str, Any], as_json: bool = False) -> None:
    """Print a response as JSON, or as tables followed by its warnings."""
    if as_json:
        typer.echo(json.dumps(answer))
        return
    unsaid = ("snapshot", "greek_units", "inferred")
    if figures := list(_figures({name: value for name, value in answer.items() if name not in unsaid})):
        table(("", ""), figures)
    if results := [dict(_figures(each)) for each in answer.get("results", ())]:
        names = list(dict.fromkeys(name for each in results for name in each))
        for first in range(0, len(results), 4):
            some = results[first : first + 4]
            heads = [f"instrument {first + index}" for index in range(len(some))]
            table(["", *heads], [[name, *(each.get(name) for each in some)] for name in names])
    if inferred := answer.get("inferred"):
        table(("inferred", "as", "because"), [(name, each["value"], each["reason"]) for name, each in inferred.items()])
    warn(answer.get("warnings", ()))


def warn(warnings: Sequence[Mapping[str, str]]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        typer.echo(f"warning: {_printable(warning['detail'])}", err=True)
