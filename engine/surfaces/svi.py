"""Raw SVI for each expiry: total variance w(k) = a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2)).

The fit keeps w positive and its wings within Lee's slope of 2. It does not rule out arbitrage; the
scan reports what there is.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.optimize import least_squares, nnls

from engine.errors import Notice
from engine.numerics.arrays import Floats
from engine.quotes.table import Quotes
from engine.surfaces.sliced import SlicedSurface


@dataclass(frozen=True)
class SviSmile:
    time: float
    a: float
    b: float
    rho: float
    m: float
    sigma: float


@dataclass(frozen=True, eq=False)
class SviSurface(SlicedSurface):
    method: ClassVar[str] = "svi"
    smiles: tuple[SviSmile, ...]

    def smile(self, index: int, k: Floats) -> Floats:
        each = self.smiles[index]
        d = k - each.m
        root = np.hypot(d, each.sigma)
        rows = each.a + each.b * (each.rho * d + root), each.b * (each.rho + d / root), each.b * each.sigma**2 / root**3
        return np.array(rows) / each.time


def fit_svi(quotes: Quotes) -> tuple[SviSurface, list[Notice]]:
    smiles, thin = [], 0
    for rows in quotes.by_expiry():
        time, vols = float(quotes.times[rows[0]]), quotes.vols[rows]
        spreads = np.nan_to_num(quotes.ask_vols[rows] - quotes.bid_vols[rows], nan=0.02 * vols.mean())
        smiles.append(_fit(time, quotes.k[rows], vols, np.maximum(spreads, 2e-3 * vols)))
        thin += rows.size < 5
    detail = f"{thin} expiries have fewer than five quotes, which do not fix SVI's five parameters"
    return SviSurface(tuple(each.time for each in smiles), tuple(smiles)), [Notice("underdetermined", detail)] * (
        thin > 0
    )


def _fit(time: float, k: Floats, vols: Floats, spreads: Floats) -> SviSmile:
    """In units of the at-the-money deviation, over (least variance, left slope, right slope, m, sigma)."""
    level = float(vols[np.argmin(np.abs(k))])
    scale = level * math.sqrt(time)
    z, targets, weights = k / scale, vols / level, level / spreads

    def variance(p: Floats) -> Floats:
        least, left, right, m, sigma = p
        return (
            least
            - sigma * math.sqrt(left * right)
            + 0.5 * ((right - left) * (z - m) + (right + left) * np.hypot(z - m, sigma))
        )

    def linear_fit(m: float, sigma: float) -> tuple[float, list[float]]:
        root, rows = np.hypot(z - m, sigma), weights / (2 * targets)
        basis = np.column_stack([np.ones(z.size), -np.ones(z.size), 0.5 * (root - z + m), 0.5 * (root + z - m)])
        (up, down, left, right), miss = nnls(
            np.vstack([basis * rows[:, None], 1e-6 * np.eye(4)]), np.r_[targets**2 * rows, np.zeros(4)], maxiter=200
        )
        return miss, [up - down + sigma * math.sqrt(left * right), left, right, m, sigma]

    low, high = np.array([1e-4, 1e-9, 1e-9, -50, 0.02]), np.array([1e4, 2 / scale, 2 / scale, 50, 50])
    starts = sorted(linear_fit(m, sigma) for m in (-2, -1, 0, 0.5, 1, 2, 3) for sigma in (0.3, 0.7, 1.5, 3))
    fits = [
        least_squares(
            lambda p: weights * (np.sqrt(variance(p)) - targets),
            np.clip(start, low, high),
            bounds=(low, high),
            loss="soft_l1",
            x_scale="jac",
            max_nfev=100,
            ftol=1e-10,
            gtol=1e-12,
        )
        for _, start in starts[:2]
    ]
    least, left, right, m, sigma = min(fits, key=lambda fit: fit.cost).x.tolist()
    a = (least - sigma * math.sqrt(left * right)) * scale**2
    return SviSmile(time, a, 0.5 * (left + right) * scale, (right - left) / (right + left), m * scale, sigma * scale)
