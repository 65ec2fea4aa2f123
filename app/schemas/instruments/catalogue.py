"""Lists of instruments."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from app.schemas.common import Answer, Json
from app.schemas.instruments.barriers import BarrierIn, ReverseConvertibleIn, TouchIn
from app.schemas.instruments.certificates import BasketCertificateIn
from app.schemas.instruments.fixings import AsianIn, CliquetIn, ForwardStartIn, LookbackIn, VarianceSwapIn
from app.schemas.instruments.options import DigitalIn, EuropeanIn, ForwardIn, InstrumentBase, VanillaIn
from app.schemas.instruments.scripts import AccumulatorIn, AutocallableIn, ScriptIn, TarfIn
from engine.errors import at
from engine.instruments.base import Contract
from engine.instruments.fixings import VarianceSwap
from engine.market import Market
from engine.pricing.analytic.variance_swaps import fair_variance

InstrumentIn = Annotated[
    VanillaIn
    | DigitalIn
    | EuropeanIn
    | ForwardIn
    | BarrierIn
    | TouchIn
    | ReverseConvertibleIn
    | CliquetIn
    | AsianIn
    | LookbackIn
    | ForwardStartIn
    | VarianceSwapIn
    | BasketCertificateIn
    | ScriptIn
    | AutocallableIn
    | TarfIn
    | AccumulatorIn,
    Field(discriminator="type"),
]


class FixingOut(Answer):
    date: str
    price: float


class PaymentOut(Answer):
    date: str
    amount: float
    """For the notional."""


class Resolved(Answer):
    """What `terms_json` gives."""

    time: float
    strike: float | None
    state: str | None = None
    fair_variance: float | None = None
    """Of a variance swap: the mean of its realised variance, past and future."""
    fixed: list[FixingOut] | None = None
    """What a running trade has read from the snapshot's history."""
    paid: list[PaymentOut] | None = None
    """Before today, and so no longer in the price."""


def contracts_of(instruments: Sequence[InstrumentBase], market: Market) -> list[Contract]:
    """Every instrument resolved, or an error that names the first that cannot be."""
    contracts = []
    for index, instrument in enumerate(instruments):
        with at("instruments", index):
            contracts.append(instrument.to_engine(market))
            with at("expiry"):
                market.forward(contracts[-1].expiry)
    return contracts


def terms_json(contract: Contract, market: Market, price: float | None = None) -> Json:
    """What was resolved, and what follows from the `price` of a unit notional."""
    terms: Json = {"time": contract.expiry.time, "strike": getattr(contract, "strike", None)}
    if state := contract.state(market.spot):
        terms["state"] = state
    if isinstance(contract, VarianceSwap) and price is not None:
        terms["fair_variance"] = fair_variance(market, contract, price)
    if past := contract.past:
        terms["fixed"] = [each._asdict() for each in past.fixed]
        terms["paid"] = [{"date": each.date, "amount": each.amount * contract.notional} for each in past.paid]
    return terms
