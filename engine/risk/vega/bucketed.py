"""`Vegas`: computes a book's bucketed vegas, per 1.00 of vol or per 1 of a factor's loading."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from engine.black.restating import vol_ratios
from engine.errors import Invalid, Unsupported
from engine.models.model import FourierModel
from engine.numerics import spline
from engine.numerics.arrays import Floats
from engine.pricing.analytic.european import INSTANT, terminal_distribution
from engine.quotes.table import Quotes
from engine.risk import bump_sizes
from engine.risk.market_and_model import MarketAndModel
from engine.risk.vega.sensitivities import Sensitivities
from engine.risk.vega.surface_bumps import (
    Bump,
    ByRebuilding,
    ByShape,
    BySmoothedQuotes,
    Span,
    SurfaceBumps,
)
from engine.risk.vega.surface_risk import SurfaceRisk
from engine.scenarios.shifted_surface import moved_like, spline_of
from engine.surfaces.shaped import ExpiryShape, Shape, level, level_beyond

_RATIO_NODES = 41


class Vegas:
    """A book's vegas to the market's quotes, in buckets.

    A spline is rebuilt through the bumped quotes, at their strikes. A fitted surface gains a smooth least-squares fit
    of the bump, because a fit within spreads does not respond to one quote steadily. A model with its own smile is
    recalibrated to the bump, to first order.
    """

    def __init__(self, book: SurfaceRisk, progress: Callable[[float], None] = lambda share: None) -> None:
        self.book, self.progress, self.market = book, progress, book.base.market
        self.spline = spline_of(self.market)

    @cached_property
    def quotes(self) -> Quotes:
        """The quotes in use, which are the ones that get bumped."""
        if self.market.quotes is None:
            raise Unsupported("this snapshot has no grid or chain of quotes to bump; ask for parallel", "by")
        used = self.market.quotes.used()
        return used.without_repeats() if self.spline else used

    def parallel(self) -> Sensitivities:
        """The vegas to a parallel shift of every vol, as one bucket."""
        if self.book.base.has_own_smile:
            by_quote = self._by_level() if self.market.quotes is None else self._recalibrated()
            return Sensitivities.exact(by_quote.sum(axis=0, keepdims=True))
        if self.spline:
            return self._along([ByRebuilding(partial(self._lifted, range(len(self.spline.times)), slice(None)))])
        if self.market.quotes is not None and self.market.quotes.shares is not None:
            times = np.unique(self.quotes.times)
            shapes = [ExpiryShape(times, index, self._per_quoted_vol(index)) for index in range(times.size)]
            return self._along(
                [ByShape(self.book.surface, lambda k, time: np.sum([each(k, time) for each in shapes], axis=0))]
            )
        return self._along([ByShape(self.book.surface, level)])

    def by_expiry(self) -> Sensitivities:
        """The vegas with one bucket for each quoted expiry."""
        times = np.unique(self.quotes.times)
        if self.book.base.has_own_smile:
            by_quote = self._recalibrated()
            return Sensitivities.exact(np.array([by_quote[rows].sum(axis=0) for rows in self.quotes.by_expiry()]))
        return self._along([self._of_expiry(times, index) for index in range(times.size)])

    def by_quote(self) -> Sensitivities:
        """The vegas with one bucket for each of `quotes`."""
        if self.book.base.has_own_smile:
            return Sensitivities.exact(self._recalibrated())
        times, k = np.unique(self.quotes.times), self.quotes.pure.k
        shifts: list[SurfaceBumps] = []
        for index, rows in enumerate(self.quotes.by_expiry()):
            if self.spline:
                lifted, span = partial(self._lifted, [index]), Span.around(times, index)
                shifts += [ByRebuilding(partial(lifted, node), bump_sizes.ONE_QUOTE, span) for node in range(rows.size)]
            else:
                shifts.append(BySmoothedQuotes(self.book.surface, times, index, k[rows]))
        vegas = self._along(shifts)
        return vegas if self.spline else Sensitivities.exact(vegas.values * self._vol_ratios[:, None])

    def by_factor(self, shapes: Sequence[Shape]) -> Sensitivities:
        """The slopes with one bucket for each shape, which is a move of ln vol."""
        if not self.book.base.has_own_smile:
            return self._along([ByShape(self.book.surface, shape, proportional=True) for shape in shapes])
        quotes = self.quotes
        moves = [
            np.concatenate([shape(quotes.k[rows], float(quotes.times[rows[0]]))[0] for rows in quotes.by_expiry()])
            for shape in shapes
        ]
        return Sensitivities.exact((quotes.vols * moves) @ self._recalibrated())

    def _along(self, shifts: Sequence[SurfaceBumps]) -> Sensitivities:
        return self.book.slopes(shifts, self.progress)

    def _of_expiry(self, times: Floats, index: int) -> SurfaceBumps:
        if self.spline:
            return ByRebuilding(
                partial(self._lifted, [index], slice(None)), bump_sizes.SURFACE, Span.around(times, index)
            )
        return ByShape(
            self.book.surface, ExpiryShape(times, index, self._per_quoted_vol(index)), span=Span.around(times, index)
        )

    @cached_property
    def _vol_ratios(self) -> Floats:
        """How far the surface's vol moves for 1 of each quote's. Only cash dividends set the two apart."""
        quotes = self.quotes
        if quotes.shares is None:
            return np.ones(len(quotes))
        return vol_ratios(quotes.pure.k, quotes.pure.vols, quotes.times, quotes.shares)

    def _per_quoted_vol(self, index: int) -> Callable[[Floats], Floats] | None:
        """`_vol_ratios` as a function of k along one expiry's smile, flat beyond its quotes."""
        quotes = self.quotes
        if quotes.shares is None:
            return None
        rows = quotes.by_expiry()[index]
        time, share, quoted = quotes.times.item(rows[0]), quotes.shares.item(rows[0]), quotes.pure.k[rows]
        margin = self.book.surface.deviation(time)
        k = np.linspace(quoted[0] - margin, quoted[-1] + margin, _RATIO_NODES)
        return level_beyond(k, vol_ratios(k, self.book.surface.vols(k, time), time, share))

    def _lifted(self, expiries: Sequence[int], nodes: int | slice, step: float) -> Bump:
        """The spline, with these quotes of these expiries moved."""
        assert self.spline
        surfaces, by_expiry = [], self.quotes.by_expiry()
        for size in (step, -step):
            tables = list(self.spline.tables)
            for index in expiries:
                moneyness, vols = tables[index][:-1, 0].copy(), tables[index][:-1, 1].copy()
                vols[nodes] += size if self.quotes.shares is None else size * self._vol_ratios[by_expiry[index]][nodes]
                tables[index] = spline.fit(moneyness, vols)
            surfaces.append(moved_like(self.market.surface_to(0.0), replace(self.spline, tables=tuple(tables))))
        return Bump(surfaces[0], surfaces[1], step)

    def _by_level(self) -> Floats:
        """Vegas with no quotes to refit: the model's level is moved at each contract's expiry."""
        book, times = self.book, self.book.times.clip(INSTANT).tolist()
        slopes = {}
        for time in set(times):
            up, down = (
                book.values_under(book.base.with_vol_shift(step, time))
                for step in (bump_sizes.SURFACE, -bump_sizes.SURFACE)
            )
            slopes[time] = (up - down) / (2 * bump_sizes.SURFACE)
        return np.array([[slopes[time][row] for row, time in enumerate(times)]])

    def _recalibrated(self) -> Floats:
        """Vegas by quote: the price's slope in each parameter, times its least-squares response to the quote."""
        base, quotes = self.book.base, self.quotes
        prices: list[Floats] = []
        vols: list[Floats] = []
        assert isinstance(base.model, FourierModel)
        for name, value in base.model.parameters.items():
            self.progress(len(vols) / len(base.model.parameters))
            step = 1e-4 * math.hypot(value, base.model.ranges[name].unit)
            up, down = (_with_parameter(base, base.model, name, value + side * step) for side in (1, -1))
            prices.append(self.book.values_under(up) - self.book.values_under(down))
            vols.append(_vols(up, quotes) - _vols(down, quotes))
        if not np.isfinite(vols).all():
            raise Unsupported("this model gives some quotes no implied vol, so it cannot be fitted to a bump", "model")
        return np.linalg.pinv(np.array(vols), rtol=1e-6) @ prices


def _with_parameter(base: MarketAndModel, model: FourierModel, name: str, value: float) -> MarketAndModel:
    """`base` with one model parameter set to `value`, or unchanged if that value is not valid."""
    try:
        return replace(base, model=model.with_parameters({name: value}))
    except Invalid:
        return base


def _vols(scenario: MarketAndModel, quotes: Quotes) -> Floats:
    distributions = (
        (terminal_distribution(scenario.market, scenario.model, float(quotes.times[rows[0]])), rows)
        for rows in quotes.by_expiry()
    )
    return quotes.as_quoted(
        np.concatenate([distribution.vols(quotes.pure.k[rows]) for distribution, rows in distributions])
    )
