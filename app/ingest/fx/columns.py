"""Reads an FX table's quote columns: ATM, risk reversals, strangles or vols by delta, as mids or bids and asks."""

import re
from typing import NamedTuple

import numpy as np

from app.ingest.formats.sheet import Row
from app.ingest.tables import numbers
from app.ingest.tables.headers import Vocabulary, words
from app.ingest.tables.table import Table
from engine.dates.closures import CURRENCIES
from engine.numerics.arrays import Floats

_KINDS = {
    "rr": r"rr|r|riskreversal|riskrev",
    "ms": r"ms|marketstrangle|brokerstrangle|brokerfly",
    "ss": r"ss|smilestrangle",
    "bf": r"bf|b|fly|butterfly|str|strangle",
    "put": r"p|put",
    "call": r"c|call",
    "delta": r"",
}
_DELTA = r"(?P<delta>[0-9]{1,2})"
_D = r"(?:d|delta|δ)"
_PARTS = {"mid": "mid", "last": "mid", "bid": "bid", "ask": "ask", "offer": "ask", "spread": "spread", "sprd": "spread"}
_FILLERS = {"pct", "vol", "vols", "iv", "volatility", "implied"}
_IN_PERCENT_ABOVE = 0.6
_MID_DIGITS = 12
"""Decimals to which a mid is rounded, so that it equals the number that would have been typed."""


class Quote(NamedTuple):
    """What a column quotes: its kind, and its delta as a positive decimal."""

    kind: str
    """`atm`, or one of `_KINDS`. A bare `delta` is a call's."""
    delta: float


ATM = Quote("atm", 0.5)


class _Header(NamedTuple):
    quote: Quote
    part: str
    currency: str
    """The currency in a header such as "25D Call EUR"; empty if there is none."""


def _read_header(header: str, vocabulary: Vocabulary) -> _Header | None:
    given = vocabulary.given(header)
    parts = words(given.name if given else header)
    part = next((_PARTS[word] for word in parts if word in _PARTS), "mid")
    currency = next((word.upper() for word in parts if word.upper() in CURRENCIES), "")
    key = "".join(word for word in parts if word not in {*_PARTS, *_FILLERS, currency.lower()})
    key = key.removesuffix("pct").removesuffix("mid").removeprefix("vol")
    if "atm" in Vocabulary().names_in([key]):
        return _Header(ATM, part, "")
    for kind, names in _KINDS.items():
        d = _D if kind == "delta" else f"{_D}?"
        forms = (f"{_DELTA}{d}(?:{names})", f"(?:{names}){_DELTA}{d}", f"(?:{names}){_D}{_DELTA}")
        match = next(filter(None, (re.fullmatch(form, key) for form in forms)), None)
        if match and 0 < int(match["delta"]) < (100 if kind in ("call", "put", "delta") else 50):
            return _Header(Quote(kind, int(match["delta"]) / 100), part, currency)
    return None


def is_fx_header(row: Row, vocabulary: Vocabulary) -> bool:
    """Whether a row is the header of an FX table, with ATM or delta columns and no strikes."""
    if vocabulary.names_in(row) & {"strike", "moneyness"}:
        return False
    quotes = {header.quote for cell in row if cell and (header := _read_header(cell, vocabulary))}
    if ATM in quotes:
        return len(quotes) > 1 or not any(cell[:1].isdigit() for cell in row)
    # 30D, 60D and 90D are days; deltas lie on both sides of 50 and include it.
    deltas = {quote.delta for quote in quotes if quote.kind == "delta"}
    by_right = [quote for quote in quotes if quote.kind in ("call", "put")]
    return len(by_right) > 2 or (0.5 in deltas and min(deltas) < 0.5 < max(deltas))


def read_quotes(table: Table, pair: str) -> dict[Quote, Floats]:
    """Each quote's mid in every row, as a decimal vol."""
    columns: dict[Quote, dict[str, int]] = {}
    for column, cell in enumerate(table.header):
        header = _read_header(cell, table.options.columns) if cell else None
        top = table.top(column)
        if header is None or header.part == "spread" or (top and not any(map(numbers.readings, top))):
            continue  # a terminal's sheet keeps its tickers under the same names
        quote = _of_base_currency(header, pair)
        if columns.setdefault(quote, {}).setdefault(header.part, column) != column and quote != ATM:
            raise table.fault(f"{cell!r} appears twice")
    chosen = {
        quote: _columns_of_mid(table, parts)
        for quote, parts in sorted(columns.items(), key=lambda each: each[0] != ATM)
    }
    if not chosen:
        raise table.fault("the columns of quotes hold no numbers")
    flat = [column for sides in chosen.values() for column in sides]
    values = dict(zip(flat, table.fractions(flat, _IN_PERCENT_ABOVE), strict=True))
    for quote, sides in chosen.items():
        for column in sides:
            table.used[column] = "atm" if quote == ATM else f"{quote.kind}{100 * quote.delta:g}"
            if (blank := np.isnan(values[column])).any():
                raise table.fault(f"{table.header[column]!r} is blank; fill it, or remove the row", int(blank.argmax()))
    return {quote: _mid([values[column] for column in sides]) for quote, sides in chosen.items()}


def _of_base_currency(header: _Header, pair: str) -> Quote:
    """A header's quote in terms of the base currency. A call on the pair's second currency is a put on the pair."""
    kind, delta = header.quote
    if header.currency and pair.upper().endswith(header.currency) and kind in ("call", "put"):
        return Quote("put" if kind == "call" else "call", delta)
    return header.quote


def _columns_of_mid(table: Table, parts: dict[str, int]) -> list[int]:
    if "mid" in parts:
        return [parts["mid"]]
    if len(parts) < 2:
        raise table.fault(f"{table.header[min(parts.values())]!r} has neither its other side nor a mid")
    table.findings.infer("quotes", "mids", "the mean of each bid and ask")
    return [parts["bid"], parts["ask"]]


def _mid(sides: list[Floats]) -> Floats:
    return sides[0] if len(sides) == 1 else np.round(0.5 * (sides[0] + sides[1]), _MID_DIGITS)
