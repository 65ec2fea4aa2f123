"""Global searches that need no derivatives. Each gives a point from which to descend."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.optimize import differential_evolution, dual_annealing

from engine.calibration.descent import cost_at
from engine.calibration.objectives import Target
from engine.calibration.space import Space
from engine.numerics.arrays import Floats

_EVALUATIONS_A_PARAMETER = 200


def explore(
    search: Literal["annealing", "differential_evolution"],
    target: Target,
    space: Space,
    starts: list[Floats],
    progress: Callable[[float], None],
) -> Floats:
    """The best point found in the box that the starts span, widened by its own size each way, within the bounds."""
    low, high = np.min(starts, axis=0), np.max(starts, axis=0)
    margin = np.maximum(high - low, 0.5)
    box = np.column_stack([np.maximum(low - margin, space.low), np.minimum(high + margin, space.high)])
    budget, spent = _EVALUATIONS_A_PARAMETER * len(box), 0

    def log_cost(point: Floats) -> float:
        nonlocal spent
        spent += 1
        progress(min(spent / budget, 1.0))
        return float(np.log(np.clip(cost_at(target, space, space.admitted(point)), 1e-300, 1e300)))

    first = box[:, 0] + np.diff(box)[:, 0] * np.clip((starts[0] - box[:, 0]) / np.diff(box)[:, 0], 1e-9, 1 - 1e-9)
    if search == "annealing":
        result = dual_annealing(log_cost, box, maxfun=budget, initial_temp=50.0, no_local_search=True, x0=first, rng=0)
    else:
        result = differential_evolution(
            log_cost, box, popsize=8, maxiter=_EVALUATIONS_A_PARAMETER // 8, tol=1e-4, polish=False, x0=first, rng=0
        )
    best = space.admitted(result.x)
    return starts[0] if best is None else best
