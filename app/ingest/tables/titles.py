"""What titles, section headings, footers and file names say."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np

from app.ingest.formats.sheet import Row
from app.ingest.tables import moments, numbers
from app.ingest.tables.columns import Coded
from app.ingest.tables.headers import Side, key_of, sides_named
from app.ingest.tables.table import RATES_IN_PERCENT_ABOVE, Table
from engine.errors import EngineError

_BEFORE_EXPIRY = re.compile(r"expir|maturit|(?<![a-z])exp(?![a-z])|到期", re.IGNORECASE)
_BEFORE_AS_OF = re.compile(
    r"(?:as of|as on|as at|downloaded|quoted|valuation|trade date)\W*(?:[a-z]+\W+)?$", re.IGNORECASE
)
_DAYS_AFTER_DATE = re.compile(
    r"\s*\(([0-9]{1,5}) ?(?:d|days?|dte)?\)\s*(?P<deliverable>[0-9/]+(?: \((?:US)?\$.*)?)?", re.IGNORECASE
)
_DAYS = re.compile(r"(?<![0-9])([0-9]{1,5}) ?(?:days?(?: to| left)|dte\b|个自然日)", re.IGNORECASE)
_LABELLED_NUMBER = re.compile(r"\s*([^\W0-9][^0-9:=]{0,30}?)\s*[:= ]\s*([-$]?[0-9.][0-9.,]*%?)\s*")
_LABELLED_TEXT = re.compile(r"([^:=]{1,30})[:=]\s*(.+)")
_SPOT = re.compile(
    r"\b(?:last(?: trade(?=: \$))?|spot|underlying (?:price|value))\s*[:=]?\s*([$]?[0-9][0-9.,]*)", re.IGNORECASE
)
_LONGEST = 500


@dataclass(frozen=True, eq=False)
class Remark:
    """One row that is not data, or a name. Dates stay text until they are needed, as they may be ambiguous."""

    table: Table
    cells: Row

    @cached_property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))[:_LONGEST]

    @cached_property
    def _dates(self) -> dict[str, str]:
        """The first of each role: `expiry`, `as_of`, or `bare` where the words around it do not say."""
        roles: dict[str, str] = {}
        rest = self.text
        for found in moments.dates_in(self.text):
            before, _, rest = rest.partition(found)
            if _BEFORE_AS_OF.search(before):
                role = "as_of"
            elif _DAYS_AFTER_DATE.match(rest) or _BEFORE_EXPIRY.search(before) or _is_expiry_word(rest):
                role = "expiry"
            else:
                role = "bare"
            roles.setdefault(role, found)
        return roles

    def has(self, *roles: str) -> bool:
        return any(role in self._dates for role in roles)

    def date(self, *roles: str) -> date | None:
        text = next((self._dates[role] for role in roles if role in self._dates), None)
        try:
            return self.table.moment(text) if text else None
        except ValueError as error:
            if isinstance(error, EngineError) and error.loc:
                raise
            return None

    @cached_property
    def _after_expiry(self) -> re.Match[str] | None:
        expiry = self._dates.get("expiry")
        return _DAYS_AFTER_DATE.match(self.text.partition(expiry)[2]) if expiry else None

    @property
    def days(self) -> float | None:
        """To its expiry."""
        match = self._after_expiry or _DAYS.search(self.text)
        return float(match[1]) if match else None

    @property
    def deliverable(self) -> str:
        """What thinkorswim puts after the days: 100, unless the contract is a mini or was adjusted."""
        return (self._after_expiry and self._after_expiry["deliverable"]) or ""

    @cached_property
    def right(self) -> Side | None:
        sides = set(sides_named(self.cells))
        return sides.pop() if len(sides) == 1 else None

    @cached_property
    def _labelled(self) -> list[tuple[str, str]]:
        """Each label with the text after it, in the next cell or in its own."""
        filled = [cell[:_LONGEST] for cell in self.cells if cell]
        pairs = list(pairwise(filled))
        for part in (part for cell in filled for part in cell.split(";")):
            if match := _LABELLED_NUMBER.fullmatch(part) or _LABELLED_TEXT.fullmatch(part):
                pairs.append((match[1], match[2]))
        return pairs

    def stated(self, meaning: str) -> list[tuple[str, str]]:
        names_in = self.table.options.columns.names_in
        return [(label, text) for label, text in self._labelled if meaning in names_in([label])]

    def level(self, meaning: str) -> float | None:
        """A spot or a forward."""
        return next((value for _, text in self.stated(meaning) if (value := self.table.number(text))), None)

    def rate(self, meaning: str) -> float | None:
        for label, text in self.stated(meaning):
            if (value := self.table.number(text)) is not None:
                on_terminal = self._after_expiry is not None  # which writes R .12 for 0.12%
                in_percent = on_terminal or "%" in label + text or abs(value) > RATES_IN_PERCENT_ABOVE
                return numbers.hundredth(value) if in_percent else value
        return None


def _is_expiry_word(after_date: str) -> bool:
    """As in "18 Jun 2026 expiry", with no other date for the word to belong to."""
    return bool(re.match(r"[ _-]*(?:expir|maturit)", after_date, re.IGNORECASE)) and not moments.dates_in(after_date)


def titles(table: Table) -> list[Remark]:
    return [Remark(table, row) for row in table.titles]


def footers(table: Table) -> list[Remark]:
    return [Remark(table, note.cells) for note in table.notes if note.line > table.lines[-1]]


def names(table: Table) -> list[Remark]:
    return [Remark(table, [table.sheet.name]), Remark(table, [table.sheet.file])]


def spot_stated(table: Table) -> float | None:
    """Beside its label, after the underlying's name, or under the label in a small table of its own."""
    for row in table.titles:
        match = _SPOT.search("\t".join(row)[:_LONGEST])
        after_name = row[1] if len(row) > 1 and re.match(r"\S+ \(", row[0]) else ""
        if spot := table.number(match[1].rstrip(".,") if match else after_name):
            return spot
    for remark in (*titles(table), *footers(table)):
        if spot := remark.level("spot"):
            return spot
    for labels, values in pairwise(table.titles):
        for label, text in zip(labels, values, strict=False):
            is_spot = key_of(label) == "last" or "spot" in table.options.columns.names_in([label])
            if is_spot and (spot := table.number(text)):
                return spot
    return None


class Sections:
    """The headings over each row of a table, within some of its columns."""

    def __init__(self, table: Table, span: range) -> None:
        self.table = table
        notes = [note for note in table.notes if note.line < table.lines[-1]]
        self._notes = [(note.line, self._within(note.cells, span)) for note in notes]
        self._titles = [self._within(row, span) for row in table.titles]

    def _within(self, row: Row, span: range) -> Remark:
        """A row that is blank in these columns is read whole, as one heading may serve every block."""
        inside = row[span.start : span.stop]
        return Remark(self.table, inside if any(inside) else row)

    def _over_rows(self, opening: Remark | None, headings: list[tuple[int, Remark]]) -> Coded[Remark | None]:
        remarks = Coded.of([opening, *(remark for _, remark in headings)])
        return remarks[np.searchsorted([line for line, _ in headings], self.table.lines)]

    @cached_property
    def of_expiry(self) -> Coded[Remark | None]:
        """A bare date above the header is an expiry only if later sections are headed in that way."""
        headings = [(line, remark) for line, remark in self._notes if remark.has("expiry", "bare")]
        opening = next((title for title in reversed(self._titles) if title.has("expiry")), None)
        if opening is None and headings:
            opening = next((title for title in reversed(self._titles) if title.has("bare")), None)
        return self._over_rows(opening, headings)

    def of_right(self, from_titles: bool) -> Coded[Remark | None]:
        headings = [(line, remark) for line, remark in self._notes if remark.right]
        opening = next((title for title in reversed(self._titles) if sides_named(title.cells)), None)
        return self._over_rows(opening if from_titles or headings else None, headings)
