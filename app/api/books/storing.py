"""Prepares posted positions for the store: checks them, resolves their terms on the latest snapshots, and gives ids."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import NamedTuple

from pydantic import TypeAdapter

from app.api.books import limits
from app.api.books.checking import require_few_dates, require_valid_terms
from app.api.books.positions import BookIn, PositionIn
from app.ingest.findings import listed
from app.schemas.common import Json, warnings_json
from app.schemas.instruments.barriers import MonitoredIn
from app.schemas.instruments.delta_one import CashIn, FutureIn
from app.schemas.instruments.options import InstrumentBase
from app.schemas.market.snapshots import content_hash
from app.store.book_outline import Outline
from app.store.stores import Stores
from engine.dates.timeline import day_of
from engine.errors import EngineError, Invalid, Limit, Notice, at
from engine.market import Market
from engine.portfolio.position import CASH
from engine.trades.booking import Booking
from engine.trades.exercise import require_possible

_POSITIONS = TypeAdapter(list[PositionIn])


class Draft(NamedTuple):
    """A checked and resolved book that is ready to be stored."""

    summary: Json
    outline: Outline
    positions: list[Json]
    """The resolved positions."""
    resolved_on: dict[str, str]
    notices: list[Notice]

    def answer(self, summary: Json) -> Json:
        """The response body: `summary`, with the positions, the snapshots that resolved them and the warnings."""
        shown = {"positions": self.positions, "resolved_on": self.resolved_on}
        return summary | shown | {"warnings": warnings_json(self.notices)}


def drafted(book: BookIn, stores: Stores) -> Draft:
    """Check a book, and resolve its terms on the latest snapshots.

    The id is the hash of the name, any currency, and the canonical form of the resolved positions. That rule may never
    change.
    """
    booker = Booker(stores, book.currency)
    require_distinct_ids(positions := _named(book.positions))
    positions = booker.booked(positions)
    stored = stored_form(positions)
    outline = Outline("", {}, book.currency, []).with_positions(stored)
    require_few_underlyings(outline)
    _require_distinct_accounts(positions)
    currency = {"currency": book.currency} if book.currency else {}
    book_id = content_hash({"name": book.name, "positions": canonical_form(positions)} | currency)
    summary = {"id": book_id, "name": book.name, "position_count": len(positions), "underlyings": outline.underlyings}
    notices = booker.notices(positions, outline.underlyings)
    return Draft(summary | currency, outline, stored, booker.resolved_on, notices)


def no_snapshot_warnings(missing: list[str]) -> list[Notice]:
    """The warning that these underlyings have no snapshot, if there are any."""
    detail = f"there is no snapshot of {listed(missing)}; positions on it are unpriced until there is"
    return [Notice("no_snapshot", detail)] if missing else []


def stored_form(positions: list[PositionIn]) -> list[Json]:
    """Positions as JSON, with the fields that were sent or resolved."""
    return _POSITIONS.dump_python(positions, mode="json", exclude_unset=True)


def canonical_form(positions: list[PositionIn]) -> list[Json]:
    """Positions as JSON without their defaults, which is the same however they were written."""
    canonical = _POSITIONS.dump_python(positions, mode="json", exclude_defaults=True)
    for position in (each for each in canonical if "assets" in each):
        position["assets"] = list(position["assets"].items())  # their order counts, and the hash sorts keys
    return canonical


def require_few_underlyings(outline: Outline) -> None:
    """Refuse a book that is on more underlyings than the limit."""
    if (count := len(outline.underlyings)) > limits.UNDERLYINGS:
        raise Limit(f"a book is on at most {limits.UNDERLYINGS} underlyings, not {count}", "positions")


def require_distinct_ids(positions: Sequence[PositionIn]) -> None:
    """Refuse two positions with one id. The number 7 and the text "7" are one id."""
    places = dict[str, int]()
    for place, position in enumerate(positions):
        if position.id is not None and (first := places.setdefault(str(position.id), place)) != place:
            raise Invalid(f"{position.id!r} is also the id of position {first}", "positions", place, "id")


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
    return [
        position.model_copy(update={"id": str(place)}) if position.id is None else position
        for place, position in enumerate(positions)
    ]


class Booker:
    """Resolves positions on the latest snapshots, for a book with this reporting `currency`."""

    def __init__(self, stores: Stores, currency: str | None) -> None:
        self.stores, self.currency = stores, currency
        self.resolved_on: dict[str, str] = {}
        """The snapshot of each underlying on which something was resolved."""

    def booked(self, positions: list[PositionIn], skipped: Iterable[int] = ()) -> list[PositionIn]:
        """The positions, checked and with their terms resolved. Those at the `skipped` places are left as they are.

        It works an underlying at a time, so that only one market is in use at once.
        """
        require_few_dates(positions)
        places: dict[str, list[int]] = defaultdict(list)
        for place in sorted(set(range(len(positions))).difference(skipped)):
            places[positions[place].underlying or CASH].append(place)
        booked = positions.copy()
        for underlying, own in places.items():
            booking = Booking(partial(self._latest, underlying))
            for place in own:
                booked[place] = self._booked(positions[place], booking, place)
        new = {place: booked[place] for own in places.values() for place in own}
        require_valid_terms(new)
        for place, position in new.items():
            if position.exercises:
                with at("positions", place, "exercises"):
                    self.require_exercises_fit(position)
        return booked

    def require_exercises_fit(self, position: PositionIn) -> None:
        """Refuse exercises that come to more than the position, in the shares of the latest snapshot's splits."""
        exercises, notional = position.engine_exercises(), position.instrument.notional
        dealt = day_of(position.dealt or exercises[0].time)
        splits = []
        if snapshot_id := self.stores.snapshots.resolve(f"latest:{position.underlying}"):
            market = self.stores.markets.load(snapshot_id).market
            splits = [*market.history.splits, *market.coming_splits]
        require_possible(exercises, dealt, notional, splits)

    def notices(self, positions: Sequence[PositionIn], underlyings: Iterable[str]) -> list[Notice]:
        """The warnings about new positions, which read these underlyings."""
        missing = [name for name in underlyings if self.stores.snapshots.resolve(f"latest:{name}") is None]
        notices = no_snapshot_warnings(missing)
        if any(position.instrument.type == "basket_certificate" for position in positions):
            detail = "a basket certificate's assets have no history, so each day it is valued as if it began that day"
            notices.append(Notice("does_not_age", detail))
        return notices

    def _latest(self, underlying: str) -> Market:
        if (snapshot_id := self.stores.snapshots.resolve(f"latest:{underlying}")) is None:
            raise Invalid(f"there is no snapshot of {underlying!r} to resolve this on; post one, or spell it out")
        self.resolved_on[underlying] = snapshot_id
        return self.stores.markets.get(snapshot_id).market

    def _booked(self, position: PositionIn, booking: Booking, place: int) -> PositionIn:
        within: tuple[str, ...] = ()
        try:
            if position.model:
                position.model.to_engine()
            if position.method:
                position.method.to_engine()
            within = ("instrument",)
            instrument = _spelt_out(self._completed(position), booking, position.dealt)
        except EngineError as error:
            error.loc = ("positions", place, *within, *error.loc)
            raise
        return position if instrument is position.instrument else position.model_copy(update={"instrument": instrument})

    def _completed(self, position: PositionIn) -> InstrumentBase:
        """The instrument, with what it leaves to its deal or its book: a future's strike, or the currency of cash."""
        instrument = position.instrument
        if isinstance(instrument, FutureIn) and instrument.strike is None and position.trade:
            return instrument.with_terms({"strike": position.trade.price})
        if isinstance(instrument, CashIn) and not (instrument.currency or position.underlying):
            if self.currency is None:
                raise Invalid("is required, unless the position has an underlying or the book a currency", "currency")
            return instrument.with_terms({"currency": self.currency})
        return instrument


def _spelt_out(instrument: InstrumentBase, booking: Booking, dealt: date | None) -> InstrumentBase:
    """The instrument with its terms resolved.

    Monitoring that starts with the deal, or on the day of booking, is not expected to have a history yet.
    """
    trade = instrument.to_trade()
    terms = booking.spelt_out(replace(trade, dealt=dealt) if dealt else trade)
    if isinstance(instrument, MonitoredIn) and not isinstance(instrument.monitoring, list):
        starts_now = instrument.start is None and "start" in terms
        if starts_now and "unseen_days" not in instrument.model_fields_set:
            terms["unseen_days"] = "no_hit"
    return instrument.with_terms(terms) if terms else instrument
