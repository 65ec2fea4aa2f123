"""Fit any model to quotes. Every search is seeded, so a request always gives the same answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.calibration.descent import Descent, descend
from engine.calibration.global_search import explore
from engine.calibration.objectives import Objective, Target
from engine.calibration.poor_fit import poor_fit
from engine.calibration.space import Space
from engine.errors import Invalid, Notice, OutOfRange, at
from engine.models.model import Model
from engine.numerics.arrays import Floats

Search = Literal["multistart", "local", "annealing", "differential_evolution"]
Progress = Callable[[float], None]
"""A callback that is often told the fraction of the work done. It may raise to stop the work."""

_EXPLORED_QUOTES = 300
_AGREEMENT = 2e-3  # of the objective, which is 1e-3 of the error


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted model, with its errors and how the search went."""

    model: Model
    errors: dict[Objective, float]
    """The root weighted mean square error under each objective."""
    model_vols: Floats
    model_prices: Floats
    active_bounds: list[str]
    """The parameters that sit on a bound, and the conditions that bind."""
    converged: bool
    starts: int
    starts_agreeing: int
    """How many of the starting points reached the best fit."""
    notices: tuple[Notice, ...]


def starting_points(
    target: Target, space: Space, count: int, initial: Mapping[str, float] | None = None
) -> list[Floats]:
    """The centre of the model's starting box, with `initial` put in, then a Latin hypercube over the box."""
    initial = initial or {}
    space.check_names(initial, "initial")
    for name, value in initial.items():
        if name not in space.free:
            raise Invalid(f"{name} is fixed, so it takes no initial value", "initial", name)
        low, high = (side[space.free.index(name)] for side in (space.least, space.most))
        if not low <= value <= high:
            raise Invalid(f"{name} starts outside its bounds, {low:g} to {high:g}", "initial", name)
    nearest = np.argsort(np.abs(target.k) / target.root_times)[: 1 + target.k.size // 3]
    box = space.kind.starting_box(float(target.quotes.vols[nearest].mean()))
    low, high = (space.point({name: ends[side] for name, ends in box.items()}) for side in (0, 1))
    centre = dict(zip(space.names, space.values(0.5 * (low + high)), strict=True))
    points = [space.point(centre | dict(initial))]
    if count > 1 and space.free:
        strata = np.tile((np.arange(count - 1) + 0.5) / (count - 1), (low.size, 1))
        points += list(low + (high - low) * np.random.default_rng(0).permuted(strata, axis=1).T)
    admitted = [point for point in map(space.admitted, points) if point is not None]
    if not admitted:
        broken = ", ".join(name for name, margin in space.margins(points[0]).items() if margin <= 1e-9)
        raise Invalid(f"no parameters within the bounds and fixed values meet: {broken}", "bounds")
    with at("fixed" if len(space.free) < len(space.names) else "bounds"):
        space.model(admitted[0])
    return admitted


def calibrate(
    target: Target,
    space: Space,
    search: Search = "multistart",
    initial: Mapping[str, float] | None = None,
    progress: Progress = lambda share: None,
) -> Calibration:
    """Explore on a few hundred of the quotes, then descend on all of them from the best point found."""
    rough = target if search == "local" else target.thinned(_EXPLORED_QUOTES)
    count = {"local": 1, "multistart": max(2 * len(space.free) - 2, 4)}.get(search, 12)
    starts = starting_points(target, space, count, initial)
    done = 0.0
    if (search == "annealing" or search == "differential_evolution") and space.free:
        explored = explore(search, rough, space, starts, lambda share: progress(0.8 * share))
        starts = [explored, starts[0]]
        done = 0.8
    ends = [
        _descend(rough, space, start, progress, done + (0.9 - done) * i / len(starts)) for i, start in enumerate(starts)
    ]
    best = min(ends, key=lambda end: end.cost)
    if best.cost == np.inf:
        raise OutOfRange(f"{space.kind.name} could not be priced at any starting point; give initial values")
    exact = 1e-12 * rough.cost_of_nothing
    agreeing = sum(end.cost <= best.cost * (1 + _AGREEMENT) + exact for end in ends)
    if rough is not target:
        best = _descend(target, space, best.point, progress, 0.9)
    model, active = space.model(best.point), space.active(best.point)
    notices = []
    if active:
        notices.append(
            Notice("active_bounds", f"the fit is constrained by its bounds or conditions: {', '.join(active)}")
        )
    if not best.converged:
        notices.append(Notice("not_converged", "the fit was still improving when the search stopped"))
    if agreeing == 1 < len(ends):
        notices.append(Notice("starts_disagree", "one start alone found this fit; a better one may exist"))
    if len(target.quotes) < len(space.free):
        notices.append(Notice("underdetermined", "there are fewer quotes than free parameters"))
    vols, prices = target.repriced(model)
    notices += poor_fit(target.quotes, vols)
    errors = target.errors(vols, prices)
    return Calibration(
        model=model,
        errors=errors,
        model_vols=vols,
        model_prices=prices,
        active_bounds=active,
        converged=best.converged,
        starts=len(ends),
        starts_agreeing=agreeing,
        notices=tuple(notices),
    )


def _descend(target: Target, space: Space, start: Floats, progress: Progress, share: float) -> Descent:
    return descend(target, space, start, lambda: progress(share))
