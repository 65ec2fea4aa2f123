"""Commands that add trades to a book."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from app.commands.books import Reference
from app.commands.desk import AsJson, Fields, Url, field_pairs, field_values
from app.commands.output import connected, fail, show

commands = typer.Typer()
Time = Annotated[str | None, typer.Option(help="A date or a timestamp. Default: now.")]


@commands.command()
def trade(
    book: Reference,
    underlying: Annotated[str | None, typer.Argument(help="Cash needs none.")] = None,
    notional: Annotated[float | None, typer.Option(help="Negative for a sale.")] = None,
    price: Annotated[float | None, typer.Option(help="The price of a notional of 1.")] = None,
    fees: float = 0.0,
    time: Time = None,
    position_id: Annotated[str | None, typer.Option("--id", help="With an id, a repeat adds nothing.")] = None,
    tags: Annotated[list[str] | None, typer.Option("--tag", help="Such as strategy=income.")] = None,
    file: Annotated[Path | None, typer.Option(help="A JSON request of positions, events and cancel.")] = None,
    fields: Fields = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Add a trade in the asset. --set makes it another instrument, as in --set type=vanilla --set right=call."""
    with connected(url) as client:
        if file is not None and (underlying, notional, price, fields) == (None, None, None, None):
            request = json.loads(file.read_bytes())
        elif file is None and notional is not None and price is not None:
            position: dict[str, Any] = {"id": position_id, "underlying": underlying, "tags": field_pairs(tags) or None}
            position["instrument"] = {"type": "asset", "notional": notional} | field_values(fields)
            position["trade"] = {"time": time or _now(), "price": price, "fees": fees}
            request = {"positions": [{name: value for name, value in position.items() if value is not None}]}
        else:
            fail("give either --notional with --price, or --file alone")
        show(client.trade(book, request).summary, as_json)


@commands.command()
def exercise(
    book: Reference,
    position: Annotated[str, typer.Argument(help="The option's id in the book.")],
    notional: Annotated[float | None, typer.Option(help="Default: all that is left.")] = None,
    time: Time = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Record an early exercise or an assignment."""
    event = {"type": "exercise", "position": position, "time": time or _now(), "notional": notional}
    with connected(url) as client:
        show(client.trade(book, {"events": [event]}).summary, as_json)


@commands.command()
def cancel(
    book: Reference,
    positions: Annotated[list[str], typer.Argument(help="Their ids in the book.")],
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Take out trades that were booked in error."""
    with connected(url) as client:
        show(client.trade(book, {"cancel": positions}).summary, as_json)


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")
