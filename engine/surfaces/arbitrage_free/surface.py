"""The fitted arbitrage-free surface: implied and local vols from the prices on its lattice."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from engine.black.formula import log_time_value
from engine.black.implied import deviation_from_log_share, guesses
from engine.black.implied_lanes import lane_deviations
from engine.numerics.arrays import Floats, vector
from engine.numerics.bspline import cell_of
from engine.numerics.elementary import exp
from engine.numerics.jit import inline, kernel
from engine.numerics.normal import LOG_ROOT_TWO_PI, mills
from engine.quotes.earlier_fit import EarlierFit
from engine.surfaces.arbitrage_free.lattice import STEPS, Lattice, advance, factorise, step_count
from engine.surfaces.surface import Surface, Variance

_LOG_BACKSTOP = -70.0
_ABOVE_THE_BACKSTOP = 1e-14  # of a price's ceiling
NO_TRAIL = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class ArbitrageFreeSurface(Surface):
    """A surface defined by a local vol for each interval between expiries.

    Before the first expiry the vol at fixed moneyness is constant, which adds no arbitrage. After the last, its local
    vol continues.

    The lattice's prices end at its edge. A Black price at the wings' local vol, the backstop, is mixed in with
    weight exp(-70): too little to change any price, and enough to give every strike a vol.
    """

    method: ClassVar[str] = "arbitrage_free"
    lattice: Lattice
    times: tuple[float, ...]
    local_vols: Floats
    """Decimal local vols, as [interval, node]."""
    fit: EarlierFit | None = None
    """The state of the fit, for a refit to start from."""

    @cached_property
    def expiries(self) -> Floats:
        return np.array(self.times)

    @cached_property
    def states(self) -> list[Floats]:
        """The lattice's time values and their derivatives, at time zero and at each expiry."""
        states = [self.lattice.start()]
        for index, time in enumerate(self.times):
            states.append(self._advance(states[-1], index, time))
        return states

    def knowing(self, states: list[Floats]) -> "ArbitrageFreeSurface":
        """Cache the `states` that the fit has just computed, and return this surface."""
        vars(self)["states"] = states
        return self

    @cached_property
    def _slice(self) -> Callable[[float], tuple[Floats, float, float]]:
        """The state at a time, and the backstop's total and forward variance."""
        times, states, wings = self.times, self.states, self.local_vols[:, [0, -1]].max(axis=1) ** 2
        totals = np.r_[0.0, np.cumsum(wings * np.diff(times, prepend=0.0))].tolist()
        lattice, local_vols = self.lattice, self.local_vols

        @lru_cache(maxsize=64)
        def at(time: float) -> tuple[Floats, float, float]:
            index = bisect_left(times, time)
            rate = float(wings[min(index, len(times) - 1)])
            if index < len(times) and time == times[index]:
                return states[index + 1], totals[index + 1], rate
            state = _moved(lattice, times, local_vols, states[index], index, time)
            return state, totals[index] + rate * (time - times[index - 1]), rate

        return at

    def _advance(self, state: Floats, index: int, time: float) -> Floats:
        return _moved(self.lattice, self.times, self.local_vols, state, index, time)

    def variance(self, k: Floats, time: float) -> Variance:
        read_at = max(time, self.times[0])
        rows = _read(self.lattice.knots, self.lattice.nodes, *self._slice(read_at), read_at, vector(k), guesses())
        return Variance(rows[0], rows[1], rows[2], rows[3] if time > self.times[0] else rows[0])

    def vols(self, k: Floats, time: float) -> Floats:
        read_at = max(time, self.times[0])
        state, backstop, _ = self._slice(read_at)
        return _vols(self.lattice.knots, self.lattice.nodes, state, backstop, read_at, vector(k), guesses())

    def local_variance(self, k: Floats, time: float) -> Floats:
        if time <= self.times[0]:
            return super().local_variance(k, time)
        state, _, backstop_rate = self._slice(time)
        return _local_variances(self.lattice.knots, self.lattice.nodes, state, backstop_rate, vector(k))

    def is_proven_arbitrage_free(self, start: float, end: float, points: Callable[[], Floats]) -> bool:
        return self._has_positive_derivatives

    @cached_property
    def _has_positive_derivatives(self) -> bool:
        """Whether no second or time derivative is negative on the nodes, and so at any strike."""
        return all(state[1:].min() >= 0 for state in self.states[1:])

    def knots(self, time: float) -> Floats:
        return np.log(self.lattice.knots[3:-3])


def vols_of_state(lattice: Lattice, state: Floats, time: float, deviation: float, k: Floats) -> Floats:
    """The implied vols of prices on the lattice, with a backstop whose total vol is `deviation`."""
    return _vols(lattice.knots, lattice.nodes, state, deviation**2, time, k, guesses())


def _moved(
    lattice: Lattice, times: tuple[float, ...], local_vols: Floats, state: Floats, index: int, time: float
) -> Floats:
    start = times[index - 1] if index else 0.0
    count = step_count(start, times[index]) if index < len(times) else STEPS
    step = (time - start) / count
    return advance(state, factorise(lattice.nodes, local_vols[min(index, len(times) - 1)], step), step, count, NO_TRAIL)


@inline
def _on_lattice(knots: Floats, x: Floats, state: Floats, k: float) -> tuple[float, float, float, float]:
    """Out-of-the-money price, its tail probability, the density of ln(S/F), and the price's time derivative."""
    strike, side = math.exp(k), 1.0 if k >= 0 else -1.0
    if not knots[0] < strike < knots[-1]:
        return 0.0, 0.0, 0.0, 0.0
    i = cell_of(knots, strike, 3)
    l1, l2, l3 = strike - knots[i], strike - knots[i - 1], strike - knots[i - 2]
    r1, r2, r3 = knots[i + 1] - strike, knots[i + 2] - strike, knots[i + 3] - strike
    a0, a1 = r1 / (r1 + l1), l1 / (r1 + l1)  # de Boor's recurrence: linear, quadratic, then cubic weights
    u, v = a0 / (r1 + l2), a1 / (r2 + l1)
    b0, b1, b2 = r1 * u, l2 * u + r2 * v, l1 * v
    p, q, r = b0 / (r1 + l3), b1 / (r2 + l2), b2 / (r3 + l1)
    weights, slopes = (r1 * p, l3 * p + r2 * q, l2 * q + r3 * r, l1 * r), (-p, p - q, q - r, r)
    price = slope = theta = 0.0
    for n in range(4):
        coefficient = state[0, i - 3 + n] + max(side * (1 - x[i - 3 + n]), 0.0)
        price += weights[n] * coefficient
        slope += 3 * slopes[n] * coefficient
        theta += weights[n] * state[2, i - 3 + n]
    density = u * state[1, i - 2] * (x[i - 1] - x[i - 3]) + v * state[1, i - 1] * (x[i] - x[i - 2])
    return price, -side * slope, strike * density, theta


@inline
def _deviation(k: float, price: float, wing: float) -> tuple[float, bool]:
    """The total vol of a lattice price plus the backstop's, and whether the lattice price has any part in it."""
    log_black = _LOG_BACKSTOP + log_time_value(k, wing)
    log_lattice = math.log(price) if price > 1e-200 else -math.inf
    log_price = max(log_black, log_lattice) + math.log1p(math.exp(-abs(log_black - log_lattice)))
    return deviation_from_log_share(abs(k), min(log_price - min(k, 0.0), -1e-15)), log_lattice > log_black - 50


@inline
def _plain_deviations(ks: Floats, prices: Floats, guesses: np.ndarray) -> Floats:
    """The total vols of lattice prices, in SIMD lanes.

    Positive only where converged and the backstop is lost in rounding.
    """
    shares = np.empty(ks.size)
    for i in range(ks.size):
        share = prices[i] * exp(max(-ks[i], 0.0))
        shares[i] = share if _ABOVE_THE_BACKSTOP < share < 1 - _ABOVE_THE_BACKSTOP else 0.0
    return lane_deviations(ks, shares, guesses)


@kernel("f8[::1](f8[::1], f8[::1], f8[:, ::1], f8, f8, f8[::1], f4[::1])")
def _vols(
    knots: Floats, x: Floats, state: Floats, backstop: float, time: float, ks: Floats, guesses: np.ndarray
) -> Floats:
    prices, wing = np.empty(ks.size), math.sqrt(backstop)
    for i in range(ks.size):
        prices[i] = _on_lattice(knots, x, state, ks[i])[0]
    out = _plain_deviations(ks, prices, guesses)
    for i in range(ks.size):
        s = out[i] if out[i] > 0 else _deviation(ks[i], prices[i], wing)[0]
        out[i] = math.sqrt(s * s / time)
    return out


@kernel("f8[:, ::1](f8[::1], f8[::1], f8[:, ::1], f8, f8, f8, f8[::1], f4[::1])")
def _read(
    knots: Floats,
    x: Floats,
    state: Floats,
    backstop: float,
    backstop_rate: float,
    time: float,
    ks: Floats,
    guesses: np.ndarray,
) -> Floats:
    """The rows of `Variance`, from the price and its derivatives, each taken over the Black vega."""
    out, wing = np.empty((4, ks.size)), math.sqrt(backstop)
    for i in range(ks.size):
        out[0, i], out[1, i], out[2, i], out[3, i] = _on_lattice(knots, x, state, ks[i])
    plain = _plain_deviations(ks, out[0], guesses)
    for i in range(ks.size):
        k, side = ks[i], 1.0 if ks[i] >= 0 else -1.0
        price, tail, density, theta = out[0, i], out[1, i], out[2, i], out[3, i]
        s, lattice_counts = (plain[i], True) if plain[i] > 0 else _deviation(k, price, wing)
        d2, wing_d2 = -k / s - 0.5 * s, -k / wing - 0.5 * wing
        if abs(d2) > 1e3:  # nothing is left to differentiate but the backstop
            out[0, i], out[1, i], out[2, i], out[3, i] = s * s / time, 0.0, 0.0, backstop_rate * s * s / backstop
            continue
        ours = math.exp(0.5 * d2 * d2 + LOG_ROOT_TWO_PI) if lattice_counts else 0.0
        black = math.exp(_LOG_BACKSTOP + 0.5 * (d2 - wing_d2) * (d2 + wing_d2))
        s_slope = side * (mills(-side * d2) - ours * tail - black * mills(-side * wing_d2))
        ratio = s * (ours * density + black / wing)
        slope = 2 * s * s_slope
        out[0, i], out[1, i] = s * s / time, slope / time
        out[2, i] = 2 * (ratio - (1 - k * s_slope / s) ** 2 + s_slope**2 + slope**2 / 16) / time
        out[3, i] = 2 * s * (ours * theta * math.exp(-k) + black * backstop_rate / (2 * wing))
    return out


@kernel("f8[::1](f8[::1], f8[::1], f8[:, ::1], f8, f8[::1])")
def _local_variances(knots: Floats, x: Floats, state: Floats, backstop_rate: float, ks: Floats) -> Floats:
    """Local variances straight from the prices, with no implied vol in between."""
    out = np.empty(ks.size)
    for i in range(ks.size):
        _, _, density, theta = _on_lattice(knots, x, state, ks[i])
        out[i] = 2 * theta / (density * math.exp(ks[i])) if min(theta, density) > 1e-200 else backstop_rate
    return out
