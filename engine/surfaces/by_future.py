"""The surface of a strip of futures. Expiries on different futures are not bound by calendar arbitrage."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import ClassVar

import numpy as np

from engine.curves.carry import Carry
from engine.errors import Notice
from engine.numerics.arrays import Floats
from engine.quotes.table import Quotes
from engine.surfaces.arbitrage_free.bands import fit_arbitrage_free
from engine.surfaces.sliced import SlicedSurface
from engine.surfaces.surface import Surface

Fitted = tuple[Surface, list[Notice]]
_MET = 5e-4  # of the vol: a quote that is missed by less needs no better fit
_CLEARLY_BETTER = 0.5  # times the root mean square miss of one fit to all the futures


@dataclass(frozen=True, eq=False)
class SurfaceByFuture(SlicedSurface):
    """A surface that takes each expiry's smile from the surface fitted to that expiry's future."""

    method: ClassVar[str] = "arbitrage_free"
    surfaces: tuple[Surface, ...]
    owners: tuple[int, ...]
    """The index in `surfaces` of each expiry's future."""

    def smile(self, index: int, k: Floats) -> Floats:
        return np.ascontiguousarray(self.surfaces[self.owners[index]].section(k, self.times[index]))

    def knots(self, time: float) -> Floats:
        around = self.blend(time)[:2]
        return np.union1d(*(self.surfaces[self.owners[index]].knots(self.times[index]) for index in around))

    def is_proven_arbitrage_free(self, start: float, end: float, points: Callable[[], Floats]) -> bool:
        return all(surface.is_proven_arbitrage_free(start, end, points) for surface in self.surfaces)


def fit_by_future(quotes: Quotes, carry: Carry) -> Fitted:
    """The arbitrage-free fit of quotes that are in use and in order.

    One joint fit has a smooth local vol from expiry to expiry. Each future of a strip is fitted by itself only if that
    meets the quotes clearly better.
    """
    joint = fit_arbitrage_free(quotes)
    if carry.basis is None:
        return joint
    smiles = quotes.by_expiry()
    times = [quotes.times.item(rows[0]) for rows in smiles]
    owners = list(accumulate((not carry.is_same_future(*pair) for pair in pairwise(times)), initial=0))
    if not owners[-1] or (joint_misses := _misses(joint[0], quotes)).max() < _MET:
        return joint
    owner_by_row = np.repeat(owners, [rows.size for rows in smiles])
    parts = (quotes.take(np.flatnonzero(owner_by_row == owner)) for owner in range(owners[-1] + 1))
    fits = [fit_arbitrage_free(part.but(earlier=None)) for part in parts]
    surface = SurfaceByFuture(tuple(times), tuple(fitted for fitted, _ in fits), tuple(owners))
    if np.linalg.norm(_misses(surface, quotes)) > _CLEARLY_BETTER * np.linalg.norm(joint_misses):
        return joint
    return surface, [notice for _, notices in fits for notice in notices][:1]


def _misses(surface: Surface, quotes: Quotes) -> Floats:
    """How far each quote is priced outside its spread, or from its mid, as a share of its vol."""
    vols = np.concatenate([surface.vols(quotes.k[rows], quotes.times.item(rows[0])) for rows in quotes.by_expiry()])
    below, above = np.fmin(quotes.bid_vols, quotes.vols) - vols, vols - np.fmax(quotes.ask_vols, quotes.vols)
    return np.maximum(np.maximum(below, above), 0.0) / quotes.vols
