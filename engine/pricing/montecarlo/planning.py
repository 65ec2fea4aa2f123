"""How many steps a simulation takes."""

from collections.abc import Sequence

import numpy as np

from engine.instruments.contracts import Contract, Watched
from engine.market import Market
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo import local_vol
from engine.pricing.montecarlo.grid import time_grid
from engine.pricing.montecarlo.paths import payoff_type

_FEWEST_STEPS = 32
_STEPS_FOR_A_BRIDGE = 250.0
_STEPS_WITHOUT_A_BRIDGE = 1000.0


def is_bridged(contracts: Sequence[Contract]) -> bool:
    return any(isinstance(each, Watched) and each.monitoring.times is None for each in contracts)


def _needs_short_steps(contracts: Sequence[Contract]) -> bool:
    """One bridge knows neither when its barrier was hit, nor about a second barrier."""
    bridged = [each for each in contracts if isinstance(each, Watched) and each.monitoring.times is None]
    return any(each.outcomes.at_hit or 0 < each.lower < each.upper < np.inf for each in bridged)


def shared_grid(
    market: Market, models: Sequence[Model], contracts: Sequence[Contract], steps_per_year: float | None
) -> Floats:
    """A grid on which all these models can run. By default it is as fine as the most demanding needs."""
    dates = {date for each in contracts for date in (*payoff_type(each).dates(each), each.expiry.time)}
    one_step_does = market.carry.has_constant_rates and not _needs_short_steps(contracts)
    needed, horizon = 0.0, max(dates, default=0.0)
    for model in models:
        if not isinstance(model, FourierModel):
            needed = max(needed, local_vol.STEPS_PER_YEAR)
            dates = dates | {time for time in market.surface_to(horizon).expiries.tolist() if time < horizon}
            continue
        needed = max(needed, model.steps_per_year())
        if is_bridged(contracts) and not (model.bridges_exactly and one_step_does):
            needed = max(needed, _STEPS_FOR_A_BRIDGE if model.diffuses else _STEPS_WITHOUT_A_BRIDGE)
    return time_grid(dates, steps_per_year or needed, _FEWEST_STEPS if needed and not steps_per_year else 1)
