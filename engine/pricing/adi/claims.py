"""A claim without early exercise. Its nodes in the price, its clock and its dividends are those of the plain mesh."""

from dataclasses import replace
from functools import partial

import numpy as np

from engine.pricing.adi.march import AT_END, AT_HIT, GROWTH, THROUGHOUT, WATCH, March, read, step_table
from engine.pricing.adi.refining import Reading, Settled, Size, settle
from engine.pricing.adi.setting import StochasticSetting
from engine.pricing.methods import Pde
from engine.pricing.pde.backward import Problem
from engine.pricing.pde.claim import Claim

# In standard deviations of y, and those times the drift in deviations. A variance that is often near zero barely
# smooths a kink, and there the drift carries it across the nodes. Short of these, only walls make a value smooth enough
# for two meshes: without them it follows the sharp peak of the density.
_ROUGH_SPREAD, _ROUGH_DRIFT = 3.0, 0.3
_MANY_DATES = 40  # so many take too many steps for the whole mesh to be refined, so the price's cells are halved


def solve(claim: Claim, setting: StochasticSetting, method: Pde) -> Settled:
    """A setting solves each claim once."""
    unshared = replace(method, shared=None)  # that memo holds the setting

    def solved() -> Settled:
        problem = Problem(claim, setting, replace(unshared, scheme="implicit"))  # a clock with no damped steps
        drift, spread = abs(problem.layout.drift) / problem.layout.deviation, setting.anchor(method).spread
        is_rough = not claim.continuous or spread > _ROUGH_SPREAD or spread * drift > _ROUGH_DRIFT
        return settle(partial(_by_pde, problem, setting, method), method, is_rough)

    return setting.solved.get((claim, unshared), solved)


def _by_pde(problem: Problem, setting: StochasticSetting, method: Pde, size: Size) -> Reading:
    extra = 0 if method.is_sized else problem.layout.extra_nodes
    has_many_dates = len(problem.claim.dates) > _MANY_DATES and not method.is_sized
    nodes = problem.layout.nodes(problem.kinks, size.spots * (1 + has_many_dates) + extra, size.refinement)
    plain = problem.march(nodes, size.steps + extra // 4, size.refinement)
    steps = step_table(setting, np.append(np.cumsum(plain.steps.lengths[::-1])[::-1], 0.0))
    steps[:, GROWTH], steps[:, AT_HIT] = plain.steps.growths, plain.steps.at_hit
    steps[:, WATCH] = np.where(plain.steps.walled, THROUGHOUT, AT_END * plain.steps.observed)
    march = March(
        nodes.spots,
        setting.levels(size.levels, size.refinement),
        setting.variance.rho,
        setting.levered(plain.variances),
        plain.steps.slabs,
        steps,
        plain.at_expiry,
        plain.equation.alive,
        plain.dividends,
    )
    greeks = read(march.today(), *plain.reader())
    floor = 1e-4 * float(np.abs(plain.at_expiry).clip(max=plain.spot).max())  # so that a worthless claim settles
    return Reading(greeks, max(plain.unwatched, abs(greeks[0]), floor), march.cells)
