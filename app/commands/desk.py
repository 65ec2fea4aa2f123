"""Commands that talk to a running service."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from app.commands.output import connected, fail, show, table

commands = typer.Typer()
Url = Annotated[str | None, typer.Option(help="Default: SKEWD_URL, or port 8000 here. SKEWD_API_KEY holds any key.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the whole answer as JSON.")]
Latest = Annotated[bool, typer.Option(help="Whether latest:UNDERLYING moves to it.")]
Reference = Annotated[str, typer.Argument(help="A snapshot's id, or latest:UNDERLYING.")]
Fields = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Any other field of the API.")]


def _value(text: str) -> Any:
    """The text parsed as JSON, or the text itself if it is not JSON."""
    with suppress(ValueError):
        return json.loads(text)
    return text


def field_pairs(fields: list[str] | None) -> dict[str, str]:
    """The NAME=VALUE pairs of `--set`, with the values as text."""
    if bad := [each for each in fields or () if "=" not in each]:
        fail(f"--set takes NAME=VALUE, not {bad[0]}")
    return dict(each.split("=", 1) for each in fields or ())


def field_values(fields: list[str] | None) -> dict[str, Any]:
    """The NAME=VALUE pairs of `--set`, with each value parsed as JSON where it can be."""
    return {name: _value(text) for name, text in field_pairs(fields).items()}


@commands.command("import")
def import_files(
    files: list[Path],
    underlying: str | None = None,
    as_of: str | None = None,
    spot: float | None = None,
    rate: float | None = None,
    columns: Annotated[str | None, typer.Option(help="What headers mean, such as strike:K1,bid:B.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The one sheet to read, by name or by number.")] = None,
    strike_scale: Annotated[float | None, typer.Option(help="Multiplies the file's strikes.")] = None,
    currency: Annotated[str | None, typer.Option(help="What the prices are in, such as USD.")] = None,
    follows: Annotated[str | None, typer.Option(help="The earlier snapshot, such as latest:SPX.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show how the files are read; store nothing.")] = False,
    latest: Latest = True,
    fields: Fields = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Store a snapshot from chains, vol matrices or FX tables (CSV, Excel, JSON or Parquet), or from a request."""
    options: dict[str, Any] = {"underlying": underlying, "as_of": as_of, "spot": spot, "rate": rate}
    options |= {"columns": columns, "sheet": sheet, "strike_scale": strike_scale, "dry_run": dry_run or None}
    options |= {"currency": currency, "follows": follows} | field_pairs(fields)
    with connected(url) as client:
        show(client.snapshot(*files, latest=latest, **options).summary, as_json)


@commands.command()
def tick(
    snapshot: Reference,
    spot: float | None = None,
    as_of: str | None = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep it as long as any snapshot.")] = False,
    latest: Latest = True,
    fields: Fields = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Make a new snapshot from an old one. --set gives a curve, quotes or the smile_dynamic."""
    given = {name: value for name, value in (("spot", spot), ("as_of", as_of)) if value is not None}
    with connected(url) as client:
        show(
            client.get_snapshot(snapshot).tick(latest=latest, keep=keep, **given | field_values(fields)).summary,
            as_json,
        )


@commands.command()
def underlyings(url: Url = None, as_json: AsJson = False) -> None:
    """List each underlying, with its latest snapshot."""
    with connected(url) as client:
        items = client.underlyings()
    if as_json:
        show({"items": items}, as_json)
    elif items:
        table(list(items[0]), [list(each.values()) for each in items])


@commands.command()
def price(
    snapshot: Reference,
    expiry: Annotated[str | None, typer.Option(help="A tenor, a date or years.")] = None,
    strike: Annotated[str, typer.Option(help="A number, or atm.")] = "atm",
    delta: Annotated[float | None, typer.Option(help="In place of a strike; puts are negative.")] = None,
    convention: Annotated[
        str | None,
        typer.Option(help="The delta convention: spot, forward, spot_pa or forward_pa. Default: the snapshot's."),
    ] = None,
    right: Annotated[str | None, typer.Option(help="Default: call, or put for a negative delta.")] = None,
    book: Annotated[Path | None, typer.Option(help="A JSON list of instruments, in place of one option.")] = None,
    model: Annotated[str | None, typer.Option(help="As JSON, or local_vol. Default: the surface.")] = None,
    greeks: bool = False,
    fields: Fields = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Price one option, or a book. --set adds to the option, as in --set exercise=american."""
    if (expiry is None) == (book is None):
        fail("give either --expiry or --book")
    option = {
        "type": "vanilla",
        "right": right or ("put" if delta and delta < 0 else "call"),
        "strike": _value(strike)
        if delta is None
        else {"delta": delta, "convention": convention and {"delta": convention}},
        "expiry": _value(expiry or ""),
    }
    with connected(url) as client:
        instruments = json.loads(book.read_bytes()) if book else [option | field_values(fields)]
        chosen = model and (json.loads(model) if model.startswith("{") else {"type": model})
        answer = client.get_snapshot(snapshot).ask("prices", instruments=instruments, model=chosen, greeks=greeks)
    show(answer, as_json)
    if unpriced := sum("error" in each for each in answer["results"]):
        fail(f"{unpriced} instrument(s) could not be priced")


@commands.command()
def calibrate(
    snapshot: Reference,
    model: Annotated[str, typer.Argument(help="Such as heston, bates or nig.")] = "heston",
    objective: str = "vol",
    fields: Fields = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to a snapshot."""
    request = {"snapshot": snapshot, "model": model, "objective": objective} | field_values(fields)
    with connected(url) as client:
        show(client.start("calibrations", **request).wait(), as_json)


@commands.command()
def job(
    job_id: Annotated[str, typer.Argument(metavar="ID", help="A job's id, or latest.")],
    cancel: Annotated[bool, typer.Option("--cancel", help="Stop it instead.")] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Follow a job to its result."""
    with connected(url) as client:
        followed = client.job(job_id)
        if cancel:
            followed.cancel()
        show(followed.state if cancel else followed.wait(), as_json)
