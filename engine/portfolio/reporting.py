"""Portfolio totals in a reporting currency: value, P&L, cash greeks, and exposures by currency and by tag."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from engine.currencies import FxRate, Pair, base_currency
from engine.numerics.arrays import Floats, Ints
from engine.portfolio.position import Account
from engine.portfolio.totals import Totals, add_to, netted
from engine.portfolio.valuation import GREEKS, GroupValuation

CASH_GREEKS = ("delta", "gamma", "vega", "theta")
_TO_THE_SPOT = [name for name in GREEKS if "delta" in name or name in ("vanna", "volga")]
"""The greeks that belong to one asset. A multi-asset contract has only some of them for its further assets."""


def in_cash(name: str, greek: float, spot: float) -> float:
    """A greek in a desk's units: delta times the spot, the change in that for 1%, a vol point, or a calendar day."""
    return greek * {"delta": spot, "gamma": spot**2 / 100, "vega": 1 / 100, "theta": 1 / 365}[name]


@dataclass
class Summary:
    """Sums over priced positions, all in one currency."""

    positions: int = 0
    unpriced: int = 0
    price: float = 0.0
    paid: float = 0.0
    cost: float = 0.0
    pnl: float = 0.0
    """The P&L of the positions that have a deal, and `cost` is theirs too."""
    cash_greeks: dict[str, float] = field(default_factory=dict)
    lacks: dict[str, int] = field(default_factory=dict)
    """The number of priced positions that are missing from `pnl`, or from each cash greek."""

    def add(self, other: "Summary", rate: float) -> None:
        """Add `other`, converted at `rate`, in place."""
        self.positions += other.positions
        self.unpriced += other.unpriced
        self.price += rate * other.price
        self.paid += rate * other.paid
        self.cost += rate * other.cost
        self.pnl += rate * other.pnl
        add_to(self.cash_greeks, {name: rate * value for name, value in other.cash_greeks.items()})
        add_to(self.lacks, other.lacks)


@dataclass
class Exposure(Summary):
    """The sums of one account's positions that have one value of a tag, in that account's currency."""

    underlying: str = ""
    currency: str | None = None
    tag: str = ""
    deltas: dict[str, float] = field(default_factory=dict)
    """The cash delta to each underlying that the positions read."""


def exposures_of(values: GroupValuation, group_by: str | None) -> Iterator[Exposure]:
    """Yield a pricing group's exposures, one for each value of the tag `group_by`."""
    account = values.group.account
    for tag, places in values.group.tag_values(group_by).items():
        priced = places[values.is_priced[places]]
        exposure = Exposure(places.size, places.size - priced.size, **account._asdict(), tag=tag)
        exposure.price, exposure.paid = float(values.prices[priced].sum()), float(values.paid[priced].sum())
        exposure.cost = float(np.nansum(values.costs[priced]))
        exposure.pnl = _sum_counting_lacks(exposure, "pnl", values.pnls[priced])
        if values.dynamic:
            exposure.cash_greeks = dict.fromkeys(CASH_GREEKS, 0.0)
            if priced.size:
                _add_cash_greeks(exposure, values, priced)
        yield exposure


def _sum_counting_lacks(exposure: Exposure, name: str, column: Floats) -> float:
    if lacking := int(np.isnan(column).sum()):
        exposure.lacks[name] = lacking
    return float(np.nansum(column))


def _add_cash_greeks(exposure: Exposure, values: GroupValuation, places: Ints) -> None:
    own = {name: _sum_counting_lacks(exposure, name, values.greeks[name][places]) for name in CASH_GREEKS}
    by_underlying = [(exposure.underlying, own)]
    if values.asset_greeks:
        for row in values.rows[places].tolist():
            by_underlying += values.asset_greeks.get(row, {}).items()
    for underlying, greeks in by_underlying:
        spot = values.markets[underlying].spot
        cash = {name: in_cash(name, greeks.get(name, 0.0), spot) for name in CASH_GREEKS}
        add_to(exposure.cash_greeks, cash)
        add_to(exposure.deltas, {underlying: cash["delta"]})


@dataclass(frozen=True)
class Reporting:
    """A reporting currency, and how to convert each account to it."""

    currency: str
    currencies: Mapping[str, str]
    """The currency of each underlying's prices."""
    rates: Mapping[str, FxRate]
    """The price of one unit of each currency, in the reporting currency."""
    spots: Mapping[str, float] = field(default_factory=dict)
    """The spot of each underlying that is a currency pair or a coin."""

    def currency_of(self, account: Account) -> str:
        """The currency of an account's amounts."""
        if account.currency is None:
            return self.currencies.get(account.underlying, self.currency)
        return self._of_first_assets.get(account.currency, account.currency)

    @cached_property
    def _of_first_assets(self) -> dict[str | None, str]:
        """The real currency behind the label that `Account.of_asset` gives."""
        return {Account(name).of_asset(name).currency: currency for name, currency in self.currencies.items()}

    def rate_of(self, account: Account) -> FxRate:
        """The rate that converts an account's amounts to the reporting currency."""
        return self.rates[self.currency_of(account)]

    def summary(self, exposures: Iterable[Exposure]) -> Summary:
        """The sum of these exposures, in the reporting currency."""
        total = Summary()
        for exposure in exposures:
            total.add(exposure, self.rate_of(Account(exposure.underlying, exposure.currency)).value)
        return total

    def currency_deltas(self, exposures: Iterable[Exposure]) -> dict[str, float]:
        """The net amount of each currency to which the P&L is exposed.

        A position is exposed to its own currency by its price and cash paid, less its cost. On a pair or a coin, its
        delta is an exchange of the second currency for the first.
        """
        amounts: dict[str, float] = {}
        for exposure in exposures:
            currency = self.currency_of(Account(exposure.underlying, exposure.currency))
            add_to(amounts, {currency: exposure.price + exposure.paid - exposure.cost})
            for underlying, cash_delta in exposure.deltas.items():
                if pair := self._pair_of(underlying):
                    in_quote = cash_delta * self.rates[currency].value / self.rates[pair.quote].value
                    add_to(amounts, {pair.base: in_quote / self.spots[underlying], pair.quote: -in_quote})
        return dict(sorted(amounts.items()))

    def _pair_of(self, underlying: str) -> Pair | None:
        base = base_currency(underlying) if underlying in self.spots else None
        return Pair(base, self.currencies[underlying]) if base else None

    def with_assets_merged(self, totals: Iterable[Totals]) -> dict[str, Totals]:
        """Net totals, with a multi-asset contract's greeks to each further asset added to that asset's own."""
        return netted(
            self._in_own_currency(each) if each.currency in self._of_first_assets else each for each in totals
        )

    def _in_own_currency(self, further: Totals) -> Totals:
        own = Account(further.underlying)
        rate = self.rate_of(Account(further.underlying, further.currency)).value / self.rate_of(own).value
        greeks = {name: rate * value for name, value in further.greeks.items()}
        priced = further.positions - further.unpriced
        lacks = {name: priced for name in _TO_THE_SPOT if priced and name not in greeks}
        return replace(further, currency=None, positions=0, unpriced=0, greeks=greeks, lacks=lacks)

    def scenario_pnl(self, before: GroupValuation, changes: Floats, spot_returns: Mapping[str, float]) -> Floats:
        """Each position's P&L in a scenario, from its `changes` in its own currency. An exchange rate may move too."""
        rate = self.rate_of(before.group.account)
        shifted = rate.shifted(spot_returns)
        return shifted * changes + (shifted - rate.value) * before.net_values
