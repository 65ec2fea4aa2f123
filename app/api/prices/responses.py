"""Prices and greeks, with one row for each instrument."""

from typing import Literal

from app.api.prices.holdings import holdings_of
from app.api.prices.requests import PricesIn
from app.api.prices.rows import rows_json
from app.schemas.common import AboutSnapshot, Answer, Json, WithData, require_greeks, warnings_json
from app.schemas.instruments.catalogue import Resolved
from engine.market import Market
from engine.risk.batch_pricer import BatchPricer
from engine.risk.smile_dynamics import Dynamic

GREEK_UNITS = {
    "delta": "price per 1 of spot",
    "gamma": "delta per 1 of spot",
    "vega": "price per 1.00 of vol; a vol point is a hundredth of it",
    "theta": "price per year of time passing, with the spot, and each date's vols and zero rates, fixed",
    "rho": "price per 1.00 of the continuous discount rate",
    "rho_foreign": "price per 1.00 of the continuous asset yield",
    "vanna": "delta per 1.00 of vol",
    "volga": "vega per 1.00 of vol",
    "smile_delta": "delta when the smile moves with the forward (sticky moneyness)",
    "delta_spot, delta_forward, delta_spot_pa, delta_forward_pa": "units of the asset, in each FX convention",
    "d_<parameter>": "price per 1.00 of a model's parameter",
}


class RowError(WithData):
    """The reason why one instrument could not be priced."""


class Unpriced(Answer):
    """The row of an instrument that could not be priced."""

    error: RowError


class PremiumOut(Answer):
    """The premium as paid on the spot date, in the FX market's quoting styles."""

    date: str
    amount: float
    """The premium for the whole notional, in the domestic currency."""
    pip_size: float
    domestic_pips: float
    """The premium in domestic pips, for each unit of the foreign notional."""
    percent_foreign: float
    percent_domestic: float | None
    """The premium in percent of the foreign notional times the strike."""


class Priced(Resolved):
    """One instrument's price and any greeks, with its resolved terms."""

    price: float
    """The present value of the notional."""
    forward_price: float
    forward: float
    vol: float | None
    """The implied vol at the strike."""
    method: str
    greeks: dict[str, float] | None
    smile_dynamic: Literal[Dynamic, "model_parameters"] | None = None
    """What the greeks keep fixed as the spot moves."""
    premium: PremiumOut | None = None
    black_price: float | None = None
    skew_adjustment: float | None = None
    grid_error: float | None = None
    """The price less that of the default method, given for a Fourier method on a fixed grid."""


class PricesOut(AboutSnapshot):
    """One result for each instrument, in the order of the request."""

    results: list[Priced | Unpriced]
    greek_units: dict[str, str] | None = None


def prices_json(market: Market, request: PricesIn) -> Json:
    """Price the request's instruments, in the form of `PricesOut`."""
    require_greeks(request.smile_dynamic, request.greeks)
    model = request.model.to_engine() if request.model else None
    method = request.method.to_engine() if request.method else None
    pricer = BatchPricer(market, model, method, request.greeks, request.smile_dynamic)
    pricer.value(holdings_of(request.instruments, market))
    answer: Json = {"results": rows_json(pricer, len(request.instruments)), "warnings": warnings_json(pricer.notices)}
    return answer | {"greek_units": GREEK_UNITS} if request.greeks else answer
