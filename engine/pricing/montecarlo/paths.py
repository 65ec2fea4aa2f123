"""One block of paths, shown to the payoffs stretch by stretch."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from engine.errors import at
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.instruments.fixings import Asian, ForwardStart, Lookback, Periodic
from engine.instruments.scripts.contract import Script
from engine.instruments.terminal import Terminal
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.fixings import AsianPayoff, ForwardStartPayoff, LookbackPayoff, PeriodicPayoff
from engine.pricing.montecarlo.noise import BlockNoise
from engine.pricing.montecarlo.path_generator import PathGenerator
from engine.pricing.montecarlo.payoffs import BarrierPayoff, Payoff, TerminalPayoff
from engine.pricing.montecarlo.scripts.payoff import ScriptPayoff

CONTROLS = 2
"""The most control variates that a payoff has."""
_STRETCH = 2**15  # path steps between two returns to Python
_PAYOFFS: dict[type[Contract], type[Payoff[Any]]] = {
    Terminal: TerminalPayoff,
    BarrierContract: BarrierPayoff,
    Periodic: PeriodicPayoff,
    ForwardStart: ForwardStartPayoff,
    Asian: AsianPayoff,
    Lookback: LookbackPayoff,
    Script: ScriptPayoff,
}


def payoff_type(contract: Contract) -> type[Payoff[Any]]:
    """The `Payoff` class that simulates this contract."""
    return next(payoff for kind, payoff in _PAYOFFS.items() if isinstance(contract, kind))


def stretches(
    generator: PathGenerator, noise: BlockNoise, with_variances: bool = False
) -> Iterator[tuple[int, Floats, Floats]]:
    """The first grid point of each stretch, x from there on, and the steps' variances. The arrays are reused."""
    step_count, stretch = generator.grid.size - 1, max(1, min(_STRETCH // noise.lanes, 64))
    x = noise.scratch.array("paths", 0, stretch + 1, noise.lanes)
    variances = noise.scratch.array("variances", 0, stretch if with_variances else 0, noise.lanes)
    x[0], carried = generator.offset, generator.stepper.start(noise.lanes)
    for first in range(0, max(step_count, 1), stretch):
        steps = min(stretch, step_count - first)
        noise.move_to(first, steps)
        if steps:
            generator.stepper.advance(carried, first, noise, x[: steps + 1], variances[:steps])
        yield first, x[: steps + 1], variances
        x[0] = x[steps]


def run_block(
    payoffs: Sequence[Payoff[Any]],
    places: Sequence[int],
    noise: BlockNoise,
    states: Sequence[Floats],
    controlled: int,
    tick: Callable[[], None],
) -> Floats:
    """Samples as [payoff, value or control, lane], on shared paths. The first `controlled` payoffs get controls.

    `places` are those of their instruments in the request, for a refusal.
    """
    columns = 1 + CONTROLS if controlled > 0 else 1
    samples = np.zeros((len(payoffs), columns, noise.lanes))
    for first, x, variances in stretches(payoffs[0].generator, noise, any(each.needs_variances for each in payoffs)):
        tick()
        for row, (payoff, state) in enumerate(zip(payoffs, states, strict=True)):
            left = payoff.last - first
            if left > 0 or first == 0:
                payoff.observe(state, first, x[: left + 1], variances)
                if left < len(x):
                    with at("instruments", places[row]):
                        outputs = [payoff.settle(state, x[left])]
                    if row < controlled:
                        outputs += payoff.controls(state, x[left])
                    samples[row, : len(outputs)] = outputs
    return samples
