"""Contracts of one expiry under Heston or stochastic-local vol."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.errors import Unsupported
from engine.instruments.barriers import BarrierContract
from engine.instruments.terminal import StrikeOption, Terminal, Vanilla
from engine.market import Market
from engine.models.heston import Heston
from engine.models.slv import Slv
from engine.numerics.arrays import Floats
from engine.pricing.adi import claims
from engine.pricing.adi.american import early_exercise
from engine.pricing.adi.refining import Settled
from engine.pricing.adi.setting import StochasticSetting
from engine.pricing.analytic import european
from engine.pricing.fourier.pricer import fourier_prices
from engine.pricing.methods import Lewis, Pde
from engine.pricing.pde.backward import coarse_grid
from engine.pricing.pde.barriers import DeferredGreeks, knock_out_of
from engine.pricing.pde.claim import Claim
from engine.pricing.pure import by_pure_prices
from engine.pricing.valuation import Valuation
from engine.surfaces.surface import FlatSurface, Surface

_START_STEP = 0.02  # total vols by which the leverage's start is moved, for delta and gamma
_MISSED = 1e-3  # of an expression's price: the grid has cut off a tail that matters


def adi_prices(
    market: Market, model: Heston | Slv, method: Pde, contracts: Sequence[Terminal | BarrierContract]
) -> list[Valuation]:
    """Value a unit notional of each contract, all of one expiry, on a PDE grid in the price and its variance."""
    horizon = contracts[0].expiry.time
    european.require_droppable(market, model, horizon)
    if method.scheme != Pde().scheme:
        raise Unsupported(
            f"under {model.name} the PDE has one scheme, Craig and Sneyd's; leave it out", "method", "scheme"
        )
    setting = StochasticSetting.of(market, model, horizon, method)
    return [_valuation(contract, setting, method) for contract in contracts]


class _Solved(NamedTuple):
    price: float
    solution: Settled
    """The PDE's result. Its delta and gamma are taken with the leverage fixed."""
    is_exercised: bool = False


def _valuation(contract: Terminal | BarrierContract, setting: StochasticSetting, method: Pde) -> Valuation:
    solved = _solve(contract, setting, method)
    price, (_, refinement, error_estimate), is_exercised = solved
    notices = setting.notices + ((coarse_grid(error_estimate),) if error_estimate else ())
    valuation = Valuation(price, notices=notices, refinement=refinement, exercised=is_exercised)
    if setting.leverage:
        valuation.greeks = DeferredGreeks(partial(_greeks_at_fixed_local_vol, contract, setting, method, refinement))
    else:
        valuation.greeks = dict(zip(DeferredGreeks.NAMES, solved.solution.greeks[1:].tolist(), strict=True))
    if isinstance(contract, StrikeOption):
        european.describe(valuation, _smile(contract, setting), setting.market.forward(contract.expiry), contract)
    return valuation


def _solve(contract: Terminal | BarrierContract, setting: StochasticSetting, method: Pde) -> _Solved:
    if isinstance(contract, BarrierContract):
        return _barrier(contract, setting, method)
    if isinstance(contract, Vanilla) and contract.has_early_exercise:
        return _american(contract, setting, method)
    return _terminal(contract, setting, method)


def _terminal(contract: Terminal, setting: StochasticSetting, method: Pde) -> _Solved:
    forward = setting.market.forward(contract.expiry)
    kinks = contract.kinks(forward.price, setting.anchor(method).deviation)
    solution = claims.solve(Claim(contract.expiry, contract.pays, tuple(kinks[kinks > 0].tolist())), setting, method)
    price = solution.greeks.item(0)
    if not (isinstance(contract, StrikeOption) or method.anchor):  # a grid would give a divergent payoff a price
        exact = european.integrated(
            european.terminal_distribution(setting.market, setting.model, forward.time), forward, contract
        ).price
        if abs(price - exact) > _MISSED * abs(exact) + 1e-12 * forward.price:
            solution = solution._replace(error_estimate=abs(price - exact))
    return _Solved(price, solution)


def _barrier(contract: BarrierContract, setting: StochasticSetting, method: Pde) -> _Solved:
    """Solve a barrier contract as what is paid after a hit, plus a knock-out of the difference that no hit makes."""
    touched, (quantity, claim) = contract.outcomes.touched, knock_out_of(contract)
    solution = claims.solve(claim, setting, method)
    greeks, error_estimate = quantity * solution.greeks, abs(quantity) * solution.error_estimate
    price = greeks.item(0) + touched.cash * setting.market.forward(contract.expiry).discount
    if touched.quantity:
        option = touched.option(contract.expiry)
        greeks += touched.quantity * _terminal(option, setting, method).solution.greeks
        price += touched.quantity * _european_price(option, setting, method)
    return _Solved(
        max(price, 0.0) if contract.outcomes.never_negative else price,
        Settled(greeks, solution.refinement, error_estimate),
    )


def _american(contract: Vanilla, setting: StochasticSetting, method: Pde) -> _Solved:
    """The European price, plus the grid's premium for early exercise."""
    premium, exercise_value, is_exercised = early_exercise(contract, setting, method)
    twin = replace(contract, american=False, exercise_dates=None)
    continuation = _european_price(twin, setting, method) + max(premium.greeks.item(0), 0.0)
    if is_exercised or continuation < exercise_value:
        return _Solved(exercise_value, premium, is_exercised=True)
    return _Solved(continuation, premium)


def _european_price(option: Vanilla, setting: StochasticSetting, method: Pde) -> float:
    """The price that the option would have on its own, so that a knock-in and its knock-out add up to it."""
    market, model = setting.market, setting.model
    if isinstance(model, Slv):
        return max(_terminal(option, setting, method).price, 0.0)
    return by_pure_prices(market, [option], partial(fourier_prices, market.pure, model, Lewis()))[0].price


def _smile(contract: StrikeOption, setting: StochasticSetting) -> Surface:
    """A surface with the model's implied vol at the contract's strike."""
    if isinstance(setting.model, Slv):
        return setting.surface
    forward = setting.market.forward(contract.expiry)
    k = forward.pure_moneyness(contract.strike) if contract.strike > forward.floor else 0.0
    vols = european.terminal_distribution(setting.market, setting.model, forward.time).vols(np.array([k]))
    return FlatSurface(np.nan_to_num(vols).item())


def _greeks_at_fixed_local_vol(
    contract: Terminal | BarrierContract, setting: StochasticSetting, method: Pde, refinement: int | None
) -> dict[str, float]:
    """Delta and gamma with the local vol fixed.

    At another spot the same local vol takes another leverage, so the PDE is solved again with leverages fitted from
    each side, and the chain rule joins their effect to that of the spot itself.
    """
    market, pure_spot = setting.market, setting.market.carry.pure_spot
    if method.anchor is None:
        method = replace(method, anchor=(market, setting.model), refinement=refinement)
        setting = StochasticSetting.of(market, setting.model, setting.horizon, method)
    step = _START_STEP * min(setting.anchor(method).deviation, 1.0)

    def greeks(setting: StochasticSetting) -> Floats:
        solved = _solve(contract, setting, method)
        return np.append(solved.price, solved.solution.greeks[1:])

    below, here, above = greeks(setting.started_at(-step)), greeks(setting), greeks(setting.started_at(step))
    slopes, curvature = (above - below) / (2 * step), (above[0] - 2 * here[0] + below[0]) / step**2
    return {
        "delta": here[1] + slopes[0] / pure_spot,
        "gamma": here[2] + 2 * slopes[1] / pure_spot + (curvature - slopes[0]) / pure_spot**2,
    }
