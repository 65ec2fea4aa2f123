"""The vanna-volga smile of Castagna and Mercurio (2007), with no approximation.

An option costs its Black price at the at-the-money vol, plus what the smile adds to the amounts of three pivot options
that have its vega, vanna and volga. That addition is its vega times a parabola in k.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import ndtri

from engine.black.formula import log_time_values
from engine.errors import Notice
from engine.numerics.arrays import Floats, Ints
from engine.numerics.normal import LOG_ROOT_TWO_PI
from engine.numerics.roots import root_beyond
from engine.quotes import strangles
from engine.quotes.broker_smile import BrokerSmile
from engine.quotes.table import Quotes
from engine.surfaces.formula import Fitted, Formula, FormulaSurface
from engine.surfaces.smileless import is_level
from engine.surfaces.tails import LogPrices, black_over_vega

_PIVOT_DELTA = 0.25
_PIVOTS = 3


@dataclass(frozen=True)
class VannaVolgaSmile(Formula):
    """One expiry's vanna-volga smile through up to three pivot options, around the vol `atm`."""

    method: ClassVar[str] = "vanna_volga"
    atm: float
    strikes: tuple[float, ...]
    vols: tuple[float, ...]
    """The vols of the pivots. With only two, the parabola is a line."""

    @cached_property
    def level_vol(self) -> float | None:
        return self.atm if is_level(np.array(self.vols)) else None

    @cached_property
    def k(self) -> Floats:
        """The log-moneyness of the pivots."""
        return np.log(np.array(self.strikes) / self.forward)

    def section(self, k: Floats) -> Floats:
        s, (constant, linear, square) = self._deviation, self._parabola
        cost, cost_slope = constant + k * (linear + k * square), linear + 2 * k * square
        lean = 0.5 - k / s**2  # the slope of the vega's logarithm
        first = cost_slope + lean * cost
        second = 2 * square + 2 * lean * cost_slope + (lean**2 - 1 / s**2) * cost
        black, black_slope = black_over_vega(k, s)
        price = np.where(black + cost > 0, black + cost, np.nan)  # like the terms above, it is over the vega
        prices = LogPrices(
            self._log_vegas(k) + np.log(price), (black_slope + first) / price, (1 / s + second - first) / price
        )
        return prices.section(k, self.time)

    @property
    def _deviation(self) -> float:
        return self.atm * math.sqrt(self.time)

    @cached_property
    def _parabola(self) -> Floats:
        """The coefficients of the smile's cost over vega as a parabola in k, by Lagrange's formula."""
        k, coefficients = self.k, np.zeros(_PIVOTS)
        on_smile = np.exp(log_time_values(k, np.array(self.vols) * math.sqrt(self.time)) - self._log_vegas(k))
        for pivot, cost in enumerate(on_smile - black_over_vega(k, self._deviation)[0]):
            others = np.delete(k, pivot)
            coefficients[: k.size] += cost * polynomial.polyfromroots(others) / np.prod(k[pivot] - others)
        return coefficients

    def _log_vegas(self, k: Floats) -> Floats:
        return -0.5 * (k / self._deviation - 0.5 * self._deviation) ** 2 - LOG_ROOT_TWO_PI


def fit_vanna_volga(quotes: Quotes) -> tuple[FormulaSurface, list[Notice]]:
    """The vanna-volga surface of quotes that are in use and sorted. Each expiry's pivots are three of its quotes."""
    fits, thin = [], 0
    for rows in quotes.by_expiry():
        time, forward = float(quotes.times[rows[0]]), float(quotes.forwards[rows[0]])
        strikes, places = np.unique(quotes.strikes[rows], return_inverse=True)
        vols = np.bincount(places, quotes.vols[rows]) / np.bincount(places)
        pivots, centre = _pivots(np.log(strikes / forward), vols * math.sqrt(time))
        smile = VannaVolgaSmile(
            time, forward, float(vols[centre]), tuple(strikes[pivots].tolist()), tuple(vols[pivots].tolist())
        )
        fits.append(Fitted(smile, smile.k))
        thin += strikes.size < _PIVOTS
    surface = FormulaSurface.of(fits)
    detail = f"{thin} expiries have fewer than the three quotes that a vanna-volga smile runs through"
    warnings = [Notice("underdetermined", detail)] if thin else []
    return surface, warnings + surface.notices


def _pivots(k: Floats, deviations: Floats) -> tuple[Ints, int]:
    """The indices of the pivots, and of the central one.

    They are the quotes nearest to the 25-delta put, the delta-neutral straddle and the 25-delta call, by forward delta.
    """
    places, wing = k / deviations - 0.5 * deviations, -ndtri(_PIVOT_DELTA)
    if k.size < _PIVOTS:
        return np.arange(k.size), int(np.abs(places).argmin())
    centre = 1 + int(np.abs(places[1:-1]).argmin())
    put = np.abs(places[:centre] + wing).argmin()
    call = centre + 1 + np.abs(places[centre + 1 :] - wing).argmin()
    return np.array([put, centre, call]), centre


def vanna_volga_for_broker(smile: BrokerSmile) -> tuple[Fitted, Floats]:
    """The smile through the centre and the one wing nearest to 25 delta, and the smile strangles."""
    time, forward, spreads = smile.forward.time, smile.forward.price, smile.first_guess.copy()
    if not smile.deltas:
        level = VannaVolgaSmile(time, forward, smile.atm, (forward * smile.centre,), (smile.atm,))
        return Fitted(level, level.k), spreads
    wing = int(np.abs(np.array(smile.deltas) - _PIVOT_DELTA).argmin())
    pair = slice(2 * wing, 2 * wing + 2)
    market = np.ascontiguousarray(smile.market_nodes[:, pair])
    market_k = np.log(market[0])

    def through(spread: float) -> VannaVolgaSmile:
        moneyness, vols = smile.nodes(np.full(spreads.size, spread))[:, [2 * wing, -1, 2 * wing + 1]]
        return VannaVolgaSmile(time, forward, smile.atm, tuple((forward * moneyness).tolist()), tuple(vols.tolist()))

    def miss(spread: float) -> float:
        with np.errstate(all="ignore"):
            vols = np.sqrt(through(spread).section(market_k)[0])
        return float(strangles.vol_misses(vols, market, smile.root_time)[0])

    if smile.in_premium and (smile.risk_reversals[wing] or smile.strangles[wing]):
        step = -math.copysign(0.01 * smile.atm, miss(spreads[wing]))
        solved = root_beyond(miss, float(spreads[wing]), step, 0.9 * smile.atm)
        spreads[wing] = spreads[wing] if solved is None else solved
    formula = through(spreads[wing])
    return Fitted(formula, np.r_[formula.k, market_k]), spreads
