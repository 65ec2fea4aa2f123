"""Reads JSON or XML of positions as one sheet, with a section for each list of records."""

import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from app import limits
from app.ingest.formats.budget import HEAVY_CELL, Budget
from app.ingest.formats.records import Record, parse_json, too_deep
from app.ingest.formats.sheet import Row, Sheet, cell_text, packed
from app.ingest.tables.headers import Vocabulary
from engine.errors import Invalid, Limit

Sections = dict[str, list[Record]]
"""Records, by the name of their list or their element."""

_XML = re.compile(rb"\s*<(?!!doctype html|html|table)[?!A-Za-z]", re.IGNORECASE)
_LONGEST_KEY = 100
_MOST_SECTIONS = 1_000


def is_xml(text: bytes) -> bool:
    """Whether the text starts like XML that is not a web page."""
    return bool(_XML.match(text[:1000]))


def xml_sheet(file: str, text: bytes, budget: Budget) -> Sheet:
    """Read XML whose records are elements with attributes, as in a Flex statement. Any DTD is refused."""
    label = file or "the file"
    budget.spend_cells(HEAVY_CELL * (text.count(b"=") + text.count(b"<")), label)
    sections: Sections = {}
    accounts = [""]

    def refuse_dtd(*_: object) -> None:
        raise Invalid(f"{label} has a DTD or entities, which are not read; download the statement again", "files")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(accounts) > limits.NESTING:
            raise too_deep(label)
        accounts.append(attributes.get("accountId", accounts[-1])[:_LONGEST_KEY])
        if attributes:
            _add(sections, tag, ({"accountId": accounts[-1]} if accounts[-1] else {}) | attributes, label)

    parser = expat.ParserCreate("utf-8")  # the text has been converted, whatever it declares
    parser.StartDoctypeDeclHandler = refuse_dtd
    parser.StartElementHandler, parser.EndElementHandler = start, lambda tag: accounts.pop()
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise Invalid(f"{label} is not valid XML: {error}", "files") from None
    return _sheet(file, sections, budget)


def json_sheet_of_positions(file: str, text: bytes, budget: Budget, vocabulary: Vocabulary) -> Sheet:
    """Read JSON or JSON Lines, in which any list of objects is a table, however deeply it is nested."""
    label = file or "the file"
    budget.spend_cells(HEAVY_CELL * sum(map(text.count, (b",", b"{", b"["))), label)
    sections: Sections = {}
    for name, record in _records(parse_json(label, text.decode()), "positions", vocabulary, label, 0):
        _add(sections, name, record, label)
    return _sheet(file, sections, budget)


def _add(sections: Sections, name: str, record: Record, file: str) -> None:
    sections.setdefault(name[:_LONGEST_KEY], []).append(record)
    if len(sections) > _MOST_SECTIONS:
        raise Limit(f"{file} has more kinds of record than the limit of {_MOST_SECTIONS}", "files")


def _records(node: Any, name: str, vocabulary: Vocabulary, file: str, depth: int) -> Iterator[tuple[str, Record]]:
    """Each flat record under a node, with the name of the key that leads to it."""
    if depth > limits.NESTING:
        raise too_deep(file)
    if isinstance(node, dict):
        node = {key: _unwrapped(value) for key, value in node.items()}
    node = _as_records(node, vocabulary) or node
    if isinstance(node, list):
        for item in node:
            yield from _records(item, name, vocabulary, file, depth + 1)
    elif isinstance(node, dict):
        if _has_a_size(node, vocabulary):
            yield name, _flat(node)
            return
        if plain := {key: value for key, value in node.items() if not isinstance(value, dict | list)}:
            yield f"about {name}", plain
        for key, value in node.items():
            is_one_record = isinstance(value, dict) and _has_a_size(value, vocabulary)
            yield from _records(value, name if is_one_record else key, vocabulary, file, depth + 1)


def _unwrapped(value: Any) -> Any:
    """The number in an object that only wraps one, such as {"value": 5}. Anything else is returned as it is."""
    is_a_wrapper = isinstance(value, dict) and len(value) <= 2 and isinstance(value.get("value"), int | float)
    return value["value"] if is_a_wrapper else value


def _has_a_size(node: dict[str, Any], vocabulary: Vocabulary) -> bool:
    plain = (key for key, value in node.items() if not isinstance(value, dict | list))
    return bool(vocabulary.names_in(plain) & {"quantity", "long_quantity", "notional"})


def _as_records(node: Any, vocabulary: Vocabulary) -> list[Record] | None:
    """The records of a table that is written as columns, or as rows under a list of names. None for any other node."""
    names, rows = None, []
    if isinstance(node, list) and len(node) > 1 and all(isinstance(row, list) for row in node):
        names, rows = node[0], node[1:]
    elif isinstance(node, dict) and isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        names, rows = node["columns"], node["data"]
    elif isinstance(node, dict) and len(node) > 1 and all(isinstance(each, dict | list) for each in node.values()):
        columns = [list(each.values()) if isinstance(each, dict) else each for each in node.values()]
        if len(set(map(len, columns))) == 1 and _has_a_size(dict.fromkeys(node), vocabulary):
            names, rows = list(node), list(map(list, zip(*columns, strict=True)))
    if not (names and all(isinstance(each, str) for each in names) and all(isinstance(row, list) for row in rows)):
        return None
    return [dict(zip(names, row, strict=False)) for row in rows]


def _flat(node: dict[str, Any]) -> Record:
    """An object's plain values, with those of the objects directly inside it, such as its `instrument`."""
    flat = {key: value for key, value in node.items() if not isinstance(value, dict | list)}
    for parent, inner in node.items():
        if isinstance(inner, dict):
            plain = {key: value for key, value in inner.items() if not isinstance(value, dict | list)}
            flat |= {f"{parent} {key}" if key in flat else key: value for key, value in plain.items()}
        elif isinstance(inner, list) and all(isinstance(each, str) for each in inner):
            flat[parent] = "|".join(inner)
    return flat


def _sheet(file: str, sections: Sections, budget: Budget) -> Sheet:
    """The sections in the layout of a Flex statement in CSV: `BOS` and the name, a header, the records, and `EOS`."""
    label = file or "the file"

    def rows() -> Iterator[Row]:
        for name, records in sections.items():
            names = list(dict.fromkeys(key for record in records for key in record))
            if len(names) > limits.FILE_COLUMNS:
                raise Limit(f"{label} has more fields than the limit of {limits.FILE_COLUMNS}", "files")
            budget.spend_cells(len(names) * len(records), label)
            yield ["BOS", "", cell_text(name)]
            yield [cell_text(key[:_LONGEST_KEY]) for key in names]
            for record in records:
                yield list(map(cell_text, map(record.get, names)))
            yield ["EOS"]

    return Sheet(file, "", packed(rows()), first_line=-1)
