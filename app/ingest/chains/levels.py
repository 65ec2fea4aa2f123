"""Extracts the spot, forwards and rates that come with the quotes."""

from dataclasses import replace

import numpy as np

from app.ingest.chains.listings import Listings
from app.ingest.checks.parity import pairs_of
from app.ingest.findings import Findings, ask
from app.ingest.known.underlyings import COINS
from app.ingest.options import Options
from app.ingest.tables import numbers
from app.schemas.common import Json, write_time
from engine.numerics.arrays import Floats

_NO_SPOT = "the file has no spot, and nothing that implies one"
_NEAREST_PAIRS = 5
_FORWARDS_DIFFER_BY = 0.005
"""Relative range that marks prices as forwards: more than a spot moves while expiries are downloaded in turn."""
_COIN_FORWARDS_DIFFER_BY = 0.0005
_SPOTS_DIFFER_BY = 1.25
"""The largest accepted ratio of the 90th to the 10th percentile of one day's spots."""


def with_forwards_for_spots(listings: Listings, underlying: str, findings: Findings) -> Listings:
    """Treat an "underlying" price that differs from one expiry to the next as each expiry's forward."""
    header = listings.header("spot") or ""
    by_expiry = [known for rows in listings.by_expiry() if (known := _known(listings.spots[rows])).size]
    if len(by_expiry) < 2 or "und" not in header.lower():
        return listings
    medians = np.array([np.median(spots) for spots in by_expiry])
    within = np.median([np.ptp(spots) for spots in by_expiry])
    least = _COIN_FORWARDS_DIFFER_BY if underlying.upper() in COINS else _FORWARDS_DIFFER_BY
    if np.ptp(medians) < max(least * medians.min(), 3 * within):
        return listings
    findings.infer("underlying_price", "a forward", f"{header!r} differs from one expiry to the next")
    forwards = np.where(np.isnan(listings.forwards), listings.spots, listings.forwards)
    return replace(listings, spots=np.full(len(listings), np.nan), forwards=forwards)


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def stated_spot(listings: Listings, options: Options, findings: Findings) -> float | None:
    """The caller's spot, else the median of the file's spots, else None."""
    known = _known(listings.spots)
    if options.spot or not known.size:
        return options.spot
    low, spot, high = np.quantile(known, 0.1), float(np.median(known)), np.quantile(known, 0.9)
    if high > _SPOTS_DIFFER_BY * low:
        why = f"the spot runs from {low:g} to {high:g}, so the file seems to hold several days or underlyings"
        raise ask("columns", f"{why}, or a future for each expiry")
    findings.infer("spot", spot, "the median of the file's" if np.ptp(known) else "the file gives it")
    return spot


def spot_from_forward(live: Listings, in_vols: bool, in_asset: bool, findings: Findings) -> float:
    """The nearest expiry's forward, stated or implied by put-call parity, to use when there is no spot."""
    if (forwards := _known(live.forwards)).size:
        findings.assume("spot", float(forwards[0]), "the file has none, and this is its first forward")
        return float(forwards[0])
    pairs_by_expiry = () if in_vols else pairs_of(live)
    for pairs in pairs_by_expiry:
        nearest = np.argsort(np.abs(pairs.gaps), kind="stable")[:_NEAREST_PAIRS]
        strikes, gaps = pairs.strikes[nearest], pairs.gaps[nearest]
        implied_forwards = strikes / np.maximum(1 - gaps, 0.01) if in_asset else strikes + gaps
        spot = float(f"{np.median(implied_forwards):.7g}")
        if spot > 0:
            findings.assume("spot", spot, "the file has none, and this is the first forward by put-call parity")
            return spot
    raise ask("spot", _NO_SPOT)


def with_absolute_strikes(
    listings: Listings, percent: bool, spot: float, options: Options, findings: Findings
) -> Listings:
    """Convert strikes given as spot or forward moneyness to prices, inferring the strike type if it is not given."""
    typical = float(np.median(listings.strikes))
    kind = options.strike_type
    if kind is None:
        if not percent and 0.5 < typical / spot < 2:
            kind = "absolute"
        elif percent or 0.5 < typical < 2 or 50 < typical < 200:
            kind = "spot_moneyness"
        else:
            why = f"the strikes, around {typical:g}, are near neither the spot nor 100%"
            raise ask("strike_type", f"{why} (if they are deltas, give the parameter delta instead)")
        unclear = kind != "absolute" or any(0.5 < spot / unit < 2 for unit in (1, 100))
        record = findings.assume if unclear else findings.infer
        suffix = "%" if percent else ""
        record("strike_type", kind, f"the strikes are around {typical:g}{suffix}")
    if kind == "absolute":
        return listings
    if kind == "forward_moneyness" and np.isnan(listings.forwards).any():
        raise ask("strike_type", "forward moneyness needs a column of forwards")
    shares = numbers.hundredths(listings.strikes) if typical > 10 else listings.strikes
    return replace(listings, strikes=(spot if kind == "spot_moneyness" else listings.forwards) * shares)


def parity_gives_forwards(live: Listings) -> bool:
    """Whether to leave the forwards to put-call parity, which needs strikes with both a call and a put.

    The file's own forwards are used unless at least half of the expiries have such a strike.
    """
    paired = sum(1 for _ in pairs_of(live))
    return paired > 0 and (2 * paired >= len(live.by_expiry()) or not _known(live.forwards).size)


def require_spot_and_rate(
    listings: Listings, underlying: str, in_vols: bool, options: Options, findings: Findings
) -> None:
    """Ask for the spot and the rate, if nothing gives or implies them, together with all else that is missing."""
    if in_vols or next(pairs_of(listings[np.argsort(listings.strikes)]), None) is None:
        if not (options.spot or _known(listings.spots).size or _known(listings.forwards).size):
            findings.defer(ask("spot", _NO_SPOT))
        in_asset = options.premium == "asset" or (options.premium is None and underlying.upper() in COINS)
        needs_rate = not (in_vols or in_asset or options.margined)
        if findings.missing and needs_rate and options.rate is None and not _known(listings.rates).size:
            findings.defer(ask("rate", "the file has no rate, and no calls and puts of one strike to imply it"))
    findings.require_complete()


def curves(listings: Listings, by_parity: bool, options: Options, findings: Findings) -> Json:
    """The request's discount and asset yield curves, from the caller's rates or else the file's.

    With `by_parity`, the file's forwards and yields are ignored, as put-call parity is more reliable.
    """

    def curve(name: str, values: Floats, kind: str, field: str) -> Json | None:
        known = listings[~np.isnan(values)]
        expiries = known.by_expiry()
        if not expiries:
            return None
        findings.infer(name, f"by expiry, {len(expiries)} pillar(s)", "the file gives it")
        times = [write_time(known.expiries.at(rows[0])) for rows in expiries]
        pillars = _known(values)
        return {"type": kind, "times": times, field: [float(np.median(pillars[rows])) for rows in expiries]}

    discount_curve = _flat(options.rate) or curve("rate", listings.rates, "zero_rates", "rates")
    yield_curve = _flat(options.asset_yield)
    if not by_parity:
        yield_curve = yield_curve or curve("forward", listings.forwards, "forwards", "forwards")
        yield_curve = yield_curve or curve("asset_yield", listings.asset_yields, "zero_rates", "rates")
    given = {"discount_curve": discount_curve, "asset_yield_curve": yield_curve}
    return {name: each for name, each in given.items() if each}


def _flat(rate: float | None) -> Json | None:
    return None if rate is None else {"type": "flat", "rate": rate}
