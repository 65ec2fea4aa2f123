"""The base of every Monte Carlo simulation, which runs block by block.

A block's random numbers depend on the seed and its own number alone, so any worker can run any block.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from engine.errors import Notice, OutOfRange
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.noise import BlockNoise, NoiseFromExpiry, Scratch
from engine.pricing.montecarlo.running_stats import RunningStats
from engine.pricing.montecarlo.sobol import SobolNoise

_SCRAMBLINGS = 32
_LANES_FROM_EXPIRY = 1024
PLOTTED_STEPS = 250


@dataclass(frozen=True)
class Sampling:
    """How paths are drawn: the seed, the step rate and the variance reduction."""

    seed: int = 0
    steps_per_year: float | None = None
    antithetic: bool = False
    control_variates: bool = False
    sobol_paths: int = 0
    """If not zero, use Sobol points, in blocks sized for about this many paths."""
    from_expiry: bool = False
    """Whether steps take their random numbers from the last one backwards, so that days share them."""

    def lanes(self, usual: int) -> int:
        """The number of paths in a block: `usual`, unless Sobol points need a power of two."""
        if self.from_expiry:  # the same on every day, however few steps are left
            return min(usual, _LANES_FROM_EXPIRY)
        if not self.sobol_paths:
            return usual
        return min(2 ** int(math.log2(max(self.sobol_paths / _SCRAMBLINGS, 1))), 4 * usual)


class Blocks(ABC):
    """A simulation that runs in independent blocks of `lanes` paths. A lane is one path of a block."""

    sampling: Sampling
    lanes: int
    steps: int
    flow_count: int
    """The length of `RunningStats.flows` for this simulation."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """The work of one path, in steps of one asset."""

    @property
    @abstractmethod
    def notices(self) -> list[Notice]:
        """Warnings about the simulation."""

    @abstractmethod
    def samples(
        self, first_path: int, lanes: int, scratch: Scratch, tick: Callable[[], None], flows: list[float] | None = None
    ) -> Floats:
        """One block's independent samples, as [output, value or control, sample]. Scripts add theirs to `flows`."""

    def whole(self, paths: int) -> int:
        """The paths, rounded up to whole pairs or whole scramblings, and to two of them at least."""
        paths_per_draw = 2 if self.sampling.antithetic else 1
        unit = self.lanes if self.sampling.sobol_paths else paths_per_draw
        return unit * max(math.ceil(paths / unit), 2)

    def run(self, first_path: int, paths: int, tick: Callable[[], None] = lambda: None) -> RunningStats:
        """Run these paths and return their statistics.

        The first must start a block. `tick` is called every few milliseconds.
        """
        scratch, end = Scratch(), first_path + paths

        def block(start: int) -> RunningStats:
            flows: list[float] = []
            samples = self.samples(start, min(self.lanes, end - start), scratch, tick, flows)
            return RunningStats.of(samples, flows)

        return reduce(add, map(block, range(first_path, end, self.lanes)))

    def _noise(self, key: tuple[int, int], lanes: int, scratch: Scratch, grid: Floats, factors: int) -> BlockNoise:
        if self.sampling.sobol_paths:
            return SobolNoise(self.sampling.seed, key, lanes, scratch, grid, factors)
        if self.sampling.from_expiry:
            return NoiseFromExpiry(self.sampling.seed, key, lanes, self.sampling.antithetic, scratch, grid)
        return BlockNoise(self.sampling.seed, key, lanes, self.sampling.antithetic, scratch)

    def _independent(self, by_path: Floats) -> Floats:
        """Reduce paths to independent samples. An antithetic pair is one sample, and so is a whole scrambling."""
        if not np.abs(by_path).max() < 1e140:
            raise OutOfRange("a simulated payoff is beyond the range of the arithmetic", "instruments")
        if self.sampling.sobol_paths:
            return by_path.mean(axis=2, keepdims=True)
        half = by_path.shape[2] // 2
        return 0.5 * (by_path[..., :half] + by_path[..., half:]) if self.sampling.antithetic else by_path
