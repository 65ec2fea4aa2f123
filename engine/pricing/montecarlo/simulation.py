"""A simulation: contracts that share their paths, run block by block."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from engine.errors import Notice
from engine.instruments.base import Contract
from engine.instruments.fixings import BasketCertificate
from engine.instruments.scripts.contract import Script
from engine.market import Market
from engine.models.model import Model
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.basket import Basket
from engine.pricing.montecarlo.blocks import PLOTTED_STEPS, Blocks, Sampling
from engine.pricing.montecarlo.grid import time_grid
from engine.pricing.montecarlo.noise import BlockNoise, Scratch
from engine.pricing.montecarlo.path_generator import PathGenerator
from engine.pricing.montecarlo.paths import CONTROLS, payoff_type, run_block, stretches
from engine.pricing.montecarlo.payoffs import Payoff
from engine.pricing.montecarlo.planning import is_bridged, shared_grid
from engine.pricing.montecarlo.scripts.flows import flow_count
from engine.pricing.montecarlo.scripts.payoff import ScriptPayoff, script_cost

__all__ = ["Sampling", "Simulation", "Stencil", "Variant"]
Moved = TypeVar("Moved")


class Variant(NamedTuple):
    """A bumped path generator, and the contracts valued on it, keyed by their place in the simulation."""

    generator: PathGenerator
    contracts: dict[int, Contract]


class Stencil(NamedTuple, Generic[Moved]):
    """Further outputs such as greeks, as weights[output, variant, contract] on the base values and the variants'.

    An output's weights on one contract add up to zero.
    """

    variants: list[Moved]
    weights: Floats


class Simulation(Blocks):
    """A Monte Carlo simulation of contracts in one market, on shared paths.

    Its outputs are each contract's value for a unit notional and then, for each output of the stencil, one for each
    contract on the snapshot's underlying.
    """

    def __init__(
        self,
        market: Market,
        model: Model,
        contracts: Sequence[Contract],
        sampling: Sampling,
        grid: Floats | None = None,
    ) -> None:
        self.sampling, self.size = sampling, len(contracts)
        self.baskets = {
            row: Basket(each, market) for row, each in enumerate(contracts) if isinstance(each, BasketCertificate)
        }
        self.rows = [row for row in range(self.size) if row not in self.baskets]
        self.contracts = [contracts[row] for row in self.rows]
        self.generator: PathGenerator | None = None
        self.steps = max((each.grid.size - 1 for each in self.baskets.values()), default=0)
        if self.contracts:
            if grid is None:
                grid = shared_grid(market, [model], self.contracts, sampling.steps_per_year)
            self.generator, self.steps = PathGenerator.of(market, model, grid), grid.size - 1
        self.lanes, self.flow_count = sampling.lanes(1024 if self.steps > 16 else 4096), flow_count(contracts)
        self.differentiate(Stencil([], np.empty((0, 1, len(self.rows)))))

    def differentiate(self, stencil: Stencil[Variant]) -> None:
        """Add the stencil's outputs, which are valued on the same random numbers as the base."""
        self.weights = stencil.weights
        self._runs: dict[tuple[int, float], dict[tuple[int, int], Payoff[Any]]] = {}
        variants = (
            [Variant(self.generator, dict(enumerate(self.contracts))), *stencil.variants] if self.generator else []
        )
        for index, (generator, contracts) in enumerate(variants):
            payoffs = {(index, row): payoff_type(each)(each, generator) for row, each in contracts.items()}
            self._runs.setdefault((id(generator.stepper), generator.offset), {}).update(payoffs)

    @property
    def cost(self) -> float:
        contracts = [payoff.contract for run in self._runs.values() for payoff in run.values()]
        payoffs = sum(3 + _fixing_cost(each) + self.steps * is_bridged([each]) for each in contracts)
        baskets = sum(3 * each.drifts.size for each in self.baskets.values())
        return 3 + len(self._runs) * self.steps + payoffs + baskets

    @property
    def notices(self) -> list[Notice]:
        if self.generator is None:
            return []
        warnings = self.generator.warnings
        if not all(payoff.has_variance for (index, _), payoff in next(iter(self._runs.values())).items() if not index):
            detail = "the price has no finite variance under this model, so errors of unbounded payoffs are too small"
            warnings.append(Notice("infinite_variance", detail))
        if is_bridged(self.contracts) and not self.generator.model.diffuses:
            detail = (
                f"this model only jumps, so barriers are monitored at the {self.steps} steps; more steps come closer"
            )
            warnings.append(Notice("discrete_watch", detail))
        return warnings

    def samples(
        self, first_path: int, lanes: int, scratch: Scratch, tick: Callable[[], None], flows: list[float] | None = None
    ) -> Floats:
        block, count, controlled = first_path // self.lanes, len(self.rows), self.sampling.control_variates
        columns = 1 + CONTROLS if controlled else 1
        out = np.zeros((self.size + len(self.weights) * count, columns, lanes))
        values = np.zeros((self.weights.shape[1], count, lanes))
        for run in self._runs.values():
            payoffs, is_base = list(run.values()), (0, 0) in run
            noise = self._noise((block, 0), lanes, scratch, payoffs[0].generator.grid, 3)
            states = [payoff.start(lanes) for payoff in payoffs]
            places = [self.rows[row] for _, row in run]
            with_controls = count if controlled and is_base else 0
            samples = run_block(payoffs, places, noise, states, with_controls, tick)
            values[tuple(zip(*run, strict=True))] = samples[:, 0]
            if is_base:
                out[self.rows] = samples[:count]
            for (index, _), payoff, state in zip(run, payoffs, states, strict=True):
                if flows is not None and not index and isinstance(payoff, ScriptPayoff):
                    flows += payoff.run.flows(state)
        if self.weights.size:
            changes = values[1:] - values[0]
            out[self.size :, 0] = np.einsum("owc,wcn->ocn", self.weights[:, 1:], changes).reshape(-1, lanes)
        for row, basket in self.baskets.items():
            tick()
            noise = self._noise((block, 1), lanes, scratch, basket.grid, basket.weights.size)
            basket_columns = 2 if controlled else 1
            out[row, :basket_columns] = basket.samples(noise)[:basket_columns]
        return self._independent(out)

    def plotted(self, count: int) -> tuple[Floats, Floats]:
        """Times, and a few paths of their own on an even grid. With certificates alone, the first one's basket."""
        noise = BlockNoise(self.sampling.seed, (0, 2), count, False, Scratch())
        if self.generator is None:
            basket = next(iter(self.baskets.values()))
            levels = basket.weights @ np.cumprod(list(basket.ratios(noise)), axis=0)
            return basket.grid, np.vstack([np.ones(count), levels]).T
        market = self.generator.market
        expiry = max((contract.expiry for contract in self.contracts), key=lambda expiry: expiry.time)
        stride = math.ceil(max(self.steps, 1) / PLOTTED_STEPS)
        grid = (
            time_grid([expiry.time], 0.0, PLOTTED_STEPS * stride) if self.steps < PLOTTED_STEPS else self.generator.grid
        )
        generator = (
            self.generator if grid is self.generator.grid else PathGenerator.of(market, self.generator.model, grid)
        )
        x = np.vstack([np.zeros((1, count)), *(each[1:].copy() for _, each, _ in stretches(generator, noise))])
        shown = np.unique(np.r_[0 : grid.size : stride, grid.size - 1])
        return grid[shown], generator.prices(grid[shown], expiry, x[shown].T)


def _fixing_cost(contract: Contract) -> float:
    return script_cost(contract) if isinstance(contract, Script) else 0.25 * len(payoff_type(contract).dates(contract))
