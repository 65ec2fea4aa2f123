"""Vanillas and digitals under a model, by the Fourier method asked for."""

from collections.abc import Sequence

from engine.errors import Notice
from engine.instruments.terminal import Digital, StrikeOption
from engine.market import Market
from engine.models.model import FourierModel
from engine.pricing.analytic.european import struck
from engine.pricing.fourier.fixed_grid import FftDistribution, LewisQuadratureDistribution
from engine.pricing.fourier.sums import SummedDistribution
from engine.pricing.methods import CarrMadan, Lewis, LewisFft
from engine.pricing.valuation import Valuation

_COARSE = Notice(
    "coarse_grid",
    "on this grid a price is off by more than 1e-8 of the forward; grid_error says by how much",
)


def fourier_prices(
    market: Market, model: FourierModel, method: Lewis | LewisFft | CarrMadan, contracts: Sequence[StrikeOption]
) -> list[Valuation]:
    """Value vanillas and digitals of one expiry by Fourier inversion.

    A fixed grid cannot tell when it is too coarse, so each of its prices is checked against the self-sizing method's.
    """
    forward = market.forward(contracts[0].expiry)
    exact = struck(SummedDistribution(model, forward.time), forward, contracts)
    if method == Lewis():
        return exact
    distribution = (
        LewisQuadratureDistribution(model, forward.time, method)
        if isinstance(method, Lewis)
        else FftDistribution(model, forward.time, method)
    )
    valuations = struck(distribution, forward, contracts)
    for contract, valuation, truth in zip(contracts, valuations, exact, strict=True):
        valuation.parts["grid_error"] = valuation.price - truth.price
        unit = 1.0 if isinstance(contract, Digital) and not contract.pays_asset else forward.price
        if abs(valuation.price - truth.price) > 1e-8 * unit:
            valuation.notices = (_COARSE,)
    return valuations
