"""A lot's positions, aged to the day of some markets and valued there."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from engine.dates.timeline import Expiry, Timeline
from engine.errors import EngineError, Notice, at
from engine.instruments.base import Contract
from engine.instruments.past import Past
from engine.instruments.scripts.contract import ScriptPast
from engine.instruments.terminal import Settled
from engine.models.black import Black
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Bools, Floats, Ints
from engine.pacing import checkpoint
from engine.portfolio.groups import Markets, PricingGroup
from engine.portfolio.monte_carlo import needs_paths, simulated
from engine.pricing.analytic.european import INSTANT
from engine.quotes.history import Fixing
from engine.risk.analytic.greek_table import NAMES
from engine.risk.batch_pricer import BatchPricer, ContractBatch
from engine.risk.extrapolation import extrapolation_warnings
from engine.risk.greeks import fx_deltas
from engine.risk.market_and_model import MarketAndModel
from engine.risk.smile_dynamics import Dynamic, Greeks
from engine.scenarios.shifted_market import TickDynamic, default_dynamic
from engine.trades.listed import ListedOptions
from engine.trades.settlement import after_expiry

GREEKS = (*NAMES, "delta_spot", "delta_forward", "delta_spot_pa", "delta_forward_pa")
"""Those that mean the same for every position, and so add up."""
_SOON_DAYS = 7  # to an expiry, within which the hours of a day move a price by several percent
_AT_EXPIRY = Black(0.2)  # on its last day a contract feels no model, and this one needs no paths


class Dated(NamedTuple):
    """Some positions of one expiry."""

    places: Ints
    expiry: Expiry
    strikes: Floats
    """NaN for a position that has none."""


class GroupValuation:
    """For the whole notionals. Arrays follow the lot's `rows`, and mappings are by row.

    There are greeks if there is a `dynamic` for them. `vol_shift` moves a model that has a vol of its own, as its
    vega does.
    """

    def __init__(
        self,
        group: PricingGroup,
        markets: Markets,
        dynamic: Dynamic | None = None,
        vol_shift: float = 0.0,
    ) -> None:
        self.group, self.markets, self.dynamic, self.rows = group, markets, dynamic, group.rows
        self.prices = np.full(self.rows.size, np.nan)
        """NaN where there is an error."""
        self.paid = np.zeros(self.rows.size)
        """All the cash paid before today."""
        self.greeks: dict[str, Floats] = defaultdict(lambda: np.full(group.rows.size, np.nan))
        """NaN where a position lacks one."""
        self.asset_greeks: dict[int, dict[str, Greeks]] = {}
        """By each further underlying of a contract on several."""
        self.standard_errors: dict[int, float] = {}
        self.greek_errors: dict[int, Greeks] = {}
        self.states: dict[int, str] = {}
        """Of those that are not simply alive."""
        self.last_fixings: dict[str, dict[int, Fixing]] = defaultdict(dict)
        """By underlying and row: the last price that the position has read from the history."""
        self.errors: dict[int, EngineError] = {}
        self.notices: list[Notice] = []
        self.holdings = ContractBatch()
        try:
            self.market = group.market(markets)
        except EngineError as error:
            self._fail(self.rows.tolist(), error)
            return
        self.notices += _sliding_expiry_warnings(group, self.market.carry.timeline)
        self._resolve()
        self._value(vol_shift)

    @property
    def is_priced(self) -> Bools:
        return ~np.isnan(self.prices)

    @property
    def values_with_cash(self) -> Floats:
        return self.prices + self.paid

    def place(self, row: int) -> int:
        return int(self.rows.searchsorted(row))

    def dated(self) -> Iterator[Dated]:
        """Every position that has time left to run."""
        for rows, strip in self.holdings.strips:
            if strip.expiry.time >= INSTANT:
                yield Dated(self.rows.searchsorted(rows), strip.expiry, strip.strikes)
        for row, contract in self.holdings.contracts.items():
            if contract.expiry.time >= INSTANT:
                strike = getattr(contract, "strike", None) if hasattr(contract, "sign") else None
                yield Dated(np.array([self.place(row)]), contract.expiry, np.array([strike or math.nan]))

    def _fail(self, rows: Iterable[int], error: EngineError) -> None:
        self.errors |= dict.fromkeys(rows, error)

    def _resolve(self) -> None:
        for listed in self.group.listed:
            try:
                with at("expiry"):
                    self._resolve_listed(listed)
            except EngineError as error:
                self._fail(listed.rows.tolist(), error)
        for row in self.group.trades:
            checkpoint()
            try:
                self._hold(row, self.group.resolve(row, self.markets))
            except EngineError as error:
                self.errors[row] = error

    def _resolve_listed(self, listed: ListedOptions) -> None:
        strip, history = listed.resolve(self.market), self.market.history
        if strip.expiry.time >= 0:
            self.holdings.add(listed.rows, strip, {})
            return
        if strip.expiry.delivery >= 0:
            for row, option in zip(listed.rows.tolist(), strip.contracts(), strict=True):
                self._hold(row, after_expiry(option, history))
            return
        places, final = self.rows.searchsorted(listed.rows), history.fixing_at(strip.expiry)
        self.paid[places] = strip.notionals * strip.payoffs(final.price)
        self.last_fixings[self.group.account.underlying] |= dict.fromkeys(listed.rows.tolist(), final)
        self.prices[places] = 0.0
        self.states |= dict.fromkeys(listed.rows.tolist(), "expired")
        for name in GREEKS if self.dynamic else ():
            self.greeks[name][places] = 0.0

    def _hold(self, row: int, contract: Contract) -> None:
        self.holdings.contracts[row] = contract
        state = contract.state(self.market.spot) or "alive"
        if past := contract.past:
            self.paid[self.place(row)] = contract.notional * math.fsum(each.amount for each in past.paid)
            for underlying, fixed in self._fixed_by_underlying(past).items():
                self.last_fixings[underlying] |= {row: fixed[-1]} if fixed else {}
        if state != "alive":
            self.states[row] = state

    def _fixed_by_underlying(self, past: Past) -> dict[str, tuple[Fixing, ...]]:
        if isinstance(past, ScriptPast) and past.fixed_by_asset:
            return {self.group.assets[name]: fixed for name, fixed in past.fixed_by_asset.items()}
        return {self.group.account.underlying: past.fixed}

    def _value(self, vol_shift: float) -> None:
        """A model's vol is moved at each expiry in turn."""
        is_shifted = bool(vol_shift) and isinstance(self.group.model, FourierModel)
        for time, holdings in (_by_time(self.holdings) if is_shifted else {0.0: self.holdings}).items():
            try:
                model = self.group.model
                if time >= INSTANT:
                    with at("vol_shifts"):
                        model = MarketAndModel(self.market, model).with_vol_shift(vol_shift, time).model
                self._value_under(model, holdings)
            except EngineError as error:
                rows = [*holdings.contracts, *(row for each in holdings.strips for row in each.rows.tolist())]
                self._fail(rows, error)
                self.prices[self.rows.searchsorted(rows)] = np.nan

    def _value_under(self, model: Model | None, holdings: ContractBatch) -> None:
        direct, ending = ContractBatch(holdings.strips), ContractBatch()
        for row, contract in holdings.contracts.items():
            if not needs_paths(self.group, self.market, contract):
                direct.contracts[row] = contract
            elif contract.expiry.time < INSTANT:
                ending.contracts[row] = contract
            else:
                self._simulate(row, contract, model)
        for each, under in ((direct, model), (ending, _AT_EXPIRY)):
            if each.strips or each.contracts:
                valuer = BatchPricer(self.market, under, self.group.method, bool(self.dynamic), self.dynamic)
                valuer.value(each)
                self._take(valuer)

    def _take(self, valuer: BatchPricer) -> None:
        for valued in valuer.strips:
            places, notionals = self.rows.searchsorted(valued.rows), valued.strip.notionals
            self.prices[places] = valued.priced.prices * notionals
            for name, column in zip(*valued.greeks.times(notionals), strict=True) if valued.greeks else ():
                self.greeks[name][places] = column
        for row, (contract, valuation, greeks, _) in valuer.contracts.items():
            self._enter(row, contract.notional, valuation.price, greeks or {})
            if greeks and isinstance(contract, Settled) and contract.spot_risks[1:]:
                others = zip(self.group.underlyings[1:], contract.spot_risks[1:], strict=True)
                self.asset_greeks[row] = {
                    name: {"delta": contract.notional * delta, "gamma": contract.notional * gamma}
                    for name, (delta, gamma) in others
                }
        self.errors |= valuer.errors
        self.notices += valuer.notices

    def _enter(self, row: int, notional: float, price: float, greeks: Greeks) -> None:
        place = self.place(row)
        self.prices[place] = price * notional
        for name, value in greeks.items():
            self.greeks[name][place] = value * notional

    def _simulate(self, row: int, contract: Contract, model: Model | None) -> None:
        try:
            price, estimates, notices = simulated(self.group, self.markets, model, contract, self.dynamic)
        except EngineError as error:
            self.errors[row] = error
            return
        own, size, underlyings = Greeks(), abs(contract.notional), self.group.underlyings
        for (name, asset), estimate in estimates.items():
            if asset:
                by_asset = self.asset_greeks.setdefault(row, {}).setdefault(underlyings[asset], {})
                by_asset[name] = estimate.value * contract.notional
            else:
                own[name] = estimate.value
                self.greek_errors.setdefault(row, {})[name] = size * estimate.standard_error
        if own:
            own |= fx_deltas(self.market, self.market.forward(contract.expiry), own["delta"], price.value)
        self._enter(row, contract.notional, price.value, own)
        self.standard_errors[row] = size * price.standard_error
        self.notices += notices + extrapolation_warnings(self.market, model, {row: contract}, {row: price.value})


def default_book_dynamic(groups: Sequence[PricingGroup], markets: Markets) -> TickDynamic:
    """One that all of an underlying's lots can take. Smiles in delta, and those of models, move with the spot."""
    market = markets.get(groups[0].account.underlying)
    if any(group.has_own_smile for group in groups):
        return "sticky_moneyness"
    return default_dynamic(market) if market else "sticky_strike"


def _sliding_expiry_warnings(group: PricingGroup, timeline: Timeline) -> list[Notice]:
    """With no cut, a date means the time of day of `as_of`, whatever that is."""
    if timeline.cut or not isinstance(timeline.as_of, datetime):
        return []
    soon = [day for day in group.expiry_days if 0 <= (day - timeline.today).days <= _SOON_DAYS]
    if not soon:
        return []
    detail = (
        f"positions that expire on {min(soon)} have no time of day, so they do not decay within a day, and have no "
        "time value on the last; book them with a timestamp or a symbol, or set dates.expiry_time in the snapshot"
    )
    return [Notice("expiry_slides", detail)]


def _by_time(holdings: ContractBatch) -> dict[float, ContractBatch]:
    by_time: dict[float, ContractBatch] = defaultdict(ContractBatch)
    for placed in holdings.strips:
        by_time[placed.strip.expiry.time].strips.append(placed)
    for row, contract in holdings.contracts.items():
        by_time[contract.expiry.time].contracts[row] = contract
    return by_time
