"""The response schemas for snapshots, and the functions that build their JSON."""

from dataclasses import asdict

import numpy as np

from app.schemas.common import AboutSnapshot, Answer, Json, Right, warnings_json
from engine.building import Built, fitted_vols
from engine.surfaces.arbitrage import Kind
from engine.surfaces.clocked import as_fitted
from engine.surfaces.formula import FormulaSurface
from engine.surfaces.svi import SviSurface


class ViolationOut(Answer):
    """One static arbitrage, at a time in years and a strike."""

    kind: Kind
    time: float
    strike: float
    size: float
    """The violation as a probability; for `calendar`, the fall in the undiscounted price over the forward."""


class ArbitrageOut(Answer):
    """The result of the scan for static arbitrage."""

    free: bool
    violations: list[ViolationOut]


class FitOut(Answer):
    """How closely the surface fits the quotes. Errors are in decimal vol."""

    quotes: int
    """The number of quotes given, the dropped ones included."""
    dropped: int
    rms_vol_error: float
    max_vol_error: float
    inside_spread: float | None
    """The share of the two-sided quotes in use that the surface prices within; null without any."""
    inside_spread_all: float | None
    """The share of all sound two-sided quotes that are priced within their spread.

    It counts those in the money too, each with its own exercise style.
    """


class StrangleOut(Answer):
    """One wing at one expiry, as both a smile strangle and a market strangle. Pairs are [put, call]."""

    time: float
    delta: float
    smile_strangle: float
    smile_strikes: list[float]
    smile_vols: list[float]
    market_strangle: float | None
    market_strikes: list[float] | None
    market_premium: float | None
    """The present value of the put plus the call."""


class SviOut(Answer):
    """One expiry's raw SVI parameters.

    Total variance is a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2)), with k = ln(K/F).
    """

    time: float
    a: float
    b: float
    rho: float
    m: float
    sigma: float


class SabrOut(Answer):
    """One expiry's SABR parameters, for Hagan's lognormal vol on this forward."""

    time: float
    forward: float
    alpha: float
    beta: float
    nu: float
    rho: float


class VannaVolgaOut(Answer):
    """One expiry's vanna-volga smile: the pivots that it runs through, and the vol at which they are weighted."""

    time: float
    forward: float
    atm: float
    strikes: list[float]
    vols: list[float]


class SnapshotOut(AboutSnapshot):
    """A snapshot's forwards, surface fit and arbitrage scan. Times are in years."""

    id: str
    underlying: str
    as_of: str
    spot: float
    method: str | None
    times: list[float]
    forwards: list[float]
    arbitrage: ArbitrageOut
    fit: FitOut
    strangles: list[StrangleOut] | None = None
    """The smile and market strangles, for FX broker quotes."""
    parameters: list[SviOut] | list[SabrOut] | list[VannaVolgaOut] | None = None
    """Each expiry's smile parameters, for the methods `svi`, `sabr` and `vanna_volga`."""


class Inference(Answer):
    """A setting that was inferred from the files, and the reason."""

    value: str | float
    reason: str
    data: dict[str, list[str]] | None = None
    """The `headers` of the unused columns, for `columns_left_out`."""


class ImportOut(SnapshotOut):
    """A snapshot imported from files, and how the files were read."""

    inferred: dict[str, Inference]
    """What was worked out from the files, by the name of the parameter that overrides it."""


class SnapshotListed(Answer):
    """One snapshot in a list."""

    id: str
    underlying: str
    as_of: str
    created_at: str


class SnapshotPage(Answer):
    """One page of snapshots, newest first."""

    items: list[SnapshotListed]
    total: int
    next_offset: int | None


class QuotesOut(AboutSnapshot):
    """A snapshot's quotes and fitted vols, as columns with one row for each quote."""

    times: list[float]
    strikes: list[float]
    rights: list[Right]
    forwards: list[float | None]
    bid_vols: list[float | None]
    ask_vols: list[float | None]
    vols: list[float | None]
    fitted_vols: list[float | None]
    dropped: list[str | None]
    """The reason that each quote was dropped, or null for a quote in use."""


def snapshot_json(snapshot_id: str, built: Built) -> Json:
    """A built snapshot in the form of `SnapshotOut`."""
    market = built.market
    quotes = market.quotes
    details: Json = {"strangles": quotes.strangles} if quotes and quotes.strangles else {}
    if market.surface and isinstance(fitted := as_fitted(market.surface), SviSurface | FormulaSurface):
        details["parameters"] = [asdict(smile) for smile in fitted.smiles]
    return {
        "id": snapshot_id,
        "snapshot": snapshot_id,
        "underlying": market.underlying,
        "as_of": market.carry.timeline.as_of.isoformat(),
        "spot": market.spot,
        "method": market.surface.method if market.surface else None,
        "times": quotes.times[quotes.firsts_in_use] if quotes else [],
        "forwards": quotes.forwards[quotes.firsts_in_use] if quotes else [],
        "arbitrage": {
            "free": not built.violations,
            "violations": [asdict(violation) for violation in built.violations],
        },
        "fit": asdict(built.fit),
        "warnings": warnings_json(built.notices),
    } | details


def quotes_json(snapshot_id: str, built: Built) -> Json:
    """A built snapshot's quotes in the form of `QuotesOut`."""
    quotes, surface = built.market.quotes, built.market.surface
    head: Json = {"snapshot": snapshot_id, "warnings": []}
    if quotes is None or surface is None:
        return {name: [] for name, field in QuotesOut.model_fields.items() if field.is_required()} | head
    columns = ("times", "strikes", "forwards", "bid_vols", "ask_vols", "vols")
    return (
        head
        | {name: np.ascontiguousarray(getattr(quotes, name)) for name in columns}
        | {
            "rights": np.where(quotes.signs > 0, "call", "put").tolist(),
            "fitted_vols": fitted_vols(quotes, surface),
            "dropped": [reason or None for reason in quotes.dropped.tolist()],
        }
    )
