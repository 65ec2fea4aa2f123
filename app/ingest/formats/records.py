"""Reads JSON as a table. Records of quotes are found by their shape, however they are nested, and become its rows."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from app import limits
from app.ingest.chains.symbols import read_symbol
from app.ingest.findings import listed
from app.ingest.formats.budget import HEAVY_CELL, Budget
from app.ingest.formats.sheet import Row, Sheet, cell_text, packed
from app.ingest.tables import moments, numbers
from app.ingest.tables.headers import IGNORE, QUOTED, Vocabulary, key_of, side_of
from engine.errors import Invalid, Limit

Record = dict[str, Any]
"""A flat JSON object, whose values are numbers, text or null."""

_START = re.compile(rb"""\s*(?:\{\s*["}]|\[\s*(?:[\[{"\]]|-?[0-9.]+\s*[,\]]))""")
_SPACE = re.compile(r"\s*")
_QUOTES = {*QUOTED, "atm"}
_IDENTITIES = {"strike", "moneyness", "atm"}
_INHERITED = ("underlying", "spot", "as_of", "updated_at", "expiry", "strike", "right", "forward", "exercise")
"""The meanings that records inherit from an enclosing object. Rate and days are not, as APIs fill them with dummies."""
_COLUMN_OF = {"underlying": "underlying_symbol", "symbol": "option_symbol"}
_LONGEST_KEY = 100
_MOST_TITLES = 5
_UNIX_TIME = re.compile(r"[0-9]{10}|[0-9]{13}")


def is_json(text: bytes) -> bool:
    """Whether the text starts like a JSON object or array."""
    return bool(_START.match(text[:1000]))


def json_sheet(file: str, text: bytes, budget: Budget, vocabulary: Vocabulary) -> Sheet:
    """Read JSON or JSON Lines as a sheet with one row for each record of quotes."""
    label = file or "the file"
    cells = HEAVY_CELL * sum(map(text.count, (b",", b"{", b"[")))
    budget.spend_cells(cells, label)
    document = parse_json(label, text.decode())
    finder = _Finder(vocabulary, label)
    records = finder.records(document, {}, 0)
    if not records:
        raise Invalid(
            f"{label} is JSON, but has no records with a strike (or an option's symbol) and a quote. Its keys are: "
            f"{listed(list(finder.keys_seen))}. The parameter columns says what a key means",
            "files",
        )
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > limits.FILE_COLUMNS:
        raise Limit(f"{label} has more fields than the limit of {limits.FILE_COLUMNS}", "files")
    budget.spend_cells(max(len(names) * len(records) - cells, 0), label)
    titles = [[cell_text(title)] for title in finder.titles]
    rows = chain(titles, _rows(names, records, len(text), budget, label))
    return Sheet(file, "", packed(rows), first_line=-len(titles))


def _rows(names: list[str], records: list[Record], spent: int, budget: Budget, file: str) -> Iterator[Row]:
    """Yield the header and each record's row, charging the budget for any bytes beyond those `spent` on the text.

    Inherited values are repeated in every row, so the rows may be larger than the text.
    """
    yield list(map(cell_text, names))
    for record in records:
        row = list(map(cell_text, map(record.get, names)))
        size = sum(map(len, row))
        budget.spend_bytes(max(size - spent, 0), file)
        spent = max(spent - size, 0)
        yield row


def parse_json(file: str, text: str) -> Any:
    """Parse one JSON document, or one per line, into a list. NaN is allowed, since Python writes it."""
    decoder = json.JSONDecoder()
    documents = []
    position = 0
    try:
        while (blank := _SPACE.match(text, position)) and blank.end() < len(text):
            document, position = decoder.raw_decode(text, blank.end())
            documents.append(document)
    except RecursionError:
        raise too_deep(file) from None
    except ValueError as error:
        raise Invalid(f"{file} is not valid JSON: {error}", "files") from None
    return documents


def too_deep(file: str) -> Limit:
    """The error for a file that is nested beyond the limit."""
    return Limit(f"{file} is nested deeper than the limit of {limits.NESTING} levels", "files")


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


class _Finder:
    """Searches a JSON document for records of quotes."""

    def __init__(self, vocabulary: Vocabulary, file: str) -> None:
        self.vocabulary, self.file = vocabulary, file
        self.keys_seen: dict[str, None] = {}
        self.titles: list[str] = []
        """Sentences around the records that say when they were quoted."""
        self._names: dict[str, frozenset[str]] = {}
        self._shapes: dict[tuple[str, ...], frozenset[str]] = {}

    def names(self, key: str) -> frozenset[str]:
        """The meanings that a key could have."""
        if key not in self._names:
            self._names[key] = frozenset(self.vocabulary.names_in([key]) if not side_of(key) else ())
            if len(self.keys_seen) < _LONGEST_KEY:
                self.keys_seen[key] = None
        return self._names[key]

    def names_of(self, record: Record) -> frozenset[str]:
        """The meanings that any of a record's keys could have."""
        if (keys := tuple(record)) not in self._shapes:
            self._shapes[keys] = frozenset().union(*map(self.names, keys))
        return self._shapes[keys]

    def records(self, node: Any, keyed: Record, depth: int) -> list[Record]:
        """The records under a node. `keyed` is what the keys leading to it gave: a right, expiry, strike or symbol."""
        if depth > limits.NESTING:
            raise too_deep(self.file)
        if not _is_nested(node):
            return []
        if table := self._as_table(node):
            found = self.records(table, keyed, depth + 1)
            around = (
                {key: value for key, value in node.items() if not _is_nested(value)} if isinstance(node, dict) else {}
            )
            return self._inheriting(found, around)
        if isinstance(node, list):
            return [record for item in node for record in self.records(item, keyed, depth + 1)]
        own = {key: value for key, value in node.items() if not isinstance(value, dict | list)}
        found = []
        for key, value in node.items() if len(own) < len(node) else ():
            if key in own:
                continue
            said = _said_by(key)
            inside = [] if not said and self._is_part(value) else self.records(value, keyed | said, depth + 1)
            found += inside
            if not inside and isinstance(value, dict):
                self._absorb(own, key, value)
        if found:
            return self._inheriting(found, own)
        return [self._with(own, keyed)] if self._is_record(own, keyed) else []

    def _is_part(self, node: Any) -> bool:
        """Whether a node is a flat object that names no option, so that any quote in it is its parent's."""
        return isinstance(node, dict) and not any(map(_is_nested, node.values())) and not self._names_option(node)

    def _as_table(self, node: Any) -> list[Record] | None:
        """A node's records, if it holds columns under their names or rows under a list of names; else None."""
        if isinstance(node, list):
            has_header = len(node) > 1 and isinstance(node[0], list)
            return self._from_rows(node[0], node[1:]) if has_header else None
        if isinstance(names := node.get("columns", node.get("fields")), list) and isinstance(node.get("data"), list):
            return self._from_rows(names, node["data"])
        columns = {key: value for key, value in node.items() if isinstance(value, dict | list) and value}
        if len(columns) < 2:
            return None
        cells = {
            key: list(value.values()) if isinstance(value, dict) else value
            for key, value in columns.items()
            if "raw" not in value
        }
        cells = {key: column for key, column in cells.items() if not any(map(_is_nested, column))}
        lengths = {len(column) for key, column in cells.items() if self.names(key) & _QUOTES}
        if len(lengths) != 1 or not self.names_of(cells) & {*_IDENTITIES, "symbol"}:
            return None
        cells = {key: column for key, column in cells.items() if len(column) in lengths}
        return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]

    def _from_rows(self, names: list[Any], rows: list[Any]) -> list[Record] | None:
        if not all(isinstance(name, str) for name in names) or not all(isinstance(row, list) for row in rows):
            return None
        if len(set(names)) < len(names):  # calls and puts side by side, under the same names
            names = [
                f"{name}.1" if name in names[:index] else name
                for index, name in enumerate(names[: limits.FILE_COLUMNS])
            ]
        return [dict(zip(names, row, strict=False)) for row in rows]

    def _absorb(self, own: Record, parent: str, details: dict[str, Any]) -> None:
        """Merge into `own` a child object that holds no records and describes it, such as `greeks` or `last_quote`."""
        if "raw" in details and not _is_nested(details["raw"]):  # beside the same number formatted
            own[parent] = details["raw"]
            return
        of_underlying = "underlying" in parent.lower()
        for key, value in details.items():
            if _is_nested(value):
                continue
            full = f"{parent[:_LONGEST_KEY]} {key[:_LONGEST_KEY]}"
            is_bare = not (self.names(full) or of_underlying or key in own or len(key) == 1)
            if of_underlying and self.names(key) & {"as_of", "updated_at"}:
                full = "updated_at"
            own.setdefault(key if is_bare else full, value)

    def _is_record(self, own: Record, keyed: Record) -> bool:
        if not self.names_of(own) & _QUOTES and not any(map(side_of, own)):
            return False
        return bool(keyed.keys() & {"right", "symbol"}) or self._names_option(own)

    def _names_option(self, record: Record) -> bool:
        """Whether a record has a strike or an option symbol. A word as the strike marks an object of column labels."""
        for key, value in record.items():
            if self.names(key) & _IDENTITIES and not (isinstance(value, str) and value.isalpha()):
                return True
            if isinstance(value, str) and "symbol" in self.names(key) and read_symbol(value):
                return True
        return False

    def _with(self, record: Record, facts: Record) -> Record:
        """Add each fact to the record under its meaning's name, unless the record has its own."""
        names = self.names_of(record) if facts else frozenset()
        for meaning, value in facts.items():
            if meaning not in names or (meaning == "underlying" and not self._names_underlying(record)):
                record[_COLUMN_OF.get(meaning, meaning)] = value
        return record

    def _names_underlying(self, record: Record) -> bool:
        return any("underlying" in self.names(key) and "symbol" not in self.names(key) for key in record)

    def _inheriting(self, records: list[Record], around: Record) -> list[Record]:
        facts: dict[str, tuple[int, Any]] = {}
        is_option = "strike" in self.names_of(around)
        for key, value in around.items():
            if isinstance(value, str) and "as of" in value[:_LONGEST_KEY].lower() and len(self.titles) < _MOST_TITLES:
                self.titles.append(value[:_LONGEST_KEY])
            for rank, meaning in self._facts_in(key, value, is_option):
                if meaning not in facts or rank < facts[meaning][0]:
                    facts[meaning] = rank, value
        values = {meaning: value for meaning, (_, value) in facts.items()}
        return [self._with(record, values) for record in records] if values else records

    def _facts_in(self, key: str, value: Any, is_option: bool) -> Iterator[tuple[int, str]]:
        """Yield (rank, meaning) for each fact that an enclosing key could give. A price there is the underlying's."""
        is_number = bool(numbers.readings(cell_text(value)))
        if value is None or isinstance(value, bool) or IGNORE in self.names(key):
            return
        if key == "time" and _UNIX_TIME.fullmatch(cell_text(value)):
            yield 10, "updated_at"
        for name, rank, _ in self.vocabulary.meanings(key):
            if name in ("last", "price") and is_number and not is_option and not key_of(key).startswith("close"):
                yield 10 + rank, "spot"
            elif name in _INHERITED and is_number == (name in ("spot", "strike", "forward")):
                if name != "right" or side_of(str(value)):
                    yield rank, name
            elif name in ("as_of", "updated_at", "expiry") and is_number:
                yield rank, name


def _said_by(key: str) -> Record:
    """The term that a key gives, as in "calls", "CE", "putExpDateMap", "2026-04-17:46", "4600.0" or a symbol."""
    key = key[:_LONGEST_KEY]
    if side := side_of(key) or side_of(re.split(r"(?<=[a-z])(?=[A-Z])|[_ ]", key)[0].ljust(3)):
        return {"right": side}
    if read_symbol(key):
        return {"symbol": key}
    if dates := moments.dates_in(key):
        return {"expiry": dates[0]}
    if numbers.readings(key):
        return {"expiry": key} if _UNIX_TIME.fullmatch(key) else {"strike": key}
    return {}
