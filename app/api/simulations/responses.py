"""Simulated prices, with their errors."""

from collections.abc import Sequence
from typing import Literal

from app.api.simulations.requests import ExpansionIn, SimulationIn, require_asset_names
from app.schemas.common import AboutSnapshot, Answer, Json
from app.schemas.instruments.catalogue import FixingOut, Resolved, terms_json
from app.schemas.instruments.certificates import BasketCertificateIn
from app.schemas.instruments.scripts import Scripted, script_json
from app.schemas.sampling import Estimated, estimate_json
from engine.errors import Unsupported, at
from engine.instruments.base import Contract
from engine.instruments.scripts.contract import Flow, ScriptPast
from engine.instruments.scripts.program import Program
from engine.market import Market
from engine.pricing.montecarlo.joint import JointSimulation
from engine.pricing.montecarlo.running_stats import RunningStats
from engine.pricing.montecarlo.scripts.flows import expected_flows
from engine.pricing.montecarlo.simulation import Simulation
from engine.risk.monte_carlo_greeks import Greek, greek_estimates, natural_dynamic
from engine.risk.smile_dynamics import Dynamic

_Greeks = dict[str, float] | dict[str, float | dict[str, float]]


class CashFlowOut(Answer):
    """A script's expected cash flow on one date."""

    date: str
    """The date on which the cash flow is fixed."""
    time: float
    payment_date: str
    amount: float
    """The mean amount, undiscounted, for the whole notional."""
    present_value: float
    stop_probability: float
    """The probability that the contract stops on this date."""


class Simulated(Estimated, Resolved):
    """One instrument's Monte Carlo price, with its standard error and any greeks."""

    greeks: _Greeks | None = None
    """The greeks, by name.

    With `assets`, delta, gamma, vega and rho_foreign are each by asset, and `correlation` moves every pair.
    """
    greek_errors: _Greeks | None = None
    """The greeks' standard errors, widened by the bias of the bump."""
    smile_dynamic: Literal[Dynamic, "model_parameters"] | None = None
    cash_flows: list[CashFlowOut] | None = None
    """A script's cash flows: each date on which it can pay or stop, and what is fixed but still due."""
    variables: dict[str, float] | None = None
    """A live script's `state`, after today's events."""
    fixed_by_asset: dict[str, list[FixingOut]] | None = None
    """Each asset's past fixings. With `assets`, this takes the place of `fixed`."""
    participation: float | None = None
    participation_standard_error: float | None = None
    participation_interval: list[float] | None = None
    funding_leg: float | None = None
    expected_payoff: float | None = None
    """A basket certificate's expected payoff, undiscounted, for each unit of participation and of notional."""
    assets: list[str | None] | None = None


class SimulationOut(AboutSnapshot):
    """The result of a simulation, with one row for each instrument."""

    assets: dict[str, str] | None = None
    """The id of each asset's snapshot. `snapshot` is then the first asset's."""
    results: list[Simulated]
    paths: int
    steps: int
    seed: int
    sample_times: list[float] | None = None
    sample_paths: list[list[float]] | None = None
    """Paths for plotting, as [path][time]."""
    sample_paths_by_asset: dict[str, list[list[float]]] | None = None


class ExpansionOut(Answer):
    """The scripts that named contracts stand for."""

    scripts: list[Json]
    """One script for each contract. Each is an instrument, ready to be simulated."""


def expansion_json(request: ExpansionIn) -> Json:
    """Write each instrument as a script, and check that the script is valid."""
    require_asset_names(request.assets)
    scripts = []
    for index, instrument in enumerate(request.instruments):
        with at("instruments", index):
            if not isinstance(instrument, Scripted):
                raise Unsupported("only an autocallable, a tarf or an accumulator expands to a script", "type")
            text = instrument.to_trade().text(request.assets)
            Program.of(text, request.assets)
            scripts.append(script_json(text, instrument.notional))
    return {"scripts": scripts}


def results_json(
    request: SimulationIn,
    market: Market,
    contracts: list[Contract],
    simulation: Simulation | JointSimulation,
    stats: RunningStats,
) -> list[Json]:
    """Each instrument's result from the paths' statistics, scaled by its notional, in the form of `Simulated`."""
    results, flows = [], expected_flows(contracts, stats)
    for row, (instrument, contract) in enumerate(zip(request.instruments, contracts, strict=True)):
        estimate = stats.estimate(row)
        result = terms_json(contract, market, estimate.value)
        if isinstance(instrument, BasketCertificateIn):
            assert isinstance(simulation, Simulation)
            estimate, participation, funding, payoff = simulation.baskets[row].value(estimate)
            result |= {
                "participation": participation.value,
                "participation_standard_error": participation.standard_error,
                "participation_interval": participation.interval,
                "funding_leg": funding * contract.notional,
                "expected_payoff": payoff,
                "assets": [asset.name for asset in instrument.assets],
            }
        elif request.greeks:
            unit, assets = greek_estimates(simulation, stats, row), list(request.assets or ())
            greeks = {greek: each.times(contract.notional) for greek, each in unit.items()}
            result["greeks"] = _by_name({greek: each.value for greek, each in greeks.items()}, assets)
            result["greek_errors"] = _by_name({greek: each.standard_error for greek, each in greeks.items()}, assets)
            result["smile_dynamic"] = request.smile_dynamic or natural_dynamic(simulation)
        if isinstance(contract.past, ScriptPast):
            result |= _script_json(contract.past, flows[row], contract.notional, market)
        results.append(estimate_json(estimate.times(contract.notional)) | result)
    return results


def _by_name(values: dict[Greek, float], assets: Sequence[str]) -> Json:
    named: Json = {}
    for (name, asset), value in values.items():
        if assets and asset is not None:
            named.setdefault(name, {})[assets[asset]] = value
        else:
            named[name] = value
    return named


def _script_json(past: ScriptPast, flows: list[Flow], notional: float, market: Market) -> Json:
    cash_flows = [
        {
            "date": slot.fixing_date,
            "time": slot.time,
            "payment_date": slot.payment_date,
            "amount": notional * amount,
            "present_value": notional * amount * market.carry.discount_curve.discount(slot.payment_time),
            "stop_probability": stops,
        }
        for slot, amount, stops in flows
    ]
    result: Json = {"cash_flows": cash_flows, "variables": past.variables}
    if past.fixed_by_asset is not None:
        fixed = {name: [each._asdict() for each in fixings] for name, fixings in past.fixed_by_asset.items()}
        result |= {"fixed": None, "fixed_by_asset": fixed}
    return result
