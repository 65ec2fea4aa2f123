"""Monte Carlo greeks: differences on common random numbers, path by path, so each has its own error.

Bumps are wide, because payoffs that jump make narrow differences noisy. A wide bump is biased, so each greek is also
worked out from more points, and the gap between the two counts towards its error. The bias of a script's smoothing is
estimated likewise, by also trying it twice as wide.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engine import limits
from engine.dates.timeline import Expiry
from engine.errors import Invalid, Limit
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.instruments.correlation import Correlation
from engine.instruments.fixings import FixingContract
from engine.instruments.scripts.contract import Script
from engine.instruments.terminal import ModelFree
from engine.models.model import FourierModel
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.joint import JointSimulation, JointVariant
from engine.pricing.montecarlo.path_generator import PathGenerator
from engine.pricing.montecarlo.running_stats import Estimate, RunningStats
from engine.pricing.montecarlo.simulation import Simulation, Stencil, Variant
from engine.risk import bump_sizes
from engine.risk.analytic.linear import linear_greeks
from engine.risk.bumped_greeks import spot_room, time_room
from engine.risk.finite_differences import Differences
from engine.risk.market_and_model import MarketAndModel
from engine.risk.script_smoothing import bump_time, smoothed
from engine.risk.smile_dynamics import Dynamic, require_possible
from engine.scenarios.shift import MarketShift

NAMES = ("delta", "gamma", "vega", "theta", "rho", "rho_foreign")
_BY_ASSET = ("delta", "gamma", "vega", "rho_foreign")
_SMOOTHING_BIAS = 1 / 3  # of what doubling the smoothing width adds, since the bias grows as its square
_ONE_ASSET = Correlation(np.ones((1, 1)))


class Greek(NamedTuple):
    """The name of a greek, and the asset that it is taken with respect to."""

    name: str
    asset: int | None = None
    """The asset's index; None for a greek that moves every asset."""


def natural_dynamic(simulation: Simulation | JointSimulation) -> str:
    """The simulation's default smile dynamic, which is the same as the backward PDE's."""
    if isinstance(simulation, JointSimulation):
        return "sticky_local_vol"
    assert simulation.generator
    return "model_parameters" if isinstance(simulation.generator.model, FourierModel) else "sticky_local_vol"


def greek_stencil(simulation: Simulation, dynamic: Dynamic | None = None, smooth: bool = True) -> Stencil[Variant]:
    """The bumped variants and weights for one asset's greeks. Its outputs are `NAMES`, then the bias of each."""
    generator, contracts = simulation.generator, simulation.contracts
    expires_today = any(each.expiry.time <= 0 and not isinstance(each, ModelFree) for each in contracts)
    if generator is None or simulation.baskets or expires_today:
        raise Invalid(
            "simulated greeks are for instruments on the snapshot's underlying that have not expired", "greeks"
        )
    require_possible(dynamic, MarketAndModel(generator.market, generator.model))
    variants, weights = _Bumps((generator,), _ONE_ASSET, contracts, smooth).stencil(dynamic)
    return Stencil([Variant(each.generators[0], each.contracts) for each in variants], weights)


def joint_stencil(simulation: JointSimulation, dynamic: Dynamic | None = None) -> Stencil[JointVariant]:
    """The `greek_stencil` of several assets: the greeks of each asset, and that of the correlation."""
    if len(simulation.generators) * len(simulation.contracts) > limits.JOINT_GREEK_ROWS:
        raise Limit(f"with greeks, assets times instruments are at most {limits.JOINT_GREEK_ROWS}", "greeks")
    if simulation.local_vol_steps > limits.LOCAL_VOL_STEPS:
        detail = f"with greeks, all the assets together take at most {limits.LOCAL_VOL_STEPS} steps under local vol"
        raise Limit(f"{detail}, not {simulation.local_vol_steps}", "steps_per_year")
    return _Bumps(simulation.generators, simulation.correlation, simulation.contracts, smooth=True).stencil(dynamic)


def greek_estimates(simulation: Simulation | JointSimulation, stats: RunningStats, row: int) -> dict[Greek, Estimate]:
    """The greeks of a unit notional of one row. Each error is the standard error and the bias, added in squares."""
    if isinstance(simulation, JointSimulation):
        generator, greeks = simulation.generators[0], _greeks(simulation.correlation)
    else:
        assert simulation.generator
        generator, greeks = simulation.generator, _greeks(_ONE_ASSET)
    contract, count = simulation.contracts[row], len(simulation.contracts)
    if isinstance(contract, ModelFree):
        exact = (
            linear_greeks(generator.market.carry, contract, each.asset or 0).get(each.name, 0.0) for each in greeks
        )
        return {greek: Estimate(value, 0.0, 0.0) for greek, value in zip(greeks, exact, strict=True)}
    estimates = {}
    for output, greek in enumerate(greeks, 1):
        plain, bias = (stats.estimate(each * count + row) for each in (output, output + len(greeks)))
        error = math.hypot(plain.standard_error, bias.value)
        estimates[greek] = Estimate(plain.value - bias.value, error, plain.half_width + abs(bias.value))
    return estimates


def _greeks(correlation: Correlation) -> list[Greek]:
    assets = range(len(correlation.matrix))
    greeks = [Greek(name, asset) for name in NAMES for asset in (assets if name in _BY_ASSET else [None])]
    can_move = len(assets) > 1 and (correlation.room(-1) or correlation.room(1))
    return [*greeks, Greek("correlation")] if can_move else greeks


class _Squeeze(NamedTuple):
    """The stretch of a contract's life that shortens as time passes."""

    start: float
    end: float


class _Asset:
    """One asset's path generator, and its bumps."""

    def __init__(self, generator: PathGenerator, expiries: list[Expiry]) -> None:
        self.generator, self.expiries = generator, expiries
        self.base = MarketAndModel(generator.market, generator.model)
        self.vol = self.base.atm_vol(max(each.time for each in expiries))
        self.on_local_vol = not isinstance(generator.model, FourierModel)

    def with_spot(self, dynamic: Dynamic, offset: float) -> PathGenerator:
        if self.on_local_vol and dynamic == "sticky_local_vol":
            return replace(self.generator, offset=math.log1p(offset / self.generator.market.carry.pure_spot))
        by_strike = dynamic == "sticky_strike"
        shift = MarketShift(spot=offset, dynamic="sticky_strike" if by_strike else "sticky_moneyness")
        return self._moved(shift, new_paths=self.on_local_vol and by_strike)

    def with_vol(self, shift: float) -> PathGenerator:
        return self._moved(MarketShift(vol=shift), new_paths=True)

    def with_rate(self, shift: float) -> PathGenerator:
        return self._moved(MarketShift(rate=shift), new_paths=self.on_local_vol)

    def with_yield(self, shift: float) -> PathGenerator:
        return self._moved(MarketShift(asset_yield=shift), new_paths=self.on_local_vol)

    def aged(self, squeeze: _Squeeze, years: float) -> PathGenerator:
        """The generator `years` later, on the same number of steps, so that the random numbers stay common."""
        shares = (self.generator.grid - squeeze.start) / (squeeze.end - squeeze.start)
        grid = self.generator.grid - years * np.clip(shares, 0.0, 1.0)
        return PathGenerator.of(
            self.base.bumped(MarketShift(years=years), self.expiries).market, self.generator.model, grid
        )

    def vega_scales(self, step: float) -> list[float]:
        """Factors that make each vega per its own expiry's vol, since a model's vol moves unevenly across expiries."""
        up, down = (self.base.bumped(MarketShift(vol=side * step), self.expiries) for side in (1, -1))
        moves = {time: up.atm_vol(time) - down.atm_vol(time) for time in {each.time for each in self.expiries}}
        return [2 * step / moves[each.time] for each in self.expiries]

    def _moved(self, move: MarketShift, new_paths: bool) -> PathGenerator:
        scenario = self.base.bumped(move, self.expiries)
        assert scenario.model
        if new_paths or self.generator.drops:
            return PathGenerator.of(scenario.market, scenario.model, self.generator.grid)
        return replace(self.generator, market=scenario.market)


class _Point(NamedTuple):
    """The state after a bump: path generators, correlation and years passed."""

    generators: tuple[PathGenerator, ...]
    correlation: Correlation
    years: float = 0.0


class _Bumps:
    def __init__(
        self,
        generators: tuple[PathGenerator, ...],
        correlation: Correlation,
        contracts: Sequence[Contract],
        smooth: bool,
    ) -> None:
        self.origin = _Point(generators, correlation)
        self.greeks = _greeks(correlation)
        self.count = len(contracts)
        self.variants: list[JointVariant] = []
        self.weights = [self._no_weights()]
        self.live = {
            row: each.hit() if isinstance(each, BarrierContract) and each.is_hit(generators[0].market.spot) else each
            for row, each in enumerate(contracts)
            if not isinstance(each, ModelFree)
        }
        self.assets = [
            _Asset(generator, [_expiry_of(asset, each) for each in self.live.values()])
            for asset, generator in enumerate(generators if self.live else ())
        ]
        self.broad: dict[int, Contract] = {}
        """The scripts again, with smoothing twice as wide."""
        for row, script in self.live.items():
            if smooth and isinstance(script, Script):
                vol = min((self.assets[asset].vol for asset in script.program.assets), default=0.0)
                self.live[row], self.broad[row] = smoothed(script, vol), smoothed(script, vol, breadth=2)
        # The price stays sharp, so the greeks of scripts need a centre of their own.
        self.centre = self._variant(self.origin, {row: self.live[row] for row in self.broad})
        self.broad_centre = self._variant(self.origin, self.broad)

    def stencil(self, dynamic: Dynamic | None) -> Stencil[JointVariant]:
        if self.live:
            for asset in range(len(self.assets)):
                self._add_spot(asset, dynamic or "sticky_local_vol")
                self._add_vol(asset)
            self._add_rates()
            self._add_time()
            self._add_correlation()
        return Stencil(self.variants, np.stack(self.weights, axis=1))

    def _add_spot(self, index: int, dynamic: Dynamic) -> None:
        asset, contracts = self.assets[index], list(self.live.values())
        spot = asset.generator.market.spot
        step = spot * bump_sizes.MONTE_CARLO * min(asset.vol * math.sqrt(min(map(bump_time, contracts))), 1.0)
        points = Differences.around(step, *spot_room(spot, contracts))
        moved = partial(self._one_moved, index, partial(asset.with_spot, dynamic))
        self._add(points, moved, {Greek("delta", index): 1, Greek("gamma", index): 2})

    def _add_vol(self, index: int) -> None:
        asset = self.assets[index]
        step = bump_sizes.MONTE_CARLO * asset.vol
        scales = dict(zip(self.live, asset.vega_scales(step), strict=True))
        moved = partial(self._one_moved, index, asset.with_vol)
        self._add(Differences.around(step), moved, {Greek("vega", index): 1}, scales)

    def _add_rates(self) -> None:
        def moved(shift: float) -> _Point:
            return self.origin._replace(generators=tuple(asset.with_rate(shift) for asset in self.assets))

        horizon = max(each.expiry.time for each in self.live.values())
        points = Differences.around(bump_sizes.MONTE_CARLO * min(asset.vol for asset in self.assets) / (1 + horizon))
        self._add(points, moved, {Greek("rho"): 1})
        for index, asset in enumerate(self.assets):
            self._add(points, partial(self._one_moved, index, asset.with_yield), {Greek("rho_foreign", index): 1})

    def _add_time(self) -> None:
        """Add theta. Contracts whose dates age alike share their paths."""
        groups: dict[_Squeeze | None, list[int]] = {}
        for row, contract in self.live.items():
            groups.setdefault(_squeeze(contract), []).append(row)
        for squeeze, rows in groups.items():
            contracts = [self.live[row] for row in rows]
            nearest = min(each.expiry.time for each in contracts)
            room = min(time_room(asset.base, contracts) for asset in self.assets)
            points = Differences.around(min(bump_sizes.MONTE_CARLO * nearest, 0.3 * room))
            aged = partial(self._aged, squeeze or _Squeeze(0.0, room))
            self._add(points, aged, {Greek("theta"): 1}, dict.fromkeys(rows, 1.0))

    def _add_correlation(self) -> None:
        generators, correlation, _ = self.origin
        if Greek("correlation") in self.greeks:
            points = Differences.around(bump_sizes.MONTE_CARLO_CORRELATION, correlation.room(-1), correlation.room(1))
            self._add(points, lambda shift: _Point(generators, correlation.shifted(shift)), {Greek("correlation"): 1})

    def _one_moved(self, index: int, moved: Callable[[float], PathGenerator], offset: float) -> _Point:
        generators = self.origin.generators
        return self.origin._replace(generators=(*generators[:index], moved(offset), *generators[index + 1 :]))

    def _aged(self, squeeze: _Squeeze, years: float) -> _Point:
        return _Point(tuple(asset.aged(squeeze, years) for asset in self.assets), self.origin.correlation, years)

    def _add(
        self,
        points: Differences,
        moved: Callable[[float], _Point],
        orders: dict[Greek, int],
        scales: dict[int, float] | None = None,
    ) -> None:
        """Add the variants and weights of these greeks, for the contracts that have `scales`; by default, for all."""
        scales = scales or dict.fromkeys(self.live, 1.0)
        contracts = {row: self.live[row] for row in scales}
        broad = {row: self.broad[row] for row in scales if row in self.broad}
        wider = points.widened(max(orders.values()))
        places = [moved(offset) for offset in wider.offsets[1:]]
        usual = [self.centre, *(self._variant(place, contracts) for place in places)]
        broader = [self.broad_centre, *(self._variant(place, broad) for place in places[: len(points.offsets) - 1])]
        for greek, order in orders.items():
            output = self.greeks.index(greek)
            bias = output + len(self.greeks)
            plain = points.weights(order)
            self._weigh(output, usual, plain, scales)
            self._weigh(bias, usual, np.pad(plain, (0, len(usual) - plain.size)) - wider.weights(order), scales)
            self._weigh(bias, broader, _SMOOTHING_BIAS * plain, {row: scales[row] for row in broad})
            self._weigh(bias, usual, -_SMOOTHING_BIAS * plain, {row: scales[row] for row in broad})

    def _weigh(self, output: int, variants: list[int], weights: Floats, scales: dict[int, float]) -> None:
        """Add `weights` to one output, for the first so many variants.

        A contract that has no centre of its own uses the unbumped price.
        """
        for variant, weight in zip(variants, weights.tolist(), strict=False):
            for row, scale in scales.items():
                is_valued = variant and row in self.variants[variant - 1].contracts
                self.weights[variant if is_valued else 0][output, row] += weight * scale

    def _variant(self, point: _Point, contracts: dict[int, Contract]) -> int:
        """Add a variant and return its place in the stencil. With no contracts, return 0, the unbumped place."""
        if not contracts:
            return 0
        aged = {row: each.aged(point.years) for row, each in contracts.items()} if point.years else contracts
        self.variants.append(JointVariant(point.generators, point.correlation, aged))
        self.weights.append(self._no_weights())
        return len(self.variants)

    def _no_weights(self) -> Floats:
        return np.zeros((2 * len(self.greeks), self.count))


def _expiry_of(asset: int, contract: Contract) -> Expiry:
    return contract.occurrences[-1].dates[asset] if isinstance(contract, Script) else contract.expiry


def _squeeze(contract: Contract) -> _Squeeze | None:
    """The stretch that shortens as time passes. None for fixed dates, where it is the wait for the first of them."""
    if isinstance(contract, FixingContract | Script) and contract.evenly:
        return _Squeeze(0.0, contract.expiry.time)
    if isinstance(contract, BarrierContract) and contract.monitoring.from_today:
        return _Squeeze(contract.expiry.time - contract.quiet_time, contract.expiry.time)
    return None
