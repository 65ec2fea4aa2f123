"""Reads files into a panel: one quote per row, with its date, maturity, moneyness (or strike) and vol."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from app import limits
from app.ingest.chains import listings
from app.ingest.chains.blocks import find_blocks
from app.ingest.chains.contracts import Contracts
from app.ingest.checks import units
from app.ingest.findings import Findings, ask, listed
from app.ingest.formats.opening import File
from app.ingest.formats.sheet import Row, Sheet
from app.ingest.options import Options
from app.ingest.tables import expiries, facts, survey
from app.ingest.tables.columns import Coded
from app.ingest.tables.data_rows import read_tables
from app.ingest.tables.header_rows import find_header
from app.ingest.tables.headers import Vocabulary
from app.ingest.tables.table import VOLS_IN_PERCENT_ABOVE, Table
from app.schemas.panels import MONEYNESS
from engine import limits as engine_limits
from engine.dates.timeline import Timeline, When
from engine.errors import Invalid, Limit
from engine.factors.panel import Panel
from engine.numerics.arrays import Floats

_NEEDED = ({"as_of"}, {"expiry", "years", "months", "days", "symbol"}, {"moneyness", "strike", "symbol"}, {"vol"})
_WANTED = "a date, a maturity (or expiry), a moneyness (or strike) and a vol"
_BOUNDS = {
    "maturity": (1e-6, engine_limits.YEARS),
    "moneyness": MONEYNESS,
    "vol": (1e-6, engine_limits.VOL),
    "spot": (1e-15, 1e15),
    "rate": (-10, 10),
}
_MONEYNESS_IN_PERCENT_ABOVE = 10.0
_RATES_IN_PERCENT_ABOVE = 0.5


def read_panel(files: Sequence[File], options: Options) -> tuple[Panel, Findings]:
    """Read one underlying's history of implied vols, and return it with the import's findings."""
    findings = Findings()

    def find(sheet: Sheet) -> list[Table] | None:
        header = find_header(sheet, _is_header, options.columns)
        return read_tables(sheet, header, _is_header, options, findings) if header else None

    tables = [table for found in survey.find_in_sheets(files, find, _WANTED, options, findings) for table in found]
    if (rows := sum(map(len, tables))) > limits.PANEL_ROWS:
        raise Limit(f"{rows} rows are more than the limit of {limits.PANEL_ROWS}", "files")
    blocks = [_columns(table) for table in _of_one_underlying(tables, options)]
    survey.account_for(tables, options, findings)
    del tables
    ordinals, *columns = blocks[0] if len(blocks) == 1 else map(np.concatenate, zip(*blocks, strict=True))
    if not ordinals.size:
        raise Invalid("no row has a maturity, a moneyness and a vol", "files")
    return Panel.of(ordinals.astype(np.int64), *columns), findings.close()


def _is_header(row: Row, vocabulary: Vocabulary) -> bool:
    names = vocabulary.names_in(row)
    return all(each & names for each in _NEEDED)


def _of_one_underlying(tables: list[Table], options: Options) -> list[Table]:
    names = [facts.underlyings(table, Contracts(table, find_blocks(table)[0]).symbols.series) for table in tables]
    distinct = sorted({name for column in names for name in column.values} - {""})
    chosen = (options.underlying or "").upper()
    if (chosen or len(distinct) > 1) and chosen not in distinct:
        raise ask("underlying", f"a panel is of one underlying, and the files name: {listed(distinct[:10])}")
    if not chosen:
        return tables
    kept = [column.where(chosen.__eq__) for column in names]
    for table, rows in zip(tables, kept, strict=True):
        table.leave_out(~rows, "of another underlying")
    return [table.take(rows) for table, rows in zip(tables, kept, strict=True) if rows.any()]


def _columns(table: Table) -> list[Floats]:
    """A table's columns for the panel: the day's ordinal, then those that `_BOUNDS` names."""
    blocks = [Contracts(table, block) for block in find_blocks(table) if "vol" in block.columns]
    dated = table.use("as_of")
    if dated is None or not any(table.top(each.block.columns["vol"]) for each in blocks):
        raise table.fault(f"the column of {'dates' if dated is None else 'vols'} is empty")
    if len(blocks) > 1 and [each.block.side for each in blocks] != ["call", "put"]:
        raise table.fault("it has several blocks side by side; a panel has one quote, or a call and a put, to a row")
    days = expiries.times(table, dated)
    if (undated := days.where(lambda day: not isinstance(day, date))).any():
        raise table.fault(f"{table.header[dated]!r} is not a date", int(undated.argmax()))
    maturities = days.beside(_expiries(blocks[0])).array(lambda pair: _years(*pair))
    spots = listings.spots(table)
    rate = table.use("rate")
    rates = table.hints(None) if rate is None else table.fractions([rate], _RATES_IN_PERCENT_ABOVE, "rate_unit")[0]
    moneyness = _moneyness(blocks[0], spots, np.nan_to_num(rates) * maturities)
    columns = [maturities, moneyness, _vols(blocks, moneyness), spots, rates]
    kept = np.all([np.nan_to_num(column) != 0 for column in columns[:3]], axis=0)
    for column, (name, (low, high)) in zip(columns, _BOUNDS.items(), strict=True):
        out_of_bounds = np.flatnonzero(kept & ((column < low) | (column > high)))
        if out_of_bounds.size:
            row = out_of_bounds[0]
            raise table.fault(f"the {name} {column[row]:g} is not from {low:g} to {high:g}", int(row))
    table.leave_out(~kept, "whose maturity, moneyness or vol is blank or 0", warns=True)
    columns.insert(0, days.array(lambda day: isinstance(day, date) and day.toordinal()))
    return columns if kept.all() else [column[kept] for column in columns]


def _expiries(contracts: Contracts) -> Coded[When | None]:
    found: Coded[When | None] | None = expiries.expiry_column(contracts.table)
    if found is None and "symbol" not in contracts.block.columns:
        raise contracts.table.fault("the column of maturities is empty")
    return contracts.expiries() if found is None else found


def _years(day: When, expiry: When | None) -> float:
    if expiry is None or isinstance(expiry, float):
        return expiry or 0.0
    assert isinstance(day, date)
    if isinstance(expiry, date):
        return (expiry.toordinal() - day.toordinal()) / 365
    return Timeline(date.fromordinal(day.toordinal())).expiry(expiry).time


def _vols(blocks: list[Contracts], moneyness: Floats) -> Floats:
    """Each row's decimal vol. If a row has both a call's and a put's, the out-of-the-money one is used."""
    table = blocks[0].table
    columns = [column for contracts in blocks if (column := contracts.column("vol")) is not None]
    vols = table.fractions(columns, VOLS_IN_PERCENT_ABOVE)
    if any((each < 0).any() for each in vols):
        vols = list(np.where(table.stand_ins(columns).T, np.nan, vols))
    if len(vols) == 1:
        return vols[0]
    table.findings.infer("vols", "out of the money", "each row has a call's and a put's")
    return np.where(moneyness >= 1, *vols)


def _moneyness(contracts: Contracts, spots: Floats, growths: Floats) -> Floats:
    table = contracts.table
    column = table.find("moneyness", table.number)
    has_strikes = bool(contracts.block.columns.keys() & {"strike", "symbol"})
    # Some vendors' moneyness is a signed distance from the spot.
    if column is not None and not (has_strikes and any(text.startswith(("-", "+")) for text in table.top(column))):
        if table.options.strike_scale:
            raise Invalid("has no effect on a column of moneyness; leave it out", "strike_scale")
        table.used[column] = "moneyness"
        return table.fractions([column], _MONEYNESS_IN_PERCENT_ABOVE, "moneyness_unit")[0]
    forwards = table.hints(None) if (column := table.use("forward", table.number)) is None else table.numbers(column)
    if np.isnan(forwards).all():
        if np.isnan(spots).all():
            raise table.fault("strikes need a column of forwards or of spots")
        table.findings.warn("assumed", "with no forwards, each is taken as the spot grown at the rate")
        forwards = spots * np.exp(growths)
    forwards = np.where(forwards > 0, forwards, np.nan)
    both = (contracts.strikes > 0) & (forwards > 0)
    if not both.any():
        return table.hints(None)
    unit = units.strike_unit(contracts.strikes[both], float(np.median(forwards[both])), table.options, table.findings)
    return contracts.strikes / unit / forwards
