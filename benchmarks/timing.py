"""Timing, and the rows of the table."""

import json
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from app.schemas.market.snapshots import SnapshotIn
from engine.market import Market

SHARED = Path(__file__).parent.parent.parent / "shared"
Timed = tuple[float, Any]
_RACE_SECONDS = 12


class Skipped(Exception):
    pass


@dataclass
class Row:
    work: str
    ours: str
    peer: str
    ratio: float
    target: float
    check: str
    at_most: bool = False

    def __str__(self) -> str:
        met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
        target = f"{'≤' if self.at_most else '≥'} {self.target:g}{'' if met else ' **missed**'}"
        return f"| {self.work} | {self.ours} | {self.peer} | {self.ratio:.3g} | {target} | {self.check} |"


def best(run: Callable[[], Any], budget: float = 2.0, least: int = 2) -> Timed:
    """The shortest of as many runs as fit in the budget, and the last run's result."""
    times: list[float] = []
    while len(times) < least or sum(times) < budget:
        began = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - began)
    return min(times), result


def race(ours: Callable[[], Any], theirs: Callable[[], Any], rounds: int = 3) -> tuple[Timed, Timed]:
    """Each side's best time, in alternating turns so that both meet the same noise. A shared machine can be slow
    for seconds on end, so quick work gets more than the least number of `rounds`."""
    turns, until = list[tuple[Timed, Timed]](), time.perf_counter() + _RACE_SECONDS
    while len(turns) < rounds or time.perf_counter() < until:
        turns.append((best(ours, 0.6, 1), best(theirs, 0.6, 1)))
    return min((turn[0] for turn in turns), key=itemgetter(0)), min((turn[1] for turn in turns), key=itemgetter(0))


class Cost(NamedTuple):
    seconds: float
    memory: int


def cost(run: Callable[[], Any]) -> Cost:
    """The best time, and the peak of memory in bytes."""
    seconds = best(run)[0]
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Cost(seconds, peak)


def span(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def shared(path: str) -> Path:
    if not (SHARED / path).exists():
        raise Skipped("third-party market data is not at ../shared")
    return SHARED / path


def built(request: dict[str, Any]) -> Market:
    return SnapshotIn.model_validate_json(json.dumps(request)).build().market


def flat_market(rate: float, **fields: Any) -> Market:
    curve = {"type": "flat", "rate": rate}
    return built({"underlying": "X", "as_of": "2026-01-05", "spot": 100, "discount_curve": curve} | fields)
