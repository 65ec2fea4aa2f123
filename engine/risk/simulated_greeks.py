"""Greeks by simulation: differences on common random numbers, path by path, so each has its own error."""

import math
from dataclasses import replace

import numpy as np

from engine.errors import Invalid
from engine.instruments.contracts import Watched
from engine.models.model import FourierModel
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.simulation import Simulation, Stencil
from engine.pricing.montecarlo.world import World
from engine.risk.scenarios import Scenario

NAMES = ("delta", "gamma", "vega", "rho", "rho_foreign")
_STEP = 0.05  # of a deviation or of the vol: wide, because payoffs that jump make narrow differences noisy


def greek_stencil(simulation: Simulation) -> Stencil:
    """Under local vol, delta and gamma hold the local vol fixed, as the backward equation's do."""
    world, contracts = simulation.world, simulation.contracts
    times = [each.expiry.time for each in contracts]
    if world is None or simulation.baskets or min(times) <= 0:
        raise Invalid(
            "simulated greeks are for instruments on the snapshot's underlying that have not expired", "greeks"
        )
    base, spot, local = (
        Scenario(world.market, world.model),
        world.market.spot,
        not isinstance(world.model, FourierModel),
    )
    vol = base.atm_vol(max(times))
    spot_step, rate_step = spot * _STEP * min(vol * math.sqrt(min(times)), 1.0), _STEP * vol / (1 + max(times))
    for each in contracts:
        if isinstance(each, Watched) and each.monitoring.today:
            gap = min(abs(spot - each.lower), abs(each.upper - spot))
            spot_step = min(spot_step, 0.9 * gap) if gap else spot_step

    def moved(scenario: Scenario, same_paths: bool) -> World:
        assert scenario.model
        return (
            replace(world, market=scenario.market)
            if same_paths
            else World.of(scenario.market, scenario.model, world.grid)
        )

    shifted = [base.with_vol_shift(side * _STEP * vol, max(times)) for side in (1, -1)]
    worlds = [
        *(
            replace(world, offset=math.log1p(side * spot_step / spot))
            if local
            else moved(base.moved(side * spot_step), True)
            for side in (1, -1)
        ),
        *(moved(each, False) for each in shifted),
        *(moved(base.moved(rate=side * rate_step), not local) for side in (1, -1)),
        *(moved(base.moved(asset_yield=side * rate_step), not local) for side in (1, -1)),
    ]
    vol_moves = {time: shifted[0].atm_vol(time) - shifted[1].atm_vol(time) for time in set(times)}
    weights = np.zeros((len(NAMES), 1 + len(worlds), len(contracts)))
    weights[1, :3] = np.array([[-2.0], [1.0], [1.0]]) / spot_step**2
    vol_spans = np.array([vol_moves[time] for time in times])
    spans: list[float | Floats] = [2 * spot_step, vol_spans, 2 * rate_step, 2 * rate_step]
    for pair, (output, span) in enumerate(zip((0, 2, 3, 4), spans, strict=True)):
        weights[output, 1 + 2 * pair], weights[output, 2 + 2 * pair] = 1 / span, -1 / span
    return Stencil(worlds, weights)
