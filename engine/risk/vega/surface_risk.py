"""A book, and its slopes along moves of the market. Each contract keeps one method and one mesh throughout."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.errors import EngineError, Notice, Unsupported, at
from engine.instruments.barriers import BarrierContract, Monitoring, Touch
from engine.instruments.base import Contract
from engine.instruments.terminal import Outright, Settled, Terminal, Vanilla
from engine.market import Market, Move
from engine.models.black import Black
from engine.models.model import Model
from engine.models.slv import Slv
from engine.numerics.arrays import Bools, Floats
from engine.numerics.memo import Memo
from engine.pacing import checkpoint
from engine.pricing import dispatch
from engine.pricing.analytic.european import INSTANT
from engine.pricing.methods import Analytic, Method, Pde, anchored
from engine.pricing.sensitivity import Sensitivity
from engine.risk.market_and_model import MarketAndModel
from engine.risk.monte_carlo_revaluation import DEFAULT_PATHS, Estimates, MonteCarloRevaluer, Paths, simulated_rows
from engine.risk.vega.exposure import has_sensitivity, patches, sensitivities
from engine.risk.vega.sensitivities import Sensitivities
from engine.risk.vega.surface_bumps import STEP, Bump, SurfaceBumps
from engine.surfaces.shaped import ShapedSurface, level
from engine.surfaces.surface import FlatSurface, Surface

_KEPT_SETTINGS = 256  # for each expiry, the anchor with its meshes and the markets moved from it


class _Part(NamedTuple):
    row: int
    contract: Contract
    quantity: float


def _parts(row: int, contract: Contract, spot: float) -> list[_Part]:
    """A contract whose barrier has been hit is an option and some cash, which are priced apart."""
    if not (isinstance(contract, BarrierContract) and contract.breached(spot)):
        return [_Part(row, contract, contract.notional)]
    expiry, (_, left, at_hit) = contract.expiry, contract.outcomes
    cash = Touch(expiry=expiry, quanto=contract.quanto, monitoring=Monitoring(), one_touch=True).hit()
    parts = [
        _Part(row, left.option(expiry, contract.quanto), contract.notional * left.quantity),
        _Part(row, cash, contract.notional * left.cash),
        _Part(row, replace(cash, pays_at_hit=True), contract.notional * at_hit),
    ]
    return [part for part in parts if part.quantity]


class SurfaceRisk:
    """Prices and slopes are of the whole notionals. Black counts as a flat surface, so that its vol can be moved in
    one place and not another. `pde_grid` is for the contracts with barriers, and `paths` for those that are simulated."""

    def __init__(
        self,
        market: Market,
        contracts: Sequence[Contract],
        model: Model | None = None,
        pde_grid: Pde | None = None,
        paths: Paths = DEFAULT_PATHS,
    ) -> None:
        if isinstance(model, Black):
            market, model = replace(market, surface=FlatSurface(model.sigma)), None
        self.base, self.contracts, self.notices = MarketAndModel(market, model), list(contracts), list[Notice]()
        self.times = np.array([each.expiry.time for each in contracts])
        self.is_simulated = simulated_rows(market, contracts, model, paths)
        self._pde_grid, self._shared, self._parts = pde_grid, Memo(_KEPT_SETTINGS), dict[Method, list[_Part]]()
        for row in np.flatnonzero(~self.is_simulated).tolist():
            with at("instruments", row):
                for part in _parts(row, contracts[row], market.spot):
                    self._parts.setdefault(self._method(part.contract), []).append(part)
        self.prices, self.price_errors = self.values(self.base), np.zeros(len(contracts))
        self.simulated = self._simulated(paths)
        if self.simulated:
            self.prices[self.is_simulated] = self.simulated.prices.values
            self.price_errors[self.is_simulated] = self.simulated.prices.errors
            self.notices += self.simulated.notices

    @property
    def surface(self) -> Surface:
        return self.base.market.surface_to(0.0)

    def values(self, scenario: MarketAndModel, wanted: Bools | None = None) -> Floats:
        """0 for the contracts that are simulated, or not `wanted`."""
        found = np.zeros(len(self.contracts))
        for method, every in self._parts.items():
            parts = every if wanted is None else [part for part in every if wanted[part.row]]
            contracts = [part.contract for part in parts]
            results = dispatch.price(scenario.market, contracts, scenario.model, self._anchored(method))
            for part, result in zip(parts, results, strict=True):
                if isinstance(result, EngineError):
                    with at("instruments", part.row):
                        raise result
                found[part.row] += part.quantity * result.price
                self.notices += result.notices if scenario is self.base else ()
        return found

    def bumped_slope(self, bump: Bump, wanted: Bools | None = None) -> Floats:
        """By pricing twice more."""
        up, down = (replace(self.base, market=replace(self.base.market, surface=each)) for each in bump[:2])
        return (self.values(up, wanted) - self.values(down, wanted)) / (2 * bump.step)

    def deltas(self, sticky_strike: bool, central: bool = True) -> Sensitivities:
        step, expiries = STEP * self.base.market.spot, list({each.expiry: None for each in self.contracts})

        def moved(offset: float) -> Floats:
            return self.values(self.base.moved(Move(offset, sticky_strike=sticky_strike), expiries))

        found = (moved(step) - moved(-step)) / (2 * step) if central else (moved(step) - self.prices) / step
        slopes = Sensitivities.exact(found[None])
        if self.simulated:
            self._fill(slopes, 0, self.simulated.deltas(sticky_strike))
        return slopes

    def slopes(
        self, shifts: Sequence[SurfaceBumps], progress: Callable[[float], None] = lambda share: None
    ) -> Sensitivities:
        """Along moves of the surface. A contract on a mesh takes one adjoint pass, however many they are."""
        edges = np.cumsum([0, *(shift.buckets for shift in shifts)]).tolist()
        found = Sensitivities.exact(np.zeros((edges[-1], len(self.contracts))))
        buckets = [found.values[start:end] for start, end in pairwise(edges)]
        for batch in patches(self.surface, self._sensitivities()):
            for index, shift in enumerate(shifts):
                checkpoint()
                progress(0.0 if self.simulated else index / len(shifts))
                felt = [part for patch in batch if (part := patch.between(shift.span.start, shift.span.end)).times.size]
                for patch, slopes in zip(felt, shift.slopes(felt) if felt else (), strict=True):
                    buckets[index][:, patch.rows] += slopes
        repriced, on_paths = self._repriced(), np.array(list(map(_depends_on_the_path, self.contracts)), bool)
        for index, shift in enumerate(shifts):
            wanted = repriced & (self.times > shift.span.start) & (on_paths | (self.times < shift.span.end))
            if wanted.any():
                buckets[index] += shift.bumped(partial(self.bumped_slope, wanted=wanted))
            if self.simulated and shift.span.start < self.simulated.horizon:
                progress(index / len(shifts))
                self._fill(found, edges[index], self.simulated.along(shift))
        return found

    def _method(self, contract: Contract) -> Method:
        """One that can follow a bump, which a closed form for a flat surface cannot."""
        market = self.base.market
        if _is_cash(contract, market):
            return Analytic()
        if not self.base.has_own_smile and isinstance(surface := market.surface_to(contract.expiry.time), FlatSurface):
            market = replace(market, surface=ShapedSurface(surface, level, 0.0, False))
        method = dispatch.choose(market, self.base.model, contract)
        return self._pde_grid if self._pde_grid and isinstance(contract, BarrierContract) else method

    def _anchored(self, method: Method) -> Method:
        return anchored(method, self.base.market, self.base.model, shared=self._shared)

    def _simulated(self, paths: Paths) -> MonteCarloRevaluer | None:
        rows = np.flatnonzero(self.is_simulated).tolist()
        if rows and isinstance(self.base.model, Slv):
            detail = "simulated vegas are under black or local_vol; under slv, ask /v1/simulations for greeks"
            raise Unsupported(detail, "model")
        for row in rows:
            with at("instruments", row):
                self.base.market.surface_to(self.contracts[row].expiry.time)
        return MonteCarloRevaluer(self.base.market, [self.contracts[row] for row in rows], paths) if rows else None

    def _fill(self, slopes: Sensitivities, bucket: int, estimates: Estimates) -> None:
        slopes.values[bucket, self.is_simulated] = estimates.values
        slopes.errors[bucket, self.is_simulated] = estimates.errors
        slopes.book_errors[bucket] = estimates.book_error

    def _felt(self, parts: list[_Part]) -> list[_Part]:
        """Those that the surface can move, in order of expiry."""
        felt = (part for part in parts if self.times[part.row] >= INSTANT)
        felt = (part for part in felt if not _is_cash(part.contract, self.base.market))
        return sorted(felt, key=lambda part: part.contract.expiry.time)

    def _has_sensitivity(self, part: _Part, method: Method) -> bool:
        """A leverage answers to the surface too, and has no adjoint."""
        return not isinstance(self.base.model, Slv) and has_sensitivity(self.base.market, part.contract, method)

    def _repriced(self) -> Bools:
        rows = np.zeros(len(self.contracts), bool)
        for method, parts in self._parts.items():
            rows[[part.row for part in self._felt(parts) if not self._has_sensitivity(part, method)]] = True
        return rows

    def _sensitivities(self) -> Iterator[tuple[int, Sensitivity]]:
        for method, every in self._parts.items():
            if parts := [part for part in self._felt(every) if self._has_sensitivity(part, method)]:
                found = sensitivities(self.base.market, self._anchored(method), [part.contract for part in parts])
                for part, sensitivity in zip(parts, found, strict=True):
                    yield part.row, sensitivity.times(part.quantity)


def _depends_on_the_path(contract: Contract) -> bool:
    """Then it feels the smiles of earlier expiries too."""
    return not isinstance(contract, Terminal) or (isinstance(contract, Vanilla) and contract.american)


def _is_cash(contract: Contract, market: Market) -> bool:
    is_hit = isinstance(contract, Touch) and not contract.pays_asset and contract.breached(market.spot)
    return is_hit or isinstance(contract, Outright | Settled)
