"""Groups a table's columns into blocks. A row may hold one option, a call and a put, or several side by side."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from app.ingest.chains.symbols import read_symbol
from app.ingest.known.names import FLAGS, HALVES
from app.ingest.tables import numbers
from app.ingest.tables.headers import QUOTED, SIDED, Side, key_of, side_of, sides_named, words
from app.ingest.tables.table import Table

Form = tuple[str, ...]

FORMS: tuple[Form, ...] = (("bid", "ask"), ("bid_vol", "ask_vol"), ("price",), ("vol",), ("last",))
"""The quote forms, best first. Each is the meanings of the columns that make up a quote."""
_SMALLEST_MULTIPLIER = 5
_SIDES: tuple[Side, Side] = ("call", "put")


@dataclass(frozen=True)
class Block:
    """The columns that give one option on each row."""

    columns: dict[str, int]
    span: range
    """The range of columns whose section headings apply to this block."""
    side: Side | None = None
    by_position: bool = False
    """True if nothing names the block's side, so calls are assumed to come first."""

    def has(self, form: Form) -> bool:
        """Whether the block has every column of this quote form."""
        return all(name in self.columns for name in form)


def find_blocks(table: Table) -> list[Block]:
    """Split a table's columns into blocks, each giving one option per row."""
    spans = _spans(table)
    blocks = [_without_contract_value(table, block) for span in spans for block in _blocks_in(table, span)]
    blocks = [block for block in blocks if any(map(block.has, FORMS))] or blocks[:1]
    if len(spans) == len(blocks) == 2 and not any(block.side for block in blocks):
        return [replace(block, side=side, by_position=True) for block, side in zip(blocks, _order(table), strict=True)]
    return blocks


def _spans(table: Table) -> list[range]:
    """Split the columns into ranges, one around each repeat of the strike's header."""
    keys = list(map(key_of, table.header))
    candidates = table.columns("strike")
    strikes = [column for column in candidates if keys[column] == keys[candidates[0]]]
    starts = [0]
    for left, right in pairwise(strikes):
        lead = 0
        while lead < min(left, right - left - 1) and keys[left - lead - 1] == keys[right - lead - 1]:
            lead += 1
        starts.append(right - lead)
    return [range(start, stop) for start, stop in pairwise([*starts, len(keys)])]


def _blocks_in(table: Table, span: range) -> list[Block]:
    """The blocks within one range of columns. Where names repeat, calls come first unless a heading says otherwise."""
    columns: dict[Side | None, dict[str, int]] = {"call": {}, "put": {}, None: {}}
    repeats = False
    for name in (*SIDED, "right", "expiry"):
        for side, chosen in columns.items():
            candidates = [
                column for column in table.columns(name, side) if column in span and _suits(table, name, column)
            ]
            twins = [column for column in candidates if _are_twins(table, column, candidates[0])]
            if side is None and len(twins) > 2 and name in QUOTED:
                raise table.fault(
                    f"{table.header[twins[0]]!r} heads {len(twins)} columns; keep one for calls and one for puts"
                )
            if side is None and len(twins) == 2:
                repeats |= name in QUOTED
                for twin_side, column in zip(_order(table), twins, strict=True):
                    columns[twin_side].setdefault(name, column)
            elif candidates:
                chosen[name] = candidates[0]
    shared = {name: column for name, column in columns[None].items() if name in ("strike", "expiry")}
    by_position = repeats and not _sides_in_headings(table)
    sided = [
        Block(shared | columns[side], span, side, by_position) for side in _SIDES if columns[side].keys() & {*QUOTED}
    ]
    plain = Block(columns[None], span)
    if min(map(_best_form, sided), default=len(FORMS)) >= _best_form(plain):
        lone = {
            name: column for name, column in columns["call"].items() if name in ("symbol", "strike", "right", "expiry")
        }
        return [replace(plain, columns=lone | plain.columns)]
    if len(sided) == 2 and "right" in plain.columns:
        raise table.fault("a column of quotes appears twice, though each row is one option; remove one")
    return sided


def _are_twins(table: Table, one: int, other: int) -> bool:
    given = table.options.columns.given
    if given(table.header[one]) or given(table.header[other]):
        return table.meanings[one] == table.meanings[other]
    stems = {"".join(word for word in words(table.header[column]) if word not in HALVES) for column in (one, other)}
    return len(stems) == 1


def _suits(table: Table, name: str, column: int) -> bool:
    top = table.top(column)
    if name == "symbol":
        return any(map(read_symbol, top))
    if name == "right":
        return any(map(side_of, top)) or are_flags(top) or table.options.columns.given(table.header[column]) is not None
    if name == "price":
        return not top or any(numbers.readings(numbers.unflagged(text)) for text in top)
    return bool(top) or name != "expiry"


def are_flags(cells: list[str]) -> bool:
    """Whether all the cells are flags such as true/false or 1/0, and both values occur."""
    return {FLAGS.get(cell.lower()) for cell in cells} == {1, -1}


def _sides_in_headings(table: Table) -> list[Side]:
    sides = sides_named([*table.header, *(table.titles[-1] if table.titles else ())])
    return sides if len(set(sides)) == 2 else []


def _order(table: Table) -> tuple[Side, Side]:
    return ("put", "call") if _sides_in_headings(table)[:1] == ["put"] else _SIDES


def _best_form(block: Block) -> int:
    return next((rank for rank, form in enumerate(FORMS) if block.has(form)), len(FORMS))


def _without_contract_value(table: Table, block: Block) -> Block:
    """Drop a price column that is a fixed multiple of the last price: it is the premium of a whole contract."""
    if not block.has(("price", "last")) or block.has(FORMS[0]):
        return block
    prices, lasts = table.hints(block.columns["price"]), table.hints(block.columns["last"])
    both = (prices > 0) & (lasts > 0)
    if not both.any():
        return block
    low, multiplier, high = np.quantile(prices[both] / lasts[both], [0.25, 0.5, 0.75])
    if multiplier < _SMALLEST_MULTIPLIER or high > 1.01 * low:
        return block
    header = table.header[block.columns["price"]]
    table.findings.infer(
        "multiplier", round(float(multiplier)), f"{header!r} is that many times the last price, so is not used"
    )
    return replace(block, columns={name: column for name, column in block.columns.items() if name != "price"})
