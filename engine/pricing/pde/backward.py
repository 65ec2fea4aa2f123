"""One claim without early exercise by the backward equation, under Black or local vol."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.errors import Notice
from engine.numerics.arrays import Floats
from engine.numerics.stencil import polynomial_weights
from engine.pacing import checkpoint
from engine.pricing.methods import Pde
from engine.pricing.pde import grids
from engine.pricing.pde.adjoint import variance_slopes
from engine.pricing.pde.claim import Claim, Setting
from engine.pricing.pde.dividends import Drop, Jump
from engine.pricing.pde.layout import Layout, Nodes, drops_of, jumps
from engine.pricing.pde.scheme import Equation, Steps, explicit_steps, require_affordable, require_stable
from engine.pricing.pde.variances import Variances
from engine.pricing.sensitivity import Sensitivity

_NODES, _STEPS = 120, 30
_GIVEN_SIZE, _EXPLICIT_NODES = 400, 100  # where the caller sets only the other size, or the scheme
_FIRST_REFINEMENT, _LAST_REFINEMENT = 2, 8
_TOLERANCE = 1e-5  # of the value's scale, on the estimated error
_STENCIL = 6  # nodes through which the value is read


class Solution(NamedTuple):
    """A claim's price, delta and gamma, with warnings and the refinement reached (None for given sizes)."""

    price: float
    delta: float
    gamma: float
    notices: tuple[Notice, ...]
    refinement: int | None
    error_estimate: float = 0.0
    """The estimated error of the price, if the finest grid left it well short."""


def solve(claim: Claim, setting: Setting, method: Pde) -> Solution:
    """Solve a claim by the backward equation. The result is cached on the setting.

    With no sizes given, two grids are extrapolated (Richardson), and refined while their gap suggests that the result
    is off by more than the tolerance.
    """
    unshared = replace(method, shared=None)  # that cache holds the setting, and a cycle would outlive the request
    return setting.solved.get((claim, unshared), lambda: _solve(claim, setting, method))


def sensitivity(claim: Claim, setting: Setting, method: Pde) -> tuple[float, Sensitivity]:
    """The price by an anchored method, and its sensitivity to the surface."""
    problem = Problem(claim, setting, method)
    if method.is_sized:
        return problem.on_given_grid().sensitivity(setting, 1.0)
    refinement = method.refinement or _FIRST_REFINEMENT
    coarse_part, coarse = problem.refined(refinement // 2).sensitivity(setting, -1 / 3)
    fine_part, fine = problem.refined(refinement).sensitivity(setting, 4 / 3)
    return coarse_part + fine_part, coarse + fine


def coarse_grid(error_estimate: float) -> Notice:
    """The warning that the finest default grid leaves an error of about this size."""
    return Notice(
        "coarse_grid", f"the finest default PDE grid leaves an error of about {error_estimate:.1g}; set larger sizes"
    )


def _solve(claim: Claim, setting: Setting, method: Pde) -> Solution:
    problem = Problem(claim, setting, method)
    if method.is_sized:
        given = problem.on_given_grid().solved()
        price, delta, gamma = given.greeks.tolist()
        return Solution(price, delta, gamma, given.notices, None)
    refinement = method.refinement or _FIRST_REFINEMENT
    coarse, fine = problem.refined(refinement // 2).solved(), problem.refined(refinement).solved()
    greeks = fine.greeks + (fine.greeks - coarse.greeks) / 3
    error_estimate = abs(fine.greeks[0] - coarse.greeks[0]) / 60
    while error_estimate > _TOLERANCE * fine.scale and refinement < _LAST_REFINEMENT and method.anchor is None:
        refinement, coarse, before = 2 * refinement, fine, greeks
        fine = problem.refined(refinement).solved()
        greeks = fine.greeks + (fine.greeks - coarse.greeks) / 3
        error_estimate = abs(greeks[0] - before[0]) / 4
    price, delta, gamma = greeks.tolist()
    return Solution(
        price, delta, gamma, fine.notices, refinement, error_estimate * (error_estimate > 30 * _TOLERANCE * fine.scale)
    )


class _Reading(NamedTuple):
    greeks: Floats
    """Price, delta and gamma."""
    scale: float
    """What an error is measured against."""
    notices: tuple[Notice, ...]


class March(NamedTuple):
    """One grid, ready to be solved."""

    equation: Equation
    steps: Steps
    at_expiry: Floats
    variances: Variances
    spot: float
    unwatched: float
    """A rough value of the claim with no barrier."""
    dividends: dict[int, Jump]
    """Each dividend's jump, keyed by the step that follows it."""

    def solved(self) -> _Reading:
        """Solve back to today, and read the price, delta and gamma at the spot."""
        values, (near, weights) = self.at_expiry.copy(), self.reader()
        self.equation.march_across(values, self.steps, self.dividends)
        level = values[near.start]  # taken out, so that a constant has no delta or gamma at all
        greeks = weights @ (values[near] - level)
        greeks[0] += level
        typical = float(np.partition(np.abs(values), values.size // 2)[values.size // 2])
        return _Reading(greeks, max(self.unwatched, abs(greeks[0]), 1e-7 * typical), self.variances.notices)

    def sensitivity(self, setting: Setting, share: float) -> tuple[float, Sensitivity]:
        """The price times `share`, and its sensitivity to the surface."""
        seed, (near, weights) = np.zeros(self.at_expiry.size), self.reader()
        seed[near] = share * weights[0]
        price, slopes = variance_slopes(self.equation, self.at_expiry, self.steps, seed, self.dividends)
        return price, setting.local_variance.sensitivity(self.variances, slopes)

    def reader(self) -> tuple[slice, Floats]:
        """The nodes around the spot, and the weights on them of the price, the delta and the gamma."""
        spots = self.equation.spots
        start, end = 0, spots.size
        if self.steps.walled[-1] and (alive := np.flatnonzero(self.equation.alive)).size:
            start, end = max(alive.item(0) - 1, 0), min(alive.item(-1) + 2, end)
        first = max(min(int(spots.searchsorted(self.spot)) - _STENCIL // 2, end - _STENCIL), start)
        near = slice(first, min(first + _STENCIL, end))
        return near, polynomial_weights(spots[near], self.spot)


class Problem:
    """A claim in one setting, on the grids of its anchor."""

    def __init__(self, claim: Claim, setting: Setting, method: Pde) -> None:
        self.claim, self.setting, self.method = claim, setting, method
        anchor = setting.anchor(method)
        anchored = claim.aged(-method.elapsed) if method.elapsed else claim
        self.layout = layout = anchor.solved.get(anchored, lambda: Layout(anchored, anchor))
        market = setting.market
        self.here = math.log(market.spot / layout.spot)
        growth = market.forward(claim.expiry).price / market.spot if layout.moving else 1.0
        self.drops = [] if layout.moving else drops_of(claim, market.carry)
        self.last_drop = self.drops[-1] if self.drops and self.drops[-1].time == claim.expiry.time else None
        kinks = map(self.last_drop.before, claim.kinks) if self.last_drop else claim.kinks
        self.kinks = tuple(math.log(kink / (layout.spot * growth)) for kink in kinks)
        self.jumps = jumps(claim, setting) if method.elapsed else layout.jumps

    def refined(self, refinement: int) -> March:
        """The default grid at this refinement."""
        extra = self.layout.extra_nodes
        return self.march(self.layout.nodes(self.kinks, _NODES + extra, refinement), _STEPS + extra // 4, refinement)

    def on_given_grid(self) -> March:
        """The grid with the sizes and the scheme that the caller set."""
        method, explicit = self.method, self.method.scheme == "explicit"
        nodes = self.layout.nodes(self.kinks, method.space_nodes or (_EXPLICIT_NODES if explicit else _GIVEN_SIZE), 1)
        return self.march(nodes, self._stable_steps(nodes.x) if explicit else method.time_steps or _GIVEN_SIZE, 1)

    def march(self, nodes: Nodes, count: int, refinement: int) -> March:
        """Set up the equation on these nodes, with time steps sized by `count` and split by `refinement`."""
        checkpoint()
        claim, market = self.claim, self.setting.market
        times, thetas = self._clock(count, refinement)
        require_affordable(nodes.x.size, times.size)
        growth, discounts = market.carry.path(times, claim.expiry)
        at_hit, moving = discounts * claim.at_hit, self.layout.moving
        values = discounts[0] * self.layout.payoffs(nodes, math.exp(growth[0]) if moving else 1.0, self.last_drop)
        without_barrier = float(nodes.probabilities @ np.abs(values)) + abs(claim.at_hit)
        monitored = claim.watched(times)
        observed = monitored[1:].copy()
        walled = monitored[1:] & monitored[:-1] & bool(claim.continuous or claim.window)
        if claim.continuous or max(claim.dates, default=0.0) >= claim.expiry.time * (1 - 1e-9):
            alive = self._alive_after(self.last_drop, nodes, walled[0]) if self.last_drop else nodes.alive
            values = alive * values + (1 - alive) * at_hit[0]
        dividends = {}
        drops_before_expiry = self.drops[:-1] if self.last_drop else self.drops
        for drop in drops_before_expiry:
            step = int(np.argmin(np.abs(times[1:-1] - drop.time))) + 1
            alive = self._alive_after(drop, nodes, walled[step]) if observed[step - 1] else np.ones(nodes.x.size)
            observed[step - 1] = walled[step - 1]  # on a date, the barriers look at the price after its drop
            dividends[step] = Jump.of(drop, nodes.spots, alive, at_hit[step])
        variances, drift = self._variances(nodes.x, times, growth)
        steps = Steps(
            slabs=variances.slabs,
            lengths=times[:-1] - times[1:],
            thetas=thetas,
            growths=drift[:-1] - drift[1:],
            at_hit=at_hit[1:],
            observed=observed,
            walled=walled,
        )
        equation = Equation(nodes.spots, variances.values, nodes.alive)
        return March(equation, steps, values, variances, market.spot, without_barrier, dividends)

    def _alive_after(self, drop: Drop, nodes: Nodes, was_monitored: bool) -> Floats:
        alive = self.layout.alive_after(drop, nodes.x)
        return alive * nodes.alive if was_monitored else alive

    def _variances(self, x: Floats, times: Floats, growth: Floats) -> tuple[Variances, Floats]:
        """The local variances, and the logarithm of the drift up to each time, which leaves out the dividends."""
        carry, local, expiry = self.setting.market.carry, self.setting.local_variance, self.claim.expiry
        if self.layout.moving or not carry.dividends:
            drift = 0 * growth if self.layout.moving else growth
            return local.on(x, times, self.here + drift), drift

        def levels(middles: Floats) -> tuple[Floats, Floats]:
            grown = carry.path(middles, expiry)[0]
            return carry.pure_spot * np.exp(grown) / self.layout.spot, carry.floors(middles, grown) / self.layout.spot

        drift = growth - carry.dividends.log_kept[carry.dividends.paid_by(times)]
        return local.above_floors(x, times, carry.dividends.times, levels), drift

    def _clock(self, count: int, refinement: int) -> tuple[Floats, Floats]:
        """The times, and each step's implicit weight."""
        times, thetas = self.layout.clock(count, refinement, self.method.scheme)
        if not self.method.elapsed:
            return times, thetas
        then, now = self.layout.claim, self.claim
        before = [row for row, date in enumerate(then.dates) if date < then.expiry.time * (1 - 1e-9)]
        dates, moved = (np.append(np.array(each.dates)[before], each.expiry.time) for each in (then, now))
        for was, now_is in zip(self.layout.drops, self.drops, strict=True):
            place = int(np.searchsorted(dates, was.time))
            if was.time < dates[place] and place == np.searchsorted(moved, now_is.time) and now_is.time < moved[place]:
                dates, moved = np.insert(dates, place, was.time), np.insert(moved, place, now_is.time)
        return grids.stretched(times, thetas, dates, moved, np.union1d(self.jumps, [drop.time for drop in self.drops]))

    def _stable_steps(self, x: Floats) -> int:
        expiry, given = self.claim.expiry, self.method.time_steps
        times = np.unique(np.r_[np.linspace(0, expiry.time, 50), self.setting.surface.expiries.clip(max=expiry.time)])
        variances, growth = self._variances(x, times, self.setting.market.carry.path(times, expiry)[0])
        steepest = float(np.abs(np.diff(growth) / np.diff(times)).max())
        needed = explicit_steps(np.exp(x), variances, expiry.time, steepest)
        require_affordable(x.size, needed)
        require_stable(given or needed, needed)
        return given or math.ceil(1.2 * needed)
