"""Identifies each row's option (strike, right and expiry) from its symbol, its columns or its heading."""

import re
from datetime import date, datetime
from functools import cached_property

import numpy as np

from app.ingest.chains.blocks import Block, are_flags
from app.ingest.chains.symbols import Series, Symbols, read_symbols
from app.ingest.findings import ask
from app.ingest.known.names import FLAGS, FUTURES, SHORT_CALL
from app.ingest.known.underlyings import MORNING_ROOTS
from app.ingest.tables import contract_months, expiries, moments, numbers, titles
from app.ingest.tables.columns import Coded
from app.ingest.tables.headers import SIGNS, side_of, sides_named
from app.ingest.tables.table import Table
from app.ingest.tables.titles import Sections
from engine.dates.timeline import When
from engine.numerics.arrays import Bools, Floats

THOUSANDTHS = 1000
"""OCC symbols give strikes in thousandths, and some vendors keep that unit in their strike columns."""
_STRIKE_AND_RIGHT = re.compile(r"(.*[0-9]) ?([CP])E?", re.IGNORECASE)
_SAME_STRIKE = 1e-3
_STAND_IN_YEARS = 1.0


def scaled(strikes: Floats, scale: float) -> Floats:
    """Multiply strikes by `scale`, dividing instead where it is one over a whole number.

    Dividing by 1000 gives the strike as it would have been typed; multiplying by 0.001 may not.
    """
    inverse = 1 / scale
    return strikes / round(inverse) if scale < 1 and abs(inverse - round(inverse)) < 1e-9 * inverse else strikes * scale


class Contracts:
    """The strike, right and expiry of each row of one block."""

    def __init__(self, table: Table, block: Block) -> None:
        self.table, self.block = table, block
        self.sections = Sections(table, block.span)

    def column(self, name: str) -> int | None:
        """The block's column with this meaning, or None. Marks the column as used."""
        column = self.block.columns.get(name)
        if column is not None:
            is_shared = name in ("strike", "expiry", "right") or self.block.side is None or self.block.by_position
            self.table.used[column] = name if is_shared else f"{self.block.side}_{name}"
        return column

    @cached_property
    def symbols(self) -> Symbols:
        """Each row's parsed option symbol; all missing if the block has no symbol column."""
        if (column := self.column("symbol")) is None:
            return Symbols(Coded.constant(None, len(self.table)), np.full(len(self.table), np.nan))
        return read_symbols(self.table.body[column].chunks())

    def require_strikes(self) -> None:
        """Raise `Invalid` unless the block has a column of strikes or of symbols."""
        table = self.table
        if not self.block.columns.keys() & {"strike", "symbol"}:
            example = next((table.first(column) for column in table.columns("symbol")), "")
            symbols = f", and {example[:40]!r} is not an option's symbol in a known form" if example else ""
            raise ask("columns", f"{table.where()} has no column of strikes{symbols}")

    @cached_property
    def _has_symbol(self) -> Bools:
        return ~np.isnan(self.symbols.strikes)

    @cached_property
    def strikes(self) -> Floats:
        """Each row's strike; NaN or 0 where it has none."""
        table, column = self.table, self.column("strike")
        if column is None:
            if table.options.strike_scale:
                raise ask("columns", f"{table.where()} has no column of strikes for strike_scale to act on")
            return self.symbols.strikes
        stated = scaled(table.numbers(column, _without_right), table.options.strike_scale or 1)
        compared = self._has_symbol & (stated > 0)
        in_thousandths = compared.any() and np.allclose(stated[compared], THOUSANDTHS * self.symbols.strikes[compared])
        if in_thousandths and not table.options.strike_scale:
            table.findings.infer("strike_scale", 1 / THOUSANDTHS, "the symbols give the strikes")
            stated = stated / THOUSANDTHS
        self._require_as_symbols(compared & (np.abs(stated - self.symbols.strikes) > _SAME_STRIKE))
        return np.where(self._has_symbol, self.symbols.strikes, stated)

    def _require_as_symbols(self, differing: Bools) -> None:
        if differing.any() and (series := self.symbols.series.at(row := int(differing.argmax()))):
            option = f"{self.symbols.strikes[row]:g} {'call' if series.sign > 0 else 'put'}"
            raise self.table.fault(f"the symbol is that of a {option}, but the row says otherwise", row)

    @property
    def has_flags(self) -> bool:
        """Whether the column of rights holds flags, such as true/false, instead of words."""
        return "right" in self.block.columns and are_flags(self.table.top(self.block.columns["right"]))

    @cached_property
    def _right_column(self) -> Floats:
        """The column of rights as signs: 1 for a call, -1 for a put, 0 if blank, NaN if not an option."""
        if (column := self.column("right")) is None:
            return np.zeros(len(self.table))
        if self.has_flags:
            return self.table.body[column].coded().array(lambda flag: FLAGS.get(flag.lower(), 0))
        return self.table.read(column, _sign, "call or put").array(float)

    @cached_property
    def not_options(self) -> Bools:
        """Mask of rows that are futures or the underlying: they have no strike, or say that they are not options."""
        has_no_strike = ~(self.strikes > 0)
        if "right" in self.block.columns:
            return np.isnan(self._right_column) | (has_no_strike & (self._right_column == 0))
        if (column := self.block.columns.get("symbol")) is not None and has_no_strike.any():
            return has_no_strike & self.table.body[column].coded().where(bool)
        return np.zeros(len(self.table), bool)

    def own_signs(self, in_vols: bool) -> Floats:
        """Each row's sign, 1 for a call and -1 for a put; 0 where neither the row nor its heading says."""
        is_redundant = self.has_flags and self._has_symbol.all()
        signs = np.zeros(len(self.table)) if is_redundant else np.nan_to_num(self._right_column)
        of_symbols = self.symbols.series.array(lambda series: series.sign if series else 0)
        self._require_as_symbols(signs * of_symbols < 0)
        fallbacks = [of_symbols, self._suffix_signs()]
        if "right" in self.block.columns:
            blank = (signs + sum(fallbacks) == 0) & (self.strikes > 0) & ~self.not_options
            if blank.any() and not in_vols:
                raise self.table.fault("it has a strike, but is not said to be a call or a put", int(blank.argmax()))
        elif self.block.side is None or len(self.block.span) < len(self.table.header):
            headings = self.sections.of_right(from_titles=not in_vols or self.block.side is not None)
            headed = headings.array(lambda heading: SIGNS[heading.right] if heading else 0)
            if self.block.side is None or self.block.by_position:
                fallbacks.append(headed)
        for fallback in fallbacks:
            signs = np.where(signs == 0, fallback, signs)
        return signs

    def _suffix_signs(self) -> Floats:
        """Each row's sign from a strike written like 19.50C; 0 where there is no suffix."""
        column = self.block.columns.get("strike")
        if column is None or not any(map(_STRIKE_AND_RIGHT.fullmatch, self.table.top(column))):
            return np.zeros(len(self.table))
        suffixes = self.table.body[column].coded().map(_STRIKE_AND_RIGHT.fullmatch)
        return suffixes.array(lambda match: SIGNS[side_of(match[2])] if match else 0)

    def named_sign(self) -> int:
        """The sign of the right given by the caller, or by the sheet's or file's name; 0 if there is none."""
        named = set(sides_named(self.table.labels()))
        return SIGNS[self.table.options.right or (named.pop() if len(named) == 1 else None)]

    def expiries(self) -> Coded[When | None]:
        """Each row's expiry. A symbol settles the date, and an expiry column then adds only a time of day."""
        table, series = self.table, self.symbols.series
        column = self.block.columns.get("expiry")
        if not self._has_symbol.any():
            return self._stated_expiries()
        if table.options.expiry is not None and any(each.day != table.options.expiry for each in series.values if each):
            raise table.fault("it has its own expiries, so the parameter expiry would have no effect")
        is_timed = column is not None and any(":" in text and text[:4].isdigit() for text in table.top(column))
        is_needed = column is not None and bool((~self._has_symbol & (self.strikes > 0)).any())
        if column is None or not (is_timed or is_needed):
            return series.map(lambda each: each.day if each else None)
        table.used[column] = "expiry"
        return expiries.times(table, column).beside(series).map(lambda pair: _expiry_of(*pair))

    def _stated_expiries(self) -> Coded[When | None]:
        table, headings = self.table, self.sections.of_expiry
        found: Coded[When | None] | None = None
        if not self._headings_supply_years():
            column = self.column("expiry")
            found = expiries.expiry_column(table) if column is None else expiries.times(table, column)
        if found is None and len(headings.values) > 1:
            found = headings.map(lambda heading: heading.date("expiry", "bare") if heading else None)
            table.findings.infer("expiry", "by section", "each section's heading gives it")
        if found is not None and table.options.expiry is not None:
            raise table.fault("it has its own expiries, so the parameter expiry would have no effect")
        return self._unstated_expiries() if found is None else found

    def _unstated_expiries(self) -> Coded[When | None]:
        """The expiries of a table with no column or headings of them: its one expiry, or else its contract months."""
        table = self.table
        months = table.find("contract_month", contract_months.is_month)
        has_several = months is not None and len(set(table.top(months))) > 1
        single = table.options.expiry
        if single is None and not has_several:
            single = self._expiry_in_titles()
        if single is None and months is not None:
            table.used[months] = "contract_month"
            return expiries.times(table, months)
        if single is None:
            why = "has no column of expiries, and no heading or name says which date is the expiry"
            table.findings.defer(ask("expiry", f"{table.where()} {why}"))
        return Coded.constant(_STAND_IN_YEARS if single is None else single, len(table))

    def _headings_supply_years(self) -> bool:
        """Whether the expiry column has only "Apr 17", under a heading such as "April 17, 2026"."""
        column = self.block.columns.get("expiry")
        if column is None or not moments.may_lack_year(first := self.table.first(column)):
            return False
        heading = self.sections.of_expiry.at(0)
        day = (heading and heading.date("expiry", "bare")) or self.table.options.expiry
        return isinstance(day, date) and first.lower().split() == [moments.MONTHS[day.month - 1], f"{day.day:02}"]

    def _expiry_in_titles(self) -> date | None:
        table = self.table
        heading, names = self.sections.of_expiry.values[0], titles.names(table)
        labelled = [each.date("expiry") for each in (*names, *titles.footers(table))]
        lone = [name.date("bare") for name in names if len(moments.dates_in(name.text)) == 1]
        lone = [day for day in lone if day != table.options.as_of]
        found = (heading and heading.date("expiry", "bare")) or next(filter(None, labelled + lone), None)
        if found is not None:
            table.findings.infer("expiry", found, "from each file's or sheet's name or title; this is the first")
        return found


def _expiry_of(stated: When, series: Series | None) -> When:
    """Combine a stated expiry with its symbol's date, ignoring the time of day for morning-settled roots.

    Feeds stamp every expiry with the close, even those that settle at the open.
    """
    is_timed = isinstance(stated, datetime) and not (series and series.root in MORNING_ROOTS)
    is_same_day = series is not None and isinstance(stated, date) and moments.day_of(stated) == series.day
    return stated if series is None or (is_timed and is_same_day) else series.day


def _without_right(text: str) -> str:
    match = _STRIKE_AND_RIGHT.fullmatch(text[:64])
    return match[1] if match else text


def _sign(text: str) -> float:
    if text.lower() in FUTURES:
        return np.nan
    if text.lower() == SHORT_CALL:
        return SIGNS["call"]
    if side := side_of(text) or next(iter(sides_named([text])), None):
        return SIGNS[side]
    if text.lower() in numbers.BLANKS:
        return 0
    raise ValueError(text)
