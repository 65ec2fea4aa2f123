"""Tables that list options, one or a call and a put to a row."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from statistics import median, quantiles
from typing import Any

from app.ingest import facts, numbers
from app.ingest.headers import SIDED, Side, side_of, words
from app.ingest.moments import NEW_YORK
from app.ingest.options import ask
from app.ingest.symbols import Symbol, read_symbol, underlying_of
from app.ingest.table import Table, names_in
from engine.dates.timeline import When

FORMS = (("bid", "ask"), ("bid_vol", "ask_vol"), ("price",), ("vol",), ("last",))
"""The ways of quoting, best first."""


@dataclass(slots=True)
class Listing:
    """One option."""

    expiry: When
    strike: float
    right: Side | None
    quotes: tuple[float | None, ...]
    symbol: Symbol | None
    name: str
    quoted_at: date | None
    spot: float | None
    forward: float | None
    rate: float | None
    asset_yield: float | None
    american: bool | None


def is_listing_header(row: list[str]) -> bool:
    names = names_in(row)
    if "strike" not in names:  # "Calls" and "Puts" alone are a heading above the header
        names = names_in([cell for cell in row if not side_of(cell)]) | (names & {"symbol"})
    return bool(names & {"strike", "symbol"}) and any(names.issuperset(form) for form in FORMS)


def context(table: Table, us: bool = False) -> list[tuple[Any, ...]]:
    """For each row, what it says besides its options: the fields of a Listing from `name` on."""
    blank: list[Any] = [None] * len(table.rows)
    columns: list[list[Any]] = [
        facts.names(table),
        facts.moments_quoted(table, NEW_YORK if us else UTC),
        facts.spots(table),
    ]
    columns.append(blank if (column := table.find("forward", table.number)) is None else table.numbers(column))
    for name, meaning in (("rate", "rate"), ("asset_yield", "yield")):
        column = table.find(meaning, numbers.readings)
        titled = [facts.rate_in_title(table, meaning)] * len(blank)
        columns.append(titled if column is None else table.fractions([column], 0.25, f"{name}_unit")[0])
    column = table.find("exercise", lambda text: text[:1].upper() in ("A", "E"))
    columns.append(blank if column is None else [text[:1].upper() == "A" for text in table.cells(column)])
    return list(zip(*columns, strict=True))


def read_listings(table: Table, wanted: tuple[str, ...] | None = None) -> tuple[tuple[str, ...], list[Listing]]:
    """The form of the quotes, and the options; neither if the table holds no quote at all.

    `wanted` is the form of the tables sent with it, whose columns it must have even if they are empty.
    """
    blocks = _blocks(table)
    symbols = {
        side: table.read(block["symbol"], _symbol, "an option symbol")
        for side, block in blocks.items()
        if "symbol" in block
    }
    venue = next((each.venue for column in symbols.values() for each in column if each), None)
    strike_column, right_column = table.find("strike"), table.find("right", side_of)
    strikes = None if strike_column is None else table.numbers(strike_column)
    rights = None if right_column is None or None not in blocks else table.read(right_column, _right, "call or put")
    expiries, shared = _expiries(table, bool(symbols)), context(table, venue == "us")
    form = wanted or next((each for each in FORMS if _has(table, blocks, each)), None)
    if wanted and not all(set(wanted) <= set(block) for block in blocks.values()):
        raise table.fault(f"it has no {' and '.join(wanted)} columns, which the other files are quoted in")
    if form is None:
        return (), []
    reads_as = (
        _form_of_rightless(table, blocks[None], form, strikes, shared)
        if None in blocks and not (rights or symbols)
        else form
    )
    default_right, listings = _named_right(table), []
    for side, block in blocks.items():
        columns = [block[name] for name in form]
        quotes = table.fractions(columns, 3.0) if reads_as[0].endswith("vol") else list(map(table.numbers, columns))
        for column in quotes:
            if (least := min(filter(None, column), default=0.0)) < 0:
                raise table.fault("a quote is negative", table.lines[column.index(least)])
        for row, values in enumerate(zip(*quotes, strict=True)):
            symbol, strike = symbols[side][row] if side in symbols else None, strikes[row] if strikes else None
            right, expiry = rights[row] if rights else side, expiries[row] if expiries else None
            if symbol:
                if (strike and abs(strike - symbol.strike) > 1e-3) or (rights and right != symbol.right):
                    raise table.fault(
                        f"the symbol is that of a {symbol.strike:g} {symbol.right}, but the row says otherwise",
                        table.lines[row],
                    )
                strike, right, expiry = (
                    symbol.strike,
                    symbol.right,
                    expiry if isinstance(expiry, datetime) else symbol.day,
                )
            if not (strike and strike > 0) or expiry is None:
                if any(values):
                    raise table.fault("it has a quote, but no strike or expiry", table.lines[row])
                continue
            name, quoted_at, *about = shared[row]
            name = underlying_of(symbol.root) if symbol else name
            listings.append(Listing(expiry, strike, right or default_right, values, symbol, name, quoted_at, *about))
    return reads_as, listings


def _symbol(text: str) -> Symbol | None:
    found = read_symbol(text)
    if found is None and text.lower() not in numbers.BLANKS:
        raise ValueError(text)
    return found


def _right(text: str) -> Side:
    found = side_of(text)
    if found is None:
        raise ValueError(text)
    return found


def _blocks(table: Table) -> dict[Side | None, dict[str, int]]:
    """Each side's columns by meaning. Where names repeat, calls come first unless a heading says otherwise."""
    headings = [
        side
        for row in (table.header, *table.titles[-1:])
        for cell in row
        for word in words(cell)
        if len(word) > 2 and (side := side_of(word))
    ]
    order: list[Side] = ["put", "call"] if headings[:1] == ["put"] and "call" in headings else ["call", "put"]
    blocks: dict[Side | None, dict[str, int]] = {"call": {}, "put": {}, None: {}}
    for name in SIDED:
        suits = (
            read_symbol
            if name == "symbol"
            else (lambda text: not text or numbers.readings(text))
            if name == "price"
            else None
        )
        for side, block in blocks.items():
            found = [each for each in table.columns(name, side) if suits is None or suits(table.first(each))]
            twins = [each for each in found if words(table.header[each]) == words(table.header[found[0]])]
            if side is None and len(twins) > 2:
                raise table.fault(
                    f"{table.header[twins[0]]!r} heads {len(twins)} columns; keep one for calls and one for puts"
                )
            if side is None and len(twins) == 2:
                for each, column in zip(order, twins, strict=True):
                    blocks[each].setdefault(name, column)
            elif found:
                block[name] = found[0]
    sided: dict[Side | None, dict[str, int]] = {
        side: block for side, block in blocks.items() if side and set(block) - {"symbol"}
    }
    if min(map(_best_form, sided.values()), default=len(FORMS)) >= _best_form(blocks[None]):
        return {None: blocks[None]}
    if len(sided) == 2 and table.find("right", side_of) is not None:
        raise table.fault("a column of quotes appears twice, though each row is one option; remove one")
    return sided


def _best_form(block: dict[str, int]) -> int:
    return next((rank for rank, form in enumerate(FORMS) if set(form) <= set(block)), len(FORMS))


def _has(table: Table, blocks: dict[Side | None, dict[str, int]], form: tuple[str, ...]) -> bool:
    """Whether every side has these columns, and some row fills them. Out of hours, bids are often all zero."""
    if not all(name in block for block in blocks.values() for name in form):
        return False
    if form == ("vol",) and all(
        words(table.header[block["vol"]]) == ["vol"] and "last" in block for block in blocks.values()
    ):
        return False  # beside a last price, that is the volume
    return any(
        text.strip("0.,") and text.lower() not in numbers.BLANKS
        for block in blocks.values()
        for text in table.cells(block[form[-1]])
    )


def _expiries(table: Table, has_symbols: bool) -> list[When] | None:
    if has_symbols:  # they give the date beyond doubt; a column adds only a time of day
        column = table.find("expiry", lambda text: ":" in text and text[:4].isdigit())
        return None if column is None else table.times(column)
    found = table.expiries()
    if found and table.options.expiry is not None:
        raise table.fault("it has its own expiries, so the parameter expiry would have no effect")
    if found:
        return found
    single = facts.expiry_in_name(table) if table.options.expiry is None else table.options.expiry
    if single is None:
        raise ask("expiry", f"{table.sheet.where()} has no column of expiries, and its name holds no date")
    if table.options.expiry is None:
        table.findings.infer("expiry", single, "from each file's or sheet's name or title; this is the first")
    return [single] * len(table.rows)


def _named_right(table: Table) -> Side | None:
    named = {side for word in table.labels() if len(word) > 2 and (side := side_of(word))}
    return table.options.right or (named.pop() if len(named) == 1 else None)


def _form_of_rightless(
    table: Table,
    block: dict[str, int],
    form: tuple[str, ...],
    strikes: list[float | None] | None,
    shared: list[tuple[Any, ...]],
) -> tuple[str, ...]:
    """Quotes with no right are vols if they are of one size, and too small to be calls or puts."""
    if form[0].endswith("vol") or _named_right(table):
        return form
    rows = [
        (strike, value)
        for strike, value in zip(strikes or (), table.numbers(block[form[-1]]), strict=False)
        if strike and value
    ]
    levels = [forward or spot or table.options.spot for _, _, spot, forward, *_ in shared]
    if len(rows) > 2 and form != ("last",):
        centre = median([each for each in levels if each] or [strike for strike, _ in rows])
        (low, at_low), (high, at_high), deciles = (
            min(rows),
            max(rows),
            quantiles([value for _, value in rows], n=10, method="inclusive"),
        )
        too_small = at_low < 0.5 * (centre - low) and at_high < 0.5 * (high - centre)
        if table.options.vol_unit or (too_small and deciles[-1] < 6 * deciles[0] and 0.02 < deciles[4] < 3):
            table.findings.infer("quotes", "vols", "they have no rights, and are too level and too small to be prices")
            return FORMS[1] if len(form) == 2 else ("vol",)
    raise ask(
        "right",
        f"{table.sheet.where()} does not say whether it holds calls or puts (or vols: then give vol_unit)",
    )
