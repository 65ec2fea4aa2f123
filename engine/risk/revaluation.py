"""`Revaluer`: the one bump-and-revalue. Each contract keeps its method, its PDE grid and its random numbers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.errors import EngineError, Notice
from engine.instruments.base import Contract
from engine.numerics.arrays import Bools
from engine.numerics.memo import Memo
from engine.pricing import dispatch
from engine.pricing.methods import Method, OnPdeGrid, OnTree, anchored
from engine.pricing.valuation import Valuation
from engine.risk.market_and_model import MarketAndModel
from engine.risk.monte_carlo_revaluation import DEFAULT_PATHS, Estimates, MonteCarloRevaluer, Paths
from engine.scenarios.shift import NO_SHIFT, MarketShift

FEWEST_STEPS_TO_AGE = 9
"""A tree with so many steps loses whole steps as time passes, which keeps its nodes where they are."""


class Revaluer:
    """Values contracts on bumps of one market and model.

    A method of None means Monte Carlo under local vol, on `paths`. `refinement` fixes how fine the PDE grids are.
    Revaluers that share a `memo` share their bumped markets and grids. `rows`, if given, are the places under
    `instruments` at which errors are reported.
    """

    def __init__(
        self,
        base: MarketAndModel,
        contracts: Sequence[Contract],
        methods: Sequence[Method | None],
        *,
        refinement: int | None = None,
        paths: Paths = DEFAULT_PATHS,
        memo: Memo | None = None,
        rows: Sequence[int] | None = None,
    ) -> None:
        self.base, self.contracts, self._rows, self._memo = base, list(contracts), rows, memo or Memo()
        self.is_simulated = np.array([method is None for method in methods], bool)
        self.places: dict[Method, list[int]] = {}
        """The places in `contracts` that each method prices."""
        for place, method in enumerate(methods):
            if method is not None:
                self.places.setdefault(method, []).append(place)
        self.anchored = {each: anchored(each, base.market, base.model, refinement, self._memo) for each in self.places}
        """Each method, fixed to the grid that it has on the base market."""
        by_times = {(each.expiry.time, each.expiry.delivery): each.expiry for each in reversed(contracts)}
        self._expiries = tuple(reversed(by_times.values()))
        self._notionals = np.array([contract.notional for contract in contracts])
        simulated = [contract for contract, method in zip(contracts, methods, strict=True) if method is None]
        self.monte_carlo = MonteCarloRevaluer(base.market, simulated, paths) if simulated else None
        self.notices: list[Notice] = []
        """The warnings of the base valuation, once `values` has made it."""

    def values(self, shift: MarketShift = NO_SHIFT, wanted: Bools | None = None) -> Estimates:
        """The prices of the whole notionals after a bump, with their standard errors. Those not `wanted` are 0."""
        prices, errors = np.zeros((2, len(self.contracts)))
        valuations = self.valuations(shift, wanted)
        prices[list(valuations)] = [valuation.price for valuation in valuations.values()]
        prices *= self._notionals
        if shift == NO_SHIFT:
            self.notices = [notice for valuation in valuations.values() for notice in valuation.notices]
        if self.monte_carlo is None or (wanted is not None and not wanted[self.is_simulated].any()):
            return Estimates(prices, errors, 0.0)
        simulated = self.monte_carlo.values(shift)
        prices[self.is_simulated], errors[self.is_simulated] = simulated.values, simulated.errors
        return Estimates(prices, errors, simulated.total_error)

    def valuations(self, shift: MarketShift = NO_SHIFT, wanted: Bools | None = None) -> dict[int, Valuation]:
        """The valuation of a unit notional of each contract that is not simulated, by place in `contracts`."""
        return self.valuations_on(self._bumped(shift), wanted, shift.years)

    def valuations_on(
        self, bumped: MarketAndModel, wanted: Bools | None = None, years: float = 0.0
    ) -> dict[int, Valuation]:
        """The `valuations` on a given market and model, such as after a bump of a model's parameter."""
        valuations = {}
        for method, all_places in self.places.items():
            places = all_places if wanted is None else [place for place in all_places if wanted[place]]
            contracts, fixed_method = [self.contracts[place] for place in places], self.anchored[method]
            if years and contracts:
                fixed_method = _aged(fixed_method, years, contracts[0].expiry.time)
                contracts = [contract.aged(years) for contract in contracts]
            results = dispatch.price(bumped.market, contracts, bumped.model, fixed_method)
            for place, result in zip(places, results, strict=True):
                if isinstance(result, EngineError):
                    raise self._placed(result, place)
                valuations[place] = result
        return valuations

    def _bumped(self, shift: MarketShift) -> MarketAndModel:
        if shift.vol_moves:  # each is used once, and holds a whole surface
            return self.base.bumped(shift, self._expiries)
        return self._memo.get((shift, self._expiries), lambda: self.base.bumped(shift, self._expiries))

    def _placed(self, error: EngineError, place: int) -> EngineError:
        if self._rows is None:
            return error
        return error.reworded(error.detail, "instruments", self._rows[place], *error.loc)


def _aged(method: Method, years: float, time_to_expiry: float) -> Method:
    if isinstance(method, OnPdeGrid):
        return replace(method, elapsed=years)
    if isinstance(method, OnTree) and method.steps >= FEWEST_STEPS_TO_AGE:
        return replace(method, steps=method.steps - round(method.steps * years / time_to_expiry))
    return method
