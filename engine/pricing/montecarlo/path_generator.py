"""A market and a model on a grid of times, ready to make paths."""

import math
from dataclasses import dataclass

import numpy as np

from engine.dates.timeline import Expiry
from engine.errors import Notice
from engine.market import Market
from engine.models.model import FourierModel, Model
from engine.models.stepping import Stepper
from engine.numerics.arrays import Floats
from engine.pricing.analytic.european import require_droppable
from engine.pricing.montecarlo.inversion import by_inversion
from engine.pricing.montecarlo.local_vol import LocalVolStepper
from engine.pricing.montecarlo.spot_dividends import Dropping
from engine.pricing.pde.forward import reprices


@dataclass(frozen=True, eq=False)
class PathGenerator:
    """Makes paths that start at x = `offset`. Generators with the same stepper and offset share their paths."""

    market: Market
    model: Model
    grid: Floats
    stepper: Stepper
    offset: float = 0.0

    @classmethod
    def of(cls, market: Market, model: Model, grid: Floats) -> "PathGenerator":
        """The generator for a market and model on these times, in years."""
        horizon = float(grid[-1])
        require_droppable(market, model, horizon)
        if isinstance(model, FourierModel):
            stepper = model.stepper(grid) or by_inversion(model, grid)
        else:
            surface = market.surface_to(horizon)
            stepper = model.stepper_on(surface, grid) or LocalVolStepper(surface, grid)
        if market.carry.dividends.drop_by(horizon):
            stepper = Dropping.of(stepper, market.carry, grid)
        return cls(market, model, grid, stepper)

    @property
    def spot(self) -> float:
        """The price at which the paths start."""
        return self.market.spot + self.market.carry.pure_spot * math.expm1(self.offset)

    @property
    def drops(self) -> bool:
        """Whether dividends come off the paths themselves, so that the mean of exp(x) is not 1."""
        return isinstance(self.stepper, Dropping)

    def prices(self, times: Floats, expiry: Expiry, x: Floats) -> Floats:
        """Convert x[path, time] to prices, on the way to this expiry."""
        carry = self.market.carry
        growth = carry.path(times, expiry)[0]
        return carry.pure_spot * np.exp(np.minimum(x + growth, 300)) + carry.floors(times, growth)

    @property
    def warnings(self) -> list[Notice]:
        """The notices, unless the surface's own prices come back in spite of them."""
        is_harmless = self.notices and reprices(self.market.surface_to(0.0), float(self.grid[-1]))
        return [] if is_harmless else list(self.notices)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Warnings that the local vol was clipped, if it was."""
        return self.stepper.clipping.notices if isinstance(self.stepper, LocalVolStepper) else ()
