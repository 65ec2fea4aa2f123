"""Several assets in one simulation. Each follows its own surface's local vol, and their shocks are correlated."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from engine import limits
from engine.errors import Limit, Notice, Unsupported, at
from engine.instruments.base import Contract
from engine.instruments.correlation import Correlation
from engine.instruments.scripts.contract import Script
from engine.instruments.terminal import Settled
from engine.market import Market
from engine.models.local_vol import LocalVol
from engine.models.stepping import Noise
from engine.numerics.arrays import Floats, Ints
from engine.pricing.montecarlo.blocks import PLOTTED_STEPS, Blocks, Sampling
from engine.pricing.montecarlo.noise import BlockNoise, Scratch
from engine.pricing.montecarlo.path_generator import PathGenerator
from engine.pricing.montecarlo.planning import default_model, joint_grid
from engine.pricing.montecarlo.scripts.flows import flow_count
from engine.pricing.montecarlo.scripts.payoff import ScriptRun, script_cost
from engine.pricing.montecarlo.simulation import Stencil

_LANES = 1024
_STRETCH = 16  # steps. Greeks keep a dozen tracks of an asset at once, so this is short


class JointVariant(NamedTuple):
    """A path generator for each asset, and the contracts valued on them, keyed by their place in the simulation."""

    generators: tuple[PathGenerator, ...]
    correlation: Correlation
    contracts: dict[int, Contract]


class _Track(NamedTuple):
    """The paths of one asset. A bump of another asset leaves them as they are."""

    asset: int
    generator: PathGenerator
    correlation: Correlation


class _Reading(NamedTuple):
    """One script in one variant."""

    variant: int
    row: int
    run: ScriptRun
    tracks: Ints


class _Shocks(NamedTuple):
    """One asset's noise, for Black's or a local vol's stepper. They draw nothing but one factor's normals."""

    values: Floats

    def normals(self, factor: int) -> Floats:
        """The asset's correlated normals, whatever the factor."""
        return self.values


class JointSimulation(Blocks):
    """A simulation of scripts on several assets. Its outputs are ordered as for a `Simulation`.

    The scripts must have been resolved on these markets, in this order. The first market discounts.
    """

    def __init__(
        self,
        markets: Mapping[str, Market],
        correlation: float | Sequence[Sequence[float]],
        contracts: Sequence[Contract],
        sampling: Sampling,
    ) -> None:
        self.names, self.contracts, self.sampling = list(markets), list(contracts), sampling
        self.correlation = Correlation.of(correlation, len(markets))
        for row, contract in enumerate(contracts):
            is_script = isinstance(contract, Script) and len(contract.spots) == len(markets)
            if not (is_script or isinstance(contract, Settled)):
                raise Unsupported("only a script on these assets can be simulated with them", "instruments", row)
        horizon = max(each.expiry.time for each in contracts)
        for name, market in markets.items():
            with at("assets", name):
                market.surface_to(horizon)
        grid = joint_grid(list(markets.values()), contracts, sampling.steps_per_year)
        self.steps, self.lanes, self.flow_count = grid.size - 1, sampling.lanes(_LANES), flow_count(contracts)
        models = [default_model(market) for market in markets.values()]
        self.local_vol_steps = self.steps * sum(isinstance(model, LocalVol) for model in models)
        if self.local_vol_steps > limits.JOINT_LOCAL_VOL_STEPS:
            detail = f"all the assets together take at most {limits.JOINT_LOCAL_VOL_STEPS} steps under local vol"
            raise Limit(detail, "steps_per_year")
        self.generators = tuple(PathGenerator.of(*each, grid) for each in zip(markets.values(), models, strict=True))
        curve = self.generators[0].market.carry.discount_curve
        self._settled = np.array(
            [
                each.owed * curve.discount(each.expiry.delivery) if isinstance(each, Settled) else 0.0
                for each in contracts
            ]
        )
        self.differentiate(Stencil([], np.empty((0, 1, len(contracts)))))

    def differentiate(self, stencil: Stencil[JointVariant]) -> None:
        """Add the stencil's outputs, which are valued on the same random numbers as the base."""
        self.weights = stencil.weights
        self._tracks: list[_Track] = []
        self._readings: list[_Reading] = []
        places: dict[tuple[int, int, float, Correlation], int] = {}
        base = JointVariant(self.generators, self.correlation, dict(enumerate(self.contracts)))
        for index, (generators, correlation, contracts) in enumerate([base, *stencil.variants]):
            keys = [
                (asset, id(generator.stepper), generator.offset, correlation)
                for asset, generator in enumerate(generators)
            ]
            for asset, key in enumerate(keys):
                if key not in places:
                    places[key] = len(self._tracks)
                    self._tracks.append(_Track(asset, generators[asset], correlation))
            for row, script in contracts.items():
                if isinstance(script, Script):
                    tracks = np.array([places[keys[asset]] for asset in script.program.assets], np.int64)
                    self._readings.append(_Reading(index, row, ScriptRun(script, generators), tracks))

    @property
    def cost(self) -> float:
        scripts = sum(3 + script_cost(each.run.script) for each in self._readings)
        return 3 + len(self._tracks) * self.steps + scripts

    @property
    def notices(self) -> list[Notice]:
        named = zip(self.names, self.generators, strict=True)
        return [about(name, notice) for name, generator in named for notice in generator.warnings]

    def samples(
        self, first_path: int, lanes: int, scratch: Scratch, tick: Callable[[], None], flows: list[float] | None = None
    ) -> Floats:
        count, controlled = len(self.contracts), self.sampling.control_variates
        columns = 2 if controlled else 1
        out = np.zeros(((1 + len(self.weights)) * count, columns, lanes))
        states = [each.run.start(lanes) for each in self._readings]
        noise = self._noise(
            (first_path // self.lanes, 0), lanes, scratch, self.generators[0].grid, len(self.generators)
        )
        for first, steps, x in _stretches(self._tracks, noise):
            tick()
            for (variant, row, run, tracks), state in zip(self._readings, states, strict=True):
                run.observe(state, first, steps, x, tracks)
                if controlled and not variant and first < run.last <= first + steps:
                    out[row, 1] = self._control(run.script, x[:, run.last - first])
        values = np.zeros((count, self.weights.shape[1], lanes))
        values[:, 0] = self._settled[:, None]
        for (variant, row, run, _), state in zip(self._readings, states, strict=True):
            with at("instruments", row):
                values[row, variant] = run.values(state)
            if flows is not None and not variant:
                flows += run.flows(state)
        out[:count, 0] = values[:, 0]
        greeks = self.weights[:, 1:].transpose(2, 0, 1) @ (values[:, 1:] - values[:, :1])
        out[count:, 0] = greeks.transpose(1, 0, 2).reshape(-1, lanes)
        return self._independent(out)

    def plotted(self, count: int) -> tuple[Floats, dict[str, Floats]]:
        """Times, and for each asset a few paths of their own."""
        last = max(self.contracts, key=lambda each: each.expiry.time)
        markets = [generator.market for generator in self.generators]
        generators = self.generators
        if 0 < self.steps < PLOTTED_STEPS:
            grid = joint_grid(markets, [last], PLOTTED_STEPS / last.expiry.time)
            generators = tuple(PathGenerator.of(generator.market, generator.model, grid) for generator in generators)
        grid = generators[0].grid
        shown = np.unique(np.r_[0 : grid.size : math.ceil(grid.size / (PLOTTED_STEPS + 1)), grid.size - 1])
        tracks = [_Track(asset, generator, self.correlation) for asset, generator in enumerate(generators)]
        kept = [np.zeros((len(generators), 1, count))]
        for first, steps, x in _stretches(tracks, BlockNoise(self.sampling.seed, (0, 2), count, False, Scratch())):
            kept.append(x[:, shown[(first < shown) & (shown <= first + steps)] - first])
        paths = {}
        for asset, x in enumerate(np.concatenate(kept, axis=1)):
            expiry = last.occurrences[-1].dates[asset] if isinstance(last, Script) else last.expiry
            paths[self.names[asset]] = generators[asset].prices(grid[shown], expiry, x.T)
        return grid[shown], paths

    def _control(self, script: Script, x: Floats) -> Floats:
        """A control variate with zero mean, from the script's assets. The first tracks are the unbumped assets'."""
        martingales = [asset for asset in script.program.assets if not self.generators[asset].drops]
        return np.expm1(np.minimum(x[martingales], 300.0)).sum(axis=0)


def about(asset: str, notice: Notice) -> Notice:
    """The warning, prefixed with the name of the asset that it concerns."""
    return replace(notice, detail=f"{asset}: {notice.detail}")


def _stretches(tracks: Sequence[_Track], noise: BlockNoise) -> Iterator[tuple[int, int, Floats]]:
    """The first grid point of each stretch, its steps, and x[track, point - first, lane]. The array is reused."""
    lanes, step_count, assets = noise.lanes, tracks[0].generator.grid.size - 1, len(tracks[0].correlation.matrix)
    x = noise.scratch.array("tracks", 0, len(tracks) * (_STRETCH + 1), lanes).reshape(len(tracks), -1, lanes)
    x[:, 0] = [[track.generator.offset] for track in tracks]
    correlations = dict.fromkeys(track.correlation for track in tracks)
    nothing_carried, no_variances = np.empty(0), np.empty((0, lanes))
    for first in range(0, max(step_count, 1), _STRETCH):
        if steps := min(_STRETCH, step_count - first):
            noise.move_to(first, steps)
            independent = np.array([noise.normals(asset).ravel() for asset in range(assets)])
            shocks = {each: (each.mixing @ independent).reshape(assets, steps, lanes) for each in correlations}
            for (asset, generator, correlation), rows in zip(tracks, x, strict=True):
                own = cast(Noise, _Shocks(shocks[correlation][asset]))
                generator.stepper.advance(nothing_carried, first, own, rows[: steps + 1], no_variances)
        yield first, steps, x
        x[:, 0] = x[:, steps]
