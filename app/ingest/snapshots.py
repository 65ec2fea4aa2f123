"""Reads files into one snapshot request."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from app.ingest.chains.listing_tables import is_listing_header, read_listings
from app.ingest.chains.matrices import by_delta, find_matrices, read_matrices
from app.ingest.chains.request import chain_request
from app.ingest.findings import Findings, listed
from app.ingest.formats.opening import File
from app.ingest.formats.sheet import Sheet
from app.ingest.fx import tickers
from app.ingest.fx.columns import is_fx_header
from app.ingest.fx.tables import fx_request
from app.ingest.options import Options
from app.ingest.tables import survey
from app.ingest.tables.data_rows import read_tables
from app.ingest.tables.header_rows import find_header
from app.ingest.tables.table import Table
from app.schemas.common import Json
from engine.errors import Invalid

Layout = Literal["listing", "fx table", "vol matrix"]

_WANTED = "strikes (or symbols) with bids and asks, prices or vols; nor a vol matrix; nor tenors by ATM, RR and BF"
_ONLY_FOR = {
    **dict.fromkeys(("delta", "atm", "expiry_time"), ("fx_broker", "delta_grid")),
    "strangle_type": ("fx_broker",),
    **dict.fromkeys(("premium", "right", "expiry", "strike_type", "strike_scale", "exercise"), ("chain",)),
}


class _Found(NamedTuple):
    layout: Layout
    tables: list[Table]


def snapshot_request(files: Sequence[File], options: Options) -> tuple[Json, Findings]:
    """Detect the files' layout, and return their snapshot request with the import's findings."""
    findings = Findings()
    found = survey.find_in_sheets(files, lambda sheet: _find(sheet, options, findings), _WANTED, options, findings)
    layouts = {each.layout for each in found}
    tables = [table for each in found for table in each.tables]
    if len(layouts) != 1 or ("fx table" in layouts and len(tables) > 1):
        seen = listed([f"{each.layout} in {each.tables[0].sheet.name or each.tables[0].sheet.file}" for each in found])
        raise Invalid(
            f"send files of one layout, or one FX table, or give the parameter sheet; these are: {seen}", "files"
        )
    layout = layouts.pop()
    findings.infer("layout", layout, f"{len(tables)} table(s), {sum(map(len, tables))} rows")
    if source := tables[0].source.name:
        findings.infer("source", source, "from the file's name, titles or headers")
    try:
        request = _request(layout, tables, options, findings)
    except Invalid as error:
        raise error if layout != "listing" else survey.explained(error, tables[0]) from None
    for name, kinds in _ONLY_FOR.items():
        if getattr(options, name) is not None and request["quotes"]["type"] not in kinds:
            raise Invalid(f"has no effect on a {layout}; leave it out", name)
    survey.account_for(tables, options, findings)
    settings = {"method": options.method, "beta": options.beta, "on_arbitrage": options.on_arbitrage}
    surface = {name: value for name, value in settings.items() if value is not None}
    return request | ({"surface": surface} if surface else {}), findings.close()


def _find(sheet: Sheet, options: Options, findings: Findings) -> _Found | None:
    if tickers.has_tickers(sheet):
        if not find_header(sheet, is_fx_header, options.columns):
            sheet = tickers.by_tenor(sheet, options.columns, findings)
    elif header := find_header(sheet, is_listing_header, options.columns):
        return _Found("listing", read_tables(sheet, header, is_listing_header, options, findings))
    if header := find_header(sheet, is_fx_header, options.columns):
        return _Found("fx table", read_tables(sheet, header, is_fx_header, options, findings))
    tables = [by_delta(table) for table in find_matrices(sheet, options, findings)]
    if not tables:
        return None
    return _Found("fx table" if is_fx_header(tables[0].header, options.columns) else "vol matrix", tables)


def _request(layout: Layout, tables: list[Table], options: Options, findings: Findings) -> Json:
    if layout == "fx table":
        return fx_request(tables[0], options, findings)
    read = read_matrices if layout == "vol matrix" else read_listings
    return chain_request(read(tables, options, findings), options, findings)
