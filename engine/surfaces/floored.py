"""Reads and shifts a surface in Black vols on the forward, when under cash dividends it describes the pure price."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from engine.black.restating import restated_k, restated_section
from engine.curves.carry import Forward
from engine.numerics.arrays import Floats
from engine.surfaces.bumped import BumpedSurface
from engine.surfaces.surface import Surface, Variance
from engine.surfaces.table import VarianceTable

_INSTANT = 1e-12
_NEAREST = 1e-9  # of the floor: a strike nearer to it is read there
_CLEAR = 0.05  # of the floor: nearer to it, Black's vol is too steep to be moved, and no probability is left
_FURTHEST = 40.0  # in k


@dataclass(frozen=True, eq=False)
class BlackVols(Surface):
    """The smiles that users see. The floor falls at each ex-date, so these have no forward variance."""

    method: ClassVar[str] = "black"
    pure: Surface
    share: Callable[[float], float]
    """The share of the forward that lies above the floor, as a function of time."""

    @property
    def expiries(self) -> Floats:
        return self.pure.expiries

    @property
    def quoted_expiries(self) -> Floats:
        return self.pure.quoted_expiries

    def variance(self, k: Floats, time: float) -> Variance:
        share = self.share(time)
        if share == 1:
            return self.pure.variance(k, time)
        pure_k = restated_k(np.clip(k, np.log((1 - share) * (1 + _NEAREST)), _FURTHEST), 1 / share)
        level, slope, curvature = restated_section(pure_k, self.pure.section(pure_k, time), max(time, _INSTANT), share)
        return Variance(level, slope, curvature, np.full(k.shape, np.nan))


class Restriking(NamedTuple):
    """One expiry's forward before and after a market shift."""

    before: Forward
    after: Forward
    log_shift: float
    """The amount added to a log-moneyness after the shift, to give the one before it whose vol it takes."""


@dataclass(frozen=True, eq=False)
class RestruckSurface(BumpedSurface):
    """A `BumpedSurface` that keeps fixed and shifts Black's vols, as quotes are.

    It has no `offsets`, and its `log_shift` is only how far its table slides.
    """

    restriking: Callable[[float], Restriking] = field(kw_only=True)
    """Gives each expiry's `Restriking`, from its time as measured before the shift."""

    def variance(self, k: Floats, time: float) -> Variance:
        level, slope, curvature = self._section(k, self._original(time))
        return Variance(level, slope, curvature, np.full(k.shape, np.nan))

    def vol(self, k: float, time: float) -> float:
        return Surface.vol(self, k, time)

    def knots(self, time: float) -> Floats:
        then = self._original(time)
        before, after, log_shift = self.restriking(then)
        knots = restated_k(restated_k(self.base.knots(then), before.share) - log_shift, 1 / after.share)
        return knots[np.isfinite(knots)]

    @property
    def _only_slides(self) -> bool:
        return False

    def _moved_totals(self, base: VarianceTable, totals: Floats, pillars: Floats) -> Floats:
        k = base.k
        ratios = [self._section(k - self.log_shift, t)[0] / self.base.section(k, t)[0] for t in pillars.tolist()]
        return totals * ratios

    def _section(self, k: Floats, then: float) -> Floats:
        """Rows of shifted variance and its two derivatives in k.

        Next to the floor, and far above it, a vol moves by the same factor as at the nearest clear strike.
        """
        before, after, log_shift = self.restriking(then)
        now = max(then - self.elapsed, _INSTANT)
        floor = max(1 - after.share, (1 - before.share) * np.exp(-log_shift))
        lowest = restated_k(np.log([(1 + _CLEAR) * floor + 1e-12]), 1 / after.share)
        clear = np.clip(k, lowest, _FURTHEST)
        black_k = restated_k(clear, after.share)
        old_k = restated_k(black_k + log_shift, 1 / before.share)
        black = restated_section(old_k, self.base.section(old_k, then), then, before.share)
        moved = restated_section(black_k, self._shifted(black, then), now, 1 / after.share)
        outside = (clear != k) | ~np.isfinite(moved).all(axis=0)
        if outside.any():
            factors = moved[0, outside] / self.base.section(clear[outside] + self.log_shift, then)[0]
            moved[:, outside] = np.nan_to_num(factors, nan=1.0) * self.base.section(k[outside] + self.log_shift, then)
        return moved

    def _shifted(self, section: Floats, then: float) -> Floats:
        level, slope, curvature = self._factor(then) ** 2 * section
        ratio = self.vol_shift / np.sqrt(level)
        return np.array(
            [
                level * (1 + ratio) ** 2,
                slope * (1 + ratio),
                curvature * (1 + ratio) - ratio * slope * slope / (2 * level),
            ]
        )
