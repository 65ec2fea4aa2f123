"""A request's rows as the engine's strips and contracts."""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from app.terms.common import SIGNS, ConventionIn
from app.terms.instruments import InstrumentBase
from app.terms.schedules import has_passed
from engine.dates.timeline import When
from engine.errors import EngineError, at
from engine.instruments.strip import Strip
from engine.market import Market
from engine.pacing import checkpoint
from engine.risk.valuing import Holdings

_SHORTEST_STRIP = 3  # columns cost fewer options more than they save
_Key = tuple[float, ConventionIn | None]
_Table = list[float]
"""For each option in turn: its row, kind, sign, strike, delta and notional. The strike is NaN if it is by delta, and
the delta too if that is "atm". A record for each would cost a microsecond a row."""
_TERMS = 6


def time_key(when: When) -> float:
    """The same for times that were written the same, which are read once. Equal instants may differ in their day."""
    return when if type(when) is float else id(when)


def under(field: str, errors: Mapping[int, EngineError]) -> dict[int, EngineError]:
    """The same errors, placed under a field."""
    return {row: type(error)(error.detail, field, *error.loc) for row, error in errors.items()}


def holdings_of(instruments: Sequence[InstrumentBase], market: Market) -> Holdings:
    holdings, alone = Holdings(), list(range(len(instruments)))
    if len(instruments) >= _SHORTEST_STRIP:
        alone, tables = _sorted_out(instruments)
        for (_, convention), table in tables.items():
            when = instruments[int(table[0])].expiry
            if len(table) >= _SHORTEST_STRIP * _TERMS and not has_passed(when, market):
                _add_strip(holdings, market, when, convention, table)
            else:
                alone += map(int, table[::_TERMS])
    for row in alone:
        try:
            holdings.contracts[row] = instruments[row].to_engine(market)
        except EngineError as error:
            holdings.errors[row] = error
    return holdings


def _sorted_out(instruments: Sequence[InstrumentBase]) -> tuple[list[int], dict[_Key, _Table]]:
    """The rows that fit no strip, and the terms of the others.

    This visit to each row is most of the cost. It reads `__dict__`, which is twice as quick as a model's attributes.
    """
    alone, tables, nan = [], defaultdict[_Key, _Table](list), math.nan
    for row, option in enumerate(instruments):
        if (kind := option.strip_kind) is None:
            alone.append(row)
            continue
        terms = option.__dict__
        strike, delta, convention, when = terms["strike"], nan, None, terms["expiry"]
        if type(strike) is dict:
            strike, delta, convention = nan, strike["delta"], strike["convention"]
        if type(strike) is str or type(delta) is str:
            strike = delta = nan
        table = tables[when if type(when) is float else id(when), convention]  # `time_key`, without the call
        table += row, kind, SIGNS[terms["right"]], strike, delta, terms["notional"]
    return alone, tables


def _add_strip(holdings: Holdings, market: Market, when: When, convention: ConventionIn | None, table: _Table) -> None:
    checkpoint()
    columns = np.frombuffer(array("d", table)).reshape(-1, _TERMS).T.copy()
    (rows, kinds), (signs, strikes, deltas, notionals) = columns[:2].astype(np.int64), columns[2:]
    try:
        with at("expiry"):
            expiry = market.expiry(when)
        with at("strike"):
            in_force = convention.to_engine(market.carry.timeline) if convention else None
    except EngineError as error:
        holdings.errors |= dict.fromkeys(rows.tolist(), error)
        return
    errors = {}
    if (by_delta := np.flatnonzero(np.isnan(strikes))).size:
        strikes[by_delta], unsolved = market.strikes(deltas[by_delta], expiry, in_force)
        errors = {by_delta.item(index): error for index, error in unsolved.items()}
    holdings.add(rows, Strip(expiry, kinds, signs, strikes, notionals), under("strike", errors))
