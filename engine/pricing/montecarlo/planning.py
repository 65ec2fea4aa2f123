"""The model that a simulation takes by default, and how many steps."""

from collections.abc import Sequence

import numpy as np

from engine.errors import at
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.instruments.terminal import European
from engine.market import Market
from engine.models.black import Black
from engine.models.local_vol import LocalVol
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Floats
from engine.pricing.dispatch import price_all
from engine.pricing.montecarlo import local_vol
from engine.pricing.montecarlo.grid import time_grid
from engine.pricing.montecarlo.paths import payoff_type
from engine.surfaces.surface import FlatSurface

_MOMENT = 1e-6  # of the time to an ex-date
_FEWEST_STEPS = 32
# To a barrier's expiry under local vol. A bridge takes the variance as known over its step, and an equity skew makes
# it anything but: the bias on a one-week index touch is about 0.15/steps of its payout.
_STEPS_TO_A_CONTINUOUS_BARRIER, _STEPS_TO_A_DISCRETE_BARRIER = 512, 128
_STEPS_FOR_A_BRIDGE = 250.0
_STEPS_WITHOUT_A_BRIDGE = 1000.0


def default_model(market: Market) -> Model:
    """Black on a flat surface, and local vol on any other."""
    return Black(market.surface.sigma) if isinstance(market.surface, FlatSurface) else LocalVol()


def require_means(market: Market, model: Model | None, contracts: Sequence[Contract]) -> None:
    """Refuse a payoff whose mean does not exist, which no number of paths would show."""
    for index, contract in enumerate(contracts):
        if isinstance(contract, European):
            with at("instruments", index):
                price_all(market, [contract], None if isinstance(model, LocalVol) else model)


def is_bridged(contracts: Sequence[Contract]) -> bool:
    """Whether any contract has a continuously monitored barrier, which calls for a Brownian bridge."""
    return any(isinstance(each, BarrierContract) and each.monitoring.times is None for each in contracts)


def _needs_short_steps(contracts: Sequence[Contract]) -> bool:
    """Whether any barrier needs short steps: one bridge knows neither when it was hit, nor about a second barrier."""
    bridged = [each for each in contracts if isinstance(each, BarrierContract) and each.monitoring.times is None]
    return any(each.outcomes.at_hit or 0 < each.lower < each.upper < np.inf for each in bridged)


def _steps_to_barriers(contracts: Sequence[Contract]) -> dict[float, int]:
    barriers = [each for each in contracts if isinstance(each, BarrierContract)]
    discrete = {each.expiry.time: _STEPS_TO_A_DISCRETE_BARRIER for each in barriers}
    return discrete | {each.expiry.time: _STEPS_TO_A_CONTINUOUS_BARRIER for each in barriers if is_bridged([each])}


def _around_ex_dates(
    market: Market, models: Sequence[Model], contracts: Sequence[Contract], horizon: float
) -> set[float]:
    """Grid times that give a step of its own to each drop that paths must take, or that a bridge must see."""
    dividends, is_continuous = market.carry.dividends, is_bridged(contracts)
    if not (is_continuous or dividends.drop_by(horizon)):
        return set()
    ex_dates = dividends.times_up_to(horizon).tolist()
    has_bridge = is_continuous and all(model.diffuses for model in models)
    return {*ex_dates, *(time * (1 - _MOMENT) for time in ex_dates if has_bridge)}


def shared_grid(
    market: Market, models: Sequence[Model], contracts: Sequence[Contract], steps_per_year: float | None
) -> Floats:
    """A grid on which all these models can run. By default it is as fine as the most demanding needs."""
    dates = {date for each in contracts for date in (*payoff_type(each).dates(each), each.expiry.time)}
    one_step_does = market.carry.has_constant_rates and not _needs_short_steps(contracts)
    needed = 0.0
    horizon = max(dates, default=0.0)
    fewest_to: dict[float, int] = {}
    dates |= _around_ex_dates(market, models, contracts, horizon)
    for model in models:
        if not isinstance(model, FourierModel):
            needed = max(needed, local_vol.STEPS_PER_YEAR, model.steps_per_year())
            dates = dates | {time for time in market.surface_to(horizon).expiries.tolist() if time < horizon}
            fewest_to = _steps_to_barriers(contracts)
            continue
        needed = max(needed, model.steps_per_year())
        if is_bridged(contracts) and not (model.bridges_exactly and one_step_does):
            needed = max(needed, _STEPS_FOR_A_BRIDGE if model.diffuses else _STEPS_WITHOUT_A_BRIDGE)
    if steps_per_year:
        return time_grid(dates, steps_per_year)
    return time_grid(dates, needed, _FEWEST_STEPS if needed else 1, fewest_to)


def joint_grid(markets: Sequence[Market], contracts: Sequence[Contract], steps_per_year: float | None) -> Floats:
    """The time grid for scripts on several assets, each under its default model."""
    dates = {date for each in contracts for date in (*payoff_type(each).dates(each), each.expiry.time)}
    horizon = max(dates)
    on_local_vol = [market for market in markets if isinstance(default_model(market), LocalVol)]
    for market in markets:
        dates |= _around_ex_dates(market, [default_model(market)], contracts, horizon)
    for market in on_local_vol:
        dates |= {time for time in market.surface_to(horizon).expiries.tolist() if time < horizon}
    if steps_per_year or not on_local_vol:
        return time_grid(dates, steps_per_year or 0.0)
    return time_grid(dates, local_vol.STEPS_PER_YEAR, _FEWEST_STEPS)
