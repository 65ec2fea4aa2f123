"""An instrument's terms and usual multiplier, from a row's cells and its option's name."""

import re
from typing import Any

from app.ingest.blotters.cells import relative_strike
from app.ingest.blotters.contract_names import (
    OptionNamed,
    multiplier_of,
)
from app.ingest.blotters.names import FIELDS, PER_YEAR
from app.ingest.blotters.row_cells import RowCells, RowFault
from app.ingest.blotters.sizes import Usual
from app.ingest.chains.symbols import Symbol, expiry_moment
from app.ingest.findings import Findings
from app.schemas.common import Json, write_time

_US_CONTRACT, _US_MINI = 100.0, 10.0


def instrument_terms(kind: str, row: RowCells, right: str | None, findings: Findings) -> Json:
    """The instrument's terms from a row's cells. A zero in a column that the product does not use is a blank."""
    terms = {name: value for name, value in row.terms.items() if value or name in (*FIELDS[kind], "id")}
    traded = write_time(row.time) if row.time else terms.get("start")
    if "start" not in FIELDS[kind]:
        terms.pop("start", None)
    if "settlement" not in FIELDS[kind]:
        terms.pop("settlement", None)
    if isinstance(terms.get("strike"), str):
        terms["strike"] = relative_strike(terms["strike"], right)
    terms = {name: value for name, value in terms.items() if value or name not in ("barrier", "lower", "upper")}
    if "monitoring" in FIELDS[kind]:
        if "monitoring" not in terms:
            findings.warn("assumed", "a barrier is monitored continuously, unless a monitoring column says otherwise")
        given = terms.get("monitoring", "continuous")
        terms["monitoring"] = PER_YEAR.get(given, given) if isinstance(given, str) else given
    schedule = terms.get("monitoring", terms.get("fixings"))
    if traded and "start" in FIELDS[kind] and not (isinstance(schedule, list) or "window" in terms):
        terms.setdefault("start", traded)
    return terms


def is_adjusted(root: str) -> bool:
    """Whether an option's root is a share's with a digit after it, as after a merger. A 7 marks a mini instead."""
    return bool(re.fullmatch(r"[A-Z]{1,5}[1-689]", root)) and not multiplier_of(root)


def usual_multiplier(
    named: OptionNamed | None, underlying: str, is_in_the_us: bool, is_on_a_future: bool
) -> Usual | None:
    """The multiplier that an option's name or its market implies."""
    if named and named.multiplier:
        return Usual(named.multiplier, "the option's name gives it", is_certain=True)
    if is_on_a_future:
        known = multiplier_of(underlying)
        return Usual(known, "the future's contract size", is_certain=True) if known else Usual(None, "")
    if is_in_the_us and named and named.symbol.series.root.endswith("7"):
        return Usual(_US_MINI, "a root that ends in 7 is a mini option", is_certain=True)
    return Usual(_US_CONTRACT, "they are listed US options") if is_in_the_us else None


def stated_day(expiry: Any) -> str:
    """The ISO date in the expiry of a row whose option's name gives only a month."""
    if not re.match(r"[0-9]{4}-", str(expiry)):
        raise RowFault("its name gives a month, so its expiry must be a date")
    return str(expiry)[:10]


def take_symbol(cells: Json, symbol: Symbol) -> None:
    """Set a row's strike and expiry from its symbol. Refuses a row whose own cells say otherwise."""
    expiry = write_time(expiry_moment(symbol.series))
    stated_days = (symbol.series.day.isoformat(), str(expiry)[:10])
    strike_agrees = (cells.get("strike") or symbol.strike) == symbol.strike
    if not strike_agrees or str(cells.get("expiry", expiry))[:10] not in stated_days:
        raise RowFault(f"its symbol is struck at {symbol.strike:g} for {symbol.series.day}, but it says otherwise")
    cells |= {"strike": symbol.strike, "expiry": expiry}


def instrument_type(terms: Json, cells: Json) -> str:
    """The instrument's type: what the row's words say, or else what its cells imply."""
    if "type" in terms:
        return terms["type"]
    if any(cells.get(name) for name in ("barrier", "lower", "upper")):
        raise RowFault("it has a barrier, but does not say its kind, such as up and out")
    return "european" if "payoff" in cells else "vanilla"
