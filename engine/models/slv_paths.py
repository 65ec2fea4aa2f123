"""Paths under stochastic-local vol: Heston's paths, with each move scaled by the leverage where the path is.

A move is a z + b z^2 + c, for Heston's own move z in units of the step's total vol. As in Platen's scheme, a and b come
from the leverage at the start and one total vol to each side of it, and c keeps the forward.
"""

import math

import numpy as np

from engine import limits
from engine.errors import Limit
from engine.models.heston import Heston
from engine.models.slv_leverage import Leverage, leverage, refit
from engine.models.slv_variance import Steps
from engine.models.stepping import Noise, Stepper
from engine.numerics.arrays import Floats
from engine.numerics.jit import inline, kernel
from engine.numerics.memo import Memo
from engine.surfaces.local_vol import Clipping
from engine.surfaces.surface import Surface

_CELLS = 512  # of x/(|x| + width), for each step
_WIDTH = 3  # total vols
_SHARES = np.linspace(-1, 1, 2 * _CELLS + 1)[1::2]
_FURTHEST = 50.0  # in x
_STEEPEST = 0.35  # a step's total vol changes by at most this share of the distance moved
_MOST_SKEW = 0.3  # b over a
_VARIANCE, _START = range(2)  # rows of the state


class LeveragedStepper(Stepper):
    """Monte Carlo steps of stochastic-local vol.

    Paths that start away from x = 0 keep the local vol, and so have a leverage of their own.
    """

    def __init__(self, surface: Surface, variance: Heston, times: Floats) -> None:
        if times.size > limits.LOCAL_VOL_STEPS + 1:
            raise Limit(f"slv paths take at most {limits.LOCAL_VOL_STEPS} steps", "steps_per_year")
        self.surface, self.variance, self.times = surface, variance, times
        self.horizon = times.item(-1)
        self.heston = variance.stepper(times)
        self.leverage = leverage(surface, variance, self.horizon)
        self.widths = _WIDTH * surface.vol(0.0, self.horizon) * np.sqrt(times[1:])
        self.mean_variances = Steps.of(variance, times[:-1], np.diff(times)).means
        self.tables = self._tables(self.leverage)
        self._from_elsewhere = Memo()

    def variance_slopes(self, levels: Floats) -> Floats:
        """Each step's variance slope in x, from the leverage's slope and the variance's correlation with the price."""
        steps = np.arange(levels.size)
        lengths = np.diff(self.times)[steps]
        step_vols = self.widths[steps] / _WIDTH * np.sqrt(lengths / self.times[1:][steps])
        places = levels + np.outer([-1, 0, 1], step_vols)
        cells = np.minimum((places / (np.abs(places) + self.widths[steps]) + 1) * (_CELLS / 2), _CELLS - 1).astype(int)
        below, here, above = self.tables[steps, cells].astype(float)
        at_level = (
            self.leverage.means(levels[:, None], self.times[: levels.size + 1])[:, 0] * self.mean_variances[steps]
        )
        by_leverage = here * (above - below) / step_vols * at_level
        return lengths * (by_leverage + here * self.variance.rho * self.variance.vol_of_vol)

    def start(self, lanes: int) -> Floats:
        return np.array([self.heston.start(lanes), np.zeros(lanes)])

    def advance(self, state: Floats, first: int, noise: Noise, x: Floats, variances: Floats) -> None:
        if first == 0:
            state[_START] = x[0]
        start = state.item(_START, 0)
        is_bridged = len(variances) > 0
        tables = self._from_elsewhere.get(start, lambda: self._tables_from(start)) if start else self.tables
        variances = variances if is_bridged else np.empty((len(x) - 1, x.shape[1]))
        self.heston.advance(state[_VARIANCE], first, noise, x, variances)
        _lever(tables[first:], self.widths[first:], x, variances, is_bridged)

    def _tables_from(self, start: float) -> np.ndarray:
        return self._tables(refit(self.leverage, self.surface, self.variance, self.horizon, start))

    def _tables(self, fitted: Leverage) -> np.ndarray:
        """The leverage, as [step, cell]."""
        limit = _FURTHEST * np.abs(_SHARES)  # rising, so that the places stay apart
        places = np.clip(np.outer(self.widths, _SHARES / (1 - np.abs(_SHARES))), -limit, limit)
        local = self.surface.table(self.horizon).local_variances(places, self.times, np.zeros(self.widths.size))
        local = Clipping().apply(local, self.surface.vol(0.0, self.horizon))
        slope_limit = _STEEPEST * places / np.sqrt(np.diff(self.times))[:, None]
        vols = _without_spikes(np.sqrt(local / fitted.means(places, self.times)), slope_limit)
        return (vols / np.sqrt(self.mean_variances[:, None])).astype(np.float32)


def _without_spikes(vols: Floats, smoothing: Floats) -> Floats:
    """The greatest vols, no more than these, that change no faster than `smoothing` along each row.

    Where a surface has next to no density its local vol is huge. A true path leaves such a stretch at its edge, and a
    whole step at that vol would throw it far past.
    """
    from_below = np.minimum.accumulate(vols - smoothing, axis=1) + smoothing
    from_above = np.minimum.accumulate((vols + smoothing)[:, ::-1], axis=1)[:, ::-1] - smoothing
    return np.minimum(from_below, from_above)


@inline
def _look_up(table: np.ndarray, width: float, x: Floats, offsets: Floats, side: float, out: Floats) -> None:
    for j in range(x.size):
        place = x[j] + side * offsets[j]
        out[j] = min((place / (math.fabs(place) + width) + 1) * (_CELLS / 2), _CELLS - 1)
    for j in range(x.size):
        out[j] = table[np.uint32(out[j])]


@kernel("void(f4[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], b1)", finite=True)
def _lever(tables: np.ndarray, widths: Floats, x: Floats, variances: Floats, is_bridged: bool) -> None:
    """Turn Heston's paths, and if `is_bridged` their variances, into ours in place."""
    lanes = x.shape[1]
    plain, shocks, roots, reaches = x[0].copy(), np.empty(lanes), np.empty(lanes), np.zeros(lanes)
    below, here, above = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for i in range(len(x) - 1):
        table, width, before, after, variance = tables[i], widths[i], x[i], x[i + 1], variances[i]
        _look_up(table, width, before, reaches, 0.0, here)
        for j in range(lanes):
            roots[j] = math.sqrt(variance[j]) + 1e-12
            shocks[j] = (after[j] - plain[j] + 0.5 * variance[j]) / roots[j]
            plain[j] = after[j]
        for j in range(lanes):
            reaches[j] = here[j] * roots[j]
        _look_up(table, width, before, reaches, -1.0, below)
        _look_up(table, width, before, reaches, 1.0, above)
        for j in range(lanes):
            a = 0.25 * (below[j] + 2 * here[j] + above[j]) * roots[j]
            most = min(_MOST_SKEW * a, 0.2)
            b = min(max(0.25 * (above[j] - below[j]) * roots[j], -most), most)
            after[j] = before[j] + shocks[j] * (a + b * shocks[j]) - b * (1 + b) - 0.5 * a * a / (1 - 2 * b)
        if is_bridged:
            _look_up(table, width, after, reaches, 0.0, above)
            for j in range(lanes):
                variance[j] *= 0.5 * (here[j] * here[j] + above[j] * above[j])
