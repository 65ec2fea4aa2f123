"""Commands that store books, and ask for their risk and P&L."""

import json
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.commands.desk import AsJson, Fields, Url, field_pairs, field_values
from app.commands.output import connected, fail, show, table, warn

if TYPE_CHECKING:
    from skewd import Client

commands = typer.Typer(name="book", help="Store a book, and ask for its risk.", no_args_is_help=True)
Reference = Annotated[str, typer.Argument(metavar="BOOK", help="A book's id, or latest:NAME.")]
Dynamic = Annotated[str | None, typer.Option(help="Such as sticky_strike or sticky_moneyness.")]
Currency = Annotated[str | None, typer.Option(help="The reporting currency, such as USD.")]
GroupBy = Annotated[str | None, typer.Option(help="A tag, for a total of each of its values.")]
FxRates = Annotated[list[str] | None, typer.Option("--fx-rate", help="Such as EURUSD=1.1. Default: the pair's spot.")]
_SHOWN_GREEKS = ("delta", "gamma", "vega", "theta", "rho")
_SHOWN_ERRORS = 10


@commands.command("import")
def import_book(
    files: list[Path],
    name: str | None = None,
    underlying: Annotated[str | None, typer.Option(help="The underlying of rows that name none.")] = None,
    columns: Annotated[str | None, typer.Option(help="What headers mean, such as quantity:Size.")] = None,
    currency: Currency = None,
    snapshots: Annotated[bool, typer.Option(help="Make each missing snapshot from the file's own prices.")] = True,
    as_of: Annotated[str | None, typer.Option(help="The day that the file describes. Default: its own.")] = None,
    rate: Annotated[float | None, typer.Option(help="The flat discount rate of those snapshots.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show how the files are read; store nothing.")] = False,
    fields: Fields = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Store a book from a blotter or a broker's export, or from a request in JSON."""
    options: dict[str, Any] = {"name": name, "underlying": underlying, "columns": columns, "dry_run": dry_run or None}
    with connected(url) as client:
        options |= {"currency": currency, "as_of": as_of, "rate": rate, "snapshots": snapshots or None}
        show(client.book(*files, **options | field_pairs(fields)).summary, as_json)


@commands.command("list")
def list_books(name: str | None = None, url: Url = None, as_json: AsJson = False) -> None:
    """List books, newest first."""
    with connected(url) as client:
        page = client.request("GET", "/v1/books", name=name)
    if as_json:
        show(page, as_json)
    else:
        names = ("name", "position_count", "created_at", "id")
        table(names, [[each[name] for name in names] for each in page["items"]])


@commands.command()
def delete(book: Reference, url: Url = None) -> None:
    """Remove a book."""
    with connected(url) as client:
        client.get_book(book).delete()


@commands.command()
def risk(
    book: Reference,
    vegas: Annotated[str | None, typer.Option(help="By parallel, expiry, quote or broker.")] = None,
    marks: Annotated[str | None, typer.Option(help="Give mid to value quoted options there.")] = None,
    holdings: Annotated[bool, typer.Option("--holdings", help="Also list what is held, with its P&L.")] = False,
    currency: Currency = None,
    group_by: GroupBy = None,
    fx_rates: FxRates = None,
    smile_dynamic: Dynamic = None,
    fields: Fields = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Value and greeks, netted by underlying. With --json, by position too."""
    request: dict[str, Any] = {"vegas": vegas, "smile_dynamic": smile_dynamic, "by_position": as_json}
    request |= _reporting(currency, group_by, fx_rates) | ({"marks": marks} if marks else {}) | field_values(fields)
    with connected(url) as client:
        result = client.get_book(book).risk(**request)
        shown = {} if as_json else {name: total for name, total in result["totals"].items() if total["vegas"]}
        labels = {name: _labels(client, result["snapshots"], total, vegas) for name, total in shown.items()}
    if not as_json:
        _show_totals(result)
        if holdings:
            _show_holdings(result.get("holdings", ()))
        for name, total in shown.items():
            table((name, "vega"), list(zip(labels[name], total["vegas"], strict=True)))
    _finish(result, as_json)


@commands.command()
def scenarios(
    book: Reference,
    spot_shifts: Annotated[str, typer.Option(help="Relative, with commas between.")] = "-0.1,-0.05,0,0.05,0.1",
    vol_shifts: Annotated[str, typer.Option(help="0.01 is a point.")] = "0",
    days: str = "0",
    currency: Currency = None,
    group_by: GroupBy = None,
    fx_rates: FxRates = None,
    smile_dynamic: Dynamic = None,
    fields: Fields = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """The P&L over a ladder of spots, vols and days."""
    with connected(url) as client:
        request: dict[str, Any] = {"days": list(map(int, days.split(","))), "smile_dynamic": smile_dynamic}
        for name, text in (("spot_shifts", spot_shifts), ("vol_shifts", vol_shifts)):
            request[name] = list(map(float, text.split(",")))
        request |= _reporting(currency, group_by, fx_rates) | field_values(fields)
        result = client.start(f"books/{client.get_book(book).id}/scenarios", **request).wait()
    if not as_json:
        for name, by_day in [*result["profits"].items(), *_reported(result)]:
            for day, by_vol in zip(result["days"], by_day, strict=True):
                header = [f"{name}, day {day}", *(f"vol {shift:+g}" for shift in result["vol_shifts"])]
                rows = zip(result["spot_shifts"], *by_vol, strict=True)
                table(header, [[f"spot {100 * shift:+g}%", *pnl] for shift, *pnl in rows])
    _finish(result, as_json)


@commands.command()
def explain(
    book: Reference,
    start: Annotated[list[str], typer.Option("--from", help="A snapshot; repeat it for each underlying.")],
    end: Annotated[list[str] | None, typer.Option("--to", help="The same. Default: the latest.")] = None,
    currency: Currency = None,
    group_by: GroupBy = None,
    fx_rates: FxRates = None,
    smile_dynamic: Dynamic = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Explain the P&L between two sets of snapshots, by steps and by greeks."""
    with connected(url) as client:
        first, last = (
            {each.summary["underlying"]: each for each in map(client.get_snapshot, references)}
            for references in (start, end or ())
        )
        request = {"smile_dynamic": smile_dynamic, "by_position": as_json} | _reporting(currency, group_by, fx_rates)
        result = client.get_book(book).explain(first, last, **request)
    if not as_json:
        for name, total in [*result["totals"].items(), *_reported(result)]:
            sums = [("profit", total["profit"]), ("of which decay", total["decay"])]
            table((name, "by steps"), [*total["steps"].items(), *sums])
            table((name, "by greeks"), [*total["by_greeks"].items(), ("unexplained", total["unexplained"])])
    _finish(result, as_json)


@commands.command()
def calendar(book: Reference, days: int = 7, url: Url = None, as_json: AsJson = False) -> None:
    """What is coming: expiries, fixings, payments, ex-dates and barriers within reach."""
    with connected(url) as client:
        result = client.get_book(book).calendar(days=days)
    if not as_json:
        heads = ("date", "type", "underlying", "position")
        rows = [[*(event[name] for name in heads), _described(event, but=heads)] for event in result["events"]]
        table((*heads, ""), rows)
    _finish(result, as_json)


@commands.command()
def watch(
    book: Reference,
    currency: Currency = None,
    group_by: GroupBy = None,
    fx_rates: FxRates = None,
    smile_dynamic: Dynamic = None,
    limit: Annotated[int | None, typer.Option(help="Stop after so many.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """The totals now, and again at each tick."""
    with connected(url) as client:
        query = _reporting(currency, group_by, fx_rates)
        for event in client.get_book(book).events(smile_dynamic=smile_dynamic, limit=limit, **query):
            if as_json:
                typer.echo(json.dumps(event))
            else:
                _show_totals(event)
                warn(event["warnings"])


def _labels(client: "Client", snapshots: Mapping[str, str], total: Mapping[str, Any], by: str | None) -> list[str]:
    """The labels of the vega buckets. Expiry and quote labels are in years, so each is prefixed with its date."""
    if by not in ("expiry", "quote"):
        return list(total["labels"])
    as_of = datetime.fromisoformat(client.get_snapshot(snapshots[total["underlying"]]).summary["as_of"])
    days = ((as_of + timedelta(minutes=round(365 * 24 * 60 * time))).date() for time in total["times"])
    return [f"{day} {label}" for day, label in zip(days, total["labels"], strict=True)]


def _reporting(currency: str | None, group_by: str | None, fx_rates: list[str] | None) -> dict[str, Any]:
    """The request's fields for a reporting currency, leaving out those that were not given."""
    if bad := [each for each in fx_rates or () if "=" not in each]:
        fail(f"--fx-rate takes PAIR=RATE, not {bad[0]}")
    fields = {"currency": currency, "group_by": group_by, "fx_rates": field_values(fx_rates)}
    return {name: value for name, value in fields.items() if value}


def _reported(result: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Each group and then the total in the reporting currency, with a label. Empty if there is no such currency."""
    if "total" not in result:
        return []
    groups = [(tag or "(no tag)", each) for tag, each in result.get("groups", {}).items()]
    return [*groups, (f"total in {result['currency']}", result["total"])]


def _described(terms: Mapping[str, Any], but: Sequence[str]) -> str:
    """The plain values of an instrument or an event, on one line."""
    shown = {name: value for name, value in terms.items() if name not in but and not isinstance(value, list | dict)}
    return ", ".join(
        f"{name} {value:.6g}" if type(value) is float else f"{name} {value}" for name, value in shown.items()
    )


def _show_totals(result: Mapping[str, Any]) -> None:
    totals = result["totals"]
    amounts = ("price", "pnl") if any(each.get("pnl") is not None for each in totals.values()) else ("price",)
    rows = [[name, *map(each.get, amounts), *map(each["greeks"].get, _SHOWN_GREEKS)] for name, each in totals.items()]
    table(("", *amounts, *_SHOWN_GREEKS), rows)
    if reported := _reported(result):
        names = list(result["total"]["cash_greeks"])
        rows = [[label, each["price"], each["pnl"], *map(each["cash_greeks"].get, names)] for label, each in reported]
        table(("", "price", "pnl", *(f"cash {name}" for name in names)), rows)
    if len(deltas := result.get("currency_deltas", {})) > 1:
        table(("currency", "delta"), list(deltas.items()))


def _show_holdings(holdings: Sequence[Mapping[str, Any]]) -> None:
    names = ("notional", "average_price", "realised", "unrealised")
    rows = [[each["total"], _described(each["instrument"], ["notional"]), *map(each.get, names)] for each in holdings]
    table(("", "contract", *names), rows)


def _finish(result: Mapping[str, Any], as_json: bool) -> None:
    """Print the JSON, or the warnings and errors.

    Fail if a position is unpriced, so that a script does not take partial totals as whole.
    """
    if as_json:
        show(result, as_json)
    else:
        warn(result["warnings"])
        if unpriced := [each for each in result.get("positions", result.get("errors")) if "error" in each]:
            table(("unpriced", "because"), [(each["id"], each["error"]["detail"]) for each in unpriced[:_SHOWN_ERRORS]])
    if result["unpriced"]:
        fail(f"{len(result['unpriced'])} position(s) could not be priced")
