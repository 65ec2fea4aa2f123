"""Recognises a page saved before the open, when traded options show a bid and an ask of zero.

The bids and asks that remain are those of options that have not traded for days, and are as stale as their trades.
"""

from datetime import date, tzinfo

import numpy as np

from app.ingest.chains.contracts import Contracts
from app.ingest.chains.listings import spots
from app.ingest.tables import facts
from app.ingest.tables.columns import Coded
from app.ingest.tables.moments import day_of
from engine.errors import Invalid
from engine.numerics.arrays import Bools, Floats

_NEAR_SHARE = 1 / 3
"""The share of the traded options that count as near the money."""


def quotes_withdrawn(every: list[Contracts]) -> bool:
    """Whether most traded options near the money have a bid and an ask of zero."""
    if not all(each.block.has(("bid", "ask", "last")) for each in every):
        return False
    withdrawn = np.concatenate([_is_withdrawn(each) for each in every])
    if not withdrawn.any():
        return False
    traded = np.concatenate([(_values(each, "last") > 0) & (each.strikes > 0) for each in every])
    if not traded.any():
        return False
    strikes = np.concatenate([each.strikes for each in every])[traded]
    levels = np.concatenate([spots(each.table) for each in every])
    distances = np.abs(strikes - np.median(levels[levels > 0] if (levels > 0).any() else strikes))
    near = distances <= np.quantile(distances, _NEAR_SHARE)
    return bool(withdrawn[traded][near].mean() > 0.5)


def stale_rows(every: list[Contracts], zone: tzinfo) -> list[Bools]:
    """For each block, a mask of the options that did not trade in the last session.

    Without dates of trades, they are those that still have a bid or an ask.
    """
    days = [_days_traded(each, zone) for each in every]
    latest = max((day for column in days for day in column.values if day), default=None)
    return [
        column.where(lambda day: day != latest) if any(column.values) else ~_is_withdrawn(each)
        for each, column in zip(every, days, strict=True)
    ]


def _days_traded(contracts: Contracts, zone: tzinfo) -> Coded[date | None]:
    table = contracts.table
    unknown: Coded[date | None] = Coded.constant(None, len(table))
    if contracts.block.side is not None:  # a call and a put share the row, and its date may be that of either
        return unknown
    try:
        return facts.moments_quoted(table, zone, "traded_at").map(lambda when: when and day_of(when))
    except Invalid:
        return unknown


def _is_withdrawn(contracts: Contracts) -> Bools:
    return (_values(contracts, "ask") == 0) & (_values(contracts, "bid") == 0)


def _values(contracts: Contracts, name: str) -> Floats:
    return contracts.table.hints(contracts.block.columns[name])
