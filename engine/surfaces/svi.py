"""Raw SVI for each expiry: total variance w(k) = a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2)).

The fit keeps w positive and its wings within Lee's slope of 2. It does not rule out arbitrage; the
scan reports what there is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.optimize import least_squares, nnls

from engine.errors import Notice
from engine.numerics.arrays import Floats
from engine.quotes.broker_smile import BrokerSmile
from engine.quotes.smile_search import SmileFit, SmileSearch
from engine.quotes.table import Quotes
from engine.surfaces.sliced import SlicedSurface
from engine.surfaces.smileless import is_level

PARAMETERS = 5
_STEEPEST = 2.0  # Lee's bound on the slope of total variance
_SANE_SLOPE = 4.0  # in total vols: steeper wings buy the last digit of a quote with gross arbitrage further out
_ORDINARY_SSVI = np.array([1.0, 0.3, 0.3])
_STARTS_TRIED = 2
_MOST_TRIALS = 400  # a nearly parabolic smile lies at the end of a long valley


@dataclass(frozen=True)
class SviSmile:
    """One expiry's raw SVI parameters (Gatheral, 2004), which give total variance in log-moneyness k."""

    time: float
    a: float
    b: float
    rho: float
    m: float
    sigma: float

    @classmethod
    def level(cls, time: float, vol: float) -> "SviSmile":
        """A flat smile at `vol`."""
        return cls(time, vol * vol * time, 0.0, 0.0, 0.0, vol * math.sqrt(time))

    def vols(self, k: Floats) -> Floats:
        """The implied vol at each log-moneyness k."""
        d = k - self.m
        return np.sqrt((self.a + self.b * (self.rho * d + np.hypot(d, self.sigma))) / self.time)


@dataclass(frozen=True, eq=False)
class SviSurface(SlicedSurface):
    """A surface of one raw SVI smile an expiry."""

    method: ClassVar[str] = "svi"
    smiles: tuple[SviSmile, ...]

    def smile(self, index: int, k: Floats) -> Floats:
        svi = self.smiles[index]
        d = k - svi.m
        root = np.hypot(d, svi.sigma)
        rows = svi.a + svi.b * (svi.rho * d + root), svi.b * (svi.rho + d / root), svi.b * svi.sigma**2 / root**3
        return np.array(rows) / svi.time


def fit_svi(quotes: Quotes) -> tuple[SviSurface, list[Notice]]:
    """Fit SVI to each expiry by robust least squares in vol, weighted by spread."""
    smiles, thin = [], 0
    for rows in quotes.by_expiry():
        time, vols = float(quotes.times[rows[0]]), quotes.vols[rows]
        spreads = np.nan_to_num(quotes.ask_vols[rows] - quotes.bid_vols[rows], nan=0.02 * vols.mean())
        smiles.append(_fit(time, quotes.k[rows], vols, np.maximum(spreads, 2e-3 * vols)))
        thin += rows.size < PARAMETERS
    return SviSurface(tuple(smile.time for smile in smiles), tuple(smiles)), underdetermined(thin)


def underdetermined(expiries: int) -> list[Notice]:
    """A warning that this many expiries have too few quotes to fix SVI's parameters; none for zero."""
    detail = f"{expiries} expiries have fewer than five quotes, which do not fix SVI's five parameters"
    return [Notice("underdetermined", detail)] if expiries else []


def svi_for_broker(smile: BrokerSmile, near: SviSmile | None = None) -> tuple[SviSmile, Floats]:
    """The SVI smile that meets one expiry's quotes, or comes nearest, and its smile strangles.

    Three quotes first try the three parameters of Gatheral and Jacquier's SSVI, so that they fix the smile.
    A wing is steeper than is sane only if that meets market strangles. `near` is the answer to nearly the same quotes.
    """
    if smile.is_level:
        return SviSmile.level(smile.forward.time, smile.atm), smile.first_guess
    units = _Units(smile.forward.time, smile.atm)

    def solve(family: Callable[[Floats], SviSmile], starts: list[Floats], steepest: float) -> SmileFit:
        low, high = (bound[: starts[0].size] for bound in units.bounds)
        high[1:3] = np.minimum(high[1:3], steepest)
        search, fits = SmileSearch(smile, lambda point, k: family(point).vols(k)), []
        for start in starts:
            fits.append(search.nearest(search.at(np.clip(start, low, high)), (low, high), _MOST_TRIALS))
            if fits[-1].is_exact:
                break
        return min(fits, key=lambda fit: fit.cost)

    if smile.size < PARAMETERS:
        fit = solve(units.ssvi, [_ORDINARY_SSVI], math.inf)
        if fit.is_exact:
            return units.ssvi(fit.point), fit.smile_strangles
    if near is not None and near.b > 0:
        starts = [units.point(near)]
    else:
        moneyness, vols = smile.nodes(smile.first_guess)
        k = np.log(moneyness)
        starts = [*units.through(k, vols), *units.starts(k, vols, np.ones(vols.size))][:_STARTS_TRIED]
    fit = solve(units.svi, starts, _SANE_SLOPE)
    is_at_slope_limit = fit.point[1:3].max() > 0.99 * _SANE_SLOPE
    if is_at_slope_limit and smile.in_premium and (steeper := solve(units.svi, starts, math.inf)).is_exact:
        fit = steeper
    return units.svi(fit.point), fit.smile_strangles


def _fit(time: float, k: Floats, vols: Floats, spreads: Floats) -> SviSmile:
    if is_level(vols):
        return SviSmile.level(time, float(vols.mean()))
    units = _Units(time, float(vols[np.argmin(np.abs(k))]))
    fits = [
        least_squares(
            lambda point: (units.svi(point).vols(k) - vols) / spreads,
            start,
            bounds=units.bounds,
            loss="soft_l1",
            x_scale="jac",
            max_nfev=100,
            ftol=1e-10,
            gtol=1e-12,
        )
        for start in units.starts(k, vols, units.vol / spreads)
    ]
    return units.svi(min(fits, key=lambda fit: fit.cost).x)


@dataclass(frozen=True)
class _Units:
    """Scaling for the search over (least variance, left slope, right slope, m, sigma), in at-the-money total vols."""

    time: float
    vol: float

    @property
    def scale(self) -> float:
        return self.vol * math.sqrt(self.time)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        steepest = _STEEPEST / self.scale
        return np.array([1e-4, 1e-9, 1e-9, -50, 0.02]), np.array([1e4, steepest, steepest, 50, 50])

    def svi(self, point: Floats) -> SviSmile:
        least, left, right, m, sigma = point.tolist()
        scale = self.scale
        a = (least - sigma * math.sqrt(left * right)) * scale**2
        rho = (right - left) / (right + left)
        return SviSmile(self.time, a, 0.5 * (left + right) * scale, rho, m * scale, sigma * scale)

    def ssvi(self, point: Floats) -> SviSmile:
        """The SSVI smile with this variance at the forward and these two wing slopes."""
        variance, left, right = point.tolist()
        rho, width = (right - left) / (right + left), variance / (left + right)
        return self.svi(np.array([variance * (1 - rho**2), left, right, -rho * width, width * math.sqrt(1 - rho**2)]))

    def point(self, smile: SviSmile) -> Floats:
        left, right = smile.b * (1 - smile.rho), smile.b * (1 + smile.rho)
        least = smile.a + smile.sigma * math.sqrt(left * right)
        return np.array([least / self.scale, left, right, smile.m, smile.sigma]) / self.scale

    def through(self, k: Floats, vols: Floats) -> list[Floats]:
        """The point whose smile passes through five quotes, if there is one.

        SVI is a branch of the hyperbola w^2 = A z^2 + B z w + C z + D w + E, whose coefficients are linear in them.
        """
        if k.size != PARAMETERS:
            return []
        z, w = k / self.scale, (vols / self.vol) ** 2
        zz, zw, in_z, in_w, constant = np.linalg.lstsq(np.column_stack([z * z, z * w, z, w, np.ones(z.size)]), w * w)[0]
        if zz <= 0:
            return []
        tilt = 0.5 * zw
        b = math.sqrt(zz + tilt**2)
        m = -(in_z + tilt * in_w) / (2 * b * b)
        sigma_squared = (constant + 0.25 * in_w**2) / b**2 - m * m
        a = 0.5 * in_w + tilt * m
        if sigma_squared <= 0 or (w < a + tilt * (z - m)).any():
            return []
        sigma = math.sqrt(sigma_squared)
        return [np.array([a + sigma * math.sqrt(zz), b - tilt, b + tilt, m, sigma])]

    def starts(self, k: Floats, vols: Floats, weights: Floats) -> list[Floats]:
        """Starting points: the best few of a grid of m and sigma, given which the fit is linear."""
        z, targets = k / self.scale, vols / self.vol

        def linear_fit(m: float, sigma: float) -> tuple[float, list[float]]:
            root, rows = np.hypot(z - m, sigma), weights / (2 * targets)
            ones = np.ones(z.size)
            basis = np.column_stack([ones, -ones, 0.5 * (root - z + m), 0.5 * (root + z - m)])
            matrix = np.vstack([basis * rows[:, None], 1e-6 * np.eye(4)])
            (up, down, left, right), miss = nnls(matrix, np.r_[targets**2 * rows, np.zeros(4)], maxiter=200)
            return miss, [up - down + sigma * math.sqrt(left * right), left, right, m, sigma]

        ranked = sorted(linear_fit(m, sigma) for m in (-2, -1, 0, 0.5, 1, 2, 3) for sigma in (0.3, 0.7, 1.5, 3))
        return [np.clip(start, *self.bounds) for _, start in ranked[:_STARTS_TRIED]]
