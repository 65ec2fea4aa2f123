"""Vegas by bucket, and the legs of a hedge."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from app.schemas.common import (
    AboutSnapshot,
    Answer,
    Json,
    finite,
    warnings_json,
    write_time,
)
from engine.dates.timeline import Expiry, When
from engine.instruments.terminal import Digital, StrikeOption
from engine.risk.hedging.plan import HedgePlan
from engine.risk.vega.buckets import Buckets


class InstrumentVegas(Answer):
    """One instrument's price, its vega in each bucket, and the sum of those vegas."""

    price: float
    vegas: list[float]
    total: float
    standard_error: float | None = None
    """The standard error of the price, if it was simulated."""
    vega_errors: list[float] | None = None
    """The standard error of each vega, if they were simulated."""


class _Simulated(AboutSnapshot):
    paths: int | None = None
    """The number of Monte Carlo paths.

    It, `seed` and the standard errors appear only if an instrument was simulated.
    """
    seed: int | None = None


class VegasOut(_Simulated):
    """Vegas by bucket, for all the instruments together and for each one."""

    by: str
    labels: list[str]
    times: list[float] | None
    strikes: list[float] | None
    vegas: list[float]
    """The whole book's vega for each label: price per 1.00 of vol, or per 1 of a factor's loading."""
    vega_errors: list[float] | None = None
    results: list[InstrumentVegas]


class LegOut(Answer):
    """One trade of a hedge."""

    role: Literal["atm", "risk_reversal", "static", "asset"]
    instrument: Json | None
    """The option to trade, ready to be priced. Null for the asset itself."""
    quantity: float
    """The quantity to own beside the position; negative is short."""
    price: float
    """The price of one unit."""


class HedgesOut(_Simulated):
    """The trades that hedge a position, and its risks before and after them."""

    strategy: str
    smile_dynamic: str
    price: float
    """The price of the position."""
    legs: list[LegOut]
    risks: dict[str, float]
    """The position's `delta`, `vega`, `level` and `skew`."""
    residual_risks: dict[str, float]
    replication_error: float | None
    """The value of a static hedge's replicating options less that of the position."""
    standard_error: float | None = None
    """The standard error of `price`, if it was simulated."""
    risk_errors: dict[str, float] | None = None
    """The standard errors of `risks`, and so of `residual_risks`."""


def vegas_json(by: str, buckets: Buckets) -> Json:
    """Bucketed vegas, in the form of `VegasOut`."""
    book, vegas = buckets.book, buckets.vegas
    rows = zip(finite(book.prices, "a price"), finite(vegas.values.T, "a vega"), strict=True)
    results = [{"price": price, "vegas": row, "total": row.sum()} for price, row in rows]
    for row in np.flatnonzero(book.is_simulated).tolist():
        results[row] |= {"standard_error": book.price_errors[row], "vega_errors": vegas.errors[:, row].tolist()}
    answer = {
        "by": by,
        "labels": buckets.labels,
        "times": buckets.times,
        "strikes": buckets.strikes,
        "vegas": vegas.values.sum(axis=1),
        "results": results,
        "warnings": warnings_json(buckets.notices),
    }
    if book.simulated:
        answer |= {"vega_errors": vegas.book_errors, "paths": book.simulated.paths, "seed": book.simulated.seed}
    return answer


def hedges_json(strategy: str, plan: HedgePlan, spellings: Mapping[Expiry, When]) -> Json:
    """A hedge plan, in the form of `HedgesOut`. `spellings` has each expiry as the request gave it."""
    finite(np.array([leg.quantity for leg in plan.legs]), "a hedge")
    legs = [
        {
            "role": leg.role,
            "instrument": leg.option and _instrument(leg.option, spellings[leg.option.expiry]),
            "quantity": leg.quantity,
            "price": leg.price,
        }
        for leg in plan.legs
    ]
    answer = {
        "strategy": strategy,
        "smile_dynamic": plan.dynamic,
        "price": plan.price,
        "legs": legs,
        "risks": plan.risks,
        "residual_risks": plan.residual_risks,
        "replication_error": plan.replication_error,
        "warnings": warnings_json(plan.notices),
    }
    if plan.simulated:
        answer |= {"standard_error": plan.simulated.prices.total_error, "risk_errors": plan.risk_errors}
        answer |= {"paths": plan.simulated.paths, "seed": plan.simulated.seed}
    return answer


def _instrument(option: StrikeOption, when: When) -> Json:
    terms = {"right": "call" if option.sign > 0 else "put", "strike": option.strike, "expiry": write_time(when)}
    if isinstance(option, Digital):
        return {"type": "digital", **terms, "pays": "asset" if option.pays_asset else "cash"}
    return {"type": "vanilla", **terms}
