"""Vega in buckets: price per 1.00 of vol, or per 1 of a factor's loading. Results are [bucket, contract]."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from engine.errors import Invalid, Unsupported
from engine.models.model import FourierModel
from engine.numerics.arrays import Floats
from engine.pricing.european import INSTANT, law_of
from engine.quotes.table import Quotes
from engine.risk.repricing import STEP, Book
from engine.risk.scenarios import Scenario
from engine.surfaces.shaped import ExpiryShape, Shape, level
from engine.surfaces.spline import SplineSurface, fit_spline

_NARROW = 0.01  # of the usual bump: a narrow one bends the local vol far more
_KNOT_GAP = 0.25  # standard deviations


class Vegas:
    """A spline is rebuilt through the bumped quotes, at their strikes. A fitted surface gains a smooth least-squares
    fit of the bump, because a fit within spreads does not answer to one quote steadily. A model with its own smile
    is recalibrated to the bump, to first order."""

    def __init__(self, book: Book, progress: Callable[[float], None] = lambda share: None) -> None:
        self.book, self.progress, self.market = book, progress, book.base.market
        self.rebuilds, self._share = isinstance(self.market.surface, SplineSurface), 0.0

    @property
    def quotes(self) -> Quotes:
        if self.market.quotes is None:
            raise Unsupported("this snapshot has no grid or chain of quotes to bump; ask for parallel", "by")
        used = self.market.quotes.used()
        return used.without_repeats() if self.rebuilds else used

    def parallel(self) -> Floats:
        base = self.book.base
        if base.has_own_smile and self.market.quotes is None:
            slopes = {
                time: self.book.slope(base.with_vol_shift(STEP, time), base.with_vol_shift(-STEP, time), STEP)
                for time in set(self.book.times.clip(INSTANT).tolist())
            }
            return np.array([[slopes[max(time, INSTANT)][row] for row, time in enumerate(self.book.times)]])
        if base.has_own_smile:
            return self._recalibrated().sum(axis=0, keepdims=True)
        return np.array(
            [self._rebuilt(self.quotes, slice(None)) if self.rebuilds else self.book.by_shape(level, False)]
        )

    def by_expiry(self) -> Floats:
        return self._bucketed(False)

    def by_quote(self) -> Floats:
        return self._bucketed(True)

    def by_factor(self, shapes: Sequence[Shape]) -> Floats:
        if not self.book.base.has_own_smile:
            return np.array([self.book.by_shape(shape, True) for shape in shapes])
        quotes = self.quotes
        moves = [
            np.concatenate([shape(quotes.k[rows], float(quotes.times[rows[0]]))[0] for rows in quotes.by_expiry()])
            for shape in shapes
        ]
        return (quotes.vols * moves) @ self._recalibrated()

    def _bucketed(self, singly: bool) -> Floats:
        quotes = self.quotes
        smiles, times, found = quotes.by_expiry(), np.unique(quotes.times), list[Floats]()
        if self.book.base.has_own_smile:
            each = self._recalibrated()
            return each if singly else np.array([each[rows].sum(axis=0) for rows in smiles])
        for index, rows in enumerate(smiles):
            self._share, after = index / len(smiles), float(times[index - 1]) if index else -1.0
            if self.book.times.max() <= after:
                found += [0 * self.book.prices] * (len(rows) if singly else 1)
            elif self.rebuilds:
                found += [self._rebuilt(quotes, each, after) for each in (rows if singly else [rows])]
            elif singly:
                found += list(self._smoothed(quotes.k[rows], times, index, after))
            else:
                found.append(self._added(ExpiryShape(times, index), after))
        return np.array(found)

    def _added(self, shape: Shape, after: float, step: float = STEP) -> Floats:
        self.progress(self._share)
        return self.book.by_shape(shape, False, after, step)

    def _rebuilt(self, quotes: Quotes, rows: np.ndarray | slice, after: float = -1.0) -> Floats:
        self.progress(self._share)
        bump, step = np.zeros(len(quotes)), STEP * (_NARROW if np.isscalar(rows) else 1)
        bump[rows] = step
        up, down = (self.book.on(fit_spline(replace(quotes, vols=quotes.vols + side * bump))[0]) for side in (1, -1))
        return self.book.slope(up, down, step, after)

    def _smoothed(self, k: Floats, times: Floats, index: int, after: float) -> Floats:
        """Bump each knot of a spline, and share the result among the quotes as least squares would."""
        gap, knots = _KNOT_GAP * self.market.surface_to(0.0).deviation(float(times[index])), [k[0]]
        for each in k:
            if each - knots[-1] >= gap:
                knots.append(each)
        if len(knots) == 1:
            return np.tile(self._added(ExpiryShape(times, index), after) / k.size, (k.size, 1))
        knots[-1] = k[-1]
        curves = [CubicSpline(knots, unit, bc_type="clamped") for unit in np.eye(len(knots))]
        slopes = [self._added(ExpiryShape(times, index, curve), after, STEP * _NARROW) for curve in curves]
        return np.linalg.pinv(np.array([curve(k) for curve in curves])) @ slopes

    def _recalibrated(self) -> Floats:
        """By quote: the price's slope in each parameter, times that parameter's least-squares answer to the quote."""
        base, quotes, prices, vols = self.book.base, self.quotes, list[Floats](), list[Floats]()
        assert isinstance(base.model, FourierModel)
        for name, value in base.model.parameters.items():
            self.progress(len(vols) / len(base.model.parameters))
            step = 1e-4 * math.hypot(value, base.model.ranges[name].unit)
            up, down = (_with_parameter(base, base.model, name, value + side * step) for side in (1, -1))
            prices.append(self.book.values(up) - self.book.values(down))
            vols.append(_vols(up, quotes) - _vols(down, quotes))
        if not np.isfinite(vols).all():
            raise Unsupported("this model gives some quotes no implied vol, so it cannot be fitted to a bump", "model")
        return np.linalg.pinv(np.array(vols), rtol=1e-6) @ prices


def _with_parameter(base: Scenario, model: FourierModel, name: str, value: float) -> Scenario:
    """Unmoved at the edge of the model's region."""
    try:
        return replace(base, model=model.with_parameters({name: value}))
    except Invalid:
        return base


def _vols(scenario: Scenario, quotes: Quotes) -> Floats:
    laws = (
        (law_of(scenario.market, scenario.model, float(quotes.times[rows[0]])), rows) for rows in quotes.by_expiry()
    )
    return np.concatenate([law.vols(quotes.k[rows]) for law, rows in laws])
