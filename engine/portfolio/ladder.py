"""Scenarios by full revaluation."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from engine.errors import EngineError
from engine.market import Market
from engine.portfolio.groups import Markets, PricingGroup
from engine.portfolio.valuation import GroupValuation
from engine.scenarios.assumed_history import supposed, unquoted
from engine.scenarios.shifted_market import TickDynamic


class Cell(NamedTuple):
    """Every underlying moves alike."""

    days: int = 0
    vol_shift: float = 0.0
    spot_shift: float = 0.0
    """Relative."""

    def of(self, market: Market, dynamic: TickDynamic | None) -> Market:
        as_of = market.carry.timeline.as_of + timedelta(days=self.days)
        return supposed(market, market.spot * (1 + self.spot_shift), as_of, self.vol_shift, dynamic)


class GroupPnl(NamedTuple):
    """Of a lot in one cell: the change in its price, plus the cash paid on the way."""

    group: PricingGroup
    amount: float
    """Over the positions that are priced both today and there."""
    lacking: int
    errors: dict[int, EngineError]
    """Of the positions that are priced today, and not there."""


class Ladder:
    """With no `dynamic`, each market moves as its ticks do."""

    def __init__(self, dynamic: TickDynamic | None) -> None:
        self.dynamic = dynamic
        self._today: dict[PricingGroup, GroupValuation] = {}

    def today(self, groups: Sequence[PricingGroup], markets: Markets) -> list[GroupValuation]:
        """Those of the last lots asked about are kept, since their cells are asked for in turn."""
        self._today = {group: self._today.get(group) or GroupValuation(group, markets) for group in groups}
        return list(self._today.values())

    def profits(self, groups: Sequence[PricingGroup], markets: Markets, cell: Cell) -> Iterator[GroupPnl]:
        is_today = cell == Cell()
        moved = {} if is_today else {name: unquoted(cell.of(each, self.dynamic)) for name, each in markets.items()}
        for before in self.today(groups, markets):
            after = before
            if not is_today and before.is_priced.any():
                after = GroupValuation(before.group, moved, vol_shift=cell.vol_shift)
            changes = after.values_with_cash - before.values_with_cash
            errors = {row: error for row, error in after.errors.items() if row not in before.errors}
            yield GroupPnl(before.group, float(np.nansum(changes)), int(np.isnan(changes).sum()), errors)
