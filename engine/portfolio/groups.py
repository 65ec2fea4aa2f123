"""Pricing groups: positions that share an account, a model and a method, and so are valued together."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import takewhile
from typing import Protocol, TypeVar

import numpy as np

from engine.dates.timeline import Timeline
from engine.errors import EngineError
from engine.instruments.base import Contract
from engine.market import Market
from engine.models.model import Model
from engine.numerics.arrays import Floats, Ints
from engine.portfolio.position import Account, Position
from engine.pricing.methods import Method
from engine.trades.listed import ListedOptions
from engine.trades.trade import Trade

Markets = Mapping[str, Market]
"""Markets by the name of their underlying."""
_DAYS_OF_DOUBT = 5  # by which a market's day can run ahead of a deal's own date: time zones, and the FX weekend


class NoSnapshot(EngineError):
    """A position's underlying has no market."""

    code = "no_snapshot"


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
    positions: Mapping[int, Position] = field(default_factory=dict)
    """Every position that has more to it than `listed` or `trades` say, such as a deal or tags, by row."""
    cost: float = 0.0
    """The estimated time to price the group, in milliseconds."""
    expiry_days: frozenset[date] = frozenset()
    """The expiries that were given with no time of day."""

    @cached_property
    def rows(self) -> Ints:
        """The rows of all the group's positions, in increasing order."""
        return np.sort(np.concatenate([np.fromiter(self.trades, np.int64), *(options.rows for options in self.listed)]))

    @cached_property
    def costs(self) -> Floats:
        """What each position's deal cost, in the order of `rows`. NaN for a position with no deal."""
        if not self.positions:
            return np.full(self.rows.size, np.nan)
        return np.array([position and position.cost for position in map(self.positions.get, self.rows.tolist())], float)

    @cached_property
    def _latest_deals_first(self) -> list[tuple[int, date]]:
        deals = ((row, position.deal) for row, position in self.positions.items())
        times = [(row, deal.time) for row, deal in deals if deal and deal.time]
        return sorted(times, key=lambda pair: pair[1].toordinal(), reverse=True)

    def dealt_after(self, timeline: Timeline) -> set[int]:
        """The rows of the positions that are not yet held at the timeline's `as_of`."""
        surely_past = timeline.today.toordinal() - _DAYS_OF_DOUBT
        recent = takewhile(lambda pair: pair[1].toordinal() >= surely_past, self._latest_deals_first)
        return {row for row, time in recent if not timeline.has_reached(time)}

    def tag_values(self, tag: str | None) -> dict[str, Ints]:
        """The places in `rows` of the positions with each value of a tag. Those without the tag are under ""."""
        if tag not in self._places_by_tag:
            places: dict[str, list[int]] = defaultdict(list)
            for place, position in enumerate(map(self.positions.get, self.rows.tolist())):
                places[position.tags.get(tag, "") if position and tag else ""].append(place)
            self._places_by_tag[tag] = {value: np.array(own) for value, own in places.items()}
        return self._places_by_tag[tag]

    @cached_property
    def _places_by_tag(self) -> dict[str | None, dict[str, Ints]]:
        return {}

    def trade(self, row: int) -> Trade:
        """The trade of any row, whether it is in `listed` or not."""
        if row in self.trades:
            return self.trades[row]
        return self.positions[row].dated_trade if row in self.positions else self._listed_trades[row]

    @cached_property
    def _listed_trades(self) -> dict[int, Trade]:
        return {row: trade for options in self.listed for row, trade in options.trades()}

    def only(self, rows: Iterable[int]) -> "PricingGroup":
        """The group of just these positions."""
        trades = {row: self.trade(row) for row in rows}
        positions = {row: self.positions[row] for row in trades if row in self.positions}
        return replace(self, listed=(), trades=trades, positions=positions)

    @property
    def underlyings(self) -> list[str]:
        """Every underlying whose market the group needs, with the account's first."""
        return list(self.assets.values()) or [self.account.underlying]

    @property
    def has_own_smile(self) -> bool:
        """Whether the group has a model that generates its own smile."""
        return self.model is not None and self.model.has_own_smile

    def resolve(self, trade: Trade, markets: Markets) -> Contract:
        """The contract that remains of one of the group's trades on the day of these markets."""
        if self.assets:
            return trade.resolve_on({name: markets[underlying] for name, underlying in self.assets.items()})
        return trade.resolve(markets[self.account.underlying])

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
