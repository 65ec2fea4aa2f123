"""Paths in the spot model of dividends, where cash comes off the price itself."""

from dataclasses import dataclass

import numpy as np

from engine.curves.carry import Carry
from engine.models.stepping import Noise, Stepper
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.grid import positions

_NOTHING_LEFT = 1e-100  # of the spot, once a dividend has taken the whole price


@dataclass(frozen=True, eq=False)
class Dropping(Stepper):
    """A stepper that takes cash dividends off the paths of another, whose steps must not depend on the price."""

    diffusion: Stepper
    drops: dict[int, float]
    """The amount that each dividend takes from exp(x), keyed by the grid point that ends its step."""

    @classmethod
    def of(cls, diffusion: Stepper, carry: Carry, grid: Floats) -> "Dropping":
        """Wrap `diffusion` with the carry's cash dividends up to the end of the grid."""
        times = carry.dividends.times_up_to(float(grid[-1]))
        values_with_cash = (carry.cash_to_come(times, just_before=True) - carry.cash_to_come(times)) / carry.spot
        by_point = np.bincount(positions(grid, times.tolist()), values_with_cash)
        return cls(diffusion, {point: by_point.item(point) for point in np.flatnonzero(by_point).tolist()})

    def advance(self, state: Floats, first: int, noise: Noise, x: Floats, variances: Floats) -> None:
        self.diffusion.advance(state, first, noise, x, variances)
        for row in range(1, len(x)):
            if drop := self.drops.get(first + row):
                x[row:] += np.log(np.maximum(np.exp(np.minimum(x[row], 300.0)) - drop, _NOTHING_LEFT)) - x[row]
