"""The adjoint of the theta scheme: a price's derivative in every local variance of its PDE grid, from one pass."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from engine.numerics.arrays import Bools, Floats, Ints
from engine.numerics.jit import kernel
from engine.pacing import checkpoint
from engine.pricing.pde.dividends import Jump
from engine.pricing.pde.scheme import EQUATION, Equation, Steps, cell_shapes, set_weights

_NO_JUMPS: Mapping[int, Jump] = {}
_TRAIL_CELLS = 2**20  # a longer march is remembered only now and then, and retraced a stretch at a time


def variance_slopes(
    equation: Equation, start: Floats, steps: Steps, seed: Floats, dividends: Mapping[int, Jump] = _NO_JUMPS
) -> tuple[float, Floats]:
    """The dot product of `seed` with the values after these steps, and its derivative in each variance."""
    length = max(_TRAIL_CELLS // start.size, 1)
    firsts = sorted({*range(0, steps.lengths.size, length), *dividends})
    stretches = [steps.between(first, end) for first, end in pairwise([*firsts, steps.lengths.size])]
    starts = [start.copy()]
    for stretch, end in zip(stretches, firsts[1:], strict=False):
        starts.append(starts[-1].copy())
        equation.march(starts[-1], stretch)
        if end in dividends:
            dividends[end].apply(starts[-1])
    spots, variances, alive = equation
    slopes, weights = np.zeros(variances.shape), seed.copy()
    for first, values, stretch in reversed(list(zip(firsts, starts, stretches, strict=True))):
        checkpoint()
        trail = np.empty((stretch.lengths.size, values.size))
        equation.march(values, stretch, trail)
        slabs, lengths, thetas, growths, _, observed, walled = stretch
        _march_backwards(
            weights, spots, variances, alive, slabs, lengths, thetas, growths, observed, walled, trail, slopes
        )
        if first in dividends:
            weights[[0, -1]] = 0.0
            dividends[first].transpose(weights)
    return float(seed @ starts[-1]), slopes


@kernel(f"void(f8[::1], {EQUATION}, i8[::1], f8[::1], f8[::1], f8[::1], b1[::1], b1[::1], f8[:, ::1], f8[:, ::1])")
def _march_backwards(
    weights: Floats,
    spots: Floats,
    variances: Floats,
    alive: Floats,
    slabs: Ints,
    lengths: Floats,
    thetas: Floats,
    growths: Floats,
    observed: Bools,
    walled: Bools,
    trail: Floats,
    slopes: Floats,
) -> None:
    """Turn the weights on the last values into those on the first, in place, and add to the slopes on the way.

    The end nodes owe nothing to any variance, so their weights are not followed.
    """
    n, shapes = weights.size, cell_shapes(spots)
    down, up, ratios, solved = np.empty(n), np.empty(n), np.empty(n), np.zeros(n)
    for step in range(lengths.size - 1, -1, -1):
        theta, slab_slopes = thetas[step], slopes[slabs[step]]
        set_weights(shapes, variances[slabs[step]], lengths[step], growths[step], down, up)
        if observed[step]:
            weights *= alive
        if walled[step]:
            down *= alive
            up *= alive
        ratio = carried = 0.0
        for i in range(1, n - 1):  # in the transpose, node i is reached by up[i - 1] and down[i + 1]
            pivot = 1 / (1 + theta * (down[i] + up[i]) - theta * up[i - 1] * ratio)
            ratios[i] = ratio = theta * down[i + 1] * pivot
            solved[i] = carried = (weights[i] + theta * up[i - 1] * carried) * pivot
        for i in range(n - 3, 0, -1):
            solved[i] = carried = solved[i] + ratios[i] * carried
        for i in range(1, n - 1):
            slab_slopes[i] += solved[i] * trail[step, i]
            spill = up[i - 1] * solved[i - 1] + down[i + 1] * solved[i + 1] - (down[i] + up[i]) * solved[i]
            weights[i] = solved[i] + (1 - theta) * spill
