"""Prices European contracts under cash dividends as contracts on the pure price: the price less the dividend floor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from engine.curves.carry import Forward
from engine.instruments.terminal import Digital, StrikeOption, Terminal, Vanilla
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing.analytic import european
from engine.pricing.valuation import Valuation


@dataclass(frozen=True, kw_only=True)
class _Raised(Terminal):
    """A contract on the pure price that pays what `contract` does at the pure price plus the floor."""

    contract: Terminal
    floor: float

    def pays(self, spots: Floats) -> Floats:
        return self.contract.pays(spots + self.floor)

    def kinks(self, centre: float, scale: float) -> Floats:
        kinks = self.contract.kinks(centre + self.floor, scale) - self.floor
        return kinks[kinks > 0]


class _Replica(NamedTuple):
    """A replicating portfolio: one unit of the first contract, `further_quantity` of any other, and cash."""

    contracts: list[Terminal]
    further_quantity: float = 0.0
    cash: float = 0.0


def by_pure_prices(
    market: Market, contracts: Sequence[Terminal], pricer: Callable[[list[Terminal]], list[Valuation]]
) -> list[Valuation]:
    """Value each contract by replicating it on the pure price. `pricer` must work on `market.pure`."""
    forwards = {expiry: market.forward(expiry) for expiry in {each.expiry for each in contracts}}
    replicas = [_replica(each, forwards[each.expiry].floor) for each in contracts]
    parts = iter(pricer([each for replica in replicas for each in replica.contracts]))
    return [
        _joined(contract, forwards[contract.expiry], replica, list(islice(parts, len(replica.contracts))))
        for contract, replica in zip(contracts, replicas, strict=True)
    ]


def _replica(contract: Terminal, floor: float) -> _Replica:
    if not floor:
        return _Replica([contract])
    if not isinstance(contract, StrikeOption):
        return _Replica([_Raised(expiry=contract.expiry, contract=contract, floor=floor)])
    lowered = replace(contract, strike=max(contract.strike - floor, 0.0))
    if isinstance(contract, Vanilla):
        return _Replica([lowered], cash=max(floor - contract.strike, 0.0) * (contract.sign > 0))
    if isinstance(lowered, Digital) and lowered.pays_asset:
        return _Replica([lowered, replace(lowered, pays_asset=False)], floor)
    return _Replica([lowered])


def _joined(contract: Terminal, forward: Forward, replica: _Replica, parts: list[Valuation]) -> Valuation:
    """Add up the valuations of a replica's parts."""
    whole = parts[0]
    whole.price += replica.cash * forward.discount
    for part in parts[1:]:
        whole.price += replica.further_quantity * part.price
        whole.greeks = {
            name: value + replica.further_quantity * part.greeks[name] for name, value in whole.greeks.items()
        }
    if isinstance(contract, StrikeOption) and forward.floor:
        vol = european.black_vol(forward, contract.strike, whole.vol)
        european.add_vol(np.array([vol or np.nan]), forward, contract, whole)
    return whole
