"""Fit a surface to quotes and build a market, with a report of the fit errors and of any arbitrage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from engine.black.delta import Convention
from engine.curves.carry import Carry
from engine.errors import Arbitrage, Invalid, Notice, Unsupported
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.numerics.ordering import opens_a_run, runs
from engine.quotes.table import Quotes
from engine.surfaces import arbitrage
from engine.surfaces.arbitrage import Violation
from engine.surfaces.by_future import fit_by_future
from engine.surfaces.sabr import fit_sabr
from engine.surfaces.sheet_fit import fit_sheet, spline_at_fault
from engine.surfaces.spline import fit_spline
from engine.surfaces.surface import Surface
from engine.surfaces.svi import fit_svi
from engine.surfaces.vanna_volga import fit_vanna_volga
from engine.surfaces.wings import implausible_wings, wing_notices

SurfaceMethod = Literal["spline", "arbitrage_free", "svi", "sabr", "vanna_volga"]
_NAMED_VIOLATIONS = 8
_NAMED_QUOTES = 3


@dataclass(frozen=True)
class Fit:
    """A fit's errors against the mid vols of the quotes in use, in decimal vol.

    `inside_spread` is the share of the two-sided quotes in use that price inside their spread.
    """

    quotes: int = 0
    dropped: int = 0
    rms_vol_error: float = 0.0
    max_vol_error: float = 0.0
    inside_spread: float | None = None
    inside_spread_all: float | None = None
    """The share of all sound two-sided quotes, in the money too, that price inside their spread."""


@dataclass(frozen=True)
class Outlier:
    """The quote in use that is priced furthest outside its spread, or from its mid if it has none."""

    time: float = 0.0
    strike: float = 0.0
    miss: float = 0.0
    """The distance by which the quote is missed, in decimal vol."""


@dataclass(frozen=True, eq=False)
class Built:
    """A market with the report of its fit: errors, arbitrage violations, warnings and the worst-fitted quote."""

    market: Market
    fit: Fit = Fit()
    violations: tuple[Violation, ...] = ()
    notices: tuple[Notice, ...] = ()
    outlier: Outlier = Outlier()

    def with_warnings(self, earlier: Sequence[Notice]) -> "Built":
        """A copy with the `earlier` warnings placed before its own."""
        return replace(self, notices=(*earlier, *self.notices))


def build(
    carry: Carry,
    quotes: Quotes,
    method: SurfaceMethod,
    convention: Convention | None = None,
    reject_arbitrage: bool = True,
    beta: float = 1.0,
) -> Built:
    """Fit a surface to the quotes, and return the market with its report. `beta` is SABR's.

    With `reject_arbitrage`, a spline through quotes that contain arbitrage is refused.
    """
    if carry.dividends.has_floor:
        quotes = _above_the_floor(quotes)
    if fitted := fit_sheet(carry, quotes, method, beta):
        quotes, used, surface, notices = fitted.quotes, fitted.used, fitted.surface, list(fitted.notices)
    else:
        used = quotes.used()
        surface, notices = _fitted(used.pure, carry, method, beta)
    violations = arbitrage.among_quotes(used, surface) if method == "spline" else []
    violations = arbitrage.on_one_underlying(violations, surface, carry)
    if violations and (spline_warning := spline_at_fault(carry, quotes, violations)):
        notices.append(spline_warning)
    elif violations and reject_arbitrage:
        worst = sorted(violations, key=lambda violation: -violation.size)[:_NAMED_VIOLATIONS]
        raise Arbitrage(
            f"the quotes hold arbitrage in {len(violations)} place(s): {'; '.join(map(str, worst))}. "
            "Correct them, set surface.on_arbitrage to 'report', or use surface.method 'arbitrage_free'"
        )
    violations += arbitrage.scan(surface, carry)
    if violations:
        detail = f"the surface holds arbitrage in {len(violations)} place(s), listed in arbitrage.violations"
        notices.append(Notice("arbitrage", detail))
    vols = fitted_vols(quotes, surface)
    fit = _fit(quotes, vols)
    if fit.inside_spread is not None and fit.inside_spread < 0.9:
        notices.append(
            _poor_fit(f"only {fit.inside_spread:.0%} of the quotes in use price inside their spread", quotes, vols)
        )
    elif fit.inside_spread is None and fit.max_vol_error > 0.05 * np.median(used.vols):
        notices.append(_poor_fit(f"a quote is missed by {100 * fit.max_vol_error:.2g} vol points", quotes, vols))
    wings = implausible_wings(surface, used.pure)
    notices += wing_notices(wings, method)
    market = Market(carry, surface, quotes, convention, implausible_wings=wings)
    return Built(market, fit, tuple(violations), tuple(notices), _outlier(quotes, vols))


def _fitted(quotes: Quotes, carry: Carry, method: SurfaceMethod, beta: float) -> tuple[Surface, list[Notice]]:
    if method == "arbitrage_free":
        return fit_by_future(quotes, carry)
    if method == "sabr":
        return fit_sabr(quotes, beta)
    return {"spline": fit_spline, "svi": fit_svi, "vanna_volga": fit_vanna_volga}[method](quotes)


def fitted_vols(quotes: Quotes, surface: Surface) -> Floats:
    """The surface's vol at each quote; NaN for one that has expired or has no forward."""
    vols = np.full(len(quotes), np.nan)
    k = quotes.pure.k
    rows = quotes.in_order[(np.isfinite(k) & (quotes.times > 0))[quotes.in_order]]
    is_new = opens_a_run(quotes.times[rows], k[rows])  # a call and a put share their vol
    times, k = quotes.times[rows[is_new]], k[rows[is_new]]
    smiles = [surface.vols(k[run], times.item(run.start)) for run in runs(times)]
    vols[rows] = np.concatenate([np.empty(0), *smiles])[is_new.cumsum() - 1]
    return quotes.as_quoted(vols)


def _above_the_floor(quotes: Quotes) -> Quotes:
    """Check the quotes against the dividend floor, and drop their sheet.

    A sheet's strikes move with its vols, which only a price without a floor can follow.
    """
    if quotes.strangles:
        raise Unsupported("broker quotes cannot be used with cash dividends; give vols by strike or by delta")
    ruled_out = np.flatnonzero(quotes.in_use & np.isnan(quotes.pure.vols)).tolist()
    if ruled_out:
        row = ruled_out[0]
        assert quotes.shares is not None
        raise Invalid(
            f"at {quotes.times[row]:.6g} years the strike {quotes.strikes[row]:.6g} cannot have a vol of "
            f"{quotes.vols[row]:.4g}: the dividends still to come keep the price above "
            f"{(1 - quotes.shares[row]) * quotes.forwards[row]:.6g}"
        )
    return quotes.but(sheet=None)


def _fit(quotes: Quotes, vols: Floats) -> Fit:
    """Measure the fit. A price rises with its vol, so it is inside the spread if its vol is.

    A bid with no vol is under every price.
    """
    errors = np.abs(vols - quotes.vols)[quotes.in_use]
    is_inside = ~(vols < quotes.bid_vols - 1e-9) & (vols <= quotes.ask_vols + 1e-9)
    two_sided = quotes.in_use & np.isfinite(quotes.ask_vols), quotes.sound_two_sided
    shares = (float(is_inside[rows].mean()) if rows.any() else None for rows in two_sided)
    rms = math.sqrt(errors @ errors / errors.size)
    return Fit(len(quotes), len(quotes) - errors.size, rms, float(errors.max()), *shares)


def _misses(quotes: Quotes, vols: Floats) -> Floats:
    """How far in vol each quote in use is priced outside its spread, or from its mid if it has none."""
    below = np.fmin(quotes.bid_vols, quotes.vols) - vols
    above = vols - np.fmax(quotes.ask_vols, quotes.vols)
    return np.where(quotes.in_use, np.maximum(below, above), 0.0)


def _outlier(quotes: Quotes, vols: Floats) -> Outlier:
    misses = _misses(quotes, vols)
    row = int(misses.argmax())
    return Outlier(quotes.times.item(row), quotes.strikes.item(row), max(misses.item(row), 0.0))


def _poor_fit(summary: str, quotes: Quotes, vols: Floats) -> Notice:
    """The `poor_fit` warning, which names the quotes that are missed by most."""
    misses = _misses(quotes, vols)
    rows = [row for row in np.argsort(-misses, kind="stable")[:_NAMED_QUOTES].tolist() if misses[row] > 0]
    worst = (
        f"the {'call' if quotes.signs[row] > 0 else 'put'} at {quotes.times[row]:.6g} years and strike "
        f"{quotes.strikes[row]:.6g} by {100 * misses[row]:.2g} vol points"
        for row in rows
    )
    return Notice("poor_fit", f"{summary}. Missed by most: {'; '.join(worst)}. See the quotes route", {"rows": rows})
