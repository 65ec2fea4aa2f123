"""The surface of a shifted market: the fitted surface, bumped by the move since the fit at any expiry asked for."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from engine.market import Market
from engine.numerics.arrays import Floats
from engine.numerics.memo import Memo
from engine.scenarios.move_since_fit import SOONEST, MoveSinceFit
from engine.surfaces.bumped import BumpedSurface
from engine.surfaces.clocked import as_fitted, on_clock_of
from engine.surfaces.floored import RestruckSurface
from engine.surfaces.layers import Layer, spline_coefficients
from engine.surfaces.spline import SplineSurface
from engine.surfaces.surface import Surface, Variance
from engine.surfaces.table import VarianceTable

_CACHED_TABLES = 4  # one is about a megabyte for a full chain
_SAME_SLICE = 1e-7  # years
_NO_GAIN = 1e-20  # in total variance


@dataclass(frozen=True, eq=False)
class ShiftedSurface(BumpedSurface):
    """A bumped surface that takes each time's offset from the move since the fit.

    A plain `BumpedSurface` is exact only at pillars that are named beforehand, and a tick cannot know its contracts.
    """

    since_fit: MoveSinceFit = field(kw_only=True)

    @staticmethod
    def along(since_fit: MoveSinceFit, base: Surface) -> "ShiftedSurface":
        """The surface `base` after the move. It is a `ShiftedAboveFloor` for quotes under a dividend floor."""
        pillars = tuple(base.expiries[since_fit.aged(base.expiries) >= SOONEST].tolist()) or (since_fit.elapsed + 1.0,)
        terms = base, pillars, (0.0,) * len(pillars), since_fit.log_shift, since_fit.vol_shift, 1.0, since_fit.elapsed
        if since_fit.origin.carry.dividends.has_floor and since_fit.origin.quotes is not None:
            return ShiftedAboveFloor(*terms, since_fit=since_fit, restriking=since_fit.restriking)
        return ShiftedSurface(*terms, since_fit=since_fit)

    @property
    def method(self) -> str:  # type: ignore[override]
        """The name of the method that fitted the base surface."""
        return self.base.method

    @cached_property
    def expiries(self) -> Floats:
        return self._still_to_come(self.base.expiries)

    @cached_property
    def quoted_expiries(self) -> Floats:
        return self._still_to_come(self.base.quoted_expiries)

    def typical_vol(self, time: float) -> float:
        then = self._original(time)
        own = self.base.vol(0.0, then)
        return self.vol(0.0, time) * self.base.typical_vol(then) / own

    def vols(self, k: Floats, time: float) -> Floats:
        then = self._original(time)
        return np.abs(self._factor(then) * self.base.vols(k + self._offset(then)[0], then) + self.vol_shift)

    def table(self, horizon: float) -> VarianceTable:
        """The variance table that the greeks' bump gives a contract expiring at `horizon`, so greeks predict a tick."""
        return self._tables.get(horizon, lambda: self._table(horizon))

    def _table(self, horizon: float) -> VarianceTable:
        end = self._original(horizon)
        quoted = self.base.quoted_expiries
        pillars = (*quoted[(quoted > self.elapsed + _SAME_SLICE) & (quoted < end - _SAME_SLICE)].tolist(), end)
        bump = replace(self, pillars=pillars, offsets=self._offsets_at(pillars))
        return bump._aged_table(horizon) if self.elapsed else BumpedSurface.table(bump, horizon)

    def _aged_table(self, horizon: float) -> VarianceTable:
        """The variance table once time has passed.

        A bump squeezes the time before its first pillar, which is good enough for a very short step. Here days are cut
        off the front, and the gain in total variance from one pillar to the next is shared out as in the base.
        """
        pillars, base = np.array(self.pillars), self.base.table(self.pillars[-1])
        at_pillars = base.at_nodes(np.append(max(self.elapsed, 0.0), pillars))
        moved = self._moved_totals(base, at_pillars[1:], pillars) * (1 - self.elapsed / pillars)[:, None]
        moved = np.vstack([np.zeros(moved.shape[1]), moved])
        slices = np.union1d(base.times, self.base.expiries)
        slices = slices[(slices > self.elapsed + _SAME_SLICE) & (slices < pillars[-1] - _SAME_SLICE)]
        then = np.append(slices[np.diff(slices, append=np.inf) > _SAME_SLICE], pillars[-1])
        spans = np.searchsorted(pillars, then - _SAME_SLICE)
        gains = np.diff(at_pillars, axis=0)[spans]
        shares = np.divide(
            base.at_nodes(then) - at_pillars[spans], gains, out=np.ones(gains.shape), where=np.abs(gains) > _NO_GAIN
        )
        totals = moved[spans] + shares.clip(0.0, 1.0) * np.diff(moved, axis=0)[spans]
        now = np.append(self.since_fit.aged(then[:-1]), horizon)
        table = VarianceTable.of(base.grid, Layer.of(now, spline_coefficients(totals)))
        return replace(table, shift=base.shift + self.log_shift)

    def _offsets_at(self, pillars: tuple[float, ...]) -> tuple[float, ...]:
        if self.since_fit.moves_only_the_spot:
            return (0.0,) * len(pillars)
        return tuple(self.since_fit.restriking(time).log_shift - self.log_shift for time in pillars)

    def _offset(self, time: float) -> tuple[float, float]:
        return self.since_fit.offset(time)

    def _still_to_come(self, then: Floats) -> Floats:
        now = self.since_fit.aged(then)
        return now[now >= SOONEST]

    @cached_property
    def _tables(self) -> Memo:
        return Memo(_CACHED_TABLES)


@dataclass(frozen=True, eq=False)
class ShiftedAboveFloor(ShiftedSurface, RestruckSurface):
    """A shifted surface under cash dividends, where it is the Black vols that stay fixed."""

    def section(self, k: Floats, time: float) -> Floats:
        return self._section(k, self._original(time))

    def vols(self, k: Floats, time: float) -> Floats:
        return np.sqrt(self.section(k, time)[0])

    def variance(self, k: Floats, time: float) -> Variance:
        """The forward variance is the base's, plus the gain in total variance spread evenly between the pillars."""
        then, slid = self._original(time), k + self.log_shift
        later = bisect_left(self.pillars, then)
        start = self.pillars[later - 1] if later else self.elapsed
        end = self.pillars[later] if later < len(self.pillars) else then
        rise = self._total_gain(k, end) - self._total_gain(k, start)
        aged = self._aged(self.base.variance(slid, then), time, then).forward
        level, slope, curvature = self._section(k, then)
        return Variance(level, slope, curvature, aged + rise / (end - start))

    def _total_gain(self, k: Floats, then: float) -> Floats:
        """The total variance in excess of the base's, once the base is slid and aged."""
        if then <= self.elapsed:
            return np.zeros(k.shape)
        aged = self._factor(then) ** 2 * self.base.section(k + self.log_shift, then)[0]
        return (then - self.elapsed) * (self._section(k, then)[0] - aged)

    def _offsets_at(self, pillars: tuple[float, ...]) -> tuple[float, ...]:
        return (0.0,) * len(pillars)


def unmoved(surface: Surface) -> Surface:
    """The surface before any tick."""
    return surface.base if isinstance(surface, ShiftedSurface) else surface


def moved_like(surface: Surface, fitted: Surface) -> Surface:
    """Put `fitted` on the clock of `surface`, and shift it by the same move."""
    clocked = on_clock_of(unmoved(surface), fitted)
    return replace(surface, base=clocked) if isinstance(surface, ShiftedSurface) else clocked


def spline_of(market: Market) -> SplineSurface | None:
    """The spline whose nodes are the market's quotes. A tick has none once a node has expired or changed its shape."""
    surface = market.surface
    if isinstance(surface, ShiftedSurface) and not isinstance(surface, ShiftedAboveFloor):
        has_every_node = surface.quoted_expiries.size == surface.base.quoted_expiries.size
        has_same_vols = not (surface.elapsed and surface.day_weights)
        surface = surface.base if has_every_node and has_same_vols else None
    fitted = surface and as_fitted(surface)
    return fitted if isinstance(fitted, SplineSurface) else None
