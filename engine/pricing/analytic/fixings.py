"""Formulas for contracts on fixings: forward starts, variance swaps, geometric Asians and continuous lookbacks."""

import math
from collections.abc import Sequence

import numpy as np

from engine.black.formula import forward_price, log_moneyness
from engine.instruments.base import Contract
from engine.instruments.fixings import Asian, FixingContract, ForwardStart, Lookback, VarianceSwap
from engine.market import Market
from engine.models.black import Black
from engine.models.delayed import Delayed
from engine.models.levy import LevyModel
from engine.models.model import FourierModel, Model
from engine.numerics.normal import cdf, log_cdf, pdf
from engine.pacing import checkpoint
from engine.pricing.analytic.european import INSTANT
from engine.pricing.analytic.variance_swaps import variance_swap_price
from engine.pricing.fourier.distribution import FourierDistribution
from engine.pricing.methods import Lewis
from engine.pricing.valuation import Valuation
from engine.surfaces.surface import FlatSurface

_LEAST_CARRY = 1e-4  # in total vols: under it, a lookback's formula cancels, and its series takes over


def has_formula(market: Market, model: Model | None, contract: Contract) -> bool:
    """Whether this is a contract on fixings that can be priced without Monte Carlo."""
    if not isinstance(contract, FixingContract):
        return False
    if contract.expiry.time < INSTANT:
        return contract.can_run
    dividends, is_flat = market.carry.dividends, _one_vol(market, model) is not None
    if dividends.has_floor or dividends.drop_by(contract.expiry.time):
        return False
    if isinstance(contract, ForwardStart):
        return is_flat or isinstance(model, FourierModel)
    if isinstance(contract, VarianceSwap):
        return not (contract.continuous and dividends.paid_by(contract.expiry.time))
    if isinstance(contract, Lookback):
        return is_flat and contract.continuous and not contract.fixings[0] and market.carry.has_constant_rates
    return is_flat and isinstance(contract, Asian) and contract.geometric


def formula_prices(
    market: Market, model: Model | None, _: object, contracts: Sequence[FixingContract]
) -> list[Valuation]:
    """Value a unit notional of each contract. `has_formula` must be true of them all."""
    valuations, vol = [], _one_vol(market, model) or 0.0
    for contract in contracts:
        checkpoint()
        if isinstance(contract, VarianceSwap):
            valuations.append(variance_swap_price(market, Black(vol) if vol else model, contract))
        elif isinstance(contract, ForwardStart):
            valuations.append(_forward_start(market, Black(vol) if vol else model, contract))
        elif isinstance(contract, Lookback):
            valuations.append(Valuation(_lookback(market, vol, contract)))
        else:
            assert isinstance(contract, Asian)
            valuations.append(Valuation(_geometric_asian(market, vol, contract)))
    return valuations


def _one_vol(market: Market, model: Model | None) -> float | None:
    """The constant vol of a Black model or of a flat surface; None if there is none."""
    if isinstance(model, FourierModel):
        return model.sigma if isinstance(model, Black) else None
    is_flat = isinstance(market.surface, FlatSurface) and (model is None or not model.parameters)
    return market.surface.sigma if is_flat and isinstance(market.surface, FlatSurface) else None


def _forward_start(market: Market, model: Model | None, contract: ForwardStart) -> Valuation:
    """Value a forward start as an option on the ratio of two prices. Paid in shares, it is weighted by the first."""
    assert isinstance(model, FourierModel)
    (start,), expiry = contract.fixings, contract.expiry
    growth, discounts = market.carry.path(np.array([start, expiry.time]), expiry)
    ratio, length = math.exp(growth[1] - growth[0]), expiry.time - start
    size = discounts[1] * (1.0 if contract.pays_return else market.spot * math.exp(growth[0]))
    if isinstance(model, Black) or length < INSTANT:
        vol = model.sigma if isinstance(model, Black) else None
        total_vol = (vol or 0.0) * math.sqrt(length)
        return Valuation(size * forward_price(ratio, contract.moneyness, total_vol, contract.sign), vol=vol)
    is_memoryless = isinstance(model, LevyModel) or not start
    distribution = FourierDistribution(
        model if is_memoryless else Delayed(model, start, not contract.pays_return), length
    )
    k = np.array([log_moneyness(contract.moneyness, ratio)])
    time_values = distribution.time_values(k)
    value = ratio * time_values.item() + max(contract.sign * (ratio - contract.moneyness), 0.0)
    vol = distribution.vols(k, time_values).item()
    return Valuation(size * value, Lewis.name, vol if vol > 0 else None)


def _geometric_asian(market: Market, vol: float, contract: Asian) -> float:
    """Price a geometric Asian under Black. The average is lognormal, and jointly so with the final price."""
    times, count, forward = np.array(contract.fixings), contract.count, market.forward(contract.expiry)
    means = math.log(market.spot) + market.carry.path(times, contract.expiry)[0] - 0.5 * vol**2 * times
    variance = vol**2 * float(times @ np.arange(2 * times.size - 1, 0, -2)) / count**2
    average = math.exp((contract.fixed_log_sum + means.sum()) / count + 0.5 * variance)
    if contract.strike is not None:
        return forward.discount * forward_price(average, contract.strike, math.sqrt(variance), contract.sign)
    apart = max(variance + vol**2 * (forward.time - 2 * times.sum() / count), 0.0)
    return forward.discount * forward_price(forward.price, average, math.sqrt(apart), contract.sign)


def _lookback(market: Market, vol: float, contract: Lookback) -> float:
    """Price a continuous lookback from the mean of its extreme, bounded by a level (Conze and Viswanathan)."""
    forward, side, spot = market.forward(contract.expiry), contract.side, market.spot
    known = [spot, *(price for price in (contract.extreme, contract.strike) if price is not None)]
    level, total_vol = side * max(side * price for price in known), vol * math.sqrt(forward.time)
    if not level:
        return 0.0
    carry, distance = math.log(forward.price / spot) / total_vol, math.log(spot / level) / total_vol
    d = distance + 0.5 * total_vol
    if abs(carry) > _LEAST_CARRY:
        mirrored = math.exp(-2 * carry * distance + log_cdf(side * (d - carry)))
        beyond = side * (forward.price / spot * cdf(side * (d + carry)) - mirrored) * total_vol / (2 * carry)
    else:
        level_part = side * d * cdf(side * d) + pdf(d)
        slope = 0.5 * (total_vol - 2 * distance) * level_part
        beyond = total_vol * (level_part + carry * slope)
    extreme = level + side * (forward_price(forward.price, level, total_vol, side) + spot * beyond)
    gain = forward.price - extreme if contract.strike is None else extreme - contract.strike
    return forward.discount * max(contract.sign * gain, 0.0)
