"""A whole book's prices, greeks and warnings.

Vanillas and digitals that have a closed form or a Fourier sum stay in columns, an expiry at a time. Any other row, and
any that meets trouble there, is valued as a contract, which also finds its error.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from engine.curves.carry import Forward
from engine.errors import EngineError, Notice, OutOfRange
from engine.instruments.base import Contract
from engine.instruments.strip import AMERICAN, Strip
from engine.market import Market
from engine.models.model import Model
from engine.numerics.arrays import Ints
from engine.pacing import checkpoint
from engine.pricing import dispatch
from engine.pricing.analytic.strips import StripPrices
from engine.pricing.methods import Method
from engine.pricing.valuation import Valuation
from engine.risk.analytic.greek_table import GreekTable
from engine.risk.extrapolation import ExtrapolationCheck
from engine.risk.greeks import fx_deltas, greeks, smile_dynamic, strip_dynamic, strip_greeks
from engine.risk.market_and_model import MarketAndModel
from engine.risk.smile_dynamics import Dynamic, Greeks, mixed_notices, require_possible

_LARGEST = 1e280  # for a unit notional: no notional takes it past the range of a float
_LONGEST_STRIP = 4096  # bounds the memory of Fourier contours, and the time between checkpoints


class PlacedStrip(NamedTuple):
    """A strip, with the rows of the book that its options come from."""

    rows: Ints
    """Where in the book each option is."""
    strip: Strip


@dataclass
class ContractBatch:
    """A book to be priced. Each row is in one of `strips`, `contracts` and `errors`."""

    strips: list[PlacedStrip] = field(default_factory=list)
    contracts: dict[int, Contract] = field(default_factory=dict)
    errors: dict[int, EngineError] = field(default_factory=dict)

    def add(self, rows: Ints, strip: Strip, errors: Mapping[int, EngineError]) -> None:
        """Add a strip. `errors` are of the options whose strike could not be found, by place in the strip."""
        if errors:
            self.errors |= {rows.item(index): error for index, error in errors.items()}
            resolved = np.delete(np.arange(rows.size), list(errors))
            rows, strip = rows[resolved], strip.take(resolved)
        for start in range(0, rows.size, _LONGEST_STRIP):
            part = slice(start, start + _LONGEST_STRIP)
            self.strips.append(PlacedStrip(rows[part], strip.take(part)))


class ValuedStrip(NamedTuple):
    """A strip with its prices and, if asked for, its greeks, for a unit notional."""

    rows: Ints
    strip: Strip
    forward: Forward
    method: str
    priced: StripPrices
    greeks: GreekTable | None
    dynamic: str | None


class ValuedContract(NamedTuple):
    """A contract with its valuation and, if asked for, its greeks, for a unit notional."""

    contract: Contract
    valuation: Valuation
    greeks: Greeks | None = None
    dynamic: str | None = None


class BatchPricer:
    """Values one book, for a unit notional. Each row ends in one of `strips`, `contracts` and `errors`."""

    def __init__(
        self, market: Market, model: Model | None, method: Method | None, with_greeks: bool, dynamic: Dynamic | None
    ) -> None:
        self.market, self.model, self.method = market, model, method
        self.with_greeks, self.dynamic = with_greeks, dynamic
        self.strips: list[ValuedStrip] = []
        self.contracts: dict[int, ValuedContract] = {}
        self.errors: dict[int, EngineError] = {}
        self.dynamics: set[str] = set()
        """The smile dynamics that the greeks were taken under."""
        self.notices: list[Notice] = []
        self._extrapolation = ExtrapolationCheck(market, model)

    def value(self, holdings: ContractBatch) -> None:
        """Value the book, filling in `strips`, `contracts`, `errors` and `notices`."""
        if self.with_greeks:
            require_possible(self.dynamic, MarketAndModel(self.market, self.model))
        self.errors |= holdings.errors
        contracts = holdings.contracts.copy()
        for placed in holdings.strips:
            for rows, strip in self._in_columns(*placed):
                contracts.update(zip(rows.tolist(), strip.contracts(), strict=True))
        self._as_contracts(dict(sorted(contracts.items())) if len(contracts) > 1 else contracts)
        self.notices += self._extrapolation.notices() + mixed_notices(self.dynamics)

    def _in_columns(self, rows: Ints, strip: Strip) -> list[PlacedStrip]:
        """Value what can be valued in columns, and return what is left to value as contracts."""
        checkpoint()
        method = dispatch.strip_method(self.market, self.model, strip.expiry, self.method)
        is_american = strip.kinds == AMERICAN
        if method is None or is_american.all():
            return [PlacedStrip(rows, strip)]
        if is_american.any():
            americans = PlacedStrip(rows[is_american], strip.take(is_american))
            return [americans, *self._in_columns(rows[~is_american], strip.take(~is_american))]
        try:
            forward = self.market.forward(strip.expiry)
            if self.model is None:
                self.market.surface_to(forward.time)
        except EngineError as error:
            self.errors |= dict.fromkeys(rows.tolist(), error)
            return []
        try:
            valued = self._valued(rows, strip, forward, method)
        except EngineError:
            valued = None
        if valued is None:
            return [PlacedStrip(rows, strip)]
        self.strips.append(valued)
        self._extrapolation.add_strip(rows, strip, valued.priced.prices)
        if valued.dynamic:
            self.dynamics.add(valued.dynamic)
        return []

    def _valued(self, rows: Ints, strip: Strip, forward: Forward, method: Method) -> ValuedStrip | None:
        priced = dispatch.price_strip(self.market, self.model, method, forward, strip)
        if not np.abs(priced.prices).max() < _LARGEST:
            return None
        if not self.with_greeks:
            return ValuedStrip(rows, strip, forward, method.name, priced, None, None)
        table = strip_greeks(MarketAndModel(self.market, self.model), method, forward, strip, priced, self.dynamic)
        if table is None:
            return None
        deltas = fx_deltas(self.market, forward, table.values[0], priced.prices)
        table = GreekTable((*table.names, *deltas), np.concatenate([table.values, list(deltas.values())]))
        if not np.abs(table.values).max() < _LARGEST:
            return None
        return ValuedStrip(rows, strip, forward, method.name, priced, table, self.dynamic or strip_dynamic(self.model))

    def _as_contracts(self, contracts: dict[int, Contract]) -> None:
        valuations = dispatch.price(self.market, list(contracts.values()), self.model, self.method)
        for (row, contract), valuation in zip(contracts.items(), valuations, strict=True):
            if isinstance(valuation, EngineError):
                self.errors[row] = valuation
            elif not math.isfinite(valuation.price * contract.notional):
                self.errors[row] = OutOfRange("the price is beyond the range of the arithmetic")
            else:
                self.contracts[row] = ValuedContract(contract, valuation)
                self.notices += valuation.notices
                self._extrapolation.add(row, contract, valuation.price)
        if self.with_greeks and self.contracts:
            self._add_greeks()

    def _add_greeks(self) -> None:
        priced = list(self.contracts.items())
        contracts, valuations = [each.contract for _, each in priced], [each.valuation for _, each in priced]
        results = greeks(self.market, contracts, valuations, self.model, self.method, self.dynamic)
        for (row, (contract, valuation, _, _)), result in zip(priced, results, strict=True):
            if isinstance(result, EngineError):
                self.errors[row] = result
                del self.contracts[row]
            else:
                dynamic = self.dynamic or smile_dynamic(self.market, contract, valuation, self.model, self.method)
                self.contracts[row] = ValuedContract(contract, valuation, result, dynamic)
                self.dynamics.add(dynamic)
