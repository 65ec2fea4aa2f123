"""What Monte Carlo jobs share: their settings, their estimates, and running statistics stored as job parts."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Annotated

import numpy as np
from pydantic import Field

from app import limits
from app.schemas.common import Answer, Json, between
from app.schemas.instruments.catalogue import InstrumentIn, contracts_of
from app.schemas.instruments.options import InstrumentBase
from app.schemas.instruments.scripts import Scripted
from engine import limits as engine_limits
from engine.errors import Limit, Unsupported, at
from engine.instruments.base import Contract
from engine.instruments.scripts.contract import THE_PRICE
from engine.market import Market
from engine.pricing.montecarlo.running_stats import Estimate, RunningStats

Paths = Annotated[int, Field(ge=2, le=engine_limits.PATHS)]
Seed = Annotated[int, Field(ge=0, le=2**64 - 1)]
StepsPerYear = Annotated[float, Field(gt=0, le=1e6)]
Book = Annotated[list[InstrumentIn], between(1, limits.JOB_INSTRUMENTS)]


class Estimated(Answer):
    """A Monte Carlo price with its sampling error."""

    price: float
    standard_error: float
    interval: list[float]
    """The 95% confidence interval."""


def estimate_json(estimate: Estimate) -> Json:
    """An estimate in the form of `Estimated`."""
    return {"price": estimate.value, "standard_error": estimate.standard_error, "interval": estimate.interval}


def seed_or_fresh(seed: int | None) -> int:
    """The given seed, or a random 31-bit one if there is none."""
    return secrets.randbits(31) if seed is None else seed


def simulated_contracts(instruments: Sequence[InstrumentBase], market: Market) -> list[Contract]:
    """Resolve instruments on one market for Monte Carlo, refusing early exercise."""
    _require_few_dates(instruments, {THE_PRICE: market})
    contracts = contracts_of(instruments, market)
    for index, contract in enumerate(contracts):
        if contract.has_early_exercise:
            raise Unsupported("early exercise is not simulated; use the prices route", "instruments", index, "exercise")
    return contracts


def joint_contracts(instruments: Sequence[InstrumentBase], markets: Mapping[str, Market]) -> list[Contract]:
    """Resolve instruments on several markets, which are keyed by asset name."""
    _require_few_dates(instruments, markets)
    contracts = []
    for index, instrument in enumerate(instruments):
        with at("instruments", index):
            contracts.append(instrument.to_trade().resolve_on(markets))
    return contracts


def _require_few_dates(instruments: Sequence[InstrumentBase], markets: Mapping[str, Market]) -> None:
    """Refuse scripts with too many dates before any is resolved, since a short count can stand for many."""
    dates = 0
    most = engine_limits.SCRIPT_DATES_IN_ALL
    for index, instrument in enumerate(instruments):
        with at("instruments", index):
            if isinstance(instrument, Scripted):
                dates += instrument.to_trade().text_on(markets).date_count * len(markets)
        if dates > most:
            detail = f"the scripts' dates times their assets come to at least {dates}, above the limit of {most}"
            raise Limit(detail, "instruments")


def stats_json(stats: RunningStats, paths: int) -> Json:
    """The running statistics of `paths` paths, as the JSON of a job part."""
    return {
        "paths": paths,
        "count": stats.count,
        "means": stats.means,
        "products": stats.products,
        "flows": stats.flows,
    }


def merged(parts: Iterable[Json]) -> RunningStats:
    """The running statistics of several job parts, combined."""
    return reduce(add, map(_stats, parts))


def _stats(part: Json) -> RunningStats:
    """The running statistics in one job part. A part that an earlier release stored has no flows."""
    return RunningStats(
        part["count"], np.array(part["means"]), np.array(part["products"]), np.array(part.get("flows", ()))
    )
