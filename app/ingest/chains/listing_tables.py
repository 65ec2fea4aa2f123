"""Reads tables that list options, one per row or several side by side."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, tzinfo

import numpy as np

from app import limits
from app.ingest.chains import out_of_hours, quote_forms
from app.ingest.chains.blocks import FORMS, Form, find_blocks
from app.ingest.chains.contracts import Contracts
from app.ingest.chains.listings import Listings
from app.ingest.chains.request import Reading
from app.ingest.chains.symbols import Series
from app.ingest.findings import Findings
from app.ingest.formats.sheet import Row
from app.ingest.options import Options
from app.ingest.tables import facts
from app.ingest.tables.columns import Coded
from app.ingest.tables.headers import SIGNS, Vocabulary, key_of, side_of
from app.ingest.tables.moments import NEW_YORK
from app.ingest.tables.table import VOLS_IN_PERCENT_ABOVE, Table
from engine.errors import Invalid, Limit
from engine.numerics.arrays import Bools, Floats


def is_listing_header(row: Row, vocabulary: Vocabulary) -> bool:
    """Whether a row names a strike or symbol column and all the columns of some quote form."""
    names = vocabulary.names_in(row)
    if "strike" not in names:  # "Calls" and "Puts" alone are a heading above the header
        names = vocabulary.names_in(cell for cell in row if not side_of(cell)) | (names & {"symbol"})
    elif {"call", "put"} <= {side_of(cell) for cell in row} and row.count("") > len(row) / 3:
        names = vocabulary.names_in(cell for cell in row if not side_of(cell))
    return bool(names & {"strike", "symbol"}) and any(names.issuperset(form) for form in FORMS)


def read_listings(tables: list[Table], options: Options, findings: Findings) -> Reading:
    """Read one underlying's options on one day. Both are chosen first, so only their rows of a large file are read."""
    blocks = [[Contracts(table, block) for block in find_blocks(table)] for table in tables]
    for contracts in blocks:
        contracts[0].require_strikes()
    series = [_series_of_rows(contracts) for contracts in blocks]
    venue = next((each.venue for column in series for each in column.values if each), None)
    zone = NEW_YORK if venue == "us" else UTC
    names = [facts.underlyings(table, column) for table, column in zip(tables, series, strict=True)]
    selection = facts.select(tables, names, zone, options, findings)
    if _count(selection, blocks) > limits.QUOTES:
        selection = facts.at_last_sweep(selection, tables, zone)
    if _count(selection, blocks) > limits.QUOTES:
        raise Limit(
            f"a snapshot holds at most {limits.QUOTES} quotes, and the files list more for the one day", "files"
        )
    chosen = [_taken(contracts, kept) for contracts, kept in zip(blocks, selection.kept, strict=True) if kept.any()]
    form = quote_forms.best_filled(chosen, options, findings)
    every = [contracts for of_table in chosen for contracts in of_table]
    stale = [np.zeros(len(contracts.table), bool) for contracts in every]
    if quote_forms.is_before_the_open(every, form, options):
        form, stale = ("last",), out_of_hours.stale_rows(every, zone)
        findings.infer("quotes", "last prices", "traded options have a bid and an ask of 0, as before the open")
    reads_as = form if form[0].endswith("vol") else quote_forms.unless_vols(every, form)
    parts = [_listings(contracts, form, reads_as, zone, old) for contracts, old in zip(every, stale, strict=True)]
    listings = Listings.joined(parts)
    return Reading(selection.underlying, selection.as_of, reads_as, listings)


def _count(selection: facts.Selection, blocks: list[list[Contracts]]) -> int:
    return sum(int(kept.sum()) * len(each) for kept, each in zip(selection.kept, blocks, strict=True))


def _series_of_rows(blocks: list[Contracts]) -> Coded[Series | None]:
    series = blocks[0].symbols.series
    for contracts in blocks[1:]:
        if None in series.values:
            series = series.beside(contracts.symbols.series).map(lambda pair: pair[0] or pair[1])
    return series


def _taken(blocks: list[Contracts], kept: Bools) -> list[Contracts]:
    if kept.all():
        return blocks
    table = blocks[0].table.take(kept)
    return [Contracts(table, contracts.block) for contracts in blocks]


def _listings(contracts: Contracts, form: Form, reads_as: Form, zone: tzinfo, stale: Bools) -> Listings:
    table = contracts.table
    in_vols = reads_as[0].endswith("vol")
    quotes = _quotes(contracts, form, in_vols)
    expiries = contracts.expiries()
    own_signs = contracts.own_signs(in_vols)
    listings = Listings.of_rows(table, expiries.map(lambda when: 0.0 if when is None else when))
    headings = contracts.sections.of_expiry
    has_vols = not in_vols and "vol" in contracts.block.columns and not quote_forms.is_volume(table, contracts.block)
    listings = replace(
        listings,
        strikes=contracts.strikes,
        signs=_signs(contracts, own_signs),
        quotes=quotes,
        forwards=_or(listings.forwards, headings.array(lambda heading: heading and heading.level("forward"))),
        rates=_or(headings.array(lambda heading: heading and heading.rate("rate")), listings.rates),
        series=contracts.symbols.series,
        quoted_at=facts.moments_quoted(table, zone),
        listed_as=_listed_as(contracts),
        sided_by_position=1.0 * (((own_signs == 0) & contracts.block.by_position) | contracts.has_flags),
        stated_vols=table.hints(contracts.column("vol") if has_vols else None),
        stated_deltas=table.hints(contracts.column("delta")),
        stated_days=_or(_stated_days(table), headings.array(lambda heading: heading and heading.days)),
    )
    if contracts.not_options.any() and not in_vols:
        listings = _with_futures(listings, contracts.not_options)
    kept = _options_among(contracts, quotes, expiries.where(lambda when: when is None))
    table.leave_out(kept & stale, "of options that did not trade in the last session", warns=True)
    return listings[kept & ~stale]


def _or(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(values), fallback, values)


def _quotes(contracts: Contracts, form: Form, in_vols: bool) -> Floats:
    table = contracts.table
    columns = [column for name in form if (column := contracts.column(name)) is not None]
    quotes = np.column_stack(
        table.fractions(columns, VOLS_IN_PERCENT_ABOVE) if in_vols else [*map(table.quotes, columns)]
    )
    if (quotes < 0).any():
        quotes[table.stand_ins(columns)] = np.nan
    negative = (quotes < 0).any(axis=1) & ~contracts.not_options
    if negative.any():
        raise table.fault("a quote is negative", int(negative.argmax()))
    return quotes


def _signs(contracts: Contracts, own_signs: Floats) -> Floats:
    table, side = contracts.table, contracts.block.side
    signs = np.where(own_signs == 0, SIGNS[side] or contracts.named_sign(), own_signs)
    if table.options.right and (signs == -SIGNS[table.options.right]).any():
        raise Invalid(f"{table.where()} says which options are calls and which are puts; leave it out", "right")
    return signs


def _listed_as(contracts: Contracts) -> Coded[object]:
    table = contracts.table
    marks: Coded[object] = contracts.symbols.series.map(lambda series: series and series.root)
    marks = marks.beside(
        contracts.sections.of_expiry.map(lambda each: each.text if each and each.has("expiry") else "")
    )
    for meaning in ("root", "settlement"):
        if (column := table.use(meaning)) is not None:
            marks = marks.beside(table.body[column].coded())
    return marks


def _stated_days(table: Table) -> Floats:
    """The file's days to expiry for each row. A column named only T or Time may be in any unit, so is ignored."""
    if (column := table.use("days", table.number)) is not None:
        return table.hints(column)
    column = table.find("years", table.number)
    if column is None or not any(unit in key_of(table.header[column]) for unit in ("year", "yrs", "texp", "tau")):
        return table.hints(None)
    return 365 * table.hints(table.use("years", table.number))


def _with_futures(listings: Listings, futures: Bools) -> Listings:
    """Use each future's price as the forward of the options that expire with it."""
    priced = futures & (listings.mids > 0)
    by_expiry = np.full(len(listings.expiries.values), np.nan)
    by_expiry[listings.expiries.codes[priced]] = listings.mids[priced]
    return replace(listings, forwards=_or(listings.forwards, by_expiry[listings.expiries.codes]))


def _options_among(contracts: Contracts, quotes: Floats, undated: Bools) -> Bools:
    """Mask of the rows that are standard options. The others are reported as left out."""
    table = contracts.table
    incomplete = (~(contracts.strikes > 0) | undated) & ~contracts.not_options
    quoted = incomplete & (quotes > 0).any(axis=1)
    if quoted.any():
        raise table.fault("it has a quote, but no strike or expiry", int(quoted.argmax()))
    adjusted = _nonstandard(contracts) & ~incomplete & ~contracts.not_options
    is_sure = "right" in contracts.block.columns  # else they may be options with symbols of another form
    table.leave_out(contracts.not_options, "of futures or other things that are not options", warns=not is_sure)
    table.leave_out(incomplete, "with no option")
    table.leave_out(adjusted, "of options with another deliverable", warns=True)
    return ~(contracts.not_options | incomplete | adjusted)


def _nonstandard(contracts: Contracts) -> Bools:
    table, headings = contracts.table, contracts.sections.of_expiry
    sizes = Counter(heading.deliverable for heading in headings.values if heading and heading.deliverable)
    usual = max(sizes, key=lambda size: (size == "100", sizes[size]), default="")
    adjusted = headings.where(lambda heading: heading and heading.deliverable not in ("", usual))
    if (column := table.use("nonstandard")) is not None:
        flagged = table.body[column].coded().where(lambda flag: flag.lower() in ("1", "true", "y", "yes"))
        adjusted |= flagged & ~flagged.all()
    return adjusted
