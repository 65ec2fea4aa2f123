"""P&L explain between two sets of markets, by steps that add up."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from engine.dates.timeline import Timeline
from engine.errors import EngineError, Notice
from engine.instruments.delta_one import Asset
from engine.numerics.arrays import Floats
from engine.portfolio.attribution_path import AttributionPath
from engine.portfolio.groups import Markets, PricingGroup
from engine.portfolio.pnl_by_greeks import TERMS, GreekTerms
from engine.portfolio.valuation import GroupValuation
from engine.scenarios.shifted_market import TickDynamic

STEPS = ("time", "spot", "vol", "rates", "cash", "trades")


class PnlExplain:
    """One pricing group's P&L, split into steps by full revaluation, and also attributed to greeks.

    The market's steps are those of the positions as they were held at the start. `trades` is what the deals and
    exercises in between have added. Arrays follow the group's `rows`. A position that any step cannot price is in
    `errors`, and is NaN. `since` is the start of the period, if that is earlier than the group's own first market.
    """

    def __init__(
        self,
        group: PricingGroup,
        paths_by_underlying: Mapping[str, AttributionPath | EngineError],
        dynamic: TickDynamic,
        since: date | None = None,
    ) -> None:
        self.group = group
        needed = {name: paths_by_underlying[name] for name in group.underlyings if name in paths_by_underlying}
        self.paths_by_underlying = {name: path for name, path in needed.items() if isinstance(path, AttributionPath)}
        self._path = self.paths_by_underlying.get(group.account.underlying)
        self._dealt_by = self._path.start.carry.timeline if self._path else None
        if self._dealt_by and since and self._dealt_by.has_reached(since):
            self._dealt_by = replace(self._dealt_by, as_of=since)
        self.start, after_time, after_spot, after_vol, after_rates = self._stages()
        self.end = GroupValuation(group, after_rates.markets) if self._has_new_trades() else after_rates
        self.errors: dict[int, EngineError] = {}
        for valuation in (after_rates, after_vol, after_spot, after_time, self.end, self.start):
            self.errors |= valuation.errors
        for blocked in (path for path in needed.values() if isinstance(path, EngineError)):
            self.errors = dict.fromkeys(self.errors, blocked)
        self.decay = after_time.values_with_cash - self.start.values_with_cash
        """What the passing of time has earned, with each payment left in: the steps `time` and `cash` together."""
        cash = after_rates.paid - self.start.paid
        self.steps = {
            "time": self.decay - cash,
            "spot": after_spot.values_with_cash - after_time.values_with_cash,
            "vol": after_vol.values_with_cash - after_spot.values_with_cash,
            "rates": after_rates.values_with_cash - after_vol.values_with_cash,
            "cash": cash,
            "trades": self.end.net_values - after_rates.net_values,
        }
        """The P&L of each step. What is paid out leaves the price as time passes, and comes back as `cash`."""
        self.is_priced = ~np.isnan(np.sum(list(self.steps.values()), axis=0))
        self.notices = self.start.notices + self.end.notices + self._history_warnings()
        self.by_greeks = {name: np.zeros(group.rows.size) for name in TERMS}
        if self.is_priced.any():
            risk = GroupValuation(group, self.start.markets, dynamic, dealt_by=self._dealt_by)
            terms = GreekTerms(risk, after_spot, self.paths_by_underlying)
            self.by_greeks = terms.by_greek
            reasons = [error.detail for row, error in terms.errors.items() if row not in self.errors]
            if reasons:
                why = reasons[0]
                self.notices.append(Notice("greeks_lacking", f"some P&L is unexplained for want of greeks: {why}"))

    def fx_step(self, rate_before: float, rate_after: float) -> Floats:
        """Each position's P&L from the move in its currency. The other steps are converted at the later rate."""
        return (rate_after - rate_before) * self.start.net_values

    def _stages(self) -> list[GroupValuation]:
        """Value the group at each stage of the attribution paths, reusing a valuation if no market has changed."""
        stages: list[GroupValuation] = []
        for stage in range(len(AttributionPath._fields)):
            markets: Markets = {name: path[stage] for name, path in self.paths_by_underlying.items()}
            if stages and markets == stages[-1].markets:
                stages.append(stages[-1])
            else:
                stages.append(GroupValuation(self.group, markets, dealt_by=self._dealt_by))
        return stages

    def _has_new_trades(self) -> bool:
        """Whether anything was dealt or exercised between the two snapshots."""
        if self._path is None or self._dealt_by is None:
            return False
        return self._still_to_come(self._dealt_by) != self._still_to_come(self._path.end.carry.timeline)

    def _still_to_come(self, timeline: Timeline) -> int:
        exercises = (each for position in self.group.positions.values() for each in position.exercises)
        return len(self.group.dealt_after(timeline)) + sum(not timeline.has_reached(each.time) for each in exercises)

    def _history_warnings(self) -> list[Notice]:
        """Warn of what the later history has forgotten. A dividend matters only to a group that holds shares."""
        has_shares = self.end.proceeds or any(isinstance(each, Asset) for each in self.end.holdings.contracts.values())
        notices = [notice for path in self.paths_by_underlying.values() for notice in path.warnings()]
        return [notice for notice in notices if has_shares or notice.code != "dividend_forgotten"]
