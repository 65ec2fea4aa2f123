"""Vega by broker quote: price per 1.00 of one at-the-money vol, risk reversal or strangle, with the others fixed."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from engine.building import fitted_vols
from engine.errors import EngineError, Notice, Unsupported
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.quotes.broker import smiles_by_time
from engine.quotes.sheet import BrokerQuote, Sheet
from engine.risk.vega.bucketed import Vegas
from engine.risk.vega.sensitivities import Sensitivities
from engine.risk.vega.surface_bumps import Bump, ByRebuilding, ByShape, Span, SurfaceBumps
from engine.risk.vega.surface_risk import SurfaceRisk
from engine.scenarios.move_since_fit import SOONEST
from engine.scenarios.shifted_market import move_since_fit
from engine.scenarios.shifted_surface import moved_like, unmoved
from engine.surfaces.clocked import as_fitted
from engine.surfaces.sheet_fit import MET, is_solved, refit_sheet, worst_miss
from engine.surfaces.sliced import SlicedSurface
from engine.surfaces.smileless import SmilelessSurface
from engine.surfaces.spline import SplineSurface
from engine.surfaces.surface import Surface

_SPLINE_STEP = 1e-5  # of the at-the-money vol: small, since a spline's local vol is quick to leave its bounds
_FITTED_STEP = 3e-4  # large against the last digits of a search


def sheet_of(market: Market) -> Sheet:
    """The market's broker quotes, or the reason why it has none."""
    if market.quotes is not None and market.quotes.sheet is not None:
        return market.quotes.sheet
    if market.quotes is None or market.convention is None:
        instead = "parallel" if market.quotes is None else "quote"
        raise Unsupported(f"broker needs a snapshot of fx_broker or delta_grid quotes; ask for {instead}", "by")
    raise Unsupported(
        "this delta grid cannot be read as broker quotes, which takes one centre ('atm', 0.5 or -0.5) and a put "
        "and a call at each other delta, such as -0.25 and 0.25; ask for quote",
        "by",
    )


class BrokerVegas:
    """A book's vegas to each broker quote.

    The surface is solved again for each bumped quote, so strikes move as they would in a new snapshot.

    Under Black the surface's move is added to the flat vol. A model with its own smile is recalibrated to that move, to
    first order. On a tick it is the sheet as last fitted that is bumped, and the surface is then moved again.
    """

    def __init__(
        self, market: Market, book: SurfaceRisk, progress: Callable[[float], None] = lambda share: None
    ) -> None:
        self.sheet, self.priced_on = sheet_of(market), market.surface_to(0.0)
        self.surface = as_fitted(unmoved(self.priced_on))
        move = move_since_fit(market)
        self.carry, self.book, self.progress = move.origin.carry, book, progress
        times = move.aged(np.array([row.expiry.time for row in self.sheet.rows]))
        self._live = [row for row in self.sheet.by_time() if times[row] >= SOONEST]
        self.quotes = [quote for quote in self.sheet.quotes() if quote.row in self._live]
        self.labels = [self.sheet.label(quote) for quote in self.quotes]
        self.times = times[[quote.row for quote in self.quotes]]
        self._unmet: dict[str, None] = {}
        if not is_solved(self.sheet, self.surface, self.carry):
            raise Unsupported(
                "this surface smooths its quotes, so it has no steady answer to one of them; "
                "ask for quote, or use surface.method 'spline'",
                "by",
            )

    @property
    def notices(self) -> list[Notice]:
        """A warning that names the expiries whose bumped quotes the surface did not meet, if there are any."""
        detail = (
            f"the {self.surface.method} surface does not meet the quotes of expiry {', '.join(self._unmet)}, or "
            "cannot follow a bump of them; those vegas are of the nearest fit"
        )
        return [Notice("quotes_missed", detail)] if self._unmet else []

    def by_quote(self) -> Sensitivities:
        """The vegas, with one bucket for each of `quotes`."""
        expiries = np.unique(self.times)
        if self.book.base.has_own_smile:
            return Sensitivities.exact(self._recalibrated(expiries.size))
        needed = min(int(np.searchsorted(expiries, self.book.times.max())) + 1, expiries.size)
        shifts = [self._shift(quote, expiries, needed) for quote in self.quotes]
        if isinstance(as_fitted(unmoved(self.book.surface)), SmilelessSurface):
            return self._priced_again(shifts)
        return self.book.slopes(shifts, self.progress)

    def _priced_again(self, shifts: list[SurfaceBumps]) -> Sensitivities:
        """Vegas by bump and revaluation, for a surface with no smile.

        Any smile at all is fitted on a lattice, so the bumped surfaces are not close to the one that had none.
        """
        rows = []
        for index, shift in enumerate(shifts):
            self.progress(index / len(shifts))
            is_felt = shift.span.start < self.book.times.max()
            rows.append(shift.bumped(self.book.bumped_slope)[0] if is_felt else np.zeros(self.book.times.size))
        return Sensitivities.exact(np.array(rows))

    def _shift(self, quote: BrokerQuote, expiries: Floats, needed: int) -> SurfaceBumps:
        """The bump of one quote. Only the first `needed` expiries are solved again, since the book ends by then."""
        index = self._live.index(quote.row)
        span, step = Span.around(expiries, index), self._step(quote)
        if not isinstance(self.surface, SlicedSurface):  # its later expiries are built on this one
            span = span._replace(end=math.inf)
        solved = cache(partial(self._bump, quote, range(index, needed)))
        if self.book.surface is self.priced_on:
            return ByRebuilding(solved, step, span)
        return ByShape(self.book.surface, lambda k, time: _vol_slopes(solved(step), k, time), span=span)

    def _recalibrated(self, expiries: int) -> Floats:
        by_node = Vegas(self.book, self.progress)
        nodes, moves = by_node.quotes, []
        for quote in self.quotes:
            index = self._live.index(quote.row)
            self.progress(index / expiries)
            up, down, step = self._bump(quote, range(index, expiries), self._step(quote))
            moves.append((fitted_vols(nodes, up) - fitted_vols(nodes, down)) / (2 * step))
        return np.array(moves) @ by_node.by_quote().values

    def _step(self, quote: BrokerQuote) -> float:
        share = _SPLINE_STEP if isinstance(self.surface, SplineSurface) else _FITTED_STEP
        return share * self.sheet.rows[quote.row].atm

    def _bump(self, quote: BrokerQuote, moved: range, step: float) -> Bump:
        """The surface solved again with one quote bumped each way.

        `moved` indexes the expiries still to come. Dates before the first also depend on the last expiry that has
        passed, so that one is bumped with it.
        """
        row, by_time = self.sheet.rows[quote.row], self.sheet.by_time()
        surfaces = []
        passed = len(by_time) - len(self._live)
        own = passed + moved.start
        for size in (step, -step):
            sheet, surface = self.sheet, self.surface
            try:
                for index in (own - 1, own) if passed and own == passed else (own,):
                    sheet = sheet.bumped(replace(quote, row=by_time[index]), size)
                    surface = refit_sheet(surface, self.carry, sheet, range(index, passed + moved.stop))
                surfaces.append(surface)
            except EngineError as error:
                detail = f"the surface cannot be built once {sheet.label(quote)} is bumped: {error.detail}"
                raise Unsupported(detail, "by") from None
            if not isinstance(self.surface, SplineSurface) and row.label not in self._unmet:
                smile = smiles_by_time(sheet, self.carry)[own]
                if worst_miss(smile, surfaces[-1], self.carry.spot) > min(MET, 0.01 * step):
                    self._unmet[row.label] = None
        up, down = (moved_like(self.priced_on, each) for each in surfaces)
        return Bump(up, down, step)


def _vol_slopes(bump: Bump, k: Floats, time: float) -> Floats:
    """The vol's slope in the quote that was bumped, in the form of a `Shape`."""
    return (_vol_rows(bump.up, k, time) - _vol_rows(bump.down, k, time)) / (2 * bump.step)


def _vol_rows(surface: Surface, k: Floats, time: float) -> Floats:
    """The vol, its first two derivatives in k, and its derivative in time."""
    level, slope, curvature, forward = surface.variance(k, time)
    vol = np.sqrt(level)
    first = slope / (2 * vol)
    ageing = (forward - level) / (2 * vol * time) if time > 0 else 0 * vol
    return np.array([vol, first, (curvature - 2 * first * first) / (2 * vol), ageing])
