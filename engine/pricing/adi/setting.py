"""A market under a stochastic variance, up to one expiry."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.errors import Notice
from engine.market import Market
from engine.models import slv_leverage, slv_variance
from engine.models.heston import Heston
from engine.models.model import Model
from engine.models.slv import Slv
from engine.models.slv_leverage import Leverage
from engine.models.slv_variance import Levels
from engine.numerics.arrays import Floats
from engine.numerics.memo import Memo
from engine.pricing.methods import Pde
from engine.pricing.pde.claim import Setting
from engine.pricing.pde.variances import Variances
from engine.surfaces.surface import FlatSurface

# Heston's grid reaches so many total vols, and further for each standard deviation of y, up to a most. Correlation
# moves this share of the further part to the side of the heavier tail.
_REACH, _REACH_PER_SPREAD, _MOST_SPREAD, _LEAN = 5.0, 3.0, 15.0, 0.7
_FURTHEST = 60.0  # in k
_WILD = 20.0  # standard deviations of y: Feller's ratio is then about 1/400, and the grid can be 0.1% off


@dataclass(frozen=True, eq=False, kw_only=True)
class StochasticSetting(Setting):
    """A `Setting` for Heston or stochastic-local vol.

    Under Heston the surface is flat at the mean variance, and each step's own mean takes its place.
    """

    model: Heston | Slv
    shaped_by: "StochasticSetting | None" = None
    start: float = 0.0
    """The k from which the leverage is fitted."""

    @classmethod
    def of(cls, market: Market, model: Model | None, horizon: float, method: Pde) -> "StochasticSetting":
        assert isinstance(model, Heston | Slv)

        def made() -> "StochasticSetting":
            anchor = method.anchor and cls.of(*method.anchor, horizon + method.elapsed, replace(method, anchor=None))
            if isinstance(model, Slv):
                return cls(market, market.surface_to(horizon), horizon, tabulated=True, model=model, shaped_by=anchor)
            surface = FlatSurface(math.sqrt(slv_variance.mean_variance(model, horizon)))
            return cls(market, surface, horizon, model=model, shaped_by=anchor)

        return (method.shared or Memo()).get((market, model, horizon, method.anchor), made)

    def anchor(self, method: Pde) -> "StochasticSetting":
        return self.shaped_by or self

    def started_at(self, start: float) -> "StochasticSetting":
        """A copy of the setting, with its leverage fitted from log-moneyness `start`."""
        return self.solved.get(start, lambda: replace(self, start=start, solved=Memo()))

    @cached_property
    def variance(self) -> Heston:
        """The Heston model that drives the variance."""
        return self.model.variance if isinstance(self.model, Slv) else self.model

    @cached_property
    def leverage(self) -> Leverage | None:
        """The fitted leverage function under stochastic-local vol; None under Heston."""
        if not isinstance(self.model, Slv):
            return None
        if like := self.shaped_by and self.shaped_by.leverage:
            return slv_leverage.refit(like, self.surface, self.variance, self.horizon, self.start)
        return slv_leverage.leverage(self.surface, self.variance, self.horizon)

    @cached_property
    def reach(self) -> tuple[float, float]:
        if self.leverage:
            return self.leverage.reach
        further, lean = _REACH_PER_SPREAD * min(self.spread, _MOST_SPREAD), _LEAN * self.variance.rho
        low, high = (self.deviation * (_REACH + 0.5 * self.deviation + further * (1 + side * lean)) for side in (-1, 1))
        return -min(low, _FURTHEST), min(high, _FURTHEST)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Warnings from the leverage's fit, and one if the vol of vol is too large for the grid."""
        anchor = self.shaped_by or self
        notices = anchor.leverage.notices if anchor.leverage else ()
        if anchor.spread < _WILD:
            return notices
        detail = "vol_of_vol is so large beside the variance that the PDE grid cuts off its tails; check by simulation"
        return (*notices, Notice("coarse_grid", detail))

    def levels(self, cells: int, refinement: int) -> Levels:
        """The grid's nodes in the variance's level y, shaped by the anchor."""
        return slv_variance.levels((self.shaped_by or self).spread, cells, refinement)

    def levered(self, local: Variances) -> Floats:
        """The price's variance at y = 1, as [slab, node], before `scales`."""
        if not self.leverage:
            return local.values
        return local.values / self.leverage.means(local.x - local.shifts[:, None], local.times)

    def scales(self, steps: slv_variance.Steps) -> Floats:
        """What each step's variances are multiplied by."""
        return np.ones(steps.means.size) if self.leverage else steps.means / self.local_variance.vol**2

    @cached_property
    def spread(self) -> float:
        """The largest standard deviation of the variance's level y up to the horizon."""
        return slv_variance.spread(self.variance, self.horizon)
