"""Reads files into one snapshot request."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from app.ingest.chains.listing_tables import is_listing_header, read_listings
from app.ingest.chains.matrices import by_delta, find_matrices, read_matrices
from app.ingest.chains.request import chain_request
from app.ingest.chains.sheets import Found, Layout, of_one_underlying, require_readable
from app.ingest.findings import Findings, listed
from app.ingest.formats.opening import File, open_files
from app.ingest.formats.sheet import Sheet
from app.ingest.fx import tickers
from app.ingest.fx.columns import is_fx_header
from app.ingest.fx.tables import fx_request
from app.ingest.histories.request import with_history
from app.ingest.histories.tables import find_history_header
from app.ingest.options import Options
from app.ingest.tables import survey
from app.ingest.tables.data_rows import read_tables
from app.ingest.tables.header_rows import find_header
from app.ingest.tables.table import Table
from app.schemas.common import Json
from engine.errors import Invalid

_WANTED = "strikes (or symbols) with bids and asks, prices or vols; nor a vol matrix; nor tenors by ATM, RR and BF"
_ONLY_FOR = {
    **dict.fromkeys(("delta", "atm"), ("fx_broker", "delta_grid")),
    "strangle_type": ("fx_broker",),
    **dict.fromkeys(("premium", "right", "expiry", "strike_type", "strike_scale", "exercise"), ("chain",)),
}
_STAND_INS: dict[object, Any] = {"date_order": "mdy", "decimal": "point"}
"""Values with which to read on, to see what else is missing."""


def snapshot_request(files: Sequence[File], options: Options) -> tuple[Json, Findings]:
    """Detect the files' layout, and return their snapshot request with the import's findings."""
    findings = Findings()
    columns, history_columns = options.columns.parted()
    options = replace(options, columns=columns, history_columns=history_columns)
    of_quotes, of_history = [], []
    for sheets in open_files(files, options.columns):
        if _is_history(sheets, options):
            of_history += sheets
        else:
            of_quotes.append(sheets)
    if not of_quotes:
        raise Invalid("past prices and dividends make no snapshot alone; send them beside a file of quotes", "files")
    request = _quotes_request(of_quotes, options, findings)
    return with_history(request, of_history, options, findings), findings.close()


def _is_history(sheets: list[Sheet], options: Options) -> bool:
    """Whether a file holds past prices or dividends, and no quotes."""
    others = [sheet for sheet in sheets if not find_history_header(sheet, options)]
    return len(others) < len(sheets) and not any(_attempt(sheet, options, Findings()) for sheet in others)


def _quotes_request(opened: list[list[Sheet]], options: Options, findings: Findings) -> Json:
    found = survey.find_in_opened(opened, lambda sheet: _attempt(sheet, options, findings), _WANTED, options, findings)
    found = of_one_underlying(found, options.underlying, findings)
    require_readable(found)
    layout = found[0].layout
    tables = [table for each in found for table in each.tables]
    if layout is None or any(each.layout != layout for each in found) or (layout == "fx table" and len(tables) > 1):
        seen = listed([f"{each.layout} in {each.sheet.name or each.sheet.file}" for each in found])
        raise Invalid(
            f"send files of one layout, or one FX table, or give the parameter sheet; these are: {seen}", "files"
        )
    findings.infer("layout", layout, f"{len(tables)} table(s), {sum(map(len, tables))} rows")
    if source := tables[0].source.name:
        findings.infer("source", source, "from the file's name, titles or headers")
    try:
        with findings.gathering():
            request = _request(layout, tables, options, findings)
    except Invalid as error:
        raise error if layout != "listing" else survey.explained(error, tables[0]) from None
    for name, kinds in _ONLY_FOR.items():
        if getattr(options, name) is not None and request["quotes"]["type"] not in kinds:
            raise Invalid(f"has no effect on a {layout}; leave it out", name)
    if options.expiry_day and "expiry_day" not in findings.inferred:
        raise Invalid("has no effect, as no expiry is a contract month; leave it out", "expiry_day")
    survey.account_for(tables, options, findings)
    settings = {"method": options.method, "beta": options.beta, "on_arbitrage": options.on_arbitrage}
    surface = {name: value for name, value in settings.items() if value is not None}
    return request | ({"surface": surface} if surface else {})


def _attempt(sheet: Sheet, options: Options, findings: Findings) -> Found | None:
    try:
        return _find(sheet, options, findings)
    except Invalid as fault:
        return Found(sheet, None, [], fault)


def _find(sheet: Sheet, options: Options, findings: Findings) -> Found | None:
    if tickers.has_tickers(sheet):
        if not find_header(sheet, is_fx_header, options.columns):
            sheet = tickers.by_tenor(sheet, options.columns, findings)
    elif header := find_header(sheet, is_listing_header, options.columns):
        return Found(sheet, "listing", read_tables(sheet, header, is_listing_header, options, findings))
    if header := find_header(sheet, is_fx_header, options.columns):
        return Found(sheet, "fx table", read_tables(sheet, header, is_fx_header, options, findings))
    tables = [by_delta(table) for table in find_matrices(sheet, options, findings)]
    if not tables:
        return None
    return Found(sheet, "fx table" if is_fx_header(tables[0].header, options.columns) else "vol matrix", tables)


def _request(layout: Layout, tables: list[Table], options: Options, findings: Findings) -> Json:
    try:
        return _read(layout, tables, options, findings)
    except Invalid as error:
        name = str(error.loc[0]) if error.loc else ""
        if name not in _STAND_INS or name in findings.missing:
            raise
        findings.defer(error)
    options = replace(options, **{name: _STAND_INS[name]})
    return _request(layout, [replace(table, options=options) for table in tables], options, findings)


def _read(layout: Layout, tables: list[Table], options: Options, findings: Findings) -> Json:
    if layout == "fx table":
        return fx_request(tables[0], options, findings)
    read = read_matrices if layout == "vol matrix" else read_listings
    return chain_request(read(tables, options, findings), options, findings)
