"""Greeks of any European payoff under a model, as those of the options that replicate it (Carr and Madan).

The payoff is joined by straight lines between strikes: a vanilla at each kink, and a cash digital at each jump. Two
such portfolios, one with twice the strikes of the other, extrapolate to the payoff and show whether it has converged.

A process that only jumps may have an infinite density at its centre, and no strikes are close enough for the gamma
there. So a multiple of sqrt(S), whose greeks are exact, takes the payoff's curvature at that point.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.curves.carry import Forward
from engine.instruments.strip import CASH_DIGITAL, VANILLA, Strip
from engine.instruments.terminal import European
from engine.market import Market
from engine.models.model import FourierModel
from engine.numerics.arrays import Floats
from engine.pacing import checkpoint
from engine.pricing.analytic.quadrature import Payoff
from engine.pricing.analytic.strips import under_distribution
from engine.pricing.fourier.sums import SummedDistribution
from engine.risk.analytic.fourier import model_greeks, root_greeks
from engine.risk.smile_dynamics import Greeks

_SPACING = 0.06  # of the coarsest strikes, in asinh(k/scale)
_FURTHEST = 30.0  # in k
_NEAR_THE_CENTRE = 0.6 ** np.arange(2.0, 14.0)  # in scales: the density of a process that only jumps may be infinite
_NEAR_A_KINK = np.outer([-1.0, 1.0], 0.4 ** np.arange(3.0, 11.0)).ravel()  # and a payoff's slope, as that of a root
_CURVATURE_STEP = 1e-2  # in scales
_ROUNDING = 1e-15  # of the payoff and of the spot times its slope
_BESIDE = 1e-12  # of a strike: far enough to be on one side of a jump. Kinks that are closer are one
_LEAST_GAP = 20 * _BESIDE  # so that two halvings leave a strike clear of a jump
_NEGLIGIBLE = 1e-13  # of the portfolio's gross price
_PRICE_TOLERANCE = 1e-5  # of the gross price, between the portfolio and the payoff's integral
_GREEK_TOLERANCE = 1e-3  # of a gross greek, between two extrapolations


class _Portfolios(NamedTuple):
    """Replicating portfolios. Their quantities have two rows: a rough extrapolation and a fine one."""

    options: Strip
    quantities: Floats
    roots: float
    """The multiple of sqrt(S) that has the payoff's curvature at the centre."""
    for_roots: Floats
    """The quantities that replicate that multiple of sqrt(S)."""


def replicated_greeks(market: Market, model: FourierModel, contract: European, price: float) -> Greeks | None:
    """Greeks of a unit notional by replication. None if it misses `price`, or its greeks do not converge."""
    checkpoint()
    forward = market.forward(contract.expiry)
    distribution = SummedDistribution(model, forward.time)
    with np.errstate(all="ignore"):
        options, quantities, roots, for_roots = _portfolios(distribution, forward, contract)
        prices = under_distribution(distribution, forward, options).prices
        gross_values = np.nan_to_num(np.abs(quantities * prices), posinf=0.0).max(axis=0)
        matters = gross_values + np.abs(for_roots[1] * prices) > _NEGLIGIBLE * gross_values.sum()
    if not matters.any():
        return None
    quantities, prices = quantities[:, matters], prices[matters]
    if not abs(quantities[1] @ prices - price) <= _PRICE_TOLERANCE * gross_values.sum():
        return None
    table = model_greeks(market, model, forward, options.take(matters), prices)
    if table is None:
        return None
    rough, fine = (quantities - for_roots[:, matters]) @ table.values.T
    gross = np.abs(table.values) @ np.abs(quantities[1])
    if not np.all(np.abs(fine - rough) <= _GREEK_TOLERANCE * gross):
        return None
    if roots:
        fine += roots * root_greeks(market, model, contract.expiry).values[:, 0]
    return dict(zip(table.names, fine.tolist(), strict=True))


def _portfolios(distribution: SummedDistribution, forward: Forward, contract: European) -> _Portfolios:
    kinks = _distinct(contract.kinks(forward.price, distribution.scale), 0.5 * _BESIDE)
    coarsest = _coarsest_strikes(distribution, forward, kinks)
    atm_strike = coarsest[np.argmin(np.abs(coarsest - forward.price))]
    strikes = _halved(_halved(coarsest))
    is_kink = np.isin(strikes, kinks)
    below, above = (contract.pays(strikes * (1 + side * _BESIDE * is_kink)) for side in (-1, 1))
    quantities = _extrapolated(strikes, below, above, atm_strike)
    roots = _roots_at_the_centre(distribution, forward, contract.pays, kinks)
    for_roots = roots * _extrapolated(strikes, np.sqrt(strikes), np.sqrt(strikes), atm_strike)
    # In the order of `_quantities`. At a strike of zero a cash digital is cash, and a call is the asset.
    out_of_the_money = np.where(strikes > atm_strike, 1.0, -1.0)
    kinds = np.r_[np.repeat([VANILLA, CASH_DIGITAL], strikes.size), CASH_DIGITAL, VANILLA]
    signs = np.r_[out_of_the_money, out_of_the_money, 1.0, 1.0]
    options = Strip(contract.expiry, kinds, signs, np.r_[strikes, strikes, 0.0, 0.0], np.ones(kinds.size))
    kept = np.count_nonzero(np.r_[quantities, for_roots], axis=0) > 0
    kept[-2:] = True
    return _Portfolios(options.take(kept), quantities[:, kept], roots, for_roots[:, kept])


def _roots_at_the_centre(distribution: SummedDistribution, forward: Forward, payoff: Payoff, kinks: Floats) -> float:
    if not (k := distribution.model.centre(distribution.time)):
        return 0.0
    centre = forward.price * math.exp(k)
    step = _CURVATURE_STEP * np.abs(kinks - centre).min(initial=centre * min(distribution.scale, 1.0))
    spots = centre + step * np.array([-1.0, 0.0, 1.0])
    _, (slope_change,) = _slopes_and_changes(spots, payoff(spots), payoff(spots))
    curvature_of_a_root = -0.25 * centre**-1.5
    return float(slope_change / step / curvature_of_a_root) if math.isfinite(slope_change) and slope_change else 0.0


def _extrapolated(strikes: Floats, below: Floats, above: Floats, money: float) -> Floats:
    coarse, middle, fine = (_quantities(strikes, below, above, money, every) for every in (4, 2, 1))
    return np.array([4 * middle - coarse, 4 * fine - middle]) / 3


def _coarsest_strikes(distribution: SummedDistribution, forward: Forward, kinks: Floats) -> Floats:
    """The strikes of the coarsest portfolio, which include every kink."""
    reach = math.ceil(math.asinh(_FURTHEST / distribution.scale) / _SPACING)
    k = distribution.scale * np.sinh(_SPACING * np.arange(-reach, reach + 1))
    if centre := distribution.model.centre(distribution.time):
        # The two sides differ, so that no halving lands on an infinite density.
        k = np.r_[
            k, centre + distribution.scale * _NEAR_THE_CENTRE, centre - 0.9 * distribution.scale * _NEAR_THE_CENTRE
        ]
    near_kinks = np.outer(kinks, np.exp(distribution.scale * _NEAR_A_KINK)).ravel()
    others = _distinct(np.union1d(forward.price * np.exp(k), near_kinks), _LEAST_GAP)
    is_clear = np.searchsorted(kinks, others * (1 - _LEAST_GAP)) == np.searchsorted(kinks, others * (1 + _LEAST_GAP))
    return np.union1d(others[is_clear], kinks)


def _distinct(strikes: Floats, gap: float) -> Floats:
    return strikes[np.diff(strikes, prepend=0.0) > gap * strikes]


def _halved(strikes: Floats) -> Floats:
    return np.insert(strikes, np.arange(1, strikes.size), 0.5 * (strikes[:-1] + strikes[1:]))


def _quantities(strikes: Floats, below: Floats, above: Floats, money: float, every: int) -> Floats:
    """Vanillas, digitals, cash and the asset that match the payoff on both sides of `every` so many strikes.

    The options are calls above the strike `money`, and otherwise puts.
    """
    vanillas, digitals = np.zeros(strikes.size), np.zeros(strikes.size)
    strikes, below, above = strikes[::every], below[::every], above[::every]
    slopes, vanillas[every:-every:every] = _slopes_and_changes(strikes, below, above)
    digitals[::every] = np.where(strikes > money, above - below, below - above)
    middle = np.searchsorted(strikes, money)
    return np.r_[vanillas, digitals, above[middle] - slopes[middle] * money, slopes[middle]]


def _slopes_and_changes(strikes: Floats, below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """The slope between strikes, and its change at each inner one. A change within rounding counts as zero."""
    gaps = np.diff(strikes)
    slopes = (below[1:] - above[:-1]) / gaps
    noise = _ROUNDING * (np.abs(below[1:]) + np.abs(slopes) * strikes[1:]) / gaps
    changes = np.diff(slopes)
    return slopes, np.where(np.abs(changes) < noise[1:] + noise[:-1], 0.0, changes)
