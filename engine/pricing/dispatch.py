"""The one table that says which method prices what, and the entry point to all of them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from operator import not_
from types import NoneType
from typing import Any, NamedTuple

from engine.curves.carry import Forward
from engine.dates.timeline import Expiry
from engine.errors import EngineError, OutOfRange, Unsupported
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract, Quanto
from engine.instruments.strip import Strip
from engine.instruments.terminal import Digital, Linear, Settled, StrikeOption, Terminal, Vanilla
from engine.market import Market
from engine.models.bates import Bates
from engine.models.black import Black
from engine.models.heston import Heston
from engine.models.local_vol import LocalVol
from engine.models.model import FourierModel, Model
from engine.models.slv import Slv
from engine.numerics.memo import Memo
from engine.pacing import checkpoint
from engine.pricing.adi.pricer import adi_prices
from engine.pricing.analytic import european
from engine.pricing.analytic.barriers import barrier_price
from engine.pricing.analytic.fixings import formula_prices, has_formula
from engine.pricing.analytic.strips import StripPrices, on_smile, under_distribution
from engine.pricing.analytic.vanna_volga import vanna_volga_prices
from engine.pricing.fourier.pricer import fourier_prices
from engine.pricing.fourier.sums import SummedDistribution
from engine.pricing.methods import (
    Analytic,
    AsQuoted,
    ByFormula,
    CarrMadan,
    Dupire,
    Lewis,
    LewisFft,
    Method,
    OnPdeGrid,
    OnTree,
    Pde,
    Quadrature,
    VannaVolga,
)
from engine.pricing.pde.american_black import quoted_prices
from engine.pricing.pde.forward import dupire_prices
from engine.pricing.pde.pricer import pde_prices
from engine.pricing.pure import by_pure_prices
from engine.pricing.quanto import in_payment_currency
from engine.pricing.trees.pricer import tree_prices
from engine.pricing.valuation import Valuation
from engine.surfaces.surface import FlatSurface

_FEW_VANILLAS = 2  # putting so few in columns costs more than pricing them


def _is_american(market: Market, model: Model | None, contract: Contract) -> bool:
    return contract.has_early_exercise


def _is_european(market: Market, model: Model | None, contract: Contract) -> bool:
    return isinstance(contract, Terminal) and not _is_american(market, model, contract)


def _is_struck(market: Market, model: Model | None, contract: Contract) -> bool:
    """Whether the contract is a European vanilla or digital."""
    return type(contract) in (Vanilla, Digital) and _is_european(market, model, contract)


def _is_on_a_tree(contract: Contract) -> bool:
    return isinstance(contract, StrikeOption) and getattr(contract, "exercise_dates", None) is None


def _has_closed_form(market: Market, model: Model | None, contract: Contract) -> bool:
    if type(contract) is Vanilla:  # the commonest question, and asking an abstract class is slow
        return not contract.american
    if isinstance(contract, BarrierContract):
        flat = model is not None or isinstance(market.surface, FlatSurface)
        return (
            flat
            and not contract.monitoring.dates
            and contract.monitoring.times is None
            and market.carry.has_constant_rates
        )
    return _is_struck(market, model, contract)


def _analytic(market: Market, model: Model | None, method: Method, contracts: list[Any]) -> list[Valuation]:
    forward = market.forward(contracts[0].expiry)
    surface: Any = european.surface_of(market, model, forward.time)
    if len(contracts) <= _FEW_VANILLAS and {*map(type, contracts)} == {Vanilla}:
        return [european.vanilla_on(surface, forward, contract) for contract in contracts]
    options: Iterator[Valuation] = iter(())
    if struck := [contract for contract in contracts if isinstance(contract, StrikeOption)]:
        strip = Strip.of(struck)
        options = iter(on_smile(surface, forward, strip).valuations(strip))
    return [
        next(options) if isinstance(contract, StrikeOption) else barrier_price(market, surface, contract)
        for contract in contracts
    ]


def _quadrature(market: Market, model: Model | None, method: Method, contracts: list[Any]) -> list[Valuation]:
    forward = market.forward(contracts[0].expiry)
    distribution = european.terminal_distribution(market, model, forward.time)
    return [european.integrated(distribution, forward, contract) for contract in contracts]


def _backward(market: Market, model: Model | None, method: Pde, contracts: list[Any]) -> list[Valuation]:
    if isinstance(model, Heston | Slv):
        return adi_prices(market, model, method, contracts)
    return pde_prices(market, model, method, contracts)


def _takes_vanna_volga(market: Market, model: Model | None, contract: Contract) -> bool:
    return isinstance(contract, BarrierContract | Vanilla) and not _is_american(market, model, contract)


class _Row(NamedTuple):
    """One method's entry in the table: the models and contracts that it takes, and its pricer."""

    models: tuple[type, ...]
    """The model types that the method serves. NoneType stands for the snapshot's surface."""
    takes: Callable[[Market, Model | None, Contract], bool]
    pricer: Callable[[Market, Any, Any, list[Any]], list[Valuation]]
    """Values a list of contracts, which share one expiry unless `all_at_once` is set."""
    all_at_once: bool = False
    follows_drops: bool = False
    """Whether it can price under the spot model of dividends."""
    but_not: tuple[type, ...] = ()
    """Models that extend one of `models` with what the method would miss."""

    def serves(self, kind: type) -> bool:
        """Whether the method works under this type of model."""
        return issubclass(kind, self.models) and not issubclass(kind, self.but_not)

    def applies(self, market: Market, model: Model | None, contract: Contract) -> bool:
        """Whether the method can price this contract in this market and model."""
        if market.carry.dividends.drop_by(contract.expiry.time) and not self.follows_drops:
            return False
        return self.serves(type(model)) and self.takes(market, model, contract)


_DIFFUSIONS = (NoneType, Black, LocalVol)
# In order of preference: the default method is the first that applies.
_TABLE: dict[Method, _Row] = {
    Analytic(): _Row((NoneType, Black), _has_closed_form, _analytic),
    Lewis(): _Row((FourierModel,), _is_struck, fourier_prices),
    Quadrature(): _Row((NoneType, FourierModel), _is_european, _quadrature),
    Dupire(): _Row(_DIFFUSIONS, _is_european, dupire_prices, all_at_once=True),
    AsQuoted(): _Row((NoneType, Black), _is_american, quoted_prices, follows_drops=True),
    Pde(): _Row(
        (*_DIFFUSIONS, Heston, Slv),
        lambda market, model, contract: isinstance(contract, Terminal | BarrierContract),
        _backward,
        follows_drops=True,
        but_not=(Bates,),
    ),
    OnTree(): _Row(_DIFFUSIONS, lambda market, model, contract: _is_on_a_tree(contract), tree_prices),
    LewisFft(): _Row((FourierModel,), _is_struck, fourier_prices),
    CarrMadan(): _Row((FourierModel,), _is_struck, fourier_prices),
    ByFormula(): _Row((NoneType, Model), has_formula, formula_prices, follows_drops=True),
    VannaVolga(): _Row((NoneType,), _takes_vanna_volga, vanna_volga_prices),
}
_ROWS = {type(method): row for method, row in _TABLE.items()}
_DEFAULTS_ONLY = (AsQuoted(), ByFormula())
_IN_COLUMNS = [(method, _TABLE[method]) for method in (Analytic(), Lewis())]


def methods_for(kind: type[Model]) -> list[Method]:
    """The methods that a caller can name for this type of model."""
    return [method for method, row in _TABLE.items() if row.serves(kind) and method not in _DEFAULTS_ONLY]


def choose(market: Market, model: Model | None, contract: Contract, asked: Method | None = None) -> Method:
    """The method asked for if it applies, or the best one if none was asked for."""
    if asked is not None and _ROWS[type(asked)].applies(market, model, contract):
        return asked
    if contract.is_linear:
        return Analytic()
    if asked in (Analytic(), Lewis()) and has_formula(market, model, contract):
        return ByFormula()
    applicable = []
    for method, row in _TABLE.items():
        if row.applies(market, model, contract):
            if asked is None:
                return method
            applicable.append(method.name)
    names = ", ".join(dict.fromkeys(applicable))
    under = f"under {model.name}" if model else "on the surface"
    if names and asked:
        raise Unsupported(f"{asked.name} cannot price this instrument {under}; these can: {names}", "method")
    european.require_droppable(market, model, contract.expiry.time)
    if isinstance(contract, Vanilla):
        raise Unsupported(f"early exercise is priced under black, local_vol, heston and slv, not {under}", "model")
    raise Unsupported(f"this instrument {under} needs Monte Carlo: post it to /v1/simulations", needs="simulation")


def price(
    market: Market, contracts: Sequence[Contract], model: Model | None = None, method: Method | None = None
) -> list[Valuation | EngineError]:
    """Value a unit notional of each contract. One that cannot be priced gives its error in its place."""
    results: list[Any] = [None] * len(contracts)
    batches: dict[tuple[Method, float, float], list[int]] = {}
    for row, contract in enumerate(contracts):
        try:
            if isinstance(contract, Settled) and contract.quanto:
                discount = math.exp(-contract.quanto.rate * contract.expiry.delivery)
                results[row] = Valuation(contract.owed * discount, Analytic.name)
                continue
            if contract.quanto:
                results[row] = _as_quanto(market, model, method, contract, contract.quanto)
                continue
            if isinstance(contract, Linear):
                results[row] = Valuation(european.linear_price(market.carry, contract), Analytic.name)
                continue
            if isinstance(contract, BarrierContract) and contract.is_hit(market.spot):
                results[row] = _after_the_hit(market, model, method, contract)
                continue
            chosen, expiry = choose(market, model, contract, method), contract.expiry
            together = _ROWS[type(chosen)].all_at_once and expiry.time >= european.INSTANT
            key = (chosen, -1.0, -1.0) if together else (chosen, expiry.time, expiry.delivery)
            batches.setdefault(key, []).append(row)
        except EngineError as error:
            results[row] = error
    for (chosen, _, _), rows in batches.items():
        for row, result in zip(rows, _batch(market, model, chosen, [contracts[row] for row in rows]), strict=True):
            results[row] = result
    return results


def price_all(
    market: Market, contracts: Sequence[Contract], model: Model | None = None, method: Method | None = None
) -> list[Valuation]:
    """Value a unit notional of each contract, and raise the first error."""
    valuations = []
    for result in price(market, contracts, model, method):
        if isinstance(result, EngineError):
            raise result
        valuations.append(result)
    return valuations


def strip_method(market: Market, model: Model | None, expiry: Expiry, asked: Method | None) -> Method | None:
    """The method for this expiry's European vanillas and digitals, or None if it cannot price them in columns."""
    if expiry.time < european.INSTANT or market.carry.dividends.has_cash:
        return None
    option = Vanilla(expiry=expiry, sign=1.0, strike=0.0)
    for method, row in _IN_COLUMNS:
        if row.applies(market, model, option) and asked in (None, method):
            return method
    return None


def price_strip(market: Market, model: Model | None, method: Method, forward: Forward, strip: Strip) -> StripPrices:
    """Price a strip of European options by the method that `strip_method` gave."""
    if isinstance(method, Analytic):
        return on_smile(european.surface_of(market, model, forward.time), forward, strip)
    assert isinstance(model, FourierModel)
    return under_distribution(SummedDistribution(model, forward.time), forward, strip)


def _as_quanto(
    market: Market, model: Model | None, method: Method | None, contract: Contract, quanto: Quanto
) -> Valuation:
    """Value a quanto as a plain contract in its payment currency.

    The method is chosen on the original market, so that the greeks are then taken by the same one.
    """
    if not (contract.is_hit(market.spot)):
        method = choose(market, model, contract, method)
    if isinstance(method, OnPdeGrid) and method.anchor:
        anchor, expiry = method.anchor, contract.expiry.aged(-method.elapsed)
        converted = (method.shared or Memo()).get(
            (anchor, quanto, expiry), lambda: in_payment_currency(*anchor, quanto, expiry)
        )
        method = replace(method, anchor=(converted, anchor[1]))
    paying = in_payment_currency(market, model, quanto, contract.expiry)
    (valuation,) = price_all(paying, [replace(contract, quanto=None)], model, method)
    valuation.forward = paying.forward(contract.expiry)
    return valuation


def _after_the_hit(market: Market, model: Model | None, method: Method | None, contract: BarrierContract) -> Valuation:
    """Value what a barrier hit leaves, which is cash and perhaps a vanilla, under any model."""
    (_, touched, at_hit), carry = contract.outcomes, market.carry
    valuation = Valuation(0.0, Analytic.name)
    if touched.quantity:
        option = price_all(market, [touched.option(contract.expiry)], model, method)[0]
        valuation = Valuation(touched.quantity * option.price, option.method, notices=option.notices)
    valuation.price += touched.cash * market.forward(contract.expiry).discount
    valuation.price += at_hit * carry.discount_curve.discount(carry.timeline.spot_time)
    return valuation


def _by_pricer(market: Market, model: Model | None, method: Method, contracts: list[Any]) -> list[Valuation]:
    """Run the method's pricer. Under a dividend floor, European contracts are priced on the pure price."""
    pricer = _ROWS[type(method)].pricer
    if not market.carry.dividends.has_floor:
        return pricer(market, model, method, contracts)
    on_pure = method
    if isinstance(method, OnPdeGrid) and method.anchor:
        on_pure = replace(method, anchor=(method.anchor[0].pure, method.anchor[1]))
    is_european = [_is_european(market, model, each) for each in contracts]
    europeans = list(compress(contracts, is_european))
    others = list(compress(contracts, map(not_, is_european)))
    shifted = iter(europeans and by_pure_prices(market, europeans, partial(pricer, market.pure, model, on_pure)))
    direct = iter(others and pricer(market, model, method, others))
    return [next(shifted if each else direct) for each in is_european]


def _batch(market: Market, model: Model | None, method: Method, contracts: list[Any]) -> list[Valuation | EngineError]:
    """Price contracts together. A batch that fails is halved until each error is traced to its contract."""
    checkpoint()
    try:
        if contracts[0].expiry.time < european.INSTANT:
            valuations = [european.at_expiry(market, each) for each in contracts]
        else:
            valuations = _by_pricer(market, model, method, contracts)
        for valuation in valuations:
            valuation.method = valuation.method or method.name
            if not math.isfinite(valuation.price):
                raise OutOfRange("the price is beyond the range of the arithmetic")
        return list(valuations)
    except EngineError as error:
        if len(contracts) == 1:
            return [error]
        half = len(contracts) // 2
        return _batch(market, model, method, contracts[:half]) + _batch(market, model, method, contracts[half:])
