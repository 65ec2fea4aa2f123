"""What to trade against a position, and the risks that are left."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from engine.dates.timeline import Expiry
from engine.errors import Invalid, Notice, at
from engine.factors.model import FactorModel
from engine.instruments.base import Contract
from engine.instruments.terminal import ModelFree, StrikeOption
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing import dispatch
from engine.risk.hedging.dynamic import NEUTRAL, PLAIN_FACTORS, Strategy, hedge, hedging_options, risks
from engine.risk.hedging.static import replica
from engine.risk.monte_carlo_revaluation import DEFAULT_PATHS, MonteCarloRevaluer, Paths
from engine.risk.vega.surface_risk import SurfaceRisk
from engine.surfaces.shaped import Shape

Role = Literal["atm", "risk_reversal", "static", "asset"]
HedgeDynamic = Literal["sticky_strike", "sticky_moneyness"]
_DYNAMIC_ROLES: tuple[Role, ...] = ("atm", "risk_reversal", "risk_reversal")
_STATIC: Role = "static"
_CANCELLED = 1e-4  # of the position's largest risk
_REPLICATED = 1e-8  # of the options' gross value


class HedgeLeg(NamedTuple):
    """One trade of a hedge: its signed quantity, and its price for one unit."""

    role: Role
    option: StrikeOption | None
    """The option to trade; None for the asset itself."""
    quantity: float
    price: float


@dataclass(frozen=True, eq=False)
class HedgePlan:
    """The trades that hedge a position, with its risks before and after them."""

    price: float
    """The present value of the position."""
    legs: list[HedgeLeg]
    dynamic: HedgeDynamic
    risks: dict[str, float]
    residual_risks: dict[str, float]
    replication_error: float | None
    """The value of a static hedge's replicating options less that of the position; otherwise None."""
    notices: list[Notice]
    simulated: MonteCarloRevaluer | None
    """The part of the position that was simulated."""
    risk_errors: dict[str, float]
    """The Monte Carlo standard errors of `risks`."""


def plan_hedge(
    market: Market,
    contracts: Sequence[Contract],
    strategy: Literal[Strategy, "static"] = "delta_vega",
    factor_model: FactorModel | None = None,
    expiry: Expiry | None = None,
    dynamic: HedgeDynamic | None = None,
    paths: Paths = DEFAULT_PATHS,
) -> HedgePlan:
    """Plan a hedge of the contracts. `expiry` is that of the hedging options, by default the position's last."""
    factors, notices = _factors(strategy, factor_model)
    dynamic = dynamic or ("sticky_moneyness" if factor_model or market.convention else "sticky_strike")
    options, quantities = (
        _static(market, contracts, expiry) if strategy == "static" else _rolled(market, contracts, expiry)
    )
    book, count = SurfaceRisk(market, [*contracts, *options], paths=paths), len(contracts)
    slopes, risk_errors = risks(book, factors, dynamic == "sticky_strike")
    position = {name: float(each[:count].sum()) for name, each in slopes.items()}
    of_options = {name: each[count:] for name, each in slopes.items()}
    value, prices = _value(book, count), book.prices[count:]
    asset, error = 0.0, None
    if strategy == "static":
        error = -float(quantities @ prices) - value
        legs = _legs([_STATIC] * len(options), options, quantities, prices)
        if abs(error) > _REPLICATED * np.abs(quantities) @ prices:
            detail = f"carry, skew or discrete monitoring makes the options worth {error:+.6g} more than the position"
            notices.append(Notice("inexact_hedge", detail))
    else:
        quantities, asset = hedge(strategy, position, of_options) if options else (quantities, -position["delta"])
        legs = [*_legs(_DYNAMIC_ROLES, options, quantities, prices), HedgeLeg("asset", None, asset, market.spot)]
    residual = {name: position[name] + float(quantities @ of_options[name]) for name in slopes}
    residual["delta"] += asset
    if any(abs(residual[name]) > _CANCELLED * max(map(abs, position.values())) for name in NEUTRAL.get(strategy, ())):
        notices.append(Notice("partial_hedge", "these options cannot cancel every factor; see residual_risks"))
    return HedgePlan(
        value, legs, dynamic, position, residual, error, notices + book.notices, book.simulated, risk_errors
    )


def _value(book: SurfaceRisk, count: int) -> float:
    """The value of a book's first `count` contracts. A PDE grid is refined for this, as it is for any price."""
    contracts = [each for row, each in enumerate(book.contracts[:count]) if not book.is_simulated[row]]
    valuations = dispatch.price_all(book.base.market, contracts)
    value = sum(each.price * contract.notional for each, contract in zip(valuations, contracts, strict=True))
    return value + float(book.prices[book.is_simulated].sum())


def _factors(strategy: str, model: FactorModel | None) -> tuple[dict[str, Shape], list[Notice]]:
    """The factors to report: those that the strategy cancels, and any other that the model has."""
    if model is None:
        return dict(PLAIN_FACTORS), []
    count = max(min(model.factors, len(PLAIN_FACTORS)), len(NEUTRAL.get(strategy, ())))
    shapes, notices = model.named(tuple(PLAIN_FACTORS)[:count])
    return dict(shapes), notices


def _rolled(market: Market, contracts: Sequence[Contract], expiry: Expiry | None) -> tuple[list[StrikeOption], Floats]:
    """The options of a dynamic hedge, whose quantities are still to be solved for. Shares and futures need none."""
    if expiry is None and all(isinstance(each, ModelFree) for each in contracts):
        return [], np.zeros(0)
    with at("expiry"):
        options = hedging_options(
            market, expiry or max((each.expiry for each in contracts), key=lambda each: each.time)
        )
    return list(options), np.zeros(len(options))


def _static(market: Market, contracts: Sequence[Contract], expiry: Expiry | None) -> tuple[list[StrikeOption], Floats]:
    if expiry is not None:
        raise Invalid("a static hedge expires with its contract; leave this out", "expiry")
    options, quantities = list[StrikeOption](), list[float]()
    for row, contract in enumerate(contracts):
        with at("instruments", row):
            replicating = replica(contract, market.spot)
        options += replicating
        quantities += replicating.values()
    return options, -np.array(quantities)


def _legs(roles: Sequence[Role], options: Sequence[StrikeOption], quantities: Floats, prices: Floats) -> list[HedgeLeg]:
    return [leg for leg in map(HedgeLeg, roles, options, quantities.tolist(), prices.tolist()) if leg.quantity]
