"""P&L explain between two sets of markets, by steps that add up."""

from collections.abc import Mapping

import numpy as np

from engine.errors import EngineError, Notice
from engine.risk.books.attribution_path import Route
from engine.risk.books.greek_terms import TERMS, GreekTerms
from engine.risk.books.lots import Lot, Markets
from engine.risk.books.values import Values
from engine.ticking.moving import TickDynamic

STEPS = ("time", "spot", "vol", "rates", "cash")


class Explained:
    """Arrays follow the lot's `rows`. A position that any step cannot price is in `errors`, and is NaN."""

    def __init__(self, lot: Lot, routes: Mapping[str, Route | EngineError], dynamic: TickDynamic) -> None:
        self.lot = lot
        needed = {name: routes[name] for name in lot.underlyings if name in routes}
        self.routes = {name: route for name, route in needed.items() if isinstance(route, Route)}
        stages = self._stages()
        self.start, after_time, after_spot, after_vol, self.end = stages
        self.errors: dict[int, EngineError] = {}
        for each in (after_vol, after_spot, after_time, self.end, self.start):
            self.errors |= each.errors
        for blocked in (route for route in needed.values() if isinstance(route, EngineError)):
            self.errors = dict.fromkeys(self.errors, blocked)
        cash = self.end.paid - self.start.paid
        self.steps = {
            "time": after_time.worths - self.start.worths - cash,
            "spot": after_spot.worths - after_time.worths,
            "vol": after_vol.worths - after_spot.worths,
            "rates": self.end.worths - after_vol.worths,
            "cash": cash,
        }
        """What is paid out leaves the price as time passes, and comes back as cash."""
        self.is_priced = ~np.isnan(np.sum(list(self.steps.values()), axis=0))
        self.notices = self.start.notices + self.end.notices
        self.by_greeks = {name: np.zeros(lot.rows.size) for name in TERMS}
        if self.is_priced.any():
            terms = GreekTerms(Values(lot, self.start.markets, dynamic), after_spot, self.routes)
            self.by_greeks = terms.by_greek
            for why in [error.detail for row, error in terms.errors.items() if row not in self.errors][:1]:
                self.notices.append(Notice("greeks_lacking", f"some profit is unexplained for want of greeks: {why}"))

    def _stages(self) -> list[Values]:
        stages: list[Values] = []
        for stage in range(len(Route._fields)):
            markets: Markets = {name: route[stage] for name, route in self.routes.items()}
            stages.append(stages[-1] if stages and markets == stages[-1].markets else Values(self.lot, markets))
        return stages
