"""Sums over the positions of an account, which say what they lack."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from engine.errors import EngineError, Notice
from engine.factors.model import FactorModel
from engine.instruments.base import Contract
from engine.instruments.terminal import Outright, Settled
from engine.pricing.european import INSTANT
from engine.risk.books.lots import Account
from engine.risk.books.values import GREEKS, Values
from engine.risk.buckets import Bucketing, bucketed_vegas, require_bucketable
from engine.risk.dynamics import Dynamic, Greeks
from engine.risk.simulated_book import DEFAULT_PATHS

Number = TypeVar("Number", int, float)
_BUCKETED_AT_ONCE = 500  # contracts: their vegas by quote on a full chain take 70 MB
_BY_ASSET = ("delta", "gamma", "vega", "rho_foreign")


@dataclass
class Net:
    """Of the positions that were priced. Errors are added as they are, since positions share their random numbers."""

    underlying: str
    currency: str | None
    smile_dynamic: Dynamic | None
    positions: int = 0
    unpriced: int = 0
    price: float = 0.0
    paid: float = 0.0
    standard_error: float = 0.0
    greeks: Greeks = field(default_factory=dict)
    greek_errors: Greeks = field(default_factory=dict)
    lacks: dict[str, int] = field(default_factory=dict)
    """For a greek, or `vegas`, how many priced positions are not in it."""
    labels: list[str] | None = None
    times: list[float] | None = None
    strikes: list[float] | None = None
    vegas: list[float] | None = None

    @property
    def name(self) -> str:
        return Account(self.underlying, self.currency).name

    def add(self, other: "Net") -> None:
        self.positions += other.positions
        self.unpriced += other.unpriced
        self.price += other.price
        self.paid += other.paid
        self.standard_error += other.standard_error
        add_to(self.greeks, other.greeks)
        add_to(self.greek_errors, other.greek_errors)
        add_to(self.lacks, other.lacks)
        if other.vegas is not None:
            self._add_vegas(other, other.vegas)

    def _add_vegas(self, other: "Net", vegas: list[float]) -> None:
        if self.vegas is None:
            self.labels, self.times, self.strikes, self.vegas = other.labels, other.times, other.strikes, vegas
        elif self.labels == other.labels:
            self.vegas = np.add(self.vegas, vegas).tolist()
        elif len(vegas) > len(self.vegas):
            self.vegas = _spread(self.labels or [], self.vegas, other.labels or [], vegas)
            self.labels, self.times, self.strikes = other.labels, other.times, other.strikes
        else:
            self.vegas = _spread(other.labels or [], vegas, self.labels or [], self.vegas)


def _spread(labels: list[str], vegas: list[float], all_labels: list[str], onto: list[float]) -> list[float]:
    """A spline counts a repeated quote once, where a position under Black counts each."""
    places, sums = {label: place for place, label in enumerate(all_labels)}, onto.copy()
    for label, vega in zip(labels, vegas, strict=True):
        sums[places[label]] += vega
    return sums


def add_to(sums: dict[str, Number], more: Mapping[str, Number]) -> None:
    for name, value in more.items():
        sums[name] = sums.get(name, 0) + value


def netted(nets: Iterable[Net]) -> dict[str, Net]:
    """By account, each added in the order given."""
    totals: dict[str, Net] = {}
    for net in nets:
        if net.name in totals:
            totals[net.name].add(net)
        else:
            totals[net.name] = net
    return totals


def nets_of(values: Values) -> Iterator[Net]:
    """That of the lot's account, and then one for each further asset."""
    account, is_priced = values.lot.account, values.is_priced
    net = Net(*account, values.dynamic, is_priced.size, len(values.errors))
    net.price, net.paid = float(values.prices[is_priced].sum()), float(values.paid[is_priced].sum())
    net.standard_error = sum(values.standard_errors.values(), 0.0)
    for name in GREEKS if values.dynamic else ():
        column = values.greeks[name][is_priced]
        net.greeks[name] = float(np.nansum(column))
        if lacking := int(np.isnan(column).sum()):
            net.lacks[name] = lacking
    for errors in values.greek_errors.values():
        add_to(net.greek_errors, {name: error for name, error in errors.items() if name in GREEKS})
    yield net
    for underlying in values.lot.underlyings[1:] if values.dynamic else ():
        further = Net(*account.of_asset(underlying), values.dynamic, net.positions, net.unpriced)
        further.greeks = dict.fromkeys(_BY_ASSET, 0.0)
        for by_asset in values.asset_greeks.values():
            add_to(further.greeks, by_asset[underlying])
        yield further


def vega_nets(values: Values, by: Bucketing, factors: FactorModel | None) -> Iterator[Net]:
    """To be added to the lot's own. Why any position is left out is added to the values' notices."""
    lot, contracts = values.lot, list[Contract]()

    def lacking(count: int, why: str) -> Net:
        values.notices.append(Notice("vegas_lacking", f"some positions are not in the vegas: {why}"))
        return Net(*lot.account, values.dynamic, lacks={"vegas": count})

    for contract in _feeling_vol(values):
        if lot.assets:
            yield lacking(1, "a contract on several assets has only the greek vega, by asset")
            continue
        try:
            require_bucketable(values.market, [contract], lot.model, by, factors, DEFAULT_PATHS)
            contracts.append(contract)
        except EngineError as error:
            yield lacking(1, error.detail)
    for first in range(0, len(contracts), _BUCKETED_AT_ONCE):
        some = contracts[first : first + _BUCKETED_AT_ONCE]
        try:
            buckets = bucketed_vegas(values.market, some, lot.model, by, factors)
        except EngineError as error:
            yield lacking(len(some), error.detail)
            continue
        if not np.isfinite(vegas := buckets.vegas.values.sum(axis=1)).all():
            yield lacking(len(some), "a vega is beyond the range of the arithmetic")
            continue
        values.notices += buckets.notices
        times, strikes = (None if each is None else each.tolist() for each in (buckets.times, buckets.strikes))
        yield Net(
            *lot.account, values.dynamic, labels=buckets.labels, times=times, strikes=strikes, vegas=vegas.tolist()
        )


def _feeling_vol(values: Values) -> list[Contract]:
    contracts = values.holdings.contracts.copy()
    for rows, strip in values.holdings.strips:
        contracts.update(zip(rows.tolist(), strip.contracts(), strict=True))
    return [
        contract
        for row, contract in contracts.items()
        if row not in values.errors and contract.expiry.time >= INSTANT and not isinstance(contract, Outright | Settled)
    ]
