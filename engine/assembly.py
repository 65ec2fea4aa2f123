"""A market from whatever is quoted: nothing, one vol, a table of vols, or a chain that also implies curves."""

from dataclasses import replace

import numpy as np

from engine.black.delta import Convention
from engine.black.rows import odd_vols
from engine.building import Built, Fit, SurfaceMethod, build
from engine.curves.carry import Carry
from engine.dates.clock import DayWeights
from engine.errors import at
from engine.market import Market
from engine.quotes.chain import Chain, LeftOut, MissingCurve, implied_carry
from engine.quotes.listed import chain_quotes
from engine.quotes.table import Quotes
from engine.surfaces.clocked import FLAT_QUOTE_TIME, ClockedSurface
from engine.surfaces.surface import FlatSurface

_OPEN_ENDED_YEARS = 10.0  # for which days are told apart, on a surface that has no last expiry


def from_one_vol(carry: Carry, vol: float) -> Built:
    return Built(Market(carry, FlatSurface(vol)), Fit(quotes=1), notices=tuple(odd_vols(np.array([vol]))))


def from_quotes(
    carry: Carry,
    quotes: Quotes,
    method: SurfaceMethod,
    convention: Convention | None = None,
    reject_arbitrage: bool = True,
    beta: float = 1.0,
) -> Built:
    with at("quotes"):
        built = build(carry, quotes, method, convention, reject_arbitrage, beta)
    return built.with_warnings(odd_vols(quotes.vols[quotes.in_use]))


def from_chain(
    carry: Carry,
    chain: Chain,
    left_out: LeftOut,
    method: SurfaceMethod,
    reject_arbitrage: bool = True,
    beta: float = 1.0,
) -> Built:
    """The curves of `carry` that are `left_out` are replaced by those that the chain implies."""
    try:
        with at("quotes"):
            carry, notices = implied_carry(chain, carry, left_out)
            quotes = chain_quotes(chain, carry)
    except MissingCurve as error:
        error.loc = ("discount_curve",)
        raise
    return from_quotes(carry, quotes, method, None, reject_arbitrage, beta).with_warnings(notices)


def with_day_weights(built: Built, weights: DayWeights) -> Built:
    """The same smiles at the quoted expiries, with the variance between them shared out by weight."""
    market = built.market
    surface = market.surface_to(0.0)
    quoted = surface.expiries if surface.expiries.size else np.array([FLAT_QUOTE_TIME])
    is_open_ended = market.carry.extrapolate or not surface.expiries.size
    summed = weights.clock(market.carry.timeline, max(quoted[-1], _OPEN_ENDED_YEARS * is_open_ended))
    if summed is None:
        return built
    clock = summed.set_at(quoted)
    violations = [replace(each, time=clock.times_of(np.array([each.time])).item()) for each in built.violations]
    market = replace(market, surface=ClockedSurface(surface, clock, summed))
    return replace(built, market=market, violations=tuple(violations))
