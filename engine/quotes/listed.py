"""Converts a listed chain to implied vols, and marks each row as in use or dropped with its reason."""

import math
from typing import NamedTuple

import numpy as np

from engine.black.formula import forward_prices
from engine.black.implied import implied_vols
from engine.black.restating import restated_k, restated_vols
from engine.curves.carry import Carry
from engine.errors import Invalid, at
from engine.numerics.arrays import Bools, Floats, Ints
from engine.numerics.jit import kernel
from engine.numerics.ordering import Grouping, groups
from engine.quotes.american.clock import ExerciseClock
from engine.quotes.american.vols import american_vols
from engine.quotes.chain import Chain
from engine.quotes.reasons import EXPIRED, IN_THE_MONEY, IN_USE, LOW_BID, UNDER_THE_FLOOR, Reasons
from engine.quotes.table import Quotes

_HIGHEST_VOL = 20.0
_AMERICAN_PRECISION = 0.01, 1e-7  # to which a mid is met: this share of its spread, plus this share of itself


class _Live(NamedTuple):
    """The rows that are still to expire, as columns. An open right is the one that is out of the money."""

    rows: Ints
    times: Floats
    strikes: Floats
    signs: Floats
    forwards: Floats
    discounts: Floats
    shares: Floats
    """The share of each forward that lies above its dividend floor."""


def chain_quotes(chain: Chain, carry: Carry) -> Quotes:
    """The quote table of a chain, with out-of-the-money quotes preferred. Raises `Invalid` if none can be used."""
    quotes = out_of_the_money(listed_quotes(chain, carry))
    if not quotes.in_use.any():
        kinds, counts = np.unique(quotes.dropped.tolist(), return_counts=True)
        raise Invalid(
            "no quote can be used: " + "; ".join(f"{n} {kind}" for n, kind in zip(counts, kinds, strict=True))
        )
    return quotes


def out_of_the_money(quotes: Quotes) -> Quotes:
    """Drop the valid in-the-money quotes that out-of-the-money ones make redundant, and use the other valid quotes."""
    rows = quotes.in_order[quotes.dropped.are(IN_USE, IN_THE_MONEY)[quotes.in_order]]
    inside = (quotes.signs > 0) == (quotes.strikes < quotes.forwards)
    is_redundant = _redundant(quotes.times[rows], quotes.k[rows], quotes.vols[rows], inside[rows])
    return quotes.but(dropped=quotes.dropped.given({IN_THE_MONEY: rows[is_redundant], IN_USE: rows}))


def listed_quotes(chain: Chain, carry: Carry) -> Quotes:
    """The quote table of a chain with each row judged on its own, so that every valid row is in use."""
    rounding = 0.0 if chain.in_asset else 0.5 * chain.tick
    chain = chain.with_least_spread()
    forwards, discounts, shares = _by_expiry(chain, carry)
    signs = np.where(chain.signs == 0, np.where(chain.strikes < forwards, -1.0, 1.0), chain.signs)
    rows = np.flatnonzero(~np.isnan(forwards))
    live = _Live(rows, *(column[rows] for column in (chain.times, chain.strikes, signs, forwards, discounts, shares)))
    vols = np.full((3, signs.size), np.nan)
    vols[:, rows] = _vols(chain, live, carry)
    faults = {text: rows[has_it] for text, has_it in _faults(chain, live, vols[:, rows]).items()}
    reasons = Reasons.alike(EXPIRED, signs.size).given(faults | {IN_USE: rows})
    bids, mids, asks = vols
    if not chain.two_sided:
        bids = asks = np.full(signs.size, np.nan)
    columns = chain.times, chain.strikes, signs, mids, bids, asks, forwards, discounts
    return Quotes(*columns, reasons, rounding, shares=shares if carry.dividends.has_floor else None)


def _by_expiry(chain: Chain, carry: Carry) -> Floats:
    """Rows of forwards, discount factors and shares, with NaN for an option that has expired."""
    _, firsts, places, _ = Grouping.of(chain.times)
    per_expiry = np.full((3, firsts.size), np.nan)
    for place, row in enumerate(firsts.tolist()):
        if expiry := chain.expiries.get(chain.times.item(row)):
            with at("expiries", row):
                forward = carry.forward(expiry)
            per_expiry[:, place] = forward.price, forward.discount, forward.share
    return per_expiry.take(places, axis=1)


def _vols(chain: Chain, live: _Live, carry: Carry) -> Floats:
    """Rows of bid, mid and ask vols."""
    quoted = np.array([side[live.rows] for side in (chain.bids, chain.mids, chain.asks)])
    quoted[~(quoted > 0)] = np.nan
    if chain.in_vols:
        return quoted
    prices = quoted * (live.forwards * live.discounts if chain.in_asset else 1.0)
    return _american_vols(chain, live, prices, carry) if chain.american else _european_vols(live, prices)


def _european_vols(live: _Live, prices: Floats) -> Floats:
    undiscounted, intrinsic = prices / live.discounts, live.signs * (live.forwards - live.strikes)
    vols = np.array([implied_vols(live.forwards, live.strikes, live.times, live.signs, side) for side in undiscounted])
    is_rounding = undiscounted - intrinsic < 1e-13 * live.forwards * (intrinsic > 0)
    return np.where((vols > 0) & ~is_rounding, vols, np.nan)


def _american_vols(chain: Chain, live: _Live, prices: Floats, carry: Carry) -> Floats:
    vols = np.empty(prices.shape)
    of_spread, of_price = _AMERICAN_PRECISION
    precisions = of_spread * np.abs(np.nan_to_num(prices[2] - prices[0])) + of_price * prices[1]
    for rows in groups(live.times):
        clock = ExerciseClock(carry, chain.expiries[float(live.times[rows[0]])])
        quoted = prices.take(rows, axis=1)
        vols[:, rows] = american_vols(clock, live.strikes[rows], live.signs[rows], quoted, precisions[rows])
    if not carry.dividends.has_floor:
        return vols
    pure_k = restated_k(np.log(live.strikes / live.forwards), 1 / live.shares)
    return np.array([restated_vols(pure_k, side, live.times, live.shares) for side in vols])


def _faults(chain: Chain, live: _Live, vols: Floats) -> dict[str, Bools]:
    """A mask of the rows that have each fault, by its message, gravest first."""
    bids, asks, k = chain.bids[live.rows], chain.asks[live.rows], np.log(live.strikes / live.forwards)
    unit = live.forwards if chain.in_asset else 1 / live.discounts
    ceiling = forward_prices(live.forwards, live.strikes, _HIGHEST_VOL * np.sqrt(live.times), live.signs) / unit
    return {
        "no price": ~(bids > 0) & ~(asks > 0),
        "no bid": ~(bids > 0),
        "no ask": ~(asks > 0),
        "crossed: the bid is above the ask": bids > asks,
        "too far from the forward": np.abs(k) > 15,
        f"too dear: no vol up to {_HIGHEST_VOL:.0%} reaches it": asks >= (_HIGHEST_VOL if chain.in_vols else ceiling),
        UNDER_THE_FLOOR: _beyond_the_floor(live, k, vols[2]),
        LOW_BID if chain.two_sided else "at or below intrinsic value": np.isnan(vols.sum(axis=0)),
    }


def _beyond_the_floor(live: _Live, k: Floats, ask_vols: Floats) -> Bools:
    """Which rows the dividend floor rules out. A put cannot pay more than its strike has above the floor."""
    if np.all(live.shares == 1):
        return np.zeros(k.size, bool)
    is_too_dear = np.isfinite(ask_vols) & np.isnan(restated_vols(k, ask_vols, live.times, 1 / live.shares))
    return is_too_dear | np.isnan(restated_k(k, 1 / live.shares))


@kernel("b1[::1](f8[::1], f8[::1], f8[::1], b1[::1])")
def _redundant(times: Floats, k: Floats, vols: Floats, inside: Bools) -> Bools:
    """Which valid quotes, sorted by time and strike, are in the money and not needed.

    Quotes `inside` the money say little about vol. One is used near the money where the other right at its strike is
    not usable, and anywhere if that whole side of its expiry has no out-of-the-money quote.
    """
    out, start = np.zeros(k.size, np.bool_), 0
    while start < k.size:
        end, nearest, has_puts, has_calls = start, -1, False, False
        while end < k.size and times[end] == times[start]:
            if not inside[end]:
                has_puts, has_calls = has_puts or k[end] < 0, has_calls or k[end] >= 0
                nearest = end if nearest < 0 or abs(k[end]) < abs(k[nearest]) else nearest
            end += 1
        near, twin = 0.5 * vols[nearest] * math.sqrt(max(times[start], 0.0)), start
        for row in range(start, end):
            while twin < end and (inside[twin] or k[twin] < k[row]):
                twin += 1
            has_twin, is_covered = twin < end and k[twin] == k[row], has_puts if k[row] < 0 else has_calls
            out[row] = inside[row] and (has_twin or (is_covered and abs(k[row]) > near))
        start = end
    return out
