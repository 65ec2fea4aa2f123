"""Scenario P&L: full revaluation of pricing groups under each market shift of a risk ladder."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.errors import EngineError
from engine.numerics.arrays import Floats
from engine.portfolio.groups import Markets, PricingGroup
from engine.portfolio.valuation import GroupValuation
from engine.scenarios.shift import NO_SHIFT, MarketShift


class GroupPnl(NamedTuple):
    """The P&L of one group under one scenario: the change in its price, plus the cash paid on the way."""

    today: GroupValuation
    changes: Floats
    """Each position's P&L. NaN unless it is priced both today and in the scenario."""
    errors: dict[int, EngineError]
    """The error of each position that is priced today but not in the scenario, by row."""

    @property
    def amount(self) -> float:
        """The sum of the P&L."""
        return float(np.nansum(self.changes))

    @property
    def lacking(self) -> int:
        """How many positions are not in the amount."""
        return int(np.isnan(self.changes).sum())


class Ladder:
    """Revalues groups under one scenario after another. It caches today's values of the groups last asked about."""

    def __init__(self) -> None:
        self._today: dict[PricingGroup, GroupValuation] = {}

    def today(self, groups: Sequence[PricingGroup], markets: Markets) -> list[GroupValuation]:
        """The groups' values on the unshifted markets."""
        self._today = {group: self._today.get(group) or GroupValuation(group, markets) for group in groups}
        return list(self._today.values())

    def pnl(
        self, groups: Sequence[PricingGroup], markets: Markets, shifts: Mapping[str, MarketShift]
    ) -> Iterator[GroupPnl]:
        """Yield each group's P&L in one scenario. `shifts` has a shift for each underlying in `markets`."""
        is_today = all(replace(shift, dynamic=None) == NO_SHIFT for shift in shifts.values())
        shifted: Markets = {}
        if not is_today:
            shifted = {name: shifts[name].apply(market).without_quotes() for name, market in markets.items()}
        for before in self.today(groups, markets):
            after = before
            if not is_today and before.is_priced.any():
                vol_shift = shifts[before.group.account.underlying].vol
                after = GroupValuation(before.group, shifted, vol_shift=vol_shift)
            changes = after.values_with_cash - before.values_with_cash
            errors = {row: error for row, error in after.errors.items() if row not in before.errors}
            yield GroupPnl(before, changes, errors)
