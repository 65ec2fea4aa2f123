"""Works out what each row of a blotter's table holds: an option, shares, a future, cash, or nothing to book."""

import re
from collections import defaultdict
from datetime import UTC, date, datetime, time
from functools import cache
from typing import Any

import numpy as np

from app import limits
from app.ingest.blotters.cells import Cells
from app.ingest.blotters.contract_names import (
    FutureNamed,
    OptionNamed,
    future_named,
    is_a_bond,
    is_ticker,
    looks_like_an_option,
    multiplier_of,
    option_named,
)
from app.ingest.blotters.line import Line
from app.ingest.blotters.names import FIELDS, POSITION_FIELDS, said_by
from app.ingest.blotters.options import BlotterOptions
from app.ingest.blotters.row_cells import LeftOut, RowCells, RowFault, add_terms
from app.ingest.blotters.sections import Section, is_account_number, is_cash_name, is_in_dollars
from app.ingest.blotters.sizes import Sizes, Usual
from app.ingest.blotters.terms import (
    instrument_terms,
    instrument_type,
    is_adjusted,
    stated_day,
    take_symbol,
    usual_multiplier,
)
from app.ingest.chains.symbols import Symbol
from app.ingest.findings import ask
from app.ingest.known.brokers import AFTERNOON_ROOTS, HELD, LEVELS_OF_DETAIL, NOT_HELD
from app.ingest.known.underlyings import AMERICAN, COINS, EUROPEAN, US_EUROPEAN_INDICES, underlying_of
from app.ingest.tables.headers import key_of
from app.schemas.common import Json, write_time
from engine.currencies import Pair, is_currency

_AT_PAR = 0.01  # how far from 1 the price of a money market fund may be
_COIN_EXPIRY = time(8)
_HELD, _NOT_HELD = re.compile(HELD), re.compile(NOT_HELD)
_WORTH_AT_LEAST_ZERO = ("vanilla", "digital", "barrier", "touch", "asian", "lookback")
_ONLY_CASH = "that move only cash, such as dividends, interest and transfers"
_THIRD_WEEK = range(15, 23)  # days of the month: the third Friday, or the Saturday after it


class Rows:
    """Reads one section's rows as lines. Every row that is not one is reported as what it is."""

    def __init__(self, section: Section, options: BlotterOptions) -> None:
        self.section, self.table, self.options = section, section.table, options
        self.findings = self.table.findings
        self.cells = Cells(self.table)
        self.sizes = Sizes(self.cells, options, section.is_of_trades)
        self.taken_options: set[str] = set()
        self._name_of, self._option_named = cache(self._known_name), cache(option_named)
        self._underlying_above: str | None = None
        self._holding_above: str | None = None
        self._account_above: str | None = None
        self._time_above: date | None = None
        self._spots: dict[str, float] = {}
        """The price of each underlying that has a row with a quantity of zero."""
        has_prices = self.cells.columns.keys() & {"mark", "cost_price", "value"}
        self._is_a_us_account = bool(has_prices) and is_in_dollars(self.table)
        levels = {key_of(text) for text in self.cells.columns.get("detail", ()) if text}
        self._level = next((level for level in LEVELS_OF_DETAIL if level in levels), None)
        self.report_date = max(
            filter(None, self.cells.columns.get("report_date", ())), key=date.toordinal, default=None
        )

    def lines(self) -> list[Line]:
        """The section's positions or transactions, in the order of its rows."""
        lines, left_out = [], defaultdict[tuple[str, bool], list[int]](list)
        for index in range(len(self.table)):
            for heading in self.section.headings.get(index, ()):
                self._take_heading(heading)
            try:
                lines.append(self._line(RowCells(self.cells, index)))
            except LeftOut as reason:
                left_out[reason.why, reason.warns].append(index)
            except RowFault as fault:
                raise self.table.fault(str(fault), index) from None
        for (why, warns), rows in left_out.items():
            self.table.leave_out(np.isin(np.arange(len(self.table)), rows), why, warns)
        self.sizes.set_prices(lines)
        self.taken_options |= self.sizes.taken_options
        return lines

    def _take_heading(self, text: str) -> None:
        """Note what a heading says of the rows under it: their kind, their account or their underlying."""
        if len(text) > 3 and (holding := (said_by(text) or {}).get("holding")):
            self._holding_above = holding
        elif is_account_number(text):
            self._account_above = text
        elif is_ticker(text):
            self._underlying_above = text
        else:
            self._holding_above = None

    def _line(self, row: RowCells) -> Line:
        self._require_held(row)
        words = row.words()
        effect = words.pop("effect", None)
        if effect == "cash" and "side" not in words:
            raise LeftOut(_ONLY_CASH)
        line = self._contract(row, words)
        line.effect, line.numbers, line.fees = effect, row.numbers, row.about.get("fees", 0.0)
        line.account = (row.about.get("account") or self._account_above or "")[: limits.NAME] or None
        line.time = self._time_above = row.time or (self._time_above if self.section.is_of_trades else None)
        if effect == "transfer":
            line.effect = "close" if line.quantity < 0 else None
        if line.underlying in self._spots:
            line.numbers.setdefault("underlying_price", self._spots[line.underlying])
        line.currency = currency if is_currency(currency := row.about.get("currency", "").upper()) else line.currency
        line.fields = {name: line.instrument.pop(name) for name in ("id", *POSITION_FIELDS) if name in line.instrument}
        for name in ("model", "method"):
            if type(line.fields.get(name)) is str:
                line.fields[name] = {"type": line.fields[name]}
        if "quanto" in line.instrument and "currency" in row.about:
            line.fields["currency"] = row.about["currency"]
        return line

    def _require_held(self, row: RowCells) -> None:
        """Leave out a row that repeats another, is of an earlier day, or whose status says that it is not held."""
        if self._level and key_of(row.about.get("detail", self._level)) != self._level:
            raise LeftOut("that repeat other rows at another level of detail")
        if not self.section.is_of_trades and row.about.get("report_date", self.report_date) != self.report_date:
            raise LeftOut("of earlier days than the last", warns=True)
        status = row.about.get("status")
        if status and _NOT_HELD.fullmatch(status):
            raise LeftOut(f"whose status is {status}", warns=True)
        if status and not _HELD.fullmatch(status):
            header = self.cells.header_of("status")[:40]
            raise RowFault(f"its status {status[:40]!r} is not known; columns=ignore:{header} books every row")

    def _contract(self, row: RowCells, words: Json) -> Line:
        holding = words.pop("holding", None) or self._holding_above
        is_in_cash = words.pop("account_type", None) == "cash"
        options = [named for named in map(self._option_named, row.names) if named]
        if options and "type" not in words:
            return self._listed_option(row, words, options, holding)
        futures = (future_named(name, holding == "future") for name in [*row.names, row.written or ""])
        future = next(filter(None, futures), None)
        has_terms = words.keys() & {"right", "type"} or row.terms.get("strike")
        if not has_terms and (future or holding == "future"):
            return self._future(row, words, future)
        if options:
            return self._listed_option(row, words, options, holding)
        if "type" not in words and (holding == "warrant" or (holding == "bond" and not has_terms)):
            raise LeftOut(f"of {holding}s, which skewd does not price", warns=True)
        if has_terms or (row.terms.get("expiry") and holding != "asset"):
            return self._by_its_terms(row, words, None, holding)
        return self._shares_or_cash(row, words, holding, is_in_cash)

    def _listed_option(self, row: RowCells, words: Json, options: list[OptionNamed], holding: str | None) -> Line:
        named = next((each for each in options if each.symbol.series.root), options[0])
        root = named.symbol.series.root or row.written or next(filter(is_ticker, row.names), self._underlying_above)
        series = named.symbol.series._replace(root=root or self._given_underlying())
        if holding == "option_on_a_future" or (series.venue == "us" and row.about.get("currency", "USD") != "USD"):
            series = series._replace(venue="other")
        if named.has_no_day and "expiry" in row.terms:
            series = series._replace(day=date.fromisoformat(stated_day(row.terms["expiry"])))
        elif named.has_no_day:
            self.findings.warn("assumed", "an option that names only a month or a week expires on its usual day")
        if series.root in AFTERNOON_ROOTS and (named.is_weekly or series.day.day not in _THIRD_WEEK):
            series = series._replace(root=AFTERNOON_ROOTS[series.root])
        add_terms(words, {"right": "call" if series.sign > 0 else "put"})
        symbol = named.symbol._replace(series=series)
        take_symbol(row.terms, symbol)
        multiplier = next((each.multiplier for each in options if each.multiplier), None)
        holding = "option_on_a_future" if named.is_on_a_future else holding
        return self._by_its_terms(row, words, named._replace(symbol=symbol, multiplier=multiplier), holding)

    def _by_its_terms(self, row: RowCells, words: Json, named: OptionNamed | None, holding: str | None) -> Line:
        """A contract that the row's columns, and any option's name, spell out."""
        self._require_known_words(row, only_sides=named is not None)
        symbol = named.symbol if named else None
        underlying = self._underlying(row, symbol)
        kind = instrument_type(words, row.terms)
        if "right" in FIELDS[kind] and "right" not in words:
            raise RowFault(f"it has no right, call or put{self._unread_words(row.index)}")
        side = None if "side" in FIELDS[kind] else words.pop("side", None)
        instrument = words | {"type": kind} | instrument_terms(kind, row, words.get("right"), self.findings)
        is_on_a_future = holding == "option_on_a_future"
        is_in_the_us = kind == "vanilla" and not is_on_a_future and self._is_listed_in_the_us(underlying, symbol)
        if kind not in _WORTH_AT_LEAST_ZERO:  # its value says nothing of its side or its size
            row.numbers.pop("value", None)
        self._settle_exercise(instrument, underlying, is_in_the_us, is_on_a_future)
        line = Line(self.table, row.index, underlying, instrument, self._quantity(row, side))
        line.currency = "USD" if is_in_the_us else None
        line.is_priced_in_coin = bool(symbol and symbol.series.venue == "crypto" and symbol.series.root in COINS)
        usual = usual_multiplier(named, underlying, is_in_the_us, is_on_a_future)
        is_a_placeholder = is_on_a_future and row.multiplier == 1
        line.multiplier = self.sizes.multiplier(line, None if is_a_placeholder else row.multiplier, row.numbers, usual)
        self._into_first_currency(line, row, instrument.get("strike"))
        return line

    def _is_listed_in_the_us(self, underlying: str, symbol: Symbol | None) -> bool:
        if symbol:
            return symbol.series.venue == "us"
        is_a_us_share = self._is_a_us_account and underlying.isalpha() and underlying not in EUROPEAN
        return (
            underlying in AMERICAN
            or underlying in US_EUROPEAN_INDICES
            or (is_a_us_share and not Pair.named(underlying))
        )

    def _future(self, row: RowCells, words: Json, named: FutureNamed | None) -> Line:
        """A future. Its entry price is set later, from its cost or its mark."""
        self._require_known_words(row, only_sides=True)
        is_its_own_underlying = named and not (named.day or named.is_on_a_coin)
        underlying = named.root if named and (is_its_own_underlying or not row.written) else self._underlying(row, None)
        instrument: Json = {"type": "future"} | {
            name: row.terms[name] for name in ("id", "inverse") if name in row.terms
        }
        if named and named.day:
            expiry = datetime.combine(named.day, _COIN_EXPIRY, UTC) if named.is_on_a_coin else named.day
            instrument["expiry"] = write_time(expiry)
        elif "expiry" in row.terms and not is_its_own_underlying:
            instrument["expiry"] = row.terms["expiry"]
        if named and named.is_inverse:
            instrument["inverse"] = True
        line = Line(self.table, row.index, underlying, instrument, self._quantity(row, words.get("side"), False))
        known = (named and named.multiplier) or multiplier_of(underlying)
        usual = Usual(known, "the future's contract size", is_certain=True) if known else None
        line.multiplier = self.sizes.multiplier(line, row.multiplier, row.numbers, usual)
        return line

    def _shares_or_cash(self, row: RowCells, words: Json, holding: str | None, is_in_cash: bool) -> Line:
        labels = [*row.names, *filter(None, [row.written])]
        name = next(filter(is_ticker, labels[::-1] if row.written else labels), None)
        is_a_balance = is_in_cash and (not labels or is_currency(labels[0]))
        has_a_price = abs(row.numbers.get("mark", row.numbers.get("price", 1.0)) - 1) > _AT_PAR
        if holding == "cash" or is_a_balance or (any(map(is_cash_name, labels)) and not has_a_price):
            return self._cash(row, words, labels)
        if row.size is None or (name and self._is_repeated_below(row)):
            raise self._without_quantity(row, name)
        if is_a_bond(labels):
            raise LeftOut("of bonds, which skewd does not price", warns=True)
        if has_a_price and holding != "asset" and any(map(is_cash_name, labels)):
            raise LeftOut("of cash whose amount is not clear", warns=True)
        if row.size == 0 and (underlying := name or self._underlying_above) and row.numbers.get("mark"):
            self._spots[underlying] = row.numbers["mark"]
        if row.size and ((holding or "").startswith("option") or any(map(looks_like_an_option, row.names[:2]))):
            said = f", {labels[0][:60]!r}," if labels else ""
            raise RowFault(f"it is an option, but its name{said} is not understood; add its strike, expiry and right")
        if is_in_cash and self.section.is_of_trades and name and Pair.named(name):
            raise LeftOut("that exchange one currency for another")
        self._require_known_words(row, only_sides=True)
        if name is None and self._underlying_above:
            name = self._underlying_above
        row.written = name or row.written or next(iter(labels), None)
        instrument: Json = {"type": "asset"} | ({"id": row.terms["id"]} if "id" in row.terms else {})
        quantity = self._quantity(row, words.get("side"))
        line = Line(self.table, row.index, self._underlying(row, None), instrument, quantity)
        if self.sizes.is_priced_per_hundred(line, row.numbers):
            if row.about.get("currency") != "GBP":
                raise LeftOut("that are priced per hundred, as bonds are, which skewd does not price", warns=True)
            row.numbers |= {
                name: row.numbers[name] / 100 for name in row.numbers.keys() & {"mark", "price", "cost_price"}
            }
            self.findings.warn("assumed", "the prices of shares in GBP are in pence, as their values show")
        line.multiplier = self.sizes.multiplier(line, row.multiplier, row.numbers, None)
        self._into_first_currency(line, row, row.numbers.get("cost_price") or row.numbers.get("price"))
        return line

    def _is_repeated_below(self, row: RowCells) -> bool:
        """Whether a ticker's row is a heading that sums the one row under it, which describes the same holding."""
        below = row.index + 1
        if self.section.is_of_trades or len(self.cells.names) != 1 or below == len(self.table) or row.written:
            return False
        name = self.cells.names[0][below]
        is_described = " " in name and not (is_ticker(name) or self._option_named(name) or is_cash_name(name))
        return is_described and self.cells.of_row(below).get("quantity") == row.size

    def _without_quantity(self, row: RowCells, ticker: str | None) -> LeftOut:
        """What a row is that has no quantity and no contract: a heading, a movement of cash, or something else."""
        if self.section.is_of_trades:
            return LeftOut(_ONLY_CASH)
        if ticker and (row.size or not row.numbers.keys() & {"value", "cost", "cost_price"}):
            self._underlying_above = ticker
            return LeftOut("that head the rows of one underlying")
        return LeftOut("with no quantity, such as pending activity", warns=bool(row.numbers.get("value")))

    def _cash(self, row: RowCells, words: Json, labels: list[str]) -> Line:
        if self.section.is_of_trades:
            raise LeftOut(_ONLY_CASH)
        amount = row.numbers.get("value", row.size)
        if not amount:
            raise LeftOut("with a quantity of zero")
        codes = (word for label in labels for word in label.split() if is_currency(word))
        amount = -abs(amount) if words.get("side") == "sell" else amount
        line = Line(self.table, row.index, None, {"type": "cash"}, amount, cost_price=1.0)
        line.currency = next(codes, None)
        return line

    def _quantity(self, row: RowCells, side: str | None, has_a_value: bool = True) -> float:
        if row.size is None:
            raise RowFault("it has no quantity")
        if row.size == 0:
            raise LeftOut("with a quantity of zero")
        effect = row.words().get("effect")
        if effect in ("expire", "deliver") or (effect == "transfer" and side is None):
            return row.size
        try:
            return self.sizes.signed(row.size, side, row.numbers if has_a_value else {})
        except ValueError as error:
            raise RowFault(str(error)) from None

    def _into_first_currency(self, line: Line, row: RowCells, rate: Any) -> None:
        """Restate a notional that is in a pair's second currency, at the strike or the dealt rate."""
        pair = Pair.named(line.underlying or "")
        stated = row.about.get("notional_currency", "").upper()
        if pair is None or "notional" not in self.cells.columns:
            return
        if not stated and row.about.get("other_currency") == pair.quote:
            raise ask(
                "columns", f"{self.table.where(row.index)}: its notional may be in {pair.quote} or in {pair.base}"
            )
        if not stated and row.about.get("currency") == pair.quote:
            detail = (
                "a pair's notional is in its first currency, unless the parameter columns names a notional_currency"
            )
            self.findings.warn("assumed", detail)
        if stated not in ("", pair.base) and line.instrument["type"] in ("vanilla", "barrier", "forward", "asset"):
            if stated != pair.quote or not (isinstance(rate, float) and rate > 0):
                raise RowFault(
                    f"its notional is in {stated}; that needs to be {pair.base}, or {pair.quote} with a strike"
                )
            line.quantity /= rate
            self.findings.infer("notional", "converted", "one in a pair's second currency is divided by the strike")
        elif stated not in ("", pair.quote if line.instrument["type"] in ("digital", "touch") else pair.base):
            raise RowFault(f"its notional is in {stated}, which a {line.instrument['type']} cannot be converted from")

    def _require_known_words(self, row: RowCells, only_sides: bool) -> None:
        """Refuse a word that is not known. Where a name says what the row holds, only a side could still matter."""
        has_a_side = any("side" in said for said in row.said)
        for text, header, may_be_a_side, may_be_a_term in row.unknown:
            if (may_be_a_side and not has_a_side) or (may_be_a_term and not only_sides):
                what = "a product, a right, a side or an exercise that is known"
                raise RowFault(
                    f"{text[:40]!r} under {header[:40]!r} is not {what}; correct it, or see the parameter columns"
                )

    def _unread_words(self, index: int) -> str:
        table = self.table
        unread = [column for column in table.columns("words") if table.used.get(column, "symbol") == "symbol"]
        texts = (list(table.body[column])[index] for column in unread)
        return "".join(f", and {text[:40]!r} is no product that is known" for text in texts if text)

    def _underlying(self, row: RowCells, symbol: Symbol | None) -> str:
        if symbol and is_adjusted(symbol.series.root):
            detail = (
                f"{symbol.series.root} is an adjusted option, which delivers something else; it is its own underlying"
            )
            self.findings.warn("assumed", detail)
            return symbol.series.root
        is_of_the_option = symbol and row.written and (self._option_named(row.written) or row.written.endswith(".OPT"))
        if row.written and not is_of_the_option:
            return self._name_of(row.written.removeprefix("/"))
        if symbol:
            return underlying_of(symbol.series.root)
        if written := next(filter(is_ticker, row.names), None):
            return self._name_of(written)
        return self._given_underlying()

    def _given_underlying(self) -> str:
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

    def _settle_exercise(self, instrument: Json, underlying: str, is_in_the_us: bool, is_on_a_future: bool) -> None:
        """Set how a vanilla is exercised and settled, where its row does not say."""
        if instrument["type"] != "vanilla":
            if instrument.get("exercise") == "european":
                del instrument["exercise"]
            return
        is_on_us_shares = is_in_the_us and underlying not in EUROPEAN
        if "exercise" not in instrument and self.options.exercise:
            instrument["exercise"] = self.options.exercise
            self.taken_options.add("exercise")
        elif "exercise" not in instrument and (is_on_us_shares or is_on_a_future):
            instrument["exercise"] = "american"
            self.findings.assume("exercise", "american", "listed options on US shares, funds and futures are")
        if is_on_us_shares and underlying != "OEX" and instrument.get("exercise") == "american":
            instrument.setdefault("settlement", "physical")
