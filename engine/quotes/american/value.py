"""Values an American option under Black.

It solves the integral equation of the exercise boundary where rates are constant and no dividend is to come. Otherwise
it refines a PDE grid until the price and the gamma converge.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.black.american import batches
from engine.black.formula import forward_price
from engine.black.greeks import black_greeks
from engine.numerics import exercise
from engine.numerics.arrays import Floats
from engine.numerics.exercise import ASSET, CASH, DEPTH, DROP, EUROPEAN, FLOOR, PREMIUM, SIDE
from engine.numerics.jit import kernel
from engine.numerics.normal import pdf
from engine.quotes.american.clock import ExerciseClock, SteadyRates, VarianceTerm

SPACING = 0.16
"""The distance between nodes at a refinement of 1, in the inverse sinh of widths from the forward."""
NARROWEST = 1e-4
"""The least total vol that a PDE grid is built for; on a narrower grid, differences would be lost in rounding."""
FIRST_REFINEMENT, LAST_REFINEMENT = 4, 32
NO_PDE_GRID = -1
"""The `refinement` that marks a value from the integral equation."""
_REACH = 5.5  # in total vols
_STILL = 0.02  # a total vol under this share of the rates' integrals counts as next to none
_SURELY_EXERCISED = 2  # cells inside the boundary, beyond which the value is not continued
_PRICE_TOLERANCE = 1e-5  # of the strike times the total vol
_GAMMA_TOLERANCE = 2e-3  # of the gamma at the money


class Worth(NamedTuple):
    """A present value and its first two derivatives in the spot."""

    price: float
    delta: float
    gamma: float


class American(NamedTuple):
    """An American option's value, with its European value and how it was solved."""

    held: Worth
    """The continuation value. Inside the exercise region, it is extended smoothly from outside."""
    european: float
    exercise: float | None
    """What exercising now gives, if that is best."""
    correction: float
    """The exact European price less the PDE grid's, where a grid was solved."""
    refinement: int | None
    error_estimate: float
    """The estimated error of the price if the finest PDE grid left it far from converged, and otherwise 0."""

    @property
    def price(self) -> float:
        """The present value: the exercise or continuation value, and never less than the European price."""
        return max(self.exercise or self.held.price, self.european)


class Terms(NamedTuple):
    """An option's terms, and their scaling to the PDE grid. `deviation` is the total vol."""

    clock: ExerciseClock
    strike: float
    sign: float
    deviation: float

    @property
    def unit(self) -> float:
        """The PDE grid's unit of price; see `strike_unit`."""
        return strike_unit(self.strike - self.clock.forward.floor, self.clock.grown)

    @property
    def here(self) -> float:
        """The pure forward in the PDE grid's unit, where the solution is read."""
        return self.clock.grown / self.unit

    @property
    def first_refinement(self) -> int:
        """The refinement to start from: the finest if the vol is next to zero.

        The value is then that of the best step to exercise at, on which two coarse grids may well agree.
        """
        forward = self.clock.forward
        carried = abs(math.log(forward.discount)) + abs(math.log(forward.asset_discount))
        return LAST_REFINEMENT if self.deviation < _STILL * carried else FIRST_REFINEMENT

    @property
    def exercised(self) -> Worth:
        """The value of exercising now, whether or not that is allowed or optimal."""
        carry, delivered = self.clock.carry, self.clock.delivered
        size = self.sign * carry.discount_curve.discount(carry.timeline.spot_time)
        return Worth(size * (delivered - self.strike), size * delivered / carry.spot, 0.0)

    def worth(self, reading: Floats) -> Worth:
        """Convert a price, slope and curvature on the PDE grid to a present value, delta and gamma in the spot."""
        growth = self.clock.grown / self.clock.carry.pure_spot
        price, slope, curvature = reading[:3].tolist()
        return Worth(price * self.unit, slope * growth, curvature * growth**2 / self.unit)

    def concluded(
        self, reading: Floats, exact: Worth | float | None, refinement: int | None, error_estimate: float
    ) -> American:
        """Add the early exercise premium to the `exact` European value.

        What `exact` leaves out comes from the PDE grid.
        """
        premium, on_pde_grid = self.worth(reading[PREMIUM:]), self.worth(reading[EUROPEAN:])
        if isinstance(exact, Worth):
            european = exact
        elif exact is None:
            european = on_pde_grid
        else:
            european = on_pde_grid._replace(price=exact)
        continuation = Worth(
            european.price + premium.price, european.delta + premium.delta, european.gamma + premium.gamma
        )
        at_once, slope, _ = self.exercised
        past_the_boundary = reading[SIDE] * (premium.delta + on_pde_grid.delta - slope) < 0
        is_open = at_once > 0 and self.clock.is_open_now
        exercised = is_open and (
            reading[DEPTH] > _SURELY_EXERCISED or past_the_boundary or continuation.price < at_once
        )
        correction = european.price - on_pde_grid.price
        return American(
            continuation, european.price, at_once if exercised else None, correction, refinement, error_estimate
        )


def extrapolated(
    terms: Terms, solve: Callable[[int], Floats], exact: Worth | float | None, refinement: int | None = None
) -> American:
    """The value by Richardson extrapolation from two PDE grids.

    Without a `refinement` for the finer, they are refined until the price and the gamma converge. Theta then has too,
    since the equation ties it to them.
    """
    scale = max(terms.deviation, NARROWEST)
    price_tolerance = _PRICE_TOLERANCE * min(scale, 1.0) * max(terms.here, 1.0)
    gamma_tolerance = _GAMMA_TOLERANCE * pdf(0.0) / scale
    level = refinement or terms.first_refinement
    before = None
    coarse, fine = solve(level // 2), solve(level)
    while True:
        reading = fine.copy()
        reading[:SIDE] += (fine[:SIDE] - coarse[:SIDE]) / 3
        errors = (fine - coarse) / 15 if before is None else (reading - before) / 3
        error_estimate = abs(float(errors[PREMIUM] + (errors[EUROPEAN] if exact is None else 0.0)))
        gamma_error_estimate = abs(errors[PREMIUM + 2] + (0.0 if isinstance(exact, Worth) else errors[EUROPEAN + 2]))
        if (
            refinement
            or fine[DEPTH] > _SURELY_EXERCISED
            or (error_estimate < price_tolerance and gamma_error_estimate < gamma_tolerance)
        ):
            return terms.concluded(reading, exact, level, 0.0)
        if level == LAST_REFINEMENT:
            return terms.concluded(
                reading, exact, level, error_estimate * terms.unit * (error_estimate > 30 * price_tolerance)
            )
        level, before = 2 * level, reading
        coarse, fine = fine, solve(level)


@kernel("f8(f8, f8)")
def strike_unit(pure_strike: float, pure_forward: float) -> float:
    """The PDE grid's unit of price: the strike less the floor, unless that is next to zero."""
    return max(abs(pure_strike), 1e-12 * pure_forward)


@kernel("f8(f8, f8)")
def grid_width(deviation: float, drift: float) -> float:
    """The width over which nodes are evenly spaced. A strong drift thins the boundary layer, and so this width too."""
    return 0.6 * deviation / (1 + min(0.5 * abs(drift) / deviation, 10.0))


@kernel("f8[::1](f8[:, ::1], f8, f8, f8, f8, f8, i8)")
def under_black(
    stages: Floats, grown: float, strike: float, sign: float, vol: float, time: float, refinement: int
) -> Floats:
    """Solve one PDE grid at a constant vol, and return the reading of `exercise.solve`."""
    unit, dropped = strike_unit(strike - stages[0, FLOOR] / stages[0, CASH], grown), stages[:, DROP].sum()
    total_vol = max(vol * math.sqrt(time), NARROWEST)
    reach, fall = min(_REACH * total_vol + 0.5 * total_vol**2, 60.0), math.log1p(-dropped / grown)
    width = grid_width(min(total_vol, 2.0), math.log(stages[-1, ASSET] / stages[-1, CASH]))
    x = exercise.nodes(math.log(grown / unit), fall - reach, reach, width, SPACING / refinement, sign)
    variances, slabs = np.full((1, x.size), vol * vol), np.zeros(stages.shape[0], np.int64)
    return exercise.solve(x, variances, slabs, exercise.struck(stages, strike, unit), sign, grown / unit, dropped > 0)


def american_value(
    clock: ExerciseClock,
    strike: float,
    sign: float,
    vol: float,
    refinement: int | None = None,
    on_pde_grid: bool = False,
    term: VarianceTerm | None = None,
) -> American:
    """The value of an American option under Black, where `vol` is the vol of the pure price up to expiry.

    The vol is constant, unless `term` spreads it unevenly over times that the clock's steps meet. A `refinement` fixes
    the method and the grid.
    """
    on_pde_grid = on_pde_grid or (term is not None and refinement is None)
    time = clock.expiry.time
    terms = Terms(clock, strike, sign, vol * math.sqrt(time))
    european = None if clock.carry.dividends.drop_by(time) else _european(terms, vol)
    if european and not on_pde_grid and refinement in (None, NO_PDE_GRID):
        rates = clock.steady if refinement is None else clock.mean_rates
        if rates and (value := _by_integral_equation(terms, rates, european.price)):
            return value

    def solve(level: int) -> Floats:
        steps = clock.refined(level).with_term_structure(term) if term else clock.refined(level)
        return under_black(steps.stages, clock.grown, strike, sign, vol, time, level)

    return extrapolated(terms, solve, european, None if refinement == NO_PDE_GRID else refinement)


def _european(terms: Terms, vol: float) -> Worth:
    clock, discount = terms.clock, terms.clock.forward.discount
    strike, growth = terms.strike - clock.forward.floor, clock.grown / clock.carry.pure_spot
    black = black_greeks(clock.grown, max(strike, 0.0), clock.expiry.time, vol, terms.sign)
    price = forward_price(clock.grown, strike, terms.deviation, terms.sign)
    return Worth(discount * price, discount * black.delta * growth, discount * black.gamma * growth**2)


def _by_integral_equation(terms: Terms, rates: SteadyRates, european: float) -> American | None:
    clock = terms.clock
    option = clock.delivered, terms.strike, terms.sign, rates.rate, rates.asset_yield
    columns = batches.Options(*np.array(option)[:, None])
    readings = batches.readings(columns, np.array([terms.deviation]), "high", True)
    value, delta, gamma, is_exercised = readings[:, 0].tolist()
    if math.isnan(value):
        return None
    growth = clock.delivered / clock.carry.spot
    continuation = Worth(rates.discount * value, rates.discount * delta * growth, rates.discount * gamma * growth**2)
    return American(continuation, european, terms.exercised.price if is_exercised else None, 0.0, NO_PDE_GRID, 0.0)
