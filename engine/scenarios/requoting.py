"""Merge a tick's new quotes into a market's table of quotes by strike."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from engine import limits
from engine.building import Outlier
from engine.curves.carry import Carry
from engine.errors import Invalid, Limit, Notice
from engine.market import Market
from engine.numerics.arrays import Floats, Ints
from engine.quotes.earlier_fit import EarlierFit
from engine.quotes.reasons import EXPIRED, UNDER_THE_FLOOR
from engine.quotes.strike_grid import StrikeType, strike_unit
from engine.quotes.table import Quotes
from engine.scenarios.move_since_fit import SOONEST, MoveSinceFit
from engine.scenarios.shifted_market import shifted_market
from engine.surfaces.arbitrage_free.surface import ArbitrageFreeSurface
from engine.surfaces.clocked import as_fitted

_FAR_OUTSIDE = 0.02  # decimal vol
_STRIKE_STEPS = 1e9  # per unit of log-strike: strikes nearer than a step are one
_STRIKE_BITS = 38  # enough for every strike's steps, with their sign


def held_quotes(since_fit: MoveSinceFit, strike_type: StrikeType) -> Quotes | None:
    """The origin's unexpired quotes after the move, or None if there are none.

    Each stays at the strike or moneyness at which it was given, and takes the vol that the move has brought there.
    """
    before = since_fit.origin.quotes
    if before is None or since_fit.outlasts_the_quotes:
        return None
    market = shifted_market(since_fit, since_fit.origin.history)
    quotes = market.quotes
    assert quotes is not None
    if strike_type == "forward_moneyness":
        strikes = before.strikes * (quotes.forwards / before.forwards)
    else:
        strikes = before.strikes * (
            strike_unit(strike_type, market.spot, 0.0) / strike_unit(strike_type, since_fit.origin.spot, 0.0)
        )
    if (np.abs(strikes / quotes.strikes - 1) > 1e-13).any():
        ratios = _vol_ratios(market, quotes, strikes)
        vols = {name: getattr(quotes, name) * ratios for name in ("vols", "bid_vols", "ask_vols")}
        quotes = quotes.restated(vols | {"strikes": strikes}, quotes.shares)
    is_live = ~np.isnan(quotes.forwards)
    return quotes if is_live.all() else quotes.take(np.flatnonzero(is_live))


def retimed(quotes: Quotes, times: Mapping[float, float]) -> Quotes:
    """The quotes with each expiry moved to its new time in `times`. Expiries that have none are removed."""
    old, _, rows, _ = quotes.expiry_index
    new = np.array([times.get(time, np.nan) for time in old.tolist()])
    if (new == old).all():
        return quotes
    return replace(quotes, times=new[rows]).take(np.flatnonzero(~np.isnan(new[rows])))


def merged(held: Quotes, fresh: Quotes, by_right: bool) -> Quotes:
    """Merge two tables. A `fresh` quote takes the place of the `held` one for the same option, and others come last."""
    both = held.followed_by(fresh)
    keys = _option_keys(both, by_right)
    old, new = keys[: len(held)], keys[len(held) :]
    if not old.size:
        return both
    order = old.argsort(kind="stable")
    firsts, ends = (old[order].searchsorted(new, side) for side in ("left", "right"))
    places = np.arange(len(both))
    places[len(held) :] = np.where(ends > firsts, order.take(firsts, mode="clip"), places[len(held) :])
    is_kept = np.ones(len(both), bool)
    begun, ended = (np.bincount(bounds, minlength=old.size + 1)[:-1].cumsum() for bounds in (firsts, ends))
    is_kept[order] = begun == ended  # in no stretch of existing rows that a fresh one matches
    kept = np.flatnonzero(is_kept)
    return both.take(kept[np.argsort(places[kept], kind="stable")])


def on_carry(quotes: Quotes, carry: Carry, by_right: bool) -> Quotes:
    """The quotes restated on this carry's forwards. Unless `by_right`, each is for the out-of-the-money option."""
    times, _, rows, _ = quotes.expiry_index
    if np.count_nonzero(times >= SOONEST) > limits.EXPIRIES:
        raise Limit(f"a snapshot holds at most {limits.EXPIRIES} expiries", "expiries")
    terms = np.full((times.size, 3), np.nan)
    for index in np.flatnonzero(times >= SOONEST).tolist():
        forward = carry.forward(carry.timeline.expiry(times.item(index)))
        terms[index] = forward.price, forward.discount, forward.share
    forwards, discounts, shares = (column[rows] for column in terms.T)
    signs = quotes.signs if by_right else np.where(quotes.strikes < forwards, -1.0, 1.0)
    columns = {"forwards": forwards, "discounts": discounts, "signs": signs}
    quotes = quotes.restated(columns, shares if carry.dividends.has_floor else None)
    if (has_expired := quotes.in_use & np.isnan(forwards)).any():
        quotes = quotes.dropping(has_expired, EXPIRED)
    return quotes


def fit_for_use(quotes: Quotes, is_chain: bool) -> Quotes:
    """Drop a chain's quotes that the dividend floor rules out, and raise `Invalid` if no usable quote is left.

    A grid's quotes are not dropped: the grid is refused for them when it is fitted.
    """
    if is_chain and quotes.shares is not None and (is_under := quotes.in_use & np.isnan(quotes.pure.vols)).any():
        quotes = quotes.dropping(is_under, UNDER_THE_FLOOR)
    if not quotes.in_use.any():
        raise Invalid("no quote is left that can be used")
    return quotes


def earlier_fit(since_fit: MoveSinceFit) -> EarlierFit | None:
    """The origin's fit with its times aged, for a warm start. None if its method cannot start from an earlier fit."""
    surface = since_fit.origin.surface and as_fitted(since_fit.origin.surface)
    if not isinstance(surface, ArbitrageFreeSurface) or surface.fit is None:
        return None
    return replace(surface.fit, times=since_fit.aged(surface.fit.times))


def outlier_warnings(outlier: Outlier, before: Outlier) -> list[Notice]:
    """Warn of a quote missed by far more than any was before, which suggests a bad value in a feed.

    A fit lets such a quote go, and would otherwise say nothing.
    """
    if not outlier.miss > max(_FAR_OUTSIDE, 2 * before.miss):
        return []
    detail = (
        f"the quote at {outlier.time:.6g} years and strike {outlier.strike:.6g} is missed by "
        f"{100 * outlier.miss:.3g} vol points, far more than any was before; check it"
    )
    return [Notice("quote_missed", detail)]


def is_warm(market: Market) -> bool:
    """Whether the market's surface was fitted with a warm start from an earlier one."""
    surface = market.surface and as_fitted(market.surface)
    return isinstance(surface, ArbitrageFreeSurface) and surface.fit is not None and surface.fit.is_warm


def _vol_ratios(market: Market, quotes: Quotes, strikes: Floats) -> Floats:
    """The ratio of the smile's vol at `strikes` to its vol at the quotes' own strikes."""
    ratios = np.ones(len(quotes))
    surface = market.black_vols_to(0.0)
    for rows in quotes.by_expiry():
        if not np.isnan(forward := quotes.forwards[rows[0]]):
            distinct, firsts, places = np.unique(strikes[rows], return_index=True, return_inverse=True)
            k = np.log(np.r_[distinct, quotes.strikes[rows[firsts]]] / forward)
            there, here = np.split(surface.vols(k, quotes.times.item(rows[0])), 2)
            ratios[rows] = np.nan_to_num(there / here, nan=1.0)[places]
    return ratios


def _option_keys(quotes: Quotes, by_right: bool) -> Ints:
    steps = np.round(np.log(quotes.strikes) * _STRIKE_STEPS).astype(np.int64)
    return 2 * ((quotes.expiry_index.places << _STRIKE_BITS) + steps) + (by_right & (quotes.signs > 0))
