"""A market after a small bump, on an unchanged timeline. The entry point is `MarketShift.bump`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

from engine import limits
from engine.curves.carry import Carry
from engine.dates.timeline import Expiry
from engine.market import Market
from engine.numerics.memo import Memo
from engine.surfaces.bumped import BumpedSurface
from engine.surfaces.floored import Restriking, RestruckSurface
from engine.surfaces.surface import FlatSurface, Surface

_DRIFTS = WeakKeyDictionary[Market, Memo]()
"""A cache, for each market, of each expiry's delivery time and drift, which all its bumps need."""


class Bump(NamedTuple):
    """The sizes of a bump, as in `MarketShift`. Unless `sticky_strike`, each moneyness keeps its vol."""

    spot: float = 0.0
    vol: float = 0.0
    vol_factor: float = 1.0
    rate: float = 0.0
    asset_yield: float = 0.0
    years: float = 0.0
    sticky_strike: bool = True


def bumped_market(market: Market, bump: Bump, expiries: Sequence[Expiry]) -> Market:
    """The market with its carry and surface bumped.

    `expiries` are those of the contracts before any time passes. An expiry's delivery date sets how far its forward
    moves, and so how far its smile must.
    """
    carry = market.carry.moved(bump.spot, bump.rate, bump.asset_yield, bump.years)
    surface = market.surface
    if isinstance(surface, FlatSurface):
        surface = FlatSurface(bump.vol_factor * surface.sigma + bump.vol)
    elif surface is not None:
        surface = _bumped_surface(market, surface, carry, bump, expiries)
    return replace(market, carry=carry, surface=surface)


def _bumped_surface(market: Market, surface: Surface, carry: Carry, bump: Bump, expiries: Sequence[Expiry]) -> Surface:
    pillars = _pillars(surface, expiries)
    times = sorted(time for time in pillars if time > max(bump.years, 0.0)) or [1.0]
    log_shift = math.log1p(bump.spot / market.carry.pure_spot) if bump.sticky_strike else 0.0
    offsets = [0.0] * len(times)
    vol_terms = (bump.vol, bump.vol_factor, bump.years)
    if market.carry.dividends.has_floor:
        restriking = cache(lambda time: _restriking(market, carry, bump, pillars.get(time) or market.expiry(time)))
        return RestruckSurface(surface, tuple(times), tuple(offsets), log_shift, *vol_terms, restriking=restriking)
    if bump.sticky_strike and (bump.rate != bump.asset_yield or bump.years):
        offsets = [_log_forward_rise(market, bump, pillars.get(time) or time) for time in times]
    return BumpedSurface(surface, tuple(times), tuple(offsets), log_shift, *vol_terms)


def _pillars(surface: Surface, expiries: Sequence[Expiry]) -> dict[float, Expiry | None]:
    """The contracts' expiries keyed by time in years, with None at each quoted expiry before the last of them."""
    horizon = max((expiry.time for expiry in expiries), default=math.inf)
    pillars: dict[float, Expiry | None] = {time: None for time in surface.quoted_expiries.tolist() if time < horizon}
    for expiry in expiries:
        pillars = {time: pillar for time, pillar in pillars.items() if abs(time - expiry.time) > 1e-9}
        pillars[expiry.time] = expiry
    return pillars


def _restriking(market: Market, bumped: Carry, bump: Bump, expiry: Expiry) -> Restriking:
    before, after = market.forward(expiry), bumped.forward(expiry.aged(bump.years))
    return Restriking(before, after, math.log(after.price / before.price) if bump.sticky_strike else 0.0)


def _log_forward_rise(market: Market, bump: Bump, pillar: Expiry | float) -> float:
    """The rise in the log of a pillar's forward that the bump's rates and time make."""

    def delivery_and_drift() -> tuple[float, float]:
        expiry = pillar if isinstance(pillar, Expiry) else market.expiry(pillar)
        return expiry.delivery, market.carry.ageing(expiry).drift

    drifts = _DRIFTS.get(market) or _DRIFTS.setdefault(market, Memo(2 * limits.EXPIRIES))
    delivery, drift = drifts.get(pillar, delivery_and_drift)
    return (bump.rate - bump.asset_yield) * market.carry.growth_time(delivery - bump.years) - bump.years * drift
