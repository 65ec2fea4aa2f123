"""The inputs of the backward equation: a claim, and the market in which it is priced."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from engine.dates.timeline import Expiry
from engine.instruments.barriers import Monitoring
from engine.market import Market
from engine.models.model import Model
from engine.numerics.arrays import Bools, Floats
from engine.numerics.memo import Memo
from engine.pricing.analytic.european import surface_of
from engine.pricing.methods import Pde
from engine.pricing.pde import grids
from engine.pricing.pde.variances import LocalVariance
from engine.surfaces.surface import Surface


@dataclass(frozen=True)
class Claim:
    """A contract that pays `payoff` at expiry, unless it is knocked out at a barrier and then pays `at_hit`."""

    expiry: Expiry
    payoff: Callable[[Floats], Floats]
    kinks: tuple[float, ...]
    lower: float = 0.0
    upper: float = math.inf
    monitoring: Monitoring | None = None
    at_hit: float = 0.0

    @property
    def dates(self) -> tuple[float, ...]:
        """The monitoring dates, in years."""
        return self.monitoring.dates if self.monitoring else ()

    @property
    def continuous(self) -> bool:
        """Whether it is monitored from now to expiry, so that the grid can end at its barriers."""
        return self.monitoring is not None and self.monitoring.times is None and not self.window

    @property
    def window(self) -> tuple[float, float] | None:
        """The times, in years, at which a monitoring window opens and closes, if there is one."""
        return self.monitoring.window if self.monitoring else None

    def watched(self, times: Floats) -> Bools:
        """Whether the barriers are monitored at each of these times."""
        if self.window:
            return (times > self.window[0] - 1e-13) & (times < self.window[1] + 1e-13)
        return np.isin(times, self.dates) if self.dates else np.full(times.size, self.continuous)

    def aged(self, years: float) -> "Claim":
        """The claim as it stands `years` later."""
        expiry = self.expiry.aged(years)
        return replace(self, expiry=expiry, monitoring=self.monitoring and self.monitoring.aged(years))


@dataclass(frozen=True, eq=False)
class Setting:
    """A market with the surface to diffuse under, up to one expiry."""

    market: Market
    surface: Surface
    horizon: float
    tabulated: bool = False
    """Whether even a flat surface is read from a table, so that a price has a sensitivity to each part of it."""
    solved: Memo = field(default_factory=Memo)

    @classmethod
    def of(cls, market: Market, model: Model | None, horizon: float, method: Pde) -> "Setting":
        """The setting for this market and model, cached if the method shares its work between calls."""
        shared = method.shared or Memo()
        return shared.get((market, model, horizon), lambda: cls(market, surface_of(market, model, horizon), horizon))

    def anchor(self, method: Pde) -> "Setting":
        """The setting that shapes the grid, so that a bumped market is solved on the same one."""
        return Setting.of(*method.anchor, self.horizon + method.elapsed, method) if method.anchor else self

    @cached_property
    def local_variance(self) -> LocalVariance:
        """The surface's local variance up to the horizon."""
        return LocalVariance(self.surface, self.horizon, self.tabulated)

    @cached_property
    def deviation(self) -> float:
        """The surface's total vol to the horizon."""
        return self.surface.deviation(self.horizon)

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The lowest and highest log-moneyness that the grid must span."""
        return grids.reach(self.surface, self.horizon)
