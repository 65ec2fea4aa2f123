"""`SurfaceRisk`: a book's prices, and their sensitivities to the spot and to bumps of the vol surface."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from engine.errors import Invalid, Unsupported, at
from engine.instruments.barriers import BarrierContract, Touch
from engine.instruments.base import Contract
from engine.instruments.fixings import BasketCertificate, VarianceSwap
from engine.instruments.terminal import Terminal
from engine.market import Market
from engine.models.black import Black
from engine.models.model import Model
from engine.models.slv import Slv
from engine.numerics.arrays import Bools, Floats
from engine.numerics.memo import Memo
from engine.pacing import checkpoint
from engine.pricing import dispatch
from engine.pricing.analytic.european import INSTANT
from engine.pricing.analytic.fixings import has_formula
from engine.pricing.methods import Analytic, Method, Pde
from engine.pricing.sensitivity import Sensitivity
from engine.risk import bump_sizes
from engine.risk.market_and_model import MarketAndModel
from engine.risk.monte_carlo_revaluation import DEFAULT_PATHS, Estimates, MonteCarloRevaluer, Paths
from engine.risk.revaluation import Revaluer
from engine.risk.vega.exposure import has_sensitivity, patches, sensitivities
from engine.risk.vega.sensitivities import Sensitivities
from engine.risk.vega.surface_bumps import Bump, ByRebuilding, ByShape, SurfaceBumps
from engine.scenarios.shift import MarketShift
from engine.scenarios.shifted_market import TickDynamic
from engine.surfaces.shaped import ShapedSurface, level
from engine.surfaces.surface import FlatSurface, Surface

_KEPT_SETTINGS = 256  # for each expiry, the anchor with its PDE grids and the markets moved from it


def simulated_rows(market: Market, contracts: Sequence[Contract], model: Model | None, paths: Paths) -> Bools:
    """Which contracts are simulated. Settings that could have no effect on them are refused."""
    rows = np.array([_needs_simulation(market, contract) for contract in contracts])
    if paths != DEFAULT_PATHS and not rows.any():
        field = "seed" if paths.count is None else "paths"
        raise Invalid("none of these instruments is simulated; leave this out", field)
    if rows.any() and model and model.has_own_smile:
        raise _not_simulated_under(model)
    return rows


def _needs_simulation(market: Market, contract: Contract) -> bool:
    """Whether vegas need Monte Carlo. A bumped surface has a smile, where only a variance swap keeps its formula."""
    if isinstance(contract, VarianceSwap):
        return not has_formula(market, None, contract)
    return contract.needs_simulation and not isinstance(contract, BasketCertificate)


def _not_simulated_under(model: Model) -> Unsupported:
    detail = f"simulated vegas are under black or local_vol; under {model.name}, ask /v1/simulations for greeks"
    return Unsupported(detail, "model")


class SurfaceRisk:
    """A book's prices, and their slopes in the spot and along moves of the surface.

    Prices and slopes are of the whole notionals. Black counts as a flat surface, so that its vol can be moved in one
    place and not another. `pde_grid` is for the contracts with barriers, and `paths` for those that are simulated.
    """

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
        self.base, self.contracts, self._pde_grid = MarketAndModel(market, model), list(contracts), pde_grid
        self.times = np.array([contract.expiry.time for contract in contracts])
        self.is_simulated = simulated_rows(market, contracts, model, paths)
        if self.is_simulated.any() and isinstance(model, Slv):
            raise _not_simulated_under(model)
        rows, parts, methods = list[int](), list[Contract](), list[Method | None]()
        for row, contract in enumerate(contracts):
            with at("instruments", row):
                for part in contract.parts(market.spot):
                    rows.append(row)
                    parts.append(part)
                    methods.append(None if self.is_simulated[row] else self._method(part))
                if self.is_simulated[row]:
                    market.surface_to(contract.expiry.time)
        self._rows = np.array(rows, np.int64)
        """The row of the contract that each of the revaluer's parts belongs to."""
        self._revaluer = Revaluer(self.base, parts, methods, paths=paths, memo=Memo(_KEPT_SETTINGS), rows=rows)
        self.simulated = self._revaluer.monte_carlo
        today = self._revaluer.values()
        self.prices, self.price_errors = self._by_row(today.values), self._by_row(today.errors)
        self.notices = self._revaluer.notices + (self.simulated.notices if self.simulated else [])

    @property
    def surface(self) -> Surface:
        """The surface that the book is priced on."""
        return self.base.market.surface_to(0.0)

    def values_under(self, bumped: MarketAndModel) -> Floats:
        """The prices under another model. Simulated contracts are left at 0."""
        prices = np.zeros(self._rows.size)
        for place, valuation in self._revaluer.valuations_on(bumped).items():
            prices[place] = valuation.price * self._revaluer.contracts[place].notional
        return self._by_row(prices)

    def bumped_slope(self, bump: Bump, wanted: Bools | None = None) -> Floats:
        """The slope along a bump, by pricing twice more. It is 0 for a contract that is simulated, or not `wanted`."""
        up, down = (self._values(shift, wanted) for shift in bump.shifts)
        return (up - down) / (2 * bump.step)

    def deltas(self, sticky_strike: bool, central: bool = True) -> Sensitivities:
        """The slopes in the spot, as one bucket."""
        step = bump_sizes.SURFACE * self.base.market.spot
        dynamic: TickDynamic = "sticky_strike" if sticky_strike else "sticky_moneyness"
        up = self._values(MarketShift(spot=step, dynamic=dynamic))
        if central:
            deltas = (up - self._values(MarketShift(spot=-step, dynamic=dynamic))) / (2 * step)
        else:
            deltas = (up - self.prices) / step
        slopes = Sensitivities.exact(deltas[None])
        if self.simulated:
            self._fill(slopes, 0, self.simulated.deltas(dynamic))
        return slopes

    def slopes(
        self, shifts: Sequence[SurfaceBumps], progress: Callable[[float], None] = lambda share: None
    ) -> Sensitivities:
        """The slopes along moves of the surface. A contract on a PDE grid takes one adjoint pass for all of them."""
        edges = np.cumsum([0, *(shift.buckets for shift in shifts)]).tolist()
        result = Sensitivities.exact(np.zeros((edges[-1], len(self.contracts))))
        buckets = [result.values[start:end] for start, end in pairwise(edges)]
        for batch in patches(self.surface, self._sensitivities()):
            for index, shift in enumerate(shifts):
                checkpoint()
                progress(0.0 if self.simulated else index / len(shifts))
                in_span = [
                    part for patch in batch if (part := patch.between(shift.span.start, shift.span.end)).times.size
                ]
                for patch, slopes in zip(in_span, shift.slopes(in_span) if in_span else (), strict=True):
                    buckets[index][:, patch.rows] += slopes
        repriced = self._repriced()
        is_path_dependent = np.array(list(map(_depends_on_the_path, self.contracts)), bool)
        for index, shift in enumerate(shifts):
            wanted = repriced & (self.times > shift.span.start) & (is_path_dependent | (self.times < shift.span.end))
            if wanted.any():
                buckets[index] += shift.bumped(partial(self.bumped_slope, wanted=wanted))
            if self.simulated and shift.span.start < self.simulated.horizon:
                progress(index / len(shifts))
                self._fill(result, edges[index], _simulated_slopes(self.simulated, shift))
        return result

    def _method(self, contract: Contract) -> Method:
        """A pricing method that can follow a bump, which a closed form for a flat surface cannot."""
        market = self.base.market
        if _is_cash(contract, market):
            return Analytic()
        if not self.base.has_own_smile and isinstance(surface := market.surface_to(contract.expiry.time), FlatSurface):
            market = replace(market, surface=ShapedSurface(surface, level, 0.0, False))
        method = dispatch.choose(market, self.base.model, contract)
        return self._pde_grid if self._pde_grid and isinstance(contract, BarrierContract) else method

    def _values(self, shift: MarketShift, wanted: Bools | None = None) -> Floats:
        is_priced = ~self.is_simulated if wanted is None else wanted & ~self.is_simulated
        return self._by_row(self._revaluer.values(shift, is_priced[self._rows]).values)

    def _by_row(self, of_parts: Floats) -> Floats:
        return np.bincount(self._rows, of_parts, len(self.contracts)).astype(float)

    def _fill(self, slopes: Sensitivities, bucket: int, estimates: Estimates) -> None:
        slopes.values[bucket, self.is_simulated] = estimates.values
        slopes.errors[bucket, self.is_simulated] = estimates.errors
        slopes.book_errors[bucket] = estimates.total_error

    def _feeling_vol(self, places: list[int]) -> list[int]:
        """The places of the parts whose price depends on the surface, in order of expiry."""
        parts, market = self._revaluer.contracts, self.base.market
        felt = (place for place in places if parts[place].expiry.time >= INSTANT and not _is_cash(parts[place], market))
        return sorted(felt, key=lambda place: parts[place].expiry.time)

    def _has_adjoint(self, place: int, method: Method) -> bool:
        """Whether a part has an adjoint. An SLV leverage depends on the surface too, and has none."""
        part = self._revaluer.contracts[place]
        return not isinstance(self.base.model, Slv) and has_sensitivity(self.base.market, part, method)

    def _repriced(self) -> Bools:
        """Whether each contract has a part with no adjoint, and so has to be bumped and revalued."""
        rows = np.zeros(len(self.contracts), bool)
        for method, places in self._revaluer.places.items():
            rows[self._rows[[each for each in self._feeling_vol(places) if not self._has_adjoint(each, method)]]] = True
        return rows

    def _sensitivities(self) -> Iterator[tuple[int, Sensitivity]]:
        for method, all_places in self._revaluer.places.items():
            if places := [place for place in self._feeling_vol(all_places) if self._has_adjoint(place, method)]:
                parts = [self._revaluer.contracts[place] for place in places]
                adjoints = sensitivities(self.base.market, self._revaluer.anchored[method], parts)
                for place, part, adjoint in zip(places, parts, adjoints, strict=True):
                    yield self._rows.item(place), adjoint.times(part.notional)


def _simulated_slopes(simulated: MonteCarloRevaluer, bumps: SurfaceBumps) -> Estimates:
    """Monte Carlo slopes along the bump of one bucket."""
    assert isinstance(bumps, ByShape | ByRebuilding)
    scale = 1.0 if isinstance(bumps, ByShape) and bumps.proportional else simulated.vol
    bump = bumps.bump(bump_sizes.MONTE_CARLO_SURFACE_VOL * scale / bumps.span.steepness)
    return simulated.slopes(*bump.shifts, bump.step)


def _depends_on_the_path(contract: Contract) -> bool:
    """Whether the contract feels the smiles of earlier expiries too."""
    return not isinstance(contract, Terminal) or contract.has_early_exercise


def _is_cash(contract: Contract, market: Market) -> bool:
    is_hit = isinstance(contract, Touch) and not contract.pays_asset and contract.is_hit(market.spot)
    return is_hit or contract.is_linear
