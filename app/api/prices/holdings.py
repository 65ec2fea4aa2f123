"""A request's rows as the engine's strips and contracts."""

import math
from collections.abc import Mapping, Sequence
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from app.schemas.common import SIGNS, ConventionIn
from app.schemas.instruments.options import InstrumentBase
from engine.dates.timeline import When
from engine.errors import EngineError, at
from engine.instruments.strip import Strip
from engine.market import Market
from engine.numerics.arrays import Floats, groups
from engine.pacing import checkpoint
from engine.risk.batch_pricer import ContractBatch
from engine.trades.schedules import has_passed

_SHORTEST_STRIP = 3  # columns cost fewer options more than they save
_ROW = Struct("7d")
"""An option's strip, row, kind, sign, strike, delta and notional. The strike is NaN if it is by delta, and the delta
too if that is "atm". A record for each would cost a microsecond a row."""


class _Sorted(NamedTuple):
    alone: list[int]
    """The rows that fit no strip."""
    conventions: list[ConventionIn | None]
    """Of each strip."""
    terms: Floats
    """Of the other rows, as `_ROW` lays them out."""


def time_key(when: When) -> float:
    """The same for times that were written the same, which are read once. Equal instants may differ in their day."""
    return when if type(when) is float else id(when)


def under(field: str, errors: Mapping[int, EngineError]) -> dict[int, EngineError]:
    """The same errors, placed under a field."""
    return {row: error.reworded(error.detail, field, *error.loc) for row, error in errors.items()}


def holdings_of(instruments: Sequence[InstrumentBase], market: Market) -> ContractBatch:
    holdings, alone = ContractBatch(), list(range(len(instruments)))
    if len(instruments) >= _SHORTEST_STRIP:
        alone, conventions, terms = _sorted_out(instruments)
        for convention, members in zip(conventions, groups(terms[:, 0]), strict=True):
            columns = terms[members, 1:].T.copy()
            when = instruments[int(columns[0, 0])].expiry
            if members.size >= _SHORTEST_STRIP and not has_passed(when, market):
                _add_strip(holdings, market, when, convention, columns)
            else:
                alone += map(int, columns[0])
    for row in alone:
        try:
            holdings.contracts[row] = instruments[row].to_engine(market)
        except EngineError as error:
            holdings.errors[row] = error
    return holdings


def _sorted_out(instruments: Sequence[InstrumentBase]) -> _Sorted:
    """This visit to each row is most of the cost. It reads `__dict__`, which is quicker than a model's attributes."""
    alone, packed, pack, nan = [], [], _ROW.pack, math.nan
    delta: Any
    strips: dict[tuple[float, ConventionIn | None], int] = {}
    for row, option in enumerate(instruments):
        if (kind := option.strip_kind) is None:
            alone.append(row)
            continue
        terms = option.__dict__
        strike, delta, convention, when = terms["strike"], nan, None, terms["expiry"]
        if type(strike) is dict:
            delta, convention, strike = strike["delta"], strike["convention"], nan
        if type(strike) is str or type(delta) is str:
            strike = delta = nan
        key = when if type(when) is float else id(when), convention  # `time_key`, without the call
        strip = strips.setdefault(key, len(strips))
        packed.append(pack(strip, row, kind, SIGNS[terms["right"]], strike, delta, terms["notional"]))
    table = np.frombuffer(b"".join(packed)).reshape(len(packed), _ROW.size // 8)
    return _Sorted(alone, [convention for _, convention in strips], table)


def _add_strip(
    holdings: ContractBatch, market: Market, when: When, convention: ConventionIn | None, columns: Floats
) -> None:
    checkpoint()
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
