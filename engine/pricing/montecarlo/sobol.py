"""Scrambled Sobol points for the coarse shape of each path, with pseudo-random numbers in between."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.noise import BlockNoise, Scratch

_PIECES = 8


class SobolNoise(BlockNoise):
    """One block is one independent scrambling, so the spread of the blocks' means gives an honest error.

    Sobol coordinates fix each factor's Brownian motion at up to eight times, the last first and then
    by bisection. Each step is then drawn from the bridge to the next of those times.
    """

    def __init__(
        self, seed: int, key: tuple[int, ...], lanes: int, scratch: Scratch, grid: Floats, factors: int
    ) -> None:
        from scipy.stats import qmc  # slow to import, and rarely wanted

        super().__init__(seed, key, lanes, False, scratch)
        self.grid, self.marks = grid, np.unique(np.linspace(0, grid.size - 1, _PIECES + 1).round().astype(int))
        count, times = self.marks.size - 1, grid[self.marks]
        points = qmc.Sobol(max(count, 1) * factors, bits=32, rng=np.random.default_rng(self.sequence(1_000))).random(
            lanes
        )
        normals = ndtri(points.T + 2.0**-33).reshape(-1, factors, lanes)
        self.targets, self.reached = np.zeros((count + 1, factors, lanes)), np.zeros((factors, lanes))
        self.targets[-1] = math.sqrt(times[-1]) * normals[0]
        spans = [(0, count)] if count > 1 else []
        for used, (left, right) in enumerate(spans, 1):
            middle = (left + right) // 2
            share = (times[middle] - times[left]) / (times[right] - times[left])
            spread = math.sqrt(share * (times[right] - times[middle]))
            self.targets[middle] = (
                (1 - share) * self.targets[left] + share * self.targets[right] + spread * normals[used]
            )
            spans += [span for span in ((left, middle), (middle, right)) if span[1] - span[0] > 1]

    def shape(self, factor: int, tails: Floats, normals: Floats) -> None:
        if factor >= len(self.reached):
            return
        for step, z in enumerate(normals, self.first):
            piece = int(np.searchsorted(self.marks, step, side="right"))
            length, left = self.grid[step + 1] - self.grid[step], self.grid[self.marks[piece]] - self.grid[step]
            z *= math.sqrt(max(1 - length / left, 0.0))
            z += (self.targets[piece, factor] - self.reached[factor]) * (math.sqrt(length) / left)
            self.reached[factor] += math.sqrt(length) * z
        np.clip(normals, -8.2, 8.2, out=normals)
        np.copysign(ndtr(-np.abs(normals)), normals, out=tails)
