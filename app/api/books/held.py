"""A stored book as the engine's lots, kept warm in each process that values it.

How a book is cut depends on the book alone. Sums are taken in that order, so any number of workers gives the same bits.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from app.api.books import limits
from app.api.books.positions import PositionIn
from app.store.books import Books
from app.terms.common import SIGNS
from app.terms.instruments import InstrumentBase
from app.terms.scripts import Scripted
from app.terms.watches import WatchedBase
from engine.instruments.base import Contract
from engine.instruments.strip import AMERICAN
from engine.risk.books.lots import Listed, Lot, Markets, Trade, packed

# Guesses at the milliseconds of one price. They only decide where a book is cut.
_IN_COLUMNS, _BY_FORMULA, _ON_A_SMALL_MESH, _ON_A_MESH, _ON_PATHS = 0.0015, 0.05, 0.2, 2.5, 50.0
_EACH_LOT = 0.2
_BATCH_COST = 20.0  # with greeks, about a third of a second
_WARM_POSITIONS, _WARM_BOOKS = 2 * limits.POSITIONS, 2 * limits.FEEDS
_POSITIONS = TypeAdapter(list[PositionIn])


class Batch(NamedTuple):
    """Lots of one underlying, which are summed together."""

    underlying: str
    lots: list[Lot]
    cost: float


@dataclass(frozen=True)
class Held:
    ids: list[Any]
    """By row."""
    lots: dict[str, list[Lot]]
    """By underlying."""
    batches: list[Batch]

    @classmethod
    def of(cls, positions: Sequence[PositionIn]) -> "Held":
        alike: dict[tuple[object, ...], list[_Entry]] = defaultdict(list)
        for row, each in enumerate(positions):
            joint = each.assets and repr((each.assets, each.correlation))
            alike[each.account, each.model, each.method, each.paths, joint].append(_Entry.of(row, each))
        lots: dict[str, list[Lot]] = defaultdict(list)
        for entries in alike.values():
            entries.sort(key=lambda entry: (entry.cost, entry.expiry))
            lots[entries[0].position.underlying] += map(_lot, packed(entries, _BATCH_COST))
        batches = [batch for underlying, own in lots.items() for batch in batched(underlying, own, _BATCH_COST)]
        return cls([each.id for each in positions], dict(lots), batches)


def batched(underlying: str, lots: Sequence[Lot], cost: float) -> list[Batch]:
    return [Batch(underlying, run, sum(lot.cost for lot in run)) for run in packed(lots, cost)]


_WARM: OrderedDict[str, Held] = OrderedDict()


def held(books: Books, book_id: str) -> Held:
    """For a job that has been accepted, and so outlives the deletion of its book."""
    if book_id not in _WARM:
        _WARM[book_id] = Held.of(_POSITIONS.validate_json(books.positions(book_id, deleted_too=True)))
    _WARM.move_to_end(book_id)
    while len(_WARM) > _WARM_BOOKS or sum(len(each.ids) for each in _WARM.values()) > _WARM_POSITIONS:
        _WARM.popitem(last=False)
    return _WARM[book_id]


class _Entry(NamedTuple):
    row: int
    position: PositionIn
    kind: int | None
    """In a strip, if it fits one."""
    expiry: str
    """As written, since equal instants may differ in their day."""
    cost: float

    @classmethod
    def of(cls, row: int, position: PositionIn) -> "_Entry":
        kind = None if position.paths else position.instrument.strip_kind
        return cls(row, position, kind, str(position.instrument.expiry), _cost(position, kind))


def _cost(position: PositionIn, kind: int | None) -> float:
    instrument, model = position.instrument, position.model.type if position.model else None
    if position.paths:
        return _ON_PATHS
    if instrument.type == "forward":
        return _BY_FORMULA
    if isinstance(instrument, WatchedBase):
        return _ON_A_MESH if model in (None, "black", "local_vol") else _ON_PATHS
    if kind is None:
        return _ON_A_MESH if instrument.type in ("vanilla", "digital", "european") else _ON_PATHS
    if position.method or model in ("local_vol", "slv"):
        return _ON_A_MESH
    return _ON_A_SMALL_MESH if kind == AMERICAN else _IN_COLUMNS if model in (None, "black") else _BY_FORMULA


def _lot(entries: list[_Entry]) -> Lot:
    first = entries[0].position
    return Lot(
        first.account,
        first.model.to_engine() if first.model else None,
        first.method.to_engine() if first.method else None,
        first.paths,
        first.assets or {},
        first.correlation or 0.0,
        list(_listed([entry for entry in entries if entry.kind is not None])),
        {entry.row: _trade(entry.position) for entry in entries if entry.kind is None},
        _EACH_LOT + sum(entry.cost for entry in entries),
        frozenset(when for entry in entries if type(when := entry.position.instrument.expiry) is date),
    )


def _listed(entries: list[_Entry]) -> Iterator[Listed]:
    by_expiry: dict[str, list[_Entry]] = defaultdict(list)
    for entry in entries:
        by_expiry[entry.expiry].append(entry)
    for same in by_expiry.values():
        terms = [entry.position.instrument.__dict__ for entry in same]
        when: date = terms[0]["expiry"]
        yield Listed(
            when,
            np.array([entry.row for entry in same], np.int64),
            np.array([entry.kind for entry in same], np.int64),
            np.array([SIGNS[each["right"]] for each in terms]),
            np.array([each["strike"] for each in terms], float),
            np.array([each["notional"] for each in terms], float),
        )


def _trade(position: PositionIn) -> Trade:
    if position.assets and isinstance(position.instrument, Scripted):
        return partial(_on_assets, position.instrument, position.assets)
    return partial(_on_its_market, position.instrument, position.underlying)


def _on_its_market(instrument: InstrumentBase, underlying: str, markets: Markets) -> Contract:
    return instrument.to_engine(markets[underlying])


def _on_assets(instrument: Scripted, assets: dict[str, str], markets: Markets) -> Contract:
    return instrument.on_assets({name: markets[underlying] for name, underlying in assets.items()})
