"""A book priced again and again on moved markets, each contract always by the same method and on the same mesh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.errors import EngineError, Notice, at
from engine.instruments.contracts import Contract, Watched
from engine.market import Market
from engine.models.black import Black
from engine.models.model import Model
from engine.numerics.arrays import Floats
from engine.pricing import dispatch
from engine.pricing.methods import Method, Pde, anchored
from engine.risk.scenarios import Scenario
from engine.surfaces.shaped import Shape, ShapedSurface, level
from engine.surfaces.surface import FlatSurface, Surface

STEP = 1e-5


class Book:
    """Black counts as a flat surface, so that its vol can be moved in one place and not another."""

    def __init__(
        self, market: Market, contracts: Sequence[Contract], model: Model | None = None, mesh: Pde | None = None
    ) -> None:
        if isinstance(model, Black):
            market, model = replace(market, surface=FlatSurface(model.sigma)), None
        self.base, self.contracts, self.notices = Scenario(market, model), list(contracts), list[Notice]()
        self.notionals = np.array([each.notional for each in contracts])
        self.times = np.array([each.expiry.time for each in contracts])
        self._rows: dict[Method | None, list[int]] = {}
        for row, contract in enumerate(contracts):
            with at("instruments", row):
                self._rows.setdefault(self._method(contract, mesh), []).append(row)
        self.prices = self.values(self.base)

    def _method(self, contract: Contract, mesh: Pde | None) -> Method | None:
        market, model = self.base.market, self.base.model
        if isinstance(contract, Watched) and contract.breached(market.spot):
            return None
        if not self.base.has_own_smile:
            market = replace(market, surface=ShapedSurface(market.surface_to(contract.expiry.time), level, 0.0, False))
        method = dispatch.choose(market, model, contract)
        return mesh if mesh and isinstance(method, Pde) else method

    def values(self, scenario: Scenario, after: float = -1.0) -> Floats:
        """Of the whole notionals; 0 for contracts that end by the time `after`."""
        found = np.zeros(len(self.contracts))
        for method, every in self._rows.items():
            rows, fixed = [row for row in every if self.times[row] > after], self.base
            method = method and anchored(method, fixed.market, fixed.model)
            results = dispatch.price(scenario.market, [self.contracts[row] for row in rows], scenario.model, method)
            for row, result in zip(rows, results, strict=True):
                if isinstance(result, EngineError):
                    with at("instruments", row):
                        raise result
                found[row] = result.price
                self.notices += result.notices if scenario is self.base else ()
        return found * self.notionals

    def on(self, surface: Surface) -> Scenario:
        return replace(self.base, market=replace(self.base.market, surface=surface))

    def shaped(self, shape: Shape, size: float, proportional: bool) -> Scenario:
        return self.on(ShapedSurface(self.base.market.surface_to(0.0), shape, size, proportional))

    def slope(self, up: Scenario, down: Scenario | None, step: float, after: float = -1.0) -> Floats:
        """One-sided without `down`."""
        if down is None:
            return (self.values(up) - self.prices) / step
        return (self.values(up, after) - self.values(down, after)) / (2 * step)

    def by_shape(self, shape: Shape, proportional: bool, after: float = -1.0, step: float = STEP) -> Floats:
        return self.slope(self.shaped(shape, step, proportional), self.shaped(shape, -step, proportional), step, after)
