"""Solves a claim without early exercise under a stochastic variance.

Its nodes in the price, its time steps and its dividends are those of the one-factor PDE grid.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from engine.pricing.adi.march import AT_END, AT_HIT, GROWTH, THROUGHOUT, WATCH, March, read, step_table
from engine.pricing.adi.refining import Reading, Settled, Size, settle
from engine.pricing.adi.setting import StochasticSetting
from engine.pricing.methods import Pde
from engine.pricing.pde.backward import Problem
from engine.pricing.pde.claim import Claim

# In standard deviations of y, and those times the drift in total vols. A variance that is often near zero barely
# smooths a kink, and there the drift carries it across the nodes. Short of these, only walls make a value smooth enough
# for two grids: without them it follows the sharp peak of the density.
_ROUGH_SPREAD, _ROUGH_DRIFT = 3.0, 0.3
_MANY_DATES = 40  # so many take too many steps for the whole grid to be refined, so the price's cells are halved


def solve(claim: Claim, setting: StochasticSetting, method: Pde) -> Settled:
    """Price, delta and gamma of a claim. The result is cached on the setting."""
    unshared = replace(method, shared=None)  # that cache holds the setting

    def solved() -> Settled:
        problem = Problem(claim, setting, replace(unshared, scheme="implicit"))  # a clock with no damped steps
        drift, spread = abs(problem.layout.drift) / problem.layout.deviation, setting.anchor(method).spread
        is_rough = not claim.continuous or spread > _ROUGH_SPREAD or spread * drift > _ROUGH_DRIFT
        return settle(partial(_by_pde, problem, setting, method), method, is_rough)

    return setting.solved.get((claim, unshared), solved)


def _by_pde(problem: Problem, setting: StochasticSetting, method: Pde, size: Size) -> Reading:
    extra = 0 if method.is_sized else problem.layout.extra_nodes
    has_many_dates = len(problem.claim.dates) > _MANY_DATES and not method.is_sized
    cells = 2 * size.spots if has_many_dates else size.spots
    nodes = problem.layout.nodes(problem.kinks, cells + extra, size.refinement)
    one_factor = problem.march(nodes, size.steps + extra // 4, size.refinement)
    steps = step_table(setting, np.append(np.cumsum(one_factor.steps.lengths[::-1])[::-1], 0.0))
    steps[:, GROWTH], steps[:, AT_HIT] = one_factor.steps.growths, one_factor.steps.at_hit
    steps[:, WATCH] = np.where(one_factor.steps.walled, THROUGHOUT, AT_END * one_factor.steps.observed)
    march = March(
        spots=nodes.spots,
        levels=setting.levels(size.levels, size.refinement),
        rho=setting.variance.rho,
        variances=setting.levered(one_factor.variances),
        slabs=one_factor.steps.slabs,
        steps=steps,
        at_expiry=one_factor.at_expiry,
        alive=one_factor.equation.alive,
        dividends=one_factor.dividends,
    )
    greeks = read(march.today(), *one_factor.reader())
    floor = 1e-4 * float(
        np.abs(one_factor.at_expiry).clip(max=one_factor.spot).max()
    )  # so that a worthless claim settles
    return Reading(greeks, max(one_factor.unwatched, abs(greeks[0]), floor), march.cells)
