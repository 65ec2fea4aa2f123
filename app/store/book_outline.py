"""What the jobs on a book need to know of it before they read its positions."""

from collections.abc import Iterable
from typing import NamedTuple

import orjson

from app.schemas.common import Json
from app.store.connection import dumps
from engine.portfolio.position import CASH

UNNAMED = ""
"""In `payment_currencies`, stands for a quanto that does not name its currency."""


class Outline(NamedTuple):
    """The underlyings and the currencies of a book."""

    id: str
    needs: dict[str, list[str]]
    """Maps each underlying that has positions to every underlying that they read, itself first."""
    currency: str | None = None
    """The book's reporting currency."""
    payment_currencies: list[str] | None = None
    """The currencies of its quantos and its cash. None if the book was stored without them, in format 2."""

    @classmethod
    def read(cls, book_id: str, stored: bytes) -> "Outline":
        """The outline that `stored` gave."""
        return cls(book_id, *orjson.loads(stored))

    def stored(self) -> bytes:
        """The outline as JSON, without the id, so that books with the same outline can share it."""
        return dumps(self[1:])

    @property
    def underlyings(self) -> list[str]:
        """Every underlying that the book reads, once each."""
        return list(dict.fromkeys(name for names in self.needs.values() for name in names))

    def emptied(self) -> "Outline":
        """The outline of the same book with no positions."""
        return Outline(self.id, {}, self.currency, [])

    def with_positions(self, positions: Iterable[Json]) -> "Outline":
        """The outline once these positions, in their stored form, have been added."""
        needs = {underlying: dict.fromkeys(names) for underlying, names in self.needs.items()}
        currencies = dict.fromkeys(self.payment_currencies or ())
        for position in positions:
            underlying, instrument = position.get("underlying") or CASH, position["instrument"]
            if underlying not in needs:
                needs[underlying] = {} if underlying == CASH else {underlying: None}
            if assets := position.get("assets"):
                needs[underlying] |= dict.fromkeys(assets.values())
            if instrument.get("quanto"):
                currencies[position.get("currency") or UNNAMED] = None
            elif currency := instrument.get("currency"):
                currencies[currency] = None
        listed = {underlying: list(names) for underlying, names in needs.items()}
        return Outline(self.id, listed, self.currency, None if self.payment_currencies is None else list(currencies))
