"""Calls fall and puts rise with the strike, and bids are below asks."""

from dataclasses import replace

import numpy as np

from app.ingest.chains.listings import Listings
from app.ingest.checks.parity import one_a_strike
from app.ingest.findings import Findings, ask
from engine.errors import Invalid

_FEWEST_STEPS = 3
_FEWEST_MIXED_STEPS = 10
"""With fewer, a few stale quotes of a thin expiry would pass for a pattern."""
_MOST_WRONG = 0.3
"""Stale trades put a tenth of the steps the wrong way at worst. Two rights read as one put about half."""
_FEWEST_JUMPS, _VOLS_JUMP = 10, 1.6
"""A ratio that even the steepest smile does not keep up between neighbouring strikes."""
_STEPS_ACROSS = 4
"""Strikes are compared a quarter of their list apart, where the trend outweighs the noise."""


def with_rights_checked(listings: Listings, findings: Findings) -> Listings:
    """The listings are in order."""
    sample = listings.sample()
    wrong = {sign: share for sign in (1, -1) if (share := _wrong_share(sample, sign)) is not None}
    if max(wrong.values(), default=0) <= _MOST_WRONG:
        return listings
    backwards = min(wrong.values()) >= 1 - _MOST_WRONG
    if backwards and listings.sided_by_position.all():
        findings.infer("sides", "puts, then calls", "no word names them, and the first prices rise with the strike")
        return replace(listings, signs=-listings.signs)
    if backwards and len(wrong) == 2:
        raise ask("columns", "the calls rise and the puts fall with the strike, so the rights seem to be swapped")
    worst = max(wrong, key=wrong.__getitem__)
    what = "calls do not fall" if worst > 0 else "puts do not rise"
    if backwards and np.unique(listings.signs).size == 1:
        raise ask("right", f"the {what} with the strike, so they seem to be {'puts' if worst > 0 else 'calls'}")
    cause = "the prices are stale, both rights or several expiries are read as one, or the column holds something else"
    raise ask("columns", f"the {what} with the strike: {cause}")


def _wrong_share(listings: Listings, sign: int) -> float | None:
    mids, wrong, steps = listings.mids, 0, 0
    for rows in listings.by_expiry():
        prices = mids[one_a_strike(listings.strikes, rows[(listings.signs[rows] == sign) & (mids[rows] > 0)])]
        lag = max(prices.size // _STEPS_ACROSS, 1)
        moves = sign * (prices[lag:] - prices[:-lag])
        # Far out, prices wander among the smallest ticks.
        moves = moves[np.abs(moves) > 0.002 * prices.max(initial=0)]
        wrong += int((moves > 0).sum())
        steps += moves.size
    is_telling = steps >= _FEWEST_STEPS and (wrong in (0, steps) or steps >= _FEWEST_MIXED_STEPS)
    return wrong / steps if is_telling else None


def require_prices_vary(listings: Listings) -> None:
    """A column named Price or Close may be the underlying's."""
    mids = listings.mids
    quoted = mids > 0
    if np.unique(listings.strikes[quoted]).size > _FEWEST_STEPS and np.ptp(mids[quoted]) == 0:
        raise ask("columns", f"every option has the price {mids[quoted][0]:g}, so that column holds something else")


def require_smooth_vols(listings: Listings) -> None:
    """A column named Vol may hold volumes. The listings are in order."""
    sample = listings.sample()
    mids, steps = sample.mids, [np.zeros(0)]
    for rows in sample.by_expiry():
        steps.append(np.abs(np.diff(np.log(mids[one_a_strike(sample.strikes, rows[mids[rows] > 0])]))))
    jumps = np.concatenate(steps)
    if jumps.size >= _FEWEST_JUMPS and (typical := float(np.exp(np.median(jumps)))) > _VOLS_JUMP:
        seen = f"the vols typically change {typical:.2g} times over from one strike to the next"
        raise ask("columns", f"{seen}, so that column seems to hold volumes or prices")


def require_bids_below_asks(listings: Listings) -> None:
    bids, asks = listings.quotes[:, 0], listings.quotes[:, -1]
    crossed = (bids > asks) & (asks > 0)
    if crossed.sum() >= _FEWEST_STEPS and crossed.sum() > 0.5 * (listings.mids > 0).sum():
        cause = "most bids are above their asks, so the columns seem to be swapped or to hold sizes"
        raise Invalid(f"{listings.where(int(crossed.argmax()))}: {cause}; give the query parameter columns", "columns")
