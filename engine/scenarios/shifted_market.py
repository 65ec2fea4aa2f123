"""The surface and the quotes of a shifted market, from its move since the last fit."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from engine.curves.carry import Carry
from engine.errors import Invalid, OutOfRange, at
from engine.market import Market
from engine.quotes.history import History
from engine.quotes.reasons import EXPIRED, UNDER_THE_FLOOR
from engine.quotes.table import Quotes
from engine.scenarios.ageing import later_convention
from engine.scenarios.move_since_fit import SOONEST, MoveSinceFit
from engine.scenarios.shifted_surface import ShiftedSurface
from engine.surfaces.surface import FlatSurface, Surface
from engine.surfaces.wings import ImplausibleWing

TickDynamic = Literal["sticky_strike", "sticky_moneyness"]


def default_dynamic(market: Market) -> TickDynamic:
    """The default smile dynamic: sticky moneyness for a market quoted in delta, and otherwise sticky strike."""
    return "sticky_moneyness" if market.convention else "sticky_strike"


def expires_on_dates(market: Market) -> bool:
    """Whether the market's quoted expiries come nearer by whole days, not by the clock. True if it has no quotes."""
    return market.quotes is None or market.quotes.wording.on_dates


def move_since_fit(market: Market) -> MoveSinceFit:
    """The market's move from the one on which its surface was fitted, which may be the market itself."""
    if isinstance(market.surface, ShiftedSurface) and market.surface.since_fit.carry is market.carry:
        return market.surface.since_fit
    return MoveSinceFit(market, market.carry, market.spot)


def next_strike_spot(strike_spot: float, before: Carry, after: Carry, dynamic: TickDynamic) -> float:
    """The `strike_spot` of a `MoveSinceFit`, once the move goes on from one carry to the next.

    The drop on an ex-date moves no forward, and so no moneyness.
    """
    if dynamic == "sticky_strike":
        return after.spot if strike_spot == before.spot else strike_spot * (after.spot / before.spot)
    schedule = before.dividends.schedule
    for gone in schedule[: len(schedule) - len(after.dividends.schedule)]:
        strike_spot = strike_spot * (1 - gone.proportion) - gone.cash
    return strike_spot


def shifted_market(since_fit: MoveSinceFit, history: History) -> Market:
    """The market at the end of a move, with this history and with nothing refitted."""
    origin, carry = since_fit.origin, since_fit.carry
    with at("spot"):
        carry.require_a_forward()
    if since_fit.outlasts_the_quotes:
        raise OutOfRange("every quoted expiry has passed by then; new quotes are needed", "as_of")
    return replace(
        origin,
        carry=carry,
        surface=origin.surface and _surface(since_fit, origin.surface),
        quotes=origin.quotes and _quotes(since_fit, origin.quotes),
        convention=later_convention(origin.convention, origin.carry.timeline, carry.timeline),
        implausible_wings=_wings(since_fit),
        history=history,
    )


def _surface(since_fit: MoveSinceFit, surface: Surface) -> Surface:
    quotes, shift = since_fit.origin.quotes, since_fit.vol_shift
    if shift < 0 and (lowest := quotes.used().vols.min() if quotes else surface.vol(0.0, 1.0)) + shift <= 0:
        raise Invalid(f"a shift of {shift:g} leaves nothing of the lowest vol, {lowest:.4g}", "vol_shift")
    if isinstance(surface, FlatSurface):
        return FlatSurface(surface.sigma + shift)
    keeps_moneyness = since_fit.moves_only_the_spot and since_fit.strike_spot == since_fit.origin.spot
    if keeps_moneyness and not (shift or since_fit.carry.dividends.has_floor):
        return surface
    return ShiftedSurface.along(since_fit, surface)


def _quotes(since_fit: MoveSinceFit, quotes: Quotes) -> Quotes:
    """The quotes after the move.

    Each keeps its vol, apart from day weights and the vol shift, and its strike follows the smile. `sheet` stays the
    origin's.
    """
    carry = since_fit.carry
    then, firsts, rows, _ = quotes.expiry_index
    now = since_fit.aged(then)
    was_live = ~np.isnan(quotes.forwards[firsts])
    is_live = was_live & (now >= SOONEST)
    carry.forward(carry.timeline.expiry(now[is_live].item(-1)))  # the curves must reach it
    live = since_fit.restrikings(then[is_live])
    forwards, discounts, shares, scales = np.full((4, then.size), np.nan)
    forwards[is_live], discounts[is_live], shares[is_live] = live.forwards, live.discounts, live.shares
    scales[is_live], scales[~is_live] = live.scales, 1.0
    columns = {"forwards": forwards.take(rows)}
    if not since_fit.moves_only_the_spot:
        columns |= {"times": now.take(rows), "discounts": discounts.take(rows)}
    if since_fit.strike_spot != carry.spot:
        columns["strikes"] = quotes.strikes * scales[rows]
    assert since_fit.origin.surface
    ratios = since_fit.origin.surface.vol_ratios(since_fit.elapsed, then)
    if since_fit.vol_shift or (ratios != 1).any():
        for name in ("vols", "bid_vols", "ask_vols"):
            columns[name] = getattr(quotes, name) * ratios[rows] + since_fit.vol_shift
    moved = quotes.restated(columns, shares[rows] if carry.dividends.has_floor else None)
    if (was_live & ~is_live).any():
        moved = moved.dropping(~is_live[rows], EXPIRED)
    if moved.shares is not None and (is_under := moved.in_use & np.isnan(moved.pure.vols)).any():
        moved = moved.dropping(is_under, UNDER_THE_FLOOR)
    if not moved.in_use.any():
        raise OutOfRange(f"no quote is left: {UNDER_THE_FLOOR}", "spot")
    return moved


def _wings(since_fit: MoveSinceFit) -> tuple[ImplausibleWing, ...]:
    wings = []
    for wing in since_fit.origin.implausible_wings:
        if (now := since_fit.aged(np.array(wing.time)).item()) >= SOONEST:
            before, after, _ = since_fit.restriking(wing.time)
            scale = since_fit.strike_scale(wing.time)
            edge = after.pure_moneyness(scale * before.strike_at(wing.edge))
            if math.isfinite(edge):
                wings.append(ImplausibleWing(now, wing.side, edge, scale * wing.hole, scale * wing.hump))
    return tuple(wings)
