"""Parses the columns of one blotter table. Sides, statuses and currencies are found by content, under any header."""

import math
import re
from collections.abc import Callable, Iterable
from datetime import date, datetime
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import orjson

from app.ingest.blotters.contract_names import future_named, option_named
from app.ingest.blotters.names import PER_YEAR, SIZES, said_by
from app.ingest.findings import ask
from app.ingest.known.brokers import HELD, NOT_HELD, TRADE_CODES
from app.ingest.tables import moments, numbers
from app.ingest.tables.headers import IGNORE, key_of, words
from app.ingest.tables.table import Table
from app.schemas.common import Json, write_time
from engine.currencies import is_currency
from engine.numerics.arrays import Floats

_SIZED = re.compile(rf"(.*[0-9]) ?({'|'.join(SIZES)})", re.IGNORECASE)
_SHORT_MARK = re.compile(r"(?<=[0-9])S$")
_DELTA = re.compile(r"([-+]?[0-9]{1,2}) ?(?:d|delta)", re.IGNORECASE)
_STATUS = re.compile(f"{HELD}|{NOT_HELD}")
_CODES = re.compile(r"[A-Za-z; ]{0,24}")
_NOT_THE_NOTIONAL = re.compile(r"prem|settle|pnl|pl|report|base|fee|comm|price")
_SMALLEST, _LARGEST = 1e-12, 1e18
_DEEPEST_CELL = 50
_LIST_MARKS = re.compile(r" ?[;|] ?|, ")
_TIMES = ("expiry", "start")
_SCHEDULES = ("exercise_dates", "monitoring", "window", "fixings", "periods", "dates", "call_dates", "knock_in_dates")
_NUMBERS = ("multiplier", "barrier", "lower", "upper", "rebate")
AMOUNTS = ("cost_price", "cost", "price", "mark", "value", "amount", "underlying_price")
"""The numbers that describe a position, and are no terms of it. A cell that is not a number counts as blank."""
_TEXTS = ("id", "payoff", "account", "detail")
_READ_APART = {
    "quantity",
    "long_quantity",
    "short_quantity",
    "notional",
    "symbol",
    "underlying",
    "words",
    "codes",
    IGNORE,
}
_LONGEST_YEARS = 100  # a larger number under Expiry is a spreadsheet's date


class Unknown(NamedTuple):
    """A cell in a column of words that could not be read."""

    text: str
    header: str
    may_be_a_side: bool
    """Whether other cells of the column say buy or sell."""
    may_be_a_term: bool
    """Whether other cells of the column give a right, a product or an exercise."""


class Cells:
    """The parsed columns of one table, by meaning."""

    def __init__(self, table: Table) -> None:
        self.table, self.findings = table, table.findings
        self.columns: dict[str, list[Any]] = {}
        self.words: list[list[dict[str, str] | Unknown]] = []
        """For each column of words, the terms that each row's cell gives."""
        self.has_sides = False
        self._read_sizes()
        self._read_codes()
        self.names = [list(table.body[column]) for column in self._name_columns()]
        """The columns of symbols and descriptions, best first."""
        self._read_underlyings()
        for column in filter(self._holds_words, table.columns("words")):
            self._read_words(column)
        for name in dict.fromkeys(meaning.name for meanings in table.meanings for meaning in meanings):
            if name not in _READ_APART and not (name == "spread" and self._spread_names_a_strategy()):
                self._read(name)
        for column in self._free(range(len(table.header))):
            self._read_by_content(column)
        self._require_plausible()

    def of_row(self, row: int) -> Json:
        """The filled cells of one row, by meaning."""
        return {name: cells[row] for name, cells in self.columns.items() if cells[row] is not None}

    def header_of(self, name: str) -> str:
        """The header of the column that was read with this meaning."""
        return next(self.table.header[column] for column, meaning in self.table.used.items() if meaning == name)

    def _spread_names_a_strategy(self) -> bool:
        """Whether the column Spread has words such as Vertical, and not a certificate's spread."""
        return self.table.find("spread", numbers.readings) is None

    def _require_plausible(self) -> None:
        """Refuse a number that is neither zero nor of a size that could be a price or a quantity."""
        for name in ("quantity", "notional", "multiplier", "fees", *AMOUNTS):
            for row, number in enumerate(self.columns.get(name, ())):
                if number and not _SMALLEST <= abs(number) <= _LARGEST:
                    raise self.table.fault(f"its {name} of {number:g} is outside {_SMALLEST:g} to {_LARGEST:g}", row)

    def _free(self, columns: Iterable[int]) -> list[int]:
        """Those of the columns that have cells, have not been read, and are not to be ignored."""
        table = self.table
        ignored = table.columns(IGNORE)
        return [each for each in columns if each not in table.used and each not in ignored and table.top(each)]

    def _read_sizes(self) -> None:
        """Read the quantities (numbers of contracts) or, if there are none, the notionals (the sizes themselves)."""
        table = self.table
        if all(table.columns(name) for name in ("long_quantity", "short_quantity")):
            longs, shorts = (np.nan_to_num(self._sizes(name)) for name in ("long_quantity", "short_quantity"))
            self.columns["quantity"] = (longs - np.abs(shorts)).tolist()
            return
        for name in ("quantity", "notional"):
            if (column := table.find(name, lambda text: numbers.readings(_unsized(text)))) is not None:
                self.columns[name] = _filled(self._sizes(name, column).tolist())
                return
        for name in ("quantity", "notional"):
            if (column := table.find(name)) is not None:
                table.numbers(column, _unsized)  # which names the first cell that is not one
        raise ask("columns", f"{table.where()} has no column of quantities or notionals")

    def _sizes(self, name: str, column: int | None = None) -> Floats:
        column = self.table.columns(name)[0] if column is None else column
        self.table.used[column] = name
        return self.table.numbers(column, _unsized) * self.table.body[column].coded().array(_scale)

    def _read_codes(self) -> None:
        """Read whether each trade opens or closes, from the first column of codes that says so."""
        for column in self._free(self.table.columns("codes")):
            texts = self.table.body[column].coded()
            effects = texts.map(_effect_of)
            if any(effects.values) and all(map(_CODES.fullmatch, texts.values)):
                self.table.used[column] = "codes"
                self.columns["effect"] = effects.tolist()
                return

    def _name_columns(self) -> list[int]:
        """The columns that name each row's contract. One that may be of underlyings or words must name a contract."""
        table, found = self.table, []
        for column in self._free(table.columns("symbol")):
            names_contracts = any(option_named(text) or future_named(text) for text in table.body[column].distinct())
            is_of_words = self._holds_words(column) and column in table.columns("words")
            is_the_underlying = column in table.columns("underlying")[:1]
            if names_contracts or not (is_of_words or is_the_underlying):
                table.used[column] = "symbol"
                found.append(column)
        return found

    def _read_underlyings(self) -> None:
        if free := self._free(self.table.columns("underlying")):
            self.table.used[free[0]] = "underlying"
            self.columns["underlying"] = [text or None for text in self.table.body[free[0]]]

    def _holds_words(self, column: int) -> bool:
        """Whether to read a column as words. One with no known word is left out, and tickers such as C are no words."""
        table = self.table
        if column in table.used:
            return False
        known = [said_by(text) is not None for text in table.top(column)]
        may_be_of_names = column in table.columns("symbol")
        return bool(table.options.columns.given(table.header[column])) or (
            2 * sum(known) > len(known) if may_be_of_names else any(known)
        )

    def _read_words(self, column: int) -> None:
        table = self.table
        table.used[column] = "type"
        texts = table.body[column].coded()
        said = [{} if text.lower() in numbers.BLANKS else said_by(text) for text in texts.values]
        has_sides = any("side" in terms for terms in said if terms)
        is_of_account_types = any("account_type" in terms for terms in said if terms) or "Margin" in texts.values
        self.has_sides |= has_sides and not is_of_account_types
        has_terms = any(terms.keys() & {"right", "type", "exercise"} for terms in said if terms)
        read = [
            Unknown(text, table.header[column], has_sides, has_terms) if terms is None else terms
            for text, terms in zip(texts.values, said, strict=True)
        ]
        self.words.append([read[code] for code in texts.codes.tolist()])

    def _read_by_content(self, column: int) -> None:
        """Read a column whose header is not known, if it is full of sides, statuses or currencies."""
        table = self.table
        top = table.top(column)
        header = table.header[column][:40]
        said = [said_by(text) for text in top]
        sides = [text for text, terms in zip(top, said, strict=True) if terms and "side" in terms]
        are_spelt_out = any(len(text) > 1 for text in sides) or {*top} == {"B", "S"}
        are_deals = any(key_of(text).startswith(("buy", "sell", "bought", "sold")) for text in sides)
        if all(map(is_currency, top)):
            if not _NOT_THE_NOTIONAL.search(key_of(header)):
                self.columns.setdefault("other_currency", [text or None for text in table.body[column]])
            detail = f"{header!r} holds currencies, and is left out; the parameter columns can say that it is the "
            self.findings.warn("columns_skipped", detail + "notional_currency or the currency")
        elif are_spelt_out and 2 * len(sides) >= len(top) and (None not in said or (are_deals and not self.has_sides)):
            self._read_words(column)
            self.findings.warn("assumed", f"{header!r} is read as the side; columns=ignore:{header} leaves it out")
        elif 2 * len(sides) >= len(top) and not self.has_sides:
            detail = f"{header!r} may hold sides, and is left out; columns=side:{header} reads it"
            self.findings.warn("columns_skipped", detail)
        elif "status" not in self.columns and _are_statuses({*map(key_of, top)}):
            table.used[column] = "status"
            self.columns["status"] = [key_of(text) or None for text in table.body[column]]

    def _read(self, name: str) -> None:
        table = self.table
        free = self._free(table.columns(name))
        if name == "fees":
            self._read_fees(free)
        if not free or name == "fees" or not self._suits(name, column := free[0]):
            return
        table.used[column] = name
        if name in _NUMBERS:
            self.columns[name] = _filled(table.numbers(column).tolist())
        elif name in AMOUNTS:
            self.columns[name] = _filled(table.numbers(column, _number_or_blank).tolist())
        elif name == "strike":
            levels = _filled(table.numbers(column, lambda text: "" if _is_relative(text) else text).tolist())
            written = zip(table.body[column], levels, strict=True)
            self.columns[name] = [text if _is_relative(text) else level for text, level in written]
        else:
            self.columns[name] = self._parse_column(column, name)

    def _suits(self, name: str, column: int) -> bool:
        """Whether a column holds what its header suggests. Settlement, for one, is more often a date."""
        top = self.table.top(column)
        if name in AMOUNTS:
            return any(map(_number_or_blank, top))
        if name in ("currency", "notional_currency"):
            return any(is_currency(text.upper()) for text in top) or "quanto" in map(key_of, self.table.header)
        return name != "settlement" or {*map(key_of, top)} <= {"cash", "physical"}

    def _read_fees(self, columns: list[int]) -> None:
        """The fees of all such columns together. Brokers give them either sign, so each counts as a cost."""
        if columns:
            self.table.used |= dict.fromkeys(columns, "fees")
            fees = [np.abs(np.nan_to_num(self.table.numbers(column, _number_or_blank))) for column in columns]
            self.columns["fees"] = np.sum(fees, axis=0).tolist()

    def _parse_column(self, column: int, name: str) -> list[Any]:
        read: Callable[[str], Any] = self._value
        what = "understood"
        if name in _TIMES:
            read, what = self._time, "a date or a tenor"
        elif name in _SCHEDULES:
            read, what = self._schedule, "a count, a list of dates, or continuous"
        elif name in ("trade_date", "report_date"):
            read, what = self._day, "a date"
        elif name in _TEXTS or name.endswith("currency"):
            read = str
        elif name == "status":
            read = key_of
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

    def _day(self, text: str) -> date | None:
        """The day of a deal or a statement. Of "X as of Y" it is Y. A time of day is kept only with its zone."""
        text = text.rpartition(" as of ")[2]
        try:
            when = self.table.moment(text)
        except ValueError as error:
            if getattr(error, "loc", None):
                raise
            if not (found := moments.dates_in(text.replace(";", " "))):
                self.findings.warn("cells_skipped", "a trade's or a report's date that is no date is taken as blank")
                return None
            when = self.table.moment(found[0])
        return when.date() if isinstance(when, datetime) and when.tzinfo is None else when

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


def _effect_of(codes: str) -> str | None:
    effects = {TRADE_CODES.get(key_of(code)) for code in codes.split(";")} - {None}
    return effects.pop() if len(effects) == 1 else None


def _are_statuses(keys: set[str]) -> bool:
    """Whether all are statuses. Open and closed by themselves may only say what a trade does."""
    return all(map(_STATUS.fullmatch, keys)) and not keys <= {"open", "closed", "new", "ok"}


def _number_or_blank(text: str) -> str:
    bare = numbers.unflagged(text.removeprefix("@"))
    return bare if numbers.readings(bare) and "%" not in text else ""


def _filled(values: list[float]) -> list[float | None]:
    return [None if math.isnan(each) else each for each in values]


def _unsized(text: str) -> str:
    match = _SIZED.fullmatch(text[:64])
    return match[1] if match else _SHORT_MARK.sub("", text)


def _scale(text: str) -> float:
    match = _SIZED.fullmatch(text[:64])
    if match is None:
        return -1.0 if _SHORT_MARK.search(text) else 1.0
    return SIZES[match[2].lower()]


def _is_relative(text: str) -> bool:
    return text.lower() == "atm" or bool(_DELTA.fullmatch(text[:20]))


def relative_strike(text: str, right: str | None) -> Any:
    """The strike of a request, from "ATM" or a delta such as 25D."""
    if (match := _DELTA.fullmatch(text)) is None:
        return "atm"
    delta = int(match[1]) / 100
    return {"delta": -abs(delta) if right == "put" else delta}


def _nesting(text: str) -> int:
    """The maximum depth of the brackets in the text."""
    return max(accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[\[\]{}]", text)), default=0)
