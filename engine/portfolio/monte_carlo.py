"""Monte Carlo valuation of a portfolio's positions.

Each position is simulated alone and from one fixed seed. Its value therefore depends on no other position, and every
shifted market and every later day uses the same random numbers.
"""

from typing import NamedTuple

from engine.errors import Notice, Unsupported
from engine.instruments.base import Contract
from engine.instruments.fixings import BasketCertificate
from engine.market import Market
from engine.models.model import Model
from engine.pacing import checkpoint
from engine.portfolio.groups import Markets, PricingGroup
from engine.pricing import dispatch
from engine.pricing.montecarlo.budget import PathBudget
from engine.pricing.montecarlo.joint import JointSimulation
from engine.pricing.montecarlo.planning import default_model, require_means
from engine.pricing.montecarlo.running_stats import Estimate
from engine.pricing.montecarlo.simulation import Sampling, Simulation
from engine.risk.monte_carlo_greeks import Greek, greek_estimates, greek_stencil, joint_stencil
from engine.risk.smile_dynamics import Dynamic

PATHS = 20_000
_SAMPLING = Sampling(seed=0, antithetic=True, control_variates=True, from_expiry=True)
_UNFELT_BY_A_CERTIFICATE = ("delta", "gamma", "vega", "rho_foreign", "vanna", "volga", "smile_delta")


class Simulated(NamedTuple):
    """A position's Monte Carlo price and greeks, per unit notional, with any warnings."""

    price: Estimate
    greeks: dict[Greek, Estimate]
    notices: list[Notice]


def needs_paths(group: PricingGroup, market: Market, contract: Contract) -> bool:
    """Whether to value the contract by Monte Carlo: the group asks for it, or no other method supports the contract.

    Never true if the group names a method, or the contract is linear, has early exercise or is hit at today's spot.
    """
    is_hit = contract.is_hit(market.spot)
    is_american = contract.has_early_exercise
    if group.method or is_hit or is_american or contract.is_linear:
        return False
    if group.paths:
        return True
    try:
        dispatch.choose(market, group.model, contract)
    except Unsupported:
        return True
    return False


def simulated(
    group: PricingGroup, markets: Markets, model: Model | None, contract: Contract, dynamic: Dynamic | None
) -> Simulated:
    """Value one contract by Monte Carlo. Greeks are computed only if a smile `dynamic` is given."""
    simulation = _simulation(group, markets, model, contract, dynamic)
    stats = simulation.run(0, PathBudget.of(simulation, group.paths or PATHS).first, checkpoint)
    if isinstance(simulation, Simulation) and simulation.baskets:
        zeros = {Greek(name): Estimate(0.0, 0.0, 0.0) for name in _UNFELT_BY_A_CERTIFICATE}
        return Simulated(simulation.baskets[0].value(stats.estimate(0)).price, zeros if dynamic else {}, [])
    return Simulated(stats.estimate(0), greek_estimates(simulation, stats, 0) if dynamic else {}, simulation.notices)


def _simulation(
    group: PricingGroup, markets: Markets, model: Model | None, contract: Contract, dynamic: Dynamic | None
) -> Simulation | JointSimulation:
    if group.assets:
        named = {name: markets[underlying] for name, underlying in group.assets.items()}
        joint = JointSimulation(named, group.correlation, [contract], _SAMPLING)
        if dynamic:
            joint.differentiate(joint_stencil(joint, dynamic))
        return joint
    market = group.market(markets)
    require_means(market, model, [contract])
    simulation = Simulation(market, model or default_model(market), [contract], _SAMPLING)
    if dynamic and not isinstance(contract, BasketCertificate):
        simulation.differentiate(greek_stencil(simulation, dynamic))
    return simulation
