"""A book in lots: positions that are valued together, on whichever day's markets."""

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
"""By underlying."""


class NoSnapshot(EngineError):
    """A position's underlying has no market."""

    code = "no_snapshot"


class Account(NamedTuple):
    """What may be added up: amounts on one underlying, in one currency."""

    underlying: str
    currency: str | None = None
    """None for the underlying's own."""

    @classmethod
    def of(cls, underlying: str, currency: str | None, quanto: Quanto | None) -> "Account":
        """A position's account. A quanto that names no currency is netted only with those of the same terms."""
        if quanto is None or currency:
            return cls(underlying, currency)
        return cls(underlying, f"quanto({quanto.rate!r}, {quanto.vol!r}, {quanto.correlation!r})")

    @property
    def name(self) -> str:
        return self.underlying if self.currency is None else f"{self.underlying} in {self.currency}"

    def of_asset(self, underlying: str) -> "Account":
        """That of the greeks by another asset, which are still in this account's currency."""
        return Account(underlying, f"the currency of {self.underlying}")


@dataclass(frozen=True, eq=False)
class PricingGroup:
    account: Account
    model: Model | None = None
    method: Method | None = None
    paths: int | None = None
    """If given, each position is simulated, whatever else could price it."""
    assets: Mapping[str, str] = field(default_factory=dict)
    """For contracts on several: the underlying that each name stands for. The first is the account's."""
    correlation: float | Sequence[Sequence[float]] = 0.0
    listed: Sequence[ListedOptions] = ()
    trades: Mapping[int, Trade] = field(default_factory=dict)
    """The other positions, by row."""
    cost: float = 0.0
    """A guess at the milliseconds that its prices take."""
    expiry_days: frozenset[date] = frozenset()
    """The expiries that were given with no time of day."""

    @cached_property
    def rows(self) -> Ints:
        """Rising."""
        return np.sort(np.concatenate([np.fromiter(self.trades, np.int64), *(each.rows for each in self.listed)]))

    @property
    def underlyings(self) -> list[str]:
        return list(self.assets.values()) or [self.account.underlying]

    @property
    def has_own_smile(self) -> bool:
        return self.model is not None and self.model.has_own_smile

    def resolve(self, row: int, markets: Markets) -> Contract:
        """What is left, on the day of these markets, of the trade in one of the rows of `trades`."""
        if self.assets:
            return self.trades[row].resolve_on({name: markets[each] for name, each in self.assets.items()})
        return self.trades[row].resolve(markets[self.account.underlying])

    def market(self, markets: Markets) -> Market:
        """Its account's, provided that every one it needs is there."""
        for underlying in self.underlyings:
            if underlying not in markets:
                raise NoSnapshot(f"there is no snapshot of {underlying!r}", "underlying")
        return markets[self.account.underlying]


class _Costed(Protocol):
    @property
    def cost(self) -> float: ...


Costed = TypeVar("Costed", bound=_Costed)


def packed(items: Iterable[Costed], most: float) -> list[list[Costed]]:
    """In order, in runs that cost at most so much. An item that costs more stands alone."""
    runs, cost = list[list[Costed]](), 0.0
    for item in items:
        if not runs or cost + item.cost > most:
            runs.append([])
            cost = 0.0
        runs[-1].append(item)
        cost += item.cost
    return runs
