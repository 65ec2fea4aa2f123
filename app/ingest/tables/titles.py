"""Extracts dates, levels and rights from titles, section headings, footers and file names."""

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
    """A row that is not data, or a file's or sheet's name. Dates stay text until needed, as they may be ambiguous."""

    table: Table
    cells: Row

    @cached_property
    def text(self) -> str:
        """The filled cells joined by spaces, and capped in length."""
        return " ".join(filter(None, self.cells))[:_LONGEST]

    @cached_property
    def _dates(self) -> dict[str, str]:
        """The first date in each role: `expiry`, `as_of`, or `bare` where the words around it do not say."""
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
        """Whether the text has a date in any of these roles: `expiry`, `as_of` or `bare`."""
        return any(role in self._dates for role in roles)

    def date(self, *roles: str) -> date | None:
        """The date in the first of these roles that has one; None if there is none, or it is not valid."""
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
        """The days to expiry that the text states, or None."""
        match = self._after_expiry or _DAYS.search(self.text)
        return float(match[1]) if match else None

    @property
    def deliverable(self) -> str:
        """The deliverable that thinkorswim puts after the days: 100, unless the contract is a mini or was adjusted."""
        return (self._after_expiry and self._after_expiry["deliverable"]) or ""

    @cached_property
    def right(self) -> Side | None:
        """The right that the text names, call or put; None if it names neither or both."""
        sides = set(sides_named(self.cells))
        return sides.pop() if len(sides) == 1 else None

    @cached_property
    def _labelled(self) -> list[tuple[str, str]]:
        """The (label, text) pairs, where the text is in the label's own cell or in the next."""
        filled = [cell[:_LONGEST] for cell in self.cells if cell]
        pairs = list(pairwise(filled))
        for part in (part for cell in filled for part in cell.split(";")):
            if match := _LABELLED_NUMBER.fullmatch(part) or _LABELLED_TEXT.fullmatch(part):
                pairs.append((match[1], match[2]))
        return pairs

    def stated(self, meaning: str) -> list[tuple[str, str]]:
        """The (label, text) pairs whose label has this meaning."""
        names_in = self.table.options.columns.names_in
        return [(label, text) for label, text in self._labelled if meaning in names_in([label])]

    def level(self, meaning: str) -> float | None:
        """The spot or forward that is stated under this meaning, or None."""
        return next((value for _, text in self.stated(meaning) if (value := self.table.number(text))), None)

    def rate(self, meaning: str) -> float | None:
        """The rate or yield that is stated under this meaning, as a decimal, or None."""
        for label, text in self.stated(meaning):
            if (value := self.table.number(text)) is not None:
                on_terminal = self._after_expiry is not None  # which writes R .12 for 0.12%
                in_percent = on_terminal or "%" in label + text or abs(value) > RATES_IN_PERCENT_ABOVE
                return numbers.hundredth(value) if in_percent else value
        return None


def _is_expiry_word(after_date: str) -> bool:
    """Whether a date is followed by a word for expiry, as in "18 Jun 2026 expiry", and by no other date."""
    return bool(re.match(r"[ _-]*(?:expir|maturit)", after_date, re.IGNORECASE)) and not moments.dates_in(after_date)


def titles(table: Table) -> list[Remark]:
    """The rows above the table's header."""
    return [Remark(table, row) for row in table.titles]


def footers(table: Table) -> list[Remark]:
    """The notes below the table's last data row."""
    return [Remark(table, note.cells) for note in table.notes if note.line > table.lines[-1]]


def names(table: Table) -> list[Remark]:
    """The sheet's name and the file's name, in that order."""
    return [Remark(table, [table.sheet.name]), Remark(table, [table.sheet.file])]


def spot_stated(table: Table) -> float | None:
    """The spot in a title or footer: beside its label, after the underlying's name, or under its label."""
    for row in table.titles:
        match = _SPOT.search("\t".join(row)[:_LONGEST])
        after_name = row[1] if len(row) > 1 and re.match(r"\S+ \(", row[0]) else ""
        if spot := table.number(match[1].rstrip(".,") if match else after_name):
            return spot
    for caption in (*titles(table), *footers(table)):
        if spot := caption.level("spot"):
            return spot
    for labels, values in pairwise(table.titles):
        for label, text in zip(labels, values, strict=False):
            is_spot = key_of(label) == "last" or "spot" in table.options.columns.names_in([label])
            if is_spot and (spot := table.number(text)):
                return spot
    return None


class Sections:
    """The section headings over each row of a table, within a range of its columns."""

    def __init__(self, table: Table, span: range) -> None:
        self.table = table
        notes = [note for note in table.notes if note.line < table.lines[-1]]
        self._notes = [(note.line, self._within(note.cells, span)) for note in notes]
        self._titles = [self._within(row, span) for row in table.titles]

    def _within(self, row: Row, span: range) -> Remark:
        """A row's cells in these columns, or the whole row if they are blank: one heading may serve every block."""
        inside = row[span.start : span.stop]
        return Remark(self.table, inside if any(inside) else row)

    def _over_rows(self, opening: Remark | None, headings: list[tuple[int, Remark]]) -> Coded[Remark | None]:
        captions = Coded.of([opening, *(caption for _, caption in headings)])
        return captions[np.searchsorted([line for line, _ in headings], self.table.lines)]

    @cached_property
    def of_expiry(self) -> Coded[Remark | None]:
        """The expiry heading over each row.

        A bare date above the header is an expiry only if later sections are headed in that way.
        """
        headings = [(line, caption) for line, caption in self._notes if caption.has("expiry", "bare")]
        opening = next((title for title in reversed(self._titles) if title.has("expiry")), None)
        if opening is None and headings:
            opening = next((title for title in reversed(self._titles) if title.has("bare")), None)
        return self._over_rows(opening, headings)

    def of_right(self, from_titles: bool) -> Coded[Remark | None]:
        """The Calls or Puts heading over each row. A title counts if `from_titles`, or if there are such headings."""
        headings = [(line, caption) for line, caption in self._notes if caption.right]
        opening = next((title for title in reversed(self._titles) if sides_named(title.cells)), None)
        return self._over_rows(opening if from_titles or headings else None, headings)
