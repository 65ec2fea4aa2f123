"""Buy a knock-out each day of a history, and hedge it daily until it expires or dies.

Each day's surface is the arbitrage-free fit of its quotes, and the option is priced under its local vol, monitored
on the history's own days (by a shifted continuous barrier, while barrier and expiry are far off). Hedges
are opened and closed at mid each day, and cash earns the day's rate.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from engine.errors import EngineError, Invalid
from engine.factors.panel import Panel
from engine.instruments.barriers import Barrier, Monitoring
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing import dispatch
from engine.pricing.methods import Pde
from engine.risk.hedging.dynamic import hedge, hedging_options, risks
from engine.risk.vega.surface_risk import SurfaceRisk
from engine.surfaces.arbitrage_free.bands import fit_arbitrage_free
from engine.surfaces.shaped import Shape

_PDE_GRID = Pde(space_nodes=150, time_steps=40)
_BATCH = 32  # a batch reads each factor once; a surface keeps its work for only twice as many expiries
_DISCRETE_DAYS = 6
_BARRIER_SHIFT = 0.5826  # Broadie, Glasserman and Kou: a continuous barrier so many daily total vols further off


class Terms(NamedTuple):
    """The terms of the knock-out that is bought. The strike and the barrier are multiples of the opening spot."""

    sign: float
    strike: float
    barrier: float
    days: int


class Trade(NamedTuple):
    """One trade, by the indices of its days in the panel. It ends on the day it expires or is knocked out."""

    opens: int
    ends: int
    expires: int
    knocked_out: bool


@dataclass(eq=False)
class Backtest:
    """The trades opened on each day of a panel from `first_day` on, and the P&L of hedging them."""

    panel: Panel
    terms: Terms
    first_day: int

    def __post_init__(self) -> None:
        panel, barrier = self.panel, self.terms.barrier
        self.trades = list[Trade]()
        if not panel.spots.all():
            raise Invalid(
                f"has no spot on {panel.dates[panel.spots.argmin()]}, and a backtest needs one a day", "panel"
            )
        for opens in range(self.first_day, len(panel)):
            expires = int(np.searchsorted(panel.ordinals, panel.ordinals[opens] + self.terms.days))
            if expires < len(panel):
                gaps = panel.spots[opens : expires + 1] - barrier * panel.spots[opens]
                hits = np.flatnonzero(gaps * (barrier - 1) >= 0)
                self.trades.append(Trade(opens, opens + int(hits[0]) if hits.size else expires, expires, hits.size > 0))
        if not self.trades:
            detail = (
                f"no contract of {self.terms.days} days both opens after any training days and ends within the panel"
            )
            raise Invalid(detail, "contract", "expiry")
        self.market = lru_cache(2)(self._market)

    def _market(self, day: int) -> Market:
        try:
            surface = fit_arbitrage_free(self.panel.quotes(day).used())[0]
            return Market(self.panel.carry(day), surface)
        except EngineError as error:
            raise Invalid(f"the quotes of {self.panel.dates[day]} give no surface: {error.detail}", "panel") from None

    def _contract(self, trade: Trade, day: int) -> Barrier:
        panel = self.panel
        sign, strike, barrier, _ = self.terms
        spot = float(panel.spots[trade.opens])
        times = ((panel.ordinals[day + 1 : trade.expires + 1] - panel.ordinals[day]) / 365).tolist()
        market = self.market(day)
        level = barrier * spot
        monitoring = Monitoring(tuple(times), today=False)
        daily = market.surface_to(0.0).vol(math.log(level / market.spot), times[-1]) * math.sqrt(times[-1] / len(times))
        if len(times) > _DISCRETE_DAYS and abs(math.log(level / market.spot)) > daily:
            level, monitoring = level * math.exp(math.copysign(_BARRIER_SHIFT * daily, barrier - 1)), Monitoring()
        expiry = market.expiry(times[-1])
        lower, upper = (0.0, level) if barrier > 1 else (level, math.inf)
        return Barrier(expiry=expiry, monitoring=monitoring, lower=lower, upper=upper, sign=sign, strike=strike * spot)

    def _growth(self, rates: Floats, day: int) -> float:
        return math.exp(rates[day] * (self.panel.ordinals[day + 1] - self.panel.ordinals[day]) / 365)

    def live(self, day: int) -> list[list[Trade]]:
        """The trades that are open over the night after a day, in batches to be hedged together."""
        trades = [trade for trade in self.trades if trade.opens <= day < trade.ends]
        return [trades[first : first + _BATCH] for first in range(0, len(trades), _BATCH)]

    def overnight(
        self, trades: Sequence[Trade], day: int, strategies: Sequence[str], factors: Mapping[str, Shape]
    ) -> list[list[float]]:
        """One row per trade: the option's value on a day, then the P&L of each strategy's hedge by the next."""
        today, tomorrow = self.market(day), self.market(day + 1)
        contracts = [self._contract(trade, day) for trade in trades]
        options = [hedging_options(today, contract.expiry) for contract in contracts]
        book = SurfaceRisk(today, [*contracts, *chain(*options)], pde_grid=_PDE_GRID)
        book_risks, _ = risks(book, factors, sticky_strike=False, central=False)
        interest = self._growth(self.panel.rates, day)
        asset_pnl = tomorrow.spot * self._growth(self.panel.yields, day) - today.spot * interest
        nights = []
        columns = np.arange(len(trades), len(book.contracts)).reshape(len(trades), -1)
        for row, (trade, hedge_options, places) in enumerate(zip(trades, options, columns, strict=True)):
            expiry = tomorrow.expiry(self.panel.dates[trade.expires])
            later = dispatch.price_all(tomorrow, [replace(each, expiry=expiry) for each in hedge_options])
            option_pnls = np.array([each.price for each in later]) - book.prices[places] * interest
            position = {name: slopes[row] for name, slopes in book_risks.items()}
            of_options = {name: slopes[places] for name, slopes in book_risks.items()}
            hedges = [hedge(strategy, position, of_options) for strategy in strategies]
            pnls = [float(each.options @ option_pnls + each.asset * asset_pnl) for each in hedges]
            nights.append([float(book.prices[row]), *pnls])
        return nights

    def profits(self, trade: Trade, nights: Floats) -> Floats:
        """A trade's cumulative P&L in units of the opening spot, given each night's `overnight`.

        It is indexed [day from the opening, strategy]. The first strategy is not to hedge.
        """
        spot = self.panel.spots[trade.opens]
        sign, strike, _, _ = self.terms
        payoff = 0.0 if trade.knocked_out else max(sign * (self.panel.spots[trade.ends] - strike * spot), 0.0)
        values, path = np.r_[nights[:, 0], payoff], [np.zeros(nights.shape[1])]
        for night, row in enumerate(nights):
            interest = self._growth(self.panel.rates, trade.opens + night)
            path.append(path[-1] * interest + values[night + 1] - values[night] * interest + np.r_[0.0, row[1:]])
        return np.array(path) / spot
