"""Listed options as columns, independent of the file's layout."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any

import numpy as np

from app.ingest.chains.symbols import Series
from app.ingest.tables import numbers, titles
from app.ingest.tables.columns import Coded, Rows
from app.ingest.tables.table import RATES_IN_PERCENT_ABOVE, Table
from engine.dates.timeline import When
from engine.numerics.arrays import Floats
from engine.numerics.ordering import groups

_SAMPLED_EXPIRIES = 9


@dataclass(frozen=True, eq=False)
class Listings:
    """Listed options, one per row. A value that the file does not give is NaN or None."""

    tables: Coded[Table]
    rows: Rows
    """Each option's row number in its table."""
    expiries: Coded[When]
    strikes: Floats
    signs: Floats
    """1 for a call, -1 for a put, and 0 for a vol with no right."""
    quotes: Floats
    """The quotes, with one column for each name in the quote form, such as bid and ask."""
    spots: Floats
    forwards: Floats
    rates: Floats
    asset_yields: Floats
    american: Floats
    series: Coded[Series | None]
    quoted_at: Coded[date | None]
    listed_as: Coded[object]
    """What distinguishes options of the same expiry, strike and right: a root, a settlement type or a heading."""
    sided_by_position: Floats
    stated_vols: Floats
    stated_deltas: Floats
    stated_days: Floats

    @staticmethod
    def of_rows(table: Table, expiries: Coded[When]) -> "Listings":
        """Listings with each row's spot, forward, rates and exercise style, but no strikes, rights or quotes yet."""
        missing, zeros = np.full(len(table), np.nan), np.zeros(len(table))
        nothing = Coded.constant(None, len(table))
        forward = table.use("forward", table.number)
        exercise = table.use("exercise", lambda text: text[:1].upper() in ("A", "E"))
        return Listings(
            tables=Coded.constant(table, len(table)),
            rows=np.arange(len(table)),
            expiries=expiries,
            strikes=zeros,
            signs=zeros,
            quotes=missing[:, None],
            spots=spots(table),
            forwards=missing if forward is None else _positive(table.numbers(forward)),
            rates=_rates(table, "rate"),
            asset_yields=_rates(table, "asset_yield"),
            american=missing if exercise is None else table.body[exercise].coded().array(_is_american),
            series=nothing,
            quoted_at=nothing,
            listed_as=nothing,
            sided_by_position=zeros,
            stated_vols=missing,
            stated_deltas=missing,
            stated_days=missing,
        )

    @staticmethod
    def joined(parts: Sequence["Listings"]) -> "Listings":
        """Concatenate several listings."""

        def join(name: str) -> Any:
            columns = [getattr(part, name) for part in parts]
            return Coded.joined(columns) if isinstance(columns[0], Coded) else np.concatenate(columns)

        return Listings(**{column.name: join(column.name) for column in fields(Listings)})

    def __getitem__(self, rows: Rows) -> "Listings":
        return replace(self, **{column.name: getattr(self, column.name)[rows] for column in fields(self)})

    def __len__(self) -> int:
        return self.strikes.size

    @property
    def mids(self) -> Floats:
        """Each option's mid quote; NaN unless every side is quoted."""
        return np.where((self.quotes > 0).all(axis=1), self.quotes.mean(axis=1), np.nan)

    def by_expiry(self) -> list[Rows]:
        """The row numbers of each expiry, with expiries in order of first appearance."""
        return sorted(groups(self.expiries.codes.astype(float)), key=np.min) if len(self) else []

    def sample(self) -> "Listings":
        """The rows of a few expiries, spread from first to last: enough to check the whole reading."""
        expiries = self.by_expiry()
        if len(expiries) <= _SAMPLED_EXPIRIES:
            return self
        chosen = np.linspace(0, len(expiries) - 1, _SAMPLED_EXPIRIES).astype(int)
        return self[np.concatenate([expiries[index] for index in chosen])]

    def where(self, row: int) -> str:
        """The file, sheet and row that an option came from, for a message."""
        return self.tables.at(row).where(int(self.rows[row]))

    def header(self, meaning: str) -> str | None:
        """The header of the first column that was read with this meaning, or None."""
        used = ((table.header[column], name) for table in self.tables.values for column, name in table.used.items())
        return next(
            (header for header, name in used if name.removeprefix("call_").removeprefix("put_") == meaning), None
        )


def spots(table: Table) -> Floats:
    """Each row's spot, from a column or else a title; NaN if there is none."""
    if (column := table.use("spot", table.number)) is not None:
        return _positive(table.numbers(column))
    if table.find("spot_bid", table.number) is not None and table.find("spot_ask", table.number) is not None:
        bids, asks = (_positive(table.hints(table.use(side, table.number))) for side in ("spot_bid", "spot_ask"))
        return np.round(0.5 * (bids + asks), 10)
    return np.full(len(table), titles.spot_stated(table) or np.nan)


def _positive(levels: Floats) -> Floats:
    """Replace levels that are not positive with NaN. Vendors write 0 or -99.99 for a missing level."""
    return np.where(levels > 0, levels, np.nan)


def _is_american(style: str) -> float:
    return {"A": 1.0, "E": 0.0}.get(style[:1].upper(), np.nan)


def _rates(table: Table, meaning: str) -> Floats:
    if (column := table.use(meaning, numbers.readings)) is not None:
        return table.fractions([column], RATES_IN_PERCENT_ABOVE, f"{meaning}_unit")[0]
    stated = (caption.rate(meaning) for caption in (*titles.titles(table), *titles.footers(table)))
    return np.full(len(table), next((rate for rate in stated if rate is not None), np.nan))
