"""The union of all instrument schemas, and the resolving and reporting of their terms."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from app.schemas.common import Answer, Json
from app.schemas.instruments.barriers import BarrierIn, ReverseConvertibleIn, TouchIn
from app.schemas.instruments.certificates import BasketCertificateIn
from app.schemas.instruments.delta_one import CashIn, FutureIn, SpotAssetIn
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
    | AccumulatorIn
    | SpotAssetIn
    | FutureIn
    | CashIn,
    Field(discriminator="type"),
]


class FixingOut(Answer):
    """A past fixing: its date and price."""

    date: str
    price: float


class PaymentOut(Answer):
    """A past payment: its date and amount."""

    date: str
    amount: float
    """The amount for the whole notional."""


class Resolved(Answer):
    """An instrument's terms as resolved on a snapshot. `time` is the years to expiry."""

    time: float
    strike: float | None
    state: str | None = None
    fair_variance: float | None = None
    """A variance swap's expected realised variance, past and future."""
    fixed: list[FixingOut] | None = None
    """The fixings that a running trade has read from the snapshot's history."""
    paid: list[PaymentOut] | None = None
    """The payments made before today, and so no longer in the price."""


def contracts_of(instruments: Sequence[InstrumentBase], market: Market) -> list[Contract]:
    """Resolve every instrument on the market, or raise an error that names the first that cannot be."""
    contracts = []
    for index, instrument in enumerate(instruments):
        with at("instruments", index):
            contracts.append(instrument.to_engine(market))
            with at("expiry"):
                market.forward(contracts[-1].expiry)
    return contracts


def terms_json(contract: Contract, market: Market, price: float | None = None) -> Json:
    """A contract's terms in the form of `Resolved`, with what follows from the `price` of a unit notional."""
    terms: Json = {"time": contract.horizon.time, "strike": getattr(contract, "strike", None)}
    if state := contract.state(market.spot):
        terms["state"] = state
    if isinstance(contract, VarianceSwap) and price is not None:
        terms["fair_variance"] = fair_variance(market, contract, price)
    if past := contract.past:
        terms["fixed"] = [fixing._asdict() for fixing in past.fixed]
        terms["paid"] = [{"date": payment.date, "amount": payment.amount * contract.notional} for payment in past.paid]
    return terms
