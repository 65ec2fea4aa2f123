"""Converts between one expiry's broker quotes and the strikes and vols of a smile.

A smile strangle s fixes the wing vols directly: atm + s +- risk reversal/2. A market strangle m is
a price: that of a call and a put struck at their deltas at the single vol atm + m. Those strikes
stay fixed, and the smile strangles are solved so that the smile gives the same summed premium.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from engine.black.delta import log_strike
from engine.black.formula import forward_price
from engine.curves.carry import Forward
from engine.errors import Invalid, at
from engine.numerics.arrays import Floats
from engine.numerics.roots import root_beyond
from engine.quotes import strangles
from engine.quotes.delta_grid import strike_at_vol
from engine.quotes.sheet import Sheet
from engine.quotes.table import Strangle

Vols = Callable[[Floats], Floats]
"""A smile: the vol at each k."""

_STARTS = (0.0, 0.1, 0.25, -0.1, 0.5)  # a smile strangle exceeds the market's by about such shares of the skew


class BrokerSmile:
    """One expiry of a broker's sheet, on its forward. Nodes are laid out as by `strangles.nodes`."""

    def __init__(self, sheet: Sheet, row: int, spot: float, forward: Forward) -> None:
        quoted = sheet.rows[row]
        self.row, self.label, self.forward = row, quoted.label, forward
        self.convention = sheet.convention.at(forward.time)
        self.root_time = math.sqrt(forward.time)
        self.atm, self.deltas = quoted.atm, sheet.deltas
        self.centre = strike_at_vol(sheet.centre, self.atm, spot, forward, self.convention) / forward.price
        self.forward_deltas = np.array(self.deltas, float) / self.convention.scale(forward.asset_discount)
        self.risk_reversals = np.array(quoted.risk_reversals, float)
        self.strangles = np.array(quoted.strangles, float)
        self.in_premium = sheet.strangle_type == "market" and bool(self.deltas)
        self.size = 2 * len(self.deltas) + 1
        self._terms = self.atm, self.centre, self.root_time, self.convention.adjusted
        self.market_nodes = self.checked(self.single_vol_nodes(self.strangles)) if self.in_premium else np.empty((2, 0))
        """The strikes and vols of the quoted market strangles; empty if smile strangles were quoted."""

    @property
    def is_level(self) -> bool:
        """Whether the smile is flat: every risk reversal and strangle is zero."""
        return not (self.risk_reversals.any() or self.strangles.any())

    def nodes(self, smile_strangles: Floats) -> Floats:
        """Rows of K/F and vol for each wing's put and call, then the centre, at these smile strangles."""
        return strangles.nodes(self.forward_deltas, self.risk_reversals, smile_strangles, *self._terms)

    def single_vol_nodes(self, market_strangles: Floats) -> Floats:
        """The nodes of market strangles, whose put and call are both struck at the vol atm + strangle."""
        return strangles.nodes(self.forward_deltas, np.zeros(len(self.deltas)), market_strangles, *self._terms)

    def checked(self, nodes: Floats) -> Floats:
        """Return the nodes unchanged, or raise an error that says why one of their strikes does not exist."""
        for index, strike in enumerate(nodes[0].tolist()):
            if math.isnan(strike):
                delta, vol = self.deltas[index // 2] * (2 * (index % 2) - 1), nodes[1, index]
                with at("wings", index // 2, "strangles", self.row):
                    if vol > 1e-6:
                        log_strike(delta, vol * self.root_time, self.convention, self.forward.asset_discount)
                    raise Invalid(f"these quotes leave the delta {delta:g} a vol of {vol:.4g}")
        return nodes

    def guesses(self) -> list[Floats]:
        """Smile strangles to start a search from, at which every strike exists."""
        guesses = (self.strangles + share * np.abs(self.risk_reversals) for share in _STARTS)
        return [guess for guess in guesses if not np.isnan(self.nodes(guess)).any()]

    @cached_property
    def first_guess(self) -> Floats:
        """The smile strangles that a search starts from. They are final if smile strangles were quoted."""
        if self.in_premium and (guesses := self.guesses()):
            return guesses[0]
        self.checked(self.nodes(self.strangles))
        return self.strangles

    def on_spline(self) -> Floats | None:
        """The smile strangles at which a spline through the nodes meets every quote, if there are any."""
        if not self.in_premium:
            return self.first_guess
        for share in _STARTS:
            trial = self.strangles + share * np.abs(self.risk_reversals) if share else self.strangles.copy()
            terms = self.market_nodes, self.root_time, self.convention.adjusted
            if strangles.solve(self.forward_deltas, self.risk_reversals, trial, *terms):
                return trial
        return None

    def market_strangles(self, smile: Vols) -> Floats:
        """The market strangles that a smile prices; NaN where no single vol gives its premium."""
        adjusted = self.convention.adjusted

        def miss(spread: float, wing: int) -> float:
            market = strangles.single_vol_pair(self.forward_deltas[wing], self.atm + spread, self.root_time, adjusted)
            if math.isnan(market[0, 0] + market[0, 1]):
                return math.nan
            return float(strangles.vol_misses(smile(np.log(market[0])), market, self.root_time)[0])

        def solve(wing: int, near: float) -> float:
            step = math.copysign(0.01 * self.atm, miss(near, wing))
            spread = root_beyond(lambda spread: miss(spread, wing), near, step, 0.9 * self.atm)
            return math.nan if spread is None else spread

        return np.array([solve(wing, near) for wing, near in enumerate(self.strangles.tolist())], float)

    def reports(self, nodes: Floats, market_strangles: Floats) -> list[Strangle]:
        """A `Strangle` for each wing of the smile through `nodes`, as a smile strangle and as a market strangle."""
        time, forward, discount, *_ = self.forward
        strikes, vols = (forward * nodes[0]).tolist(), nodes[1].tolist()
        as_quoted = self.in_premium and market_strangles is self.strangles
        market = self.market_nodes if as_quoted else self.single_vol_nodes(market_strangles)
        market_strikes = (forward * market[0]).tolist()
        reports = []
        for wing, spread in enumerate(market_strangles.tolist()):
            put, call = 2 * wing, 2 * wing + 1
            butterfly = 0.5 * (vols[put] + vols[call]) - vols[-1]
            on_smile = time, self.deltas[wing], butterfly, (strikes[put], strikes[call]), (vols[put], vols[call])
            if math.isnan(spread):
                reports.append(Strangle(*on_smile))
                continue
            total_vol = (self.atm + spread) * self.root_time
            premium = forward_price(forward, market_strikes[put], total_vol, -1.0)
            premium += forward_price(forward, market_strikes[call], total_vol, 1.0)
            reports.append(Strangle(*on_smile, spread, (market_strikes[put], market_strikes[call]), discount * premium))
        return reports
