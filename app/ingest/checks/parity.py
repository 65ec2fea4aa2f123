"""A rough put-call parity fit, which needs no curves and tolerates stale quotes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.ingest.chains.listings import Listings
from app.ingest.tables.columns import Rows
from engine.numerics.arrays import Floats


class Pairs(NamedTuple):
    """One expiry's strikes at which both a call and a put are quoted, in increasing order."""

    expiry_code: int
    strikes: Floats
    gaps: Floats
    """The call price minus the put price at each strike."""

    @property
    def slope(self) -> float:
        """How fast the gap falls with the strike: the discount factor, if prices and strikes are in one unit."""
        return -typical_slope(self.strikes, self.gaps)

    @property
    def forward(self) -> float:
        """The forward implied by put-call parity, in the strikes' unit."""
        nearest = np.argsort(np.abs(self.gaps))[:5]
        return float(np.median(self.strikes[nearest] + self.gaps[nearest] / self.slope))


def typical_slope(strikes: Floats, prices: Floats) -> float:
    """The median slope of price against strike, between strikes half of the list apart."""
    lag = strikes.size // 2
    return float(np.median((prices[lag:] - prices[:-lag]) / (strikes[lag:] - strikes[:-lag])))


def one_a_strike(strikes: Floats, rows: Rows) -> Rows:
    """Keep the last row at each strike. `rows` must be sorted by strike."""
    return rows[np.diff(strikes[rows], append=np.inf) != 0]


def pairs_of(listings: Listings) -> Iterator[Pairs]:
    """Yield the call-put pairs of each expiry that has any. The listings must be sorted."""
    mids, strikes = listings.mids, listings.strikes
    for rows in listings.by_expiry():
        quoted = rows[mids[rows] > 0]
        calls, puts = (one_a_strike(strikes, quoted[listings.signs[quoted] == sign]) for sign in (1, -1))
        shared, at_call, at_put = np.intersect1d(strikes[calls], strikes[puts], return_indices=True)
        if shared.size:
            yield Pairs(int(listings.expiries.codes[rows[0]]), shared, mids[calls[at_call]] - mids[puts[at_put]])


def sloping_pairs(listings: Listings) -> list[Pairs]:
    """The call-put pairs of the expiries that imply a forward: three or more strikes, and a positive slope."""
    return [pairs for pairs in pairs_of(listings) if pairs.strikes.size > 2 and pairs.slope > 0]
