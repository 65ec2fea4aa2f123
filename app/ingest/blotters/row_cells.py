"""The cells of one row of a blotter, and the two ways in which a row is not booked."""

import re
from datetime import date

from app.ingest.blotters.cells import AMOUNTS, Cells, Unknown
from app.schemas.common import Json

_OF_THE_ROW = (
    "status",
    "detail",
    "report_date",
    "account",
    "currency",
    "notional_currency",
    "other_currency",
    "fees",
    "effect",
)
_BY_PRECEDENCE = {
    "holding": ("option_on_a_future", "option", "future", "warrant", "bond", "cash", "asset"),
    "effect": ("expire", "deliver", "close", "open", "transfer", "cash"),
}
_DEALT_AT = re.compile(r" @ ?(-?[0-9]+(?:\.[0-9]+)?)$")


class RowFault(Exception):
    """A row that refuses the file."""


class LeftOut(Exception):
    """A row that is no position. `warns` is set if it may hold something that the account owns."""

    def __init__(self, why: str, warns: bool = False) -> None:
        super().__init__(why)
        self.why, self.warns = why, warns


class RowCells:
    """The cells of one row: its terms, and what it says besides."""

    def __init__(self, cells: Cells, index: int) -> None:
        self.index = index
        self.terms = cells.of_row(index)
        self.about = {name: self.terms.pop(name) for name in _OF_THE_ROW if name in self.terms}
        self.numbers = {name: self.terms.pop(name) for name in AMOUNTS if name in self.terms}
        self.size: float | None = self.terms.pop("quantity", self.terms.pop("notional", None))
        self.multiplier: float | None = self.terms.pop("multiplier", None)
        self.written: str | None = self.terms.pop("underlying", None)
        self.time: date | None = self.terms.pop("trade_date", None)
        self.names = [column[index] for column in cells.names if column[index]]
        if dealt_at := next(filter(None, map(_DEALT_AT.search, self.names)), None):
            self.numbers = {"cost_price": float(dealt_at[1])}  # the other numbers may be a contract's, or its P&L
        said = [column[index] for column in cells.words]
        self.unknown = [each for each in said if isinstance(each, Unknown)]
        self.said = [each for each in said if isinstance(each, dict)]

    def words(self) -> Json:
        """All that the row's columns of words say. Of two broad kinds, or two effects, the more specific stands."""
        terms: Json = {}
        for said in self.said:
            add_terms(terms, {name: value for name, value in said.items() if name not in _BY_PRECEDENCE})
        for name, order in _BY_PRECEDENCE.items():
            if values := [each[name] for each in (*self.said, self.about) if name in each]:
                terms[name] = min(values, key=order.index)
        return terms


def add_terms(terms: Json, more: Json) -> None:
    """Add `more` to a row's terms. Refuses a row that gives one term two values."""
    for name, value in more.items():
        if terms.setdefault(name, value) != value:
            raise RowFault(f"it says both {terms[name]} and {value}")
