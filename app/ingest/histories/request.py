"""Adds files of past prices and of dividends to a snapshot request."""

from collections.abc import Sequence
from datetime import date

import orjson

from app.ingest.findings import Findings, listed
from app.ingest.formats.sheet import Sheet
from app.ingest.histories.dividends import cash_dividends
from app.ingest.histories.prices import price_history
from app.ingest.histories.tables import Daily, find_history_header
from app.ingest.options import Options
from app.schemas.common import Json, read_time
from app.schemas.market.dates import DatesIn
from engine.errors import Invalid


def with_history(request: Json, sheets: Sequence[Sheet], options: Options, findings: Findings) -> Json:
    """The request with the `history` and `dividends` that these sheets hold."""
    tables = []
    for sheet in sheets:
        if header := find_history_header(sheet, options):
            tables.append(Daily.read(sheet, header, request["underlying"], options, findings))
        else:
            findings.leave_out("sheets", 1, "with no past prices or dividends", f"first {sheet.where()}", warns=True)
    _require_named_columns(tables, options)
    if not tables:
        return request
    as_of = read_time(request["as_of"])
    assert isinstance(as_of, date)
    dates = DatesIn.model_validate_json(orjson.dumps(request.get("dates", {})))
    timeline = dates.to_engine(request["underlying"], as_of)
    history = price_history(tables, timeline, request["spot"], findings)
    gone, coming = cash_dividends(tables, timeline.today, findings)
    if gone:
        history["dividends"] = gone
    _report_columns(tables, findings)
    return request | {name: value for name, value in (("history", history), ("dividends", coming)) if value}


def _require_named_columns(tables: list[Daily], options: Options) -> None:
    given = {options.history_columns.given(header) for daily in tables for header in daily.table.header}
    for header, meaning in options.history_columns.named:
        if meaning not in given:
            raise Invalid(f"no file of past prices or of dividends has a column headed {header[:40]!r}", "columns")


def _report_columns(tables: list[Daily], findings: Findings) -> None:
    read = sorted({f"{name}:{each.table.header[at][:40]}" for each in tables for at, name in each.table.used.items()})
    findings.infer("history_columns", ",".join(read), "by their headers")
    for table in (daily.table for daily in tables):
        unused = [header[:40] for column, header in enumerate(table.header) if header and column not in table.used]
        findings.leave_out("columns", len(unused), f"not needed in {table.where()}", listed(unused))
        findings.unused_headers += unused
