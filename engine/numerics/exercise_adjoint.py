"""The derivative of an early exercise premium in every variance of its PDE grid, by one adjoint pass.

The American value obeys a recursion of its own, and the European value obeys the same one with nothing to exercise.
The premium's derivative is the difference of theirs.
"""

import numpy as np

from engine.numerics import exercise
from engine.numerics.arrays import Floats, Ints
from engine.numerics.exercise import (
    EXPLICIT,
    FIRST_READ,
    INWARD,
    MOMENTUM,
    OUTWARD,
    PAYOFF,
    PULL,
    RISE,
    STENCIL,
    WORKING_ROWS,
    cell_shapes,
    free_share,
    right_hand_side,
    set_stage,
)
from engine.numerics.jit import inline, kernel
from engine.numerics.stencil import polynomial_weights

_KNOWN, _VALUES, _WEIGHTS, _BY_KNOWN, _BY_LOG_VARIANCE = 2, 3, 4, 5, 9
"""The working rows that `set_stage` leaves free."""


def premium_slopes(
    x: Floats, variances: Floats, slabs: Ints, stages: Floats, sign: float, here: float
) -> tuple[Floats, Floats]:
    """The reading of `exercise.march`, and its premium's derivative in each of the variances."""
    trail, turns = np.empty((len(stages), 2, x.size)), np.zeros(len(stages), np.int64)
    reading = exercise.march(x, variances, slabs, stages, sign, here, trail, turns)
    read, seed = slice(int(reading[FIRST_READ]), int(reading[FIRST_READ]) + STENCIL), np.zeros(x.size)
    seed[read] = polynomial_weights(x[read], here)[0]
    european = _stages_backwards(x, variances, slabs, stages, 0.0, trail[:, 0].copy(), 0 * turns, seed)
    american = _stages_backwards(x, variances, slabs, stages, sign, trail[:, 1].copy(), turns, seed)
    return reading, american - european


@inline
def _lift_slopes(excess: float, rise: float, lift: float) -> tuple[float, float, float]:
    """The derivatives in each argument of the value's height over the payoff, at or next to the boundary."""
    if excess + lift <= 0:
        return 0.0, 0.0, 0.0
    share = free_share(excess, rise, lift)
    by_excess = rise * share / ((rise - lift) * share + lift)
    return by_excess, share * share * (1 - by_excess), by_excess * (1 - share) ** 2


@inline
def _sweep_backwards(rows: Floats, inward: Floats, outward: Floats) -> None:
    """Carry the weights on the values after one sweep back to its right-hand side and to the log variances."""
    known, values, weights = rows[_KNOWN], rows[_VALUES], rows[_WEIGHTS]
    payoff, rise, pull = rows[PAYOFF], rows[RISE], rows[PULL]
    by_known, by_log_variance = rows[_BY_KNOWN], rows[_BY_LOG_VARIANCE]
    last, work = values.size - 1, np.zeros((5, values.size))
    pivots, ratios, partials, by_free, by_pivot = work[0], work[1], work[2], work[3], work[4]
    partials[last], carried = values[last], 0.0
    for i in range(last - 1, 0, -1):
        pivots[i] = 1 / (1 + inward[i] + outward[i] - outward[i] * ratios[i + 1])
        ratios[i] = inward[i] * pivots[i]
        partials[i] = (known[i] + outward[i] * partials[i + 1]) * pivots[i]
        weight, excess = weights[i] + carried, partials[i] + ratios[i] * values[i - 1] - payoff[i]
        by_free[i], by_log_variance[i] = weight, 0.0
        if excess < rise[i] and payoff[i] > 0:
            by_excess, by_rise, by_lift = _lift_slopes(excess, rise[i], pull[i] * pivots[i])
            by_free[i], by_pivot[i] = weight * by_excess, weight * by_lift * pull[i]
            by_log_variance[i] = -weight * by_rise * rise[i]
        carried = by_free[i] * ratios[i]
    by_partial = by_ratio = 0.0
    for i in range(1, last):
        by_partial += by_free[i]
        by_ratio += by_free[i] * values[i - 1]
        by_known[i] = by_partial * pivots[i]
        by_diagonal = -pivots[i] * (by_pivot[i] * pivots[i] + by_partial * partials[i] + by_ratio * ratios[i])
        by_inward = by_ratio * pivots[i] + by_diagonal
        by_outward = by_known[i] * partials[i + 1] + by_diagonal * (1 - ratios[i + 1])
        by_log_variance[i] += by_inward * inward[i] + by_outward * outward[i]
        by_partial, by_ratio = by_known[i] * outward[i], -by_diagonal * outward[i]


@kernel("f8[:, ::1](f8[::1], f8[:, ::1], i8[::1], f8[:, ::1], f8, f8[:, ::1], i8[::1], f8[::1])")
def _stages_backwards(
    x: Floats, variances: Floats, slabs: Ints, stages: Floats, sign: float, trail: Floats, turns: Ints, seed: Floats
) -> Floats:
    """d(seed . the last values)/d(variances). With a sign of 0 nothing is ever exercised."""
    slopes, shapes, rows = np.zeros(variances.shape), cell_shapes(x), np.zeros((WORKING_ROWS, x.size))
    weight_in, weight_out, weights, by_known = shapes[0], shapes[1], rows[_WEIGHTS], rows[_BY_KNOWN]
    weights[:] = seed
    by_momentum = np.zeros(x.size)
    for n in range(stages.shape[0] - 1, 0, -1):
        explicit, momentum, variance = stages[n, EXPLICIT], stages[n, MOMENTUM], variances[slabs[n - 1]]
        old, older, turn = trail[n - 1], trail[max(n - 2, 0)].copy(), turns[n]
        right_hand_side(old, older, variance, weight_in, weight_out, explicit, momentum, rows[_KNOWN])
        set_stage(x, shapes, variance, stages, n, sign, rows)
        rows[_VALUES], rows[_BY_KNOWN], rows[_BY_LOG_VARIANCE] = trail[n], 0.0, 0.0
        _sweep_backwards(rows[:, turn:], rows[INWARD, turn:], rows[OUTWARD, turn:])
        if turn:
            _sweep_backwards(rows[:, turn::-1], rows[OUTWARD, turn::-1], rows[INWARD, turn::-1])
        for i in range(x.size):
            weights[i] = (1 + momentum) * by_known[i] + by_momentum[i]
            by_momentum[i] = -momentum * by_known[i]
        for i in range(1, x.size - 1):
            curvature = weight_in[i] * (old[i - 1] - old[i]) + weight_out[i] * (old[i + 1] - old[i])
            slopes[slabs[n - 1], i] += rows[_BY_LOG_VARIANCE, i] / variance[i] + by_known[i] * explicit * curvature
            spread = by_known[i] * explicit * variance[i]
            weights[i - 1] += spread * weight_in[i]
            weights[i] -= spread * (weight_in[i] + weight_out[i])
            weights[i + 1] += spread * weight_out[i]
    return slopes
