"""Scripts against payoffs that are written by hand, paths included; and what smoothing does for a gamma."""

import json
import math
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from app.schemas.instruments.catalogue import InstrumentIn
from benchmarks.timing import Row, flat_market, race, span
from engine.instruments.base import Contract
from engine.models.black import Black
from engine.models.heston import Heston
from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel
from engine.pricing.montecarlo.blocks import Blocks
from engine.pricing.montecarlo.grid import positions
from engine.pricing.montecarlo.joint import JointSimulation
from engine.pricing.montecarlo.noise import BlockNoise, Scratch
from engine.pricing.montecarlo.paths import run_block
from engine.pricing.montecarlo.payoffs import Payoff
from engine.pricing.montecarlo.scripts.payoff import ScriptPayoff
from engine.pricing.montecarlo.simulation import Sampling, Simulation
from engine.risk.monte_carlo_greeks import Greek, greek_estimates, greek_stencil

MARKET = flat_market(0.03, asset_yield_curve={"type": "flat", "rate": 0.01}, quotes={"type": "flat", "vol": 0.25})
HESTON = Heston(0.04, 1.5, 0.04, 0.5, -0.7)
SAMPLING = Sampling(1, antithetic=True)
QUARTERS = [quarter / 4 for quarter in range(1, 13)]
NOTE = {
    "type": "autocallable",
    "dates": QUARTERS,
    "call_dates": QUARTERS[1:-1],
    "initial": 100,
    "coupon": 0.02,
    "coupon_level": 0.8,
    "memory": True,
    "knock_in_level": 0.6,
}
_LANES, _BLOCKS = 1024, 32


@kernel("void(f8[::1], f8[::1], f8, f8[:, ::1])", finite=True)
def _quarter(x: Floats, levels: Floats, discount: float, state: Floats) -> None:
    value, alive, owed, knocked_in = state[0], state[1], state[2], state[3]
    knock_in_level, coupon_level, call_level = levels[0], levels[1], levels[2]
    for j in range(x.size):
        due, earns, is_called = owed[j] + 0.02, 1.0 * (x[j] >= coupon_level), 1.0 * (x[j] >= call_level)
        knocked_in[j] = max(knocked_in[j], 1.0 * (x[j] < knock_in_level))
        value[j] += discount * alive[j] * (earns * due + is_called)
        owed[j], alive[j] = due * (1 - earns), alive[j] * (1 - is_called)


class _NoteByHand(Payoff[Contract]):
    """It stays in logarithms, and takes one exponential a path."""

    def prepare(self) -> None:
        self.quarters = {}
        for time, point in zip(QUARTERS, positions(self.generator.grid, QUARTERS).tolist(), strict=True):
            levels = np.log([0.6, 0.8, 1.0 if time in NOTE["call_dates"] else 1e100])
            self.quarters[point] = levels - self.growth[point]

    def start(self, lanes: int) -> Floats:
        return np.repeat([[0.0], [1.0], [0.0], [0.0]], lanes, axis=1)

    def observe(self, state: Floats, first: int, x: Floats, variances: Floats) -> None:
        for point, levels in self.quarters.items():
            if first < point < first + len(x):
                _quarter(x[point - first], levels, self.discounts[point], state)

    def settle(self, state: Floats, x: Floats) -> Floats:
        loss = np.maximum(1 - self.spots(self.last, x) / 100, 0.0)
        return state[0] + self.discounts[-1] * state[1] * (1 - state[3] * loss)


def _instrument(fields: dict[str, Any]) -> Any:
    return TypeAdapter(InstrumentIn).validate_json(json.dumps(fields))


def _simulation(fields: dict[str, Any], model: Heston | Black = HESTON) -> Simulation:
    return Simulation(MARKET, model, [_instrument(fields).to_engine(MARKET)], SAMPLING)


def _mean(payoff: Payoff[Any]) -> float:
    scratch, total = Scratch(), 0.0
    for block in range(_BLOCKS):
        noise = BlockNoise(1, (block, 0), _LANES, True, scratch)
        total += run_block([payoff], [0], noise, [payoff.start(_LANES)], 0, lambda: None).mean()
    return total / _BLOCKS


def _cost_row(name: str, script: Any, by_hand: Any) -> Row:
    (seconds, price), (hand_seconds, hand_price) = race(script, by_hand)
    work, check = f"{name} as a script, Heston, {_LANES * _BLOCKS:,} paths", f"differ by {abs(price - hand_price):.0e}"
    return Row(work, span(seconds), f"by hand {span(hand_seconds)}", seconds / hand_seconds, 1.3, check, True)


def _note_row() -> Row:
    simulation = _simulation(NOTE)
    assert simulation.generator
    script, by_hand = (kind(simulation.contracts[0], simulation.generator) for kind in (ScriptPayoff, _NoteByHand))
    return _cost_row("Autocallable", lambda: _mean(script), lambda: _mean(by_hand))


def _asian_row() -> Row:
    sums = {"dates": 252, "do": [{"set": "total", "to": "total + S"}]}
    events = [sums, {"do": [{"pay": "max(total / 252 - 100, 0)"}]}]
    script = _simulation({"type": "script", "expiry": 1, "state": {"total": 0}, "events": events})
    by_hand = _simulation({"type": "asian", "expiry": 1, "fixings": 252, "right": "call", "strike": 100})
    paths = _LANES * _BLOCKS
    return _cost_row(
        "Daily Asian", lambda: script.run(0, paths).estimate(0).value, lambda: by_hand.run(0, paths).estimate(0).value
    )


def _gamma_row() -> Row:
    errors, paths = [], 100_000
    for smooth in (False, True):
        simulation = _simulation(NOTE, Black(0.25))
        simulation.differentiate(greek_stencil(simulation, smooth=smooth))
        tallies = [simulation.run(part * 8192, 8192) for part in range(40)]
        gammas = [100 * greek_estimates(simulation, each, 0)[Greek("gamma", 0)].value for each in tallies]
        errors.append(float(np.std(gammas, ddof=1)) * math.sqrt(8192 / paths))
    check = f"{np.mean(gammas):.4f}, against -0.0189 by quadrature"
    work = f"Noise of an autocallable's gamma, {paths:,} paths"
    return Row(work, f"{errors[1]:.4f}", f"unsmoothed {errors[0]:.4f}", errors[0] / errors[1], 3, check)


def _peak_bytes(simulation: Blocks, paths: int) -> int:
    tracemalloc.start()
    simulation.run(0, paths)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _memory_row() -> Row:
    markets = dict.fromkeys("ABC", MARKET)
    simulation = JointSimulation(markets, 0.5, [_instrument(NOTE).to_trade().resolve_on(markets)], SAMPLING)
    few, many = (_peak_bytes(simulation, paths) for paths in (10_000, 500_000))
    work = "Working memory, worst of three, 500,000 paths"
    return Row(work, f"{many / 1e6:.2f} MB", f"10,000 paths {few / 1e6:.2f} MB", many / few, 1.1, "", True)


def rows() -> Iterator[Row]:
    for row in (_note_row, _asian_row, _gamma_row, _memory_row):
        yield row()
