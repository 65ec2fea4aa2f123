"""The one table that says which method prices what, and the entry point to all of them."""

import math
from collections.abc import Callable, Sequence
from types import NoneType
from typing import Any, NamedTuple

from engine.errors import EngineError, OutOfRange, Unsupported
from engine.instruments.contracts import Contract, Struck, Terminal, Vanilla
from engine.market import Market
from engine.models.black import Black
from engine.models.model import FourierModel, Model
from engine.pricing import european
from engine.pricing.fourier.pricer import fourier_prices
from engine.pricing.methods import Analytic, CarrMadan, Lewis, LewisFft, Method, Quadrature
from engine.pricing.valuation import Valuation


def _is_european(contract: Contract) -> bool:
    return isinstance(contract, Terminal) and not (isinstance(contract, Vanilla) and contract.american)


def _is_struck(market: Market, contract: Contract) -> bool:
    return isinstance(contract, Struck) and _is_european(contract)


def _analytic(market: Market, model: Model | None, method: Method, contracts: list[Any]) -> list[Valuation]:
    forward = market.forward(contracts[0].expiry)
    surface = european.surface_of(market, model, forward.time)
    if all(isinstance(contract, Vanilla) for contract in contracts):
        return [european.vanilla_on(surface, forward, contract) for contract in contracts]
    return european.struck(european.law_of(market, model, forward.time), forward, contracts)


def _quadrature(market: Market, model: Model | None, method: Method, contracts: list[Any]) -> list[Valuation]:
    forward = market.forward(contracts[0].expiry)
    law = european.law_of(market, model, forward.time)
    return [european.integrated(law, forward, contract) for contract in contracts]


class _Row(NamedTuple):
    models: tuple[type, ...]
    """NoneType stands for the snapshot's surface."""
    takes: Callable[[Market, Contract], bool]
    pricer: Callable[[Market, Any, Any, list[Any]], list[Valuation]]
    """Given contracts of one expiry."""

    def applies(self, market: Market, model: Model | None, contract: Contract) -> bool:
        return isinstance(model, self.models) and self.takes(market, contract)


# In order of preference: the default method is the first that applies.
_TABLE: dict[Method, _Row] = {
    Analytic(): _Row((NoneType, Black), _is_struck, _analytic),
    Lewis(): _Row((FourierModel,), _is_struck, fourier_prices),
    Quadrature(): _Row((NoneType, Model), lambda market, contract: _is_european(contract), _quadrature),
    LewisFft(): _Row((FourierModel,), _is_struck, fourier_prices),
    CarrMadan(): _Row((FourierModel,), _is_struck, fourier_prices),
}
_ROWS = {type(method): row for method, row in _TABLE.items()}


def methods_for(kind: type[Model]) -> list[Method]:
    return [method for method, row in _TABLE.items() if issubclass(kind, row.models)]


def choose(market: Market, model: Model | None, contract: Contract, asked: Method | None = None) -> Method:
    """The method asked for if it applies, or the best one if none was."""
    if asked is not None and _ROWS[type(asked)].applies(market, model, contract):
        return asked
    able = (method for method, row in _TABLE.items() if row.applies(market, model, contract))
    if asked is None and (best := next(able, None)):
        return best
    names = ", ".join(method.name for method in able)
    under = f"under {model.name}" if model else "on the surface"
    if names and asked:
        raise Unsupported(f"{asked.name} cannot price this instrument {under}; these can: {names}", "method")
    if isinstance(contract, Vanilla):
        raise Unsupported(f"early exercise is priced under black and local_vol, not {under}", "model")
    raise Unsupported(f"this instrument {under} needs Monte Carlo: post it to /v1/simulations")


def price(
    market: Market, contracts: Sequence[Contract], model: Model | None = None, method: Method | None = None
) -> list[Valuation | EngineError]:
    """Value a unit notional of each contract. One that cannot be priced gives its error in its place."""
    results: list[Any] = [None] * len(contracts)
    batches: dict[tuple[Method, float, float], list[int]] = {}
    for row, contract in enumerate(contracts):
        try:
            chosen = choose(market, model, contract, method)
            batches.setdefault((chosen, contract.expiry.time, contract.expiry.delivery), []).append(row)
        except EngineError as error:
            results[row] = error
    for (chosen, _, _), rows in batches.items():
        for row, result in zip(rows, _batch(market, model, chosen, [contracts[row] for row in rows]), strict=True):
            results[row] = result
    return results


def price_all(
    market: Market, contracts: Sequence[Contract], model: Model | None = None, method: Method | None = None
) -> list[Valuation]:
    """As `price`, but the first error is raised."""
    valuations = []
    for result in price(market, contracts, model, method):
        if isinstance(result, EngineError):
            raise result
        valuations.append(result)
    return valuations


def _batch(market: Market, model: Model | None, method: Method, contracts: list[Any]) -> list[Valuation | EngineError]:
    try:
        if contracts[0].expiry.time < european.INSTANT:
            valuations = [european.at_expiry(market.forward(each.expiry), each) for each in contracts]
        else:
            valuations = _ROWS[type(method)].pricer(market, model, method, contracts)
        for valuation in valuations:
            valuation.method = method.name
            if not math.isfinite(valuation.price):
                raise OutOfRange("the price is beyond the range of the arithmetic")
        return list(valuations)
    except EngineError as error:
        if len(contracts) == 1:
            return [error]
        half = len(contracts) // 2
        return _batch(market, model, method, contracts[:half]) + _batch(market, model, method, contracts[half:])
