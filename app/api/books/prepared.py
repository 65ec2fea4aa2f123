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
from app.schemas.common import SIGNS
from app.schemas.instruments.barriers import MonitoredIn
from app.schemas.instruments.options import InstrumentBase
from app.schemas.instruments.scripts import Scripted
from app.store.books import Books
from engine.instruments.base import Contract
from engine.instruments.strip import AMERICAN
from engine.portfolio.groups import ListedOptions, Markets, PricingGroup, Trade, packed

# Guesses at the milliseconds of one price. They only decide where a book is cut.
_IN_COLUMNS, _BY_FORMULA, _BY_SMALL_PDE, _BY_PDE, _BY_MONTE_CARLO = 0.0015, 0.05, 0.2, 2.5, 50.0
_EACH_GROUP = 0.2
_BATCH_COST = 20.0  # with greeks, about a third of a second
_WARM_POSITIONS, _WARM_BOOKS = 2 * limits.POSITIONS, 2 * limits.FEEDS
_POSITIONS = TypeAdapter(list[PositionIn])


class Batch(NamedTuple):
    """Lots of one underlying, which are summed together."""

    underlying: str
    groups: list[PricingGroup]
    cost: float


@dataclass(frozen=True)
class PreparedBook:
    ids: list[Any]
    """By row."""
    groups: dict[str, list[PricingGroup]]
    """By underlying."""
    batches: list[Batch]

    @classmethod
    def of(cls, positions: Sequence[PositionIn]) -> "PreparedBook":
        alike: dict[tuple[object, ...], list[_Entry]] = defaultdict(list)
        for row, each in enumerate(positions):
            joint = each.assets and repr((each.assets, each.correlation))
            alike[each.account, each.model, each.method, each.paths, joint].append(_Entry.of(row, each))
        groups: dict[str, list[PricingGroup]] = defaultdict(list)
        for entries in alike.values():
            entries.sort(key=lambda entry: (entry.cost, entry.expiry))
            groups[entries[0].position.underlying] += map(_group, packed(entries, _BATCH_COST))
        batches = [batch for underlying, own in groups.items() for batch in batched(underlying, own, _BATCH_COST)]
        return cls([each.id for each in positions], dict(groups), batches)


def batched(underlying: str, groups: Sequence[PricingGroup], cost: float) -> list[Batch]:
    return [Batch(underlying, run, sum(group.cost for group in run)) for run in packed(groups, cost)]


_WARM: OrderedDict[str, PreparedBook] = OrderedDict()


def held(books: Books, book_id: str) -> PreparedBook:
    """For a job that has been accepted, and so outlives the deletion of its book."""
    if book_id not in _WARM:
        _WARM[book_id] = PreparedBook.of(_POSITIONS.validate_json(books.positions(book_id, deleted_too=True)))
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
        return _BY_MONTE_CARLO
    if instrument.type == "forward":
        return _BY_FORMULA
    if isinstance(instrument, MonitoredIn):
        return _BY_PDE if model in (None, "black", "local_vol") else _BY_MONTE_CARLO
    if kind is None:
        return _BY_PDE if instrument.type in ("vanilla", "digital", "european") else _BY_MONTE_CARLO
    if position.method or model in ("local_vol", "slv"):
        return _BY_PDE
    return _BY_SMALL_PDE if kind == AMERICAN else _IN_COLUMNS if model in (None, "black") else _BY_FORMULA


def _group(entries: list[_Entry]) -> PricingGroup:
    first = entries[0].position
    return PricingGroup(
        first.account,
        first.model.to_engine() if first.model else None,
        first.method.to_engine() if first.method else None,
        first.paths,
        first.assets or {},
        first.correlation or 0.0,
        list(_listed([entry for entry in entries if entry.kind is not None])),
        {entry.row: _trade(entry.position) for entry in entries if entry.kind is None},
        _EACH_GROUP + sum(entry.cost for entry in entries),
        frozenset(when for entry in entries if type(when := entry.position.instrument.expiry) is date),
    )


def _listed(entries: list[_Entry]) -> Iterator[ListedOptions]:
    by_expiry: dict[str, list[_Entry]] = defaultdict(list)
    for entry in entries:
        by_expiry[entry.expiry].append(entry)
    for same in by_expiry.values():
        terms = [entry.position.instrument.__dict__ for entry in same]
        when: date = terms[0]["expiry"]
        yield ListedOptions(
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
