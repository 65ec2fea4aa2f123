"""Whether one expiry's market strangles hold arbitrage, whatever the smile's shape.

Given the smile strangles, every quote is a price, and so linear in the distribution. If any distribution gives those
prices, one does that lies on the strikes themselves, on zero and on one far price. Non-negative least squares finds
the nearest, and a search over the smile strangles closes the gap if it can be closed.
"""

import numpy as np
from scipy.optimize import least_squares, nnls

from engine.black.formula import time_values
from engine.numerics.arrays import Floats
from engine.pacing import checkpoint
from engine.quotes.broker_smile import BrokerSmile

_FAR = 1e3  # times the highest strike
_CLOSED = 1e-7  # a gap below this share of the at-the-money total vol is the search's own error
_TRIALS = 60


def holds_arbitrage(smile: BrokerSmile) -> bool:
    """Whether no distribution can be found that prices all of one expiry's broker quotes."""
    for guess in smile.guesses():
        checkpoint()
        nearest = least_squares(_gaps, guess / smile.atm, args=(smile,), max_nfev=_TRIALS, gtol=1e-15)
        if np.abs(nearest.fun).max() < _CLOSED:
            return False
    return True


def _gaps(shares: Floats, smile: BrokerSmile) -> Floats:
    """The nearest distribution's errors in its mass, its mean, each node's price and each strangle's price.

    `shares` are the smile strangles over the at-the-money vol.
    """
    nodes = np.hstack([smile.nodes(shares * smile.atm), smile.market_nodes[:, :-1]])
    total_vol = smile.atm * smile.root_time
    if np.isnan(nodes).any():
        return np.full(2 + smile.size + shares.size, 1 / total_vol)
    strikes, vols = nodes
    outcomes = np.r_[0.0, strikes, _FAR * strikes.max()]
    signs = np.where(strikes < 1, -1.0, 1.0)
    payoffs = np.maximum(signs[:, None] * (outcomes - strikes[:, None]), 0.0)
    options = np.column_stack([payoffs, time_values(np.log(strikes), vols * smile.root_time)])
    strangles = options[smile.size :: 2] + options[smile.size + 1 :: 2]
    rows = np.vstack([np.ones(outcomes.size + 1), np.r_[outcomes, 1.0], options[: smile.size], strangles]) / total_vol
    matrix, prices = rows[:, :-1] / np.maximum(outcomes, 1.0), rows[:, -1]
    masses, _ = nnls(matrix, prices, maxiter=100 * outcomes.size)
    return matrix @ masses - prices
