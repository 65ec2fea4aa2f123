"""Checks that call prices fall and put prices rise with the strike, and that bids are below asks."""

from dataclasses import replace

import numpy as np

from app.ingest.chains.listings import Listings
from app.ingest.checks.parity import one_a_strike
from app.ingest.findings import Findings, ask
from engine.errors import Invalid

_FEWEST_STEPS = 3
_FEWEST_MIXED_STEPS = 10
"""Steps needed when they go both ways. With fewer, a thin expiry's stale quotes would look like a pattern."""
_MOST_WRONG = 0.3
"""The largest accepted fraction of price steps in the wrong direction.

Stale trades cause a tenth at worst. Calls and puts read as one right cause about half.
"""
_FEWEST_JUMPS, _VOLS_JUMP = 10, 1.6
"""The steps needed to judge vols, and a ratio between neighbouring vols that even the steepest smile cannot sustain."""
_STEPS_ACROSS = 4
"""Strikes are compared a quarter of their list apart, where the trend outweighs the noise."""


def with_rights_checked(listings: Listings, findings: Findings) -> Listings:
    """Check that calls fall and puts rise with the strike. The listings must be sorted.

    Rights that were only assumed from column order are swapped if they are backwards.
    """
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
    mids = listings.mids
    wrong = steps = 0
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
    """Raise `Invalid` if all options have one price. A column named Price or Close may be the underlying's."""
    mids = listings.mids
    quoted = mids > 0
    if np.unique(listings.strikes[quoted]).size > _FEWEST_STEPS and np.ptp(mids[quoted]) == 0:
        raise ask("columns", f"every option has the price {mids[quoted][0]:g}, so that column holds something else")


def require_smooth_vols(listings: Listings) -> None:
    """Raise `Invalid` if vols jump between strikes, as when a column named Vol holds volumes. Needs sorted listings."""
    sample = listings.sample()
    mids = sample.mids
    steps = [np.zeros(0)]
    for rows in sample.by_expiry():
        steps.append(np.abs(np.diff(np.log(mids[one_a_strike(sample.strikes, rows[mids[rows] > 0])]))))
    jumps = np.concatenate(steps)
    if jumps.size >= _FEWEST_JUMPS and (typical := float(np.exp(np.median(jumps)))) > _VOLS_JUMP:
        seen = f"the vols typically change {typical:.2g} times over from one strike to the next"
        raise ask("columns", f"{seen}, so that column seems to hold volumes or prices")


def require_bids_below_asks(listings: Listings) -> None:
    """Raise `Invalid` if most bids are above their asks."""
    bids, asks = listings.quotes[:, 0], listings.quotes[:, -1]
    crossed = (bids > asks) & (asks > 0)
    if crossed.sum() >= _FEWEST_STEPS and crossed.sum() > 0.5 * (listings.mids > 0).sum():
        cause = "most bids are above their asks, so the columns seem to be swapped or to hold sizes"
        raise Invalid(f"{listings.where(int(crossed.argmax()))}: {cause}; give the query parameter columns", "columns")
