"""Totals of prices, greeks and bucketed vegas by account, with counts of the positions that they leave out."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from engine.errors import EngineError, Notice
from engine.factors.model import FactorModel
from engine.instruments.base import Contract
from engine.portfolio.position import Account
from engine.portfolio.valuation import GREEKS, GroupValuation
from engine.pricing.analytic.european import INSTANT
from engine.risk.monte_carlo_revaluation import DEFAULT_PATHS
from engine.risk.smile_dynamics import Dynamic, Greeks
from engine.risk.vega.buckets import Bucketing, bucketed_vegas, require_bucketable

Number = TypeVar("Number", int, float)
_BUCKETED_AT_ONCE = 500  # contracts: their vegas by quote on a full chain take 70 MB
_BY_ASSET = ("delta", "gamma", "vega", "rho_foreign")


@dataclass
class Totals:
    """Sums over the priced positions of one account.

    Standard errors are added linearly, not in quadrature, since positions share their random numbers.
    """

    underlying: str
    currency: str | None
    smile_dynamic: Dynamic | None
    positions: int = 0
    unpriced: int = 0
    price: float = 0.0
    paid: float = 0.0
    cost: float | None = None
    pnl: float | None = None
    """The P&L of the positions that have a deal, and `cost` is theirs too. None if no P&L was asked for."""
    standard_error: float = 0.0
    greeks: Greeks = field(default_factory=dict)
    greek_errors: Greeks = field(default_factory=dict)
    lacks: dict[str, int] = field(default_factory=dict)
    """The number of priced positions that are missing from each greek, from `pnl` or from `vegas`."""
    labels: list[str] | None = None
    times: list[float] | None = None
    strikes: list[float] | None = None
    vegas: list[float] | None = None

    @property
    def name(self) -> str:
        """The name of the account."""
        return Account(self.underlying, self.currency).name

    def add(self, other: "Totals") -> None:
        """Add `other` to these totals, in place."""
        self.positions += other.positions
        self.unpriced += other.unpriced
        self.price += other.price
        self.paid += other.paid
        if other.cost is not None and other.pnl is not None:
            self.cost, self.pnl = (self.cost or 0.0) + other.cost, (self.pnl or 0.0) + other.pnl
        self.standard_error += other.standard_error
        add_to(self.greeks, other.greeks)
        add_to(self.greek_errors, other.greek_errors)
        add_to(self.lacks, other.lacks)
        if other.vegas is not None:
            self._add_vegas(other, other.vegas)

    def _add_vegas(self, other: "Totals", vegas: list[float]) -> None:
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
    """Add `vegas` to a copy of `onto`, matching buckets by label.

    The two lists of labels can differ: a spline counts a repeated quote once, where a position under Black counts each.
    """
    places = {label: place for place, label in enumerate(all_labels)}
    sums = onto.copy()
    for label, vega in zip(labels, vegas, strict=True):
        sums[places[label]] += vega
    return sums


def add_to(sums: dict[str, Number], more: Mapping[str, Number]) -> None:
    """Add each value of `more` to the same key of `sums`, in place."""
    for name, value in more.items():
        sums[name] = sums.get(name, 0) + value


def netted(nets: Iterable[Totals]) -> dict[str, Totals]:
    """Net totals by account name, in the order given. The first `Totals` of each account is updated in place."""
    totals: dict[str, Totals] = {}
    for total in nets:
        if total.name in totals:
            totals[total.name].add(total)
        else:
            totals[total.name] = total
    return totals


def totals_of(values: GroupValuation, with_pnl: bool = False) -> Iterator[Totals]:
    """Yield the totals of the group's account and then, if there are greeks, those of each further asset."""
    account, is_priced = values.group.account, values.is_priced
    total = Totals(*account, values.dynamic, positions=is_priced.size, unpriced=len(values.errors))
    total.price = float(values.prices[is_priced].sum())
    total.paid = float(values.paid[is_priced].sum())
    if with_pnl:
        costs = values.costs[is_priced]
        total.cost, total.pnl = float(np.nansum(costs)), float(np.nansum(values.pnls))
        if without_deal := int(np.isnan(costs).sum()):
            total.lacks["pnl"] = without_deal
    total.standard_error = sum(values.standard_errors.values(), 0.0)
    for name in GREEKS if values.dynamic else ():
        column = values.greeks[name][is_priced]
        total.greeks[name] = float(np.nansum(column))
        if lacking := int(np.isnan(column).sum()):
            total.lacks[name] = lacking
    for errors in values.greek_errors.values():
        add_to(total.greek_errors, {name: error for name, error in errors.items() if name in GREEKS})
    yield total
    if not values.dynamic:
        return
    for underlying in values.group.underlyings[1:]:
        further = Totals(*account.of_asset(underlying), values.dynamic, total.positions, total.unpriced)
        further.greeks = dict.fromkeys(_BY_ASSET, 0.0)
        for by_asset in values.asset_greeks.values():
            add_to(further.greeks, by_asset[underlying])
        yield further


def vega_totals(values: GroupValuation, by: Bucketing, factors: FactorModel | None) -> Iterator[Totals]:
    """Yield the group's bucketed vegas, as totals to be added to those of `totals_of`.

    The reason that any position is left out is appended to `values.notices`.
    """
    group = values.group
    contracts: list[Contract] = []

    def lacking(count: int, why: str) -> Totals:
        values.notices.append(Notice("vegas_lacking", f"some positions are not in the vegas: {why}"))
        return Totals(*group.account, values.dynamic, lacks={"vegas": count})

    for contract in _feeling_vol(values):
        if group.assets:
            yield lacking(1, "a contract on several assets has only the greek vega, by asset")
            continue
        try:
            require_bucketable(values.market, [contract], group.model, by, factors, DEFAULT_PATHS)
            contracts.append(contract)
        except EngineError as error:
            yield lacking(1, error.detail)
    for first in range(0, len(contracts), _BUCKETED_AT_ONCE):
        chunk = contracts[first : first + _BUCKETED_AT_ONCE]
        try:
            buckets = bucketed_vegas(values.market, chunk, group.model, by, factors)
        except EngineError as error:
            yield lacking(len(chunk), error.detail)
            continue
        if not np.isfinite(vegas := buckets.vegas.values.sum(axis=1)).all():
            yield lacking(len(chunk), "a vega is beyond the range of the arithmetic")
            continue
        values.notices += buckets.notices
        times, strikes = (None if axis is None else axis.tolist() for axis in (buckets.times, buckets.strikes))
        yield Totals(
            *group.account, values.dynamic, labels=buckets.labels, times=times, strikes=strikes, vegas=vegas.tolist()
        )


def _feeling_vol(values: GroupValuation) -> list[Contract]:
    """The priced contracts that have vega: those that are not linear and have time left to run."""
    contracts = values.holdings.contracts.copy()
    for rows, strip in values.holdings.strips:
        contracts.update(zip(rows.tolist(), strip.contracts(), strict=True))
    return [
        contract
        for row, contract in contracts.items()
        if row not in values.errors and contract.expiry.time >= INSTANT and not contract.is_linear
    ]
