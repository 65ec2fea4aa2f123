"""A one-year call on 250 steps, with plain pseudo-random paths on both sides."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import QuantLib as ql

from benchmarks import peers
from benchmarks.timing import Row, flat_market, race
from engine.instruments.contracts import Vanilla
from engine.market import Market
from engine.models.black import Black
from engine.models.heston import Heston
from engine.models.local_vol import LocalVol
from engine.models.model import Model
from engine.pricing.dispatch import price_all
from engine.pricing.montecarlo.simulation import Sampling, Simulation

STEPS = 250


def _simulation(market: Market, model: Model) -> tuple[Simulation, float]:
    call = Vanilla(expiry=market.expiry(1.0), sign=1, strike=100)
    return Simulation(market, model, [call], Sampling(1, STEPS)), price_all(market, [call], model)[0].price


def _row(name: str, market: Market, model: Model, engine: Any, process: Any, target: float) -> Row:
    (simulation, exact), option = _simulation(market, model), peers.option(1, 100, 1.0)

    def theirs() -> None:
        option.setPricingEngine(engine(process, "pseudorandom", timeSteps=STEPS, requiredSamples=8000, seed=1))
        option.NPV()

    (seconds, tally), (peer_seconds, _) = race(lambda: simulation.run(0, 100_000), theirs)
    ours, peer, estimate = 100_000 * simulation.steps / seconds, 8000 * STEPS / peer_seconds, tally.estimate(0)
    check = f"{abs(estimate.value - exact) / estimate.standard_error:.1f} standard errors from exact"
    return Row(
        f"{name} path steps a second", f"{ours / 1e6:.0f} M", f"QuantLib {peer / 1e6:.2f} M", ours / peer, target, check
    )


def _peak_bytes(simulation: Simulation, paths: int) -> int:
    tracemalloc.start()
    simulation.run(0, paths)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rows() -> Iterator[Row]:
    market, heston = flat_market(0.03), Heston(0.04, 1.5, 0.04, 0.5, -0.7)
    scheme = ql.HestonProcess.QuadraticExponentialMartingale
    process = ql.HestonProcess(*peers.handles(market), *heston.parameters.values(), scheme)
    yield _row("Heston", market, heston, ql.MCEuropeanHestonEngine, process, 20)
    yield _row("Black", market, Black(0.2), ql.MCEuropeanEngine, peers.black_process(market, 0.2), 40)
    smiling = peers.smiling_market()
    yield _row("Local vol", smiling, LocalVol(), ql.MCEuropeanEngine, peers.local_vol_process(smiling, 400), 20)
    few, many = (_peak_bytes(_simulation(market, heston)[0], paths) for paths in (10_000, 500_000))
    yield Row(
        "Working memory, 500,000 paths",
        f"{many / 1e6:.2f} MB",
        f"10,000 paths {few / 1e6:.2f} MB",
        many / few,
        1.1,
        "",
        True,
    )
