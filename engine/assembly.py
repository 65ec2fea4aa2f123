"""Assemble a market from what is quoted: one vol, a table of vols, or an option chain that also implies curves."""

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

_OPEN_ENDED_YEARS = 10.0  # how far day weights reach on a surface that has no last expiry


def from_one_vol(carry: Carry, vol: float) -> Built:
    """Build a market with a flat surface at the decimal `vol`."""
    return Built(Market(carry, FlatSurface(vol)), Fit(quotes=1), notices=tuple(odd_vols(np.array([vol]))))


def from_quotes(
    carry: Carry,
    quotes: Quotes,
    method: SurfaceMethod,
    convention: Convention | None = None,
    reject_arbitrage: bool = True,
    beta: float = 1.0,
) -> Built:
    """Fit a market to a table of quotes, as `build` does, and warn of any odd vols among them."""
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
    """Fit a market to an option chain. The curves of `carry` that are `left_out` are implied from the chain."""
    try:
        with at("quotes"):
            carry, notices = implied_carry(chain, carry, left_out)
            quotes = chain_quotes(chain, carry)
    except MissingCurve as error:
        error.loc = ("discount_curve",)
        raise
    return from_quotes(carry, quotes, method, None, reject_arbitrage, beta).with_warnings(notices)


def with_day_weights(built: Built, weights: DayWeights) -> Built:
    """Apply day weights: the quoted expiries keep their smiles, and the variance between is shared out by weight."""
    market = built.market
    surface = market.surface_to(0.0)
    quoted = surface.expiries if surface.expiries.size else np.array([FLAT_QUOTE_TIME])
    is_open_ended = market.carry.extrapolate or not surface.expiries.size
    least_years = _OPEN_ENDED_YEARS if is_open_ended else 0.0
    summed = weights.clock(market.carry.timeline, max(quoted[-1], least_years))
    if summed is None:
        return built
    clock = summed.set_at(quoted)
    violations = [
        replace(violation, time=clock.times_of(np.array([violation.time])).item()) for violation in built.violations
    ]
    market = replace(market, surface=ClockedSurface(surface, clock, summed))
    return replace(built, market=market, violations=tuple(violations))
