"""A market and a model on a grid of times, ready to make paths."""

from dataclasses import dataclass

from engine.errors import Notice
from engine.market import Market
from engine.models.model import FourierModel, Model
from engine.models.stepping import Stepper
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.inversion import by_inversion
from engine.pricing.montecarlo.local_vol import LocalVolStepper


@dataclass(frozen=True, eq=False)
class World:
    """Paths start at x = `offset`. Worlds with the same stepper and offset share their paths."""

    market: Market
    model: Model
    grid: Floats
    stepper: Stepper
    offset: float = 0.0

    @classmethod
    def of(cls, market: Market, model: Model, grid: Floats) -> "World":
        if isinstance(model, FourierModel):
            return cls(market, model, grid, model.stepper(grid) or by_inversion(model, grid))
        return cls(market, model, grid, LocalVolStepper(market.surface_to(float(grid[-1])), grid))

    @property
    def notices(self) -> tuple[Notice, ...]:
        return self.stepper.clipping.notices if isinstance(self.stepper, LocalVolStepper) else ()
