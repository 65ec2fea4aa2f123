"""Converts quotes to bands of vol, and fits the arbitrage-free surface to them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.black.formula import log_time_values
from engine.errors import Invalid, Notice
from engine.numerics.arrays import Bools, Floats
from engine.numerics.normal import ROOT_TWO_PI
from engine.numerics.ordering import runs
from engine.quotes.table import Quotes
from engine.surfaces.arbitrage_free.aims import Bands
from engine.surfaces.arbitrage_free.fit import fit_bands
from engine.surfaces.arbitrage_free.surface import ArbitrageFreeSurface
from engine.surfaces.arbitrage_free.warm import refit_bands
from engine.surfaces.smileless import smileless_surface
from engine.surfaces.surface import Surface

_TIGHTEST = 3e-4  # the narrowest half band, as a share of the vol
_LEAST_LOG_PRICE = -60.0
_SURELY_FELT = 8.0  # total vols from the money, within which a price is above that
_OTHER_NOISE = 1.25  # a refit of mids stands if the noise that it shows is within this factor of the one assumed
_TRIES_AT_A_NOISE = 3  # first that of the earlier fit, and then that which the last try has shown


def fit_arbitrage_free(quotes: Quotes) -> tuple[Surface, list[Notice]]:
    """The surface for quotes that are in use and in order.

    Mids first get a band too narrow to notice. If no smooth surface fits that, they are noisy, and
    are fitted again by robust least squares at the noise that the misses show. Quotes that have an `earlier`
    fit are first tried from that.
    """
    total_vols = quotes.vols * np.sqrt(quotes.times)
    felt = _are_felt(quotes.k, total_vols)
    if not felt.any() or total_vols.min() < 1e-6 or np.median(total_vols) > 6:
        raise Invalid("these quotes are worth next to nothing, or next to everything; check strikes and vols")
    if smileless := smileless_surface(quotes):
        return smileless, []
    if not felt.all():
        quotes, total_vols = quotes.take(np.flatnonzero(felt)), total_vols[felt]
    z = quotes.k / total_vols
    allowance = quotes.vols * (1 + np.square(z * z / 9))  # the scheme's tails are not Black's, nor need they be
    if np.isfinite(quotes.bid_vols).all():
        least = np.minimum(1e-5 * allowance, 0.2 * quotes.vols)
        lows, highs = np.minimum(quotes.bid_vols, quotes.vols - least), np.maximum(quotes.ask_vols, quotes.vols + least)
        bands = Bands(quotes.times, quotes.k, lows, highs)
        return (quotes.earlier and refit_bands(bands, quotes.earlier)) or fit_bands(bands), []
    d1 = 0.5 * total_vols - z
    vegas = quotes.discounts * quotes.forwards * np.exp(-0.5 * d1 * d1) * np.sqrt(quotes.times) / ROOT_TWO_PI
    mids = _Mids(quotes, allowance, rounding=quotes.rounding / (vegas + 1e-300))
    return mids.from_earlier_fit() or mids.from_cold()


class _Mids(NamedTuple):
    """Quotes with no spread. For each, `allowance` scales its noise, and `rounding` is its price's in vol."""

    quotes: Quotes
    allowance: Floats
    rounding: Floats

    def from_cold(self) -> tuple[Surface, list[Notice]]:
        """Fit the mids as exact. If too many are missed, fit them again at the noise that the misses show."""
        noise = 0.0
        for _ in range(3):
            surface = fit_bands(bands := self._bands(noise))
            misses = _misses(surface, self.quotes)
            if not noise and np.mean(misses <= bands.highs - self.quotes.vols) >= 0.9:
                return surface, []
            noise = self._noise_in(misses)
        return surface, [_smoothed(bands)]

    def from_earlier_fit(self) -> tuple[Surface, list[Notice]] | None:
        """Fit the mids from an earlier fit, at its noise. None if there is none, or the noise does not settle."""
        earlier, is_warm = self.quotes.earlier, True
        if earlier is None:
            return None
        if not earlier.noise:
            warm = refit_bands(self._bands(0.0), earlier)
            return (warm, []) if warm else None
        for _ in range(_TRIES_AT_A_NOISE):
            surface = refit_bands(bands := self._bands(earlier.noise), earlier) or fit_bands(bands)
            assert surface.fit
            shown = self._noise_in(_misses(surface, self.quotes))
            is_warm = is_warm and surface.fit.is_warm
            if 1 / _OTHER_NOISE < shown / bands.noise < _OTHER_NOISE:
                return replace(surface, fit=replace(surface.fit, is_warm=is_warm)), [_smoothed(bands)]
            earlier = replace(surface.fit, noise=shown)
        return None

    def _bands(self, noise: float) -> Bands:
        quotes = self.quotes
        halves = np.minimum(np.maximum((noise or _TIGHTEST) * self.allowance, self.rounding), 0.3 * quotes.vols)
        return Bands(quotes.times, quotes.k, quotes.vols - halves, quotes.vols + halves, noise)

    def _noise_in(self, misses: Floats) -> float:
        return max(1.2 * float(np.quantile(misses / self.allowance, 0.7)), _TIGHTEST)


def _are_felt(k: Floats, deviations: Floats) -> Bools:
    """Whether each price is large enough for the lattice to hold."""
    felt = np.abs(k) < _SURELY_FELT * deviations
    k, deviations = k[~felt], deviations[~felt]
    felt[~felt] = log_time_values(k, deviations) - np.minimum(k, 0) > _LEAST_LOG_PRICE
    return felt


def _smoothed(bands: Bands) -> Notice:
    points = 50 * np.median(bands.highs - bands.lows)
    return Notice("smoothed", f"the mids were smoothed, as noise of about {points:.2g} vol points")


def _misses(surface: ArbitrageFreeSurface, quotes: Quotes) -> Floats:
    vols = [surface.vols(quotes.k[rows], quotes.times.item(rows.start)) for rows in runs(quotes.times)]
    return np.abs(np.concatenate(vols) - quotes.vols)
