"""Bumps of a vol surface. Each gives slopes from an exposure, and also bumped surfaces to price on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from engine.numerics.arrays import Floats
from engine.numerics.level_spline import LevelSpline
from engine.risk import bump_sizes
from engine.risk.vega.exposure import Patch
from engine.scenarios.shift import MarketShift
from engine.scenarios.vol_moves import NewSurface
from engine.surfaces.clocked import as_fitted, fitted_times, on_clock_of
from engine.surfaces.shaped import ExpiryShape, Shape, ShapedSurface, values_of
from engine.surfaces.surface import Surface

_KNOT_GAP = 0.25  # in total vols


class Bump(NamedTuple):
    """The surface, moved by `step` each way."""

    up: Surface
    down: Surface
    step: float

    @property
    def shifts(self) -> tuple[MarketShift, MarketShift]:
        """The shifts of the market up and down."""
        return MarketShift(vol_moves=(NewSurface(self.up),)), MarketShift(vol_moves=(NewSurface(self.down),))


class Span(NamedTuple):
    """The times strictly between which a surface moves."""

    start: float
    end: float
    steepness: float
    """Roughly how much further than the vol a forward vol moves: the more, the nearer the expiries on each side."""

    @classmethod
    def around(cls, expiries: Floats, index: int) -> "Span":
        """The span of a bump of one expiry: from the expiry before it to the one after."""
        start, peak, end = [-math.inf, *expiries.tolist(), math.inf][index : index + 3]
        return cls(start, end, peak / min(peak, peak - start, end - peak))


ALWAYS = Span(-math.inf, math.inf, 1.0)


class SurfaceBumps(ABC):
    """A move of the surface for each of one or more buckets."""

    span: Span

    @property
    def buckets(self) -> int:
        """The number of buckets."""
        return 1

    @abstractmethod
    def slopes(self, patches: list[Patch]) -> Iterator[Floats]:
        """The slopes of each patch's contracts along the move, indexed [bucket, contract]."""

    @abstractmethod
    def bumped(self, slope: Callable[[Bump], Floats]) -> Floats:
        """The slopes by revaluation, indexed [bucket, contract]. `slope` prices the contracts along one bump."""


@dataclass(frozen=True, eq=False)
class ByShape(SurfaceBumps):
    """A bump that adds a shape to each vol, or that share of the vol if `proportional`.

    Under day weights it is the surface as fitted that gains it, as if its quotes had moved.
    """

    surface: Surface
    shape: Shape
    proportional: bool = False
    span: Span = ALWAYS

    def bump(self, step: float) -> Bump:
        """The surface with `step` times the shape added, and subtracted."""
        fitted = as_fitted(self.surface)
        up, down = (ShapedSurface(fitted, self.shape, size, self.proportional) for size in (step, -step))
        return Bump(on_clock_of(self.surface, up), on_clock_of(self.surface, down), step)

    def slopes(self, patches: list[Patch]) -> Iterator[Floats]:
        for patch in patches:
            times, scales = fitted_times(self.surface, patch.times)
            moves = values_of(self.shape, patch.k, times)
            yield patch.along(moves * (patch.vols if self.proportional else scales[:, None]))[None]

    def bumped(self, slope: Callable[[Bump], Floats]) -> Floats:
        return slope(self.bump(bump_sizes.SURFACE))[None]


@dataclass(frozen=True, eq=False)
class ByRebuilding(SurfaceBumps):
    """The surface is built again from moved quotes. `bump` does that for a step, each time that it is called."""

    bump: Callable[[float], Bump]
    step: float = bump_sizes.SURFACE
    span: Span = ALWAYS

    def slopes(self, patches: list[Patch]) -> Iterator[Floats]:
        up, down, step = self.bump(self.step)
        for patch in patches:
            changes = [up.vols(patch.k, time) ** 2 - down.vols(patch.k, time) ** 2 for time in patch.times.tolist()]
            yield patch.along(np.array(changes) / (4 * step * patch.vols))[None]

    def bumped(self, slope: Callable[[Bump], Floats]) -> Floats:
        return slope(self.bump(self.step))[None]


class BySmoothedQuotes(SurfaceBumps):
    """A bump of each quote of one expiry, at log-moneyness `k`. The smile gains its least-squares spline."""

    def __init__(self, surface: Surface, expiries: Floats, index: int, k: Floats) -> None:
        self.surface, self.expiries, self.index, self.k = surface, expiries, index, k
        self.span = Span.around(expiries, index)

    @property
    def buckets(self) -> int:
        return self.k.size

    @cached_property
    def spline(self) -> LevelSpline:
        """The spline basis, with knots at quotes about `_KNOT_GAP` total vols apart or more."""
        gap, knots = _KNOT_GAP * self.surface.deviation(float(self.expiries[self.index])), [float(self.k[0])]
        for k in self.k.tolist():
            if k - knots[-1] >= gap:
                knots.append(k)
        return LevelSpline(np.array([*knots[:-1], self.k[-1]]))

    def slopes(self, patches: list[Patch]) -> Iterator[Floats]:
        for patch in patches:
            times, scales = fitted_times(self.surface, patch.times)
            shares = scales * ExpiryShape(self.expiries, self.index).shares(times)
            yield self._shared_out(self.spline.sums(patch.k, np.einsum("ctk,t->kc", patch.vegas, shares)))

    def bumped(self, slope: Callable[[Bump], Floats]) -> Floats:
        curves = (partial(self.spline.basis_function, index) for index in range(self.spline.size))
        shifts = (ByShape(self.surface, ExpiryShape(self.expiries, self.index, curve)) for curve in curves)
        return self._shared_out(np.array([slope(shift.bump(bump_sizes.ONE_QUOTE)) for shift in shifts]))

    def _shared_out(self, by_coefficient: Floats) -> Floats:
        bands = self.spline.gram(self.k)
        return self.spline.values(self.k, solveh_banded(bands, by_coefficient, lower=True, check_finite=False))
