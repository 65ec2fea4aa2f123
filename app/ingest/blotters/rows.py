"""Converts the rows of one blotter table to positions."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from itertools import accumulate
from typing import Any

import orjson

from app.ingest.blotters.names import FIELDS, PER_YEAR, PHRASES, POSITION_FIELDS, SIZES
from app.ingest.chains.symbols import Symbol, expiry_moment, read_symbol
from app.ingest.findings import ask
from app.ingest.known.underlyings import AMERICAN, EUROPEAN, underlying_of
from app.ingest.options import Options
from app.ingest.tables import moments, numbers
from app.ingest.tables.headers import key_of, words
from app.ingest.tables.table import Table
from app.schemas.common import Json, write_time

_PHRASES = [(re.compile(pattern), terms) for pattern, terms in PHRASES.items()]
_LONGEST_PHRASE = 4  # words
_SIZED = re.compile(rf"(.*[0-9]) ?({'|'.join(SIZES)})", re.IGNORECASE)
_DELTA = re.compile(r"([-+]?[0-9]{1,2}) ?(?:d|delta)", re.IGNORECASE)
_DEEPEST_CELL = 50
_LIST_MARKS = re.compile(r" ?[;|] ?|, ")
_TIMES = ("expiry", "start", "trade_date")
_SCHEDULES = ("exercise_dates", "monitoring", "window", "fixings", "periods", "dates", "call_dates", "knock_in_dates")
_NUMBERS = ("multiplier", "barrier", "lower", "upper", "rebate")
_US_CONTRACT = 100.0
_LONGEST_YEARS = 100  # a larger number under Expiry is a spreadsheet's date


@dataclass(frozen=True, kw_only=True)
class BlotterOptions(Options):
    """The import options, plus a blotter's default multiplier, row limit and test for an existing snapshot."""

    multiplier: float | None = None
    most_rows: int
    has_snapshot: Callable[[str], bool]


class _RowFault(Exception):
    pass


def said_by(text: str) -> dict[str, str] | None:
    """Parse a cell such as "Up-and-Out Call" into terms. None if a word is unknown or two words conflict."""
    left, said = words(text), dict[str, str]()
    while left:
        for size in range(min(len(left), _LONGEST_PHRASE), 0, -1):
            phrase = "".join(left[:size])
            if (terms := next((terms for form, terms in _PHRASES if form.fullmatch(phrase)), None)) is not None:
                break
        else:
            return None
        if any(said.setdefault(name, value) != value for name, value in terms.items()):
            return None
        left = left[size:]
    return said


class Rows:
    """Parses the columns of one blotter table, and builds each row's position."""

    def __init__(self, table: Table, options: BlotterOptions) -> None:
        self.table, self.options, self.findings = table, options, table.findings
        self.taken_options: set[str] = set()
        self._name_of = cache(self._known_name)
        self._cells: dict[str, list[Any]] = {}
        self._read_sizes()
        self._read_names()
        self._said = [self._words(column) for column in table.columns("words") if self._holds_words(column)]
        for name in dict.fromkeys(meaning.name for meanings in table.meanings for meaning in meanings):
            if name not in ("quantity", "notional", "symbol", "underlying", "words", "ignore"):
                self._read(name)

    def position(self, row: int) -> Json | None:
        """The row's position, or None for a holding of the asset itself or of cash."""
        try:
            return self._position(
                {name: cells[row] for name, cells in self._cells.items() if cells[row] is not None}, row
            )
        except _RowFault as fault:
            raise self.table.fault(str(fault), row) from None

    def _read_sizes(self) -> None:
        """Read the quantities (numbers of contracts) or, if there are none, the notionals (the sizes themselves)."""
        table = self.table
        for name in ("quantity", "notional"):
            if (column := table.use(name, lambda text: numbers.readings(_unsized(text)))) is not None:
                scales = table.body[column].coded().array(_scale)
                self._cells[name] = _filled((table.numbers(column, _unsized) * scales).tolist())
                return
        for name in ("quantity", "notional"):
            if (column := table.find(name)) is not None:
                table.numbers(column, _unsized)  # which names the first cell that is not one
        raise ask("columns", f"{table.where()} has no column of quantities or notionals")

    def _read_names(self) -> None:
        table = self.table
        if (column := table.use("symbol", read_symbol)) is not None:
            self._cells["symbol"] = table.read(column, lambda text: read_symbol(text) or text or None, "").tolist()
        free = [each for each in table.columns("underlying") if each not in table.used and table.top(each)]
        if free:
            column = free[0]
            table.used[column] = "underlying"
            self._cells["underlying"] = table.read(column, lambda text: text or None, "").tolist()

    def _holds_words(self, column: int) -> bool:
        """Whether to read a column as words. One with no known word, such as an asset class, is left out."""
        table = self.table
        is_given = table.options.columns.given(table.header[column])
        return column not in table.used and bool(is_given or any(map(said_by, table.top(column))))

    def _words(self, column: int) -> list[dict[str, str]]:
        def read(text: str) -> tuple[tuple[str, str], ...]:
            if (said := {} if text.lower() in numbers.BLANKS else said_by(text)) is None:
                raise ValueError(text)
            return tuple(said.items())

        self.table.used[column] = "type"
        parsed = self.table.read(column, read, "a product, a right, a side or an exercise that is known")
        said = list(map(dict, parsed.values))
        return [said[code] for code in parsed.codes.tolist()]

    def _read(self, name: str) -> None:
        table = self.table
        if (column := next((each for each in table.columns(name) if each not in table.used), None)) is None:
            return
        table.used[column] = name
        if name in _NUMBERS:
            self._cells[name] = _filled(table.numbers(column).tolist())
        elif name == "strike":
            levels = _filled(table.numbers(column, lambda text: "" if _is_relative(text) else text).tolist())
            written = zip(table.body[column], levels, strict=True)
            self._cells[name] = [text if _is_relative(text) else level for text, level in written]
        else:
            self._cells[name] = self._parse_column(column, name)

    def _parse_column(self, column: int, name: str) -> list[Any]:
        read: Callable[[str], Any] = self._value
        what = "understood"
        if name in _TIMES:
            read, what = self._time, "a date or a tenor"
        elif name in _SCHEDULES:
            read, what = self._schedule, "a count, a list of dates, or continuous"
        elif name in ("id", "currency", "payoff"):
            read = str
        values: dict[str, Any] = {}

        def keep(text: str) -> str:
            values[text] = None if not text or (name != "id" and text.lower() in numbers.BLANKS) else read(text)
            return text

        return [values[text] for text in self.table.read(column, keep, what).tolist()]

    def _time(self, text: str) -> Any:
        """Parse a tenor, a number of years or a date. A time with no zone is ambiguous, so only its day is kept."""
        if tenor := moments.tenor(text):
            return str(tenor)
        if (years := self.table.number(text)) is not None and years <= _LONGEST_YEARS:
            self.findings.warn("assumed", "a bare number as a time is taken as years")
            return years
        if friday := moments.third_friday(text):
            self.findings.warn("assumed", "an expiry that names only a month is taken as its third Friday")
        when: date = friday or self.table.moment(text)
        return write_time(when.date() if isinstance(when, datetime) and when.tzinfo is None else when)

    def _schedule(self, text: str) -> Any:
        if key_of(text) in ("continuous", "cont", "american"):
            return "continuous"
        if key_of(text) in PER_YEAR:
            return key_of(text)
        if text.startswith("[") or ((count := self.table.number(text)) is not None and count < 10_000):
            return self._value(text)
        return [self._time(each) for each in _LIST_MARKS.split(text)]

    def _value(self, text: str) -> Any:
        if text.startswith(("[", "{")) or text.lower() in ("true", "false"):
            if _nesting(text) > _DEEPEST_CELL:
                raise ValueError(f"its brackets nest deeper than the limit of {_DEEPEST_CELL}")
            return orjson.loads(text if text[0] in "[{" else text.lower())
        if (number := self.table.number(text)) is None:
            return "_".join(words(text))
        if "%" in text:
            return numbers.hundredth(number)
        return int(number) if number.is_integer() and abs(number) < 2**53 else number

    def _position(self, cells: Json, row: int) -> Json | None:
        terms: Json = {}
        for said in self._said:
            _agree(terms, said[row])
        symbol, written = cells.pop("symbol", None), cells.pop("underlying", None)
        if isinstance(symbol, Symbol):
            _agree(terms, {"right": "call" if symbol.series.sign > 0 else "put"})
            _take_symbol(cells, symbol)
        else:
            symbol, written = None, written or symbol
        is_bare = not (terms.keys() & {"right", "type"} or cells.keys() & {"expiry", "strike"})
        if terms.get("type") == "holding" or is_bare:
            return None
        underlying = self._underlying(written, symbol)
        kind = _kind(terms, cells)
        if "right" in FIELDS[kind] and "right" not in terms:
            raise _RowFault(f"it has no right, call or put{self._unknown_words(row)}")
        position = {name: cells.pop(name) for name in ("id", *POSITION_FIELDS) if name in cells}
        position |= {name: {"type": position[name]} for name in ("model", "method") if type(position.get(name)) is str}
        if "quanto" not in cells:
            position.pop("currency", None)
        side = terms.pop("side", None)
        if "side" in FIELDS[kind]:
            terms["side"], side = side, None
        instrument = terms | {"type": kind, "notional": self._notional(cells, side, symbol)}
        instrument |= self._terms(kind, cells, terms.get("right"))
        self._settle_exercise(instrument, underlying, symbol)
        return position | {"underlying": underlying, "instrument": instrument}

    def _unknown_words(self, row: int) -> str:
        table = self.table
        unread = (list(table.body[column])[row] for column in table.columns("words") if column not in table.used)
        return "".join(f", and {text[:40]!r} is no product that is known" for text in unread if text)

    def _underlying(self, written: str | None, symbol: Symbol | None) -> str:
        if written:
            return self._name_of(written)
        if symbol:
            return underlying_of(symbol.series.root)
        if self.options.underlying is None:
            raise ask("underlying", f"{self.table.where()} has a row that names no underlying")
        self.taken_options.add("underlying")
        return self.options.underlying

    def _known_name(self, written: str) -> str:
        """The underlying's name as written, unless only the name that an imported chain would get has a snapshot."""
        usual = underlying_of(written.upper())
        found = next(filter(self.options.has_snapshot, (written, usual, usual.replace("/", ""))), written)
        if found != written:
            self.findings.infer(f"underlying {written[:40]}", found, "there is a snapshot of that name")
        return found

    def _notional(self, cells: Json, side: str | None, symbol: Symbol | None) -> float:
        is_counted = "quantity" in self._cells
        multiplier = cells.pop("multiplier", None)
        if (size := cells.pop("quantity" if is_counted else "notional", None)) is None:
            raise _RowFault("it has no quantity")
        if size < 0 and side == "buy":
            raise _RowFault("it is bought, but its quantity is negative")
        if multiplier is None and (multiplier := self.options.multiplier):
            self.taken_options.add("multiplier")
        if multiplier is None and is_counted and symbol and symbol.series.venue == "us":
            multiplier = _US_CONTRACT
            self.findings.assume("multiplier", multiplier, "the symbols are those of listed US options")
        if multiplier is not None and multiplier <= 0:
            raise _RowFault("its multiplier is not above zero")
        return (-abs(size) if side == "sell" else size) * (multiplier or 1.0)

    def _terms(self, kind: str, cells: Json, right: str | None) -> Json:
        """The instrument's terms from a row's cells. A zero in a column that the product does not use is a blank."""
        terms = {name: value for name, value in cells.items() if value or name in FIELDS[kind]}
        traded = terms.pop("trade_date", None) or terms.get("start")
        if "start" not in FIELDS[kind]:
            terms.pop("start", None)
        if isinstance(terms.get("strike"), str):
            terms["strike"] = _relative_strike(terms["strike"], right)
        terms = {name: value for name, value in terms.items() if value or name not in ("barrier", "lower", "upper")}
        if "monitoring" in FIELDS[kind]:
            if "monitoring" not in terms:
                self.findings.warn(
                    "assumed", "a barrier is monitored continuously, unless a monitoring column says otherwise"
                )
            given = terms.get("monitoring", "continuous")
            terms["monitoring"] = PER_YEAR.get(given, given) if isinstance(given, str) else given
        schedule = terms.get("monitoring", terms.get("fixings"))
        if traded and "start" in FIELDS[kind] and not (isinstance(schedule, list) or "window" in terms):
            terms.setdefault("start", traded)
        return terms

    def _settle_exercise(self, instrument: Json, underlying: str, symbol: Symbol | None) -> None:
        if instrument["type"] != "vanilla":
            if instrument.get("exercise") == "european":
                del instrument["exercise"]
        elif "exercise" in instrument:
            return
        elif self.options.exercise:
            instrument["exercise"] = self.options.exercise
            self.taken_options.add("exercise")
        elif underlying in AMERICAN or (symbol and symbol.series.venue == "us" and underlying not in EUROPEAN):
            instrument["exercise"] = "american"
            self.findings.assume("exercise", "american", "listed options on US shares and funds are")


def numbered_apart(positions: list[Json]) -> bool:
    """Append /1, /2, ... in place to repeated ids, as on the legs of one trade. True if any id changed."""
    counts = Counter(position.get("id") for position in positions)
    seen = Counter[str]()
    for position in positions:
        if (shared := position.get("id")) is not None and counts[shared] > 1:
            seen[shared] += 1
            position["id"] = f"{shared}/{seen[shared]}"
    return bool(seen)


def _filled(values: list[float]) -> list[float | None]:
    return [None if math.isnan(each) else each for each in values]


def _unsized(text: str) -> str:
    match = _SIZED.fullmatch(text[:64])
    return match[1] if match else text


def _scale(text: str) -> float:
    match = _SIZED.fullmatch(text[:64])
    return SIZES[match[2].lower()] if match else 1.0


def _is_relative(text: str) -> bool:
    return text.lower() == "atm" or bool(_DELTA.fullmatch(text[:20]))


def _relative_strike(text: str, right: str | None) -> Any:
    if (match := _DELTA.fullmatch(text)) is None:
        return "atm"
    delta = int(match[1]) / 100
    return {"delta": -abs(delta) if right == "put" else delta}


def _agree(terms: Json, more: Json) -> None:
    for name, value in more.items():
        if terms.setdefault(name, value) != value:
            raise _RowFault(f"it says both {terms[name]} and {value}")


def _take_symbol(cells: Json, symbol: Symbol) -> None:
    expiry = write_time(expiry_moment(symbol.series))
    stated_days = (symbol.series.day.isoformat(), str(expiry)[:10])
    if cells.get("strike", symbol.strike) != symbol.strike or str(cells.get("expiry", expiry))[:10] not in stated_days:
        raise _RowFault(f"its symbol is struck at {symbol.strike:g} for {symbol.series.day}, but it says otherwise")
    cells |= {"strike": symbol.strike, "expiry": expiry}


def _kind(terms: Json, cells: Json) -> str:
    if "type" in terms:
        return terms["type"]
    if any(cells.get(name) for name in ("barrier", "lower", "upper")):
        raise _RowFault("it has a barrier, but does not say its kind, such as up and out")
    return "european" if "payoff" in cells else "vanilla"


def _nesting(text: str) -> int:
    """The maximum depth of the brackets in the text."""
    return max(accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[\[\]{}]", text)), default=0)
