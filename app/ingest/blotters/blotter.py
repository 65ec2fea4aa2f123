"""Reads files into a book's positions. Every row is booked, or reported as what it is."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date

from app import limits
from app.ingest.blotters.line import Line
from app.ingest.blotters.netting import netted
from app.ingest.blotters.options import BlotterOptions
from app.ingest.blotters.rows import Rows
from app.ingest.blotters.sections import ACCOUNT_NUMBER, Section, SectionFinder, is_in_dollars, statement_date
from app.ingest.findings import Findings, ask
from app.ingest.formats.opening import File
from app.ingest.known.brokers import TRADE_SECTIONS
from app.ingest.tables import survey
from app.problems import Loc, located
from app.schemas.common import Json
from engine.errors import Invalid

__all__ = ["Blotter", "BlotterOptions"]
_WANTED = "a quantity (or notional), and an expiry or a symbol"
_OF_AN_ACCOUNT = re.compile(r"account|acct|statement for", re.IGNORECASE)


class Blotter:
    """The positions read from blotter files, with a name and a currency for the book, and the import's findings."""

    def __init__(self, files: Sequence[File], options: BlotterOptions) -> None:
        self.options, self.findings = options, Findings()
        named = [(ACCOUNT_NUMBER.sub("", name), content) for name, content in files]
        finder = SectionFinder(options, self.findings)
        found = survey.find_in_sheets(named, finder.find, _WANTED, options, self.findings)
        sections = self._without_repeats([section for sheet_sections in found for section in sheet_sections])
        if not sections:
            raise Invalid("there is no row under the header", "files")
        stem = sections[0].table.sheet.file.partition(".")[0]
        self.name = "".join(filter(str.isprintable, stem)).strip(" _-")[: limits.NAME] or "blotter"
        readers = [Rows(section, options) for section in sections]
        self.as_of = options.as_of or self._date_of(readers)
        """The day that the files describe, if it is known."""
        self.lines = self._read(readers)
        if not self.lines:
            raise Invalid(f"no position is open. {self._left_out()}", "files")
        self.currency = self._settle_currencies(sections)
        """The book's reporting currency, if the files show it."""
        self.positions = [{"id": f"row {place}"} | line.position() for place, line in enumerate(self.lines, 1)]
        self._require_effect({name for reader in readers for name in reader.taken_options})
        if numbered_apart(self.positions):
            self.findings.warn("repeated_ids", "rows that share an id are told apart as ID/1, ID/2 and so on")
        survey.account_for([section.table for section in sections], options, self.findings)
        self.findings.close()

    def fault(self, loc: Loc, detail: str, is_unknown_field: bool = False) -> Invalid:
        """Turn a validation error in the book's request into one that names the row it came from."""
        if len(loc) < 2 or not isinstance(loc[1], int):
            return Invalid(located(loc, detail), "files")
        line = self.lines[loc[1]]
        field = [part for part in loc[2:] if part != "instrument"]
        detail = f"is not a term of a {line.instrument['type']}" if is_unknown_field else detail
        return line.fault(located(field, detail))

    def _without_repeats(self, sections: list[Section]) -> list[Section]:
        """The sections to read. Transactions beside a list of positions are already in those positions."""
        if not any(section.is_of_positions for section in sections):
            return sections
        for section in (each for each in sections if each.is_of_trades):
            is_in_doubt = not re.fullmatch(TRADE_SECTIONS, section.title, re.IGNORECASE)  # they may be later deals
            why = "of transactions, which the positions already include"
            self.findings.leave_out(
                "rows", len(section.table), why, f"first {section.table.where(0)}", warns=is_in_doubt
            )
        return [section for section in sections if not section.is_of_trades]

    def _date_of(self, readers: Sequence[Rows]) -> date | None:
        dates = [reader.report_date for reader in readers if reader.report_date]
        day = max(dates, key=date.toordinal) if dates else statement_date([reader.section for reader in readers])
        if day:
            self.findings.infer("as_of", day.isoformat(), "the file says so")
        return day

    def _read(self, readers: Sequence[Rows]) -> list[Line]:
        held, transactions = list[Line](), list[Line]()
        for reader in readers:
            lines = reader.lines()
            account = _account_in(reader.section) if lines else None
            for line in lines:
                line.account = line.account or account
            (transactions if reader.section.is_of_trades else held).extend(lines)
        for line in held:
            if line.effect in ("expire", "deliver"):
                raise line.fault("it is an expiry or an exercise, but the rows have no dates by which to net them")
            line.time = line.time or self.as_of
        if transactions:
            last = max((line.time for line in transactions if line.time), key=date.toordinal, default=None)
            is_stale = self.as_of and last and not self.options.as_of and self.as_of.toordinal() < last.toordinal()
            self.as_of = last if is_stale or not self.as_of else self.as_of
            held += netted(transactions, self.as_of, self.findings)
        return [self._with_entry_price(line) for line in held]

    def _with_entry_price(self, line: Line) -> Line:
        """A future needs the price that it was entered at. With no cost, that is its mark."""
        if line.instrument["type"] == "future":
            if (entry := line.cost_price or line.mark) is None:
                raise ask("columns", f"{line.table.where(line.row)}: this future has no cost_price and no mark")
            line.instrument = line.instrument | {"strike": entry}
        return line

    def _left_out(self) -> str:
        rows = self.findings.close().inferred.get("rows_left_out")
        return f"Rows left out: {rows['reason']}" if rows else ""

    def _settle_currencies(self, sections: Sequence[Section]) -> str | None:
        """Give each line the currency that the files show, and return the book's.

        That is the caller's or, for an account with prices, the only one in the files.
        """
        stated = {line.currency for line in self.lines if line.currency}
        if not stated and any(is_in_dollars(section.table) for section in sections):
            stated = {"USD"}
        only = next(iter(stated)) if len(stated) == 1 else None
        for line in (line for line in self.lines if line.instrument["type"] == "cash"):
            if (currency := line.currency or only or self.options.currency) is None:
                raise ask("currency", f"{line.table.where(line.row)}: it does not say which currency this cash is in")
            line.instrument = line.instrument | {"currency": currency}
        are_all_known = all(line.currency or line.instrument["type"] in ("asset", "cash") for line in self.lines)
        has_prices = any(line.mark or line.cost_price for line in self.lines)
        if self.options.currency or not (only and are_all_known and has_prices):
            return self.options.currency
        for line in self.lines:
            line.currency = only
        self.findings.infer("currency", only, "it is the only one that the file shows")
        return only

    def _require_effect(self, taken: set[str]) -> None:
        for name in ("underlying", "exercise", "multiplier"):
            if getattr(self.options, name) is not None and name not in taken:
                raise Invalid("has no effect, since every row says its own", name)


def _account_in(section: Section) -> str | None:
    """The account number in a statement's captions, if there is just one."""
    rows = (row for row in section.captions if any(map(_OF_AN_ACCOUNT.search, row)))
    numbers = {match[0] for row in rows for cell in row for match in ACCOUNT_NUMBER.finditer(cell[:200])}
    return numbers.pop() if len(numbers) == 1 else None


def numbered_apart(positions: list[Json]) -> bool:
    """Append /1, /2, ... in place to repeated ids, as on the legs of one trade. True if any id changed."""
    counts = Counter(position.get("id") for position in positions)
    seen = Counter[str]()
    for position in positions:
        if (shared := position.get("id")) is not None and counts[shared] > 1:
            seen[shared] += 1
            position["id"] = f"{shared}/{seen[shared]}"
    return bool(seen)
