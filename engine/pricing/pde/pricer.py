"""Contracts of one expiry by the backward equation."""

from collections.abc import Sequence

from engine.errors import Invalid
from engine.instruments.barriers import BarrierContract
from engine.instruments.terminal import StrikeOption, Terminal, Vanilla
from engine.market import Market
from engine.models.model import Model
from engine.pricing.analytic import european
from engine.pricing.methods import Pde
from engine.pricing.pde.american import local_vol_price
from engine.pricing.pde.backward import coarse_grid, solve
from engine.pricing.pde.barriers import barrier_pde_price
from engine.pricing.pde.claim import Claim, Setting
from engine.pricing.pde.forward import reprices
from engine.pricing.valuation import Valuation
from engine.surfaces.distribution import SmileDistribution
from engine.surfaces.local_vol import without_clipping


def pde_prices(
    market: Market, model: Model | None, method: Pde, contracts: Sequence[Terminal | BarrierContract]
) -> list[Valuation]:
    """Value a unit notional of each contract, all of one expiry, under Black or local vol."""
    if method.variance_nodes:
        raise Invalid("only heston and slv have a variance to put nodes in; leave it out", "method", "variance_nodes")
    setting = Setting.of(market, model, contracts[0].expiry.time, method)
    valuations = []
    for contract in contracts:
        if isinstance(contract, BarrierContract):
            valuations.append(barrier_pde_price(contract, setting, method))
        elif isinstance(contract, Vanilla) and contract.has_early_exercise:
            valuations.append(local_vol_price(contract, setting, method))
        else:
            valuations.append(_terminal(contract, setting, method))
    clipped = any(each.notices != without_clipping(each.notices) for each in valuations)
    if clipped and method.anchor is None and reprices(setting.surface, setting.horizon):
        for valuation in valuations:
            valuation.notices = without_clipping(valuation.notices)
    return valuations


def _terminal(contract: Terminal, setting: Setting, method: Pde) -> Valuation:
    forward = setting.market.forward(contract.expiry)
    kinks = contract.kinks(forward.price, setting.anchor(method).deviation)
    if not isinstance(contract, StrikeOption):  # a grid would give a divergent payoff a price
        european.integrated(SmileDistribution(setting.surface, forward.time), forward, contract)
    solution = solve(Claim(contract.expiry, contract.pays, tuple(kinks[kinks > 0].tolist())), setting, method)
    valuation = Valuation(
        solution.price,
        greeks={"delta": solution.delta, "gamma": solution.gamma},
        notices=solution.notices + ((coarse_grid(solution.error_estimate),) if solution.error_estimate else ()),
        refinement=solution.refinement,
    )
    european.describe(valuation, setting.surface, forward, contract)
    return valuation
