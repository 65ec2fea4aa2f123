"""Checks that strikes, premiums and the spot are in consistent units."""

from dataclasses import replace

import numpy as np

from app.ingest.chains.contracts import THOUSANDTHS
from app.ingest.chains.listings import Listings
from app.ingest.checks.parity import one_a_strike, sloping_pairs, typical_slope
from app.ingest.findings import Findings, ask
from app.ingest.known.underlyings import COINS
from app.ingest.options import Options
from engine.numerics.arrays import Floats

_DISCOUNTS = (0.25, 2.0)
"""Bounds on the put-call parity slope: a discount factor, with room for decades to expiry and for stale trades."""
_PLAINLY_ONE = (0.7, 1.2)
_FORWARD_OVER_SPOT = 2.0
_BEYOND_STRIKES = 2.5
"""The largest factor by which the spot may lie outside the strikes, as it does when only one wing is listed."""
_STRIKE_UNITS = (THOUSANDTHS, 100)


def settle(
    listings: Listings, spot: float | None, underlying: str, options: Options, findings: Findings
) -> tuple[Listings, bool]:
    """Return the listings with strikes in the prices' currency, and whether the premiums are in the asset."""
    sample = listings.sample()
    lines = sloping_pairs(sample)
    in_asset = _in_asset_by_name(listings, underlying, options, findings)
    if not lines:
        _require_like_payoffs(sample, spot, in_asset)
        return listings, in_asset
    slope = float(np.median([pairs.slope for pairs in lines]))
    forward = lines[0].forward if len(lines) < 3 else float(np.median([pairs.forward for pairs in lines[:3]]))
    if _within(slope * forward if in_asset else slope, _DISCOUNTS):
        unit = 1
    else:
        unit, in_asset = _cause(slope, forward, spot, options, findings)
    if spot and not _is_near(forward / unit, spot):
        why = f"put-call parity puts the forward near {forward / unit:.6g}, far from the spot of {spot:g}"
        raise ask("spot", f"{why}: it is another underlying's, or in another unit")
    return replace(listings, strikes=listings.strikes / unit), in_asset


def _within(value: float, bounds: tuple[float, float]) -> bool:
    return bounds[0] < value < bounds[1]


def _is_near(forward: float, spot: float) -> bool:
    return 1 / _FORWARD_OVER_SPOT < forward / spot < _FORWARD_OVER_SPOT


def _cause(slope: float, forward: float, spot: float | None, options: Options, findings: Findings) -> tuple[int, bool]:
    """Explain a parity slope far from 1. Returns the strikes' divisor and whether premiums are in the asset."""
    seen = f"a call less a put falls by {slope:.3g} for each 1 of strike"
    units = [
        unit
        for unit in _STRIKE_UNITS
        if _within(slope * unit, _PLAINLY_ONE) and (_is_near(forward / unit, spot) if spot else unit == THOUSANDTHS)
    ]
    may_be_scaled = bool(units) and not options.strike_scale and options.premium != "asset"
    may_be_in_asset = _within(slope * forward, _PLAINLY_ONE) and (not spot or _is_near(forward, spot))
    if may_be_scaled and not (may_be_in_asset and options.premium is None):
        findings.infer("strike_scale", 1 / units[0], seen)
        return units[0], False
    if may_be_in_asset and options.premium is None and not may_be_scaled:
        findings.revise("premium", "asset", f"{seen}, which is one over the forward")
        return 1, True
    if may_be_in_asset:
        raise ask("premium", f"{seen}, as it does when premiums are in the asset")
    if options.premium == "asset" and _within(slope, _DISCOUNTS):
        raise ask("premium", f"{seen}, as it does when premiums are in cash")
    scale = 10.0 ** round(np.log10(slope * (options.strike_scale or 1)))
    causes = f"the strikes are in another unit (times {scale:g} would fit), or the prices are per contract or in cents"
    raise ask("strike_scale", f"{seen}, and should fall by about 1: {causes}")


def _in_asset_by_name(listings: Listings, underlying: str, options: Options, findings: Findings) -> bool:
    series = next(filter(None, listings.series.values), None)
    name = series.root if series else underlying.upper()
    if options.premium or not (name in COINS or (series and series.venue == "crypto")):
        return options.premium == "asset"
    in_asset = name in COINS and bool(np.median(np.nan_to_num(listings.quotes[:, -1])) < 1)
    findings.infer("premium", "asset" if in_asset else "cash", "from the underlying and the size of the prices")
    return in_asset


def _require_like_payoffs(listings: Listings, spot: float | None, in_asset: bool) -> None:
    """Check units without put-call parity.

    No price moves faster than its strike, and an option deep in the money is worth about its payoff.
    """
    mids, strikes = listings.mids, listings.strikes
    if in_asset:
        return
    slopes = []
    for rows in listings.by_expiry():
        for sign in (1, -1):
            quoted = one_a_strike(strikes, rows[(listings.signs[rows] == sign) & (mids[rows] > 0)])
            if quoted.size > 2:
                slopes.append(abs(typical_slope(strikes[quoted], mids[quoted])))
    if slopes and np.median(slopes) > _DISCOUNTS[1]:
        seen = f"the prices move by {np.median(slopes):.3g} for each 1 of strike, and no option's moves by more than 1"
        raise ask("strike_scale", f"{seen}: they are per contract or in cents, or the strikes are in another unit")
    if spot and surround(strikes, spot):
        levels = np.where(np.isnan(listings.forwards), spot, listings.forwards)
        payoffs = listings.signs * (levels - strikes)
        deep = (payoffs > 0.05 * levels) & (mids > 0)
        if deep.sum() > 1 and np.median(mids[deep] / payoffs[deep]) < 0.1:
            raise ask(
                "premium", "options deep in the money cost far less than they pay, as when premiums are in the asset"
            )


def surround(strikes: Floats, spot: float) -> bool:
    """Whether the spot lies within, or not far outside, the range of the strikes."""
    return bool(strikes.min() / _BEYOND_STRIKES < spot < strikes.max() * _BEYOND_STRIKES)


def strike_unit(strikes: Floats, spot: float, options: Options, findings: Findings) -> int:
    """The number that the strikes must be divided by to lie around the spot."""
    if surround(strikes, spot):
        return 1
    seen = f"the strikes, {strikes.min():g} to {strikes.max():g}, are far from the spot of {spot:g}"
    fitting = [unit for unit in _STRIKE_UNITS if _within(float(np.median(strikes)) / unit / spot, (0.6, 1.6))]
    if fitting and not options.strike_scale:
        findings.infer("strike_scale", 1 / fitting[0], seen)
        return fitting[0]
    if not options.strike_scale and (surround(strikes, 1) or surround(strikes, 100)):
        raise ask("strike_type", f"{seen}: they may be shares of it, unless the spot is wrong")
    scale = 10.0 ** round(np.log10(spot / np.median(strikes) * (options.strike_scale or 1)))
    raise ask("strike_scale", f"{seen}: they are in another unit (times {scale:g} would fit), or the spot is wrong")


def around_spot(listings: Listings, spot: float, options: Options, findings: Findings) -> Listings:
    """The listings with their strikes rescaled, if necessary, to lie around the spot."""
    return replace(listings, strikes=listings.strikes / strike_unit(listings.strikes, spot, options, findings))
