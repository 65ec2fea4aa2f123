"""A request's rows as the engine's strips and contracts."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from app.schemas.common import ConventionIn
from app.schemas.instruments.options import InstrumentBase, OptionBase, StrikeIn
from engine.black.delta import Convention
from engine.dates.timeline import Expiry, When
from engine.errors import EngineError, at
from engine.instruments.strip import Strip
from engine.market import Market
from engine.pacing import checkpoint
from engine.risk.batch_pricer import ContractBatch
from engine.surfaces.strikes import SolvedStrikes
from engine.trades.schedules import has_passed
from engine.trades.trade import SIGNS

_SHORTEST_STRIP = 3  # for fewer options, building columns costs more than it saves


class _Option(NamedTuple):
    row: int
    kind: int
    terms: OptionBase


def time_key(when: When) -> float:
    """A key that groups expiries written the same way, so that each is read once.

    It does not compare instants, since equal instants may differ in their day.
    """
    return when if type(when) is float else id(when)


def under(field: str, errors: Mapping[int, EngineError]) -> dict[int, EngineError]:
    """Copies of the errors, with `field` put at the front of each one's location."""
    return {row: error.reworded(error.detail, field, *error.loc) for row, error in errors.items()}


def holdings_of(instruments: Sequence[InstrumentBase], market: Market) -> ContractBatch:
    """Group instruments for pricing.

    Options that share an expiry and a delta convention become a strip, and any other instrument a contract.
    """
    holdings, alone = ContractBatch(), list[int]()
    strips: dict[tuple[float, ConventionIn | None], list[_Option]] = defaultdict(list)
    for row, instrument in enumerate(instruments):
        if isinstance(instrument, OptionBase) and (kind := instrument.strip_kind) is not None:
            convention = instrument.strike["convention"] if isinstance(instrument.strike, dict) else None
            strips[time_key(instrument.expiry), convention].append(_Option(row, kind, instrument))
        else:
            alone.append(row)
    for (_, convention), options in strips.items():
        if len(options) >= _SHORTEST_STRIP and not has_passed(options[0].terms.expiry, market):
            _add_strip(holdings, market, convention, options)
        else:
            alone += [option.row for option in options]
    for row in alone:
        try:
            holdings.contracts[row] = instruments[row].to_engine(market)
        except EngineError as error:
            holdings.errors[row] = error
    return holdings


def _add_strip(
    holdings: ContractBatch, market: Market, convention: ConventionIn | None, options: Sequence[_Option]
) -> None:
    checkpoint()
    rows, kinds, terms = zip(*options, strict=True)
    try:
        with at("expiry"):
            expiry = market.expiry(terms[0].expiry)
        with at("strike"):
            in_force = convention.to_engine(market.carry.timeline) if convention else None
    except EngineError as error:
        holdings.errors |= dict.fromkeys(rows, error)
        return
    strikes, errors = _strikes([option.strike for option in terms], market, expiry, in_force)
    signs = np.array([SIGNS[option.right] for option in terms])
    notionals = np.array([option.notional for option in terms])
    holdings.add(np.array(rows), Strip(expiry, np.array(kinds), signs, strikes, notionals), under("strike", errors))


def _strikes(given: Sequence[StrikeIn], market: Market, expiry: Expiry, convention: Convention | None) -> SolvedStrikes:
    strikes = np.array([strike if isinstance(strike, float) else math.nan for strike in given])
    by_delta = np.flatnonzero(np.isnan(strikes)).tolist()
    if not by_delta:
        return SolvedStrikes(strikes, {})
    deltas = np.array([_delta(given[place]) for place in by_delta])
    strikes[by_delta], errors = market.strikes(deltas, expiry, convention)
    return SolvedStrikes(strikes, {by_delta[index]: error for index, error in errors.items()})


def _delta(strike: StrikeIn) -> float:
    """The delta by which a strike is given, or NaN for "atm"."""
    delta = strike["delta"] if isinstance(strike, dict) else strike
    return math.nan if isinstance(delta, str) else delta
