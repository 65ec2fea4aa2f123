"""Levenberg-Marquardt least squares, within the parameters' bounds and conditions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.calibration.objectives import Target
from engine.calibration.space import Space, Walls, shortest_step
from engine.errors import EngineError
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import kernel

_MOST_STEPS = 400
_SETTLED = 1e-8  # of the objective


class Descent(NamedTuple):
    """Where a descent ended, the objective there, and whether it converged."""

    point: Floats
    cost: float
    converged: bool


def cost_at(target: Target, space: Space, point: Floats | None) -> float:
    """The objective, infinite where the model is inadmissible or cannot be priced."""
    return _expand(target, space, point, gradient=False)[0]


def descend(target: Target, space: Space, start: Floats, tick: Callable[[], None] = lambda: None) -> Descent:
    """Walk downhill from an admitted point. `tick` is called at every step."""
    point = start
    cost, products = _expand(target, space, start)
    if not start.size or cost == math.inf:
        return Descent(point, cost, cost < math.inf)
    damping = 1e-2
    floor = 1e-20 * cost
    walls = space.walls(point)
    for _ in range(_MOST_STEPS):
        tick()
        step = _step(products, damping, walls)
        predicted_fall = _hoped(products, step)
        settled = not predicted_fall > _SETTLED * cost + floor
        if (settled and damping < 1e-5) or damping > 1e9:
            return Descent(point, cost, True)
        trial = space.admitted(point + step)
        trial_cost, trial_products = _expand(target, space, trial)
        if trial is not None and trial_cost < cost:
            gain = (cost - trial_cost) / max(predicted_fall, 1e-300)
            if gain > 0.6:
                factor = 0.1
            elif gain > 0.25:
                factor = 0.4
            else:
                factor = 2.0
            damping = max(damping * factor, 1e-15)
            point, cost, products = trial, trial_cost, trial_products
            walls = space.walls(trial)
        elif settled:
            return Descent(point, cost, True)
        else:
            damping = max(8 * damping, 1e-11)
    return Descent(point, cost, False)


def _expand(target: Target, space: Space, point: Floats | None, gradient: bool = True) -> tuple[float, Floats]:
    """The objective, and the products of residuals (row 0) and their slopes with each other."""
    try:
        if point is not None:
            rows = target.residuals(space.model(point), gradient)
            products = _products(rows, space.columns[: len(rows) - 1], space.slopes(point))
            return float(products[0, 0]), products
    except EngineError:
        pass
    return math.inf, np.empty((0, 0))


def _step(products: Floats, damping: float, walls: Walls) -> Floats:
    """The minimum of the damped quadratic within the walls, shortened so that no coordinate moves by more than 1."""
    step, unwhiten, shortfall, blocked = _free_step(products, damping, *walls)
    if blocked:
        normals = walls.normals @ unwhiten
        size = float((shortfall / (np.linalg.norm(normals, axis=1) + 1e-300)).max())
        correction = shortest_step(Walls(normals, shortfall / size))
        if correction is not None:
            step = step + size * (unwhiten @ correction)
    return step / max(1.0, *map(abs, step.tolist()))


@kernel("f8[:, ::1](f8[:, ::1], i8[::1], f8[::1])", sums=True)
def _products(rows: Floats, columns: Ints, slopes: Floats) -> Floats:
    products, size = np.empty((columns.size + 1, columns.size + 1)), 0.0
    for a in range(columns.size + 1):
        left, left_scale = (rows[columns[a - 1] + 1], slopes[a - 1]) if a else (rows[0], 1.0)
        for b in range(a + 1):
            right, right_scale = (rows[columns[b - 1] + 1], slopes[b - 1]) if b else (rows[0], 1.0)
            total = 0.0
            for i in range(left.size):
                total += left[i] * right[i]
            products[a, b] = products[b, a] = total * left_scale * right_scale
        size += products[a, a]
    if not size < math.inf:
        products[0, 0] = math.inf
    return products


@kernel("Tuple((f8[::1], f8[:, ::1], f8[::1], b1))(f8[:, ::1], f8, f8[:, ::1], f8[::1])")
def _free_step(
    products: Floats, damping: float, normals: Floats, distances: Floats
) -> tuple[Floats, Floats, Floats, bool]:
    """The step ignoring the walls, a U with U U' the inverse damped curvature, and how far past each wall it ends."""
    n, shift = len(products) - 1, 1e-300
    for a in range(n):
        shift += damping * products[a + 1, a + 1] / n
    lower, unwhiten, step = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n)
    for a in range(n):
        for b in range(a + 1):
            total = products[a + 1, b + 1] + shift * (a == b)
            for c in range(b):
                total -= lower[a, c] * lower[b, c]
            lower[a, b] = math.sqrt(max(total, shift)) if a == b else total / lower[b, b]
        along = 0.0
        for b in range(a + 1):
            total = 1.0 * (a == b)
            for c in range(b, a):
                total -= lower[a, c] * unwhiten[b, c]
            unwhiten[b, a] = total / lower[a, a]
            along += unwhiten[b, a] * products[0, b + 1]
        for b in range(a + 1):
            step[b] -= unwhiten[b, a] * along
    shortfall, blocked = distances.copy(), False
    for wall in range(distances.size):
        for a in range(n):
            shortfall[wall] -= normals[wall, a] * step[a]
        blocked |= shortfall[wall] > 0
    return step, unwhiten, shortfall, blocked


@kernel("f8(f8[:, ::1], f8[::1])")
def _hoped(products: Floats, step: Floats) -> float:
    """The fall in the objective that the quadratic promises."""
    fall = 0.0
    for a in range(step.size):
        fall -= 2 * step[a] * products[0, a + 1]
        for b in range(step.size):
            fall -= step[a] * step[b] * products[a + 1, b + 1]
    return fall
