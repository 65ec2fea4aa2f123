"""Variance swaps: from a model's moments, or by the strip of options that replicates a log contract."""

import math

import numpy as np

from engine.instruments.fixings import VarianceSwap
from engine.market import Market
from engine.models.delayed import means_and_variances
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Floats
from engine.pricing.analytic.european import INSTANT
from engine.pricing.valuation import Valuation
from engine.surfaces.distribution import SmileDistribution
from engine.surfaces.surface import Surface

_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = 48  # on each side of the forward, even in the inverse sinh of k in total vols
_FURTHEST = 300.0  # in k


def variance_swap_price(market: Market, model: Model | None, contract: VarianceSwap) -> Valuation:
    """Value a unit notional of a variance swap, from the model's moments or by replication on the surface.

    On a surface, the square of each period's mean return is added to the strip's variance. That is exact under Black,
    and with a skew it leaves out a term that shrinks as the periods do.
    """
    discount = market.forward(contract.expiry).discount
    if not contract.fixings:
        return Valuation(discount * contract.final_payoff(market.spot))
    times = np.array(
        [contract.start, contract.fixings[-1]] if contract.continuous else [contract.start, *contract.fixings]
    )
    starts, lengths = times[:-1], np.diff(times)
    drifts = np.diff(market.carry.path(times, contract.expiry)[0]) * (not contract.continuous)
    so_far = math.log(market.spot / contract.last) if contract.last else 0.0
    if isinstance(model, FourierModel):
        means, variances = means_and_variances(model, starts, lengths)
        if contract.continuous:
            variances = np.array([model.variation(times[0], times[1], variances.item())])
    else:
        surface = market.surface_to(times[-1])
        total_variance = replicated_variance(surface, times[-1]) - replicated_variance(surface, times[0])
        variances = total_variance * lengths / max(lengths.sum(), INSTANT)
        means = -0.5 * variances
    returns = np.zeros(1) if contract.continuous else drifts + means
    returns[0] += so_far
    realised = (contract.accrued + float(variances.sum() + returns @ returns)) / contract.years
    method = "" if isinstance(model, FourierModel) else "replication"
    return Valuation(discount * (realised - contract.strike**2), method)


def replicated_variance(surface: Surface, time: float) -> float:
    """Total variance to `time`, -2 E ln(S/F): twice the out-of-the-money options, each over its strike squared."""
    if time < INSTANT:
        return 0.0
    distribution = SmileDistribution(surface, time)
    k, weights = _strip(distribution.scale)
    return 2 * float((distribution.time_values(k) * np.exp(-k)) @ weights)


def fair_variance(market: Market, contract: VarianceSwap, price: float) -> float:
    """The mean realised variance that this price of a unit notional stands for."""
    return price / market.forward(contract.expiry).discount + contract.strike**2


def _strip(scale: float) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes in k, and their weights, for the replicating strip."""
    width = math.asinh(_FURTHEST / scale) / _PANELS
    u = (width * (np.arange(-_PANELS, _PANELS)[:, None] + 0.5 * (_PLACES + 1))).ravel()
    return scale * np.sinh(u), scale * np.cosh(u) * np.tile(0.5 * width * _WEIGHTS, 2 * _PANELS)
