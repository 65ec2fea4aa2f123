"""How many paths a simulation runs, and how they are cut into parts. None of it depends on who runs the parts."""

import math
from dataclasses import dataclass

from engine import limits
from engine.errors import Limit
from engine.pricing.montecarlo.blocks import Blocks

_DEFAULT_PATHS = 100_000
_PILOT_PATHS = 32_768
_PART_STEPS = 10_000_000  # about a quarter of a second
_LARGEST_PART = 4  # first rounds: with a target, a larger part would overshoot it by too much
_FLOWS_IN_ALL = 4_000_000  # numbers over all the parts, since each part is stored with its own
_MARGIN = 1.05  # on the paths that a target seems to need, so that one more round is usually the last


def first_round(paths: int | None, target_error: float | None) -> int:
    """The paths of the first round: all of them or, with a target error, a pilot that shows how many are needed."""
    return min(paths or _PILOT_PATHS, _PILOT_PATHS) if target_error else paths or _DEFAULT_PATHS


def most_paths(cost: float) -> int:
    """The most paths that the limits allow, if each costs `cost` steps."""
    return int(min(limits.PATHS, limits.PATH_STEPS / cost))


def part_size(paths: int, cost: float, lanes: int, most_parts: int = limits.PARTS) -> int:
    """The paths in one part, as whole blocks of `lanes` paths. Each path takes `cost` steps."""
    if paths > most_paths(cost):
        detail = f"{paths} paths of {cost:.0f} steps are more than the limit of {limits.PATH_STEPS:.0e} in all"
        raise Limit(detail, "paths")
    return lanes * max(1, int(_PART_STEPS / cost / lanes), math.ceil(paths / most_parts / lanes))


@dataclass(frozen=True)
class PathBudget:
    """A simulation's numbers of paths: in the first round, at most, and in each part.

    With a target error, each round's error says how many paths the next must reach.
    """

    first: int
    most: int
    part: int
    target_error: float | None
    is_capped: bool
    """Whether the caller set the most paths, and so accepts a target that is not met."""
    power: int
    """Paths grow as this power of the fall in the error."""

    @classmethod
    def of(cls, simulation: Blocks, paths: int | None = None, target_error: float | None = None) -> "PathBudget":
        """The budget for a number of paths, a target standard error, both or neither."""
        asked, cost, lanes = first_round(paths, target_error), simulation.cost, simulation.lanes
        most_parts = max(min(limits.PARTS, _FLOWS_IN_ALL // max(simulation.flow_count, 1)), 1)
        first, part = simulation.whole(asked), part_size(paths or asked, cost, lanes, most_parts)
        most = simulation.whole(paths) if paths else first
        if target_error:
            part = min(part, max(_LARGEST_PART * first // lanes, 1) * lanes)
        if target_error and not paths:
            most = part * max(min(most_parts, most_paths(cost) // part), 1)
        return cls(
            first,
            most,
            part,
            target_error,
            is_capped=paths is not None,
            power=1 if simulation.sampling.sobol_paths else 2,
        )

    @property
    def first_parts(self) -> int:
        """The number of parts in the first round."""
        return math.ceil(self.first / self.part)

    def parts_after(self, paths: int, error: float) -> int:
        """The parts wanted in all, once so many paths have given this standard error."""
        if not self.target_error or error <= self.target_error or paths >= self.most:
            return math.ceil(paths / self.part)
        needed = paths * min(error / self.target_error, 1e9) ** self.power
        if needed > 2 * self.most and not self.is_capped:
            detail = f"it would take about {needed:.1e} paths, and the limit here is {self.most:.1e}"
            raise Limit(detail, "target_error")
        return math.ceil(min(_MARGIN * needed, self.most) / self.part)

    def span(self, part: int) -> tuple[int, int]:
        """A part's first path, and how many it has."""
        return part * self.part, min(self.part, self.most - part * self.part)
