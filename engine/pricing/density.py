"""The density and distribution function of the price at expiry."""

from typing import NamedTuple

import numpy as np

from engine.black.formula import log_moneynesses
from engine.curves.carry import Forward
from engine.numerics.arrays import Floats
from engine.pricing.analytic.quadrature import expectation
from engine.surfaces.distribution import Distribution


class DensityCurve(NamedTuple):
    """The density and the distribution function of the price, at each strike."""

    pdf: Floats
    cdf: Floats


def distribution(distribution: Distribution, forward: Forward, strikes: Floats) -> DensityCurve:
    """Density and distribution function of the whole price at `strikes`, from the pure price's distribution."""
    strikes = np.maximum(strikes - forward.floor, 0.0)
    k = log_moneynesses(strikes, forward.price - forward.floor)
    positive = strikes > 1e-200 * forward.price
    pdf = np.divide(distribution.density(k), strikes, out=np.zeros(k.size), where=positive)
    return DensityCurve(pdf, np.where(strikes > 0, distribution.tails(k)[0], 0.0))


def mass_and_mean(distribution: Distribution, forward: Forward) -> tuple[float, float]:
    """Total probability and mean over all prices, whatever strikes are shown. They should be 1 and the forward."""
    mass, mean = (
        expectation(distribution, forward.price - forward.floor, payoff, np.empty(0))
        for payoff in (np.ones_like, np.positive)
    )
    return mass, mean + mass * forward.floor


def span(distribution: Distribution, tail: float) -> tuple[float, float]:
    """The k below and above which about `tail` of the probability lies, within 12 of zero."""
    k = np.minimum(distribution.scale * np.geomspace(0.05, 400, 90), 12.0)
    below, above = np.abs(distribution.tails(-k)[0]), np.abs(distribution.tails(k)[1])
    low, high = (k[min(np.flatnonzero(np.r_[True, side > tail])[-1], k.size - 1)] for side in (below, above))
    return -float(low), float(high)


def strikes_over_mass(distribution: Distribution, forward: Forward, count: int = 401) -> Floats:
    """Strikes that hold all but about 1e-7 of the probability on either side, densest where it is."""
    width = 1.5 * distribution.scale
    ends = np.arcsinh(np.array(span(distribution, 1e-7)) / width)
    return forward.floor + (forward.price - forward.floor) * np.exp(
        width * np.sinh(np.linspace(ends[0], ends[1], count))
    )
