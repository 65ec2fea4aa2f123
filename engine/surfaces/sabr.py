"""SABR for each expiry, by the lognormal vol of Hagan, Kumar, Lesniewski and Woodward (2002). Beta is given."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.optimize import least_squares

from engine.errors import Notice
from engine.numerics.arrays import Floats, vector
from engine.numerics.jit import inline, kernel
from engine.pacing import checkpoint
from engine.quotes.broker_smile import BrokerSmile
from engine.quotes.smile_search import SmileSearch
from engine.quotes.table import Quotes
from engine.surfaces.formula import Fitted, Formula, FormulaSurface
from engine.surfaces.smileless import is_level

_PARAMETERS = 3
_SMALL_Z = 0.1  # under this the closed form's derivatives cancel, and the series is exact to rounding
_SERIES_TERMS = 20
_BOUNDS = np.array([1e-2, -0.9999, 1e-6]), np.array([1e2, 0.9999, 50.0])
_STARTS = np.array([[1.0, -0.4, 0.6], [1.0, 0.4, 0.6]])
_MOST_TRIALS = 200


@dataclass(frozen=True)
class SabrSmile(Formula):
    """One expiry's SABR smile: initial vol `alpha`, CEV exponent `beta`, vol of vol `nu` and correlation `rho`."""

    method: ClassVar[str] = "sabr"
    alpha: float
    beta: float
    nu: float
    rho: float

    @classmethod
    def level(cls, time: float, forward: float, vol: float) -> "SabrSmile":
        """A flat smile at `vol`. Its beta is 1, since no other gives a flat smile."""
        return cls(time, forward, vol, 1.0, 0.0, 0.0)

    @property
    def level_vol(self) -> float | None:
        return self.alpha if self.beta == 1 and self.nu == 0 else None

    def vols(self, k: Floats) -> Floats:
        """The implied vol at each log-moneyness k; negative where the expansion in time has broken down."""
        return self._rows(k)[0]

    def section(self, k: Floats) -> Floats:
        vol, slope, curvature = self._rows(k)
        return np.where(vol > 0, vol * vol, np.nan) * np.array(
            [np.ones(k.size), 2 * slope, 2 * curvature + 4 * slope**2]
        )

    def _rows(self, k: Floats) -> Floats:
        return _hagan(vector(k), self.alpha * self.forward ** (self.beta - 1), self.beta, self.nu, self.rho, self.time)


@inline
def _x_over_z(z: float, rho: float) -> tuple[float, float, float]:
    """Hagan's x(z)/z with two derivatives. x' is the generating function of Legendre's polynomials in rho."""
    if abs(z) > _SMALL_Z:
        root = math.sqrt(1 - 2 * rho * z + z * z)
        value = (math.asinh((z - rho) / math.sqrt(1 - rho * rho)) + math.atanh(rho)) / z
        first = (1 / root - value) / z
        return value, first, ((rho - z) / root**3 - 2 * first) / z
    value, first, second = 1 + 0.5 * rho * z, 0.5 * rho, 0.0
    before, legendre, power = 1.0, rho, 1.0
    for n in range(2, _SERIES_TERMS):
        before, legendre = legendre, ((2 * n - 1) * rho * legendre - (n - 1) * before) / n
        term = legendre * power / (n + 1)
        value, first, second = value + term * z * z, first + n * term * z, second + n * (n - 1) * term
        power *= z
    return value, first, second


@kernel("f8[:, ::1](f8[::1], f8, f8, f8, f8, f8)")
def _hagan(ks: Floats, alpha: float, beta: float, nu: float, rho: float, time: float) -> Floats:
    """Hagan's vol on a forward of 1, and two derivatives in k of its logarithm, a sum over its four factors."""
    out, half = np.empty((3, ks.size)), 0.5 * (1 - beta)
    for i in range(ks.size):
        k = ks[i]
        backbone, u = alpha * math.exp(-half * k), half * k
        series = 1 + u * u / 6 + u**4 / 120
        series_slope, series_curvature = half * (u / 3 + u**3 / 30) / series, half**2 * (1 / 3 + u * u / 10) / series
        z_slope, z_curvature = -nu / backbone * (1 + u), -nu / backbone * half * (2 + u)
        ratio, first, second = _x_over_z(-nu * k / backbone, rho)
        ratio_slope, ratio_curvature = first * z_slope / ratio, (second * z_slope**2 + first * z_curvature) / ratio
        square, cross = time * (half * backbone) ** 2 / 6, time * rho * beta * nu * backbone / 4
        ageing = 1 + square + cross + time * (2 - 3 * rho * rho) * nu * nu / 24
        ageing_slope, ageing_curvature = -half * (2 * square + cross) / ageing, half**2 * (4 * square + cross) / ageing
        out[0, i] = backbone * ageing / (series * ratio)
        out[1, i] = ageing_slope - half - series_slope - ratio_slope
        out[2, i] = (
            ageing_curvature - ageing_slope**2 - series_curvature + series_slope**2 - ratio_curvature + ratio_slope**2
        )
    return out


@dataclass(frozen=True)
class _Units:
    """Scaling for the search over (alpha in units of the at-the-money vol, rho, nu times the root of time)."""

    time: float
    forward: float
    vol: float
    beta: float

    def sabr(self, point: Floats) -> SabrSmile:
        level, rho, spread = point.tolist()
        alpha = level * self.vol * self.forward ** (1 - self.beta)
        return SabrSmile(self.time, self.forward, alpha, self.beta, spread / math.sqrt(self.time), rho)


def fit_sabr(quotes: Quotes, beta: float) -> tuple[FormulaSurface, list[Notice]]:
    """Fit SABR to each expiry by least squares in vol.

    Two-sided quotes are weighted by spread, and their outliers muted.
    """
    smiles = quotes.by_expiry()
    surface = FormulaSurface.of([Fitted(_fit(quotes.take(rows), beta), quotes.k[rows]) for rows in smiles])
    thin = sum(rows.size < _PARAMETERS for rows in smiles)
    detail = f"{thin} expiries have fewer than three quotes, which do not fix SABR's three parameters"
    warnings = [Notice("underdetermined", detail)] if thin else []
    return surface, warnings + surface.notices


def sabr_for_broker(smile: BrokerSmile, beta: float) -> tuple[Fitted, Floats]:
    """The smile that meets one expiry's quotes, or comes nearest, and its smile strangles."""
    forward = smile.forward
    if smile.is_level:
        return Fitted(SabrSmile.level(forward.time, forward.price, smile.atm), np.zeros(1)), smile.first_guess
    units = _Units(forward.time, forward.price, smile.atm, beta)
    search = SmileSearch(smile, lambda point, k: units.sabr(point).vols(k))
    start = min(map(search.at, _STARTS), key=lambda fit: fit.cost)
    fit = search.nearest(start, _BOUNDS, _MOST_TRIALS)
    k = np.r_[np.log(smile.nodes(fit.smile_strangles)[0]), search.market_k]
    return Fitted(units.sabr(fit.point), k), fit.smile_strangles


def _fit(quotes: Quotes, beta: float) -> SabrSmile:
    """Fit SABR to the quotes of one expiry."""
    time, forward, k, vols = float(quotes.times[0]), float(quotes.forwards[0]), quotes.k, quotes.vols
    if is_level(vols):
        return SabrSmile.level(time, forward, float(vols.mean()))
    units = _Units(time, forward, float(vols[np.argmin(np.abs(k))]), beta)
    spreads = quotes.ask_vols - quotes.bid_vols
    if has_spreads := np.isfinite(spreads).any():
        scales = np.maximum(np.nan_to_num(spreads, nan=0.02 * vols.mean()), 2e-3 * vols)
    else:
        scales = np.full(k.size, units.vol)

    def misses(point: Floats) -> Floats:
        checkpoint()
        return (units.sabr(point).vols(k) - vols) / scales

    options = {"bounds": _BOUNDS, "max_nfev": _MOST_TRIALS, "ftol": 1e-13, "xtol": 1e-14, "gtol": 1e-15}
    fits = [least_squares(misses, start, loss="soft_l1" if has_spreads else "linear", **options) for start in _STARTS]
    return units.sabr(min(fits, key=lambda fit: fit.cost).x)
