"""Pricing groups: the positions of a portfolio that are valued together, on any day's markets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from engine.errors import EngineError
from engine.instruments.base import Contract, Quanto
from engine.market import Market
from engine.models.model import Model
from engine.numerics.arrays import Ints
from engine.pricing.methods import Method
from engine.trades.listed import ListedOptions
from engine.trades.trade import Trade

Markets = Mapping[str, Market]
"""Markets by the name of their underlying."""


class NoSnapshot(EngineError):
    """A position's underlying has no market."""

    code = "no_snapshot"


class Account(NamedTuple):
    """The key of a total: amounts may be added up only on one underlying and in one currency."""

    underlying: str
    currency: str | None = None
    """The currency of the amounts. None means the underlying's own."""

    @classmethod
    def of(cls, underlying: str, currency: str | None, quanto: Quanto | None) -> "Account":
        """A position's account. A quanto that names no currency is netted only with those of the same terms."""
        if quanto is None or currency:
            return cls(underlying, currency)
        return cls(underlying, f"quanto({quanto.rate!r}, {quanto.vol!r}, {quanto.correlation!r})")

    @property
    def name(self) -> str:
        """The account's label: the underlying, followed by the currency if there is one."""
        return self.underlying if self.currency is None else f"{self.underlying} in {self.currency}"

    def of_asset(self, underlying: str) -> "Account":
        """The account for greeks with respect to another asset. They are still in this account's currency."""
        return Account(underlying, f"the currency of {self.underlying}")


@dataclass(frozen=True, eq=False)
class PricingGroup:
    """Positions that share an account, a model and a method, and are valued together.

    A row is a position's index in its portfolio.
    """

    account: Account
    model: Model | None = None
    method: Method | None = None
    paths: int | None = None
    """A number of Monte Carlo paths. If given, each position is simulated, whatever else could price it."""
    assets: Mapping[str, str] = field(default_factory=dict)
    """The underlying that each asset name of a multi-asset contract stands for. The first is the account's."""
    correlation: float | Sequence[Sequence[float]] = 0.0
    listed: Sequence[ListedOptions] = ()
    """The vanillas and digitals that are valued as columns, with one entry for each expiry."""
    trades: Mapping[int, Trade] = field(default_factory=dict)
    """The positions that are not in `listed`, by row."""
    cost: float = 0.0
    """The estimated time to price the group, in milliseconds."""
    expiry_days: frozenset[date] = frozenset()
    """The expiries that were given with no time of day."""

    @cached_property
    def rows(self) -> Ints:
        """The rows of all the group's positions, in increasing order."""
        return np.sort(np.concatenate([np.fromiter(self.trades, np.int64), *(options.rows for options in self.listed)]))

    @property
    def underlyings(self) -> list[str]:
        """Every underlying whose market the group needs, with the account's first."""
        return list(self.assets.values()) or [self.account.underlying]

    @property
    def has_own_smile(self) -> bool:
        """Whether the group has a model that generates its own smile."""
        return self.model is not None and self.model.has_own_smile

    def resolve(self, row: int, markets: Markets) -> Contract:
        """The contract that remains of `trades[row]` on the day of these markets."""
        if self.assets:
            return self.trades[row].resolve_on({name: markets[underlying] for name, underlying in self.assets.items()})
        return self.trades[row].resolve(markets[self.account.underlying])

    def market(self, markets: Markets) -> Market:
        """The market of the account's underlying. Raises `NoSnapshot` if any market that the group needs is missing."""
        for underlying in self.underlyings:
            if underlying not in markets:
                raise NoSnapshot(f"there is no snapshot of {underlying!r}", "underlying")
        return markets[self.account.underlying]


class _Costed(Protocol):
    @property
    def cost(self) -> float: ...


Costed = TypeVar("Costed", bound=_Costed)


def packed(items: Iterable[Costed], most: float) -> list[list[Costed]]:
    """Split the items, in order, into runs whose total cost is at most `most`. A costlier item stands alone."""
    runs, cost = list[list[Costed]](), 0.0
    for item in items:
        if not runs or cost + item.cost > most:
            runs.append([])
            cost = 0.0
        runs[-1].append(item)
        cost += item.cost
    return runs
