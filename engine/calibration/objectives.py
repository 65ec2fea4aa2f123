"""The quotes a model is fitted to, and the ways of measuring its error on them."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from engine.black.formula import time_values as black_time_values
from engine.black.implied import deviation, deviations
from engine.errors import Invalid
from engine.models.model import FourierModel
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import kernel
from engine.numerics.normal import pdf
from engine.pricing.fourier.distribution import time_values
from engine.pricing.fourier.trapezoid import Strikes
from engine.quotes.table import Quotes

Objective = Literal["vol", "relative_vol", "price", "relative_price", "price_over_root_price"]
Weighting = Literal["equal", "per_expiry", "spread"]

_TINY = 1e-8  # a quote worth less than this share of the forward is priced to relative precision


@dataclass(frozen=True)
class Filter:
    """Which quotes to keep. Times are years, and moneyness is K/F."""

    min_time: float = 0.0
    max_time: float = math.inf
    min_moneyness: float = 0.0
    max_moneyness: float = math.inf

    def apply(self, quotes: Quotes) -> Quotes:
        """The quotes that pass the filter. Raises `Invalid` if none does."""
        moneyness, slack = quotes.strikes / quotes.forwards, 1e-12
        keep = (quotes.times >= self.min_time - slack) & (quotes.times <= self.max_time + slack)
        keep &= (moneyness >= self.min_moneyness - slack) & (moneyness <= self.max_moneyness + slack)
        if not keep.any():
            raise Invalid(f"the filter leaves none of the {len(quotes)} quotes", "filter")
        return quotes.take(np.flatnonzero(keep))


class Target:
    """The quotes that a model is fitted to, with the objective that measures its error.

    Quotes in use and in order, with weights that sum to 1. Prices are present values of the quoted right.
    """

    def __init__(self, quotes: Quotes, objective: Objective = "vol", weighting: Weighting = "equal") -> None:
        self.quotes, self.objective, self.weighting = quotes, objective, weighting
        self.k, self.root_times = quotes.k, np.sqrt(quotes.times)
        self.strikes = Strikes(quotes.pure.k, quotes.times)
        self._shares = 1.0 if quotes.shares is None else quotes.shares
        self.units = quotes.discounts * quotes.forwards
        self.values = black_time_values(self.k, quotes.vols * self.root_times)
        self.intrinsic = np.maximum(quotes.signs * (quotes.forwards - quotes.strikes), 0) * quotes.discounts
        self.prices = self.intrinsic + self.units * self.values
        self.weights = self._weights()
        tiny = self.values < _TINY
        self._precise = tiny if tiny.any() else False
        starts = self.strikes.starts
        self._tolerances = np.clip(1e-4 * np.minimum.reduceat(self.values, starts[:-1]), 1e-13, 1e-7)
        self._floors = np.where(tiny, 1e-290, np.repeat(self._tolerances, np.diff(starts)))
        self._factors = np.sqrt(self.weights) * self._scale(objective)
        if not np.all(self._factors < 1e100):
            raise Invalid("a quote's price is zero, so relative errors mean nothing; filter it out", "objective")

    @property
    def cost_of_nothing(self) -> float:
        """The objective of a model that gives zero for everything: the scale on which a fit is exact."""
        quoted = self.quotes.vols if self.objective.endswith("vol") else self.prices
        return float(np.sum((quoted * self._factors) ** 2))

    def thinned(self, most: int) -> "Target":
        """At most about this many of the quotes, evenly spread, for exploring."""
        if len(self.quotes) <= most:
            return self
        rows: Ints = np.unique(np.linspace(0, len(self.quotes) - 1, most).round().astype(int))
        return Target(self.quotes.take(rows), self.objective, self.weighting)

    def residuals(self, model: FourierModel, gradient: bool = True) -> Floats:
        """Rows: weighted errors whose squares sum to the objective, then their derivatives by each parameter."""
        values = time_values(model, self.strikes, self._tolerances, gradient, self._precise)
        values *= self._shares
        if self.objective in ("vol", "relative_vol"):
            _to_vol_errors(values, self.k, self.root_times, self.quotes.vols, self._floors)
        else:
            values[0] -= self.values
            values *= self.units
        values *= self._factors
        return values

    def repriced(self, model: FourierModel) -> tuple[Floats, Floats]:
        """The model's vols and prices, at full accuracy. A time value of zero is a vol of zero."""
        values = np.clip(
            self._shares * time_values(model, self.strikes)[0], 0, np.exp(np.minimum(self.k, 0)) * (1 - 1e-15)
        )
        return deviations(self.k, values) / self.root_times, self.intrinsic + self.units * values

    def errors(self, vols: Floats, prices: Floats) -> dict[Objective, float]:
        """The root weighted mean square under every objective."""
        by_objective = {}
        for objective in get_args(Objective):
            misses = vols - self.quotes.vols if objective.endswith("vol") else prices - self.prices
            by_objective[objective] = math.sqrt(
                self.weights @ np.clip(misses * self._scale(objective), -1e100, 1e100) ** 2
            )
        return by_objective

    def _scale(self, objective: Objective) -> Floats | float:
        if objective in ("vol", "price"):
            return 1.0
        if objective == "relative_vol":
            return 1 / self.quotes.vols
        prices = np.maximum(self.prices, 1e-250)
        return 1 / (prices if objective == "relative_price" else np.sqrt(prices))

    def _weights(self) -> Floats:
        quotes = self.quotes
        weights = np.ones(len(quotes))
        if self.weighting == "per_expiry":
            counts = np.diff(self.strikes.starts)
            weights /= np.repeat(counts, counts)
        elif self.weighting == "spread":
            spreads = quotes.ask_vols - quotes.bid_vols
            if not self.objective.endswith("vol"):
                ask, bid = (
                    black_time_values(self.k, side * self.root_times) for side in (quotes.ask_vols, quotes.bid_vols)
                )
                spreads = (ask - bid) * self.units
            spreads = spreads * self._scale(self.objective)
            if not np.any(spreads > 0):
                raise Invalid("spread weights need quotes with a bid and an ask", "weights")
            tightest, widest = spreads[spreads > 0].min(), np.nanmax(spreads)
            weights /= np.maximum(np.nan_to_num(spreads, nan=widest), tightest) ** 2
        return weights / weights.sum()


@kernel("void(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def _to_vol_errors(values: Floats, k: Floats, root_times: Floats, vols: Floats, floors: Floats) -> None:
    """Time values and their derivatives become vol errors and theirs. A value out of bounds has no slope."""
    for i in range(k.size):
        value = min(max(values[0, i], floors[i]), math.exp(min(k[i], 0.0)) * (1 - 1e-9))
        s = deviation(k[i], value)
        per_value = 1 / (pdf(0.5 * s - k[i] / s) * root_times[i]) if value == values[0, i] else 0.0
        values[0, i] = s / root_times[i] - vols[i]
        for row in range(1, values.shape[0]):
            values[row, i] *= per_value
