"""What scripts are expected to pay, and when they stop."""

from collections.abc import Sequence

from engine.instruments.base import Contract
from engine.instruments.scripts.contract import Flow, Script, ScriptPast
from engine.pricing.montecarlo.running_stats import RunningStats


def flow_count(contracts: Sequence[Contract]) -> int:
    """The length of `RunningStats.flows` for these contracts: two numbers for each slot of each script."""
    return 2 * sum(len(each.slots) for each in contracts if isinstance(each, Script))


def expected_flows(contracts: Sequence[Contract], stats: RunningStats) -> dict[int, list[Flow]]:
    """The cash flows of each script, live or ended, keyed by row: those fixed and still due, then those to come."""
    pairs, by_row = iter(stats.flows.reshape(-1, 2).tolist()), {}
    for row, contract in enumerate(contracts):
        flows = list(contract.past.due) if isinstance(contract.past, ScriptPast) else None
        if isinstance(contract, Script):
            flows = [*(flows or ()), *(Flow(slot, *next(pairs)) for slot in contract.slots)]
        if flows is not None:
            by_row[row] = flows
    return by_row
