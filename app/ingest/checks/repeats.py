"""Checks that each contract is listed once."""

from datetime import date, datetime

import numpy as np

from app.ingest.chains.listings import Listings
from app.ingest.findings import Findings, ask
from app.ingest.tables.columns import Rows
from app.ingest.tables.moments import dates_in
from engine.errors import Invalid
from engine.numerics.arrays import Bools, Floats

_FEW = 0.25
"""The fraction of contracts that may be repeated, as a month's morning- and evening-settled series are."""
_FEWEST = 3
_SAME_MARKET = 0.03
"""Two series with the same expiry day are usually priced within this log difference of each other."""
_USUAL_CAUSE = (
    "The file may hold several days, expiries, rights or underlyings; "
    "the parameter columns names the column that tells them apart"
)


def without_repeats(listings: Listings, as_of: date, findings: Findings) -> Listings:
    """If many contracts repeat, drop exact copies and then quotes from other times of the day.

    Raises `Invalid` if many still repeat, unless they are only listed twice at similar prices.
    """
    contracts = _contracts(listings)
    if not _many_repeated(contracts):
        return listings
    for keep, why in ((_first_copies, "that repeat another"), (_latest, "quoted at another time of the day")):
        kept = keep(listings, contracts, as_of)
        if not kept.any():
            raise ask("as_of", f"every quote is later than {as_of}")
        findings.leave_out("rows", int((~kept).sum()), why, f"first {listings.where(int(kept.argmin()))}", warns=True)
        listings, contracts = listings[kept], contracts[kept]
        if not _many_repeated(contracts):
            return listings
    counts = np.bincount(contracts)
    cause = _likely_cause(listings, contracts)
    if counts.max() == 2 and cause is None and _priced_alike(listings, contracts):
        findings.warn("repeated_contracts", "most contracts are listed twice at like prices, and both quotes are used")
        return listings
    row = int(np.flatnonzero(contracts == counts.argmax())[1])
    seen = (
        f"the {listings.strikes[row]:g} strike is quoted {counts.max()} times for one expiry and right, as others are"
    )
    raise Invalid(f"{listings.where(row)}: {seen}. {cause or _USUAL_CAUSE}", "columns")


def _numbered(*keys: Floats | Rows) -> Rows:
    """Label each row with an integer that identifies its combination of keys."""
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    numbers = np.empty(order.size, np.int64)
    numbers[order] = np.r_[0, np.cumsum(changes)]
    return numbers


def _contracts(listings: Listings) -> Rows:
    return _numbered(listings.expiries.codes, listings.strikes, listings.signs, listings.listed_as.codes)


def _many_repeated(contracts: Rows) -> bool:
    counts = np.bincount(contracts)
    return bool((counts - 1).clip(0).sum() >= _FEWEST and (counts > 1).sum() > _FEW * (counts > 0).sum())


def _first_copies(listings: Listings, contracts: Rows, _: date) -> Bools:
    copies = _numbered(contracts, listings.quoted_at.codes, *np.nan_to_num(listings.quotes).T)
    kept = np.zeros(len(listings), bool)
    kept[np.unique(copies, return_index=True)[1]] = True
    return kept


def _latest(listings: Listings, contracts: Rows, as_of: date) -> Bools:
    """Mask of each contract's last quote of the day at or before `as_of`."""
    times = listings.quoted_at.array(lambda when: when.timestamp() if isinstance(when, datetime) else 0)
    in_time = times <= (as_of.timestamp() if isinstance(as_of, datetime) and np.ptp(times) else np.inf)
    latest = np.full(contracts.max() + 1, -np.inf)
    np.maximum.at(latest, contracts[in_time], times[in_time])
    return times == latest[contracts]


def _priced_alike(listings: Listings, contracts: Rows) -> bool:
    order = np.argsort(contracts, kind="stable")
    changes = np.abs(np.diff(np.log(listings.mids[order])))[np.diff(contracts[order]) == 0]
    changes = changes[~np.isnan(changes)]
    is_rightless = not listings.signs.any()  # a call's vol and a put's
    return bool(changes.size and np.median(changes) < _SAME_MARKET * (3 if is_rightless else 1))


def _likely_cause(listings: Listings, contracts: Rows) -> str | None:
    """A hint at why contracts repeat: several tables, or an unread column of dates or names that tells them apart."""
    if len(listings.tables.values) > 1:
        return "The files or sheets may be of different days or expiries; send one, or give the parameter sheet"
    table = listings.tables.at(0)
    for column, header in enumerate(table.header):
        if column in table.used or not table.top(column):
            continue
        is_dated = bool(dates_in(table.first(column)))
        cells = table.body[column].coded()[listings.rows]
        is_label = (is_dated or table.number(table.first(column)) is None) and len(cells.values) < len(cells) / 2
        if is_label and not _many_repeated(_numbered(contracts, cells.codes)):
            meaning = "as_of" if is_dated else "underlying"
            return f"{header[:40]!r} tells them apart; say what it is, as in columns={meaning}:{header[:40]}"
    return None
