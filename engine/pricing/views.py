"""Data for plots of a market: the distribution at one expiry, and a quantity over times and strikes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np

from engine.black.formula import log_moneynesses
from engine.curves.carry import Forward
from engine.errors import Notice, Unsupported, at
from engine.market import Market
from engine.models.local_vol import LocalVol
from engine.models.model import Model
from engine.numerics.arrays import Floats
from engine.pricing.analytic.european import terminal_distribution
from engine.pricing.density import distribution, span
from engine.pricing.methods import Dupire
from engine.pricing.pde.forward import dupire_distributions
from engine.surfaces.distribution import Distribution, SmileDistribution
from engine.surfaces.local_vol import Clipping, by_dupire

Quantity = Literal["vol", "total_variance", "local_vol", "pdf"]
_PLOTTED_TIMES, _PLOTTED_STRIKES = 25, 61
_UNPLOTTED_TAIL = 0.05  # of the probability, on each side


def distribution_by(
    market: Market, model: Model | None, method: Dupire | None, time: float
) -> tuple[Distribution, tuple[Notice, ...]]:
    """Distribution of the pure price at `time` in years, with any warnings.

    It comes from Dupire's forward equation if that is asked for, or if the model is local vol.
    """
    if market.carry.dividends.drop_by(time):
        raise Unsupported("the spot model of dividends gives prices but no density; use the affine one")
    distribution = terminal_distribution(market, model, time)
    if not (method or isinstance(model, LocalVol)):
        return distribution, ()
    if not isinstance(distribution, SmileDistribution):
        raise Unsupported("dupire gives densities under black and local_vol only", "method")
    distributions, notices = dupire_distributions(distribution.surface, np.array([time]), method or Dupire())
    return distributions[0], notices


def density_notices(pdf: Floats) -> list[Notice]:
    """A warning of butterfly arbitrage, if the density is negative anywhere."""
    detail = "the density is negative in places: the surface holds butterfly arbitrage"
    return [Notice("negative_density", detail)] if pdf.min() < 0 else []


def plotting_times(market: Market) -> list[float]:
    """Times to plot, in years, up to the last quoted expiry and closer together at the short end."""
    quoted, carry = market.surface_to(0.0).quoted_expiries, market.carry
    reach = 0.9 * carry.reach
    last = float(quoted[-1]) if quoted.size else min(2.0, reach)
    first = max(float(quoted[0]), last / 100) if quoted.size > 1 else last / 12
    return [*(np.linspace(math.sqrt(first), math.sqrt(last), _PLOTTED_TIMES)[:-1] ** 2).tolist(), last]


def plotting_strikes(market: Market, forward: Forward) -> Floats:
    """Strikes to plot, over the bulk of this expiry's distribution."""
    low, high = span(terminal_distribution(market, None, max(forward.time, 1e-4)), _UNPLOTTED_TAIL)
    return forward.floor + np.exp(np.linspace(low, high, _PLOTTED_STRIKES)) * (forward.price - forward.floor)


def implied_vols(market: Market, forward: Forward, strikes: Floats) -> Floats:
    """Black implied vols at `strikes`. An option struck under the floor has no time value, and so a vol of 0."""
    vols = market.black_vols_to(forward.time).vols(log_moneynesses(strikes, forward.price), forward.time)
    return np.where(strikes > forward.floor, vols, 0.0) if forward.floor else vols


def local_vols(forward: Forward, strikes: Floats, of_pure_price: Callable[[Floats], Floats]) -> Floats:
    """Local vols of the whole price, given those of the part above the floor as a function of its log-moneyness."""
    if not forward.floor:
        return of_pure_price(log_moneynesses(strikes, forward.price))
    vols, is_above = np.zeros(strikes.size), strikes > forward.floor
    if (pure := strikes[is_above] - forward.floor).size:
        vols[is_above] = of_pure_price(log_moneynesses(pure, forward.price - forward.floor)) * pure / strikes[is_above]
    return vols


def tabulated(
    market: Market, quantity: Quantity, forwards: Sequence[Forward], strikes: Floats
) -> tuple[Floats, list[Notice]]:
    """The quantity at strikes[expiry, column], with any warnings."""
    values, clipping = np.empty(strikes.shape), Clipping()
    for row, forward in enumerate(forwards):
        time = forward.time
        with at("expiries", row):
            if quantity == "pdf":
                values[row] = distribution(distribution_by(market, None, None, time)[0], forward, strikes[row]).pdf
            elif quantity == "local_vol":
                dupire = partial(by_dupire, market.surface_to(time), time=time, clipping=clipping)
                values[row] = local_vols(forward, strikes[row], dupire)
            else:
                vols = implied_vols(market, forward, strikes[row])
                values[row] = vols if quantity == "vol" else vols**2 * time
    return values, [*density_notices(values), *clipping.notices]
