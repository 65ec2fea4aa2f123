"""A stored book as the engine's `Portfolio`, cached in each process that values it."""

from collections import OrderedDict
from collections.abc import Sequence

from pydantic import TypeAdapter

from app.api.books import limits
from app.api.books.positions import PositionIn
from app.store.books import Books
from engine.portfolio.portfolio import Portfolio

_CACHED_POSITIONS, _CACHED_BOOKS = limits.TRADED_POSITIONS, 2 * limits.FEEDS
_POSITIONS = TypeAdapter(list[PositionIn])


class PreparedBook(Portfolio):
    """A portfolio, with the id that the book gives each row."""

    def __init__(self, positions: Sequence[PositionIn]) -> None:
        super().__init__([position.to_engine() for position in positions])
        self.ids = [position.id for position in positions]


_CACHE: OrderedDict[str, PreparedBook] = OrderedDict()


def prepared_book(books: Books, book_id: str) -> PreparedBook:
    """The cached book of an accepted job. It can be read even if the book has since been deleted."""
    if book_id not in _CACHE:
        _CACHE[book_id] = PreparedBook(_POSITIONS.validate_json(books.positions(book_id, deleted_too=True)))
    _CACHE.move_to_end(book_id)
    while len(_CACHE) > _CACHED_BOOKS or sum(book.size for book in _CACHE.values()) > _CACHED_POSITIONS:
        _CACHE.popitem(last=False)
    return _CACHE[book_id]
