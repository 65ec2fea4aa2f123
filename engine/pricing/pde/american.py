"""American and Bermudan vanillas under local vol."""

import math

import numpy as np

from engine.errors import Notice
from engine.instruments.terminal import Vanilla
from engine.numerics import exercise
from engine.numerics.arrays import Floats, Ints
from engine.numerics.exercise_adjoint import premium_slopes
from engine.pacing import checkpoint
from engine.pricing.analytic import european
from engine.pricing.methods import Pde
from engine.pricing.pde.backward import coarse_grid
from engine.pricing.pde.claim import Setting
from engine.pricing.pde.scheme import explicit_steps, require_affordable, require_stable
from engine.pricing.pde.variances import Variances
from engine.pricing.sensitivity import Sensitivity, vanilla_sensitivity
from engine.pricing.valuation import Valuation
from engine.quotes.american.clock import ExerciseClock, Steps
from engine.quotes.american.value import (
    FIRST_REFINEMENT,
    NARROWEST,
    SPACING,
    American,
    Terms,
    extrapolated,
    grid_width,
)

_NODES = _STEPS = 400  # where only the other is given
_EXPLICIT_NODES = 100


def local_vol_sensitivity(contract: Vanilla, setting: Setting, method: Pde) -> Sensitivity:
    """Sensitivity of `local_vol_price` to the surface, for an anchored method on the default grid."""
    problem, refinement = _Problem(contract, setting, method), method.refinement or FIRST_REFINEMENT
    terms, forward = problem.terms, problem.terms.clock.forward
    solved = {level: problem.premium_sensitivity(level) for level in (refinement // 2, refinement)}
    exact = european.vanilla_on(setting.surface, forward, contract).price
    american = extrapolated(terms, lambda level: solved[level][0], exact, refinement)
    if american.price == american.exercise:
        return Sensitivity()
    on_surface = vanilla_sensitivity(setting.surface, forward, contract)
    if american.price == american.european:
        return on_surface
    coarse, fine = solved[refinement // 2][1], solved[refinement][1]
    return on_surface + coarse.times(-terms.unit / 3) + fine.times(4 * terms.unit / 3)


def local_vol_price(contract: Vanilla, setting: Setting, method: Pde) -> Valuation:
    """Value an option as the surface's European price plus the PDE's premium for early exercise.

    On a grid of given sizes it takes the grid's own price, unless the local vol is clipped and so cannot reprice the
    surface.
    """
    problem = _Problem(contract, setting, method)
    exact = european.vanilla_on(setting.surface, problem.terms.clock.forward, contract)
    has_formula = not setting.market.carry.dividends.drop_by(contract.expiry.time)
    if method.is_sized:
        reading = problem.on_given_grid()
        american = problem.terms.concluded(reading, exact.price if problem.notices else None, None, 0.0)
    else:
        refinement = method.refinement or (FIRST_REFINEMENT if method.anchor else None)
        american = extrapolated(problem.terms, problem.refined, exact.price if has_formula else None, refinement)
    valuation = american_valuation(american, exact.vol)
    valuation.notices += problem.notices
    if problem.notices and abs(american.correction) > 1e-4 * exact.price and not american.exercise:
        detail = f"the clipped local vol misses the European price by {american.correction:+.3g}, which is added"
        valuation.notices += (Notice("local_vol_corrected", f"{detail} to the American"),)
    return valuation


def american_valuation(found: American, vol: float | None) -> Valuation:
    """The `Valuation` of a solved option whose implied vol is `vol`."""
    return Valuation(
        found.price,
        vol=vol,
        greeks={"delta": found.held.delta, "gamma": found.held.gamma},
        notices=(coarse_grid(found.error_estimate),) if found.error_estimate else (),
        refinement=found.refinement,
        if_held=found.held.price,
        exercised=found.exercise is not None,
    )


class _Problem:
    """One option's PDE. The anchor places the nodes, so that a bumped market reads its local vol at the same ones."""

    def __init__(self, contract: Vanilla, setting: Setting, method: Pde) -> None:
        self.setting, self.method, self.notices = setting, method, tuple[Notice, ...]()
        anchor = setting.anchor(method)
        clock, anchored = _clock(contract, setting), _clock(contract.aged(-method.elapsed), anchor)
        total_vol, (low, high) = max(anchor.deviation, NARROWEST), anchor.reach
        self.terms = Terms(clock, contract.strike, contract.sign, total_vol)
        fall = math.log((anchored.forward.price - anchored.forward.floor) / anchored.grown)
        self.reach = fall + max(min(low, -5 * total_vol), -60.0), min(max(high, 5 * total_vol), 60.0)
        self.centre = math.log(anchored.grown / self.terms.unit)
        self.width = grid_width(min(total_vol, 2.0), math.log(anchored.forward.price / anchored.delivered))

    def refined(self, refinement: int) -> Floats:
        """Solve on the default grid at this refinement."""
        return self._solve(self._nodes(SPACING / refinement), self.terms.clock.refined(refinement))

    def premium_sensitivity(self, refinement: int) -> tuple[Floats, Sensitivity]:
        """The reading of `refined`, and the sensitivity of its premium."""
        checkpoint()
        x, steps = self._nodes(SPACING / refinement), self.terms.clock.refined(refinement)
        variances = self._variances(x, steps.times)
        reading, slopes = premium_slopes(x, *self._equation(variances, steps))
        return reading, self.setting.local_variance.sensitivity(variances, slopes)

    def on_given_grid(self) -> Floats:
        """Solve with the sizes and the scheme that the caller set."""
        method, explicit = self.method, self.method.scheme == "explicit"
        span = math.asinh(self.reach[1] / self.width) - math.asinh(self.reach[0] / self.width)
        x = self._nodes(span / (method.space_nodes or (_EXPLICIT_NODES if explicit else _NODES)))
        count = self._stable_steps(x) if explicit else method.time_steps or _STEPS
        require_affordable(x.size, count)
        return self._solve(x, self.terms.clock.steps(count, scheme=method.scheme))

    def _nodes(self, spacing: float) -> Floats:
        return exercise.nodes(self.centre, *self.reach, self.width, spacing, self.terms.sign)

    def _variances(self, x: Floats, times: Floats) -> Variances:
        return self.setting.local_variance.on(np.log(x / self.terms.here), times, np.zeros(times.size))

    def _stable_steps(self, x: Floats) -> int:
        time, rising = self.terms.clock.expiry.time, np.sort(x)
        times = np.unique(np.r_[np.linspace(0, time, 50), self.setting.surface.expiries.clip(max=time)])
        needed = explicit_steps(rising, self._variances(rising, times), time, 0.0)
        require_affordable(x.size, needed)
        require_stable(self.method.time_steps or needed, needed)
        return self.method.time_steps or math.ceil(1.2 * needed)

    def _solve(self, x: Floats, steps: Steps) -> Floats:
        checkpoint()
        variances = self._variances(x, steps.times)
        self.notices = variances.notices
        return exercise.solve(x, *self._equation(variances, steps), True)

    def _equation(self, variances: Variances, steps: Steps) -> tuple[Floats, Ints, Floats, float, float]:
        stages = exercise.struck(steps.stages, self.terms.strike, self.terms.unit)
        return variances.values, variances.slabs[steps.owners], stages, self.terms.sign, self.terms.here


def _clock(contract: Vanilla, setting: Setting) -> ExerciseClock:
    expiry, dates = contract.expiry, contract.exercise_dates
    return setting.solved.get(
        (expiry, dates), lambda: ExerciseClock(setting.market.carry, expiry, setting.surface.expiries, dates)
    )
