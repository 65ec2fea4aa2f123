"""The entry point for bucketed vega: checks the kind of bucket asked for, and returns labelled vegas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from engine.errors import Invalid, Notice, Unsupported, at
from engine.factors.model import FactorModel
from engine.instruments.base import Contract
from engine.market import Market
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Floats
from engine.pricing import dispatch
from engine.risk.monte_carlo_revaluation import DEFAULT_PATHS, Paths
from engine.risk.vega.bucketed import Vegas
from engine.risk.vega.by_broker_quote import BrokerVegas, sheet_of
from engine.risk.vega.sensitivities import Sensitivities
from engine.risk.vega.surface_risk import SurfaceRisk, simulated_rows

Bucketing = Literal["parallel", "expiry", "quote", "broker", "factor"]


@dataclass(frozen=True, eq=False)
class Buckets:
    """A book's vegas, with each bucket's label and, where it has them, its expiry in years and its strike."""

    book: SurfaceRisk
    notices: list[Notice]
    labels: list[str]
    vegas: Sensitivities
    times: Floats | None = None
    strikes: Floats | None = None


def require_bucketable(
    market: Market,
    contracts: Sequence[Contract],
    model: Model | None,
    by: Bucketing,
    factors: FactorModel | None,
    paths: Paths,
) -> None:
    """Refuse what can be seen to be wrong without pricing anything."""
    if (by == "factor") != bool(factors and factors.factors):
        raise Invalid("one that has factors is needed for by: factor, and none otherwise", "factor_model")
    if by == "broker":
        sheet_of(market)
    is_simulated = simulated_rows(market, contracts, model, paths)
    for row, contract in enumerate(contracts):
        with at("instruments", row):
            if not isinstance(model, FourierModel):
                market.surface_to(contract.expiry.time)
            if is_simulated[row] and by in ("quote", "broker"):
                raise Unsupported(f"a simulated instrument has no vegas by {by}; ask for expiry, parallel or factor")
            if not (is_simulated[row] or (contract.is_hit(market.spot))):
                dispatch.choose(market, model, contract)


def bucketed_vegas(
    market: Market,
    contracts: Sequence[Contract],
    model: Model | None = None,
    by: Bucketing = "parallel",
    factors: FactorModel | None = None,
    progress: Callable[[float], None] = lambda share: None,
    paths: Paths = DEFAULT_PATHS,
) -> Buckets:
    """The vegas of the whole notionals, in buckets of the kind `by`."""
    require_bucketable(market, contracts, model, by, factors, paths)
    book = SurfaceRisk(market, contracts, model, paths=paths)
    vegas, named = Vegas(book, progress), partial(Buckets, book, book.notices)
    if factors:
        return named(factors.labels, vegas.by_factor([factors.shape(index) for index in range(factors.factors)]))
    if by == "broker":
        broker = BrokerVegas(market, book, progress)
        by_quote = broker.by_quote()
        return Buckets(book, [*book.notices, *broker.notices], broker.labels, by_quote, broker.times)
    if by == "quote":
        quotes = vegas.quotes
        places = zip(quotes.times.tolist(), quotes.strikes.tolist(), strict=True)
        labels = [f"{time:.6g}y {strike:.6g}" for time, strike in places]
        return named(labels, vegas.by_quote(), quotes.times, quotes.strikes)
    if by == "expiry":
        times = np.unique(vegas.quotes.times)
        return named([f"{time:.6g}y" for time in times], vegas.by_expiry(), times)
    return named(["parallel"], vegas.parallel())
