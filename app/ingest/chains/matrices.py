"""Reads vol matrices, with expiries down the side and strikes across, or transposed."""

import re
from dataclasses import replace
from datetime import UTC
from itertools import pairwise

import numpy as np

from app import limits
from app.ingest.chains.contracts import scaled
from app.ingest.chains.listings import Listings
from app.ingest.chains.request import Reading
from app.ingest.findings import Findings, ask, listed
from app.ingest.formats.sheet import Row, Sheet
from app.ingest.options import Options
from app.ingest.tables import expiries, facts, moments, numbers
from app.ingest.tables.data_rows import read_tables
from app.ingest.tables.header_rows import Header, find_header
from app.ingest.tables.headers import IGNORE, Vocabulary, sides_named, words
from app.ingest.tables.table import VOLS_IN_PERCENT_ABOVE, Table
from engine.errors import Invalid, Limit
from engine.numerics.arrays import Floats

_TIMES = {"expiry", "years", "months", "days"}
_ROUNDING = 0.002
"""The rounding error allowed in a strike, as a fraction of it."""
_WIDEST_SMILE, _WIDEST_RISING_SMILE = 8, 2.5
"""Values that are monotonic in strike and vary by more than this factor are prices, not vols.

The second factor applies when they also rise with expiry at every strike.
"""


def _is_strike(text: str) -> bool:
    return bool(numbers.readings(text))


def _is_expiry(text: str) -> bool:
    return bool(moments.tenor(text) or moments.dates_in(text) or moments.third_friday(text))


def _strikes_across(row: Row, vocabulary: Vocabulary) -> bool:
    named = vocabulary.names_in(row) & _TIMES or not row[0] or {"expiry", "maturity", "tenor"} & set(words(row[0]))
    return bool(named) and sum(map(_is_strike, row)) >= 2 and "strike" not in vocabulary.names_in(row[:1])


def _expiries_across(row: Row, vocabulary: Vocabulary) -> bool:
    named = bool(vocabulary.names_in(row[:1]) & {"strike", "moneyness"})
    labels = [cell for cell in row[1:] if cell and not numbers.is_error(cell)]
    return (
        bool(labels)
        and (named or any(map(_is_expiry, row[2:])))
        and all(_is_expiry(cell) or (named and _is_strike(cell)) for cell in labels)
    )


def find_matrices(sheet: Sheet, options: Options, findings: Findings) -> list[Table]:
    """Find a sheet's vol matrices, each as a table with strikes across."""
    if header := find_header(sheet, _expiries_across, options.columns):
        return list(map(_transposed, read_tables(sheet, header, _expiries_across, options, findings)))
    header = find_header(sheet, _strikes_across, options.columns) or _header_over_expiries(sheet)
    tables = read_tables(sheet, header, _strikes_across, options, findings) if header else []
    return list(map(_without_rows_of_strikes, tables))


def _without_rows_of_strikes(table: Table) -> Table:
    """Drop the rows, with no expiry, in which a terminal repeats the header's percentages as prices."""
    shares = {
        column: share for column, cell in enumerate(table.header) if "%" in cell and (share := table.number(cell))
    }
    if len(shares) < 3:
        return table
    levels = np.column_stack([table.hints(column) / share for column, share in shares.items()])
    imply_one_spot = np.ptp(levels, axis=1) < _ROUNDING * levels[:, 0]
    are_strikes = imply_one_spot & table.body[0].coded().where(lambda cell: not cell)
    if are_strikes.all():
        return table
    table.leave_out(are_strikes, "that give the strikes again as prices")
    return table.take(~are_strikes)


def _header_over_expiries(sheet: Sheet) -> Header | None:
    """Find a row of numbers above a column of dates. The corner cell may then say anything, in any language."""
    for index, ((line, row), (_, below)) in enumerate(pairwise(sheet.head)):
        if sum(map(_is_strike, row)) >= 2 and not _is_expiry(row[0]) and _is_expiry(below[0]):
            return Header(row, [row], line, [title for _, title in sheet.head[:index]])
    return None


def by_delta(table: Table) -> Table:
    """Relabel the numbers across a matrix as deltas, such as "25 call", if that is what they are.

    They are deltas if the caller, the corner cell or a title mentions delta, or if they are a currency pair's usual
    ones. They are call deltas unless only puts are named.
    """
    said = " ".join(cell for row in (*table.titles, table.header[:1], table.labels()) for cell in row)
    values = {column: value for column, cell in enumerate(table.header) if (value := table.number(cell))}
    if not values:
        return table
    unit = 100 if max(values.values()) < 1 else 1
    is_pair = any(facts.is_pair(name.upper()) for name in (table.options.underlying or "", *table.labels()))
    are_usual = {25, 50, 75} <= {round(unit * value, 6) for value in values.values()}
    if not (table.options.delta or "delta" in said.lower() or (is_pair and are_usual)):
        return table
    if not 0 < unit * min(values.values()) < 50 < unit * max(values.values()) < 100:
        return table
    right = "put" if sides_named([said]) == ["put"] else "call"
    table.findings.infer("deltas", f"{right}s'", "the numbers across the table are deltas")
    return replace(
        table,
        header=[f"{unit * values[at]:.0f} {right}" if at in values else cell for at, cell in enumerate(table.header)],
    )


def _transposed(upright: Table) -> Table:
    """Transpose a matrix that has strikes down the side."""
    if len(upright) >= limits.FILE_COLUMNS:
        raise Limit(f"{upright.where()} has more strikes than the limit of {limits.FILE_COLUMNS}", "files")
    dated = [column for column, cell in enumerate(upright.header) if column and cell and not numbers.is_error(cell)]
    _report_unheaded(upright, [0, *dated], "an expiry")
    names = ["expiry", *upright.body[0]]
    rows = [names, *([upright.header[column], *upright.body[column]] for column in dated)]
    sheet = upright.sheet.rewritten(rows, upright.sheet.name)
    header = Header(names, [names], 0, [*upright.titles, upright.header[:1]])
    return read_tables(sheet, header, lambda *_: False, upright.options, upright.findings)[0]


def _report_unheaded(table: Table, headed: list[int], what: str) -> None:
    """Report as left out the numeric columns whose header is blank, a spreadsheet error or a word such as ATM."""
    lost = {
        column: f"column {column + 1}, headed {header[:40]!r}"
        for column, header in enumerate(table.header)
        if column not in headed
        and column not in table.used
        and {meaning.name for meaning in table.meanings[column]} <= {"atm"}
        and (column > min(headed) or _may_be_of_quotes(header, column))
        and any(map(_is_strike, table.top(column)))
    }
    table.findings.leave_out(
        "columns", len(lost), f"of numbers not headed by {what}", listed(list(lost.values())), warns=True
    )
    table.used |= dict.fromkeys(lost, IGNORE)


def _may_be_of_quotes(header: str, column: int) -> bool:
    """Whether a column to the left of the matrix may hold quotes.

    Other words there head rates and the like, and a blank first header is over the row numbers.
    """
    return numbers.is_error(header) or header.upper().startswith("ATM") or (not header and column > 0)


def read_matrices(tables: list[Table], options: Options, findings: Findings) -> Reading:
    """Read a vol matrix as listings. Sheets or files named Bid and Ask are the two sides of one matrix."""
    sides = {side: table for table in tables for side in ("bid", "ask") if side in table.labels()}
    if len(sides) < 2 and len(tables) > 1:
        names = listed([table.sheet.name or table.sheet.file for table in tables])
        remedy = "send one, name one with the parameter sheet, or send a pair named Bid and Ask"
        raise Invalid(f"there are several matrices ({names}); {remedy}", "files")
    chosen = [sides["bid"], sides["ask"]] if len(sides) == 2 else tables
    for table in (table for table in tables if table not in chosen):
        findings.leave_out("sheets", 1, "beside those named Bid and Ask", table.where())
    selection = facts.select(chosen, list(map(facts.underlyings, chosen)), UTC, options, findings)
    if not all(kept.any() for kept in selection.kept):
        raise chosen[-1].fault("its underlying or its day is not that of the bids")
    listings, *asks = (_listings(table.take(kept)) for table, kept in zip(chosen, selection.kept, strict=True))
    in_percent = any("%" in cell for cell in chosen[0].header if _is_strike(cell))
    if not asks:
        return Reading(selection.underlying, selection.as_of, ("vol",), listings, in_percent)
    findings.infer("quotes", "bid and ask vols", "from the matrices named Bid and Ask")
    return Reading(selection.underlying, selection.as_of, ("bid_vol", "ask_vol"), _paired(listings, *asks), in_percent)


def _paired(bids: Listings, asks: Listings) -> Listings:
    offered = dict(zip(zip(asks.expiries.tolist(), asks.strikes.tolist(), strict=True), asks.quotes[:, 0], strict=True))
    matched = [offered.pop(key, np.nan) for key in zip(bids.expiries.tolist(), bids.strikes.tolist(), strict=True)]
    if offered:
        raise asks.tables.at(0).fault("its expiries or strikes are not those of the bids")
    return replace(bids, quotes=np.column_stack([bids.quotes[:, 0], matched]))


def _listings(table: Table) -> Listings:
    strikes = {
        column: strike
        for column, cell in enumerate(table.header)
        if (strike := table.number(cell)) and IGNORE not in table.options.columns.names_in([cell])
    }
    if not strikes:
        raise table.fault("no strike heads a column")
    if min(strikes.values()) < 0:
        raise table.fault("some strikes are negative; head the columns with strikes, or with shares such as 90%")
    strikes = _with_atm(table, strikes)
    if len(strikes) * len(table) > limits.QUOTES:
        raise Limit(f"a snapshot holds at most {limits.QUOTES} quotes", "files")
    times = expiries.expiry_column(table)
    if times is None:
        first = next((column for column in range(len(table.header)) if table.first(column)), 0)
        table.used[first] = "expiry"
        times = expiries.times(table, first, "days" if re.search(r"(?i)\bdays\b", table.header[first]) else None)
    by_row = Listings.of_rows(table, times)
    _report_unheaded(table, list(strikes), "a strike")
    table.used |= dict.fromkeys(strikes, "vol")
    middle_first = sorted(strikes, key=lambda column: abs(column - float(np.median(list(strikes)))))
    by_column = dict(zip(middle_first, table.fractions(middle_first, VOLS_IN_PERCENT_ABOVE), strict=True))
    vols = np.column_stack([by_column[column] for column in strikes])
    if (_look_like_prices(vols) or _is_titled_prices(table)) and not table.options.vol_unit:
        raise ask("vol_unit", f"{table.where(0)} looks like prices, and a matrix must hold vols. If they are vols")
    return replace(
        by_row[np.repeat(np.arange(len(table)), len(strikes))],
        strikes=scaled(np.tile(list(strikes.values()), len(table)), table.options.strike_scale or 1),
        quotes=vols.reshape(-1, 1),
    )


def _with_atm(table: Table, strikes: dict[int, float]) -> dict[int, float]:
    """Add an ATM column as the 100% strike, if it lies between percentages such as 95% and 105%."""
    atm = table.find("atm", table.number)
    if atm is None or 100 in strikes.values() or not all("%" in table.header[column] for column in strikes):
        return strikes
    left, right = sorted((strikes.get(atm - 1, 100), strikes.get(atm + 1, 100)))
    return dict(sorted((strikes | {atm: 100.0}).items())) if left < 100 < right else strikes


def _is_titled_prices(table: Table) -> bool:
    said = {*table.labels(), *words(table.header[0])}
    return bool(said & {"prices", "premiums"}) and not any(word.startswith(("vol", "iv")) for word in said)


def _look_like_prices(cells: Floats) -> bool:
    """Whether a matrix seems to hold prices rather than vols.

    Prices are monotonic in strike and rise with expiry at every strike, whereas smiles flatten.
    """
    first, across, down = cells[0], np.diff(cells[0]), np.diff(cells, axis=0)
    if across.size < 3 or not ((across < 0).all() or (across > 0).all()):
        return False
    all_rise = (down > 0).any() and not (down <= 0).any()
    return bool(first.max() > (_WIDEST_RISING_SMILE if all_rise else _WIDEST_SMILE) * first.min() > 0)
