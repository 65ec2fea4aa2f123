"""Prepares a posted book for the store: checks it, resolves its terms on the latest snapshots, and computes its id."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import orjson

from app.api.books import limits
from app.api.books.checking import require_few_dates, require_valid_terms
from app.api.books.positions import BookIn, PositionIn
from app.ingest.findings import listed
from app.schemas.common import Json, warnings_json
from app.schemas.instruments.barriers import MonitoredIn
from app.schemas.instruments.options import InstrumentBase
from app.schemas.market.snapshots import content_hash
from app.store.books import Needs
from app.store.connection import dumps
from app.store.stores import Stores
from engine.errors import EngineError, Invalid, Limit, Notice
from engine.market import Market
from engine.trades.booking import Booking


class Draft(NamedTuple):
    """A checked and resolved book that is ready to be stored."""

    summary: Json
    needs: Needs
    positions: bytes
    """The resolved positions, as JSON."""
    resolved_on: dict[str, str]
    notices: list[Notice]

    def answer(self, summary: Json) -> Json:
        """The response body: `summary`, with the positions, the snapshots that resolved them and the warnings."""
        shown = {"positions": orjson.Fragment(self.positions), "resolved_on": self.resolved_on}
        return summary | shown | {"warnings": warnings_json(self.notices)}


def drafted(book: BookIn, stores: Stores) -> Draft:
    """Check a book, and resolve its terms on the latest snapshots.

    The id is the hash of the name and the resolved positions, less their defaults. That rule may never change.
    """
    needs = _needs(book.positions)
    resolved_on = dict[str, str]()
    underlyings = list(dict.fromkeys(name for names in needs.values() for name in names))
    if len(underlyings) > limits.UNDERLYINGS:
        raise Limit(f"a book is on at most {limits.UNDERLYINGS} underlyings, not {len(underlyings)}", "positions")
    _require_distinct_accounts(book.positions)
    require_few_dates(book.positions)
    pinned = book.model_copy(update={"positions": _pinned(_named(book.positions), stores, resolved_on)})
    require_valid_terms(pinned.positions)
    canonical = pinned.model_dump(mode="json", exclude_defaults=True)
    for position in (each for each in canonical["positions"] if "assets" in each):
        position["assets"] = list(position["assets"].items())  # their order counts, and the hash sorts keys
    summary = {"id": content_hash(canonical), "name": book.name, "position_count": len(book.positions)}
    positions = dumps(pinned.model_dump(mode="json", exclude_unset=True)["positions"])
    notices = _notices(book.positions, underlyings, stores)
    return Draft(summary | {"underlyings": underlyings}, needs, positions, resolved_on, notices)


def _needs(positions: Sequence[PositionIn]) -> Needs:
    needs: dict[str, dict[str, None]] = defaultdict(dict)
    for position in positions:
        needs[position.underlying] |= dict.fromkeys(position.assets.values() if position.assets else ())
    return {underlying: list(dict.fromkeys([underlying, *others])) for underlying, others in needs.items()}


def _require_distinct_accounts(positions: Sequence[PositionIn]) -> None:
    accounts = {position.account for position in positions}
    for position in (each for each in positions if each.assets):
        accounts |= set(map(position.account.of_asset, list((position.assets or {}).values())[1:]))
    names = set()
    for account in accounts:
        if account.name in names:
            raise Invalid(f"two totals would both be called {account.name!r}; rename a currency", "positions")
        names.add(account.name)


def _named(positions: Sequence[PositionIn]) -> list[PositionIn]:
    named = []
    places = dict[str, int]()
    for place, position in enumerate(positions):
        named.append(position.model_copy(update={"id": str(place)}) if position.id is None else position)
        if (first := places.setdefault(str(named[-1].id), place)) != place:
            raise Invalid(f"{named[-1].id!r} is also the id of position {first}", "positions", place, "id")
    return named


def _pinned(positions: list[PositionIn], stores: Stores, resolved_on: dict[str, str]) -> list[PositionIn]:
    """Resolve the positions in place, an underlying at a time, so that only one market is in use at once."""

    def latest(underlying: str) -> Market:
        if (snapshot_id := stores.snapshots.resolve(f"latest:{underlying}")) is None:
            raise Invalid(f"there is no snapshot of {underlying!r} to resolve this on; post one, or spell it out")
        resolved_on[underlying] = snapshot_id
        return stores.markets.get(snapshot_id).market

    places: dict[str, list[int]] = defaultdict(list)
    for place, position in enumerate(positions):
        places[position.underlying].append(place)
    for underlying, own in places.items():
        booking = Booking(partial(latest, underlying))
        for place in own:
            positions[place] = _pinned_position(positions[place], booking, place)
    return positions


def _pinned_position(position: PositionIn, booking: Booking, place: int) -> PositionIn:
    within: tuple[str, ...] = ()
    try:
        if position.model:
            position.model.to_engine()
        if position.method:
            position.method.to_engine()
        within = ("instrument",)
        instrument = _booked(position.instrument, booking)
    except EngineError as error:
        error.loc = ("positions", place, *within, *error.loc)
        raise
    return position if instrument is position.instrument else position.model_copy(update={"instrument": instrument})


def _booked(instrument: InstrumentBase, booking: Booking) -> InstrumentBase:
    """The instrument with its terms resolved.

    Monitoring that starts on the day of booking is not expected to have a history before any is sent.
    """
    terms = booking.spelt_out(instrument.to_trade())
    if isinstance(instrument, MonitoredIn) and not isinstance(instrument.monitoring, list):
        starts_now = instrument.start is None and "start" in terms
        if starts_now and "unseen_days" not in instrument.model_fields_set:
            terms["unseen_days"] = "no_hit"
    return instrument.with_terms(terms) if terms else instrument


def _notices(positions: Sequence[PositionIn], underlyings: list[str], stores: Stores) -> list[Notice]:
    notices = []
    if missing := [name for name in underlyings if stores.snapshots.resolve(f"latest:{name}") is None]:
        detail = f"there is no snapshot of {listed(missing)}; positions on it are unpriced until there is"
        notices.append(Notice("no_snapshot", detail))
    if any(position.instrument.type == "basket_certificate" for position in positions):
        detail = "a basket certificate's assets have no history, so each day it is valued as if it began that day"
        notices.append(Notice("does_not_age", detail))
    return notices
