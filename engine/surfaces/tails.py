"""Tails for a smile whose formula fails far from its quotes.

A tail is made in prices, where it is plain what holds no arbitrage: past a join, the logarithm of the out-of-the-money
price is a concave parabola in k, with the formula's price and slope at the join.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from engine.black.formula import log_time_values
from engine.black.implied import deviations_from_logs
from engine.numerics.arrays import Floats
from engine.surfaces.surface import Variance

_OUTWARD = np.sinh(np.linspace(0, math.asinh(40.0), 241))  # total vols past the outer quote: as far as the scan looks
_WIDEST = 0.5  # as the unit of those, so that they end near k = 20
_LEAST_DENSITY = 0.3  # at a join, as a share of that of a power law. A lognormal's is 0.64 or more
_LEAST_DECAY = 0.5  # at a join: the power of the strike by which a call falls, or a put over its strike
_UNDER_THE_CEILING = -1e-12  # the highest logarithm of a price over its ceiling


class LogPrices(NamedTuple):
    """The logarithm of out-of-the-money prices p(k), in units of the forward, and two derivatives in k."""

    level: Floats
    """ln p."""
    slope: Floats
    """p'/p."""
    convexity: Floats
    """(p'' - p')/p, which has the sign of the density."""

    @classmethod
    def of(cls, k: Floats, section: Floats, time: float) -> "LogPrices":
        """The log prices of a `section`: rows of variance and its two derivatives in k."""
        level, slope, curvature = section
        total_vol = np.sqrt(level * time)
        over_vega, by_strike = black_over_vega(k, total_vol)
        ratio = Variance(level, slope, curvature, level).density_ratio(k, time)
        rise = by_strike + time * slope / (2 * total_vol)
        return cls(log_time_values(k, total_vol), rise / over_vega, ratio / (total_vol * over_vega))

    def section(self, k: Floats, time: float) -> Floats:
        """Rows of implied variance and its two derivatives in k: the inverse of `of`."""
        s = deviations_from_logs(k, self.level)
        over_vega, by_strike = black_over_vega(k, s)
        s_slope = self.slope * over_vega - by_strike
        ratio = s * over_vega * self.convexity
        curvature = 2 * (ratio - (1 - k * s_slope / s) ** 2 + s_slope**2 * (1 + 0.25 * s * s))
        return np.array([s * s, 2 * s * s_slope, curvature]) / time


def black_over_vega(k: Floats, deviation: Floats | float) -> tuple[Floats, Floats]:
    """Black's out-of-the-money price and its slope in k, each over its slope in the total vol `deviation`."""
    h, half = np.abs(k) / deviation, 0.5 * deviation
    inner, outer = (math.sqrt(0.5 * math.pi) * erfcx(distance / math.sqrt(2)) for distance in (h - half, h + half))
    return inner - outer, np.where(k < 0, inner, -outer)


@dataclass(frozen=True)
class Tail:
    """One wing beyond `join`: a parabola in k for the log price, whose second derivative is `-bend`."""

    join: float
    """The log-moneyness at which the tail starts: below zero for puts, and above for calls."""
    log_price: float
    slope: float
    bend: float
    is_repair: bool
    """Whether the formula fails further out. If not, the join is only as far as that was looked into."""

    @property
    def probability(self) -> float:
        """The probability of ending beyond the join."""
        return abs(self.slope) * math.exp(self.log_price - self.join)

    def section(self, k: Floats, time: float) -> Floats:
        """Rows of implied variance and its two derivatives, at k beyond the join."""
        beyond = k - self.join
        slope = self.slope - self.bend * beyond
        level = self.log_price + 0.5 * (self.slope + slope) * beyond
        level = np.minimum(level, np.minimum(k, 0.0) + _UNDER_THE_CEILING)
        return LogPrices(level, slope, slope * (slope - 1) - self.bend).section(k, time)


def tail_beyond(section: Callable[[Floats], Floats], time: float, edge: float) -> Tail:
    """The tail of a smile formula that must be kept up to k = `edge`, and that has a vol there.

    The formula is kept further as long as it has no arbitrage. If it comes to have some, the tail joins it where
    `_health` was last 1 or more. The tail has none, unless the price is not even falling at the edge.
    """
    unit = min(math.sqrt(section(np.zeros(1))[0, 0] * time), _WIDEST)
    k = edge + math.copysign(unit, edge) * _OUTWARD
    with np.errstate(all="ignore"):
        health = _health(k, LogPrices.of(k, section(k), time))
    failures = np.flatnonzero(~(health > 0))
    join = k[-1]
    if failures.size:
        join = edge
        healthy = np.flatnonzero(health[: failures[0]] >= 1)
        if healthy.size:
            last = healthy[-1]
            around = [last + 1, last]
            join = np.interp(1.0, health[around], k[around]) if health[last + 1] > 0 else k[last]
    at_join = np.array([join])
    there = section(at_join)
    log_price, slope, convexity = (row.item() for row in LogPrices.of(at_join, there, time))
    power_law = slope * (slope - 1)
    if (slope - 1 if edge < 0 else -slope) > 0:
        concavity = min(max(power_law - convexity, 0.0), (1 - _LEAST_DENSITY) * power_law)
    else:  # the scan reports the negative density with which this turns the price down
        concavity = abs(power_law) + 1 / (there[0, 0] * time)
    return Tail(float(join), log_price, slope, float(concavity), bool(failures.size))


def _health(k: Floats, prices: LogPrices) -> Floats:
    """A score for each k: positive where there is no arbitrage, and 1 or more where a tail can safely be joined."""
    decay = np.where(k < 0, prices.slope - 1, -prices.slope)
    density = prices.convexity / (decay * (decay + 1))
    return np.minimum(density / _LEAST_DENSITY, decay / _LEAST_DECAY)
