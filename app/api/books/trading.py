"""Adds trades to a book: new positions, exercises and cancellations, safely when calls are retried or race."""

import random
import time
from typing import NamedTuple

from app.api.books import limits
from app.api.books.checking import require_dates_in_order
from app.api.books.positions import ExerciseEventIn, ExerciseIn, PositionIn, TradesIn
from app.api.books.storing import (
    Booker,
    canonical_form,
    require_distinct_ids,
    require_few_underlyings,
    stored_form,
)
from app.problems import Problem
from app.schemas.common import Json, warnings_json
from app.schemas.market.snapshots import content_hash
from app.store.book_outline import Outline
from app.store.books import Change, with_changes
from app.store.connection import dumps
from app.store.stores import Stores
from app.store.trades import Ledger, NewBook
from engine.errors import EngineError, Invalid, Limit, Notice, at

_MOST_TRIES = 200
_LONGEST_PAUSE = 0.02  # seconds, between two tries
_OFF_LATEST = Notice(
    "not_latest",
    "the book that was traded on was not the latest of its name, so `latest:` now lacks what was added after it; "
    "trade on latest:NAME to add to the newest",
)


class Traded(NamedTuple):
    """The response to a call, and whether the call made a new book."""

    answer: Json
    is_new: bool


def trade(stores: Stores, reference: str, request: TradesIn, call: str) -> Traded:
    """Apply a request to a book. `call` is the same for every retry of one call, and for no other call."""
    sent = content_hash({"book": reference, "request": request.model_dump(mode="json", exclude_defaults=True)})
    for attempt in range(_MOST_TRIES):
        if earlier := stores.trades.answered(call):
            if earlier["sent"] != sent:
                detail = "this Idempotency-Key was used for a different request; use a new key"
                raise Problem(422, "invalid", detail, [(["Idempotency-Key"], detail)])
            return Traded(_answer(stores, earlier), is_new=False)
        ledger = Ledger(stores.books, reference)
        changes = _Changes(ledger, request, Booker(stores, ledger.record.outline.currency))
        book = changes.new_book()
        record = {"sent": sent, "id": book.summary["id"], "base": ledger.record.id, "ids": changes.ids}
        outcome = stores.trades.append(ledger, book, call, record)
        if outcome != "overtaken":
            notices = changes.notices + ([_OFF_LATEST] if outcome == "created_off_latest" else [])
            shown = {"positions": changes.shown, "resolved_on": changes.booker.resolved_on, "base": ledger.record.id}
            answer = stores.books.summary(record["id"]) | shown | {"warnings": warnings_json(notices)}
            return Traded(answer, is_new=outcome != "known")
        time.sleep(random.uniform(0, min(0.001 * attempt, _LONGEST_PAUSE)))
    raise Problem(429, "busy", f"{reference} keeps being replaced while these trades are added; try again shortly")


def _answer(stores: Stores, earlier: Json) -> Json:
    """The response to a call that has already taken effect."""
    ledger = Ledger(stores.books, earlier["id"])
    found = ledger.look_up(set(earlier["ids"]))
    positions = [found[position_id].position for position_id in earlier["ids"]]
    return ledger.record.summary | {"positions": positions, "resolved_on": {}, "base": earlier["base"], "warnings": []}


class _Changes:
    """One request, worked out against one book: first its cancellations, then its positions, then its events."""

    def __init__(self, ledger: Ledger, request: TradesIn, booker: Booker) -> None:
        self.ledger, self.booker = ledger, booker
        require_distinct_ids(request.positions)
        named = [*request.cancel, *(each.position for each in request.events), *(each.id for each in request.positions)]
        self.before = ledger.look_up({str(each) for each in named if each is not None})
        self.after = self.before.copy()
        self.ever_held = ledger.record.ever_held
        self.ids: list[str] = []
        """The positions that the request adds or exercises, whether or not that changes them."""
        self.notices: list[Notice] = []
        self._cancel(list(map(str, request.cancel)))
        self._add(request.positions)
        for index, event in enumerate(request.events):
            with at("events", index):
                self._exercise(event)
        self.ids = list(dict.fromkeys(self.ids))

    @property
    def shown(self) -> list[Json | None]:
        """The positions of `ids`, as they are stored."""
        return [self.after[position_id].position for position_id in self.ids]

    def _cancel(self, ids: list[str]) -> None:
        for index, position_id in enumerate(ids):
            if position_id not in self.before:
                raise Invalid(f"the book has no position {position_id!r}", "cancel", index)
            self.after[position_id] = Change(position_id, None)

    def _add(self, positions: list[PositionIn]) -> None:
        digests = list(map(content_hash, canonical_form(positions)))
        named = self._with_ids(positions)
        self.ids += [str(position.id) for position in named]
        known = [self.before.get(position_id) for position_id in self.ids]
        resent = [place for place, change in enumerate(known) if change and change.sent == digests[place]]
        booked = self.booker.booked(named, skipped=resent)
        added = []
        for place, (position, stored, earlier) in enumerate(zip(booked, stored_form(booked), known, strict=True)):
            position_id = str(position.id)
            held = earlier and earlier.position
            if earlier and held and (earlier.sent == digests[place] or _is_same(position, held)):
                is_replaced = self.after[position_id].position is None
                self.after[position_id] = _with_exercises_of(stored, earlier) if is_replaced else earlier
            elif position_id in self.after and self.after[position_id].position:
                detail = f"the book has another position {position.id!r}; to replace it, cancel it in the same call"
                raise Invalid(detail, "positions", place, "id")
            else:
                self.after[position_id] = Change(position_id, stored, digests[place])
                added.append(stored)
        self.ever_held = max(self.ever_held, self.ledger.record.ever_held + len(added))
        self.notices += self.booker.notices(booked, Outline("", {}).with_positions(added).underlyings)

    def _with_ids(self, positions: list[PositionIn]) -> list[PositionIn]:
        """The positions, with an id for each that has none: the next whole number that the book has not used."""
        unnamed = sum(position.id is None for position in positions)
        given = {str(position.id) for position in positions}
        free: list[str] = []
        first, count = self.ever_held, unnamed
        while len(free) < unnamed:
            tried = list(map(str, range(first, first + count)))
            taken = self.ledger.look_up(set(tried)).keys() | given
            free += [each for each in tried if each not in taken]
            first, count = first + count, 2 * count
        if unnamed:
            self.ever_held = int(free[unnamed - 1]) + 1
        numbers = iter(free)
        return [each.model_copy(update={"id": next(numbers)}) if each.id is None else each for each in positions]

    def _exercise(self, event: ExerciseEventIn) -> None:
        position_id = str(event.position)
        change = self.after.get(position_id)
        if change is None or change.position is None:
            raise Invalid(f"the book has no position {position_id!r}", "position")
        self.ids.append(position_id)
        position = PositionIn.model_validate_json(dumps(change.position))
        exercise = ExerciseIn(**event.model_dump(exclude={"type", "position"}, exclude_unset=True))
        exercises = position.exercises or []
        if any(_is_repeat(exercise, earlier) for earlier in exercises):
            return
        if len(exercises) >= limits.EXERCISES:
            raise Limit(f"a position has at most {limits.EXERCISES} exercises")
        position = position.model_copy(update={"exercises": [*exercises, exercise]})
        try:
            require_dates_in_order(position)
            with at("exercises"):
                self.booker.require_exercises_fit(position)
        except EngineError as error:
            raise error.reworded(error.detail, *(error.loc[2:] or ["position"])) from None
        self.after[position_id] = change._replace(position=stored_form([position])[0])

    def new_book(self) -> NewBook:
        """The book that the request makes. Its id is the hash of its base's id and of what has changed."""
        base = self.ledger.record
        changes = [change for key, change in self.after.items() if change != self.before.get(key)]
        if not changes:
            return NewBook(base.summary, base.outline, changes, base.ever_held)
        were_held = sum(bool(self.before[each.id].position) for each in changes if each.id in self.before)
        count = base.summary["position_count"] + sum(bool(each.position) for each in changes) - were_held
        if count == 0:
            raise Invalid("would leave the book with no position; delete the book instead", "cancel")
        if count > limits.TRADED_POSITIONS:
            raise Limit(f"trades bring a book to at most {limits.TRADED_POSITIONS} positions, not {count}", "positions")
        outline = self._outline(changes)
        require_few_underlyings(outline)
        book_id = content_hash({"base": base.id, "changes": [[each.id, each.position] for each in changes]})
        return NewBook(base.summary | {"id": book_id, "position_count": count}, outline, changes, self.ever_held)

    def _outline(self, changes: list[Change]) -> Outline:
        """The new book's outline. Only if a position may have taken an underlying away is the whole book read."""
        outline = self.ledger.record.outline
        removed = [self.before[each.id].position for each in changes if each.id in self.before]
        added = [each.position for each in changes if each.position]
        of_added = outline.emptied().with_positions(added)
        if of_added.with_positions(filter(None, removed)) == of_added:
            return outline.with_positions(added)
        return outline.emptied().with_positions(with_changes(self.ledger.all_positions(), changes))


def _is_same(position: PositionIn, stored: Json) -> bool:
    """Whether a resolved position is the stored one, apart from the exercises that have been added to that."""
    known = PositionIn.model_validate_json(dumps(stored))
    update = {"id": position.id, "exercises": known.exercises if position.exercises else None}
    return canonical_form([known.model_copy(update=update)]) == canonical_form([position])


def _with_exercises_of(sent: Json, earlier: Change) -> Change:
    """A stored position that has been cancelled and sent again: its terms stand, and its exercises are those sent."""
    terms = {name: value for name, value in (earlier.position or {}).items() if name != "exercises"}
    return earlier._replace(position=terms | ({"exercises": sent["exercises"]} if sent.get("exercises") else {}))


def _is_repeat(exercise: ExerciseIn, earlier: ExerciseIn) -> bool:
    """Whether an exercise is an earlier one, sent again. Raises if it has the earlier one's id and other content."""
    is_same = (exercise.time, abs(exercise.notional or 0)) == (earlier.time, abs(earlier.notional or 0))
    if exercise.id and exercise.id == earlier.id and not is_same:
        raise Invalid(f"the position has another exercise {exercise.id!r}", "id")
    return is_same and exercise.id == earlier.id
