"""P&L explain between two sets of markets, by steps that add up."""

from collections.abc import Mapping

import numpy as np

from engine.errors import EngineError, Notice
from engine.portfolio.attribution_path import AttributionPath
from engine.portfolio.groups import Markets, PricingGroup
from engine.portfolio.pnl_by_greeks import TERMS, GreekTerms
from engine.portfolio.valuation import GroupValuation
from engine.scenarios.shifted_market import TickDynamic

STEPS = ("time", "spot", "vol", "rates", "cash")


class PnlExplain:
    """One pricing group's P&L, split into steps by full revaluation, and also attributed to greeks.

    Arrays follow the group's `rows`. A position that any step cannot price is in `errors`, and is NaN.
    """

    def __init__(
        self,
        group: PricingGroup,
        paths_by_underlying: Mapping[str, AttributionPath | EngineError],
        dynamic: TickDynamic,
    ) -> None:
        self.group = group
        needed = {name: paths_by_underlying[name] for name in group.underlyings if name in paths_by_underlying}
        self.paths_by_underlying = {name: path for name, path in needed.items() if isinstance(path, AttributionPath)}
        stages = self._stages()
        self.start, after_time, after_spot, after_vol, self.end = stages
        self.errors: dict[int, EngineError] = {}
        for valuation in (after_vol, after_spot, after_time, self.end, self.start):
            self.errors |= valuation.errors
        for blocked in (path for path in needed.values() if isinstance(path, EngineError)):
            self.errors = dict.fromkeys(self.errors, blocked)
        cash = self.end.paid - self.start.paid
        self.steps = {
            "time": after_time.values_with_cash - self.start.values_with_cash - cash,
            "spot": after_spot.values_with_cash - after_time.values_with_cash,
            "vol": after_vol.values_with_cash - after_spot.values_with_cash,
            "rates": self.end.values_with_cash - after_vol.values_with_cash,
            "cash": cash,
        }
        """The P&L of each step. What is paid out leaves the price as time passes, and comes back as `cash`."""
        self.is_priced = ~np.isnan(np.sum(list(self.steps.values()), axis=0))
        self.notices = self.start.notices + self.end.notices
        self.by_greeks = {name: np.zeros(group.rows.size) for name in TERMS}
        if self.is_priced.any():
            terms = GreekTerms(GroupValuation(group, self.start.markets, dynamic), after_spot, self.paths_by_underlying)
            self.by_greeks = terms.by_greek
            reasons = [error.detail for row, error in terms.errors.items() if row not in self.errors]
            if reasons:
                why = reasons[0]
                self.notices.append(Notice("greeks_lacking", f"some profit is unexplained for want of greeks: {why}"))

    def _stages(self) -> list[GroupValuation]:
        """Value the group at each stage of the attribution paths, reusing a valuation if no market has changed."""
        stages: list[GroupValuation] = []
        for stage in range(len(AttributionPath._fields)):
            markets: Markets = {name: path[stage] for name, path in self.paths_by_underlying.items()}
            if stages and markets == stages[-1].markets:
                stages.append(stages[-1])
            else:
                stages.append(GroupValuation(self.group, markets))
        return stages
